"""Refusing at once what would otherwise run the machine, the container or the job out of memory."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from jaxpair.exceptions import InputError

_PROCESS = Path("/proc/self")
_IF_UNKNOWN = 16 << 30
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def installed_memory() -> int:
    """Bytes this process may use: the least of the machine's, its control groups' and its job's."""
    return min([_machine_memory(), *_cgroup_limits(_PROCESS), *_slurm_limits()])


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > 0.75 * (total := installed_memory()):
        holder = "this machine has" if total == _machine_memory() else "this job or container has"
        raise InputError(
            f"{what} needs about {_gigabytes(needed)}, and {holder} {_gigabytes(total)}. {remedy}"
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{size / 1e9:.2g} GB"


def _machine_memory() -> int:
    """Linux, macOS and the BSDs tell it through sysconf, which Windows lacks."""
    total = 0
    with suppress(AttributeError, ValueError, OSError):
        if hasattr(os, "sysconf"):
            total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        else:
            total = _windows_memory()
    return total if total > 0 else _IF_UNKNOWN


def _windows_memory() -> int:
    import ctypes

    class Status(ctypes.Structure):
        """MEMORYSTATUSEX, of sysinfoapi.h."""

        _fields_ = (
            ("length", ctypes.c_uint32),
            ("load", ctypes.c_uint32),
            ("total_physical", ctypes.c_uint64),
            ("other_sizes", ctypes.c_uint64 * 6),
        )

    status = Status(length=ctypes.sizeof(Status))
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    return status.total_physical if kernel.GlobalMemoryStatusEx(ctypes.byref(status)) else 0


def _slurm_limits() -> list[int]:
    """What the job asked for, which a cluster may enforce without control groups. 0 means all."""

    def setting(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    megabytes = setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * setting("CPUS_ON_NODE")
    return [megabytes << 20] if megabytes else []


@cache
def _cgroup_limits(process: Path) -> list[int]:
    """Of this process's group and all above it: a job's limit is seldom set on the innermost."""
    limits = []
    for folder, kind in _cgroup_folders(process):
        limits += re.findall(r"^\d+$", _text(folder / _LIMIT_FILES[kind]), re.MULTILINE)
        if kind == "cgroup":  # Version 1 also tells of groups that a container cannot see.
            limits += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
    return list(map(int, limits))


def _cgroup_folders(process: Path) -> Iterator[tuple[Path, str]]:
    groups = {}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)$", _text(process / "cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, mount, kind, options in re.findall(mounts, _text(process / "mountinfo"), re.M):
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container's mount may show only its own part of the tree.
            group = groups[kind]
            root = _unescaped(root)
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from ((Path(_unescaped(mount), part), kind) for part in (inner, *inner.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
