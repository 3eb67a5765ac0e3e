"""Stored files: a zip of NumPy arrays and one JSON header. Atomic, versioned, no pickle."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from jaxpair.errors import InputError

if TYPE_CHECKING:
    import numpy as np

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device is written to; renaming over it would destroy it.
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Name a file in a folder that exists "
            "and can be written to."
        ) from error


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: dict[str, Any],
    arrays: dict[str, Any],
    *,
    compress: bool,
) -> None:
    import numpy as np

    text = json.dumps({"kind": f"jaxpair {kind}", "format": version, **header})
    save = np.savez_compressed if compress else np.savez
    with replacing(path) as file:
        save(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(
    path: PathLike, kind: str, newest: int, remedy: str
) -> tuple[dict[str, Any], dict[str, "np.ndarray"]]:
    import numpy as np

    shown = repr(str(path))
    foreign = InputError(f"{shown} is not a jaxpair {kind}, or is damaged. {remedy}")
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {shown}: {error.strerror}. Check the path.") from error
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        found, version = header["kind"], int(header["format"])
    except (
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        OSError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise foreign from error
    if found != f"jaxpair {kind}":
        raise foreign
    if version > newest:
        raise InputError(
            f"{shown} has format {version}, and this jaxpair reads up to {newest}. Upgrade jaxpair."
        )
    return header, arrays
