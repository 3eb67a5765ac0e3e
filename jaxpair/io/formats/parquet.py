"""Parquet, in one file or in a folder of parts. Only the columns that play a role are unpacked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet

from jaxpair._runtime.parallel import thread_map
from jaxpair._text import counted, listed, printable, quoted
from jaxpair.data.limits import require_room
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.table import Table

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"

_Key = tuple[str, int]
"""A title, and how many earlier columns have it too."""


class _Part(NamedTuple):
    content: pa.Buffer | Path
    metadata: pyarrow.parquet.FileMetaData
    keys: list[_Key]
    partitions: dict[str, str | None]
    """The values that its folders give to all its rows."""

    def column(self, key: _Key) -> pa.ChunkedArray:
        title, earlier = key
        if key not in self.keys:
            value = self.partitions.get(title) if earlier == 0 else None
            return pa.chunked_array([pa.repeat(value, self.metadata.num_rows)])
        # A reader of its own, as columns are loaded side by side. Repeated text stays encoded.
        encoded = [at for at, leaf in enumerate(self.metadata.schema) if leaf.path == leaf.name]
        options = {"metadata": self.metadata, "read_dictionary": encoded}
        with pyarrow.parquet.ParquetFile(self.content, **options) as reader:
            found = reader.read([title])
        # Arrow gives every column that has this title, or a path spelled like it.
        return _as_text(found.column(found.schema.get_all_field_indices(title)[earlier]))

    def unpacked_size(self, title: str) -> int:
        leaves = [
            at
            for at, leaf in enumerate(self.metadata.schema)
            if f"{leaf.path}.".startswith(f"{title}.")
        ]
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        return sum(group.column(at).total_uncompressed_size for group in groups for at in leaves)


def _part(content: pa.Buffer | Path, partitions: dict[str, str | None]) -> _Part:
    with pyarrow.parquet.ParquetFile(content) as file:
        titles = file.schema_arrow.names
        keys = [(title, titles[:at].count(title)) for at, title in enumerate(titles)]
        return _Part(content, file.metadata, keys, partitions)


def read_parquet(data: bytes, source: str, notes: Notes) -> Table:
    with _explained(source):
        return _table([_part(pa.py_buffer(data), {})], len(data), source, notes)


def read_parts(folder: Path, notes: Notes) -> Table:
    """As Spark and Arrow write them. A subfolder such as season=2024 gives its parts a column."""
    source = printable(folder.resolve().name)
    with _explained(source):
        paths = _paths(folder, source, notes)
        parts = [_part(path, _partitions(path.relative_to(folder))) for path in paths]
    notes.remarks.append(
        f"Read {counted(len(parts), 'Parquet file')} in {source}, in order of name."
    )
    return _table(parts, 0, source, notes)


def _partitions(path: Path) -> dict[str, str | None]:
    """A folder's name has no type, so its value stays text, as in CSV: 007 is not 7."""
    pairs = (map(unquote, name.split("=", 1)) for name in path.parent.parts)
    return {title: None if value == _NO_PARTITION else value for title, value in pairs}


def _table(parts: list[_Part], held: int, source: str, notes: Notes) -> Table:
    """`held` counts the bytes that are in memory already."""
    stored = (key for part in parts for key in part.keys)
    implied = ((title, 0) for part in parts for title in part.partitions)
    keys = list(dict.fromkeys([*stored, *implied]))
    size = sum(part.metadata.num_rows for part in parts)
    require_room(source, held, rows=size, columns=len(keys))

    def cells(at: int) -> pa.ChunkedArray:
        title = keys[at][0]
        unpacked = sum(part.unpacked_size(title) for part in parts)
        require_room(f"the column {quoted(title)} of {source}", held + 3 * unpacked)
        with _explained(source):
            pieces = thread_map(lambda part: part.column(keys[at]), parts)
        return _joined(pieces, title, source)

    def head(at: int, count: int) -> pa.ChunkedArray:
        title, earlier = keys[at]
        part = parts[0]
        if keys[at] not in part.keys or part.metadata.num_rows < count:
            return cells(at)
        options = {"metadata": part.metadata, "buffer_size": 1 << 16}
        with _explained(source), pyarrow.parquet.ParquetFile(part.content, **options) as reader:
            batch = next(reader.iter_batches(count, columns=[title]))
        found = batch.column(batch.schema.get_all_field_indices(title)[earlier])
        return _as_text(pa.chunked_array([found]))

    header = [title for title, _ in keys]
    return Table(
        header, size, cells, lambda row: f"row {row + 1} of {source}", notes=notes, head=head
    )


def _joined(pieces: list[pa.ChunkedArray], title: str, source: str) -> pa.ChunkedArray:
    """One column of all parts, in a type that holds each of theirs."""
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece.cast(_value_type(piece)) for piece in pieces]
    tables = [pa.table([piece], ["cells"]) for piece in pieces]
    try:
        return pa.concat_tables(tables, promote_options="permissive").column(0)
    except pa.ArrowException:
        kinds = sorted({str(piece.type) for piece in pieces} - {"null"})
        raise InputError(
            f"The parts of {source} hold {quoted(title)} as {listed(kinds)}, which cannot be "
            "joined. Write them all with one type."
        ) from None


def _value_type(cells: pa.ChunkedArray) -> pa.DataType:
    return cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type


def _paths(folder: Path, source: str, notes: Notes) -> list[Path]:
    if (folder / "_delta_log").exists():
        raise InputError(
            f"{source} is a Delta table, whose folder keeps deleted rows. Export it as Parquet."
        )
    files = _files(folder)
    parts = []
    for path in files:
        with path.open("rb") as file:
            if file.read(4) == b"PAR1" or path.suffix == ".parquet":
                parts.append(path)
    if not parts:
        raise InputError(
            f"Cannot open {source}: it is a folder without Parquet files. Give the path of a "
            "results file."
        )
    if others := [path.name for path in sorted({*files} - {*parts})]:
        notes.warnings.append(f"Passed over what is not Parquet in {source}: {listed(others)}.")
    return parts


def _files(folder: Path) -> list[Path]:
    """Without markers and checksums, whose names start with a point or an underscore."""
    entries = [path for path in sorted(folder.iterdir()) if path.name[0] not in "._"]
    inner = (_files(path) for path in entries if "=" in path.name and path.is_dir())
    return [
        *(path for path in entries if path.is_file()),
        *(path for found in inner for path in found),
    ]


def _as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Impala and older Spark store text as plain bytes."""
    kind = _value_type(cells)
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        try:
            return cells.cast(pa.large_binary()).cast(pa.large_string())
        except pa.ArrowInvalid:  # ids, which `cell_text` spells out
            pass
    return cells


@contextmanager
def _explained(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot read {source} as Parquet: {printable(error).rstrip('.')}. "
            "Copy or write the file again."
        ) from None
