"""Square tables of wins, in which the row beats the column."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed, quoted
from jaxpair.data.assembly import Fields, constant
from jaxpair.data.limits import check_rows
from jaxpair.data.names import given_names, note_look_alikes
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError

_TOTAL = re.compile(r"(grand\W*)?totals?|sum|all|[σ∑]")


def rows_are_losers(corner: Any) -> bool:
    """Whether the title over the rows' names, such as 'loser' or 'loser\\winner', says so."""
    said = str(corner).strip().lower()
    return bool(re.match(r"los(er|ing)|rejected", said)) and not re.search(
        "→|->|col", said.partition("win")[0]
    )


def matrix_fields(wins: Any, names: Any, notes: Notes, draws: np.ndarray | None = None) -> Fields:
    """One row for each cell that holds a win. `draws` is symmetric."""
    if isinstance(wins, pd.DataFrame):
        turned = rows_are_losers(wins.index.name)
        wins, labels = _aligned(wins)
        wins, names = wins.T if turned else wins, labels if names is None else names
    size, rows, columns, counts = _cells(wins)
    index = given_names(range(size) if names is None else names)
    if len(index) != size:
        raise InputError(f"The matrix has {size:,} rows but {len(index):,} names. Give one a row.")
    if (total := _total(index, rows, columns, np.nan_to_num(counts))) is not None:
        notes.remarks.append(f"Left out the totals under {quoted(index[total])}.")
        inner = (rows != total) & (columns != total)
        rows, columns = (side[inner] - (side[inner] > total) for side in (rows, columns))
        index, counts = index.delete(total), counts[inner]
        draws = None if draws is None else np.delete(np.delete(draws, total, 0), total, 1)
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
    rows, columns, counts, drawn = rows[kept], columns[kept], counts[kept], None
    if draws is not None and draws.any():
        ones, others = np.nonzero(np.triu(draws, 1))
        drawn = np.append(np.zeros(len(rows)), draws[ones, others])
        rows, columns = np.append(rows, ones), np.append(columns, others)
        counts = np.append(counts, np.zeros(len(ones)))
    check_rows(len(rows))
    note_look_alikes(index, notes)
    return {
        "names": index,
        "first": rows.astype(np.int32),
        "second": columns.astype(np.int32),
        "first_wins": counts,
        "second_wins": constant(0, len(rows)),
        "draws": drawn,
        "tallied": True,
        "sided": False,
        "notes": notes.publish(),
    }


def _total(
    index: pd.Index, rows: np.ndarray, columns: np.ndarray, counts: np.ndarray
) -> int | None:
    """The row and column that add up the others: called so, or meeting in the grand total."""
    size = len(index)
    for at in (size - 1, 0) if size > 2 else ():
        inner, corner = (rows != at) & (columns != at), counts[(rows == at) & (columns == at)].sum()
        called = _TOTAL.fullmatch(str(index[at]).strip().lower())
        if not called and not (size > 3 and 0 < corner == counts[inner].sum()):
            continue
        margins = [
            (own, (other == at) & (own != at)) for own, other in ((rows, columns), (columns, rows))
        ]
        sums = [
            np.allclose(
                np.bincount(own[margin], counts[margin], size),
                np.bincount(own[inner], counts[inner], size),
            )
            for own, margin in margins
            if margin.any()
        ]
        if sums and all(sums):
            return at
        if called and called[0] != "all":
            raise InputError(
                f"The matrix has a row and a column {quoted(index[at])}, which do not add up the "
                "others. Remove them, or if that is a subject, give it a longer name."
            )
    return None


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
