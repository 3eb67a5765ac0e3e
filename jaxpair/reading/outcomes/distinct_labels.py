"""The distinct labels of an outcome column, and the meanings that can be given to them."""

import re
from collections.abc import Container
from dataclasses import replace

import numpy as np

from jaxpair.data.assembly import Fields
from jaxpair.data.blockwise import look_up
from jaxpair.data.column import Column
from jaxpair.data.names import folded
from jaxpair.data.notes import option
from jaxpair.errors import InputError
from jaxpair.reading.columns.headers import key
from jaxpair.reading.outcomes.user_coding import DRAW, Coding
from jaxpair.reading.table import cell_text
from jaxpair.text import listed, quoted

_DRAWS = {"tie", "tied", "draw", "drawn", "d", "t", "x", "equal", "tiebothbad", "bothbad"}


class Labels:
    """The distinct labels of a column: as numbers where they are, and otherwise as words."""

    def __init__(self, column: Column, names: Container[object] = ()) -> None:
        # Probabilities are nearly all distinct, so encoding them would only cost time.
        start = column.data[:1000]
        self.continuous = start.dtype.kind == "f" and len(np.unique(start % 1)) > 100
        codes, values = (
            (np.arange(len(column)), column.data) if self.continuous else column.encoded()
        )
        if codes.min() < 0:
            codes = np.where(codes < 0, len(values), codes)
            values = np.append(values.astype(object), "")
        self.codes, self.values = codes, values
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
        for at, word in self.words.items():
            meanings[at] = coding.meanings.get(folded(word), np.nan)
        return meanings

    def draws(self) -> np.ndarray:
        meanings = self.blank()
        meanings[self._drawn] = DRAW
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
        return {role: look_up(share, self.codes) for role, share in shares(meanings).items()}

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
        found = sorted(map(cell_text, self.values[:1000]))
        order = ("draw", "first", "second") if len(found) == 3 else ("first", "second")
        if found == ["0", "1"]:
            found.reverse()
        example = ",".join(f"{label}={word}" for label, word in zip(found, order, strict=False))
        return InputError(
            f"The outcomes {listed(found)} in {quoted(self.column.name)} could be {ways}. "
            f"Say what they mean with {option('coding')}, for example {quoted(example)}."
        )


def _is_draw(word: str) -> bool:
    return key(word) in _DRAWS or word in ("=", "½-½", "1/2-1/2")


def shares(meanings: np.ndarray) -> Fields:
    """Results from the meaning of each row."""
    drawn = meanings == DRAW
    if not drawn.any():
        return {"first_wins": meanings, "second_wins": 1 - meanings}
    first_wins, draws = np.maximum(meanings, 0), drawn.astype(np.float64)
    return {"first_wins": first_wins, "second_wins": 1 - first_wins - draws, "draws": draws}
