"""Tell what kind of results a table holds, and hand it to the module that reads that kind."""

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.limits import check_rows
from jaxpair.data.rankings import Rankings
from jaxpair.io.columns import headers
from jaxpair.io.columns.vocabulary import SIDE_MARKERS, WINNER_MARKERS, means
from jaxpair.io.cross_table import table_matrix
from jaxpair.io.games import table_games
from jaxpair.io.request import SIDES, Request
from jaxpair.io.table import Table

_RANKING_KEYWORDS = {"ranking", "sides", "ranked", "unlisted"}


def table_results(
    table: Table, request: Request, *, rankings: bool = False
) -> Comparisons | Rankings:
    """With `rankings`, the table is known to hold them."""
    check_rows(table.size)
    given = {*request.given()}
    if not given and not rankings and (matrix := table_matrix(table)):
        return Comparisons(**matrix)
    paired = bool(given & {*SIDES, "loser"})
    if rankings or table.implied or _holds_rankings(table, request, paired=paired):
        from jaxpair.io.rankings.tables import table_rankings

        return table_rankings(table, request)
    row_a_side = bool(given & {"subject", "score", "place"}) or (
        not paired and _is_long(table, ("game id",), ("score", "outcome", "likely outcome"), given)
    )
    return table_games(table, request, row_a_side=row_a_side)


def _holds_rankings(table: Table, request: Request, *, paired: bool) -> bool:
    given = {*request.given()}
    if given & _RANKING_KEYWORDS:
        return True
    if paired or given & {"game", "outcome", "winner", "grade"}:
        return False
    if "place" in given or (len(request.named.get("subject", [])) > 1 and "score" not in given):
        return True
    if "score" in given or len(table.header) < 3:
        return False
    if _is_long(table, ("ranking",), ("place",), given):
        return True
    return bool(headers.place_columns(table.keys)) and _columns_are_places(table)


def _is_long(
    table: Table, groups: tuple[str, ...], results: tuple[str, ...], given: set[str]
) -> bool:
    """Whether the header has one subject a row, what groups the rows, and their results."""

    def has(meanings: tuple[str, ...]) -> bool:
        return any(means(meaning, name) for meaning in meanings for name in table.keys)

    return (
        len(table.header) > 2
        and ("game" in given or has(groups))
        and ("subject" in given or has(("lone subject",)))
        and (bool(given & {"outcome", "winner"}) or has(results))
        and not _has_two_sides(table)
    )


def _has_two_sides(table: Table) -> bool:
    marked = headers.pairs(table.keys, (*WINNER_MARKERS, *SIDE_MARKERS))
    return headers.names_two_sides(table.keys) or any(
        means("subject", pair.stem) or (len(pair.stem) > 1 and table.holds_text(pair.first))
        for pair in marked
    )


def _columns_are_places(table: Table) -> bool:
    """With an outcome beside them, or two sides of other names, they are something else."""
    places = headers.place_columns(table.keys)
    others = [name for at, name in enumerate(table.keys) if at not in places]
    told = any(means("outcome", name) for name in others)
    return not told and not headers.names_two_sides(others) and table.holds_text(places[0])
