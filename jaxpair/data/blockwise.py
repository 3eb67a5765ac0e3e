"""Passes over long arrays of integer codes, in blocks that stay in the cache."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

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
