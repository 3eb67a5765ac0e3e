"""The sandwich V⁻¹ U V⁻¹ of any equations, in compiled code."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import Effort, conjugate_gradients
from jaxpair.core.equations import Equations
from jaxpair.core.matrix import reciprocal


def contrast_variances(
    equations: Equations, root: jax.Array, contrasts: jax.Array, tolerance: Any, effort: Effort
) -> jax.Array:
    """The variance of each row of `contrasts` times the root, by one solve each. NaN on failure."""
    equations = equations.prepared()
    V, U = equations.information(root), equations.variance(root)

    def sandwich(contrast: jax.Array) -> jax.Array:
        found = conjugate_gradients(V, contrast, tolerance, effort)
        pushed = contrast if equations.efficient else U.product(found.solution)
        return jnp.where(found.converged, jnp.sum(found.solution * pushed), jnp.nan)

    return lax.map(sandwich, contrasts)


def diagonal_variances(equations: Equations, root: jax.Array) -> jax.Array:
    """The paper's approximation, u_ii / v_ii²: parameters as if they were independent."""
    equations = equations.prepared()
    S = reciprocal(equations.information(root).diagonal)
    return S if equations.efficient else equations.variance(root).diagonal * S * S
