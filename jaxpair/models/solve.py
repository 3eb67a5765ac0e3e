"""`solve`: the estimator as a pure, differentiable function of arrays."""

import operator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import full_effort
from jaxpair.core.edges import Edges, term_count
from jaxpair.core.implicit import differentiable_root
from jaxpair.core.status import Status
from jaxpair.errors import InputError, require_choice
from jaxpair.links.checking import traced_link
from jaxpair.links.compiled import compiled
from jaxpair.links.families import LinkLike, as_link
from jaxpair.links.link import Link
from jaxpair.models.pairs import METHODS, Pairs


class Solution(NamedTuple):
    merits: jax.Array
    """Centred on 0. NaN, with NaN derivatives, unless the solve converged."""
    coefficients: jax.Array
    """One for each covariate."""
    converged: jax.Array
    status: jax.Array
    """A value of `Status`, whose `message` says what to do."""
    iterations: jax.Array
    residual: jax.Array
    """The largest imbalance of an equation before the last step, in wins per game."""


def solve(edges: Edges, link: LinkLike = "logit", *, method: str = "moment") -> Solution:
    """Solve for the merits in the dtype of `edges`. Works under jit, vmap, grad and jvp.

    >>> edges = Edges(jnp.array([0]), jnp.array([1]), jnp.array([7.0]), jnp.array([10.0]), size=2)
    >>> merits = solve(edges, "logit").merits
    >>> round(float(merits[0] - merits[1]), 4)
    0.8473
    """
    require_choice("method", method, METHODS)
    edges = _as_arrays(edges)
    return _solve(edges, traced_link(as_link(link), edges.wins.dtype), method)


@partial(compiled, static_argnames="method")
def _solve(edges: Edges, link: Link, method: str) -> Solution:
    ids = jnp.stack([edges.first, edges.second])
    valid = jnp.all((ids >= 0) & (ids < edges.size))
    valid &= jnp.all((edges.wins >= 0) & (edges.wins <= edges.games) & jnp.isfinite(edges.games))
    if term_count(edges):
        valid &= jnp.isfinite(edges.covariates).all()
    first, second = (
        jnp.clip(side, 0, edges.size - 1).astype(jnp.int32) for side in (edges.first, edges.second)
    )
    edges = replace(edges, first=first, second=second)

    model, effort = Pairs(edges, link, method), full_effort(edges.size)
    fixed = lax.stop_gradient(model).prepared()
    verdict = jnp.where(fixed.curve.is_symmetric_cdf(), Status.CONVERGED, Status.INVALID_LINK)
    root = fixed.screen_and_solve(effort, verdict=jnp.where(valid, verdict, Status.INVALID_INPUT))

    converged = root.status == Status.CONVERGED
    parameters = differentiable_root(model, root.parameters, converged, effort)
    merits, coefficients = parameters[model.layout["merits"]], parameters[model.layout["terms"]]
    merits = merits - merits.mean()
    residual = jnp.where(root.iterations > 0, root.residual, jnp.nan)
    return Solution(merits, coefficients, converged, root.status, root.iterations, residual)


def _as_arrays(edges: Any) -> Edges:
    """Edges of JAX arrays in one float dtype. Shapes are static, so a wrong one can raise."""
    if not isinstance(edges, Edges):
        raise InputError(
            f"solve takes jaxpair.Edges, not {type(edges).__name__}. For named results, use fit."
        )
    first, second, wins, games = map(
        jnp.asarray, (edges.first, edges.second, edges.wins, edges.games)
    )
    size = operator.index(edges.size)
    if first.ndim != 1 or not first.shape == second.shape == wins.shape == games.shape:
        raise InputError(
            "first, second, wins and games must be vectors of one length; batch with jax.vmap."
        )
    if first.size == 0 or size < 2:
        raise InputError("Edges are empty: give at least one edge and two subjects.")
    if not all(jnp.issubdtype(side.dtype, jnp.integer) for side in (first, second)):
        raise InputError("first and second must be integers: the positions of subjects.")
    covariates = None if edges.covariates is None else jnp.asarray(edges.covariates)
    numbers = (wins, games) if covariates is None else (wins, games, covariates)
    dtype = jnp.promote_types(jnp.result_type(*numbers, float), jnp.float32)
    if covariates is not None:
        if covariates.ndim not in (1, 2) or len(covariates) != first.size:
            raise InputError("covariates must have one row for each edge: shape (edges, terms).")
        covariates = covariates.reshape(first.size, -1).astype(dtype)
    return Edges(first, second, wins.astype(dtype), games.astype(dtype), size, covariates)
