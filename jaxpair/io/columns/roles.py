"""The role of every column: as the user named them, or else as the header shows."""

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns import headers
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.locating import locate, locate_all, named_roles
from jaxpair.io.columns.reshaping import facing_layout
from jaxpair.io.columns.result_columns import find_results, witnesses
from jaxpair.io.columns.sides import EXTRAS, find_sides
from jaxpair.io.request import COUNTS, SCORES, SIDES, Request
from jaxpair.io.table import Table


def find_layout(table: Table, request: Request, *, row_a_side: bool) -> Layout:
    """What the request leaves open is found, or is an error. Nested values are a last resort."""
    try:
        return _layout(table, request, row_a_side)
    except InputError:
        if not table.spread():
            raise
    return _layout(table, request, row_a_side)


def _layout(table: Table, request: Request, row_a_side: bool) -> Layout:
    roles = named_roles(table, request.named)
    terms = locate_all(table, list(dict.fromkeys(request.covariates)), "covariates")
    if row_a_side:
        layout = facing_layout(table, roles, terms)
    else:
        _check_together(table, roles)
        layout = find_sides(table, roles)
        layout.terms = terms
        _find_other_columns(layout)
        _refuse_twins(layout, {*roles.values()})
    layout.given = frozenset(roles)
    if request.outcome_for is not None:
        unmarked = layout.family not in (("home", "away"), ("white", "black"))
        layout.for_home = (
            unmarked
            and request.outcome_for in ("home", "white")
            and request.outcome_for not in layout.titles
        )
        layout.stated_side = 0 if layout.for_home else _stated_side(layout, request.outcome_for)
    layout.table.load([at for role, at in layout.roles.items() if role not in ("neutral", "venue")])
    return layout


def _check_together(table: Table, roles: dict[str, int]) -> None:
    if "winner" in roles and "loser" not in roles and "outcome" not in roles:
        roles["outcome"] = roles.pop("winner")
    for one, other in (SIDES, ("winner", "loser"), SCORES, COUNTS):
        if (one in roles) != (other in roles):
            raise InputError(f"{option(one, other)} go together. Name both columns.")
    results = ("winner", "outcome", "first_score", "first_wins", "grade")
    ways = [role for role in results if role in roles]
    if ways == ["winner", "grade"]:
        ways.pop()
    if "winner" in roles and "first" in roles:
        ways.append("first")
    if len(ways) > 1:
        raise InputError(f"{option(*ways[:2])} are two ways to give the results. Use one of them.")
    if "draws" in roles and roles.keys() & {"outcome", "first_score", "grade"}:
        raise InputError(f"{option('draws')} goes with counts of wins, or with winner and loser.")
    used: dict[int, str] = {}
    for role, at in roles.items():
        if role not in EXTRAS and used.setdefault(at, role) != role:
            raise InputError(
                f"{option(used[at], role)} both name {quoted(table.header[at])}. "
                "Name a different column for each."
            )


def _find_other_columns(layout: Layout) -> None:
    table, roles = layout.table, layout.roles
    if len(table.header) == len(roles) == 2 and not layout.sided:
        return
    if layout.sided:
        find_results(layout)
    elif {"firstwins", "secondwins"} <= {*table.keys}:
        roles |= {role: locate(table, role, role) for role in COUNTS}
    else:
        layout.witnesses = witnesses(layout)
    if "grade" in roles and len(counts := layout.free("count")) == 1:
        # Grades mostly come as a table of how often each was given.
        roles.setdefault("weight", counts[0])
    if "draws" in roles or "grade" in roles or (layout.sided and "first_wins" not in roles):
        return
    found = layout.free("draws", *["tally of draws"] * layout.one_sided)
    if "first_wins" not in roles:
        found = [at for at in found if _marks_draws(table, at)]
    if len(found) > 1:
        names = listed([table.header[at] for at in found])
        raise InputError(f"Choose among the columns {names} with {option('draws')}.")
    if found:
        roles["draws"] = found[0]


def _marks_draws(table: Table, at: int) -> bool:
    """A tournament's draw, 'Main' or 32, is another thing."""
    column = table.flat(at)
    if column is None:
        return False
    flags = column.known_flags()[~column.empty()]
    return not len(flags) or bool(np.mean(flags >= 0) > 0.5)


def _refuse_twins(layout: Layout, named: set[int]) -> None:
    table = layout.table
    repeated = {layout.roles.get(role) for role in SCORES}
    for at in [*layout.roles.values(), *([] if "first_score" in layout.roles else layout.outcomes)]:
        twins = {other for other, name in enumerate(table.keys) if name == table.keys[at]}
        if len(twins) > 1 and at not in (*named, *table.origins) and not twins <= repeated:
            name = table.header[at]
            raise InputError(
                f"More than one column is called {quoted(name)}. Rename or remove one, or name "
                f"the one to use, as in {quoted(f'{name}#2')} for the second."
            )


def _stated_side(layout: Layout, stated: object) -> int:
    """By its column, by a marker such as away, or as first or second."""
    table, name = layout.table, headers.key(stated)
    for side, role in enumerate(SIDES):
        at = layout.roles[role]
        parts = table.origins.get(at, []) if " / " in table.header[at] else []
        if name in (headers.key(table.header[part]) for part in (at, *parts)):
            return side
    for side, words in enumerate(layout.side_words()):
        if name in words:
            return side
    if name in SIDES:
        return SIDES.index(name)
    raise InputError(
        f"{option('outcome_for')} takes the column of one of the two sides, "
        f"{' or '.join(map(quoted, layout.titles))}; not {quoted(stated)}."
    )
