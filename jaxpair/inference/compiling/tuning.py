"""How work is fitted to the machine: threads, and the compiler's options."""

from typing import Any

import jax

from jaxpair.cores import core_count

ONE_CORE: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For short loops, and where every core has a call of its own: sharing would only make it wait."""
SHORT: dict[str, Any] = {
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,dot-library-rewriter,tree_reduction_rewriter"
    )
}
"""One core, and a plain loop for each sum, which is exact enough if it is short or in float64."""
HASTY = SHORT | {"xla_backend_optimization_level": 0}
"""For arrays so short that optimising takes longer than hundreds of calls."""
if jax.__version_info__ < (0, 11):
    # The older code generator, which XLA is retiring, is quicker; so are two modules than 32.
    HASTY |= {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 2}

_MOST_THREADS = 8


def thread_count() -> int:
    """A power of 2, so that padded edges divide evenly."""
    if jax.default_backend() != "cpu":
        return 1
    return 1 << (min(core_count(), _MOST_THREADS).bit_length() - 1)
