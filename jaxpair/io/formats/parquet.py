"""Parquet, in one file or in a folder of parts. Only the columns that play a role are unpacked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from jaxpair._text import counted, listed, printable
from jaxpair.data.limits import check_bytes
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.table import Table


def read_parquet(data: bytes, source: str, notes: Notes) -> Table:
    with _explained(source):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        header = file.schema_arrow.names

    def cells(at: int) -> pa.ChunkedArray:
        # A reader of its own, as columns are loaded side by side.
        with _explained(source):
            reader = pyarrow.parquet.ParquetFile(pa.BufferReader(data), metadata=file.metadata)
            return _as_text(reader.read([header[at]]).column(0))

    size = file.metadata.num_rows
    return Table(header, size, cells, lambda row: f"row {row + 1} of {source}", notes=notes)


def read_parts(folder: Path, notes: Notes) -> Table:
    """As Spark and Arrow write them. A subfolder such as season=2024 gives its parts a column."""
    from pyarrow.dataset import dataset

    source = printable(folder.resolve().name)
    with _explained(source):
        parts = _parts(folder, source, notes)
        options = {"partitioning": "hive", "partition_base_dir": str(folder), "format": "parquet"}
        found = dataset(parts, **options)
        schemas = [found.schema, *map(pyarrow.parquet.read_schema, parts)]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        found = dataset(parts, schema=schema, **options)
        size = found.count_rows()

    def cells(at: int) -> pa.ChunkedArray:
        with _explained(source):
            return _as_text(found.to_table([schema.names[at]]).column(0))

    notes.remarks.append(
        f"Read {counted(len(parts), 'Parquet file')} in {source}, in order of name."
    )
    return Table(schema.names, size, cells, lambda row: f"row {row + 1} of {source}", notes=notes)


def _parts(folder: Path, source: str, notes: Notes) -> list[str]:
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
    check_bytes(sum(path.stat().st_size for path in parts), source)
    if others := [path.name for path in sorted({*files} - {*parts})]:
        notes.warnings.append(f"Passed over what is not Parquet in {source}: {listed(others)}.")
    return list(map(str, parts))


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
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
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
