"""Parquet. Only the columns that play a role are unpacked."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet

from jaxpair.data.notes import Notes
from jaxpair.errors import InputError
from jaxpair.reading.table import Table
from jaxpair.text import printable


def read_parquet(data: bytes, source: str, notes: Notes) -> Table:
    with _explained(source):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        header = file.schema_arrow.names

    def cells(at: int) -> pa.ChunkedArray:
        # A reader of its own, as columns are loaded side by side.
        with _explained(source):
            reader = pyarrow.parquet.ParquetFile(pa.BufferReader(data), metadata=file.metadata)
            return reader.read([header[at]]).column(0)

    size = file.metadata.num_rows
    return Table(header, size, cells, lambda row: f"row {row + 1} of {source}", notes=notes)


@contextmanager
def _explained(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot read {source} as Parquet: {printable(error).rstrip('.')}. "
            "Copy or write the file again."
        ) from None
