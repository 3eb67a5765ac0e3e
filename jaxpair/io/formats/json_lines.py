"""Large JSON Lines files, through Arrow. What Arrow cannot read exactly is left to `records`."""

import json
import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import accumulate, chain, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from jaxpair.data.notes import Notes
from jaxpair.io.formats.records import is_record, records_in
from jaxpair.io.table import Table, refusing_conflicts

BLOCK = 1 << 20
_DEEPEST = 1000
_RECORD_START = re.compile(rb"^\{", re.MULTILINE)
_LATER = object()
"""Stands for a column that is not kept, and is read again if it is asked for."""


class _Block(NamedTuple):
    span: slice
    size: int
    columns: dict[str, Any]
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
    file = _File(data, source, schema)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        blocks = list(pool.map(file.block, spans))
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

    def cells(at: int) -> Any:
        found = file.column(read, header[at])
        return refusing_conflicts(found, where) if isinstance(found, np.ndarray) else found

    return Table(header, starts[-1], cells, where, notes=notes, ordered=False)


def _spans(data: bytes) -> list[slice]:
    edges = [0]
    while edges[-1] < len(data):
        edges.append(data.find(b"\n", edges[-1] + BLOCK) + 1 or len(data))
    return list(map(slice, edges[:-1], edges[1:]))


class _File(NamedTuple):
    data: bytes
    source: str
    schema: pa.Schema

    def line(self, offset: int) -> str:
        number = self.data.count(b"\n", 0, offset) + 1
        return f"line {number} of {self.source}"

    def block(self, span: slice) -> _Block | None:
        size, shallow = _survey(np.frombuffer(self.data, np.uint8)[span])
        if size is None:
            return None
        if shallow and (table := self.by_arrow(span)) is not None:
            columns = dict(zip(table.column_names, map(_kept, table.columns), strict=True))
            return _Block(span, size, columns, by_arrow=True) if len(table) == size else None
        records = self.by_python(span)
        if len(records) != size or not all(isinstance(record, dict) for record in records):
            return None
        names = dict.fromkeys(chain.from_iterable(records))
        return _Block(span, size, {name: _packed([r.get(name) for r in records]) for name in names})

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

    def column(self, blocks: Sequence[_Block], name: str) -> Any:
        parts = [self.part(block, name) for block in blocks]
        if all(isinstance(part, pa.Array) for part in parts):
            kinds = {part.type for part in parts} - {pa.null()}
            if kinds == {pa.int64(), pa.float64()}:
                kinds = {pa.float64()}
            with suppress(pa.ArrowException):
                if len(kinds) == 1:
                    kind = kinds.pop()
                    return pa.chunked_array([part.cast(kind) for part in parts])
        cells = (part.to_pylist() if isinstance(part, pa.Array) else part for part in parts)
        return np.fromiter(chain.from_iterable(cells), object, sum(block.size for block in blocks))

    def part(self, block: _Block, name: str) -> Any:
        part = block.columns.get(name)
        if part is not _LATER:
            return pa.nulls(block.size) if part is None else part
        table = self.by_arrow(block.span) if block.by_arrow else None
        if table is not None and _is_exact(cells := table.column(name).combine_chunks()):
            return cells
        return [record.get(name) for record in self.by_python(block.span)]


def _kept(cells: pa.ChunkedArray) -> Any:
    """Whole conversations are seldom asked for, and would double the memory."""
    bulky = pa.types.is_nested(cells.type) or cells.nbytes > 100 * len(cells)
    return (
        _LATER
        if bulky or not _is_exact(cells)
        else cells.chunk(0)
        if cells.num_chunks == 1
        else cells.combine_chunks()
    )


def _packed(cells: list[Any]) -> Any:
    kinds = {*map(type, cells)} - {type(None)}
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        if len(kinds) <= 1 and kinds <= {str, int, float, bool}:
            return pa.array(cells)
    return _LATER


def _is_exact(cells: Any) -> bool:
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
