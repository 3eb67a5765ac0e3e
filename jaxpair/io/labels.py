"""The distinct labels of an outcome column, and the user's coding of what they mean."""

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.assembly import Fields
from jaxpair.data.codes import look_up
from jaxpair.data.column import Column, parse_number
from jaxpair.data.names import folded
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.headers import key

# A meaning is the first side's share of the win, or one of these. In grades it is one, or SKIP.
DRAW, SKIP = -1.0, -np.inf

_MEANINGS = {"first": 1.0, "second": 0.0, "draw": DRAW, "tie": DRAW, "skip": SKIP}
_GRADES = {"first": 1.0, "second": -1.0, "draw": 0.0, "tie": 0.0, "skip": SKIP}
# Only a meaning ends an entry, so a label may itself hold commas and equals signs.
_ENTRY = re.compile(r"(.*?)=\s*([a-z]+|[+-]?[\d.]+)\s*(?:[,;]|$)", re.IGNORECASE | re.DOTALL)
_DRAWS = {"tie", "tied", "draw", "drawn", "d", "t", "x", "equal", "tiebothbad", "bothbad", "jigo"}
# After the scores may come the half-time scores, or a word for extra time.
_SCORELINE = re.compile(
    r"([\d.,/½]+)\s*[-–—:]\s*([\d.,/½]+)"
    r"(?:\s*\(\d+[-–:]\d+\)|\s*\(?(?:\d?ot|so|a\.?e\.?t\.?|n\.v\.)\)?)?"
)
_FINAL_SCORE = re.compile(rf"(?:[a-z]+[\s,]+)?{_SCORELINE.pattern}")
_LONGEST_SCORELINE = 40
_ARROWS = re.compile(r"\[{0,2}([ab])(>{1,3}|<{1,3}|=|~=?|≈)([ab])\]{0,2}")


@dataclass(frozen=True)
class Coding:
    meanings: dict[str | float, float] = field(default_factory=dict)
    """By `label_key`; an empty cell is ''."""
    names: bool = False
    """Whether the column is known to hold the winner's name."""

    @property
    def decides(self) -> bool:
        """Whether it says who won. If so, no other label is given a side by convention."""
        return any(meaning >= 0 for meaning in self.meanings.values())


def label_key(label: Any) -> str | float:
    """Labels match whatever their case and spacing, and numbers by their value."""
    number = parse_number(str(label).strip().lower())
    return folded(label) if np.isnan(number) else number


def parse_coding(coding: str | Mapping[Any, Any] | None, *, graded: bool = False) -> Coding:
    if coding is None:
        return Coding()
    if isinstance(coding, Mapping):
        entries = list(coding.items())
    elif not isinstance(coding, str):
        raise _unreadable(coding, graded)
    elif folded(coding) == "names":
        return Coding(names=True)
    elif not coding.strip() or _ENTRY.sub("", coding).strip():
        raise _unreadable(coding, graded)
    else:
        entries = _ENTRY.findall(coding)
    meanings: dict[str | float, float] = {}
    for label, word in entries:
        number = parse_number(str(word).strip())
        named = _GRADES if graded else _MEANINGS
        if folded(word) not in named and not (number.is_integer() if graded else 0 <= number <= 1):
            raise _unreadable(f"{label}={word}", graded)
        meaning = named.get(folded(word), number)
        if meanings.setdefault(label_key("" if label is None else label), meaning) != meaning:
            raise InputError(f"{option('coding')} gives {quoted(label)} two meanings. Keep one.")
    return Coding(meanings)


def _unreadable(coding: Any, graded: bool) -> InputError:
    start = f"Cannot understand {quoted(coding)} in {option('coding')}."
    if graded:
        return InputError(
            f"{start} Write LABEL=NUMBER for each label, with whole numbers, as in "
            "'much better=2,better=1,same=0,worse=-1,much worse=-2,void=skip'."
        )
    return InputError(
        f"{start} Write LABEL=MEANING for each label, as in 'W=first,L=second,T=draw,void=skip', "
        "or 'names' for the winner's own name. A meaning may also be the first side's share of the "
        f"win, from 0 to 1. For grades around 0, name the column with {option('grade')}."
    )


class Labels:
    """The distinct labels of a column: as numbers where they are, and otherwise as words."""

    def __init__(self, column: Column, names: Container[object] = ()) -> None:
        # Probabilities are nearly all distinct, so encoding them would only cost time.
        start = column.data[:1000]
        self.continuous = start.dtype.kind == "f" and len(np.unique(start % 1)) > 100
        if column.data.dtype.kind == "M":
            raise column.error(0, "a date is no result. A spreadsheet may have made it of a score.")
        codes, values = (
            (np.arange(len(column)), column.data) if self.continuous else column.encoded()
        )
        if codes.min() < 0:
            codes = np.where(codes < 0, len(values), codes)
            values = np.append(values.astype(object), "")
        self.codes = codes
        self.values = values
        self.column = column
        self.numbers = replace(column, data=codes, values=values).distinct_numbers()
        wordy = np.flatnonzero(np.isnan(self.numbers))
        self.words = {int(at): str(values[at]).strip() for at in wordy}
        # Where a subject is called D, a D on another row is more likely a slip than a draw.
        self._drawn = [
            at for at, word in self.words.items() if _is_draw(word) and word not in names
        ]

    def blank(self) -> np.ndarray:
        return np.full(len(self.values), np.nan)

    def stated(self, coding: Coding) -> np.ndarray:
        meanings = self.blank()
        for label, meaning in coding.meanings.items():
            if isinstance(label, float):
                meanings[self.numbers == label] = meaning
            elif label in ("true", "false"):
                meanings[[str(value).lower() == label for value in self.values]] = meaning
        starts = {
            label[:-1]: meaning
            for label, meaning in coding.meanings.items()
            if isinstance(label, str) and label.endswith("*") and label != "*"
        }
        for at, word in self.words.items() if coding.meanings else ():
            label = folded(word)
            start = max(filter(label.startswith, starts), key=len, default="")
            meanings[at] = coding.meanings.get(label, starts.get(start, np.nan))
        return meanings

    def draws(self) -> np.ndarray:
        meanings = self.blank()
        meanings[self._drawn] = DRAW
        return meanings

    def matching(self, won: str, lost: str) -> np.ndarray:
        meanings = self.draws()
        for meaning, pattern in ((1.0, won), (0.0, lost)):
            meanings[[at for at, name in self._keys if re.fullmatch(pattern, name)]] = meaning
        return meanings

    @cached_property
    def _keys(self) -> list[tuple[int, str]]:
        """Without the labels whose signs carry their meaning, as in W+R or A>B."""
        return [(at, key(word)) for at, word in self.words.items() if not {*word} & {*"+<>"}]

    def valued(self, meanings_by_number: dict[float, float]) -> np.ndarray:
        meanings = self.draws()
        for number, meaning in meanings_by_number.items():
            meanings[self.numbers == number] = meaning
        return meanings

    def results(self, meanings: np.ndarray) -> Fields:
        return {role: look_up(share, self.codes) for role, share in shares(meanings).items()}

    def describe(self, meanings: np.ndarray) -> str:
        if ((meanings > 0) & (meanings < 1)).any():
            return "the first side's share of the win"
        parts = []
        for meaning, words in ((1, "first won"), (0, "second won"), (DRAW, "draw")):
            if found := sorted(self.values[meanings == meaning].tolist(), key=str):
                parts.append(f"{listed(found, 3)}: {words}")
        return "; ".join(parts)

    @cached_property
    def scores(self) -> np.ndarray:
        """The two numbers of each label that is a scoreline, and NaN for the others."""
        return self._scores(_SCORELINE.fullmatch)

    def scores_anywhere(self) -> np.ndarray:
        """The same, where more may stand around them, as in 'W 24-17'."""
        return self._scores(_SCORELINE.search)

    def score_gaps(self) -> np.ndarray:
        """How far apart the scores are in labels such as '2-1' and 'W 24-17'; else NaN."""
        scores = self._scores(_FINAL_SCORE.fullmatch)
        if not (scores.sum(axis=1) != 1).any():  # 1-0 and ½-½ are results, and not scores
            return self.blank()
        return np.abs(scores[:, 0] - scores[:, 1])

    def _scores(self, find: Callable[[str], re.Match[str] | None]) -> np.ndarray:
        scores = np.full((len(self.values), 2), np.nan)
        for at, word in self.words.items():
            if len(word) < _LONGEST_SCORELINE and (found := find(word.lower())):
                scores[at] = [parse_number(score.replace(",", ".")) for score in found.groups()]
        return scores

    def arrows(self) -> np.ndarray:
        """The grades of labels such as A>>B, B>A and [[A=B]], in favour of A; else NaN."""
        grades = self.blank()
        for at, word in self.words.items():
            if (found := _ARROWS.fullmatch(folded(word))) and found[1] != found[3]:
                steps = found[2].count(">") - found[2].count("<")
                grades[at] = steps if found[1] == "a" else -steps
        return grades


def _is_draw(word: str) -> bool:
    return key(word) in _DRAWS or word in ("=", "½-½", "1/2-1/2")


def shares(meanings: np.ndarray) -> Fields:
    """Results from the meaning of each row."""
    drawn = meanings == DRAW
    if not drawn.any():
        return {"first_wins": meanings, "second_wins": 1 - meanings}
    first_wins = np.maximum(meanings, 0)
    draws = drawn.astype(np.float64)
    return {"first_wins": first_wins, "second_wins": 1 - first_wins - draws, "draws": draws}
