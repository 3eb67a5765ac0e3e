"""Matrices with a few more parameters after the merits, and whether those are determined."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import Effort, conjugate_gradients
from jaxpair.core.edges import dot
from jaxpair.core.equations import Equations
from jaxpair.core.matrix import Matrix, Operator, products, reciprocal

# By the bits of the dtype: a direction that keeps less of its information at the start has none.
_LEAST_SHARE = {32: 3e-5, 64: 1e-13}
# A parameter takes part in such a direction if its weight there is above this.
_LEAST_PART = 1e-2


def bordered(matrix: Matrix, cross: jax.Array, corner: jax.Array) -> Matrix:
    """[[matrix, crossᵀ], [cross, corner]]."""
    count = matrix.diagonal.size

    def product(vector: jax.Array) -> jax.Array:
        head, tail = vector[:count], vector[count:]
        upper = matrix.product(head) + dot(tail, cross)
        return jnp.concatenate([upper, dot(cross, head) + dot(corner, tail)])

    diagonal = jnp.concatenate([matrix.diagonal, corner.diagonal()])
    return Matrix(product, diagonal, matrix.level, None, matrix.couplings)


def leading(matrix: Matrix, count: int) -> Matrix:
    """The block of the first `count` parameters."""
    if not (rest := matrix.diagonal.size - count):
        return matrix

    def within(operator: Operator) -> Operator:
        return lambda vector: operator(jnp.pad(vector, (0, rest)))[:count]

    return matrix._replace(
        product=within(matrix.product),
        diagonal=matrix.diagonal[:count],
        precondition=matrix.precondition and within(matrix.precondition),
    )


def loose_border(equations: Equations, point: jax.Array, effort: Effort) -> jax.Array:
    """For each parameter after the merits, whether the others leave it no information at `point`.

    At the start that shows a redundant parameter. Where Newton stops, one that is running away.
    """
    size, merits = equations.layout.size, equations.layout.count("merits")
    if size == merits:
        return jnp.zeros(0, bool)
    V, limits = equations.information(point), jnp.finfo(point.dtype)

    def unexplained(pick: jax.Array) -> jax.Array:
        pull, tolerance = V.product(pick)[:merits], float(limits.eps) ** 0.6
        found = conjugate_gradients(leading(V, merits), pull, tolerance, effort)
        return pick.at[:merits].set(-found.solution)

    # A narrow draw starts with far more information than its games could hold anywhere else.
    gauge, at_start = equations.gauge(), equations.information(equations.start()).diagonal
    scale = reciprocal(jnp.minimum(at_start, gauge.exposure / gauge.unit)[merits:]) ** 0.5
    directions = jnp.eye(size - merits, size, merits, point.dtype) * scale[:, None]
    # Merits that a prior holds, and so have no free level, cannot stand in for anything in full.
    if V.level is not None:
        directions = lax.map(unexplained, directions)
    shares, combinations = jnp.linalg.eigh(dot(directions, products(V, directions).T))
    empty = shares < _LEAST_SHARE[limits.bits]
    return (abs(combinations) * empty[None] > _LEAST_PART).any(axis=1)
