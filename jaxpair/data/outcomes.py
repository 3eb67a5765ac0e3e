"""What the labels in an outcome column mean. One convention must explain the whole column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxpair.data.assembly import Fields
from jaxpair.data.coding import DRAW, SKIP, Coding, label_key
from jaxpair.data.columns import Column
from jaxpair.data.headers import HOME_MARKERS, SIDE_MARKERS, key
from jaxpair.data.layout import Layout, side_named
from jaxpair.data.notes import option
from jaxpair.data.numerals import parse_number
from jaxpair.data.subjects import folded
from jaxpair.errors import InputError
from jaxpair.text import listed, quoted

UNPLAYED = (
    *("na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "*", "?", "tbd", "tba"),
    *("postponed", "cancelled", "canceled", "unplayed", "not played"),
)
_DRAWS = {"tie", "tied", "draw", "drawn", "d", "t", "x", "equal", "tiebothbad", "bothbad"}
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


def no_result(column: Column, coding: Coding, sides: list[Column]) -> np.ndarray:
    """Which rows were not played. A word such as None may also be the name of the winner."""
    words = {word for word in UNPLAYED if label_key(word) not in coding.meanings}
    unplayed, empty = column.empty(words), column.empty()
    if (unplayed != empty).any():
        for word in words:
            if (marked := column.empty([word]) & ~empty).any():
                for side in sides:
                    unplayed &= ~(marked & side.empty([word]) & ~side.empty())
    return unplayed & ~empty if "" in coding.meanings else unplayed


def skipped_by_coding(column: Column, coding: Coding) -> np.ndarray:
    if SKIP not in coding.meanings.values():
        return np.zeros(len(column), dtype=bool)
    labels = _Labels(column)
    return (labels.stated(coding) == SKIP)[labels.codes]


def decode(column: Column, subjects: Fields, layout: Layout, coding: Coding) -> tuple[Fields, str]:
    """The results of each row, and in a few words how they were read."""
    labels = _Labels(column)
    stated = labels.stated(coding)
    if coding.decides:
        meanings = np.where(np.isnan(stated), labels.draws(), stated)
        labels.require(meanings)
        return labels.results(meanings), labels.describe(meanings)
    by_name = None if labels.continuous else _by_name(labels, stated, subjects)
    names_fit = by_name is not None and not np.isnan(by_name).any()
    readings = [
        reading._replace(meanings=np.where(np.isnan(stated), reading.meanings, stated))
        for reading in (() if coding.names else _readings(labels, layout, stated))
    ]
    fitting = [reading for reading in readings if not np.isnan(reading.meanings).any()]
    evident = [reading for reading in fitting if reading.evident]
    if by_name is not None and names_fit:
        if any((reading.meanings[labels.codes] != by_name).any() for reading in evident):
            raise labels.ambiguous("the winner's name (coding 'names') or the winning side")
        return shares(by_name), "the winner's name"
    if not fitting:
        misses = [np.isnan(reading.meanings)[labels.codes] for reading in readings]
        closest = min(misses, key=np.count_nonzero, default=np.ones(len(column), dtype=bool))
        if by_name is not None and np.isnan(by_name).sum() <= closest.sum():
            closest = np.isnan(by_name)
        raise labels.unknown(closest.argmax())
    best, *others = evident or fitting
    if best.doubtful or any((other.meanings != best.meanings).any() for other in others):
        raise labels.ambiguous("read in more than one way")
    return labels.results(best.meanings), labels.describe(best.meanings)


def shares(meanings: np.ndarray) -> Fields:
    """Results from the meaning of each row."""
    drawn = meanings == DRAW
    if not drawn.any():
        return {"first_wins": meanings, "second_wins": 1 - meanings}
    first_wins, draws = np.maximum(meanings, 0), drawn.astype(np.float64)
    return {"first_wins": first_wins, "second_wins": 1 - first_wins - draws, "draws": draws}


class _Labels:
    """The distinct labels of a column: as numbers where they are, and otherwise as words."""

    def __init__(self, column: Column) -> None:
        codes, values = column.encoded()
        if codes.min() < 0:
            codes = np.where(codes < 0, len(values), codes)
            values = np.append(values.astype(object), "")
        self.codes, self.values = codes.astype(np.intp, copy=False), values
        self.column = column
        self.numbers = replace(column, data=codes, values=values).distinct_numbers()
        wordy = np.flatnonzero(np.isnan(self.numbers))
        self.words = {int(at): str(values[at]).strip() for at in wordy}
        self.continuous = values.dtype.kind == "f" and len(values) > 100

    def blank(self) -> np.ndarray:
        return np.full(len(self.values), np.nan)

    def stated(self, coding: Coding) -> np.ndarray:
        meanings = self.blank()
        for label, meaning in coding.meanings.items():
            if isinstance(label, float):
                meanings[self.numbers == label] = meaning
            elif label in ("true", "false"):
                meanings[[str(value).lower() == label for value in self.values]] = meaning
        for at, word in self.words.items():
            meanings[at] = coding.meanings.get(folded(word), np.nan)
        return meanings

    def draws(self) -> np.ndarray:
        meanings = self.blank()
        meanings[[at for at, word in self.words.items() if key(word) in _DRAWS]] = DRAW
        return meanings

    def matching(self, won: str, lost: str) -> np.ndarray:
        meanings = self.draws()
        for meaning, pattern in ((1.0, re.compile(won)), (0.0, re.compile(lost))):
            meanings[[at for at, word in self.words.items() if pattern.fullmatch(key(word))]] = (
                meaning
            )
        return meanings

    def valued(self, meanings_by_number: dict[float, float]) -> np.ndarray:
        meanings = self.draws()
        for number, meaning in meanings_by_number.items():
            meanings[self.numbers == number] = meaning
        return meanings

    def results(self, meanings: np.ndarray) -> Fields:
        return {role: share.take(self.codes) for role, share in shares(meanings).items()}

    def describe(self, meanings: np.ndarray) -> str:
        if ((meanings > 0) & (meanings < 1)).any():
            return "the first side's share of the win"
        parts = []
        for meaning, words in ((1, "first won"), (0, "second won"), (DRAW, "draw")):
            if found := sorted(self.values[meanings == meaning].tolist(), key=str):
                parts.append(f"{listed(found, 3)}: {words}")
        return "; ".join(parts)

    def require(self, meanings: np.ndarray) -> None:
        if np.isnan(meanings).any():
            raise self.unknown(np.isnan(meanings)[self.codes].argmax())

    def unknown(self, row: np.intp) -> InputError:
        example = quoted(f"{str(self.values[self.codes[row]]).strip()[:80]}=draw")
        return self.column.error(
            row,
            "that is neither the name of one of the two sides nor an outcome that goes with the "
            f"rest of the column. Correct it, or say what the labels mean with {option('coding')}, "
            f"as in {example}; a label can mean first, second, draw or skip.",
        )

    def ambiguous(self, ways: str) -> InputError:
        found = sorted((str(value).strip() for value in self.values[:1000]), key=str)
        order = ("draw", "first", "second") if len(found) == 3 else ("first", "second")
        example = ",".join(f"{label}={word}" for label, word in zip(found, order, strict=False))
        return InputError(
            f"The outcomes {listed(found)} in {quoted(self.column.name)} could be {ways}. "
            f"Say what they mean with {option('coding')}, for example {quoted(example)}."
        )


def _by_name(labels: _Labels, stated: np.ndarray, subjects: Fields) -> np.ndarray | None:
    """The meaning of each row if the labels are winners' names; None if no label is a name."""
    names = subjects["names"]
    places = names.get_indexer(labels.values)
    if (places < 0).any() and names.dtype.kind == "O":
        places = np.where(places < 0, _loose_places(names.tolist(), labels.values), places)
    places[~np.isnan(stated)] = -1
    if (places < 0).all():
        return None
    otherwise = np.where(np.isnan(stated) & (places < 0), labels.draws(), stated)
    winners, meanings = places.astype(np.int32).take(labels.codes), otherwise.take(labels.codes)
    won = winners == subjects["first"]
    return np.where(won | (winners == subjects["second"]), won, meanings)


def _loose_places(names: list[object], values: np.ndarray) -> list[int]:
    """Where each value is among the names, if just one has the same letters."""
    places: dict[str, int] = {}
    for at, name in enumerate(map(folded, names)):
        places[name] = -1 if name in places else at
    return [places.get(folded(value), -1) for value in values]


def _readings(labels: _Labels, layout: Layout, stated: np.ndarray) -> Iterator[Reading]:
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
    positional = side is None and binary and bool(_INDEX_LIKE.search(key(labels.column.name)))
    points = labels.valued({1: 1, 0: 0, 0.5: DRAW})
    if -1 in numbers:
        points = labels.valued({1: 1, 0: DRAW, -1: 0})
    elif ((numbers > 0) & (numbers < 1) & (numbers != 0.5)).any():
        points = np.where((labels.numbers >= 0) & (labels.numbers <= 1), labels.numbers, points)
    yield Reading(turned(points, turn), doubtful=unclear or positional)
    for won, lost in (("w|win|won", "l|loss|lose|lost"), ("true|t|yes|y", "false|f|no|n")):
        yield Reading(turned(labels.matching(won, lost), turn), doubtful=unclear)

    # These name a side, wherever the user put it.
    if 2 in numbers:
        places = labels.valued({1: 1, 2: 0, 0: DRAW, 3: DRAW})
        doubtful = 0 in numbers or 3 in numbers
        yield Reading(turned(places, layout.swapped), doubtful=doubtful)
    yield Reading(turned(_scorelines(labels), layout.swapped))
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


def _scorelines(labels: _Labels) -> np.ndarray:
    """1-0, ½-½, 3:2 and their like."""
    meanings = labels.draws()
    for at, word in labels.words.items():
        if found := _SCORELINE.fullmatch(word):
            ours, theirs = (parse_number(score.replace(",", ".")) for score in found.groups())
            if not np.isnan(ours + theirs):
                meanings[at] = DRAW if ours == theirs else float(ours > theirs)
    return meanings
