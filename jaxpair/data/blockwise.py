"""Passes over long arrays of integer codes, in blocks that stay in the cache."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxpair.errors import InputError

_BLOCK = 1 << 16
_ROWS_PER_THREAD = 1 << 18


def presence(arrays: Sequence[np.ndarray], size: int, low: int = 0) -> np.ndarray:
    """Which of the `size` integers from `low` up occur. Stops as soon as all have."""
    seen = np.zeros(size, dtype=bool)
    step = max(_BLOCK, size // 4)
    for start in range(0, len(arrays[0]), step):
        for array in arrays:
            seen[np.subtract(array[start : start + step], low, dtype=np.intp)] = True
        if seen.all():
            break
    return seen


def look_up(lookup: np.ndarray, codes: np.ndarray, low: int = 0) -> np.ndarray:
    """lookup[codes - low], in blocks, as NumPy would first widen all the codes to 64 bits."""
    found = np.empty(len(codes), dtype=lookup.dtype)

    def fill(begin: int, end: int) -> None:
        for start in range(begin, end, _BLOCK):
            block = slice(start, min(start + _BLOCK, end))
            places = np.subtract(codes[block], low, dtype=np.intp)
            lookup.take(places, out=found[block], mode="clip")

    threads = min(os.cpu_count() or 1, len(codes) // _ROWS_PER_THREAD, 8)
    if threads < 2:
        fill(0, len(codes))
        return found
    edges = np.linspace(0, len(codes), threads + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, edges[:-1], edges[1:]))
    return found


def renumbered(codes: np.ndarray) -> np.ndarray:
    """From 0 up, without the gaps that leaving rows out has made."""
    used = presence([codes], int(codes.max(initial=0)) + 1)
    return (np.cumsum(used, dtype=np.int32) - 1)[codes]


def row_positions(rows: Any, size: int) -> np.ndarray:
    chosen = np.arange(*rows.indices(size)) if isinstance(rows, slice) else np.asarray(rows)
    if chosen.dtype == bool and chosen.shape == (size,):
        return np.flatnonzero(chosen)
    if chosen.shape == (0,):
        return chosen.astype(np.intp)
    if (
        chosen.ndim == 1
        and chosen.dtype.kind in "iu"
        and -size <= chosen.min() <= chosen.max() < size
    ):
        return chosen
    raise InputError(f"take needs a mask of length {size:,}, or row positions below {size:,}.")
