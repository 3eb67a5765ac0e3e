"""A table of the subjects' properties."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import quoted
from jaxpair.data.limits import check_rows
from jaxpair.exceptions import InputError
from jaxpair.io.formats.opening import Saving, is_source, open_table
from jaxpair.io.table import NO_VALUE, Table, cell_text, frame_table


def read_features(
    source: Any, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """A file or a frame, indexed by subject: its column called subject or name, or else its first.

    A pandas frame with an index of its own keeps it. From a file, names are text, as in results;
    a column of numbers or of true and false becomes float64, with NaN for its gaps; and any other
    stays text.
    """
    table = (
        open_table(source, (), Saving(encoding=encoding, decimal=decimal))
        if is_source(source)
        else frame_table(source)
    )
    titled = [table.keys.index(name) for name in ("subject", "name") if name in table.keys]
    if isinstance(source, pd.DataFrame) and _has_own_index(source, bool(titled)):
        return source
    if len(table.header) < 2 or not table.size:
        raise InputError(
            "A table of features needs a column of subjects, and beside it a column for each "
            f"feature. {table.described()} It has {table.size:,} rows."
        )
    check_rows(table.size)
    at = titled[0] if titled else 0
    table = table.without_filler([at, int(not at)])
    names = table.column(at, as_names=True)
    names.refuse(names.empty(), "a name is missing. Fill it in or remove the row.")
    codes, values = names.encoded()
    index = pd.Index(values[codes], name="subject")
    names.refuse(index.duplicated(), "that subject has a row already. Give each subject one.")
    # A first column with no title holds row numbers, as pandas and R write them.
    for other in range(1, len(table.header)):
        if other != at and not table.header[other] and not table.column(other).empty().all():
            raise InputError(
                f"Column {other + 1} of the features has values and no title. Give every feature "
                "a title, in one header row."
            )
    others = [other for other, title in enumerate(table.header) if other != at and title]
    titles = pd.Index([table.header[other] for other in others])
    if not titles.is_unique:
        twice = quoted(titles[titles.duplicated()][0])
        raise InputError(f"More than one column is called {twice}. Rename or remove one.")
    features = pd.DataFrame({table.header[o]: _feature(table, o) for o in others}, index=index)
    table.notes.publish()
    return features


def _has_own_index(frame: pd.DataFrame, titled: bool) -> bool:
    """Row numbers are no names, unless there is nothing else that could be."""
    if titled or not frame.shape[1]:
        return False
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    return not numbered or frame.dtypes.iloc[0].kind in "biuf"


def _feature(table: Table, at: int) -> np.ndarray:
    column = table.column(at)
    if column.values is None:
        return column.data.astype(np.float64) if column.data.dtype.kind != "M" else column.data
    gaps = column.empty(NO_VALUE)
    numbers = np.append(column.distinct_numbers(), np.nan)[column.data]
    if not (wordy := np.isnan(numbers) & ~gaps).any():
        return numbers
    if (flags := column.known_flags())[~gaps].min() >= 0:
        return np.where(gaps, np.nan, flags)
    if 2 * wordy.sum() <= (~gaps).sum():
        column.refuse(wordy, "the rest of the column is numbers. Correct it.")
    texts = np.array([*map(cell_text, column.values), None], dtype=object)[column.data]
    return np.where(gaps, np.array(None), texts)
