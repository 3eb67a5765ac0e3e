"""From a path or a stream to a Table: load the bytes, unpack and decode them, tell the format."""

import codecs
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import IO, Any, AnyStr, NamedTuple

import pyarrow as pa

from jaxpair._text import listed, printable, quoted
from jaxpair.data.limits import require_room
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.headers import looks_like_header
from jaxpair.io.table import Table

FORMATS = ("csv", "tsv", "json", "jsonl", "parquet", "xlsx", "pgn", "preflib")
JSON_BULK_FROM = 1 << 18

_ALIASES = {"ndjson": "jsonl", **dict.fromkeys(["soc", "soi", "toc", "toi"], "preflib")}
_BINARY = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}
_JSON = rb'\s*(\{\s*["}]|\[\s*[\[\]{])'
_PGN = rb'(?im)(?:^|\r)[ \t]*\[\s*(Event|White|Black)\s*"(?!"[^\]])'
_PREFLIB = rb"(?m)^# *(DATA TYPE|ALTERNATIVE NAME \d+):"
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_BLOCK = 1 << 24
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ACCENTED_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40]*")
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp949", "gb18030", "big5", "euc_jp", "koi8_r", "cp850", "mac_roman"),
]


class Saving(NamedTuple):
    """How a file was saved, where the user says so."""

    input_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_rows: int | str | None = None


class Source(NamedTuple):
    name: str
    """As it stands in messages."""
    data: bytes
    decoded: bool = False
    """Whether it came as text, so that `data` is known to be UTF-8."""


def is_source(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike) or callable(getattr(type(thing), "read", None))


def open_table(source: object, named: Sequence[object], saving: Saving) -> Table:
    """The contents decide the format, so a misnamed file and a pipe read like any other."""
    kind = None if saving.input_format is None else str(saving.input_format).lower().lstrip(".")
    kind = _ALIASES.get(kind or "", kind)
    if kind not in (None, *FORMATS):
        raise InputError(
            f"{option('input_format')} takes one of {listed(FORMATS, 9)}, not {quoted(kind)}."
        )
    if saving.header_rows is not None and not re.fullmatch(r"[0-9]{1,2}", str(saving.header_rows)):
        raise InputError(
            f"{option('header_rows')} takes 0 to 99, not {quoted(saving.header_rows)}."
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
    if saving.header_rows is not None and not table.laid_out:
        raise InputError(f"{option('header_rows')} is for CSV and workbooks. Leave it out.")
    table.decimal = saving.decimal or table.decimal
    return table


def _file_table(file: Source, kind: str | None, named: Sequence[object], saving: Saving) -> Table:
    """Each format's module is imported only for a file of its own."""
    name, data, decoded = file
    notes = Notes()
    kind = kind or next((kind for magic, kind in _BINARY.items() if data.startswith(magic)), None)
    if saving.sheet is not None and kind != "xlsx":
        raise InputError(f"{name} is not a workbook. Leave out {option('sheet')}.")
    if kind == "xlsx":
        from jaxpair.io.formats.spreadsheet import read_workbook

        return read_workbook(data, name, saving.sheet, named, notes, saving.header_rows)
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
    return read_delimited(data, name, delimiter, named, notes, saving.header_rows)


def _json_table(data: bytes, name: str, notes: Notes) -> Table:
    from jaxpair.io.formats.json_records import read_json

    if len(data) >= JSON_BULK_FROM and data.startswith(b"{"):
        from jaxpair.io.formats.json_records import read_json_lines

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


def load(source: Any) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Give the path of a file.")
        return _from_file(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        return _from_file(source, _short(name) if isinstance(name, str) else "the input")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"read takes a path, '-' or an open file, not {type(source).__name__}. "
            "For a frame use Comparisons.from_frame."
        )
    shown = printable(os.fsdecode(source)[:300])
    try:
        with open(os.path.expanduser(source), "rb") as file:
            return _from_file(file, _short(os.fsdecode(source)), os.fstat(file.fileno()).st_size)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        remedy = "Download it first." if "://" in shown else "Give the path of a results file."
        raise InputError(f"Cannot open {shown}: {cause}. {remedy}") from None


def _short(path: str) -> str:
    return printable(Path(path).name)


def _from_file(file: IO[Any], name: str, size: int = 0) -> Source:
    try:
        require_room(name, size)
        data = file.read() if size else _drain(file, name)
    except InputError:
        raise
    except UnicodeError:
        raise InputError(
            f"{name} was opened in the wrong encoding. Give its path, or its {option('encoding')}."
        ) from None
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {name}: {printable(error)}. Give its path.") from None
    if isinstance(data, str):
        return Source(name, data.encode(errors="surrogateescape"), decoded=True)
    for magic, compression in _COMPRESSIONS.items():
        if re.match(magic, data):
            return Source(name, _decompress(data, compression, name))
    return Source(name, data)


def _drain(file: IO[AnyStr], name: str) -> AnyStr | bytes:
    """Everything in a stream of unknown length, up to the limit."""
    blocks = []
    size = 0
    while block := file.read(_BLOCK):
        blocks.append(block)
        size += len(block)
        require_room(f"the start of {name}", 2 * size)  # Joining the blocks copies them.
    return blocks[0][:0].join(blocks) if blocks else b""


def _decompress(data: bytes, compression: str, name: str) -> bytes:
    try:
        with import_module(compression).open(io.BytesIO(data)) as file:
            return _drain(file, name)
    except InputError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise InputError(
            f"Cannot unpack {name}: {printable(error)}. Copy or download it again."
        ) from None


def as_utf8(data: bytes, source: str, encoding: str | None, notes: Notes) -> bytes:
    """Without byte-order marks, or the end-of-file character of old Windows programs."""
    encoding = encoding or _evident_encoding(data)
    if encoding is None and (zero := data.find(b"\0")) >= 0:
        line = len(data[: zero + 1].splitlines())
        raise InputError(
            f"At line {line} of {source}, there is a NUL byte, which text does not hold. Save the "
            f"results as CSV, Parquet or xlsx, or if this is text, give its {option('encoding')}."
        )
    if encoding is not None or not _is_utf8(data):
        require_room(
            source, 4 * len(data)
        )  # As bytes, as text of two bytes a letter, and as UTF-8.
        encoding = encoding or _guess_code_page(data, source, notes)
        data = _decode(data, source, encoding).encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data.removesuffix(b"\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even = data[:2048:2]
    odd = data[1:2048:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 4 * zeros.count(0) > len(zeros) and 20 * others.count(0) < len(others):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or pa.scalar(data, pa.large_binary()).cast(pa.large_string()).is_valid
    except pa.ArrowInvalid:
        return False


def _decode(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(
            f"{quoted(encoding)} is not a known {option('encoding')}. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, errors="replace")
        line = len(re.findall("\r\n|\r|\n", before)) + 1
        raise InputError(
            f"At line {line} of {source}, the text is not valid {encoding}. "
            f"Give the right {option('encoding')}, or save the file as UTF-8."
        ) from None


def _guess_code_page(data: bytes, source: str, notes: Notes) -> str:
    """A code page can only be guessed, so the note shows a word by which to check the guess."""
    every_line = (found[0] for found in re.finditer(rb"[^\r\n]+", data))
    lines = list(islice((line for line in every_line if not line.isascii()), 500))
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        return "utf-8"  # damaged or mixed: decoding it will point to the line
    sample = b"\n".join(lines)
    encoding = "cp1252"
    if not _reads_as_western(sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    words = _ACCENTED_WORD.findall(sample.decode(encoding, errors="replace"))
    notes.warnings.append(
        f"{source} is not UTF-8, and was read as {encoding}, which gives "
        f"{quoted(words[0][:40] if words else '')}. "
        f"If that is wrong, give its {option('encoding')}."
    )
    return encoding


def _reads_as_western(sample: bytes) -> bool:
    """Detectors need more text than a few names; in Western ones, accents are few and letters."""
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return not re.search(r"[^\x00-\x7f]{3}|[A-Za-z][ˆ˜ƒ‡†‰¡-¬¯-³µ-¿×÷]+[A-Za-z]", text)
