"""The ways in which people write down who won, and for which side a column speaks."""

import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from jaxpair._text import printable, quoted
from jaxpair.data.notes import UnclearError, option
from jaxpair.io import headers
from jaxpair.io.headers import OWN_VIEW, SIDE_MARKERS, means
from jaxpair.io.labels import DRAW, Labels
from jaxpair.io.layout import TableLayout

_LOSING = {"lost", "loss", "lose", "loses", "loser", "losing", "worse", "worst", "rejected"}
_WINNING = {"won", "win", "wins", "winner", "winning", "better", "best", "chosen"}
_ABOUT_A_SIDE = ("side won", "side's result", "side's figure", "tally of wins", "tally of losses")
# A few rows may differ from their scores for good reason: a forfeit, or a shoot-out.
_AGREEING = 0.9
_ROLE = "(?:model|player|team|side|option|item|condition|response|p)?{}(?:team|wins?|won|better)?"
_WON = "(?:ot|so)?(?:w|win|won|victory)"
_LOST = "(?:ot|so)?(?:l|loss|lose|lost|defeat)"
# A letter with more after it: W 24-17, L (OT), W-wo, and the W/L of a bout.
_LETTERED = re.compile(
    r"(w|win|won|l|loss|lost|t|d|tie|draw)(?:/[wld]|[\s,(-]+(?:\d|ot|so|wo|&).*)"
)
_GO = re.compile(r"(b|black|w|white)\s*\+\s*(?:[\d.,]+|r(?:es(?:ign)?)?|t(?:ime)?|f(?:orfeit)?)?")
_ANYWHERE = (("home", "away"), ("left", "right"), ("a", "b"), ("1", "2"))


class Doubt(Enum):
    NONE = 0
    WARN = 1
    REFUSE = 2


class Direction(NamedTuple):
    turn: bool = False
    """Whether the labels speak for the second side."""
    doubt: Doubt = Doubt.NONE

    def doubted(self, doubt: Doubt) -> "Direction":
        return self if doubt.value <= self.doubt.value else self._replace(doubt=doubt)


def owner(title: str, layout: TableLayout) -> int | None:
    """The side, 0 or 1, for which the user or a title such as b_share says a column speaks."""
    if layout.stated_side is not None:
        return layout.stated_side
    name = headers.key(title)
    markers = layout.side_words()
    for side in (0, 1):
        rests = (a + b for marker in markers[side] for a, b in headers.stems(name, marker))
        if any(means(what, rest) for rest in rests for what in _ABOUT_A_SIDE):
            return side
    said = headers.words(title)
    mentions = [(side, word) for word in said for side in (0, 1) if word in markers[side]]
    if len({side for side, _ in mentions}) == 2:  # b_over_a, but not left_or_right
        return None if "or" in said or means("position of the winner", name) else mentions[0][0]
    # The 2 of judge_2 may have nothing to do with model_2.
    return next((side for side, word in mentions if len(word) > 2), None)


def names_the_loser(title: str) -> bool:
    said = {*headers.words(title)}
    glued = headers.key(title).endswith(("lost", "loss", "loser")) and not any(
        word in headers.key(title) for word in ("win", "won")
    )
    return glued or (bool(said & _LOSING) and not said & _WINNING)


def of_a_view(title: str, layout: TableLayout) -> Direction:
    """For labels such as W and L, or 1 and 0, which say how one side fared."""
    if (side := owner(title, layout)) is not None:
        return Direction(bool(side))
    if layout.swapped:
        own_view = layout.markers == OWN_VIEW
        return Direction(doubt=Doubt.REFUSE if layout.reordered and not own_view else Doubt.WARN)
    hinted = bool({*headers.words(title)} & layout.side_words()[1])
    reordered = layout.reordered and layout.markers != OWN_VIEW and _order_counts(layout)
    return Direction(doubt=Doubt.WARN if hinted or reordered else Doubt.NONE)


def of_a_position(title: str, layout: TableLayout) -> Direction:
    """For labels such as 1 and 2, which count the sides: in the file's order, or the usual one."""
    if layout.stated_side is not None:
        return Direction(bool(layout.stated_side))
    unusual = layout.reordered != layout.swapped and _order_counts(layout)
    owned = owner(title, layout) == (not layout.swapped)
    return Direction(layout.swapped, Doubt.WARN if unusual or owned else Doubt.NONE)


def of_a_scoreline(title: str, layout: TableLayout, *, chess_like: bool) -> Direction:
    """A scoreline follows the order of the columns. Only 1-0 beside Black, White may not."""
    if (side := owner(title, layout)) is not None:
        return Direction(bool(side))
    if not layout.table.ordered and layout.markers == OWN_VIEW:
        return Direction(layout.swapped)
    if not layout.table.ordered or (chess_like and layout.family == ("white", "black")):
        return of_a_position(title, layout)
    return Direction(layout.reordered)


def _order_counts(layout: TableLayout) -> bool:
    return layout.table.ordered or layout.markers is not None


def agreement(leanings: np.ndarray, margins: np.ndarray | None) -> bool | None:
    """Whether scores confirm who won, or say the reverse. None if they do neither."""
    if margins is None:
        return None
    signs = np.sign(leanings) * np.sign(margins)
    same, opposite = int((signs > 0).sum()), int((signs < 0).sum())
    if not same + opposite or max(same, opposite) < _AGREEING * (same + opposite):
        return None
    return same > opposite


def two_readings(
    title: str, layout: TableLayout, turn: bool, label: str, why: str = ""
) -> UnclearError:
    """`label` is one that was taken to favour the side for which the column speaks."""
    taken, other = layout.titles[:: -1 if turn else 1]
    return UnclearError(
        f"{quoted(title)} can be read in two ways{why}. It was read for {quoted(taken)}, so that "
        f"{label} favours that side; read for {quoted(other)}, every result is reversed. "
        f"Say which with {option('outcome_for')}, as {printable(taken)} or {printable(other)}.",
        *(
            {"outcome_for": side if layout.table.titled else headers.key(side)}
            for side in (taken, other)
        ),
    )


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


def conventions(labels: Labels, layout: TableLayout, stated: np.ndarray) -> Iterator[Reading]:
    """Every convention. `stated` has the meanings that the user gave, which need none."""
    title = labels.column.name
    numbers = labels.numbers[np.isnan(stated) & ~np.isnan(labels.numbers)]
    view = of_a_view(title, layout)
    flip = reverse if names_the_loser(title) else np.asarray
    for reading in _numeric(labels, numbers, layout, view):
        yield reading._replace(written=flip(reading.written))
    if not labels.words and len(numbers) > 100:
        return
    owned = owner(title, layout) is not None
    yield Reading(_won_and_lost(labels), view, owned)
    yield Reading(flip(labels.matching("true|t|yes|y", "false|f|no|n")), view, owned)
    yield _scorelines(labels, layout)
    for reading in _named_sides(labels, layout):
        yield reading._replace(written=flip(reading.written))


def _numeric(
    labels: Labels, numbers: np.ndarray, layout: TableLayout, view: Direction
) -> Iterator[Reading]:
    title = labels.column.name
    name = headers.key(title)
    unowned = owner(title, layout) is None
    points = labels.valued({1: 1, 0: 0, 0.5: DRAW})
    doubt = Doubt.NONE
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
            or _left_and_right(layout)
        ):
            doubt = Doubt.WARN
    yield Reading(points, view.doubted(doubt) if unowned else view)

    own = layout.markers == ("1", "2") and layout.stated_side is None
    counted = Direction(layout.swapped) if own else of_a_position(title, layout)
    if ((numbers > 1) & (numbers < 2)).any():
        if layout.markers == ("1", "2") and means("position of the winner", name):
            between = (labels.numbers >= 1) & (labels.numbers <= 2)
            shares = np.where(between, 2 - labels.numbers, labels.draws())
            yield Reading(np.where(labels.numbers == 1.5, DRAW, shares), counted)
    elif 2 in numbers:
        clear = 0 not in numbers and 3 not in numbers and not name.endswith("wins")
        yield Reading(labels.valued({1: 1, 2: 0, 0: DRAW, 3: DRAW}), counted, clear=clear)


def _left_and_right(layout: TableLayout) -> bool:
    """Beside these, 1 is as often the right side's number as the left side's win."""
    one, other = ({*headers.words(title)} for title in layout.titles)
    return layout.family == ("left", "right") or one ^ other in ({"l", "r"}, {"left", "right"})


def _won_and_lost(labels: Labels) -> np.ndarray:
    meanings = labels.matching(f"{_WON}(?:ot|so)?", f"{_LOST}(?:ot|so)?")
    for at, word in labels.words.items():
        if found := _LETTERED.fullmatch(word.lower()):
            meanings[at] = {"w": 1.0, "l": 0.0}.get(found[1][0], DRAW)
    return meanings


def _scorelines(labels: Labels, layout: TableLayout) -> Reading:
    """1-0, ½-½, 3:2 and their like. In chess, 0-0 is a double forfeit and no draw."""
    ours, theirs = labels.scores.T
    total = ours + theirs
    chess = layout.markers == ("white", "black")
    played = total > 0 if chess else total >= 0
    meanings = np.where(played, np.where(ours == theirs, DRAW, ours > theirs), labels.draws())
    chess_like = bool((total[played] == 1).all())
    return Reading(meanings, of_a_scoreline(labels.column.name, layout, chess_like=chess_like))


def _named_sides(labels: Labels, layout: TableLayout) -> Iterator[Reading]:
    """Labels that name a side, wherever the user put it."""
    as_marked = Direction(layout.swapped)
    counted = of_a_position(labels.column.name, layout)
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
