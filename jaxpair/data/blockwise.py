"""Passes over long arrays of integer codes, in blocks that stay in the cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpair._runtime.parallel import BLOCK, by_block
from jaxpair.exceptions import InputError

# Passes that make no wide array need not fit the cache, and threads take turns less often.
_LONG_BLOCK = 8 * BLOCK


def extremes(arrays: Sequence[np.ndarray]) -> tuple[int, int]:
    """The least and the greatest integer in arrays of one length."""

    def ends(block: slice) -> list[int]:
        return [int(end) for array in arrays for end in (array[block].min(), array[block].max())]

    found = [end for part in by_block(ends, len(arrays[0]), _LONG_BLOCK) for end in part]
    return min(found), max(found)


def shifted(codes: np.ndarray, low: int) -> np.ndarray:
    """codes - low as new int32, without a wider array in between."""
    found = np.empty(len(codes), dtype=np.int32)

    def fill(block: slice) -> None:
        found[block] = np.subtract(codes[block], low, dtype=np.int64) if low else codes[block]

    by_block(fill, len(codes), BLOCK if low else _LONG_BLOCK)
    return found


def any_equal(one: np.ndarray, other: np.ndarray) -> bool:
    return any(by_block(lambda block: (one[block] == other[block]).any(), len(one), _LONG_BLOCK))


def presence(arrays: Sequence[np.ndarray], size: int, low: int = 0) -> np.ndarray:
    """Which of the `size` integers from `low` up occur. Stops as soon as all have."""
    seen = np.zeros(size, dtype=bool)
    step = max(BLOCK, size // 4)
    for start in range(0, len(arrays[0]), step):
        for array in arrays:
            seen[np.subtract(array[start : start + step], low, dtype=np.intp)] = True
        if seen.all():
            break
    return seen


def look_up(lookup: np.ndarray, codes: np.ndarray, low: int = 0) -> np.ndarray:
    """lookup[codes - low], in blocks, as NumPy would first widen all the codes to 64 bits."""
    found = np.empty(len(codes), dtype=lookup.dtype)

    def fill(block: slice) -> None:
        lookup.take(np.subtract(codes[block], low, dtype=np.intp), out=found[block], mode="clip")

    by_block(fill, len(codes))
    return found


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
