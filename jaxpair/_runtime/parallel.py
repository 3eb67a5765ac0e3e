"""NumPy's passes over long arrays, on several cores and in blocks that stay in the cache."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

BLOCK = 1 << 16
_ROWS_PER_THREAD, _MOST_THREADS = 1 << 19, 8


def in_threads(work: Callable[[Any], Any], items: Sequence[Any], rows: int) -> list[Any]:
    """The work on each item; side by side if, with so many rows in all, that pays."""
    count = min(len(items), rows // _ROWS_PER_THREAD, _MOST_THREADS)
    if count < 2 or (count := min(count, os.cpu_count() or 1)) < 2:
        return [work(item) for item in items]
    shares = [
        items[len(items) * at // count : len(items) * (at + 1) // count] for at in range(count)
    ]
    with ThreadPoolExecutor(count) as threads:
        parts = side_by_side(threads, lambda share: [*map(work, share)], shares)
    return [done for part in parts for done in part]


def by_block(work: Callable[[slice], Any], size: int, length: int = BLOCK) -> list[Any]:
    return in_threads(work, [slice(at, at + length) for at in range(0, size, length)], size)


def side_by_side(
    threads: ThreadPoolExecutor, work: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """This thread takes the first item, since waking another takes a while."""
    others = threads.map(work, items[1:])
    return [work(items[0]), *others]


# How many cores this process may use.


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
