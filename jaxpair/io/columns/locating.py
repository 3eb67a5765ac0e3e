"""From the names that the user gave to positions in the header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import listed, quoted
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import key
from jaxpair.io.request import JOINED
from jaxpair.io.table import Table, cell_text

JOINER = " / "


def named_roles(table: Table, named: Mapping[str, Sequence[Any]]) -> dict[str, int]:
    roles = {}
    for role, names in named.items():
        if len(names) != 1 and not (names and role in JOINED):
            raise InputError(
                f"{option(role)} takes one column, and is given "
                f"{'more than one: ' + listed(names) if names else 'none'}. Name one."
            )
        found = locate_all(table, names, role)
        roles[role] = found[0] if len(found) == 1 else _join(table, found)
    return roles


def locate_all(table: Table, names: Sequence[Any], keyword: str) -> list[int]:
    found = [locate(table, name, keyword) for name in names]
    if len({*found}) < len(found):
        raise InputError(f"{option(keyword)} names a column more than once. Name each once.")
    return found


def locate(table: Table, name: Any, keyword: str) -> int:
    """The position of a column that the user named, by its title or by a path into one."""
    if not isinstance(name, str | int):
        raise InputError(f"{option(keyword)} takes a column's name, not {type(name).__name__}.")
    found = (
        [at for at, title in enumerate(table.header) if title == str(name)]
        or [at for at, title in enumerate(table.keys) if title == key(name) != ""]
        or _by_path(table, str(name))
    )
    if len(found) > 1:
        raise InputError(
            f"More than one column is called {quoted(name)}. Call the first "
            f"{quoted(f'{name}#1')} and the second {quoted(f'{name}#2')}."
        )
    if not found:
        from difflib import get_close_matches

        table.spread()
        close = get_close_matches(str(name), table.titles(), n=1)
        raise InputError(
            f"There is no column {quoted(name)} for {option(keyword)}. "
            + (f"Did you mean {quoted(close[0])}? " if close else "")
            + table.described()
        )
    return found[0]


def _by_path(table: Table, name: str) -> list[int]:
    if numbered := re.fullmatch(r"(.*)#([1-9]\d?)", name):
        alike = [at for at, title in enumerate(table.keys) if title == key(numbered[1])]
        return alike[int(numbered[2]) - 1 :][:1]
    path = re.sub(r"\[(\d+)\]", r".\1", name)
    for at, title in enumerate(list(table.header)):
        if path.startswith(f"{title}."):
            inner = table.add_path(at, path[len(title) + 1 :].split("."))
            if not table.column(inner).empty().all():
                return [inner]
            table.hide(inner)
    return []


def _join(table: Table, positions: Sequence[int]) -> int:
    """A column of names such as 'jpeg / hi'. A part may be empty, as a reference has no level."""
    parts = [table.column(at, as_names=True) for at in positions]
    codes, spelled = np.zeros(table.size, dtype=np.int64), [""]
    for part in parts:
        own, values = part.encoded()
        texts = ["", *map(cell_text, values)]
        codes, combined = pd.factorize(codes * len(texts) + own + 1)
        spelled = [
            JOINER.join(filter(None, (spelled[both // len(texts)], texts[both % len(texts)])))
            for both in combined.tolist()
        ]
    places, names = pd.factorize(np.array([text or None for text in spelled], dtype=object))
    title = JOINER.join(part.name for part in parts)
    column = replace(parts[0], name=title, data=places[codes], values=np.asarray(names, object))
    return table.add(title, column, beside=positions)
