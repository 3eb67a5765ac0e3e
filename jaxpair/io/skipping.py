"""The rows that are no results. Each kind is counted in a warning, except blank ones."""

import numpy as np

from jaxpair.data.assembly import Rows
from jaxpair.data.column import Column
from jaxpair.data.notes import option
from jaxpair.io.columns import headers
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import means
from jaxpair.io.outcomes.distinct_labels import Labels
from jaxpair.io.outcomes.interpreting import UNPLAYED, no_result, skipped_by_coding
from jaxpair.io.outcomes.user_coding import Coding
from jaxpair.io.request import COUNTS, SCORES, SIDES


def skip_non_results(rows: Rows, layout: Layout, coding: Coding) -> None:
    told = next((role for role in ("outcome", "grade") if role in rows.columns), None)
    if rows.columns["first"].has_gaps:
        rows.skip(layout.table.blank(_nameless(rows)), None)
    if layout.table.from_file:
        rows.skip(_repeats_header(rows, layout), "repeating the header")
    if layout.family == ("white", "black"):
        # Chess writes a question mark for what is unknown.
        sides = [rows.columns[side] for side in SIDES]
        unknown = [side.empty(["?"]) & ~side.empty() for side in sides]
        rows.skip(unknown[0] | unknown[1], "with an unknown player, '?'")
    columns = rows.columns
    gaps = [columns[role].empty(UNPLAYED) for role in (*SCORES, *COUNTS) if role in columns]
    remedy = ""
    if told:
        gaps.append(no_result(columns[told], coding, [columns[side] for side in SIDES]))
        if gaps[-1].any() and _may_be_draws(columns[told]):
            remedy = f" If an empty {told} is a draw, give '=draw' as {option('coding')}."
    if "first_wins" in columns and "draws" in columns:
        gaps.append(columns["draws"].empty(UNPLAYED))
    if gaps and layout.outcomes and "first_score" in columns:
        gaps += _outcomes_beside_scores(rows, layout, coding, gaps[0])
    if gaps or columns["first"].has_gaps:
        rows.skip(
            np.logical_and.reduce(gaps) if gaps else _nameless(rows), "with no result", remedy
        )
    if told and coding.meanings:
        rows.skip(skipped_by_coding(rows.columns[told], coding), "that the coding leaves out")


def _may_be_draws(outcome: Column) -> bool:
    """Whether there are empty cells, and no other way in which the column shows a draw."""
    if not outcome.has_gaps or outcome.data.dtype.kind == "M":
        return False
    labels = Labels(outcome)
    return bool(np.isnan(labels.draws()).all() and np.isnan(labels.scores).all())


def _nameless(rows: Rows) -> np.ndarray:
    return rows.columns["first"].empty() & rows.columns["second"].empty()


def _outcomes_beside_scores(
    rows: Rows, layout: Layout, coding: Coding, scoreless: np.ndarray
) -> list[np.ndarray]:
    """A walkover has an outcome but no scores, and must not pass for a game not played."""
    columns = [layout.table.flat(at) for at in layout.outcomes] if scoreless.any() else []
    sides = [rows.columns[side] for side in SIDES]
    return [
        no_result(rows.aligned(column), coding, sides)
        for column in columns
        if column is not None and not means("forecast", headers.key(column.name))
    ]


def _repeats_header(rows: Rows, layout: Layout) -> np.ndarray:
    """Files that were joined end to end. Without results, 'a' and 'b' may be real names."""
    columns = list(rows.columns.values())
    titles = [column.name for column in columns]
    repeats = np.full(len(rows), layout.sided or headers.looks_like_header(titles, ()))
    for column in columns:
        if repeats.any():
            repeats &= column.empty([column.name.lower()]) & ~column.empty()
    return repeats
