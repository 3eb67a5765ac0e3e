"""Comparisons as arrays, and the lengths to which they are padded."""

from dataclasses import dataclass, field
from typing import Any

import jax


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Edges:
    """`first` won `wins` of its `games` against `second`; subjects are 0 to `size` − 1.

    A pair may appear more than once, and an edge with no games is padding. `covariates`, of
    shape (edges, terms), count towards `first`.
    """

    first: Any
    second: Any
    wins: Any
    games: Any
    size: int = field(metadata={"static": True})
    covariates: Any = None


def term_count(edges: Edges) -> int:
    return 0 if edges.covariates is None else edges.covariates.shape[1]


def bucket(count: int, smallest: int) -> int:
    """The padded length for `count`: doubling while padding is cheap, then steps of an eighth."""
    if count <= smallest:
        return smallest
    octave = 1 << (count - 1).bit_length()
    step = octave if octave <= 1 << 14 else octave // 16
    return -(-count // step) * step
