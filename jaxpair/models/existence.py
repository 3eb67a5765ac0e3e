"""Whether a solution exists, decided in compiled code."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.data.connectivity import spreading_blocks
from jaxpair.data.edges import Edges
from jaxpair.models.predictors import (
    gaps,
    gather,
    laplacian,
    largest_offer,
    layout_of,
    net,
    sensitivity_of,
)
from jaxpair.solvers.cg import LinearSolver, conjugate_gradients
from jaxpair.solvers.equations import Equations
from jaxpair.solvers.operators import dot, leading, products, reciprocal

_BELOW, _ABOVE = 1, 2


def is_strongly_connected(edges: Edges, subjects: Any = None) -> jax.Array:
    """Whether chains of wins lead from subject 0 to each of the first `subjects`, and back."""
    won, lost = (edges.wins > 0).astype(jnp.int8), (edges.wins < edges.games).astype(jnp.int8)
    forwards, backwards = won * _BELOW + lost * _ABOVE, lost * _BELOW + won * _ABOVE
    both = _BELOW | _ABOVE

    def sweep(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        marks, _ = state
        at_first, at_second = gather(marks, edges.first), gather(marks, edges.second)
        # There is no scatter by OR. Offering only missing marks lets `max` stand in for it.
        fresh = largest_offer(
            edges, at_second & backwards & ~at_first, at_first & forwards & ~at_second
        )
        marks = marks | fresh
        return marks, fresh.any() & (marks != both).any()

    ids = jnp.arange(edges.size)
    given = (ids == 0) | (ids >= (edges.size if subjects is None else subjects))
    start = given.astype(jnp.int8) * both, jnp.array(True)
    return (lax.while_loop(lambda state: state[1], sweep, start)[0] == both).all()


def undetermined_terms(edges: Edges, used: jax.Array, solver: LinearSolver) -> jax.Array:
    """For each covariate, whether merits and other covariates can mimic it on the `used` edges."""
    dtype = edges.wins.dtype
    eps, weights = float(jnp.finfo(dtype).eps), used.astype(dtype)
    plain = replace(edges, covariates=None)
    L = laplacian(plain, weights)

    def unexplained(column: jax.Array) -> jax.Array:
        column = column * weights
        column = column / jnp.maximum(jnp.linalg.norm(column), jnp.finfo(dtype).tiny)
        merits = conjugate_gradients(L, net(plain, column), eps**0.5, solver).solution
        return column - weights * gaps(plain, merits)

    sensitivity = sensitivity_of(edges)[layout_of(edges)["terms"]]
    left = lax.map(unexplained, edges.covariates.T / sensitivity[:, None])
    shares, combinations = jnp.linalg.eigh(left @ left.T)
    return (abs(combinations) * (shares < eps**0.7)[None] > eps**0.25).any(axis=1)


# Matrices with a few more parameters after the merits, and whether those are determined.


# By the bits of the dtype: a direction that keeps less of its information at the start has none.
_LEAST_SHARE = {32: 3e-5, 64: 1e-13}
# A parameter takes part in such a direction if its weight there is above this.
_LEAST_PART = 1e-2


def unidentified_parameters(
    equations: Equations, point: jax.Array, solver: LinearSolver
) -> jax.Array:
    """For each parameter after the merits, whether the others leave it no information at `point`.

    At the start that shows a redundant parameter. Where Newton stops, one that is running away.
    """
    size, merits = equations.layout.size, equations.layout.count("merits")
    if size == merits:
        return jnp.zeros(0, bool)
    V, limits = equations.information(point), jnp.finfo(point.dtype)

    def unexplained(pick: jax.Array) -> jax.Array:
        pull, tolerance = V.product(pick)[:merits], float(limits.eps) ** 0.6
        found = conjugate_gradients(leading(V, merits), pull, tolerance, solver)
        return pick.at[:merits].set(-found.solution)

    # A narrow draw starts with far more information than its games could hold anywhere else.
    scales, at_start = equations.scales(), equations.information(equations.start()).diagonal
    scale = reciprocal(jnp.minimum(at_start, scales.magnitude / scales.unit)[merits:]) ** 0.5
    directions = jnp.eye(size - merits, size, merits, point.dtype) * scale[:, None]
    # Merits that a prior holds, and so have no free level, cannot stand in for anything in full.
    if V.null_space is not None:
        directions = lax.map(unexplained, directions)
    shares, combinations = jnp.linalg.eigh(dot(directions, products(V, directions).T))
    empty = shares < _LEAST_SHARE[limits.bits]
    return (abs(combinations) * empty[None] > _LEAST_PART).any(axis=1)


# Proving without a solve that merits cannot stand in for covariates.
#
# Gaps between merits add up to 0 round any cycle of games. A covariate that does not is its own.


# The least mean square of sums round cycles, in squares of a covariate's largest value.
_CLEAR = 1e-4


def quickly_distinct(edges: Edges, used: np.ndarray) -> bool:
    """Whether the `used` edges clearly determine every coefficient. False proves nothing."""
    sensitivity = abs(edges.covariates).max(axis=0)
    if not used.any() or not sensitivity.all():
        return False
    # The merits that mimic each covariate along a tree. Every other edge closes a cycle.
    mimic, reached = np.zeros((edges.size, len(sensitivity))), np.zeros(edges.size, bool)
    reached[edges.first[used.argmax()]] = True
    squares, count = np.zeros((len(sensitivity),) * 2), 0
    for block in spreading_blocks(len(used), edges.size):
        first, second = edges.first[block][used[block]], edges.second[block][used[block]]
        values = edges.covariates[block][used[block]] / sensitivity
        at_first, at_second = reached[first], reached[second]
        closing = at_first & at_second
        sums = values[closing] - mimic[first[closing]] + mimic[second[closing]]
        squares, count = squares + sums.T @ sums, count + len(sums)
        if np.linalg.eigvalsh(squares)[0] > _CLEAR * (count + 1):
            return True
        for near, far, onward, sign in (
            (first, second, at_first > at_second, -1),
            (second, first, at_second > at_first, 1),
        ):
            mimic[far[onward]] = mimic[near[onward]] + sign * values[onward]
            reached[far[onward]] = True
    return False
