"""The bytes behind a path, standard input or an open file, unpacked."""

import io
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from jaxpair._text import printable
from jaxpair.data.limits import check_bytes
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError

_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_BLOCK = 1 << 26


class Source(NamedTuple):
    name: str
    """As it stands in messages."""
    data: bytes
    decoded: bool = False
    """Whether it came as text, so that `data` is known to be UTF-8."""


def load(source: Any) -> Source:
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
        check_bytes(size, name)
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
    for magic, packer in _PACKERS.items():
        if re.match(magic, data):
            return Source(name, _unpack(data, packer, name))
    return Source(name, data)


def _drain(file: IO[Any], name: str) -> Any:
    """Everything in a stream of unknown length, up to the limit."""
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        blocks.append(block)
        check_bytes(size := size + len(block), name)
    return blocks[0][:0].join(blocks) if blocks else b""


def _unpack(data: bytes, packer: str, name: str) -> bytes:
    try:
        with import_module(packer).open(io.BytesIO(data)) as file:
            return _drain(file, name)
    except InputError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise InputError(
            f"Cannot unpack {name}: {printable(error)}. Copy or download it again."
        ) from None
