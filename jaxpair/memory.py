"""Refusing at once what would otherwise run the machine out of memory."""

import os
from contextlib import suppress
from pathlib import Path

from jaxpair.errors import InputError


def installed_memory() -> int:
    """Bytes this process may use: the machine's, or its container's if that is less."""
    total = 16 << 30
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > 0.75 * (total := installed_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB, and this machine has "
            f"{total / 1e9:,.0f} GB. {remedy}"
        )
