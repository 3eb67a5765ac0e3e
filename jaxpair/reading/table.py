"""A header and its columns, whether they come from a frame or from a file."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxpair.data.column import Column, as_column
from jaxpair.data.notes import Notes
from jaxpair.errors import InputError

_SPACES = str.maketrans("\u00a0\u202f", "  ", "\ufeff")


@dataclass
class Table:
    header: list[str]
    size: int
    cells: Callable[[int], Any]
    """The array under a position in the header. Columns that play no role are never asked for."""
    where: Callable[[int], str]
    from_file: bool = True
    decimal: str | None = None
    notes: Notes = field(default_factory=Notes)
    _columns: dict[int, Column] = field(default_factory=dict)

    def column(self, at: int, *, as_names: bool = False) -> Column:
        """Names from a file are text, without the padding around them."""
        if at not in self._columns:
            column = as_column(self.header[at], self.cells(at))
            self._columns[at] = replace(column, where=self.where, decimal=self.decimal)
        column = self._columns[at]
        if not (as_names and self.from_file):
            return column
        codes, values = column.encoded()
        texts = np.array([cell_text(value) for value in values], dtype=object)
        return replace(column, data=codes, values=texts)

    def blank(self, candidates: np.ndarray) -> np.ndarray:
        """Those of the candidate rows that hold nothing in any column."""
        blank = candidates.copy()
        for at in range(len(self.header)):
            if not blank.any():
                break
            try:
                blank &= self.column(at).empty()
            except InputError:  # nested values: the rows are then counted in a note
                blank[:] = False
        return blank


def cell_text(cell: Any) -> str:
    """A cell as it was typed: spreadsheets keep 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = "" if cell is None else str(cell)
    if not text.isascii():
        # Spellings that look the same on a screen, and half characters from cut-off JSON.
        text = unicodedata.normalize("NFC", text.translate(_SPACES))
        text = text.encode(errors="backslashreplace").decode()
    return text.strip()


def frame_table(frame: Any) -> Table:
    """A pandas, polars or Arrow frame, or a mapping of columns."""
    if isinstance(frame, Mapping):
        try:
            frame = pd.DataFrame(frame)
        except (TypeError, ValueError):
            raise InputError("Give each column as a sequence, all of the same length.") from None
    if isinstance(frame, pd.DataFrame):
        return Table(
            [str(name) for name in frame.columns],
            len(frame),
            lambda at: frame.iloc[:, at],
            lambda row: f"index {_label(frame.index, row)}",
            from_file=False,
        )
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):
        frame = frame.collect()
    where = "row index {}".format
    if hasattr(frame, "to_series") and hasattr(frame, "columns"):
        return Table(list(frame.columns), len(frame), frame.to_series, where, from_file=False)
    if hasattr(frame, "__arrow_c_stream__"):
        with suppress(pa.ArrowInvalid):  # a single column
            table = pa.table(frame)
            return Table(table.column_names, len(table), table.column, where, from_file=False)
    raise InputError(
        f"Expected a pandas, polars or Arrow frame, not {type(frame).__name__}. Use jaxpair.read "
        "for a file, and Comparisons.from_pairs, from_counts or from_matrix for arrays."
    )


def _label(index: pd.Index, row: int) -> str:
    return repr(index[row : row + 1].tolist()[0])
