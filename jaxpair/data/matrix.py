"""Square tables of wins, in which the row beats the column."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpair.data.assembly import Fields, constant
from jaxpair.data.limits import check_rows
from jaxpair.data.names import given_names, note_look_alikes
from jaxpair.data.notes import Notes
from jaxpair.errors import InputError
from jaxpair.text import counted, listed, quoted


def matrix_fields(wins: Any, names: Any, notes: Notes) -> Fields:
    """One row for each cell that holds a win."""
    if isinstance(wins, pd.DataFrame):
        wins, labels = _aligned(wins)
        names = labels if names is None else names
    size, rows, columns, counts = _cells(wins)
    index = given_names(range(size) if names is None else names)
    if len(index) != size:
        raise InputError(f"The matrix has {size:,} rows but {len(index):,} names. Give one a row.")
    diagonal = rows == columns
    if (wrong := ~diagonal & ~(np.isfinite(counts) & (counts >= 0))).any():
        at = wrong.argmax()
        raise InputError(
            f"The wins of {quoted(index[rows[at]])} over {quoted(index[columns[at]])} are "
            f"{counts[at]}. Counts must be finite and not negative; use 0 for pairs that never met."
        )
    if filled := int(np.count_nonzero(np.nan_to_num(counts[diagonal]))):
        notes.cautions.append(
            f"Skipped {counted(filled, 'cell')} on the diagonal: a subject cannot beat itself."
        )
    kept = ~diagonal & (counts > 0)
    check_rows(total := int(kept.sum()))
    note_look_alikes(index, notes)
    return {
        "names": index,
        "first": rows[kept].astype(np.int32),
        "second": columns[kept].astype(np.int32),
        "first_wins": counts[kept],
        "second_wins": constant(0, total),
        "tallied": True,
        "sided": False,
        "notes": notes.publish(),
    }


def _aligned(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """The frame with its columns in the order of its rows, and their names."""
    rows, columns = frame.index.map(str), frame.columns.map(str)
    if rows.is_unique and sorted(rows) == sorted(columns):
        return frame.iloc[:, columns.get_indexer(rows)], frame.index
    if isinstance(frame.index, pd.RangeIndex):
        return frame, frame.columns
    if isinstance(frame.columns, pd.RangeIndex) or not (odd := set(rows) ^ set(columns)):
        return frame, frame.index
    raise InputError(
        f"A win matrix has the same names on its rows and columns, but {listed(sorted(odd))} "
        "can be found on one only. Reindex both with every name and fill_value=0."
    )


def _cells(wins: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The size, and the row, column and value of each cell that is not 0."""
    sparse = hasattr(wins, "tocoo")
    try:
        if isinstance(wins, pd.DataFrame):
            wins = wins.to_numpy(dtype=np.float64, na_value=np.nan)
        elif not sparse:
            wins = np.asarray(wins, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "A win matrix must be a square of numbers. Give names as the index, or with names=."
        ) from None
    if wins.ndim != 2 or wins.shape[0] != wins.shape[1]:
        raise InputError(
            f"A win matrix must be square, but this has shape {wins.shape}. "
            "For a list of results use from_pairs, from_counts or from_frame."
        )
    if sparse:
        cells = wins.tocoo()
        return wins.shape[0], cells.row, cells.col, cells.data.astype(np.float64)
    rows, columns = np.nonzero(wins)
    return len(wins), rows, columns, wins[rows, columns]
