"""Numbers written as text, with either decimal mark."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

UNSURE = "?"
"""The decimal mark of a file, such as one with semicolons, in which 1.234 may be a whole number."""

_GAPS = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?%?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = str.maketrans("−．，０１２３４５６７８９", "-.,0123456789")
_HALVES = re.compile(r"(\d*)½|1/2")


class AmbiguousNumberError(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


def parse_numbers(texts: np.ndarray, decimal: str | None) -> np.ndarray:
    """The value of each text, and NaN where it is not a number."""
    if decimal in (None, "."):
        try:
            return pa.array(texts, pa.string()).cast(pa.float64()).to_numpy()
        except (pa.ArrowException, UnicodeError):
            pass
    tidy = [_GAPS.sub("", str(text).strip().lower().translate(_PLAIN)) for text in texts]
    mark = decimal if decimal in (".", ",") else _decimal_mark(tidy, decimal == UNSURE)
    return np.array([parse_number(text, mark) for text in tidy], dtype=np.float64)


def parse_number(text: str, mark: str = ".") -> float:
    if half := _HALVES.fullmatch(text):
        return float(half[1] or 0) + 0.5
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    plain = text.replace("," if mark == "." else ".", "").replace(",", ".")
    return float(plain[:-1]) / 100 if plain.endswith("%") else float(plain)


def _decimal_mark(texts: Sequence[str], doubt_points: bool) -> str:
    """The mark shown by the first number that can be read one way only."""
    for text in texts:
        marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
    for position, text in enumerate(texts):
        if _EITHER_WAY.fullmatch(text) and (doubt_points or "," in text):
            raise AmbiguousNumberError(position)
    return "."
