"""How work is fitted to the machine: threads, and the compiler's options."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair._runtime.parallel import core_count

ONE_CORE: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For short loops, and where every core has a call of its own: sharing would only make it wait."""
PLAIN_SUMS: dict[str, Any] = {
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,dot-library-rewriter,tree_reduction_rewriter"
    )
}
"""One core, and a plain loop for each sum, which is exact enough if it is short or in float64."""
UNOPTIMISED = PLAIN_SUMS | {"xla_backend_optimization_level": 0}
"""For arrays so short that optimising takes longer than hundreds of calls."""
if jax.__version_info__ < (0, 11):
    # The older code generator, which XLA is retiring, is quicker; so are two modules than 32.
    UNOPTIMISED |= {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 2}

_MOST_THREADS = 8


def thread_count() -> int:
    """A power of 2, so that padded edges divide evenly."""
    if jax.default_backend() != "cpu":
        return 1
    return 1 << (min(core_count(), _MOST_THREADS).bit_length() - 1)


# Long arrays of edges, taken a block at a time.
#
# A CPU spends more on fetching fresh memory for a value an edge than on working it out. The values
# of one block stay in its cache.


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


# Two habits of XLA on a CPU that cost a replicate dearly, and the ways round them.


_ROWS = 16


def fusion_barrier(values: Any, positive: jax.Array) -> Any:
    """`values`, worked out once. XLA would repeat the work in every loop that uses them.

    They pass through a branch that is always taken. `positive` is any number above 0 that the
    compiler does not know, and that all lanes of a vmap share.
    """
    return lax.cond(
        positive > 0, lambda same: same, lambda same: jax.tree.map(jnp.zeros_like, same), values
    )


def vectorised_sum(values: jax.Array) -> jax.Array:
    """The sum along the last axis. Adding rows first takes vector instructions, as a sum cannot."""
    if values.shape[-1] % _ROWS:
        return values.sum(axis=-1)
    first, *others = jnp.split(values, _ROWS, axis=-1)
    return sum(others, first).sum(axis=-1)
