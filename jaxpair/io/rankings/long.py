"""Rankings with a row for each subject."""

import numpy as np
import pandas as pd

from jaxpair._text import counted, quoted
from jaxpair.data.column import Column
from jaxpair.data.notes import option
from jaxpair.data.orders import Orders, starts_of
from jaxpair.exceptions import InputError
from jaxpair.io.columns.reshaping import find_lone
from jaxpair.io.rankings.places import read_places
from jaxpair.io.table import NO_VALUE, Table


def extra_columns(table: Table, extras: dict[str, int]) -> dict[str, Column]:
    return {role: table.column(at, as_names=role == "cluster") for role, at in extras.items()}


def long_orders(
    table: Table, roles: dict[str, int], extras: dict[str, int], unlisted: str | None
) -> tuple[Orders, str]:
    """A row for each subject of each ranking."""
    if {"place", "score"} <= roles.keys():
        raise InputError(f"{option('place', 'score')} are two ways to give the order. Use one.")
    roles = {**roles, **extras}
    find_lone(table, roles, "ranking", "ranking")
    find_lone(table, roles, "subject", "lone subject")
    if "score" not in roles:
        find_lone(table, roles, "place", "place")
    order_role = "score" if "score" in roles else "place"
    if not {"ranking", "subject", order_role} <= roles.keys():
        raise InputError(
            f"Cannot tell which columns hold the rankings. {table.described()} For a row a "
            f"subject, name {option('ranking', 'subject')}, and {option('place')} or "
            f"{option('score')}. For a row a ranking, give {option('place')} or "
            f"{option('subject')} several columns."
        )
    if len({roles["ranking"], roles["subject"], roles[order_role]}) < 3:
        raise InputError(
            f"Name a different column for each of {option('ranking', 'subject', order_role)}."
        )
    table.load(roles.values())
    table = table.without_filler([roles["ranking"], roles["subject"]])
    places = read_places(table.column(roles[order_role]), scores=order_role == "score")
    if (absent := np.isnan(places)).any():
        table.notes.skipped(absent, "of subjects who did not start", table.where)
        table, places = table.take(np.flatnonzero(~absent)), places[~absent]
    groups = table.column(roles["ranking"], as_names=True)
    groups.refuse(
        groups.empty(NO_VALUE), "every row needs its ranking. Fill it in or remove the row."
    )
    codes = pd.factorize(groups.data if groups.values is None else _by_label(groups))[0]
    order, lengths = _sorting(codes, places), np.bincount(codes)
    if not table.implied and unlisted != "behind" and 1 == lengths.min() < lengths.max():
        # Ballots may name one subject, but here it is often a slip in the ranking's label.
        table.notes.skipped(lengths[codes] == 1, "alone in a ranking", table.where)
    subjects = table.column(roles["subject"], as_names=True)
    if order is not None:
        subjects, places = subjects.take(order), places[order]
    leaders = starts_of(lengths)[:-1]
    if order_role == "place":
        _check_places(table.column(roles["place"]), places, leaders, order)
    leaders = leaders if order is None else order[leaders]
    if unplaced := int(np.isinf(places).sum()):
        table.notes.remarks.append(
            f"Put {counted(unplaced, 'subject')} without a {order_role} behind those with one."
        )
    columns = {
        role: _by_ranking(cells, codes, leaders)
        for role, cells in extra_columns(table, extras).items()
    }
    title = {role: quoted(table.header[at]) for role, at in roles.items()}
    best = "highest" if order_role == "score" else "lowest"
    found = (
        f"rankings in {title['ranking']}, subjects in {title['subject']}, and {order_role}s in "
        f"{title[order_role]} (the {best} is best)"
    )
    return Orders(
        subjects, lengths, lambda at: table.where(int(leaders[at])), places, columns, table.notes
    ), found


def _by_label(column: Column) -> np.ndarray:
    """Codes that are equal where labels are, once their padding is gone."""
    return pd.factorize(column.encoded()[1])[0][column.data]


def _sorting(codes: np.ndarray, places: np.ndarray) -> np.ndarray | None:
    """The rows by ranking and then place. None if they already stand so, as they mostly do."""
    steps = np.diff(codes)
    if (steps >= 0).all() and ((steps > 0) | (places[1:] >= places[:-1])).all():
        return None
    levels, distinct = pd.factorize(places, sort=True)
    return np.argsort(codes * len(distinct) + levels)


def _check_places(
    column: Column, places: np.ndarray, leaders: np.ndarray, order: np.ndarray | None
) -> None:
    """Places may count from 0, but a 0 in some rankings only is a sign for no place."""
    low = places <= 0
    if low.any() and not (low.sum() == len(leaders) and (places[leaders] == 0).all()):
        raise column.error(
            low.argmax() if order is None else order[low.argmax()],
            "that would be ahead of first place. Leave it empty for a subject that was not placed, "
            f"or name it with {option('score')} if higher is better.",
        )


def _by_ranking(column: Column, codes: np.ndarray, leaders: np.ndarray) -> Column:
    values = column.encoded()[0]
    column.refuse(
        values != values[leaders][codes],
        "that differs from the other rows of its ranking. Give a ranking one value.",
    )
    return column.take(leaders)
