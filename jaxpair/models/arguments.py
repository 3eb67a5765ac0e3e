"""The arrays that `solve` takes. A wrong shape raises; a wrong value is a status."""

import operator
from dataclasses import field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.data.edges import Edges, Orders
from jaxpair.exceptions import InputError, require_integer
from jaxpair.links.link import Link
from jaxpair.models.custom import MarginFamily
from jaxpair.models.family import Outcomes
from jaxpair.models.predictors import grain_for
from jaxpair.models.priors import Normal, PriorLike, checked_prior
from jaxpair.models.spec import Sample, Spec, specify
from jaxpair.solvers.equations import STATIC, pytree

_OVER_TIME = (
    "Merits over time take drift, period, periods and prior=Normal(sd) together, and no features."
)


@pytree
class Arguments:
    """JAX arrays in one float dtype, or None."""

    results: Any
    """Edges or Orders."""
    outcomes: Outcomes | None
    features: jax.Array | None
    drift: jax.Array | None
    period: Any
    periods: int | None = field(metadata=STATIC)

    @property
    def dtype(self) -> np.dtype:
        results: Any = self.results
        return (results.weight if isinstance(results, Orders) else results.wins).dtype  # type: ignore[union-attr]

    @property
    def merits(self) -> int:
        return self.results.size * (self.periods or 1)

    def specify(
        self, link: Link, method: str, family: MarginFamily | None, prior: PriorLike
    ) -> Spec:
        prior = checked_prior(prior)
        if prior == "auto" or (isinstance(prior, Normal) and prior.sd is None):
            raise InputError(
                "solve takes prior=jaxpair.Normal(sd), 'firth' or a number, and estimates no "
                "spread, as 'auto' would. For one, give Normal(fit.prior_sd) from a fit."
            )
        if self.periods and (not isinstance(prior, Normal) or self.features is not None):
            raise InputError(_OVER_TIME)
        if isinstance(prior, Normal) and jnp.ndim(prior.sd):
            raise InputError("The prior's sd must be one number; batch with jax.vmap.")
        has_margins = self.outcomes is not None and self.outcomes.values is not None
        if has_margins != (family is not None):
            raise InputError("family= and margins= go together: give both, or neither.")
        return specify(
            link,
            method=method,
            ties="model" if self.outcomes is not None and not has_margins else "half",
            family=family,
            prior=prior,
            drift=self.drift,
            rankings=isinstance(self.results, Orders),
            features=self.features is not None,
        )

    def valid(self, spec: Spec) -> jax.Array:
        results: Any = self.results
        checks = [jnp.isfinite(leaf) for leaf in jax.tree.leaves((self, spec.prior))]
        checks += [jnp.asarray(leaf > 0) for leaf in jax.tree.leaves(spec.prior)]
        if isinstance(self.results, Orders):
            order = results.subjects
            rising = jnp.sort(results.subjects, axis=1)
            checks += [_among(order + 1, results.size + 1), results.weight >= 0, results.ranked > 0]
            checks.append((order[:, 1:] < 0) | (order[:, :-1] >= 0))
            checks.append((rising[:, 1:] < 0) | (rising[:, 1:] != rising[:, :-1]))
        else:
            checks += [_among(side, results.size) for side in (results.first, results.second)]
            checks += [results.wins >= 0, results.wins <= results.games]
        if self.outcomes is not None:
            checks.append(jnp.asarray(self.outcomes.counts >= 0))
        if self.periods:
            checks.append(_among(self.period, self.periods))
        return jnp.stack([check.all() for check in checks]).all()

    def sample(self, spec: Spec) -> Sample:
        """With ids that are safe to index by, whether or not they are valid."""
        results = self.results
        size = self.results.size
        spare = spec.prior.spare_subjects
        sample = Sample((), np.int32(self.merits + spare), self.outcomes)
        if self.features is not None:
            sample = sample._replace(features=self.features - self.features.mean(axis=0)[None])
        if isinstance(results, Orders):
            subjects = _clipped(results.subjects, -1, size)
            return sample._replace(results=(replace(results, subjects=subjects),))
        first, second = (_clipped(side, 0, size) for side in (results.first, results.second))
        if periods := self.periods:
            period = _clipped(self.period, 0, periods)
            first, second = first * periods + period, second * periods + period
            later = jnp.arange(self.merits) % periods > 0
            sample = sample._replace(elapsed=later.astype(self.dtype))
        edges = replace(results, first=first, second=second, size=self.merits + spare)
        edges = spec.prior.augmented(edges, self.merits)
        grain = grain_for(lax.stop_gradient(edges.games)) if self.outcomes is None else None
        return sample._replace(results=edges, grain=grain)


def _clipped(ids: Any, least: int, size: int) -> jax.Array:
    return jnp.clip(ids, least, size - 1).astype(jnp.int32)


def _among(ids: jax.Array, size: int) -> jax.Array:
    return (ids >= 0) & (ids < size)


def checked_arguments(
    results: Any,
    draws: Any,
    grades: Any,
    margins: Any,
    features: Any,
    drift: Any,
    period: Any,
    periods: int | None,
) -> Arguments:
    over_time = [value is not None for value in (drift, period, periods)]
    if any(over_time) and not all(over_time):
        raise InputError(_OVER_TIME)
    outcomes = None
    if isinstance(results, Orders):
        if any(value is not None for value in (draws, grades, margins, drift)):
            raise InputError("Orders take no draws, grades, margins or drift. Leave them out.")
        results = _checked_orders(results)
        dtype = results.weight.dtype
    else:
        results = _checked_edges(results, margins)
        dtype = results.wins.dtype
        if (grades := _checked_grades(results, draws, grades)) is not None:
            outcomes = Outcomes(grades.astype(dtype))
        if margins is not None:
            margins = jnp.asarray(margins, dtype)
            if outcomes is not None or margins.shape != results.games.shape:
                raise InputError("margins must be one for each edge, with no draws or grades.")
            outcomes = Outcomes(results.games[:, None], margins[:, None])
    if features is not None:
        features = _rows(features, results.size, "features must have one row for each subject")
        features = features.astype(dtype)
    if periods is not None:
        require_integer("periods", periods, 1)
        period = jnp.asarray(period)
        if period.shape != results.first.shape or not jnp.issubdtype(period.dtype, jnp.integer):
            raise InputError("period must be one integer for each edge, from 0 to periods - 1.")
        if jnp.ndim(drift):
            raise InputError("The drift must be one number; batch with jax.vmap.")
        drift = jnp.asarray(drift, dtype)
    return Arguments(results, outcomes, features, drift, period, periods)


def _float_type(*numbers: Any) -> Any:
    return jnp.promote_types(jnp.result_type(*numbers, float), jnp.float32)


def _rows(values: Any, count: int, rule: str) -> jax.Array:
    values = jnp.asarray(values)
    if values.ndim not in (1, 2) or len(values) != count:
        raise InputError(f"{rule}.")
    return values.reshape(count, -1)


def _checked_edges(edges: Any, margins: Any) -> Edges:
    if not isinstance(edges, Edges):
        raise InputError(
            f"solve takes jaxpair.Edges or jaxpair.Orders, not {type(edges).__name__}. For named "
            "results, use fit."
        )
    first, second, games = map(jnp.asarray, (edges.first, edges.second, edges.games))
    wins = jnp.asarray(edges.wins) if margins is None else jnp.zeros_like(games)
    size = operator.index(edges.size)
    if first.ndim != 1 or not first.shape == second.shape == wins.shape == games.shape:
        raise InputError(
            "first, second, wins and games must be vectors of one length; batch with jax.vmap."
        )
    if first.size == 0 or size < 2:
        raise InputError("Edges are empty: give at least one edge and two subjects.")
    if not all(jnp.issubdtype(side.dtype, jnp.integer) for side in (first, second)):
        raise InputError("first and second must be integers: the positions of subjects.")
    dtype = _float_type(wins, games, *([] if margins is None else [jnp.asarray(margins)]))
    covariates = None
    if edges.covariates is not None:
        rule = "covariates must have one row for each edge: shape (edges, terms)"
        covariates = _rows(edges.covariates, first.size, rule)
        covariates = covariates.astype(dtype := _float_type(dtype, covariates))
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
    subjects = jnp.asarray(orders.subjects)
    size = operator.index(orders.size)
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
