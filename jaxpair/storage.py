"""Stored files: a zip of NumPy arrays and one JSON header. Atomic, versioned, no pickle."""

import errno
import json
import os
import re
import shutil
import stat
import struct
import sys
import tempfile
import zipfile
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from jaxpair.exceptions import InputError

if TYPE_CHECKING:
    import numpy as np

PathLike = str | os.PathLike[str]

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MOST_SYMLINKS = 40
# A zip's last record: its signature, and the number of members at byte 10.
_ZIP_END = struct.Struct("<4s6xH10x")


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file whose content reaches `path` only once it is whole.

    A regular file is replaced in one step, and keeps its mode, its owner and the symbolic links to
    it. A device, a pipe or an open descriptor such as /dev/stdout is written to, never replaced.
    """
    with _explaining(path):
        target = _destination(path)
        write = _adding_to if _is_stream(target) else _replacing_file
        with write(target) as file:
            yield file


def require_writable(path: PathLike) -> None:
    """Raises now what `replacing` would raise after the work. Nothing is changed."""
    with _explaining(path):
        target = _destination(path)
        if target.is_file() and _is_stream(target):
            return
        if target.is_file() or target.is_dir():
            _try_opening(target)
        elif not target.exists():
            # Not by tempfile, which on Windows tries 2**31 names in a folder that denies access.
            draft = _draft_name(target)
            _new_file(draft, 0o600).close()
            draft.unlink()


def file_identity(path: PathLike) -> Hashable | None:
    """Equal for all names of one file, made yet or not. None for a device or a pipe."""
    try:
        found = os.stat(os.path.expanduser(path))
    except (OSError, ValueError):
        return os.path.realpath(os.path.expanduser(path))
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


@contextmanager
def _explaining(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Name a file that can be written to, in a folder that exists."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "Make room, or name a file on another disk."
        cause = error.strerror or error
        raise InputError(f"Cannot write {str(path)!r}: {cause}. {remedy}") from error


def _destination(path: PathLike) -> Path:
    """Where symbolic links lead, short of the file behind a descriptor, which is the shell's."""
    target = Path(os.path.expanduser(path))
    for _ in range(_MOST_SYMLINKS):
        target = Path(os.path.realpath(target.parent), target.name)
        if _DESCRIPTOR.fullmatch(str(target)) or not target.is_symlink():
            return target
        target = target.parent / target.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _is_stream(target: Path) -> bool:
    return bool(_DESCRIPTOR.fullmatch(str(target))) or (target.exists() and not target.is_file())


def _try_opening(target: Path) -> None:
    os.close(os.open(target, os.O_WRONLY))


@contextmanager
def _adding_to(target: Path) -> Iterator[IO[bytes]]:
    # A zip is written out of order, which a stream does not allow.
    with tempfile.SpooledTemporaryFile(1 << 26) as draft:
        yield draft
        draft.seek(0)
        for ours in filter(None, (sys.stdout, sys.stderr)):
            ours.flush()
        found = _DESCRIPTOR.fullmatch(str(target))
        # Opened again by its name, a descriptor's file would be written from its start.
        is_ours = found and found["process"] in (None, str(os.getpid()))
        with open(os.dup(int(target.name)), "wb") if is_ours else target.open("ab") as stream:
            shutil.copyfileobj(draft, stream)


@contextmanager
def _replacing_file(target: Path) -> Iterator[IO[bytes]]:
    if exists := target.exists():
        _try_opening(target)  # A rename would pay no heed to a read-only file.
    draft = _draft_name(target)
    try:
        file = _new_file(draft, 0o600 if exists else 0o666)
    except OSError as error:
        if not exists or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        # The file can be written to, though its folder cannot.
        with tempfile.TemporaryFile() as elsewhere:
            yield elsewhere
            _overwrite(target, elsewhere)
        return
    try:
        with file:
            can_stand_in = not exists or _made_like(draft, target)
            yield file
            _flush_to_disk(file)
        if not (can_stand_in and _renamed(draft, target)):
            with draft.open("rb") as whole:
                _overwrite(target, whole)
    finally:
        draft.unlink(missing_ok=True)


def _draft_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")


def _new_file(path: Path, mode: int) -> IO[bytes]:
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def _made_like(draft: Path, target: Path) -> bool:
    """Whether the draft can take the target's place: other hard links would be left behind."""
    old, new = target.stat(), draft.stat()
    if old.st_nlink > 1:
        return False
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.chown(draft, old.st_uid, old.st_gid)
        except OSError:
            return False
    with suppress(OSError):  # Some file systems have no modes.
        shutil.copystat(target, draft)
        os.utime(draft)
    return True


def _renamed(draft: Path, target: Path) -> bool:
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno != errno.EBUSY:  # A single file that is mounted into a container.
            raise
        return False
    return True


def _overwrite(target: Path, whole: IO[bytes]) -> None:
    """In place, where no rename will do. The file grows first, so a full disk costs it nothing."""
    size = whole.seek(0, os.SEEK_END)
    with open(os.open(target, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "wb", buffering=0) as file:
        old_size = file.seek(0, os.SEEK_END)
        try:
            _copy(whole, file, old_size)
        except OSError:
            file.truncate(old_size)
            raise
        _copy(whole, file, 0)
        file.truncate(size)
        _flush_to_disk(file)


def _copy(source: IO[bytes], file: IO[bytes], start: int) -> None:
    file.seek(source.seek(start))
    while block := source.read(1 << 20):
        while block:
            block = block[file.write(block) :]


def _flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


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
    """The header and the arrays of a stored file, all of which has passed its checksums."""
    shown = repr(str(path))
    foreign = InputError(f"{shown} is not a jaxpair {kind}, or is damaged. {remedy}")
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {shown}: {error.strerror}. Check the path.") from error
    try:
        with file:
            arrays = _checked_arrays(file)
        header = json.loads(arrays.pop("header").tobytes())
        found = header["kind"]
        version = int(header["format"])
    except MemoryError:
        raise
    except Exception as error:  # Damage surfaces as almost any error of zipfile, zlib or NumPy.
        raise foreign from error
    if found != f"jaxpair {kind}":
        raise foreign
    if version > newest:
        raise InputError(
            f"{shown} has format {version}, and this jaxpair reads up to {newest}. Upgrade jaxpair."
        )
    return header, arrays


def _checked_arrays(file: IO[bytes]) -> dict[str, "np.ndarray"]:
    """As `numpy.load`, which stops where an array's header says, and so may miss the CRC."""
    import numpy as np

    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for info in archive.infolist():
            with archive.open(info) as member:
                try:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                finally:
                    # zipfile checks the CRC at the end of a member, even of one too big to load.
                    unread = sum(map(len, iter(partial(member.read, 1 << 20), b"")))
            if unread:
                raise zipfile.BadZipFile(f"{info.filename} is longer than its array.")
            arrays[info.filename.removesuffix(".npy")] = array
    # No CRC covers the directory, where one wrong length hides the members after it.
    file.seek(-_ZIP_END.size, os.SEEK_END)
    signature, count = _ZIP_END.unpack(file.read())
    if signature == b"PK\x05\x06" and count != min(len(arrays), 0xFFFF):
        raise zipfile.BadZipFile("Some members are missing.")
    return arrays
