"""`solve`: the estimator as a pure, differentiable function of arrays."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.edges import Edges, grain_for
from jaxpair.core.growing import utmost_effort
from jaxpair.core.implicit import differentiable_root
from jaxpair.core.status import Status
from jaxpair.errors import InputError, require_choice
from jaxpair.links.checking import traced_link
from jaxpair.links.compiled import compiled
from jaxpair.links.families import LOGIT, LinkLike, as_link
from jaxpair.links.link import Link
from jaxpair.models.arguments import Arguments, checked_arguments
from jaxpair.models.drift import Drifting
from jaxpair.models.features import Featured
from jaxpair.models.firth import Firth
from jaxpair.models.model import Model
from jaxpair.models.normal import Shrunken
from jaxpair.models.pairs import METHODS, Pairs
from jaxpair.models.rankings import Orders, PlackettLuce
from jaxpair.models.thresholds import Thresholds


class Solution(NamedTuple):
    merits: jax.Array
    """Centred on 0. NaN, with NaN derivatives, unless the solve converged."""
    coefficients: jax.Array
    """One for each covariate, then one for each feature."""
    converged: jax.Array
    status: jax.Array
    """A value of `Status`, whose `message` says what to do."""
    iterations: jax.Array
    residual: jax.Array
    """The largest imbalance of an equation before the last step, in wins per game."""


class GradedSolution(NamedTuple):
    """A Solution with thresholds, lowest first."""

    merits: jax.Array
    coefficients: jax.Array
    converged: jax.Array
    status: jax.Array
    iterations: jax.Array
    residual: jax.Array
    thresholds: jax.Array


def solve(
    edges: Edges | Orders,
    link: LinkLike = "logit",
    *,
    method: str = "moment",
    draws: Any = None,
    grades: Any = None,
    prior: Any = None,
    features: Any = None,
    drift: Any = None,
    period: Any = None,
    periods: int | None = None,
) -> Any:
    """Solve for the merits in the dtype of `edges`. Works under jit, vmap, grad and jvp.

    Args:
        edges: Edges, or Orders for rankings of many.
        draws: How many of each edge's games were drawn; `wins` are then outright wins.
        grades: Counts of shape (edges, 2K + 1), from grade −K to K, in place of wins and games.
            With either, the solution also has `thresholds`.
        prior: Normal(sd) or "firth".
        features: Of shape (size, features). Under a normal prior merits also have a residual.
        drift, period, periods: The variance of a step, and each edge's period from 0 to
            `periods` − 1. Merits are then of shape (size, periods), and uncentred.

    >>> edges = Edges(jnp.array([0]), jnp.array([1]), jnp.array([7.0]), jnp.array([10.0]), size=2)
    >>> merits = solve(edges, "logit").merits
    >>> round(float(merits[0] - merits[1]), 4)
    0.8473
    """
    require_choice("method", method, METHODS)
    given = checked_arguments(edges, draws, grades, prior, features, drift, period, periods)
    link = as_link(link)
    if isinstance(edges, Orders) and link.spelling != LOGIT.spelling:
        raise InputError(f"Orders follow Plackett–Luce, whose link is logit, not {link!r}.")
    return _solve(given, traced_link(link, given.dtype), method if prior is None else "mle")


@partial(compiled, static_argnames="method")
def _solve(given: Arguments, link: Link, method: str) -> Solution | GradedSolution:
    model = _model_of(given.within_bounds(), link, method)
    fixed, effort = lax.stop_gradient(model).prepared(), utmost_effort(model.layout.size)
    curve = getattr(fixed.likelihood, "curve", None)
    symmetric = True if curve is None else curve.is_symmetric_cdf()
    verdict = jnp.where(symmetric, Status.CONVERGED, Status.INVALID_LINK)
    verdict = jnp.where(given.valid(), verdict, Status.INVALID_INPUT)
    root = fixed.screen_and_solve(effort, verdict=verdict)

    converged, likelihood = root.status == Status.CONVERGED, model.likelihood
    parameters = differentiable_root(model, root.parameters, converged, effort)
    inner = model.likelihood_point(parameters)
    merits = inner[likelihood.layout["merits"]]
    solution = Solution(
        merits.reshape(-1, given.periods) if given.periods else merits - merits.mean(),
        jnp.concatenate([parameters[model.layout[block]] for block in ("terms", "features")]),
        converged,
        root.status,
        root.iterations,
        jnp.where(root.iterations > 0, root.residual, jnp.nan),
    )
    if not isinstance(likelihood, Thresholds):
        return solution
    return GradedSolution(*solution, jnp.where(converged, likelihood.thresholds(inner), jnp.nan))


def _model_of(given: Arguments, link: Link, method: str) -> Model:
    results, model = given.results, _likelihood_of(given, link, method)
    if periods := given.periods:
        later = jnp.arange(results.size * periods) % periods > 0
        variances = jnp.stack([given.sd**2, given.drift])
        return Drifting(model, variances, (False, False), later.astype(given.dtype))
    if given.features is not None:
        centred = given.features - given.features.mean(axis=0, keepdims=True)
        model = Featured(model, centred, given.sd is not None)
    if given.sd is not None:
        return Shrunken(model, given.sd[None] ** 2, (False,))
    return Firth(model) if given.firth else model


def _likelihood_of(given: Arguments, link: Link, method: str) -> Model:
    if isinstance(results := given.results, Orders):
        return PlackettLuce((results,), results.size)
    if periods := given.periods:
        first, second = (side * periods + given.period for side in (results.first, results.second))
        results = replace(results, first=first, second=second, size=results.size * periods)
    if given.grades is None:
        return Pairs(results, link, method, grain_for(lax.stop_gradient(results.games)))
    return Thresholds(replace(results, games=given.grades.sum(axis=1)), link, given.grades.T)
