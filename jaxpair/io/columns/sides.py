"""Finding the two columns of subjects."""

from collections.abc import Iterator, Sequence

from jaxpair._text import quoted
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns import crowding, headers
from jaxpair.io.columns.headers import Pair
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.reshaping import split_sides
from jaxpair.io.columns.vocabulary import OWN_VIEW, SIDE_MARKERS, WINNER_MARKERS, means
from jaxpair.io.request import COUNTS, SCORES, SIDES
from jaxpair.io.table import Table

EXTRAS = ("weight", "neutral", "cluster", "time", "game", "venue")
_RANKED = ("winner", "loser")


def find_sides(table: Table, roles: dict[str, int]) -> Layout:
    roles, keys = dict(roles), table.keys
    if "winner" in roles:
        roles["first"], roles["second"] = roles.pop("winner"), roles.pop("loser")
        return Layout(table, roles, sided=False, markers=WINNER_MARKERS[0])
    if "first" in roles:
        layout = Layout(table, roles, True, *headers.orientation(*(keys[roles[s]] for s in SIDES)))
        crowding.check_third_side(layout, named=True)
        return layout
    pair = next(filter(None, _candidates(table, roles)), None)
    if pair is None:
        raise InputError(
            f"Cannot tell which columns hold the two subjects. {table.described()} Name them with "
            f"{option(*_RANKED)}, or with {option(*SIDES)}; for a row a side, use "
            f"{option('game', 'subject')}, and for rankings {option('place')}. A table needs a "
            "header row; a win matrix needs the same names across the top and down the first "
            "column."
        )
    if roles.get("outcome") == pair.first:
        del roles["outcome"]
    sided = headers.family(pair.markers) not in WINNER_MARKERS
    layout = Layout(
        table, roles | {"first": pair.first, "second": pair.second}, sided, pair.markers
    )
    crowding.check_third_side(layout, named=False)
    crowding.check_second_pair(layout)
    return layout


def _candidates(table: Table, roles: dict[str, int]) -> Iterator[Pair | None]:
    """The surest way to name two sides first. Each is tried only if those before found nothing."""
    keys = table.keys
    taken = {at for role, at in roles.items() if role not in EXTRAS}
    told = roles.keys() & {"outcome", *SCORES, *COUNTS, "grade"}
    winners = headers.pairs(keys, WINNER_MARKERS)
    ranked = _known_pair(table, winners, _RANKED)
    yield None if told else ranked
    sides = [pair for pair in headers.pairs(keys, SIDE_MARKERS) if not taken & {*pair[:2]}]
    yield _known_pair(table, sides, SIDES)
    crowding.check_teams(table, [*winners, *sides])
    yield _known_pair(table, headers.other_pairs(keys, ranked=False), SIDES)
    yield _own_view(table)
    ranked = ranked or _known_pair(table, headers.other_pairs(keys, ranked=True), _RANKED)
    ranked = ranked or _text_pair(table, winners, _RANKED, likely=True)
    yield None if told else ranked
    yield _text_pair(table, sides, SIDES, likely=True)
    yield _text_pair(table, sides, SIDES, likely=False)
    ranked = ranked or _text_pair(table, winners, _RANKED, likely=False)
    yield ranked if ranked and roles.get("outcome") in (None, ranked.first) else None
    yield split_sides(table, roles)


def _known_pair(table: Table, found: Sequence[Pair], keywords: tuple[str, str]) -> Pair | None:
    """Names come before ids, unless the winner is given by its id."""
    best = [pair for pair in found if means("subject", pair.stem)]
    ids = [pair for pair in found if means("subject id", pair.stem)]
    if ids and keywords == SIDES and [k for k in table.keys if means("outcome", k)] == ["winnerid"]:
        best = ids
    if len(best) > 1:
        best = [pair for pair in best if table.holds_text(pair.first)] or best
    return only_pair(table, best or ids, "subjects", keywords)


def _text_pair(
    table: Table, found: Sequence[Pair], keywords: tuple[str, str], *, likely: bool
) -> Pair | None:
    """Under words that we do not know, as in wine_a and wine_b, subjects are told by being text."""
    if likely:
        found = [pair for pair in found if means("likely subject", pair.stem)]
        texts = [pair for pair in found if table.holds_text(pair.first)]
        return only_pair(table, texts or found, "subjects", keywords)
    results = ("score", "wins", "side's result")
    others = [pair for pair in found if not any(means(what, pair.stem) for what in results)]
    return only_pair(table, [p for p in others if table.holds_text(p.first)], "subjects", keywords)


def _own_view(table: Table) -> Pair | None:
    """Tm and Opp are names in one table, and scores in the next."""
    found = headers.opponent_pairs(table.keys, "lone subject")
    texts = [pair for pair in found if all(map(table.holds_text, pair[:2]))]
    best = texts or [pair for pair in found if not any(map(table.holds_text, pair[:2]))]
    best = [pair for pair in best if not means("subject id", pair.stem)] or best
    pair = only_pair(table, best, "subjects", SIDES)
    return pair and pair._replace(markers=OWN_VIEW)


def only_pair(
    table: Table, found: Sequence[Pair], what: str, keywords: tuple[str, str]
) -> Pair | None:
    found = list({pair[:2]: pair for pair in reversed(found)}.values())[::-1]
    if len(found) > 1:
        choices = " or in ".join(
            " and ".join(quoted(table.header[at]) for at in pair[:2]) for pair in found[:4]
        )
        several = " Give each twice for subjects that span two columns." * (what == "subjects")
        raise InputError(
            f"The {what} could be in {choices}. Choose with {option(*keywords)}.{several}"
        )
    return found[0] if found else None
