"""The ways in which people write down who won."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpair.data.numerals import parse_number
from jaxpair.reading.columns.headers import HOME_MARKERS, SIDE_MARKERS, key
from jaxpair.reading.columns.layout import Layout, side_named
from jaxpair.reading.outcomes.distinct_labels import Labels
from jaxpair.reading.outcomes.user_coding import DRAW

_SCORELINE = re.compile(r"([\d.,/½]+)\s*[-–—:]\s*([\d.,/½]+)")
_INDEX_LIKE = re.compile("winner|choice|chosen|selected|prefer|label|index|vote")
_ROLE = "(?:model|player|team|side|option|item|condition|p)?{}(?:team|wins?|won)?"


class Reading(NamedTuple):
    meanings: np.ndarray
    """For each distinct label, NaN where this reading has none."""
    evident: bool = True
    """Whether the header agrees. A and B beside team1 and team2 may well be names."""
    doubtful: bool = False
    """Whether the labels could as well mean the opposite."""


def conventions(labels: Labels, layout: Layout, stated: np.ndarray) -> Iterator[Reading]:
    """Every convention, each turned to the order in which the user put the sides."""

    def turned(meanings: np.ndarray, turn: bool) -> np.ndarray:
        return np.where(meanings >= 0, 1 - meanings, meanings) if turn else meanings

    # These say whether one side won: the side in the column's name, or else the first.
    side = side_named(labels.column.name, layout)
    turn = side is not None and bool(side) != layout.swapped
    unclear = side is None and layout.swapped
    numbers = labels.numbers[np.isnan(stated) & ~np.isnan(labels.numbers)]
    binary = bool(np.isin(numbers, (0, 1)).all()) and 0 in numbers
    # Under "choice", 0 and 1 may be the position of the winner.
    indexed = layout.markers == ("0", "1") or bool(_INDEX_LIKE.search(key(labels.column.name)))
    positional = side is None and binary and indexed
    points = labels.valued({1: 1, 0: 0, 0.5: DRAW})
    if -1 in numbers:
        points = labels.valued({1: 1, 0: DRAW, -1: 0})
    elif ((numbers > 0) & (numbers < 1) & (numbers != 0.5)).any():
        points = np.where((labels.numbers >= 0) & (labels.numbers <= 1), labels.numbers, points)
    yield Reading(turned(points, turn), doubtful=unclear or positional)
    if not labels.words and len(numbers) > 100:
        return
    for won, lost in (("w|win|won", "l|loss|lose|lost"), ("true|t|yes|y", "false|f|no|n")):
        yield Reading(turned(labels.matching(won, lost), turn), side is not None, unclear)

    # These name a side, wherever the user put it.
    if 2 in numbers:
        places = labels.valued({1: 1, 2: 0, 0: DRAW, 3: DRAW})
        doubtful = 0 in numbers or 3 in numbers
        yield Reading(turned(places, layout.swapped), doubtful=doubtful)
    scorelines = _scorelines(labels, chess=layout.markers == ("white", "black"))
    yield Reading(turned(scorelines, layout.swapped))
    if all(layout.titles):
        yield Reading(labels.matching(*layout.titles), evident=False)
    yield Reading(labels.matching("first", "second"), evident=layout.markers != ("first", "second"))
    for one, other in SIDE_MARKERS:
        own = layout.markers == (one, other)
        if own or (one, other) in (("home", "away"), ("left", "right"), ("a", "b"), ("1", "2")):
            initials = own or one == "home"
            won, lost = (
                _ROLE.format(f"({word}|{word[0]})" if initials else word) for word in (one, other)
            )
            if own and layout.markers in HOME_MARKERS:
                lost += "|a|away"
            yield Reading(turned(labels.matching(won, lost), layout.swapped), evident=own)


def _scorelines(labels: Labels, *, chess: bool) -> np.ndarray:
    """1-0, ½-½, 3:2 and their like. In chess, 0-0 is a double forfeit and no draw."""
    meanings = labels.draws()
    for at, word in labels.words.items():
        if found := _SCORELINE.fullmatch(word):
            ours, theirs = (parse_number(score.replace(",", ".")) for score in found.groups())
            if ours + theirs > 0 or (ours + theirs == 0 and not chess):
                meanings[at] = DRAW if ours == theirs else float(ours > theirs)
    return meanings
