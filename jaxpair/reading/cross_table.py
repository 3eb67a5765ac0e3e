"""A table with the same subjects across the top and down the first column."""

from collections import Counter

import numpy as np

from jaxpair.data.assembly import Fields
from jaxpair.data.matrix import matrix_fields
from jaxpair.data.names import folded
from jaxpair.errors import InputError
from jaxpair.reading.columns.headers import looks_like_header
from jaxpair.reading.table import Table
from jaxpair.text import counted, listed

_NO_COUNT = ("na", "n/a", "nan", "-", "--", "–", "—", "x", "×", "*", ".")


def table_matrix(table: Table) -> Fields | None:
    """The table as a win matrix, if its first column lists the same names as its header."""
    titles = [name for name in table.header[1:] if name]
    if len(titles) < 2 or table.size > 2 * len(titles) + 50:
        return None
    try:
        labels = table.column(0, as_names=True)
    except InputError:
        return None
    unnamed = labels.empty()
    rows = np.flatnonzero(~unnamed)
    names = [labels.cell(row) for row in rows.tolist()]
    spelled = str if {*map(str, names)} == {*titles} else folded
    across, down = Counter(map(spelled, titles)), Counter(map(spelled, names))
    if across != down:
        odd = [name for name in (*titles, *names) if across[spelled(name)] != down[spelled(name)]]
        if len(across & down) >= max(2, len(titles) / 2) and not looks_like_header(
            table.header, ()
        ):
            raise InputError(
                "This looks like a win matrix, but its rows and columns differ in "
                f"{listed(list(dict.fromkeys(odd)))}. Give each subject one row and one column, "
                "and remove totals and remarks."
            )
        return None
    places = {spelled(name): at for at, name in enumerate(table.header) if at}
    if (stray := unnamed & ~table.blank(unnamed)).any():
        place = table.where(int(stray.argmax()))
        raise InputError(f"At {place}, a row of the win matrix has no name. Name or remove it.")
    wins, gaps = np.zeros((len(rows), len(rows))), 0
    for at, name in enumerate(names):
        column = table.column(places[spelled(name)]).take(rows)
        empty = column.empty(_NO_COUNT)
        gaps += int(empty.sum() - empty[at])
        if not empty.all():
            wins[~empty, at] = column.take(np.flatnonzero(~empty)).numbers()
    table.notes.remarks.insert(
        0, f"Found a win matrix of {counted(len(names), 'subject')}: the row beats the column."
    )
    if gaps:
        table.notes.cautions.append(f"Read {counted(gaps, 'empty cell')} of the matrix as no wins.")
    return matrix_fields(wins, names, table.notes)
