"""Dense inverses and traces in compiled code, for the derivatives of log determinants."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxpair.core.edges import dot
from jaxpair.core.matrix import Matrix, entries, reciprocal


def written_out(matrix: Matrix) -> jax.Array:
    couplings, diagonal, border = entries(matrix)
    half = jnp.zeros((diagonal.size, diagonal.size), diagonal.dtype)
    half = half.at[couplings.first, couplings.second].subtract(couplings.weights)
    whole, rest = half + half.T + jnp.diag(diagonal), slice(couplings.size, None)
    return whole.at[rest].set(border).at[:, rest].set(border.T)


def inverse_of(matrix: Matrix) -> jax.Array:
    """Right up to a constant in the level, and 0 for padding. NaN if there is no inverse."""
    scale = jnp.sqrt(reciprocal(matrix.diagonal))
    scaled = written_out(matrix) * jnp.outer(scale, scale) + jnp.diag(scale == 0)
    if matrix.level is not None:
        # The singular direction is given the eigenvalue 1, which no gap between merits notices.
        roots = jnp.sqrt(jnp.where(scale > 0, matrix.diagonal, 1)) * (scale > 0)
        singular = jnp.zeros_like(scale).at[matrix.level].set(roots[matrix.level])
        scaled = scaled + jnp.outer(singular, singular) / jnp.sum(singular**2)
    half = solve_triangular(jnp.linalg.cholesky(scaled), jnp.diag(scale), lower=True)
    return dot(half.T, half)


def trace_with(dense: jax.Array, matrix: Matrix) -> jax.Array:
    """tr(dense · matrix) for a symmetric `dense`, in one pass over the couplings."""
    couplings, diagonal, border = entries(matrix)
    coupled = couplings.size
    twice = jnp.where(jnp.arange(diagonal.size) < coupled, 2, 1).astype(diagonal.dtype)
    return (
        jnp.sum((dense.diagonal() * diagonal)[:coupled])
        - 2 * jnp.sum(dense[couplings.first, couplings.second] * couplings.weights)
        + jnp.sum(dense[coupled:] * border * twice[None])
    )
