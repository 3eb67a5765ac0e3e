"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from jaxpair.data.notes import Notes, option
from jaxpair.data.numerals import UNSURE
from jaxpair.errors import InputError
from jaxpair.reading.columns.headers import looks_like_header
from jaxpair.reading.formats import grid
from jaxpair.reading.table import Table
from jaxpair.text import quoted

_DELIMITERS = ",\t;|"
_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECLARED = re.compile(rb'"?sep=(.)"?[,;]*[\r\n]', re.IGNORECASE)
_SAMPLE_BYTES = 1 << 20


def read_delimited(
    data: bytes, source: str, delimiter: str | None, named: Sequence[Any], notes: Notes
) -> Table:
    """`data` is UTF-8."""
    declared = _DECLARED.match(data)
    if delimiter is None and declared:
        delimiter = declared[1].decode()
    with _long_cells():
        text = data[:_SAMPLE_BYTES].decode(errors="ignore")
        delimiter = _checked(delimiter) if delimiter is not None else _sniff(text, named)
        sample, lines = _sample(text, delimiter)
        if declared:
            sample[0] = []
        at = grid.find_header(sample, named)
        grid.note_titles(sample, at, f"line {lines[at]} of {source}", notes)
        table = _regular(data, source, delimiter, grid.header_cells(sample, at), lines[at + 1] - 1)
        if table is None:
            rows, lines = _all_rows(data, source, delimiter)
            table = grid.grid_table(rows, at, lambda row: f"line {lines[row]} of {source}", notes)
    table.notes, table.decimal = notes, UNSURE if delimiter == ";" else None
    return table


@contextmanager
def _long_cells() -> Iterator[None]:
    """A cell may hold a whole conversation. The limit is global, so it is put back."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _checked(delimiter: Any) -> str:
    mark = _SPELLED.get(str(delimiter).lower(), str(delimiter))
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise InputError(
            f"{option('delimiter')} takes one character, such as ';', or 'tab'; not {quoted(mark)}."
        )
    return mark


def _sample(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each starts, and then the next."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, lines = [], [1]
    for row in islice(reader, 2 * grid.HEADER_WITHIN):
        rows.append(row)
        lines.append(reader.line_num + 1)
    return rows, lines


def _sniff(text: str, named: Sequence[Any]) -> str:
    """The delimiter that gives a header we know, or else the most rows as wide as the header."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        rows, _ = _sample(text, delimiter)
        at = grid.find_header(rows, named)
        width = len(grid.header_cells(rows, at))
        if len(rows[at]) < 2:
            return False, 0, 0
        return looks_like_header(rows[at], named), sum(len(row) == width for row in rows), width

    present = [delimiter for delimiter in _DELIMITERS if delimiter in text] or [","]
    return present[0] if len(present) == 1 else max(present, key=merit)


def _regular(
    data: bytes, source: str, delimiter: str, header: list[str], above: int
) -> Table | None:
    """Arrow's reading of a file that has one full row on each line; None for any other file."""
    if data.find(f'{delimiter} "'.encode(), 0, _SAMPLE_BYTES) >= 0:
        return None
    end = len(data)
    while end and data[end - 1] in b"\r\n":
        end -= 1
    keys = [str(at) for at in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[:end]),
            pyarrow.csv.ReadOptions(column_names=keys, skip_rows=above, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in data and not _quotes_close(data, end, above + len(table)):
        return None
    used = [at for at, title in enumerate(header) if title or any(_distinct(table.column(at)))]
    return Table(
        [header[at] for at in used],
        len(table),
        table.select(used).column,
        lambda row: f"line {above + row + 1} of {source}",
    )


def _quotes_close(data: bytes, end: int, lines: int) -> bool:
    """Whether no quoted value runs past its line, given how many lines that would make."""
    breaks = data.count(b"\n", 0, end)
    if b"\r" in data:
        breaks += data.count(b"\r", 0, end) - data.count(b"\r\n", 0, end)
    last = max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end), 0)
    return breaks + 1 == lines and data.count(b'"', last) % 2 == 0


def _distinct(cells: pa.ChunkedArray) -> Iterator[str]:
    return (cell.as_py().strip() for cell in cells.unique())


def _all_rows(data: bytes, source: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The slower way, for ragged rows and cells that span lines. Strict, as an open quote would
    otherwise swallow the rows after it."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"At line {lines[-1]} of {source}, a quoted value is not closed where its cell ends. "
            'Close the quote, and write any quote inside a value twice ("").'
        ) from None
    return rows, lines
