"""How work is fitted to the machine: threads, and the compiler's options."""

import os

import jax

ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For short loops, and where every core has a call of its own: sharing would only make it wait."""
_MOST_THREADS = 8


def thread_count() -> int:
    """A power of 2, so that padded edges divide evenly."""
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 << (min(cores or 1, _MOST_THREADS).bit_length() - 1)
