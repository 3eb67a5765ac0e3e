"""Comparisons given as parallel arrays."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxpair._text import printable
from jaxpair.data.assembly import Fields, Rows, by_sign, graded
from jaxpair.data.column import as_column
from jaxpair.data.limits import check_rows
from jaxpair.data.names import given_names
from jaxpair.exceptions import InputError

_ROLES = {"winners": "first", "losers": "second"}


def array_fields(
    required: Mapping[str, Any],
    optional: Mapping[str, Any],
    covariates: Any,
    date_order: str | None,
    names: Any = None,
) -> Fields:
    """Winners and losers, scores or counts, from arrays keyed by the caller's argument names."""
    if covariates is None:
        covariates = {}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError("covariates= must map each name to its values, as in {'length': [3, -1]}.")
    given = {**required, **{key: cells for key, cells in optional.items() if cells is not None}}
    rows = Rows(
        {_ROLES.get(key, key): as_column(key, cells) for key, cells in given.items()},
        {str(key): as_column(str(key), cells) for key, cells in covariates.items()},
    )
    for column in (*rows.columns.values(), *rows.covariates.values()):
        if len(column) != len(rows):
            raise InputError(
                f"{rows.columns['first'].name} has length {len(rows):,} but "
                f"{printable(column.name)} has length {len(column):,}. "
                "Give arrays of the same length, with one entry for each row."
            )
    check_rows(len(rows))
    subjects = rows.subjects(None if names is None else given_names(names))
    if "grade" in rows.columns:
        results = graded(rows.columns["grade"].grades())
        results["sided"] = bool(results["grade"].min() < 0)
    elif "first_score" in rows.columns:
        margins = rows.margins()
        results = {**by_sign(margins), "margin": margins}
    else:
        results = rows.counts() if "first_wins" in rows.columns else rows.wins()
    return {**subjects, **results, **rows.extras(date_order), "notes": rows.notes.publish()}
