"""Moving whole groups at once: the preconditioner for regions, and for matches between equals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Groups(NamedTuple):
    """Each subject's group, and an inverse of the Laplacian between groups."""

    label: Any
    inverse: Any


def solve_between_groups(groups: Groups, supply: jax.Array) -> jax.Array:
    totals = jax.ops.segment_sum(supply, groups.label, len(groups.inverse))
    return jnp.dot(groups.inverse, totals, precision="highest")[groups.label]
