"""Workbooks, and any rows of cells that a person laid out: the header may have titles above it."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from jaxpair._text import counted, listed, printable, quoted
from jaxpair.data.column import UNSURE
from jaxpair.data.limits import require_room
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.headers import key, looks_like_header, means
from jaxpair.io.table import UNPLAYED, Table, cell_text

HEADER_WITHIN = 50
_MOST_TITLE_ROWS = 3

Row = Sequence[object]


def filled(row: Row) -> int:
    return sum(cell_text(cell) != "" for cell in row)


def find_header(rows: Sequence[Row], named: Sequence[object]) -> int:
    """The first row with names that we know, or else the first about as full as those below."""
    rows = rows[:HEADER_WITHIN]
    for at, row in enumerate(rows):
        if looks_like_header([cell_text(cell) for cell in row], named):
            return at
    return _first_full(rows)


def _first_full(rows: Sequence[Row]) -> int:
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


class Heading(NamedTuple):
    """The top of a table, among rows of cells."""

    titles: list[str]
    at: int
    """The row of the titles, or of the first result if there are none."""
    start: int
    """The row of the first result."""
    stated: bool
    """Whether the user said how many rows of titles there are."""


def find_heading(rows: Sequence[Row], named: Sequence[object], count: int | str | None) -> Heading:
    """`count` is the number of rows of titles, if the user gave it."""
    if count is not None and int(count) == 0:
        at = _first_full(rows[:HEADER_WITHIN])
        width = max(map(len, rows[at : at + HEADER_WITHIN]))
        return Heading([f"column {own + 1}" for own in range(width)], at, at, True)
    at = find_header(rows, named)
    below = rows[at : at + HEADER_WITHIN]
    titles = header_cells(rows, at)
    extra = _rows_of_titles(titles, _texts(below[1:])) if count is None else int(count) - 1
    return Heading(titles, at, at + 1 + extra, count is not None)


def note_heading(
    table: Table, heading: Heading, rows: Sequence[Row], where: Callable[[int], str]
) -> None:
    titles, at, start, stated = heading
    if above := sum(filled(row) > 0 for row in rows[:at]):
        first = "the header" if start > at else "the first result"
        table.notes.warnings.append(f"Skipped {counted(above, 'row')} above {first} ({where(at)}).")
    if start > at + 1 and not stated:
        table.notes.warnings.append(
            f"Skipped {counted(start - at - 1, 'row')} of titles under the header (from "
            f"{where(at + 1)}). Confirm it by setting {option('header_rows')} to {start - at}."
        )
    table.laid_out = True
    table.titled = start > at
    if not stated and not looks_like_header(titles, ()):
        alike = _like_the_rest(titles, _texts(rows[start : start + HEADER_WITHIN]))
        table.lacks_header = alike or None


def _texts(rows: Sequence[Row]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in rows]


def _shape(text: str) -> str | None:
    """What a number or a date has in common with others of its column; None for words."""
    if not re.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*|\d[-\d]+T[-+:.\dZ]+", text):
        return None
    return re.sub(r"^[-+]?\d+([.,]\d+)?$|\d+", "9", text)


def _like_the_rest(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether some title could be a value of its column, and none is unlike those values."""
    rows = [row for row in rows if list(row[: len(titles)]) != list(titles)] or rows
    columns = [[text for text in cells if text] for cells in zip_longest(*rows, fillvalue="")]
    # Titles such as 1, 2, 3 are the columns' numbers.
    numbers = [int(title) for title in titles if title.isdecimal() and len(title) < 10]
    counting = len(numbers) > 1 and all(b == a + 1 for a, b in pairwise(numbers))
    alike = False
    for title, cells in zip(titles, columns, strict=False):
        shapes = {*map(_shape, cells)}
        if cells and not title and len(cells) == len(rows):
            return False
        if _shape(title) is not None:
            alike |= _shape(title) in shapes and not counting
        elif None in shapes and any(title in own and {*own} & {*cells} for own in columns):
            alike = True
        elif (
            title
            and cells
            and (
                None not in shapes
                or means("result word", key(title))
                or 8 * len({*cells}) <= len(cells)
            )
        ):
            return False
    return alike and len(titles) > 1


def _rows_of_titles(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """How many rows under the header explain it, as in a survey's export, and are no results.

    Such a row has words over numbers, or sentences over names, and none of its cells comes again.
    """
    body = [row for row in rows[_MOST_TITLE_ROWS:] if any(row)] or rows[2:]
    columns = [[text for text in cells if text] for cells in zip_longest(*body, fillvalue="")]

    def explains(at: int) -> bool:
        later = {text for row in rows[at + 1 :] for text in row}
        signs = 0
        for title, text, cells in zip(titles, rows[at], columns, strict=False):
            if _shape(text) is not None or (text and text in later):
                return False
            if cells and len(text) > 2 and text != title and text.lower() not in UNPLAYED:
                longer = len(text) > max(12, 2 * max(map(len, cells))) or text.startswith('{"')
                recurring = len({*cells}) < len(cells)
                signs += (longer and recurring) or None not in map(_shape, cells)
        return signs >= 2

    most = min(_MOST_TITLE_ROWS, len(rows) - 2)
    return next((at for at in range(most) if not explains(at)), max(most, 0))


def grid_table(
    rows: Sequence[Row], heading: Heading, where: Callable[[int], str], notes: Notes
) -> Table:
    """The table under a heading. `where` locates any of the rows."""
    header, _, start, _ = heading
    body = rows[start:]
    for number, row in enumerate(body, start):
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

    def cells(position: int, body: Sequence[Row] = body) -> np.ndarray:
        column = used[position]
        return np.array([row[column] if column < len(row) else None for row in body], dtype=object)

    titles = [header[column] for column in used]
    table = Table(titles, len(body), cells, lambda row: where(start + row), notes=notes)
    table.head = lambda at, count: cells(at, body[:count])
    return table


def read_workbook(
    data: bytes,
    source: str,
    sheet: str | int | None,
    named: Sequence[object],
    notes: Notes,
    header_rows: int | str | None,
) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    require_room(source, 4 * _unpacked_size(data))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [info.name for info in book.sheets_metadata if info.typ == SheetTypeEnum.WorkSheet]
        hidden = {
            info.name for info in book.sheets_metadata if info.visible != SheetVisibleEnum.Visible
        }
        wanted = names if sheet is None else [_named_sheet(names, sheet, source)]
        # With the empty area kept, positions are the row numbers that the user sees.
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in wanted
        }
    except CalamineError as error:
        raise InputError(
            f"Cannot read {source} as a workbook: {printable(error)}. If it is an archive, unpack "
            "it; otherwise save it again as xlsx or CSV, without a password."
        ) from None
    chosen = _results_sheet(sheets, hidden, source, named)
    if chosen in hidden and sheet is None:
        notes.warnings.append(
            f"Read the sheet {quoted(chosen)}, which is hidden, as no other has results. "
            f"Confirm it, or pick another, with {option('sheet')}."
        )
    elif len(names) > 1:
        notes.remarks.append(f"Read the sheet {quoted(chosen)}; {option('sheet')} picks another.")
    rows = sheets[chosen]

    def where(row: int) -> str:
        return f"row {row + 1} of sheet {quoted(chosen)} in {source}"

    heading = find_heading(rows, named, header_rows)
    table = grid_table(rows, heading, where, notes)
    note_heading(table, heading, rows, where)
    table.decimal = UNSURE  # for numbers stored as text
    return table


def _unpacked_size(data: bytes) -> int:
    """As the archive declares it. An old .xls is no archive, and about half as long as XML."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return 2 * len(data)
    return sum(part.file_size for part in parts if part.filename.endswith((".xml", ".bin")))


def _named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    for name in names:
        if isinstance(sheet, str) and name.strip().casefold() == sheet.strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"{source} has no sheet {quoted(sheet)}. Give {option('sheet')} one of "
        f"{listed(names, 20)}, or its number from 1."
    )


def _results_sheet(
    sheets: Mapping[str, Sequence[Row]], hidden: set[str], source: str, named: Sequence[object]
) -> str:
    """The only sheet with anything on it, or the only one with a header that we know.

    One that the user can see comes before one that is hidden.
    """
    used = [name for name, rows in sheets.items() if any(map(filled, rows))]
    if not used:
        raise InputError(f"The sheet in {source} is empty. Give at least one result.")
    known = [
        name
        for name in used
        if looks_like_header(sheets[name][find_header(sheets[name], named)], named)
    ]
    found = known or used
    found = [name for name in found if name not in hidden] or found
    if len(found) > 1:
        raise InputError(
            f"The results in {source} could be on any of the sheets {listed(found, 20)}. "
            f"Choose one with {option('sheet')}."
        )
    return found[0]
