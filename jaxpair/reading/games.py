"""From a table of results to the fields of a Comparisons."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxpair.data.assembly import Fields, Rows
from jaxpair.data.column import Column
from jaxpair.data.limits import check_rows
from jaxpair.data.notes import option
from jaxpair.errors import InputError
from jaxpair.reading.columns import headers
from jaxpair.reading.columns.layout import COUNTS, SCORES, Layout, find_layout, locate
from jaxpair.reading.cross_table import table_matrix
from jaxpair.reading.explaining import (
    note_findings,
    note_level_scores,
    note_merged_spellings,
    note_unused,
)
from jaxpair.reading.outcomes.interpreting import UNPLAYED, decode, no_result, skipped_by_coding
from jaxpair.reading.outcomes.user_coding import Coding, parse_coding
from jaxpair.reading.table import Table

COLUMN_KEYWORDS = (
    *("first", "second", "winner", "loser", "outcome", *SCORES, *COUNTS),
    *("draws", "weight", "neutral", "cluster"),
)
_THREADS_FROM = 100_000


def table_fields(table: Table, named: Mapping[str, Any], covariates: Any, coding: Any) -> Fields:
    """`named` maps each column keyword to a column's name, or to None."""
    check_rows(table.size)
    named = {role: name for role, name in named.items() if name is not None}
    terms = _covariate_columns(table, covariates)
    if not (named or terms or coding) and (matrix := table_matrix(table)):
        return matrix
    layout, stated = find_layout(table, named), parse_coding(coding)
    if coding is not None:
        if "outcome" not in layout.roles:
            raise InputError(
                f"{option('coding')} explains an outcome column. Name it with {option('outcome')}."
            )
        layout.roles = {role: at for role, at in layout.roles.items() if role not in SCORES}
    rows = _load(table, layout, terms)
    _skip_non_results(rows, table, layout, stated)
    subjects = rows.subjects()
    results, how = _results(rows, subjects, layout, stated)
    extras = rows.extras()
    note_findings(table, layout, terms, how)
    if not layout.sided and "draws" not in layout.roles:
        note_level_scores(table)
    note_unused(table, layout, terms, drawless="outcome" in layout.roles and "draws" not in results)
    return {**subjects, **results, **extras, "sided": layout.sided, "notes": table.notes.publish()}


def _covariate_columns(table: Table, covariates: Any) -> list[int]:
    if covariates is None:
        return []
    if isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError(f"With a table, {option('covariates')} takes the names of its columns.")
    names = covariates if pd.api.types.is_list_like(covariates) else [covariates]
    return [locate(table, name, "covariates") for name in names]


def _load(table: Table, layout: Layout, terms: Sequence[int]) -> Rows:
    if table.size >= _THREADS_FROM:
        # Arrow encodes text without holding the interpreter lock; the table keeps the result.
        with ThreadPoolExecutor() as pool:
            list(pool.map(table.column, set(layout.roles.values())))
    columns = {
        role: table.column(at, as_names=role in ("first", "second", "cluster"))
        for role, at in layout.roles.items()
    }
    if table.from_file:
        sides = {layout.roles[side]: columns[side] for side in ("first", "second")}
        note_merged_spellings(table, sides)
    return Rows(columns, {table.header[at]: table.column(at) for at in terms}, table.notes)


def _skip_non_results(rows: Rows, table: Table, layout: Layout, coding: Coding) -> None:
    def nameless() -> np.ndarray:
        return rows.columns["first"].empty() & rows.columns["second"].empty()

    rows.skip(table.blank(nameless()), None)
    if table.from_file:
        rows.skip(_repeats_header(rows, layout), "repeating the header")
    columns = rows.columns
    gaps = [columns[role].empty(UNPLAYED) for role in (*SCORES, *COUNTS) if role in columns]
    remedy = ""
    if "outcome" in columns:
        gaps.append(no_result(columns["outcome"], coding, [columns["first"], columns["second"]]))
        if len(gaps) == 1:
            remedy = f" If an empty outcome is a draw, give '=draw' as {option('coding')}."
    if "first_wins" in columns and "draws" in columns:
        gaps.append(columns["draws"].empty(UNPLAYED))
    rows.skip(np.logical_and.reduce(gaps) if gaps else nameless(), "with no result", remedy)
    if "outcome" in rows.columns and coding.meanings:
        rows.skip(skipped_by_coding(rows.columns["outcome"], coding), "that the coding leaves out")


def _repeats_header(rows: Rows, layout: Layout) -> np.ndarray:
    """Files that were joined end to end. Without results, 'a' and 'b' may be real names."""
    columns = [column for role, column in rows.columns.items() if role != "neutral"]
    titles = [column.name for column in columns]
    repeats = np.full(len(rows), layout.sided or headers.looks_like_header(titles, ()))
    for column in columns:
        if repeats.any():
            repeats &= column.empty([column.name.lower()]) & ~column.empty()
    return repeats


def _results(rows: Rows, subjects: Fields, layout: Layout, coding: Coding) -> tuple[Fields, str]:
    columns = rows.columns
    if "first_wins" in columns:
        return rows.counts(), ""
    if not layout.sided:
        return rows.wins(), ""
    if "first_score" not in columns:
        return decode(columns["outcome"], subjects, layout, coding)
    ours, theirs = (columns[role].numbers(signed=True) for role in SCORES)
    results = {"first_wins": 1.0 * (ours > theirs), "second_wins": 1.0 * (ours < theirs)}
    if (level := ours == theirs).any():
        results["draws"] = level.astype(np.float64)
    if "outcome" in columns:
        _check_agreement(columns["outcome"], results, subjects, layout)
        del layout.roles["outcome"]
    return results, ""


def _check_agreement(outcome: Column, scored: Fields, subjects: Fields, layout: Layout) -> None:
    """A shoot-out, or a game won by the lower score, must not be settled by our choice."""
    given, told = np.flatnonzero(~outcome.empty(UNPLAYED)), None
    if len(given):
        outcome = outcome.take(given)
        sides = {**subjects, **{side: subjects[side][given] for side in ("first", "second")}}
        with suppress(InputError):  # then it is no outcome, and the scores stand alone
            told, _ = decode(outcome, sides, layout, Coding())
    if told:
        outcome.refuse(
            np.logical_or(*(told[role] != scored[role][given] for role in COUNTS)),
            f"the scores say otherwise. Choose which counts, with {option('outcome')} or with "
            f"{option(*SCORES)}.",
        )
