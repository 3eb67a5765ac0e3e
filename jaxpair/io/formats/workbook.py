"""Spreadsheets: xlsx, and the others that calamine reads."""

import io
from collections.abc import Sequence
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxpair._text import listed, printable, quoted
from jaxpair.data.notes import Notes, option
from jaxpair.data.numerals import UNSURE
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import looks_like_header
from jaxpair.io.formats import grid
from jaxpair.io.table import Table


def read_workbook(
    data: bytes, source: str, sheet: str | int | None, named: Sequence[Any], notes: Notes
) -> Table:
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
        notes.cautions.append(
            f"Read the sheet {quoted(chosen)}, which is hidden, as no other has results. "
            f"Confirm it, or pick another, with {option('sheet')}."
        )
    elif len(names) > 1:
        notes.remarks.append(f"Read the sheet {quoted(chosen)}; {option('sheet')} picks another.")
    rows = sheets[chosen]

    def where(row: int) -> str:
        return f"row {row + 1} of sheet {quoted(chosen)} in {source}"

    at = grid.find_header(rows, named)
    grid.note_titles(rows, at, where(at), notes)
    table = grid.grid_table(rows, at, where, notes)
    table.decimal = UNSURE  # for numbers stored as text
    return table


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
    sheets: dict[str, Any], hidden: set[str], source: str, named: Sequence[Any]
) -> str:
    """The only sheet with anything on it, or the only one with a header that we know.

    One that the user can see comes before one that is hidden.
    """
    used = [name for name, rows in sheets.items() if any(map(grid.filled, rows))]
    if not used:
        raise InputError(f"The sheet in {source} is empty. Give at least one result.")
    known = [
        name
        for name in used
        if looks_like_header(sheets[name][grid.find_header(sheets[name], named)], named)
    ]
    found = known or used
    found = [name for name in found if name not in hidden] or found
    if len(found) > 1:
        raise InputError(
            f"The results in {source} could be on any of the sheets {listed(found, 20)}. "
            f"Choose one with {option('sheet')}."
        )
    return found[0]
