"""From a table to Rankings: long, wide, or the best of several sides."""

from dataclasses import replace

from jaxpair._text import quoted
from jaxpair.data.notes import option
from jaxpair.data.rankings import Rankings
from jaxpair.exceptions import InputError
from jaxpair.io import explaining
from jaxpair.io.columns import headers
from jaxpair.io.columns.locating import locate_all, named_roles
from jaxpair.io.rankings.long import long_orders
from jaxpair.io.rankings.wide import best_of_orders, orders_by_place, orders_by_subject
from jaxpair.io.request import Request
from jaxpair.io.table import Table

_EXTRAS = ("weight", "cluster")
_COMMON = (*_EXTRAS, "ranked", "unlisted")


def table_rankings(table: Table, request: Request) -> Rankings:
    named = {**{role: [name] for role, name in table.implied.items()}, **request.named}
    extras = named_roles(table, {role: named.pop(role) for role in _EXTRAS if role in named})
    long = bool(named.keys() & {"ranking", "score"}) or {"subject", "place"} <= named.keys()
    if "sides" in named:
        _allow(request, "the best of several sides", "sides", "outcome", "winner", "coding")
        orders, found = best_of_orders(table, named, extras, request)
    elif not long and len(named.get("subject", [])) > 1:
        _allow(request, "a column for each subject", "subject")
        orders, found = orders_by_subject(
            table, locate_all(table, named["subject"], "subject"), extras, request
        )
    elif not long and (places := _place_columns(table, named)):
        _allow(request, "a column for each place", "place")
        orders, found = orders_by_place(table, places, extras)
    else:
        _allow(request, "rankings", "ranking", "subject", "place", "score")
        orders, found = long_orders(table, named_roles(table, named), extras, request.unlisted)
    rankings = Rankings(**orders.fields(request.ranked, request.unlisted))
    found += "".join(f", {role}s in {quoted(table.header[at])}" for role, at in extras.items())
    table.notes.remarks.insert(0, f"Found {found}. For example: {rankings.spelled(0)}.")
    if "weight" not in extras:
        explaining.note_unused_weights(table, range(len(table.header)))
    return replace(rankings, notes=table.notes.publish())


def _allow(request: Request, layout: str, *keywords: str) -> None:
    for keyword in request.given():
        if keyword not in (*keywords, *_COMMON):
            raise InputError(f"{option(keyword)} does not go with {layout}. Leave it out.")


def _place_columns(table: Table, named: dict[str, list[str]]) -> list[int]:
    if len(named.get("place", [])) > 1:
        return locate_all(table, named["place"], "place")
    return [] if named else headers.place_columns(table.keys, fewest=2)
