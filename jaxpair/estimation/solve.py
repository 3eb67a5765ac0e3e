"""The arguments of `solve`. A wrong shape raises, being static; a wrong value gives a status."""

import operator
from dataclasses import field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair._runtime.jit import compiled
from jaxpair.data.edges import Edges
from jaxpair.exceptions import InputError, require_choice, require_integer
from jaxpair.links.checking import traced_link
from jaxpair.links.families import LinkLike, as_link
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.features import FeatureModel
from jaxpair.models.firth import Firth
from jaxpair.models.gaussian import GaussianPrior, RandomWalkPrior
from jaxpair.models.ordinal import Thresholds
from jaxpair.models.plackett_luce import Orders, PlackettLuce
from jaxpair.models.predictors import grain_for
from jaxpair.models.priors import Normal
from jaxpair.models.wins import METHODS, Pairs
from jaxpair.solvers.equations import STATIC, Status, pytree
from jaxpair.solvers.implicit import differentiable_root
from jaxpair.solvers.preconditioners import solver_with_tree


@pytree
class Arguments:
    """JAX arrays in one float dtype, or None."""

    results: Edges | Orders
    grades: Any
    sd: Any
    features: Any
    drift: Any
    period: Any
    periods: int | None = field(metadata=STATIC)
    firth: bool = field(metadata=STATIC)

    @property
    def dtype(self) -> Any:
        results = self.results
        return (results.weight if isinstance(results, Orders) else results.wins).dtype

    def valid(self) -> jax.Array:
        results, checks = self.results, [jnp.isfinite(leaf) for leaf in jax.tree.leaves(self)]
        if isinstance(results, Orders):
            order, rising = results.subjects, jnp.sort(results.subjects, axis=1)
            checks += [_among(order + 1, results.size + 1), results.weight >= 0, results.ranked > 0]
            checks.append((order[:, 1:] < 0) | (order[:, :-1] >= 0))
            checks.append((rising[:, 1:] < 0) | (rising[:, 1:] != rising[:, :-1]))
        else:
            checks += [_among(side, results.size) for side in (results.first, results.second)]
            checks += [results.wins >= 0, results.wins <= results.games]
        checks += [spread > 0 for spread in (self.sd, self.drift) if spread is not None]
        if self.grades is not None:
            checks.append(self.grades >= 0)
        if self.periods:
            checks.append(_among(self.period, self.periods))
        return jnp.stack([check.all() for check in checks]).all()

    def within_bounds(self) -> "Arguments":
        """With ids that are safe to index by, whether or not they are valid."""

        def clipped(ids: jax.Array, least: int, size: int) -> jax.Array:
            return jnp.clip(ids, least, size - 1).astype(jnp.int32)

        if isinstance(results := self.results, Orders):
            subjects = clipped(results.subjects, -1, results.size)
            return replace(self, results=replace(results, subjects=subjects))
        first, second = (clipped(side, 0, results.size) for side in (results.first, results.second))
        period = clipped(self.period, 0, self.periods) if self.periods else None
        return replace(self, results=replace(results, first=first, second=second), period=period)


def _among(ids: jax.Array, size: int) -> jax.Array:
    return (ids >= 0) & (ids < size)


def checked_arguments(
    results: Any,
    draws: Any,
    grades: Any,
    prior: Any,
    features: Any,
    drift: Any,
    period: Any,
    periods: int | None,
) -> Arguments:
    firth = isinstance(prior, str) and prior == "firth"
    if not (prior is None or firth or isinstance(prior, Normal)):
        raise InputError(
            f"solve takes prior=jaxpair.Normal(sd) or 'firth', not {prior!r}. For an estimated "
            "spread, give Normal(fit.prior_sd) from a fit."
        )
    sd = prior.sd if isinstance(prior, Normal) else None
    over_time = [value is not None for value in (drift, period, periods)]
    if any(over_time) and (not all(over_time) or sd is None or features is not None):
        raise InputError(
            "Merits over time take drift, period, periods and prior=Normal(sd) together, and no "
            "features."
        )
    if isinstance(results, Orders):
        if any(value is not None for value in (draws, grades, drift)):
            raise InputError("Orders take no draws, grades or drift. Leave them out.")
        results = _checked_orders(results)
        dtype = results.weight.dtype
    else:
        results = _checked_edges(results)
        dtype, grades = results.wins.dtype, _checked_grades(results, draws, grades)
    if features is not None:
        features = _rows(features, results.size, "features must have one row for each subject")
    if periods is not None:
        require_integer("periods", periods, 1)
        period = jnp.asarray(period)
        if period.shape != results.first.shape or not jnp.issubdtype(period.dtype, jnp.integer):
            raise InputError("period must be one integer for each edge, from 0 to periods - 1.")
    if any(jnp.ndim(spread) for spread in (sd, drift) if spread is not None):
        raise InputError("The prior's sd and drift must each be one number; batch with jax.vmap.")
    grades, sd, features, drift = (
        None if value is None else jnp.asarray(value, dtype)
        for value in (grades, sd, features, drift)
    )
    return Arguments(results, grades, sd, features, drift, period, periods, firth)


def _float_type(*numbers: Any) -> Any:
    return jnp.promote_types(jnp.result_type(*numbers, float), jnp.float32)


def _rows(values: Any, count: int, rule: str) -> jax.Array:
    values = jnp.asarray(values)
    if values.ndim not in (1, 2) or len(values) != count:
        raise InputError(f"{rule}.")
    return values.reshape(count, -1)


def _checked_edges(edges: Any) -> Edges:
    if not isinstance(edges, Edges):
        raise InputError(
            f"solve takes jaxpair.Edges or jaxpair.Orders, not {type(edges).__name__}. For named "
            "results, use fit."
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
    dtype, covariates = _float_type(wins, games), None
    if edges.covariates is not None:
        rule = "covariates must have one row for each edge: shape (edges, terms)"
        covariates = _rows(edges.covariates, first.size, rule)
        covariates = covariates.astype(dtype := _float_type(wins, games, covariates))
    return Edges(first, second, wins.astype(dtype), games.astype(dtype), size, covariates)


def _checked_grades(edges: Edges, draws: Any, grades: Any) -> jax.Array | None:
    if draws is not None:
        draws = jnp.asarray(draws, edges.wins.dtype)
        if grades is not None or draws.shape != edges.wins.shape:
            raise InputError("draws must be one count for each edge, and cannot go with grades.")
        return jnp.stack([edges.games - edges.wins - draws, draws, edges.wins], axis=1)
    if grades is None:
        return None
    rule = "grades must have one row for each edge, and a column for each grade from -K to K"
    grades = _rows(grades, len(edges.first), rule)
    if grades.shape[1] % 2 == 0 or grades.shape[1] < 3:
        raise InputError(f"{rule}.")
    return grades


def _checked_orders(orders: Orders) -> Orders:
    subjects, size = jnp.asarray(orders.subjects), operator.index(orders.size)
    whole = jnp.issubdtype(subjects.dtype, jnp.signedinteger)
    if subjects.ndim != 2 or not whole or not subjects.size or min(subjects.shape[1], size) < 2:
        raise InputError("Orders need a matrix of signed integers: a row of two or more a ranking.")
    count, length = subjects.shape
    weight = jnp.ones(count) if orders.weight is None else jnp.asarray(orders.weight)
    ranked = jnp.asarray(length if orders.ranked is None else orders.ranked, jnp.int32)
    if weight.shape != (count,) or ranked.shape not in ((), (count,)):
        raise InputError("weight and ranked must be one number for each ranking.")
    weight = weight.astype(_float_type(weight))
    return Orders(subjects, size, weight, jnp.broadcast_to(ranked, (count,)))


# `solve`: the estimator as a pure, differentiable function of arrays.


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
    if isinstance(edges, Orders) and not link.is_logit:
        raise InputError(f"Orders follow Plackett–Luce, whose link is logit, not {link!r}.")
    return _solve(given, traced_link(link, given.dtype), method if prior is None else "mle")


@partial(compiled, static_argnames="method")
def _solve(given: Arguments, link: Link, method: str) -> Solution | GradedSolution:
    model = _model_of(given.within_bounds(), link, method)
    fixed, solver = lax.stop_gradient(model).prepared(), solver_with_tree(model.layout.size)
    curve = getattr(fixed.likelihood, "curve", None)
    symmetric = True if curve is None else curve.is_symmetric_cdf()
    verdict = jnp.where(symmetric, Status.CONVERGED, Status.INVALID_LINK)
    verdict = jnp.where(given.valid(), verdict, Status.INVALID_INPUT)
    root = fixed.screen_and_solve(solver, verdict=verdict)

    converged, likelihood = root.status == Status.CONVERGED, model.likelihood
    parameters = differentiable_root(model, root.parameters, converged, solver)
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
        return RandomWalkPrior(model, variances, (False, False), later.astype(given.dtype))
    if given.features is not None:
        centred = given.features - given.features.mean(axis=0, keepdims=True)
        model = FeatureModel(model, centred, given.sd is not None)
    if given.sd is not None:
        return GaussianPrior(model, given.sd[None] ** 2, (False,))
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
