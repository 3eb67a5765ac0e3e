"""Passes over long arrays of integer codes, in blocks that stay in the cache."""

from collections.abc import Sequence

import numpy as np

_BLOCK = 1 << 16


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
    for start in range(0, len(codes), _BLOCK):
        block = slice(start, start + _BLOCK)
        lookup.take(np.subtract(codes[block], low, dtype=np.intp), out=found[block], mode="clip")
    return found
