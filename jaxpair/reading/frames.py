"""Frames in, results out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.matrix import matrix_fields
from jaxpair.data.notes import Notes
from jaxpair.reading.games import COLUMN_KEYWORDS, table_fields
from jaxpair.reading.table import frame_table


def comparisons_from_frame(frame: Any, given: Mapping[str, Any]) -> Comparisons:
    if (
        all(value is None for value in given.values())
        and isinstance(frame, pd.DataFrame)
        and _is_matrix(frame)
    ):
        notes = Notes(["Found a win matrix: the row beats the column."])
        return Comparisons(**matrix_fields(frame, None, notes))
    named = {keyword: given[keyword] for keyword in COLUMN_KEYWORDS}
    return Comparisons(
        **table_fields(frame_table(frame), named, given["covariates"], given["coding"])
    )


def _is_matrix(frame: pd.DataFrame) -> bool:
    if not 1 < len(frame) == len(frame.columns) or isinstance(frame.index, pd.RangeIndex):
        return False
    return sorted(map(str, frame.index)) == sorted(map(str, frame.columns))
