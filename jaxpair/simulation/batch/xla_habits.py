"""Two habits of XLA on a CPU that cost a replicate dearly, and the ways round them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_ROWS = 16


def stored(values: Any, positive: jax.Array) -> Any:
    """`values`, worked out once. XLA would repeat the work in every loop that uses them.

    They pass through a branch that is always taken. `positive` is any number above 0 that the
    compiler does not know, and that all lanes of a vmap share.
    """
    return lax.cond(
        positive > 0, lambda same: same, lambda same: jax.tree.map(jnp.zeros_like, same), values
    )


def total(values: jax.Array) -> jax.Array:
    """The sum along the last axis. Adding rows first takes vector instructions, as a sum cannot."""
    if values.shape[-1] % _ROWS:
        return values.sum(axis=-1)
    first, *others = jnp.split(values, _ROWS, axis=-1)
    return sum(others, first).sum(axis=-1)
