"""Rows of cells as a person laid them out: the header may have titles above it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxpair._text import counted
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import looks_like_header
from jaxpair.io.table import Table, cell_text

HEADER_WITHIN = 50

Row = Sequence[Any]


def filled(row: Row) -> int:
    return sum(cell_text(cell) != "" for cell in row)


def find_header(rows: Sequence[Row], named: Sequence[Any]) -> int:
    """The first row with names that we know, or else the first about as full as those below."""
    rows = rows[:HEADER_WITHIN]
    for at, row in enumerate(rows):
        if looks_like_header([cell_text(cell) for cell in row], named):
            return at
    sizes = [filled(row) for row in rows]
    usual = Counter(size for size in sizes if size > 1).most_common(1)
    least = max(2, usual[0][0] - 1) if usual else 1
    return next((at for at, size in enumerate(sizes) if size >= least), 0)


def header_cells(rows: Sequence[Row], at: int) -> list[str]:
    """R leaves the row names out of the header, which is then one cell short."""
    header = [cell_text(cell) for cell in rows[at]]
    below = [row for row in rows[at + 1 : at + HEADER_WITHIN] if filled(row)]
    if below and all(len(row) == len(header) + 1 for row in below):
        labels = [cell_text(row[0]) for row in below]
        numbered = all(map(str.isdigit, labels)) and len({*labels}) == len(labels) > 1
        if {*labels} <= {*header} or (numbered and all(cell_text(row[-1]) for row in below)):
            return ["", *header]
    return header


def note_titles(rows: Sequence[Row], at: int, place: str, notes: Notes) -> None:
    if titles := sum(filled(row) > 0 for row in rows[:at]):
        notes.cautions.append(f"Skipped {counted(titles, 'row')} above the header ({place}).")


def grid_table(rows: Sequence[Row], at: int, where: Callable[[int], str], notes: Notes) -> Table:
    """The table under the header in row `at`. `where` locates any of the rows."""
    header, body = header_cells(rows, at), rows[at + 1 :]
    for number, row in enumerate(body, at + 1):
        if len(row) > len(header) and filled(row[len(header) :]):
            raise InputError(
                f"At {where(number)}, there are {len(row)} cells but the header has {len(header)}. "
                "Put quotes around any value that holds the delimiter, or add the missing title."
            )
    used = [
        column
        for column, title in enumerate(header)
        if title or any(filled(row[column : column + 1]) for row in body)
    ]

    def cells(position: int) -> np.ndarray:
        column = used[position]
        return np.array([row[column] if column < len(row) else None for row in body], dtype=object)

    titles = [header[column] for column in used]
    return Table(titles, len(body), cells, lambda row: where(at + 1 + row), notes=notes)
