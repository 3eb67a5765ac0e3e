"""Tell what kind of file a source is, and hand it to the module that reads that kind."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxpair._text import listed, quoted
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import looks_like_header
from jaxpair.io.formats.decoding import as_utf8
from jaxpair.io.formats.source import Source, load
from jaxpair.io.table import Table

FORMATS = ("csv", "tsv", "json", "jsonl", "parquet", "xlsx", "pgn", "preflib")
JSON_BULK_FROM = 1 << 18

_ALIASES = {"ndjson": "jsonl", **dict.fromkeys(["soc", "soi", "toc", "toi"], "preflib")}
_BINARY = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}
_JSON = rb'\s*(\{\s*["}]|\[\s*[\[\]{])'
_PGN = rb'(?im)(?:^|\r)[ \t]*\[\s*(Event|White|Black)\s*"(?!"[^\]])'
_PREFLIB = rb"(?m)^# *(DATA TYPE|ALTERNATIVE NAME \d+):"


class Saving(NamedTuple):
    """How a file was saved, where the user says so."""

    input_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None


def is_source(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike) or callable(getattr(type(thing), "read", None))


def open_table(source: Any, named: Sequence[Any], saving: Saving) -> Table:
    """The contents decide the format, so a misnamed file and a pipe read like any other."""
    kind = None if saving.input_format is None else str(saving.input_format).lower().lstrip(".")
    kind = _ALIASES.get(kind or "", kind)
    if kind not in (None, *FORMATS):
        raise InputError(
            f"{option('input_format')} takes one of {listed(FORMATS, 9)}, not {quoted(kind)}."
        )
    if saving.decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} takes '.' or ',', not {quoted(saving.decimal)}.")
    if (
        isinstance(source, str | os.PathLike)
        and source != "-"
        and os.path.isdir(os.path.expanduser(source))
    ):
        from jaxpair.io.formats.parquet import read_parts

        table = read_parts(Path(os.fsdecode(source)).expanduser(), Notes())
    else:
        table = _file_table(load(source), kind, named, saving)
    table.decimal = saving.decimal or table.decimal
    return table


def _file_table(file: Source, kind: str | None, named: Sequence[Any], saving: Saving) -> Table:
    """Each format's module is imported only for a file of its own."""
    (name, data, decoded), notes = file, Notes()
    kind = kind or next((kind for magic, kind in _BINARY.items() if data.startswith(magic)), None)
    if saving.sheet is not None and kind != "xlsx":
        raise InputError(f"{name} is not a workbook. Leave out {option('sheet')}.")
    if kind == "xlsx":
        from jaxpair.io.formats.workbook import read_workbook

        return read_workbook(data, name, saving.sheet, named, notes)
    if kind == "parquet":
        from jaxpair.io.formats.parquet import read_parquet

        return read_parquet(data, name, notes)
    data = as_utf8(data, name, "utf-8" if decoded else saving.encoding, notes)
    if not re.search(r"\S", data[:4096].decode(errors="ignore")) and not data.decode().strip():
        raise InputError(f"There are no comparisons: {name} is empty. Give at least one result.")
    kind = kind or _text_format(data[:8192], name)
    if kind in ("json", "jsonl"):
        return _json_table(data, name, notes)
    if kind == "pgn":
        from jaxpair.io.formats.pgn import read_pgn

        return read_pgn(data, name, notes)
    if kind == "preflib":
        from jaxpair.io.formats.preflib import read_preflib

        return read_preflib(data, name, notes)
    from jaxpair.io.formats.delimited import read_delimited

    delimiter = "\t" if saving.delimiter is None and kind == "tsv" else saving.delimiter
    return read_delimited(data, name, delimiter, named, notes)


def _json_table(data: bytes, name: str, notes: Notes) -> Table:
    from jaxpair.io.formats.records import read_json

    if len(data) >= JSON_BULK_FROM and data.startswith(b"{"):
        from jaxpair.io.formats.json_lines import read_json_lines

        if (table := read_json_lines(data, name, notes)) is not None:
            return table
    return read_json(data, name, notes)


def _text_format(start: bytes, name: str) -> str:
    if re.match(_JSON, start):
        return "json"
    if start.lstrip().startswith(b"#") and re.search(_PREFLIB, start):
        return "preflib"
    if b"[" in start and (tag := re.search(_PGN, start)) and not _is_table(start[: tag.start()]):
        return "pgn"
    found = re.search(r"\.(json|pgn|[st]o[ci])l?(\.gz)?$", name.lower())
    return _ALIASES.get(found[1], found[1]) if found else "csv"


def _is_table(above: bytes) -> bool:
    """Whether what stands above the first PGN tag is a header, or a cell that holds the game."""
    lines = above.decode(errors="ignore").splitlines()
    return above.count(b'"') % 2 == 1 or any(
        looks_like_header(re.split("[,\t;|]", line), ()) for line in lines[:50]
    )
