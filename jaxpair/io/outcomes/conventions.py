"""The ways in which people write down who won."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpair.io.columns import headers
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import OWN_VIEW, SIDE_MARKERS, means
from jaxpair.io.outcomes import direction
from jaxpair.io.outcomes.direction import Direction, Doubt
from jaxpair.io.outcomes.distinct_labels import Labels
from jaxpair.io.outcomes.user_coding import DRAW

_ROLE = "(?:model|player|team|side|option|item|condition|response|p)?{}(?:team|wins?|won|better)?"
_WON, _LOST = "(?:ot|so)?(?:w|win|won|victory)", "(?:ot|so)?(?:l|loss|lose|lost|defeat)"
# A letter with more after it: W 24-17, L (OT), W-wo, and the W/L of a bout.
_LETTERED = re.compile(
    r"(w|win|won|l|loss|lost|t|d|tie|draw)(?:/[wld]|[\s,(-]+(?:\d|ot|so|wo|&).*)"
)
_GO = re.compile(r"(b|black|w|white)\s*\+\s*(?:[\d.,]+|r(?:es(?:ign)?)?|t(?:ime)?|f(?:orfeit)?)?")
_ANYWHERE = (("home", "away"), ("left", "right"), ("a", "b"), ("1", "2"))


class Reading(NamedTuple):
    written: np.ndarray
    """The meaning of each distinct label before any turn, and NaN where this reading has none."""
    direction: Direction = Direction()
    evident: bool = True
    """Whether the header agrees. A and B beside team1 and team2 may well be names."""
    certain: bool = False
    """Whether the labels name a side, and so leave no direction to question."""
    clear: bool = True
    """Whether it is known which label is the draw."""

    @property
    def meanings(self) -> np.ndarray:
        return reverse(self.written) if self.direction.turn else self.written


def reverse(meanings: np.ndarray) -> np.ndarray:
    return np.where(meanings >= 0, 1 - meanings, meanings)


def conventions(labels: Labels, layout: Layout, stated: np.ndarray) -> Iterator[Reading]:
    """Every convention. `stated` has the meanings that the user gave, which need none."""
    title = labels.column.name
    numbers = labels.numbers[np.isnan(stated) & ~np.isnan(labels.numbers)]
    view = direction.of_a_view(title, layout)
    flip = reverse if direction.names_the_loser(title) else np.asarray
    for reading in _numeric(labels, numbers, layout, view):
        yield reading._replace(written=flip(reading.written))
    if not labels.words and len(numbers) > 100:
        return
    owned = direction.owner(title, layout) is not None
    yield Reading(_won_and_lost(labels), view, owned)
    yield Reading(flip(labels.matching("true|t|yes|y", "false|f|no|n")), view, owned)
    yield _scorelines(labels, layout)
    for reading in _named_sides(labels, layout):
        yield reading._replace(written=flip(reading.written))


def _numeric(
    labels: Labels, numbers: np.ndarray, layout: Layout, view: Direction
) -> Iterator[Reading]:
    title = labels.column.name
    name, unowned = headers.key(title), direction.owner(title, layout) is None
    points, doubt = labels.valued({1: 1, 0: 0, 0.5: DRAW}), Doubt.NONE
    if -1 in numbers:
        # On a scale from left to right, -1 is the left.
        points = labels.valued({1: 1, 0: DRAW, -1: 0})
        doubt = Doubt.NONE if means("from a side's view", name) else Doubt.WARN
    elif ((numbers > 0) & (numbers < 1) & (numbers != 0.5)).any():
        points = np.where((labels.numbers >= 0) & (labels.numbers <= 1), labels.numbers, points)
        doubt = Doubt.WARN if means("slider", name) else Doubt.NONE
    elif 0 in numbers:
        # Under "choice", 0 and 1 may be the position of the winner.
        indexed = layout.markers == ("0", "1") or means("position of the winner", name)
        if indexed and 0.5 not in numbers:
            doubt = Doubt.REFUSE
        elif (
            layout.markers == ("0", "1")
            or means("slider", name)
            or means("perhaps a position", name)
        ):
            doubt = Doubt.WARN
    yield Reading(points, view.doubted(doubt) if unowned else view)

    own = layout.markers == ("1", "2") and layout.stated_side is None
    counted = Direction(layout.swapped) if own else direction.of_a_position(title, layout)
    if ((numbers > 1) & (numbers < 2)).any():
        if layout.markers == ("1", "2") and means("position of the winner", name):
            between = (labels.numbers >= 1) & (labels.numbers <= 2)
            shares = np.where(between, 2 - labels.numbers, labels.draws())
            yield Reading(np.where(labels.numbers == 1.5, DRAW, shares), counted)
    elif 2 in numbers:
        clear = 0 not in numbers and 3 not in numbers and not name.endswith("wins")
        yield Reading(labels.valued({1: 1, 2: 0, 0: DRAW, 3: DRAW}), counted, clear=clear)


def _won_and_lost(labels: Labels) -> np.ndarray:
    meanings = labels.matching(f"{_WON}(?:ot|so)?", f"{_LOST}(?:ot|so)?")
    for at, word in labels.words.items():
        if found := _LETTERED.fullmatch(word.lower()):
            meanings[at] = {"w": 1.0, "l": 0.0}.get(found[1][0], DRAW)
    return meanings


def _scorelines(labels: Labels, layout: Layout) -> Reading:
    """1-0, ½-½, 3:2 and their like. In chess, 0-0 is a double forfeit and no draw."""
    ours, theirs = labels.scores.T
    total, chess = ours + theirs, layout.markers == ("white", "black")
    played = total > 0 if chess else total >= 0
    meanings = np.where(played, np.where(ours == theirs, DRAW, ours > theirs), labels.draws())
    chess_like = bool((total[played] == 1).all())
    return Reading(
        meanings, direction.of_a_scoreline(labels.column.name, layout, chess_like=chess_like)
    )


def _named_sides(labels: Labels, layout: Layout) -> Iterator[Reading]:
    """Labels that name a side, wherever the user put it."""
    as_marked = Direction(layout.swapped)
    counted = direction.of_a_position(labels.column.name, layout)
    titles = [headers.key(title) for title in layout.titles]
    if all(titles) and not layout.row_a_side:
        yield Reading(labels.matching(*titles), evident=False, certain=True)
    if layout.markers != ("first", "second"):
        put = counted if layout.stated_side is not None else counted._replace(turn=False)
        doubt = Doubt.WARN if layout.reordered and layout.stated_side is None else Doubt.NONE
        yield Reading(labels.matching("first", "second"), put._replace(doubt=doubt))
    if layout.markers is not None:
        spellings = headers.synonyms(layout.markers) or [layout.markers]
        words = [{*side} for side in zip(*spellings, strict=True)]
        if layout.markers in SIDE_MARKERS and layout.markers[0][0] != layout.markers[1][0]:
            words = [side | {marker[0]} for side, marker in zip(words, layout.markers, strict=True)]
        own = labels.matching(*(_ROLE.format(f"({'|'.join(sorted(side))})") for side in words))
        yield Reading(own, as_marked, certain=True)
    if layout.family == ("white", "black"):
        go = labels.draws()
        for at, word in labels.words.items():
            if found := _GO.fullmatch(word.lower()):
                go[at] = float(found[1][0] == "w")
        if (go >= 0).any():  # Go writes a draw as 0
            yield Reading(np.where(labels.numbers == 0, DRAW, go), as_marked, certain=True)
    arrows = labels.arrows()
    own_letters = layout.markers == ("a", "b")
    signs = np.where(arrows == 0, DRAW, np.where(np.isnan(arrows), labels.draws(), arrows > 0))
    yield Reading(signs, as_marked if own_letters else counted, certain=own_letters)
    home_is_first = layout.for_home or (layout.markers != OWN_VIEW and "venue" not in layout.roles)
    for one, other in _ANYWHERE:
        if (one, other) != layout.family and (one != "home" or home_is_first):
            words_of = (f"({word}|{word[0]})" if one == "home" else word for word in (one, other))
            yield Reading(labels.matching(*map(_ROLE.format, words_of)), counted, evident=False)
