"""A folder of compiled code that outlives the process. Whatever is wrong with it is only a miss."""

import hashlib
import os
import re
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from jaxpair.exceptions import InputError, require_integer

_VARIABLE = "JAXPAIR_CACHE"
_OFF = ("off", "0", "no", "false", "none")
# Nothing else is ever deleted, whichever folder is named.
_OUR_FILES = re.compile(r"[0-9a-f]{64}\.jaxpair(\.[0-9a-f]{8})?")
# Opening a pipe must not wait, and Windows must not translate line ends.
_FLAGS = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


@dataclass(frozen=True)
class Store:
    folder: Path
    max_bytes: int

    def get(self, key: bytes) -> bytes | None:
        path = self._path(key)
        try:
            with open(path, "rb", opener=_open_privately) as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum = file.read(hashlib.sha256().digest_size)
                content = file.read()
        except OSError:
            return None
        if checksum != _checksum(key, content):
            return None
        with suppress(OSError):
            os.utime(path)  # The entries longest unused are the first to go.
        return content

    def put(self, key: bytes, content: bytes) -> None:
        path = self._path(key)
        draft = path.with_name(f"{path.name}.{os.urandom(4).hex()}")
        with suppress(OSError):
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            try:
                with open(draft, "xb", opener=_open_privately) as file:
                    file.write(_checksum(key, content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
                self._trim()

    def _path(self, key: bytes) -> Path:
        return self.folder / f"{hashlib.sha256(key).hexdigest()}.jaxpair"

    def _trim(self) -> None:
        entries = []
        for name in filter(_OUR_FILES.fullmatch, os.listdir(self.folder)):
            with suppress(OSError):  # Another process may be trimming too.
                found = (self.folder / name).lstat()
                entries.append((found.st_mtime_ns, found.st_size, name))
        total = 0
        for _, size, name in sorted(entries, reverse=True):
            if total + size <= self.max_bytes:
                total += size
                continue
            with suppress(OSError):
                (self.folder / name).unlink()


_store: Store | None = None


def use_cache(folder: str | os.PathLike[str] | bool = True, *, megabytes: int = 256) -> Path | None:
    """Keep compiled code on disk from now on, so that later processes start at once.

    Args:
        folder: where to keep it. True is what the variable JAXPAIR_CACHE says (a folder, or
            "off"), or else the user's cache folder. False stops using it.
        megabytes: beyond this size, the code that has gone unused the longest is deleted.

    Returns:
        The folder, or None if there is no cache.

    Raises:
        InputError: if `folder` is not a path or a boolean, or `megabytes` is below 1.
    """
    global _store
    if not isinstance(folder, str | os.PathLike | bool):
        raise InputError(f"folder must be a path, True or False, not {folder!r}.")
    require_integer("megabytes", megabytes, 1)
    chosen = _usual_folder() if folder is True else folder
    if not chosen or str(chosen).lower() in _OFF:
        _store = None
        return None
    _store = Store(Path(os.path.abspath(os.path.expanduser(chosen))), megabytes * 10**6)
    return _store.folder


def current_store() -> Store | None:
    return _store


def _usual_folder() -> str | None:
    if named := os.environ.get(_VARIABLE):
        return named
    home = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    preferred = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    # A user without a home gets no cache, rather than one in the working folder.
    bases = [base for base in (preferred, home) if os.path.isabs(base)]
    return os.path.join(bases[0], "jaxpair") if bases else None


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags | _FLAGS, 0o600)


def _is_private(found: os.stat_result) -> bool:
    """An entry is run, so nobody else may have had a hand in it."""
    if not hasattr(os, "geteuid"):
        return True
    is_own = found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return is_own and stat.S_ISREG(found.st_mode)


def _checksum(key: bytes, content: bytes) -> bytes:
    """Covers the key too, so that an entry under another's name is not believed."""
    return hashlib.sha256(hashlib.sha256(key).digest() + content).digest()
