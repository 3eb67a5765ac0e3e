"""Layouts that lack a column for each side, given the columns that they lack."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed
from jaxpair.data.column import Column
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import Pair
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import HOME_MARKERS, OWN_VIEW, means
from jaxpair.io.request import COUNTS, SCORES, SIDES
from jaxpair.io.table import Table

_VERSUS = re.compile(r"(?<=\S)\s+(vs\.?|v\.?|versus|@|at|[-–—])\s+", re.IGNORECASE)


def split_sides(table: Table, roles: dict[str, int]) -> Pair | None:
    """Both sides in one cell, as in 'Oak vs. Elm'. In 'Oak @ Elm', the second is at home."""
    for at, name in enumerate(list(table.keys)):
        if not means("both sides", name) or not table.holds_text(at):
            continue
        column = table.column(at)
        parts = [_VERSUS.split(str(text).strip()) for text in column.encoded()[1]]
        if 2 * sum(len(found) > 1 for found in parts) <= len(parts):
            continue
        column.refuse(
            np.array([*(len(found) != 3 for found in parts), False])[column.data],
            "it must hold two subjects, as in 'Oak vs. Elm'. Correct it.",
        )
        ones, marks, others = zip(*parts, strict=True)
        visits = ["away" if mark.lower() in ("@", "at") else "home" for mark in marks]
        titles = ("away", "home") if "home" not in visits else ("first", "second")
        one, other = (
            table.add(f"{column.name} ({title})", _relabelled(column, names), beside=[at])
            for title, names in zip(titles, (ones, others), strict=True)
        )
        if "home" not in visits:
            return Pair(other, one, HOME_MARKERS[0], "")
        if "away" not in visits:
            return Pair(one, other, ("first", "second"), "")
        roles.setdefault("venue", table.add(column.name, _relabelled(column, visits), beside=[at]))
        return Pair(one, other, OWN_VIEW, "")
    return None


def _relabelled(column: Column, labels: tuple[str, ...] | list[str]) -> Column:
    places, values = pd.factorize(np.array(labels, dtype=object))
    return replace(column, data=np.append(places, -1)[column.data], values=np.asarray(values))


def find_lone(table: Table, roles: dict[str, int], role: str, *meanings: str) -> None:
    """The one column for a role in a long table, if the user did not name it."""
    if role in roles:
        return
    for meaning in meanings:
        found = [
            at
            for at, name in enumerate(table.keys)
            if means(meaning, name) and at not in roles.values()
        ]
        if role == "subject":
            found = [at for at in found if not table.keys[at].endswith(("id", "code"))] or found
            found = [at for at in found if table.keys[at] != "side"] or found
        if len(found) > 1:
            names = listed([table.header[at] for at in found])
            raise InputError(f"Choose among the columns {names} with {option(role)}.")
        if found:
            roles[role] = found[0]
            return


def facing_layout(table: Table, roles: dict[str, int], terms: list[int]) -> Layout:
    """A row for each side. With its opponent's columns added, it is each game from both sides."""
    roles = dict(roles)
    if "winner" in roles and "loser" not in roles:
        roles.setdefault("outcome", roles.pop("winner"))
    if clash := [role for role in (*SIDES, "winner", "loser", *SCORES, *COUNTS) if role in roles]:
        raise InputError(f"{option('subject', clash[0])} belong to two layouts. Use one of them.")
    find_lone(table, roles, "game", "game id", "row id")
    find_lone(table, roles, "subject", "lone subject")
    ways = [role for role in ("score", "place", "outcome", "grade") if role in roles]
    if len(ways) > 1:
        raise InputError(f"{option(*ways[:2])} are two ways to give the results. Use one of them.")
    if not ways:
        find_lone(table, roles, "score", "score")
    if not ways and "score" not in roles:
        find_lone(table, roles, "outcome", "outcome", "likely outcome")
    if not {"game", "subject"} <= roles.keys() or not (ways or roles.keys() & {"score", "outcome"}):
        raise InputError(
            f"A table with a row for each side needs {option('game', 'subject')}, and "
            f"{option('score')} or {option('outcome')}. {table.described()}"
        )
    table = table.without_filler([roles["game"], roles["subject"]])
    partners = _partners(table.column(roles["game"], as_names=True))

    def facing(at: int) -> int:
        return table.add(table.header[at], table.column(at).take(partners), beside=[at])

    roles["first"] = roles.pop("subject")
    roles["second"] = facing(roles["first"])
    for role, scores in (("score", SCORES), ("place", SCORES[::-1])):
        if role in roles:
            own = roles.pop(role)
            roles |= dict(zip(scores, (own, facing(own)), strict=True))
    gaps = [_difference(table, at, partners) for at in terms]
    return Layout(
        table, roles, markers=OWN_VIEW, terms=gaps, row_a_side=True, by_places=ways == ["place"]
    )


def _partners(games: Column) -> np.ndarray:
    games.refuse(games.empty(), "every row needs its game. Fill it in or remove the row.")
    codes, _ = games.encoded()
    sizes = np.bincount(codes)[codes]
    if (odd := sizes != 2).any():
        size = int(sizes[odd.argmax()])
        more = (
            f" For more than two sides, use {option('ranking')}. If games are told apart by "
            f"several columns, give {option('game')} each of them."
        )
        raise games.error(
            odd.argmax(),
            f"that game has {counted(size, 'row')}, and needs one for each of two sides."
            + (more if size > 2 else " Add the other side, or remove it."),
        )
    order = np.argsort(codes, kind="stable")
    partners = np.empty_like(order)
    partners[order] = order.reshape(-1, 2)[:, ::-1].ravel()
    return partners


def _difference(table: Table, at: int, partners: np.ndarray) -> int:
    column = table.column(at)
    values = column.numbers(signed=True)
    table.notes.remarks.append(
        f"The covariate {listed([column.name])} is one side's less the other's."
    )
    gaps = replace(column, data=values - values[partners], values=None)
    return table.add(column.name, gaps, beside=[at])
