"""PrefLib's orders (.soc, .soi, .toc, .toi), as a table with a row for each subject of each order.

Lines that start with # name the alternatives. Each other line is `count: 3,1,{2,4}`, best first,
with ties in braces. Files from before 2022 list the names first, and have a comma for the colon.
"""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from jaxpair._text import quoted
from jaxpair.data.limits import approximate_count, require_room, size_as_text
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.table import Table

_KINDS = ("soc", "soi", "toc", "toi")
_FIELD = re.compile(r"#\s*([A-Z][A-Z ]*?)(?: (\d{1,9}))?\s*:(.*)")
_GROUP = re.compile(r"\{([\d,]*)\}|(\d+)")
_ORDER = re.compile(r"(\d{1,15})[:,]((?:(?:\{[\d,]*\}|\d{1,9})(?:,|$))*+)")
_IMPLIED = {"ranking": "order", "subject": "alternative", "place": "place", "weight": "voters"}


def read_preflib(data: bytes, source: str, notes: Notes) -> Table:
    entries = approximate_count(data, b",") + 2 * approximate_count(data, b"\n")
    require_room(source, size_as_text(data) + 130 * entries)
    lines = [(at, line.strip()) for at, line in enumerate(re.split("\r\n|\r|\n", data.decode()), 1)]
    lines = [(at, line) for at, line in lines if line]
    about, names, body = (_heading if lines[0][1].startswith("#") else _old_heading)(lines, source)
    if (kind := about.get("DATA TYPE", "soi").lower()) not in _KINDS:
        raise InputError(
            f"{source} holds PrefLib data of the type {quoted(kind)}. "
            f"Give orders: {', '.join(_KINDS)}."
        )
    lengths = []
    voters = []
    numbers = []
    places = []
    for at, line in body:
        found = None if re.search(r"\d\s+\d", line) else _ORDER.fullmatch("".join(line.split()))
        if found is None:
            raise InputError(
                f"At line {at} of {source}, an order is broken. Write it as '5: 3,1,2'."
            )
        groups = [(tied or one).split(",") for tied, one in _GROUP.findall(found[2])]
        order = [(place, n) for place, group in enumerate(groups, 1) for n in group if n]
        if unknown := [n for _, n in order if names and n not in names]:
            raise InputError(
                f"At line {at} of {source}, the alternative {unknown[0][:20]} has no name. Add it."
            )
        lengths.append(len(order))
        voters.append(int(found[1]))
        numbers += [number for _, number in order]
        places += [place for place, _ in order]
    _note_gaps(about, sum(voters), kind, source, notes)
    orders = np.repeat(np.arange(len(lengths)), lengths)
    shared = Counter(names.values())
    spelled = {
        n: name if shared[name] == 1 and name else f"{name} ({n})".strip()
        for n, name in names.items()
    }
    columns = [
        orders,
        pa.array([spelled.get(number, number) for number in numbers], pa.string()),
        np.array(places),
        np.array(voters)[orders],
    ]
    return Table(
        list(_IMPLIED.values()),
        len(orders),
        columns.__getitem__,
        lambda row: f"line {body[orders[row]][0]} of {source}",
        notes=notes,
        implied=_IMPLIED,
    )


Lines = list[tuple[int, str]]


def _heading(lines: Lines, source: str) -> tuple[dict[str, str], dict[str, str], Lines]:
    """What the file says of itself, the names by number, and the lines of orders."""
    fields = [
        found for _, line in lines if (found := _FIELD.fullmatch(" ".join(line[:2000].split())))
    ]
    named = ((found[2], found[3]) for found in fields if found[1] == "ALTERNATIVE NAME")
    about = {found[1]: found[3].strip() for found in fields}
    return (
        about,
        _names(named, source),
        [(at, line) for at, line in lines if not line.startswith("#")],
    )


def _old_heading(lines: Lines, source: str) -> tuple[dict[str, str], dict[str, str], Lines]:
    size = int(lines[0][1]) if re.fullmatch(r"\d{1,9}", lines[0][1]) else len(lines)
    if len(lines) < size + 2:
        raise InputError(
            f"{source} does not begin as a PrefLib file does, with lines such as "
            "'# ALTERNATIVE NAME 1: Oak'. Download it again."
        )
    parts = (line.partition(",") for _, line in lines[1 : size + 1])
    names = _names(((number.strip(), name) for number, _, name in parts), source)
    return {"NUMBER VOTERS": lines[size + 1][1].split(",")[0]}, names, lines[size + 2 :]


def _names(named: Iterable[tuple[str, str]], source: str) -> dict[str, str]:
    names: dict[str, str] = {}
    for number, name in named:
        if names.setdefault(number, name.strip()) != name.strip():
            raise InputError(
                f"In {source}, the alternative {quoted(number)} is named both "
                f"{quoted(names[number])} and {quoted(name.strip())}. Keep one."
            )
    return names


def _note_gaps(about: dict[str, str], voters: int, kind: str, source: str, notes: Notes) -> None:
    if about.get("NUMBER VOTERS", str(voters)) != str(voters):
        notes.warnings.append(
            f"{source} announces {quoted(about['NUMBER VOTERS'][:20])} voters, but its orders add "
            f"up to {voters:,}. It may be cut short."
        )
    if kind.endswith("i"):
        notes.remarks.append(
            f"An order says nothing of those it leaves out, unless {option('unlisted')} is behind."
        )
