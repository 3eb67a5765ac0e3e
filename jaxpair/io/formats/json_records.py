"""JSON and JSON Lines.

`records_in` is the one definition of what a file says. Arrow stands in for it on large JSON Lines
files, wherever it reads the same values.
"""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate, chain, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from jaxpair._runtime.parallel import thread_map
from jaxpair._text import listed, quoted
from jaxpair.data.limits import approximate_count, require_room, size_as_text
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.formats.delimited import matches_whole
from jaxpair.io.headers import looks_like_header
from jaxpair.io.table import Conflict, Table, refusing_conflicts

_GAP = re.compile(r"[\s,:]*")
_SPACE = re.compile(r"\s*")
_SHAPE = 'Give one object for each result, as in {"winner": "A", "loser": "B"}'
BLOCK = 1 << 20
_DEEPEST = 1000
_LONGEST_KEPT = 100
_LONGEST_UNIFORM_LINE = 2000
_MEMBER = re.compile(
    rb'"(?P<key>[^"\\\x00-\x1f]*)" *: *(?P<value>"[^"]*"|[^",} ]+) *(?P<after>[,}]) *'
)
# JSON's values that need no decoding, and that Arrow's types hold exactly.
_VALUES = {
    pa.string(): r'"[^"\\\x00-\x1f]*"',
    pa.int64(): r"-?(?:0|[1-9][0-9]{0,14})",
    pa.float64(): r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+|(?:\.[0-9]+)?[eE][-+]?[0-9][0-9]?)",
    pa.bool_(): "(?:true|false)",
}
_RECORD_START = re.compile(rb"^\{", re.MULTILINE)


def read_json(data: bytes, source: str, notes: Notes) -> Table:
    """One JSON document, or many in a row."""
    values = approximate_count(data, b",")
    require_room(source, size_as_text(data) + 90 * values + 250 * approximate_count(data, b"{"))
    text = data.decode()
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")

    def line(offset: int) -> str:
        number = text.count("\n", 0, offset) + 1
        return f"line {number} of {source}"

    documents, starts = records_in(text, line)
    if len(documents) > 1 or is_record(documents[0]):
        return _records_table(documents, lambda row: line(starts[row]), notes)
    records = documents[0]
    start = starts[0]
    if isinstance(records, dict):
        if table := _columns_table(records, source, notes):
            return table
        name = _records_key(records, source)
        notes.remarks.append(f"Read the records under {quoted(name)}.")
        records, start = records[name], _child(text, start, 2 * list(records).index(name) + 1)
    if not isinstance(records, list):
        raise InputError(f"{source} holds no results. {_SHAPE}.")
    if (inner := _inner_records(records)) is not None:
        notes.remarks.append("Read the records inside each record, as one list.")
        return _records_table(inner, lambda row: f"inner record {row + 1} of {source}", notes)
    return _records_table(
        records, lambda row: f"record {row + 1}, {line(_child(text, start, row))}", notes
    )


def records_in(text: str, line: Callable[[int], str]) -> tuple[list[Any], list[int]]:
    decode = json.JSONDecoder(object_pairs_hook=_object).raw_decode
    documents: list[Any] = []
    starts = []
    offset = _after(_SPACE, text, 0)
    while offset < len(text):
        starts.append(offset)
        try:
            document, end = decode(text, offset)
        except json.JSONDecodeError as error:
            # In JSON Lines, an open record is only noticed on the line after it.
            place = line(offset if documents else error.pos)
            raise InputError(f"At {place}, the JSON is broken: {error.msg}. Correct it.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"In the JSON from {line(offset)}: {error}. Correct it.") from None
        documents.append(document)
        offset = _after(_SPACE, text, end)
    return documents, starts


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(members)
    if len(found) < len(members):
        for name, value in members:
            if value is not found[name] and value != found[name]:
                found[name] = Conflict(f"one object gives {quoted(name)} two values")
    return found


def _after(gap: re.Pattern[str], text: str, offset: int) -> int:
    found = gap.match(text, offset)
    return found.end() if found else offset


def _child(text: str, start: int, number: int) -> int:
    """Where an item of the array, or a key or value of the object, at `start` begins."""
    decode = json.JSONDecoder().raw_decode
    offset = _after(_GAP, text, start + 1)
    for _ in range(number):
        offset = _after(_GAP, text, decode(text, offset)[1])
    return offset


def is_record(document: object) -> bool:
    if not isinstance(document, dict):
        return False
    flat = sum(not isinstance(value, list | dict) for value in document.values())
    if any(map(_is_records, document.values())):
        return flat > 1 and looks_like_header(list(document), ())
    return flat > 1


def _is_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _inner_records(records: list[Any]) -> list[dict[str, Any]] | None:
    """The matches of rounds that each list their own, with what their round says of them."""
    if not records or not all(isinstance(record, dict) for record in records):
        return None
    lists = [name for name, value in records[0].items() if _is_records(value)]
    if len(lists) != 1 or looks_like_header(list(records[0]), ()):
        return None
    name = lists[0]
    groups = [record.get(name) for record in records]
    whole = all(
        isinstance(group, list) and all(isinstance(one, dict) for one in group) for group in groups
    )
    if not whole or not looks_like_header(list(records[0][name][0]), ()):
        return None
    return [
        {title: value for title, value in record.items() if title != name} | inner
        for record in records
        for inner in record[name]
    ]


def _records_key(document: dict[str, Any], source: str) -> str:
    found = [name for name, value in document.items() if _is_records(value)]
    if len(found) > 1:
        raise InputError(
            f"{source} has several lists of records: {listed(found)}. "
            "Save the list of results as a file of its own."
        )
    if not found:
        raise InputError(
            f"{source} is not a table of results; its keys are {listed(list(document)) or 'none'}. "
            f"{_SHAPE}. If it holds arrays of pairs and counts, load it with json.load and pass "
            "them to Comparisons.from_counts(first, second, first_wins, second_wins, names=...)."
        )
    return found[0]


def _records_table(records: Sequence[Any], where: Callable[[int], str], notes: Notes) -> Table:
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(f"At {where(row)}, the value is not an object. {_SHAPE}.")
    header = list(dict.fromkeys(chain.from_iterable(records)))

    def cells(at: int) -> np.ndarray:
        found = np.fromiter((record.get(header[at]) for record in records), object, len(records))
        return refusing_conflicts(found, where)

    def head(at: int, count: int) -> list[object]:
        return [record.get(header[at]) for record in records[:count]]

    return Table(header, len(records), cells, where, notes=notes, ordered=False, head=head)


def _columns_table(document: dict[str, Any], source: str, notes: Notes) -> Table | None:
    """An object of columns: lists, or objects with the same keys, as pandas writes them."""
    columns = list(document.values())
    if len(columns) < 2 or not all(isinstance(column, list | dict) for column in columns):
        return None
    if isinstance(columns[0], dict):
        if any(
            not isinstance(cells, dict) or cells.keys() != columns[0].keys() for cells in columns
        ):
            return None
        columns = [[cells[label] for label in columns[0]] for cells in columns]
    size = len(columns[0])
    if any(not isinstance(cells, list) or len(cells) != size for cells in columns):
        return None
    if size and sum(not isinstance(cells[0], list | dict) for cells in columns) < 2:
        return None

    def where(row: int) -> str:
        return f"record {row + 1} of {source}"

    return Table(
        list(document),
        size,
        lambda at: refusing_conflicts(columns[at], where),
        where,
        notes=notes,
        ordered=False,
    )


class _Lines(NamedTuple):
    span: slice
    size: int
    columns: dict[str, pa.Array | None]
    """None for one that is not kept, and is read again if it is asked for."""
    by_arrow: bool = False


def read_json_lines(data: bytes, source: str, notes: Notes) -> Table | None:
    """None unless every line is one record. Blocks are read apart, so an odd one slows no other."""
    spans = _spans(data)
    try:
        first = [
            json.loads(line) for line in data[spans[0]].split(b"\n", 200)[:200] if line.strip()
        ]
    except (ValueError, RecursionError):
        return None
    if (
        not data.startswith(b"{")
        or not is_record(first[0])
        or not all(isinstance(record, dict) for record in first)
    ):
        return None
    # Left to itself, Arrow would turn text that looks like a date into one.
    texts = {name: None for record in first for name, value in record.items() if type(value) is str}
    try:
        schema = pa.schema([(name, pa.string()) for name in texts])
    except UnicodeError:
        return None
    lines = approximate_count(data, b"\n")
    kept = min(len(data), _LONGEST_KEPT * lines * len(first[0]))
    require_room(source, len(data) + kept, rows=lines, columns=len(first[0]))
    file = _JsonLines(data, source, schema)
    blocks = thread_map(file.block, spans)
    if any(block is None for block in blocks):
        return None
    read = [block for block in blocks if block is not None]
    header = list(dict.fromkeys(chain(*first, *(block.columns for block in read))))
    starts = [0, *accumulate(block.size for block in read)]

    def where(row: int) -> str:
        at = int(np.searchsorted(starts, row, "right")) - 1
        span = read[at].span
        found = _RECORD_START.finditer(data, span.start, span.stop)
        return file.line(next(islice(found, row - starts[at], None)).start())

    def cells(at: int) -> pa.ChunkedArray | np.ndarray:
        found = file.column(read, header[at])
        return refusing_conflicts(found, where) if isinstance(found, np.ndarray) else found

    def head(at: int, count: int) -> pa.ChunkedArray | np.ndarray:
        return file.column(read[: np.searchsorted(starts, count)], header[at])

    return Table(header, starts[-1], cells, where, notes=notes, ordered=False, head=head)


def _spans(data: bytes) -> list[slice]:
    edges = [0]
    while edges[-1] < len(data):
        edges.append(data.find(b"\n", edges[-1] + BLOCK) + 1 or len(data))
    return list(map(slice, edges[:-1], edges[1:]))


class _JsonLines(NamedTuple):
    data: bytes
    source: str
    schema: pa.Schema

    def line(self, offset: int) -> str:
        number = self.data.count(b"\n", 0, offset) + 1
        return f"line {number} of {self.source}"

    def block(self, span: slice) -> _Lines | None:
        if (table := _uniform_lines(self.data, span)) is not None:
            return _Lines(span, len(table), _kept_columns(table), by_arrow=True)
        size, shallow = _survey(np.frombuffer(self.data, np.uint8)[span])
        if size is None:
            return None
        if shallow and (table := self.by_arrow(span)) is not None:
            return (
                _Lines(span, size, _kept_columns(table), by_arrow=True)
                if len(table) == size
                else None
            )
        records = self.by_python(span)
        if len(records) != size or not all(isinstance(record, dict) for record in records):
            return None
        names = dict.fromkeys(chain.from_iterable(records))
        return _Lines(span, size, {name: _packed([r.get(name) for r in records]) for name in names})

    def by_arrow(self, span: slice) -> pa.Table | None:
        block = pa.py_buffer(self.data)[span]
        try:
            return pyarrow.json.read_json(
                pa.BufferReader(block),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                pyarrow.json.ParseOptions(explicit_schema=self.schema),
            )
        except (pa.ArrowException, UnicodeError):
            return None

    def by_python(self, span: slice) -> list[Any]:
        text = self.data[span].decode()

        def line(offset: int) -> str:
            return self.line(span.start + len(text[:offset].encode()))

        return records_in(text, line)[0]

    def column(self, blocks: Sequence[_Lines], name: str) -> pa.ChunkedArray | np.ndarray:
        parts = [self.part(block, name) for block in blocks]
        arrays: list[pa.Array] = [part for part in parts if not isinstance(part, list)]
        if len(arrays) == len(parts):
            kinds = {part.type for part in arrays} - {pa.null()}
            if kinds == {pa.int64(), pa.float64()}:
                kinds = {pa.float64()}
            with suppress(pa.ArrowException):
                if len(kinds) == 1:
                    kind = kinds.pop()
                    return pa.chunked_array([part.cast(kind) for part in arrays])
        cells = (part.to_pylist() if isinstance(part, pa.Array) else part for part in parts)
        return np.fromiter(chain.from_iterable(cells), object, sum(block.size for block in blocks))

    def part(self, block: _Lines, name: str) -> pa.Array | list[object]:
        if name not in block.columns:
            return pa.nulls(block.size)
        if (kept := block.columns[name]) is not None:
            return kept
        table = self.by_arrow(block.span) if block.by_arrow else None
        if table is not None and _is_exact(cells := table.column(name).combine_chunks()):
            return cells
        return [record.get(name) for record in self.by_python(block.span)]


def _uniform_lines(data: bytes, span: slice) -> pa.Table | None:
    """The table, if all lines differ from the first only in plain values, as in most logs.

    The quotes then locate every value, which takes a third of the time that parsing does.
    """
    line = data[span.start : data.find(b"\n", span.start, span.stop) + 1]
    if data.find(b"\\", span.start, span.stop) >= 0 or (template := _template(line)) is None:
        return None
    kinds, literals = template
    marks = np.frombuffer(data, np.uint8)[span]
    if (edges := _edges(marks, literals)) is None:
        return None
    # One array over the whole block, whose items are literals and values by turns.
    offsets = pa.py_buffer(np.append(edges.ravel(), np.int32(len(marks))))
    pieces = pa.Array.from_buffers(pa.string(), edges.size, [None, offsets, pa.py_buffer(marks)])
    columns = {}
    for at, (key, kind) in enumerate(kinds.items()):
        texts = pieces.take(np.arange(2 * at + 1, edges.size, edges.shape[1]))
        if kind != pa.string():
            # Arrow's cast alone would take 007, 0x7 and TRUE, which are not JSON.
            joined = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), '"')
            if not matches_whole(joined[0].as_buffer(), '{0}(?:"{0})*'.format(_VALUES[kind])):
                return None
        columns[key] = texts.cast(kind)
    return pa.table(columns)


def _template(line: bytes) -> tuple[dict[str, pa.DataType], list[bytes]] | None:
    """Of a flat record: the type under each key, and the literal text around the values."""
    if len(line) > _LONGEST_UNIFORM_LINE or not line.startswith(b"{"):
        return None
    kinds: dict[str, pa.DataType] = {}
    literals = []
    at = 1
    value_end = 0
    while member := _MEMBER.match(line, at):
        key = member["key"].decode()
        value = member["value"].decode()
        kind = next((kind for kind, form in _VALUES.items() if re.fullmatch(form, value)), None)
        if kind is None or key in kinds:
            return None
        kinds[key] = kind
        quote = 1 if kind == pa.string() else 0
        literals.append(line[value_end : member.start("value") + quote])
        value_end = member.end("value") - quote
        at = member.end()
        if member["after"] == b"}":
            return (kinds, [*literals, line[value_end:]]) if line[at:] in (b"\n", b"\r\n") else None
    return None


def _edges(marks: np.ndarray, literals: list[bytes]) -> np.ndarray | None:
    """By line, where each literal and each value starts. None unless every line has them all."""
    empty_line = b"".join(literals)
    quotes = np.flatnonzero(marks == ord('"'))
    size, spare = divmod(len(quotes), empty_line.count(b'"'))
    line_ends = size * (2 if empty_line.endswith(b"\r\n") else 1)
    if spare or np.count_nonzero(marks < ord(" ")) != line_ends or len(marks) >= 2**31:
        return None
    by_line = quotes.reshape(size, -1)
    edges = np.empty((size, 2 * len(literals) - 1), np.int32)
    quotes_before = 0
    for at, literal in enumerate(literals[:-1]):  # Each holds a key, and so a quote.
        edges[:, 2 * at] = by_line[:, quotes_before] - literal.index(b'"')
        edges[:, 2 * at + 1] = edges[:, 2 * at] + len(literal)
        quotes_before += literal.count(b'"')
    edges[:, -1] = np.append(edges[1:, 0], len(marks)) - len(literals[-1])
    if (np.diff(edges.ravel()) < 0).any():
        return None
    for literal, starts in zip(literals, edges.T[::2], strict=True):
        windows = np.ndarray(len(marks) - len(literal) + 1, f"V{len(literal)}", marks, strides=(1,))
        if windows[starts].tobytes() != literal * size:
            return None
    return edges


def _kept_columns(table: pa.Table) -> dict[str, pa.Array | None]:
    return dict(zip(table.column_names, map(_kept, table.columns), strict=True))


def _kept(cells: pa.ChunkedArray) -> pa.Array | None:
    """Whole conversations are seldom asked for, and would double the memory."""
    bulky = pa.types.is_nested(cells.type) or cells.nbytes > _LONGEST_KEPT * len(cells)
    if bulky or not _is_exact(cells):
        return None
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def _packed(cells: list[object]) -> pa.Array | None:
    kinds = {*map(type, cells)} - {type(None)}
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        if len(kinds) <= 1 and kinds <= {str, int, float, bool}:
            return pa.array(cells)
    return None


def _is_exact(cells: pa.Array | pa.ChunkedArray) -> bool:
    """Arrow makes dates of some text, and rounds whole numbers beyond 64 bits."""
    if pa.types.is_floating(cells.type):
        return (pc.max(pc.abs(cells)).as_py() or 0) < 2**53
    return "timestamp" not in str(cells.type)


def _survey(marks: np.ndarray) -> tuple[int | None, bool]:
    """How many records a block holds, or None if a line starts none; and whether all are shallow.

    Arrow recurses into nested values, and thousands of levels could end the process.
    """
    starts = np.append(0, np.flatnonzero(marks[:-1] == ord("\n")) + 1)
    initials = marks[starts]
    size = int((initials == ord("{")).sum())
    if size < len(starts) and not np.isin(initials, list(b"{\r\n")).all():
        return None, False
    if np.diff(starts, append=len(marks)).max() < _DEEPEST:
        return size, True
    openings = np.flatnonzero((marks | 0x20) == ord("{"))  # [ too
    return size, np.diff(np.searchsorted(openings, starts), append=len(openings)).max() < _DEEPEST
