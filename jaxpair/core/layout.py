"""Where each kind of parameter stands in a parameter vector."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np


@dataclass(frozen=True)
class Layout:
    """Named blocks, end to end. A block that the layout does not have is empty.

    >>> layout = Layout.of(merits=4, terms=1).divided("merits", ranked=3, padding=1)
    >>> layout.size, layout["terms"], layout["padding"]
    (5, slice(4, 5, None), slice(3, 4, None))
    """

    blocks: tuple[tuple[str, int, int], ...] = ()
    size: int = 0

    @classmethod
    def of(cls, **counts: int) -> "Layout":
        return cls().followed_by(**counts)

    def followed_by(self, **counts: int) -> "Layout":
        return Layout(
            self.blocks + _end_to_end(self.size, counts), self.size + sum(counts.values())
        )

    def divided(self, block: str, **counts: int) -> "Layout":
        """With names for the parts of one block."""
        assert sum(counts.values()) == self.count(block)
        return Layout(self.blocks + _end_to_end(self[block].start, counts), self.size)

    def __getitem__(self, name: str) -> slice:
        spans = (slice(start, stop) for block, start, stop in self.blocks if block == name)
        return next(spans, slice(self.size, self.size))

    def count(self, name: str) -> int:
        return self[name].stop - self[name].start

    def vector(self, dtype: Any, fill: float = 0.0, **parts: Any) -> Any:
        """A JAX vector that holds `parts` by name, and `fill` elsewhere."""
        vector = jnp.full(self.size, fill, dtype)
        for name, values in parts.items():
            if self.count(name):
                vector = vector.at[self[name]].set(values)
        return vector

    def picks(self, name: str) -> np.ndarray:
        """One row for each parameter of the block, which picks it out of a vector."""
        return np.eye(self.count(name), self.size, self[name].start)


def _end_to_end(start: int, counts: dict[str, int]) -> tuple[tuple[str, int, int], ...]:
    blocks = []
    for name, count in counts.items():
        blocks.append((name, start, start := start + count))
    return tuple(blocks)
