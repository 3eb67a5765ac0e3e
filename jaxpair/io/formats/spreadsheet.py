"""Workbooks, and any rows of cells that a person laid out: the header may have titles above it."""

import io
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxpair._text import counted, listed, printable, quoted
from jaxpair.data.column import UNSURE
from jaxpair.data.limits import require_room
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.headers import looks_like_header
from jaxpair.io.table import Table, cell_text

HEADER_WITHIN = 50

Row = Sequence[object]


def filled(row: Row) -> int:
    return sum(cell_text(cell) != "" for cell in row)


def find_header(rows: Sequence[Row], named: Sequence[object]) -> int:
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
        notes.warnings.append(f"Skipped {counted(titles, 'row')} above the header ({place}).")


def grid_table(rows: Sequence[Row], at: int, where: Callable[[int], str], notes: Notes) -> Table:
    """The table under the header in row `at`. `where` locates any of the rows."""
    header = header_cells(rows, at)
    body = rows[at + 1 :]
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


def read_workbook(
    data: bytes, source: str, sheet: str | int | None, named: Sequence[object], notes: Notes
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

    at = find_header(rows, named)
    note_titles(rows, at, where(at), notes)
    table = grid_table(rows, at, where, notes)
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
