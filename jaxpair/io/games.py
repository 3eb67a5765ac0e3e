"""From a table of results to Comparisons."""

from dataclasses import replace

import numpy as np

from jaxpair.data.assembly import Rows
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io import explaining
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.roles import find_layout
from jaxpair.io.columns.vocabulary import OWN_VIEW
from jaxpair.io.mirrors import repeated_rows
from jaxpair.io.outcomes.interpreting import choose_outcome
from jaxpair.io.outcomes.scoring import read_results, score_margins
from jaxpair.io.outcomes.user_coding import Coding, parse_coding
from jaxpair.io.request import SCORES, SIDES, Request
from jaxpair.io.sites import Sites, read_sites, spoken_for_home, with_home_first
from jaxpair.io.skipping import skip_non_results
from jaxpair.io.table import Table

_READ_LATER = ("neutral", "venue", "game")


def table_games(table: Table, request: Request, *, row_a_side: bool = False) -> Comparisons:
    if row_a_side and request.mirrored is False:
        raise InputError(f"With a row for each side, leave out {option('mirrored')}.")
    layout = find_layout(table, request, row_a_side=row_a_side)
    coding = parse_coding(request.coding, graded="grade" in layout.roles)
    _settle_outcome(layout, request, coding)
    rows = _load(layout)
    skip_non_results(rows, layout, coding)
    subjects = rows.subjects()
    results, how = read_results(rows, subjects, layout, coding, request.level_scores)
    sites = read_sites(rows, layout)
    results = spoken_for_home(results, sites, rows, layout)
    games = Comparisons(
        margin=score_margins(results, rows, layout),
        **{**subjects, **results, **rows.extras(request.date_order), "sided": layout.sided},
        neutral=sites.neutral,
        unknown_sites=sites.unknown,
    )
    repeated = repeated_rows(games, sites, rows, layout, request.mirrored)
    explaining.note_findings(layout, how, explaining.example(games, rows.columns["first"].where))
    explaining.note_unused(layout, drawless="outcome" in layout.roles and games.draws is None)
    games = _arranged(games, sites, repeated, layout)
    return replace(games, notes=rows.notes.publish())


def _settle_outcome(layout: Layout, request: Request, coding: Coding) -> None:
    """Which column is the outcome, and whether the keywords about it have one to explain."""
    roles = layout.roles
    if request.coding is not None and layout.outcomes and "first_score" in roles:
        layout.witnesses = {role: roles.pop(role) for role in SCORES}
    if layout.outcomes and "first_score" not in roles:
        roles["outcome"] = choose_outcome(layout, coding)
    told = bool(roles.keys() & {"outcome", "grade"})
    if request.coding is not None and not told:
        raise InputError(
            f"{option('coding')} explains an outcome column. Name it with {option('outcome')}."
        )
    if layout.stated_side is not None:
        if not (told or layout.one_sided or layout.outcomes):
            raise InputError(
                f"{option('outcome_for')} explains an outcome column. Name it with "
                f"{option('outcome')}."
            )
        if coding.decides and "grade" not in roles and not layout.for_home:
            raise InputError(
                f"{option('coding', 'outcome_for')} both say which side won. Use one of them."
            )
    if request.level_scores is not None and (layout.sided or not layout.witnesses):
        raise InputError(
            f"{option('level_scores')} goes with winner and loser columns that have scores beside "
            "them. Leave it out."
        )


def _load(layout: Layout) -> Rows:
    table = layout.table
    columns = {
        role: table.column(at, as_names=role in (*SIDES, "cluster"))
        for role, at in layout.roles.items()
        if role not in _READ_LATER
    }
    if table.from_file:
        explaining.note_merged_spellings(table, {layout.roles[s]: columns[s] for s in SIDES})
    explaining.note_swapped_partners(layout)
    return Rows(columns, {table.header[at]: table.column(at) for at in layout.terms}, table.notes)


def _arranged(
    games: Comparisons, sites: Sites, repeated: np.ndarray | None, layout: Layout
) -> Comparisons:
    """Each game once, with the side at home first."""
    if sites.away is not None:
        games = with_home_first(games, sites.away)
    # The first side is only the one whose row it is, unless the user says that it is first.
    arbitrary = (repeated is not None and layout.sided) or (
        layout.markers == OWN_VIEW and "first" not in layout.given
    )
    if arbitrary and sites.away is None and games.unknown_sites is None:
        reason = f"No column says. Name one with {option('venue')}."
        games = replace(games, unknown_sites=reason)
    return games if repeated is None else games.take(~repeated)
