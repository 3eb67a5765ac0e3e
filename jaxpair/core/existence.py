"""Whether a solution exists, decided in compiled code."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import Effort, conjugate_gradients
from jaxpair.core.edges import (
    Edges,
    gaps,
    gather,
    laplacian,
    largest_offer,
    layout_of,
    net,
    reach_of,
)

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


def undetermined_terms(edges: Edges, used: jax.Array, effort: Effort) -> jax.Array:
    """For each covariate, whether merits and other covariates can mimic it on the `used` edges."""
    dtype = edges.wins.dtype
    eps, weights = float(jnp.finfo(dtype).eps), used.astype(dtype)
    plain = replace(edges, covariates=None)
    L = laplacian(plain, weights)

    def unexplained(column: jax.Array) -> jax.Array:
        column = column * weights
        column = column / jnp.maximum(jnp.linalg.norm(column), jnp.finfo(dtype).tiny)
        merits = conjugate_gradients(L, net(plain, column), eps**0.5, effort).solution
        return column - weights * gaps(plain, merits)

    reach = reach_of(edges)[layout_of(edges)["terms"]]
    left = lax.map(unexplained, edges.covariates.T / reach[:, None])
    shares, combinations = jnp.linalg.eigh(left @ left.T)
    return (abs(combinations) * (shares < eps**0.7)[None] > eps**0.25).any(axis=1)
