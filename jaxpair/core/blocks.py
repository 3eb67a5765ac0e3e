"""Long arrays of edges, taken a block at a time.

A CPU spends more on fetching fresh memory for a value an edge than on working it out. The values
of one block stay in its cache.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_LONGEST_BLOCK = 1 << 17
_SHORT = 2048

Visit = Callable[[Any, Any], tuple[Any, Any]]


def sweep(visit: Visit, sums: Any, by_edge: Any) -> tuple[Any, Any]:
    """`visit(sums, by_edge)`, which adds to the sums and also returns any values by edge."""
    length = len(jax.tree.leaves(by_edge)[0])
    if (count := _block_count(length)) == 1:
        return visit(sums, by_edge)

    def in_blocks(sums: Any, by_edge: Any) -> tuple[Any, Any]:
        blocks = jax.tree.map(lambda leaf: leaf.reshape(count, -1, *leaf.shape[1:]), by_edge)
        sums, kept = lax.scan(visit, sums, blocks)
        return sums, jax.tree.map(lambda leaf: leaf.reshape(length, *leaf.shape[2:]), kept)

    return lax.platform_dependent(sums, by_edge, cpu=in_blocks, default=visit)


def apart(function: Callable[[], Any], placeholder: Any, ids: jax.Array) -> Any:
    """`function()`, which is shaped like `placeholder`, kept out of the loop that gathers by `ids`.

    XLA would fuse the two, and on a CPU a loop that gathers uses no vector instructions. A branch
    that is always taken is the one barrier that it respects.
    """
    if len(ids) <= _SHORT:
        return function()
    always = lax.platform_dependent(cpu=lambda: ids[0] >= 0, default=lambda: jnp.array(True))
    return lax.cond(always, function, lambda: placeholder)


def _block_count(length: int) -> int:
    """Blocks are equal. Padded lengths divide well; others may have to stay whole."""
    fewest = max(1, -(-length // _LONGEST_BLOCK))
    return next((count for count in range(fewest, 8 * fewest) if length % count == 0), 1)
