"""Which column plays which role: as the user named them, or else as the header shows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from jaxpair.data.notes import option
from jaxpair.errors import InputError
from jaxpair.reading.columns import headers
from jaxpair.reading.columns.headers import Markers, Pair, key
from jaxpair.reading.table import Table
from jaxpair.text import listed, quoted

SCORES = ("first_score", "second_score")
COUNTS = ("first_wins", "second_wins")
_SIDES = ("first", "second")
_EXTRAS = ("weight", "neutral", "cluster")


@dataclass
class Layout:
    roles: dict[str, int]
    """Positions in the header. Winner and loser are first and second."""
    sided: bool = True
    markers: Markers | None = None
    """How the header tells the sides apart, in their usual order: home before away."""
    swapped: bool = False
    """Whether the user put the sides in the other order."""
    titles: tuple[str, ...] = ()
    """The keys of the first and second side's columns."""


def find_layout(table: Table, named: Mapping[str, Any]) -> Layout:
    """`named` maps keywords to column names. What it leaves open is found, or is an error."""
    roles = {role: locate(table, name, role) for role, name in named.items()}
    _check_together(table, roles)
    layout = _find_sides(table, roles)
    if layout.sided:
        _find_results(table, layout)
    elif _free(table, layout, re.compile("firstwins|secondwins"))[1:]:
        layout.roles |= {role: locate(table, role, role) for role in COUNTS}
    if not layout.sided or "first_wins" in layout.roles:
        _find_one(table, layout, "draws", headers.DRAWS)
    _find_one(table, layout, "neutral", headers.NEUTRAL)
    keys = [key(name) for name in table.header]
    layout.titles = tuple(keys[layout.roles[side]] for side in _SIDES)
    for role, at in layout.roles.items():
        if role not in named and keys.count(keys[at]) > 1 and at not in roles.values():
            raise InputError(
                f"More than one column is called {quoted(table.header[at])}. Rename or remove one."
            )
    return layout


def locate(table: Table, name: Any, keyword: str) -> int:
    """The position of a column that the user named."""
    if not isinstance(name, str | int):
        raise InputError(f"{option(keyword)} takes a column's name, not {type(name).__name__}.")
    found = [at for at, title in enumerate(table.header) if title == str(name)] or [
        at for at, title in enumerate(table.header) if key(title) == key(name) != ""
    ]
    if len(found) > 1:
        raise InputError(f"More than one column is called {quoted(name)}. Rename or remove one.")
    if not found:
        close = get_close_matches(str(name), table.header, n=1)
        raise InputError(
            f"There is no column {quoted(name)} for {option(keyword)}. "
            + (f"Did you mean {quoted(close[0])}? " if close else "")
            + _columns(table)
        )
    return found[0]


def _columns(table: Table) -> str:
    return f"The columns are {listed(table.header, 30)}."


def _check_together(table: Table, roles: dict[str, int]) -> None:
    if "winner" in roles and "loser" not in roles and "outcome" not in roles:
        roles["outcome"] = roles.pop("winner")
    for one, other in (_SIDES, ("winner", "loser"), SCORES, COUNTS):
        if (one in roles) != (other in roles):
            raise InputError(f"{option(one, other)} go together. Name both columns.")
    ways: list[str] = [
        role for role in ("winner", "outcome", "first_score", "first_wins") if role in roles
    ]
    if "winner" in roles and "first" in roles:
        ways.append("first")
    if len(ways) > 1:
        raise InputError(f"{option(*ways[:2])} are two ways to give the results. Use one of them.")
    if "draws" in roles and ("outcome" in roles or "first_score" in roles):
        raise InputError(f"{option('draws')} goes with counts of wins, or with winner and loser.")
    used: dict[int, str] = {}
    for role, at in roles.items():
        if role not in _EXTRAS and used.setdefault(at, role) != role:
            raise InputError(
                f"{option(used[at], role)} both name {quoted(table.header[at])}. "
                "Name a different column for each."
            )


def _find_sides(table: Table, roles: dict[str, int]) -> Layout:
    keys = [key(name) for name in table.header]
    roles = dict(roles)
    if "winner" in roles:
        roles["first"], roles["second"] = roles.pop("winner"), roles.pop("loser")
        return Layout(roles, sided=False)
    if "first" in roles:
        return Layout(
            roles, True, *headers.orientation(keys[roles["first"]], keys[roles["second"]])
        )
    ranked = _subject_pair(table, headers.pairs(keys, headers.WINNER_MARKERS), ("winner", "loser"))
    if ranked and not roles.keys() & {"outcome", *SCORES, *COUNTS}:
        return Layout({**roles, "first": ranked.first, "second": ranked.second}, sided=False)
    taken = {at for role, at in roles.items() if role not in _EXTRAS}
    found = [pair for pair in headers.pairs(keys, headers.SIDE_MARKERS) if not taken & {*pair[:2]}]
    if sides := _subject_pair(table, found, _SIDES):
        return Layout(
            {**roles, "first": sides.first, "second": sides.second}, markers=sides.markers
        )
    if ranked and roles.get("outcome") == ranked.first:
        del roles["outcome"]
        return Layout({**roles, "first": ranked.first, "second": ranked.second}, sided=False)
    raise InputError(
        f"Cannot tell which columns hold the two subjects. {_columns(table)} Name them with "
        f"{option('winner', 'loser')}, or with {option(*_SIDES)}. A table needs a header row; "
        "a win matrix needs the same names across the top and down the first column."
    )


def _subject_pair(table: Table, found: Sequence[Pair], keywords: tuple[str, str]) -> Pair | None:
    """Names come before ids, and words that we know before others, as in wine_a and wine_b."""
    best = [pair for pair in found if headers.SUBJECT.fullmatch(pair.stem)]
    ids = [pair for pair in found if headers.SUBJECT_ID.fullmatch(pair.stem)]
    told = [key(name) for name in table.header if headers.OUTCOME.fullmatch(key(name))]
    if ids and told == ["winnerid"] and keywords == _SIDES:
        best = ids
    if len(best) > 1:
        best = [pair for pair in best if _holds_text(table, pair.first)] or best
    best = best or ids
    if not best and keywords == _SIDES:
        results = (headers.SCORE, headers.WINS)
        others = [pair for pair in found if not any(kind.fullmatch(pair.stem) for kind in results)]
        best = [pair for pair in others if _holds_text(table, pair.first)]
    return _only_pair(table, best, "subjects", keywords)


def _holds_text(table: Table, at: int) -> bool:
    try:
        column = table.column(at)
        return column.values is not None and np.isnan(column.distinct_numbers()).mean() > 0.5
    except InputError:
        return False


def _only_pair(
    table: Table, found: Sequence[Pair], what: str, keywords: tuple[str, str]
) -> Pair | None:
    if len(found) > 1:
        choices = " or in ".join(
            " and ".join(quoted(table.header[at]) for at in pair[:2]) for pair in found[:4]
        )
        raise InputError(f"The {what} could be in {choices}. Choose with {option(*keywords)}.")
    return found[0] if found else None


def _find_results(table: Table, layout: Layout) -> None:
    roles = layout.roles
    if roles.keys() & {"outcome", *SCORES, *COUNTS}:
        return
    scores = _side_pair(table, layout, headers.SCORE, "scores", SCORES)
    counts = _side_pair(table, layout, headers.WINS, "counts", COUNTS)
    outcomes = [] if "draws" in roles else _outcomes(table, layout, counts)
    if counts and (scores or outcomes):
        other = option(*SCORES) if scores else option("outcome")
        tallies = listed([table.header[at] for at in counts.values()])
        rival = quoted(table.header[scores["first_score"] if scores else outcomes[0]])
        raise InputError(
            f"The results could be the counts in {tallies} or follow from {rival}. "
            f"Choose with {option(*COUNTS)}, or with {other}."
        )
    if len(outcomes) > 1:
        raise InputError(
            f"The outcome could be in any of {listed([table.header[at] for at in outcomes])}. "
            f"Name one with {option('outcome')}."
        )
    if not (counts or outcomes or (scores and "draws" not in roles)):
        raise InputError(
            f"Cannot tell which columns hold the results. {_columns(table)} Name them with "
            f"{option('outcome')}, {option(*SCORES)} or {option(*COUNTS)}. "
            f"If one column always holds the winner, use {option('winner', 'loser')}."
        )
    roles |= scores | counts
    if outcomes:
        roles["outcome"] = outcomes[0]


def _side_pair(
    table: Table, layout: Layout, stem: re.Pattern[str], what: str, roles: tuple[str, str]
) -> dict[str, int]:
    """Only columns marked like the sides will do: score1 need not belong to the home team."""
    keys = [key(name) for name in table.header]
    own = (keys[layout.roles["first"]], keys[layout.roles["second"]])
    own = (own[1], own[0]) if layout.swapped else own
    markers = [layout.markers] if layout.markers else []
    found = [pair for pair in headers.pairs(keys, [*markers, own]) if stem.fullmatch(pair.stem)]
    if roles == SCORES and layout.markers in headers.HOME_MARKERS:
        found += [pair for pair in headers.pairs(keys, headers.HOME_GOALS) if not pair.stem]
    free = {pair[:2]: pair for pair in found if not {*pair[:2]} & {*layout.roles.values()}}
    pair = _only_pair(table, list(free.values()), what, roles)
    if pair is None and not layout.swapped and {key(role) for role in roles} <= {*keys}:
        return {role: keys.index(key(role)) for role in roles}
    return (
        dict(zip(roles[::-1] if layout.swapped else roles, pair[:2], strict=True)) if pair else {}
    )


def _outcomes(table: Table, layout: Layout, counts: Mapping[str, int]) -> list[int]:
    found = _free(table, layout, headers.OUTCOME)
    plain = [at for at in found if re.search("outcome|result|winner|ftr", key(table.header[at]))]
    if plain or counts:
        return plain
    taken = layout.roles.values()
    sided = [at for at, name in enumerate(table.header) if side_named(name, layout) is not None]
    return [at for at in sided if at not in taken] or found


def side_named(name: str, layout: Layout) -> int | None:
    """The marker, 0 or 1, whose wins a column such as is_A_selected or away_win records."""
    for side, marker in enumerate(layout.markers or ()):
        if any(headers.SIDE_WON.fullmatch(a + b) for a, b in headers.stems(key(name), marker)):
            return side
    return None


def _free(table: Table, layout: Layout, pattern: re.Pattern[str]) -> list[int]:
    matches = (at for at, name in enumerate(table.header) if pattern.fullmatch(key(name)))
    return [at for at in matches if at not in layout.roles.values()]


def _find_one(table: Table, layout: Layout, role: str, pattern: re.Pattern[str]) -> None:
    found = [] if role in layout.roles else _free(table, layout, pattern)
    if len(found) > 1:
        names = listed([table.header[at] for at in found])
        raise InputError(f"Choose among the columns {names} with {option(role)}.")
    if found:
        layout.roles[role] = found[0]
