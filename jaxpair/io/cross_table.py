"""A table with the same subjects across the top and down the first column."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed
from jaxpair.data.assembly import Fields, matrix_fields, rows_are_losers
from jaxpair.data.column import Column, parse_number
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.names import folded
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.games import example
from jaxpair.io.headers import key, looks_like_header, means
from jaxpair.io.table import Table, frame_table

_NO_COUNT = ("na", "n/a", "nan", "-", "--", "–", "—", "x", "×", "*", ".")
_POINTS = r"(\d+(?:[.,]5|\.0)?|\d*½)"
_RECORD = re.compile(rf"{_POINTS}\s*[-–—:]\s*{_POINTS}(?:\s*[-–—:]\s*(\d+))?")


def frame_matrix(frame: pd.DataFrame) -> Fields | None:
    """The frame as a win matrix, if its index lists the same names as its columns."""
    size = len(frame.columns)
    if isinstance(frame.index, pd.RangeIndex) or not 1 < len(frame) <= size + 5:
        return None
    down, across = sorted(map(str, frame.index)), sorted(map(str, frame.columns))
    if down == across and all(kind.kind in "biuf" for kind in frame.dtypes):
        return _explained(matrix_fields(frame, None, Notes()), rows_are_losers(frame.index.name))
    if len({*down} & {*across}) < 2:
        return None
    corner = str(frame.index.name or "")
    return table_matrix(frame_table(frame.rename_axis(corner).reset_index(allow_duplicates=True)))


def table_matrix(table: Table) -> Fields | None:
    """The table as a win matrix, if its first column lists the same names as its header."""
    titles = [name for name in table.header[1:] if name]
    if len(titles) < 2 or table.size > 2 * len(titles) + 50 or table.flat(0) is None:
        return None
    if _lacks_row_names(table):
        columns = [table.column(at) for at in range(table.size)]
        return _explained(_fields(columns, table.header, table.notes, turned=False), turned=False)
    labels = table.column(0, as_names=True)
    unnamed = labels.empty()
    named = {row: labels.cell(row) for row in np.flatnonzero(~unnamed).tolist()}
    spelled = str if {*map(str, named.values())} == {*titles} else folded
    across, down = Counter(map(spelled, titles)), Counter(map(spelled, named.values()))
    odd = [
        name for name in (*titles, *named.values()) if across[spelled(name)] != down[spelled(name)]
    ]
    if odd and len(across & down) < 2:
        return None
    if stray := [name for name in odd if not means("summary", key(name))]:
        if len(across & down) < len(titles) / 2 or looks_like_header(table.header, ()):
            return None
        raise InputError(
            "This looks like a win matrix, but its rows and columns differ in "
            f"{listed(list(dict.fromkeys(stray)))}. Give each subject one row and one column, "
            "and remove remarks."
        )
    if odd:
        table.notes.remarks.append(f"Left out the totals under {listed(list(dict.fromkeys(odd)))}.")
    if (nameless := unnamed & ~table.blank(unnamed)).any():
        place = table.where(int(nameless.argmax()))
        raise InputError(f"At {place}, a row of the win matrix has no name. Name or remove it.")
    named = {row: name for row, name in named.items() if name not in odd}
    places = {spelled(name): at for at, name in enumerate(table.header) if at}
    columns = [
        table.column(places[spelled(name)]).take(np.array([*named])) for name in named.values()
    ]
    turned = rows_are_losers(table.header[0])
    return _explained(_fields(columns, [*named.values()], table.notes, turned=turned), turned)


def _lacks_row_names(table: Table) -> bool:
    """A square of counts with nothing on its diagonal, whose rows follow the header's order."""
    if table.size != len(table.header) or not table.titled or looks_like_header(table.header, ()):
        return False
    for at, title in enumerate(table.header):
        cells = table.first_cells(at, table.size) if title else ["?"] * table.size
        counts = [0.0 if text.lower() in ("", *_NO_COUNT) else parse_number(text) for text in cells]
        if counts[at] or np.isnan(counts).any():
            return False
    return True


def _explained(fields: Fields, turned: bool) -> Fields:
    games = Comparisons(**fields)
    rule = "the column beats the row" if turned else "the row beats the column"
    found = f"Found a win matrix of {counted(len(games.names), 'subject')}: {rule}."
    return {**fields, "notes": (f"{found} For example: {example(games, None)}.", *games.notes)}


def _fields(columns: Sequence[Column], names: list[Any], notes: Notes, *, turned: bool) -> Fields:
    if any(_RECORD.fullmatch(str(text).strip()) for column in columns for text in _texts(column)):
        wins, draws = _records(columns, notes)
        return matrix_fields(wins.T if turned else wins, names, notes, draws)
    wins = np.zeros((len(names), len(names)))
    gaps = 0
    for at, column in enumerate(columns):
        empty = column.empty(_NO_COUNT)
        gaps += int(empty.sum() - empty[at])
        if not empty.all():
            wins[~empty, at] = column.take(np.flatnonzero(~empty)).numbers()
    if gaps:
        notes.warnings.append(f"Read {counted(gaps, 'empty cell')} of the matrix as no wins.")
    return matrix_fields(wins.T if turned else wins, names, notes)


def _texts(column: Column) -> Any:
    return () if column.values is None else column.values


def _records(columns: Sequence[Column], notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Wins and draws from cells such as 2-1, which are records only if their opposites agree."""
    cells = np.zeros((len(columns), len(columns), 3))
    for at, column in enumerate(columns):
        for row in np.flatnonzero(~column.empty(_NO_COUNT)).tolist():
            if found := _RECORD.fullmatch(str(column.cell(row)).strip()):
                cells[row, at] = [parse_number(own.replace(",", ".")) for own in found.groups("0")]
            elif row != at:
                raise column.error(row, "the other cells are records such as '2-1'. Correct it.")
    opposite = cells.transpose(1, 0, 2)
    # Won-lost-drawn, or won-drawn-lost.
    for order, draws in (([1, 0, 2], 2), ([2, 1, 0], 1)):
        if (cells == opposite[..., order]).all():
            notes.remarks.append(
                "Read each cell as the row's record of games won and lost, and not as a score."
            )
            return cells[..., 0], cells[..., draws]
    row, at = np.argwhere((cells != opposite[..., [1, 0, 2]]).any(axis=2) & cells.any(axis=2))[0]
    raise columns[at].error(
        row,
        "the opposite cell is not its reverse, so it may be a score and not a record of games won "
        "and lost. Give the row's wins alone in each cell, or list the games a row each.",
    )
