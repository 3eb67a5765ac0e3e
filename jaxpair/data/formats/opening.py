"""Tell what kind of file a source is, and hand it to the module that reads that kind."""

from collections.abc import Sequence
from typing import Any

from jaxpair.data.formats.decoding import as_utf8
from jaxpair.data.formats.delimited import read_delimited
from jaxpair.data.formats.source import load
from jaxpair.data.notes import Notes
from jaxpair.data.table import Table


def open_table(
    source: Any,
    named: Sequence[Any],
    *,
    input_format: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | int | None,
) -> Table:
    name, data, decoded = load(source)
    notes = Notes()
    data = as_utf8(data, name, "utf-8" if decoded else encoding, notes)
    return read_delimited(data, name, delimiter, named, notes)
