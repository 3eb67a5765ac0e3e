"""Tell what kind of file a source is, and hand it to the module that reads that kind."""

import re
from collections.abc import Sequence
from typing import Any

from jaxpair.data.notes import Notes, option
from jaxpair.errors import InputError
from jaxpair.reading.formats.decoding import as_utf8
from jaxpair.reading.formats.delimited import read_delimited
from jaxpair.reading.formats.pgn import read_pgn
from jaxpair.reading.formats.records import read_json
from jaxpair.reading.formats.source import load
from jaxpair.reading.table import Table
from jaxpair.text import listed, quoted

FORMATS = ("csv", "tsv", "json", "jsonl", "parquet", "xlsx", "pgn")

_BINARY = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[\]{])')
_PGN = re.compile(rb'(?:^|\r)[ \t]*\[\s*(Event|White|Black)\s*"', re.MULTILINE | re.IGNORECASE)
_CONTENT = re.compile(rb"\S")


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
    """The contents decide the format, so a misnamed file and a pipe read like any other."""
    kind = None if input_format is None else str(input_format).lower().lstrip(".")
    if kind not in (None, *FORMATS):
        raise InputError(
            f"{option('input_format')} takes one of {listed(FORMATS, 9)}, not {quoted(kind)}."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} takes '.' or ',', not {quoted(decimal)}.")
    name, data, decoded = load(source)
    kind = kind or next((kind for magic, kind in _BINARY.items() if data.startswith(magic)), None)
    if sheet is not None and kind != "xlsx":
        raise InputError(f"{name} is not a workbook. Leave out {option('sheet')}.")
    notes = Notes()
    if kind == "xlsx":
        from jaxpair.reading.formats.workbook import read_workbook

        table = read_workbook(data, name, sheet, named, notes)
    elif kind == "parquet":
        from jaxpair.reading.formats.parquet import read_parquet

        table = read_parquet(data, name, notes)
    else:
        data = as_utf8(data, name, "utf-8" if decoded else encoding, notes)
        if not _CONTENT.search(data):
            raise InputError(
                f"There are no comparisons: {name} is empty. Give at least one result."
            )
        kind = kind or _text_format(data[:8192], name)
        if kind in ("json", "jsonl"):
            table = read_json(data, name, notes)
        elif kind == "pgn":
            table = read_pgn(data, name, notes)
        else:
            delimiter = "\t" if delimiter is None and kind == "tsv" else delimiter
            table = read_delimited(data, name, delimiter, named, notes)
    table.decimal = decimal or table.decimal
    return table


def _text_format(start: bytes, name: str) -> str:
    if _JSON.match(start):
        return "json"
    if _PGN.search(start):
        return "pgn"
    found = re.search(r"\.(json|pgn)l?(\.gz)?$", name.lower())
    return found[1] if found else "csv"
