"""CSV and its relatives.

`_records` is the one definition of what a file says. Arrow stands in for it on large files, and
only on those that a pattern shows to be so plain that there is nothing to disagree about.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from jaxpair._text import quoted
from jaxpair.data.column import UNSURE
from jaxpair.data.limits import approximate_count, require_room, size_as_text
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.formats import spreadsheet
from jaxpair.io.headers import looks_like_header
from jaxpair.io.table import Table

_DELIMITERS = ",\t;|"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECLARED = re.compile(rb'"?sep=(.)"?[,;]*[\r\n]', re.IGNORECASE)
_SAMPLE_BYTES = 1 << 20
BULK_FROM = 1 << 16


class _Record(NamedTuple):
    cells: list[str]
    line: int
    text: str | None
    """As the file has it, if a quoted value runs past the end of the line."""


def read_delimited(
    data: bytes,
    source: str,
    delimiter: str | None,
    named: Sequence[object],
    notes: Notes,
    header_rows: int | str | None,
) -> Table:
    """`data` is UTF-8."""
    declared = _DECLARED.match(data)
    if delimiter is None and declared:
        delimiter = declared[1].decode(errors="replace")

    def where(row: int) -> str:
        return f"line {records[row].line} of {source}"

    with _long_cells():
        start = data[:_SAMPLE_BYTES]
        delimiter = _checked(delimiter) if delimiter is not None else _sniff(start, named)
        records = _sample(start, delimiter)
        heading = spreadsheet.find_heading(_cells(records, bool(declared)), named, header_rows)
        table = None
        if len(data) >= BULK_FROM and _is_plain(data, delimiter):
            table = _in_bulk(data, source, delimiter, heading.titles, heading.start)
        if table is None:
            records = _checked_records(data, source, delimiter, notes)
            heading = spreadsheet.find_heading(_cells(records, bool(declared)), named, header_rows)
            table = spreadsheet.grid_table([own.cells for own in records], heading, where, notes)
    table.notes = notes
    spreadsheet.note_heading(table, heading, _cells(records, bool(declared)), where)
    table.decimal = UNSURE if delimiter == ";" else None
    return table


def _cells(records: Sequence[_Record], declared: bool) -> list[list[str]]:
    """The first rows, without a first line that declares the delimiter."""
    sample = [record.cells for record in records[: 2 * spreadsheet.HEADER_WITHIN]]
    return [[], *sample[1:]] if declared else sample


@contextmanager
def _long_cells() -> Iterator[None]:
    """A cell may hold a whole conversation. The limit is global, so it is put back."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _checked(delimiter: object) -> str:
    mark = _DELIMITER_NAMES.get(str(delimiter).lower(), str(delimiter))
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise InputError(
            f"{option('delimiter')} takes one character, such as ';', or 'tab'; not {quoted(mark)}."
        )
    return mark


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="ignore", newline="")


def _records(data: bytes, delimiter: str) -> Iterator[_Record]:
    """Spaces before a cell are passed over, and a quote opens a value only at a cell's start."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        # With one more line, a quote left open in the last shows like any other.
        for line in chain(_lines(data), ["\n"]):
            taken.append(line)
            yield line

    line = 1
    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
        yield _Record(cells, line, "".join(taken) if len(taken) > 1 else None)
        line += len(taken)
        taken.clear()


def _sample(data: bytes, delimiter: str) -> list[_Record]:
    return list(islice(_records(data, delimiter), 2 * spreadsheet.HEADER_WITHIN))


def _sniff(start: bytes, named: Sequence[object]) -> str:
    """The delimiter that gives a header we know, or else the most rows as wide as the header."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        rows = _cells(_sample(start, delimiter), False)
        at = spreadsheet.find_header(rows, named)
        width = len(spreadsheet.header_cells(rows, at))
        if len(rows[at]) < 2:
            return False, 0, 0
        return looks_like_header(rows[at], named), sum(len(row) == width for row in rows), width

    present = [delimiter for delimiter in _DELIMITERS if delimiter.encode() in start] or [","]
    return present[0] if len(present) == 1 else max(present, key=merit)


def _approximate_shape(data: bytes, delimiter: str) -> tuple[float, float]:
    """How many lines and cells there are."""
    lines = max(approximate_count(data, b"\n"), approximate_count(data, b"\r"))
    return lines, lines + approximate_count(data, delimiter.encode())


def _checked_records(data: bytes, source: str, delimiter: str, notes: Notes) -> list[_Record]:
    """Every record. A stray quote would swallow the rows after it, so long values are examined."""
    lines, cells = _approximate_shape(data, delimiter)
    require_room(source, size_as_text(data) + 250 * lines + 60 * cells)
    records = list(_records(data, delimiter))
    long = [record for record in records if record.text is not None]
    if long and delimiter == "\t" and (literal := _without_quoting(data, long[0].line)):
        notes.remarks.append(
            f"A quote at line {long[0].line} of {source} is not closed on its line, and every line "
            "is a full row, so such quotes were read as text."
        )
        return literal
    mark = re.escape(delimiter)
    cell = rf'(?: *+"(?:[^"]++|"")*+" *+|(?! *+")[^{mark}\r\n]*+)'
    closed = re.compile(rf"{cell}(?:{mark}{cell})*+[\r\n]*")
    known = _common_cells(records) if long else []
    for record in long:
        if not closed.fullmatch(record.text or "") or _holds_rows(record, delimiter, known):
            raise InputError(
                f"At line {record.line} of {source}, a quoted value is not closed where its cell "
                'ends. Close the quote, and write any quote inside a value twice ("").'
            )
    return records[:-1] if len(records) > 1 and not records[-1].cells else records


def _without_quoting(data: bytes, stray: int) -> list[_Record] | None:
    """Tab-separated files seldom quote. They do not, if that leaves every line as wide."""
    rows = [line.rstrip("\r\n").split("\t") for line in _lines(data)]
    widths = {len(row) for row in rows[max(stray - 2, 0) :] if row != [""]}
    if len(widths) > 1 or widths == {1}:
        return None
    return [_Record([*map(_unquoted, row)], line, None) for line, row in enumerate(rows, 1)]


def _unquoted(cell: str) -> str:
    whole = re.fullmatch(r' *"((?:[^"]++|"")*+)"', cell)
    return whole[1].replace('""', '"') if whole else cell.lstrip(" ")


def _common_cells(records: Sequence[_Record]) -> list[set[str]]:
    """For each of the first columns, the short values that it holds."""
    width = min(max(len(record.cells) for record in records), 50)
    return [
        {cells[at] for cells, *_ in records if at < len(cells) and 0 < len(cells[at]) < 80}
        for at in range(width)
    ]


def _holds_rows(record: _Record, delimiter: str, known: Sequence[set[str]]) -> bool:
    """Whether the lines of one record are rows in themselves, between two stray quotes."""
    rows = [line.split(delimiter) for line in re.split("[\r\n]+", record.text or "") if line]
    if len(rows) < 2 or len({*map(len, rows)}) > 1:
        return False
    inner = rows[1:]
    familiar = sum(
        any(cell in cells for cell, cells in zip(row, known, strict=False)) for row in inner
    )
    return len(rows[0]) > 1 and len(rows[0]) == len(record.cells) and 2 * familiar >= len(inner)


def _is_plain(data: bytes, delimiter: str) -> bool:
    """Whether each quoted value is a whole cell, on one line, with no space before it."""
    if delimiter == " " or b'"' not in data:
        return delimiter != " "
    mark = f"\\x{ord(delimiter):02x}"
    cell = rf'(?:"(?:[^"\r\n]|"")*"| *(?:[^{mark}"\r\n ][^{mark}\r\n]*)?)'
    return matches_whole(pa.py_buffer(data), rf"{cell}(?:[{mark}\r\n]{cell})*")


def matches_whole(data: pa.Buffer, pattern: str) -> bool:
    """By RE2, which takes linear time and does not hold the interpreter lock."""
    offsets = pa.array([0, len(data)]).buffers()[1]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, data])
    return pc.match_substring_regex(whole, rf"\A(?:{pattern})\z")[0].as_py()


def _in_bulk(
    data: bytes, source: str, delimiter: str, header: list[str], above: int
) -> Table | None:
    """A plain file's table, or None if its rows are not all full."""
    import pyarrow.csv

    lines, _ = _approximate_shape(data, delimiter)
    # The file, Arrow's columns with room to grow, and an offset for each cell.
    require_room(source, 3 * len(data) + 4 * lines * len(header), rows=lines, columns=len(header))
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
    used = [at for at, title in enumerate(header) if title or any(_distinct(table.column(at)))]
    return Table(
        [header[at] for at in used],
        len(table),
        table.select(used).column,
        lambda row: f"line {above + row + 1} of {source}",
    )


def _distinct(cells: pa.ChunkedArray) -> Iterator[str]:
    return (cell.as_py().strip() for cell in cells.unique())
