"""Frames in, results out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.rankings import Rankings
from jaxpair.exceptions import InputError
from jaxpair.io.cross_table import frame_matrix
from jaxpair.io.request import Request
from jaxpair.io.results import table_results
from jaxpair.io.table import frame_table


def frame_results(frame: Any, given: Mapping[str, Any]) -> Comparisons | Rankings:
    """`given` holds the keywords of `from_frame`."""
    request = Request.of(given)
    if isinstance(frame, pd.DataFrame) and not request.given() and (found := frame_matrix(frame)):
        return Comparisons(**found)
    return table_results(frame_table(frame), request)


def comparisons_from_frame(frame: Any, given: Mapping[str, Any]) -> Comparisons:
    results = frame_results(frame, given)
    if isinstance(results, Rankings):
        raise InputError(
            "This frame holds rankings of many subjects, and not pairs. Use Rankings.from_frame."
        )
    return results


def rankings_from_frame(frame: Any, given: Mapping[str, Any]) -> Rankings:
    results = table_results(frame_table(frame), Request.of(given), rankings=True)
    assert isinstance(results, Rankings)
    return results
