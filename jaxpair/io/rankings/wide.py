"""Rankings with a row each: a column for each place, subject or side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed, quoted
from jaxpair.data.column import Column
from jaxpair.data.notes import option
from jaxpair.data.orders import Orders, without_padding
from jaxpair.exceptions import InputError
from jaxpair.io.columns.locating import locate_all, named_roles
from jaxpair.io.columns.reshaping import find_lone
from jaxpair.io.outcomes.user_coding import parse_coding
from jaxpair.io.rankings.long import extra_columns
from jaxpair.io.rankings.places import best_sides, read_places
from jaxpair.io.request import Request
from jaxpair.io.table import Table


def _stacked(table: Table, positions: Sequence[int], title: str) -> Column:
    """The names in several columns, row after row."""
    parts = [table.column(at, as_names=True) for at in positions]
    encoded = [part.encoded() for part in parts]
    places, names = pd.factorize(np.concatenate([values.astype(object) for _, values in encoded]))
    lookups = np.split(places, np.cumsum([len(values) for _, values in encoded]))
    codes = [np.append(lookups[at], -1)[own] for at, (own, _) in enumerate(encoded)]

    def where(entry: int) -> str:
        row, at = divmod(entry, len(parts))
        return f"{table.where(row)}, under {quoted(parts[at].name)}"

    return Column(title, np.stack(codes, axis=1).ravel(), names, where)


def orders_by_place(
    table: Table, positions: list[int], extras: dict[str, int]
) -> tuple[Orders, str]:
    table.load(positions)
    table = table.without_filler(positions)
    subjects, lengths = _stacked(table, positions, "subject"), np.full(table.size, len(positions))
    if (gaps := subjects.empty()).any():
        subjects, lengths = without_padding(subjects, lengths, gaps)
    orders = Orders(subjects, lengths, table.where, None, extra_columns(table, extras), table.notes)
    return orders, f"the places, best first, in {listed([table.header[at] for at in positions])}"


def orders_by_subject(
    table: Table, positions: list[int], extras: dict[str, int], request: Request
) -> tuple[Orders, str]:
    table = table.without_filler(positions)
    titles = [table.header[at] for at in positions]
    columns = [table.column(at) for at in positions]
    places = np.stack([read_places(column, blank=np.nan) for column in columns], axis=1)
    for column, own in zip(columns, places.T, strict=True):
        column.refuse(own < 0, "a place cannot be negative. Correct it.")
    from_zero = bool(((places == 0).sum(axis=1) == 1).all() and np.nanmax(places) < len(titles))
    if from_zero and request.unlisted is None:
        table.notes.cautions.append(
            "Each row has one 0, which was read as the best place. If 0 marks a subject that was "
            f"not ranked, say what became of it with {option('unlisted')}: absent or behind."
        )
    else:
        places[places == 0] = np.nan
    if request.unlisted == "behind":
        places[np.isnan(places)] = np.inf
    elif (gaps := int(np.isnan(places).sum())) and request.unlisted is None:
        table.notes.cautions.append(
            f"Read {counted(gaps, 'cell')} without a place as a subject that was not on offer. If "
            f"those were behind the others, set {option('unlisted')} to behind; if not, to absent."
        )
    order = np.argsort(places, axis=1, kind="stable")
    places = np.take_along_axis(places, order, axis=1)
    present = ~np.isnan(places)
    rows = np.nonzero(present)[0]
    names = np.array(titles, dtype=object)
    subjects = Column("subject", order.ravel(), names).take(np.flatnonzero(present))
    subjects = replace(subjects, where=lambda entry: table.where(int(rows[entry])))
    columns_by_role = extra_columns(table, extras)
    orders = Orders(
        subjects, present.sum(axis=1), table.where, places[present], columns_by_role, table.notes
    )
    return orders, f"the places of the subjects {listed(titles)} (the lowest is best)"


def best_of_orders(
    table: Table, named: dict[str, list[str]], extras: dict[str, int], request: Request
) -> tuple[Orders, str]:
    positions = locate_all(table, named.pop("sides"), "sides")
    roles = named_roles(table, dict(zip(["outcome"], named.values(), strict=False)))
    if len(positions) < 2 or len(named) > 1 or roles.get("outcome") in positions:
        raise InputError(
            f"Give {option('sides')} two columns or more, and {option('outcome')} one other."
        )
    roles |= {f"side {at}": at for at in positions}
    find_lone(table, roles, "outcome", "outcome", "likely outcome", "best")
    if "outcome" not in roles:
        raise InputError(
            f"Name the column that says which side was best with {option('outcome')}. "
            + table.described()
        )
    table = table.without_filler(positions)
    subjects, titles = _stacked(table, positions, "subject"), [table.header[at] for at in positions]
    outcome = table.column(roles["outcome"])
    best = best_sides(
        outcome, subjects, titles, parse_coding(request.coding, graded=True), table.notes
    )
    kept = np.flatnonzero(best >= 0)
    entries = kept[:, None] * len(positions) + np.argsort(
        np.arange(len(positions)) != best[kept, None], axis=1, kind="stable"
    )
    present = ~subjects.empty()[entries]
    places = np.broadcast_to(np.where(np.arange(len(positions)), np.inf, 1), entries.shape)
    table = table.take(kept)
    orders = Orders(
        subjects.take(entries[present]),
        present.sum(axis=1),
        table.where,
        places[present],
        extra_columns(table, extras),
        table.notes,
    )
    return orders, f"the sides in {listed(titles)}, and the best of them in {quoted(outcome.name)}"
