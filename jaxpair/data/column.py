"""One column of input. Text is dictionary-encoded, so only distinct values are ever looked at."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxpair._text import quoted
from jaxpair.data.codes import look_up, presence, text_codes
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError

MOST_GRADE = 50
NO_FLAG = "it must be true or false, yes or no, or 1 or 0."
_FLAGS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "falsch", "faux", "falso"], False),
}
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


@dataclass(frozen=True)
class Column:
    name: str
    data: np.ndarray
    """Numbers, dates, or positions in `values` with -1 for an empty cell.

    Numbers and dates may be the caller's own array. Positions are not, unless read-only.
    """
    values: np.ndarray | None
    """The values that occur, if the column is encoded."""
    where: Callable[[int], str] = "position {}".format
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.data)

    def encoded(self) -> tuple[np.ndarray, np.ndarray]:
        """Codes and distinct values."""
        if self.values is not None:
            return self.data, self.values
        codes, values = pd.factorize(self.data)
        if values.dtype.kind == "f" and np.all(
            (np.abs(values) < 2**53) & (values == values.round())
        ):
            values = values.astype(np.int64)  # pandas turns integers beside a gap into floats
        return codes, values

    def take(self, rows: np.ndarray) -> Column:
        data = self.data[rows]
        values = self.values
        if values is not None:
            data, values = _compact(data, values)
        return replace(self, data=data, values=values, where=lambda row: self.where(int(rows[row])))

    def relabelled(self, labels: Sequence[str]) -> Column:
        """With another label for each distinct value. Those that become equal are merged."""
        places, values = pd.factorize(np.array(labels, dtype=object))
        codes = np.append(places, -1)[self.encoded()[0]]
        return replace(self, data=codes, values=np.asarray(values, dtype=object))

    def cell(self, row: int) -> Any:
        if self.data.dtype.kind == "M":
            return None if np.isnat(self.data[row]) else pd.Timestamp(self.data[row])
        if self.values is None:
            return self.data[row].item()
        return self.values[self.data[row]] if self.data[row] >= 0 else None

    def error(self, row: Any, problem: str) -> InputError:
        """An error about one cell, which shows the cell and where it is."""
        cell = self.cell(int(row))
        shown = quoted(cell[:80] if isinstance(cell, str) else cell)
        holds = "is empty" if cell is None else f"is {'NaN' if cell != cell else shown}"
        return InputError(f"At {self.where(int(row))}, {quoted(self.name)} {holds}: {problem}")

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise self.error(wrong.argmax(), problem)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any cell is empty, without making an array to find out."""
        if self.values is None:
            return self.data.dtype.kind in "fM" and bool(self.empty().any())
        return bool(self.data.min(initial=0) < 0)

    def empty(self, words: Iterable[str] = ()) -> np.ndarray:
        """Which cells are empty, or hold one of these lower-case words."""
        if self.values is None:
            return self.data != self.data
        words = set(words)
        if words:
            hits = [isinstance(text, str) and text.strip().lower() in words for text in self.values]
            if any(hits):
                return np.array([*hits, True])[self.data]
        return self.data < 0

    def distinct_numbers(self) -> np.ndarray:
        """Each of `values` as a number, and NaN where it is not one."""
        assert self.values is not None
        if self.values.dtype.kind in "biuf":
            return self.values.astype(np.float64)
        if pd.api.types.infer_dtype(self.values, skipna=False) == "string":
            typed = np.zeros(len(self.values), dtype=bool)
        else:
            typed = np.array([isinstance(value, int | float) for value in self.values], dtype=bool)
        numbers = np.empty(len(typed))
        numbers[typed] = self.values[typed]
        try:
            numbers[~typed] = parse_numbers(self.values[~typed], self.decimal)
        except AmbiguousNumberError as doubt:
            row = np.argmax(self.data == np.flatnonzero(~typed)[doubt.position])
            problem = (
                f"the mark may set off decimals or thousands. Say which with {option('decimal')}."
            )
            raise self.error(row, problem) from None
        return numbers

    def numbers(self, *, signed: bool = False) -> np.ndarray:
        """A new array of finite numbers."""
        if self.data.dtype.kind == "M":
            raise self.error(0, "it must be a number, not a date.")
        if self.values is not None:
            numbers = look_up(np.append(np.nan, self.distinct_numbers()), self.data, low=-1)
        elif self.data.strides == (0,):
            numbers = np.broadcast_to(np.float64(self.data[0]), len(self))
        else:
            numbers = self.data.astype(np.float64)
        source = self.data if self.values is None else numbers
        low = source.min(initial=0)
        high = source.max(initial=0)
        if not (np.isfinite(low) and np.isfinite(high)):
            self.refuse(~np.isfinite(numbers), "it must be a finite number. Correct or remove it.")
        if low < 0 and not signed:
            self.refuse(numbers < 0, "a count or weight cannot be negative. Correct or remove it.")
        return numbers

    def grades(self) -> np.ndarray:
        """A new array of small integers."""
        numbers = self.numbers(signed=True)
        self.refuse(
            (numbers != numbers.round()) | (np.abs(numbers) > MOST_GRADE),
            f"a grade must be a whole number from -{MOST_GRADE} to {MOST_GRADE}. Round the "
            "column to a few steps on each side of 0.",
        )
        return numbers.astype(np.int32)

    def flags(self) -> np.ndarray:
        """A new array of booleans. A cell left blank is not ticked."""
        known = self.known_flags()
        self.refuse(known < 0, NO_FLAG)
        return known.view(bool)

    def known_flags(self) -> np.ndarray:
        """1 or 0, and -1 for what is neither true nor false."""
        if self.data.dtype == bool:
            return self.data.astype(np.int8)
        codes, values = self.encoded()
        meanings = [_FLAGS.get(str(value).strip().lower(), -1) for value in values]
        return np.array([*meanings, 0], dtype=np.int8)[codes]


def shared_codes(columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Each column as a row of positions in the values of all, with -1 if empty; and the values."""
    encoded = [column.encoded() for column in columns]
    places, values = pd.factorize(np.concatenate([own.astype(object) for _, own in encoded]))
    lookups = np.split(places, np.cumsum([len(own) for _, own in encoded]))
    codes = [np.append(lookups[at], -1)[own] for at, (own, _) in enumerate(encoded)]
    return np.stack(codes), values


def as_column(name: str, cells: Any) -> Column:
    """A column from a sequence or a NumPy, JAX, pandas, polars or Arrow array."""
    try:
        data, values = _encode(cells)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(
            f"{quoted(name)} must be a flat sequence with one name or number for each row."
        ) from None
    if values is not None and values.dtype == object:
        filled = [not isinstance(text, str) or bool(text.strip()) for text in values.tolist()]
        if not all(filled):
            data, values = _keep_values(data, values, np.array(filled))
    return Column(name, data, values)


def _encode(cells: Any) -> tuple[np.ndarray, np.ndarray | None]:
    if isinstance(cells, str | bytes | Mapping | set | frozenset | pd.DataFrame):
        raise TypeError
    if hasattr(cells, "to_arrow"):
        cells = cells.to_arrow()
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return _encode_arrow(cells)
    if isinstance(cells, pd.Series | pd.Index):
        cells = cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array
    if isinstance(cells, pd.arrays.PeriodArray):
        cells = cells.to_timestamp()
    if isinstance(cells, pd.arrays.DatetimeArray):
        return cells.tz_localize(None).to_numpy(), None
    if isinstance(cells, pd.Categorical):
        return _compact(cells.codes.astype(np.int32), cells.categories.to_numpy())
    if isinstance(cells, pd.api.extensions.ExtensionArray) and hasattr(cells, "__arrow_array__"):
        return _encode_arrow(cells.__arrow_array__())
    if np.ma.isMaskedArray(cells):
        return _encode_arrow(pa.array(cells))
    if hasattr(cells, "__array__"):
        array = np.asarray(cells)
    else:
        # NumPy would turn [1, "a"] into text, and names that are tuples into a matrix.
        array = np.fromiter(cells, dtype=object)
        if pd.api.types.infer_dtype(array, skipna=False) in ("integer", "floating", "boolean"):
            array = np.array(array.tolist())
    if array.ndim != 1:
        raise ValueError
    if array.dtype.kind in "biufM":
        return array, None
    if array.dtype.kind == "U":
        return _encode_arrow(pa.array(array))
    codes, values = pd.factorize(array)
    return codes, pd.Index(values, tupleize_cols=False).to_numpy(dtype=object)


def _encode_arrow(cells: Any) -> tuple[np.ndarray, np.ndarray | None]:
    kind = cells.type
    if pa.types.is_floating(kind) or (pa.types.is_integer(kind) and not cells.null_count):
        return cells.to_numpy(zero_copy_only=False), None
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        local = pc.local_timestamp(cells) if getattr(kind, "tz", None) else cells
        return local.to_numpy(zero_copy_only=False), None
    if pa.types.is_null(kind) or not len(cells):
        return np.full(len(cells), -1), np.empty(0, dtype=object)
    if pa.types.is_string_view(kind):
        cells = cells.cast(pa.large_string())
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    if is_text and (found := text_codes(cells)):
        return found[0], found[1].to_numpy(zero_copy_only=False)
    encoded = cells.dictionary_encode()
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    indices = encoded.indices
    values = encoded.dictionary.to_numpy(zero_copy_only=False)
    if indices.null_count or pa.types.is_unsigned_integer(indices.type):
        indices = indices.cast(pa.int32()).fill_null(-1)
    if pa.types.is_dictionary(kind):
        return _compact(indices.to_numpy(), values)
    return indices.to_numpy(), values


def _compact(codes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the values that no row holds, such as the categories left over from a filter."""
    low = min(0, int(codes.min(initial=0)))
    used = presence([codes], len(values) - low, low)[-low:] & ~pd.isna(values)
    return (codes, values) if used.all() else _keep_values(codes, values, used)


def _keep_values(
    codes: np.ndarray, values: np.ndarray, keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    recoded = np.full(len(values) + 1, -1, dtype=np.int32)
    recoded[np.flatnonzero(keep)] = np.arange(keep.sum())
    return recoded[codes], values[keep]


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
