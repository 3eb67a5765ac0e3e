"""The figures of a solved replicate, in compiled code."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxpair._runtime.xla import vectorised_sum
from jaxpair.models.base import Model
from jaxpair.models.predictors import degree, gaps
from jaxpair.models.wins import Pairs
from jaxpair.simulation.batch.drawing import DataSet
from jaxpair.simulation.batch.experiment import Experiment
from jaxpair.solvers.cg import exhaustive_solver
from jaxpair.solvers.equations import Status
from jaxpair.solvers.implicit import contrast_variances, diagonal_variances
from jaxpair.solvers.newton import Root, default_tolerance
from jaxpair.solvers.operators import reciprocal

_MOST_SUBJECTS_PICKED = 6


def measure(
    experiment: Experiment, data: DataSet, model: Model, root: Root
) -> tuple[jax.Array, jax.Array]:
    """The figures, in the order of `Experiment.columns`, and whether the first ones are finite."""
    estimator, point, layout = experiment.estimator, root.parameters, model.layout
    estimate, truth = point[layout["merits"]], data.merits.astype(point.dtype)
    real = jnp.arange(estimate.size) < experiment.truth.subjects
    miss, (first, second) = estimate - truth, experiment.pairs.T
    basics = jnp.concatenate(
        [
            jnp.where(real, abs(miss - miss[0]), 0).max()[None],
            miss[first] - miss[second],
            jnp.sqrt(_variances(experiment, model, root)),
        ]
    )
    parts = [basics, point[layout["terms"]]]
    if estimator.ties == "model":
        likelihood: Any = model.likelihood
        parts.append(likelihood.thresholds(point))
    if estimator.prior == "auto":
        parts.append(jnp.sqrt(root.hyperparameters.variances))

    weights = real.astype(point.dtype)
    if estimator.centre == "games":
        edges = estimator.observed(data)
        weights = degree(edges, edges.games)[layout["merits"]]
    estimate, truth = (each - jnp.sum(weights * each) / weights.sum() for each in (estimate, truth))
    parts += [statistic(estimate, truth, real) for statistic in experiment.statistics]
    parts += [estimate] * experiment.analysis.keep_merits
    return jnp.concatenate(parts), jnp.isfinite(basics).all()


def _variances(experiment: Experiment, model: Model, root: Root) -> jax.Array:
    point = root.parameters
    if experiment.analysis.se == "diagonal":
        if isinstance(model, Pairs) and experiment.pairs.size <= _MOST_SUBJECTS_PICKED:
            return _picked_variances(model, point, experiment.pairs).sum(axis=1)
        return diagonal_variances(model, point)[experiment.pairs].sum(axis=1)
    # A failed replicate's graph may not be connected, so it is given nothing to solve.
    wanted = (root.status == Status.CONVERGED).astype(point.dtype)
    first, second = jax.nn.one_hot(experiment.pairs.T, point.size, dtype=point.dtype)
    tolerance, solver = default_tolerance(point.dtype) / 30, exhaustive_solver(point.size)
    return contrast_variances(model, point, wanted * (first - second), tolerance, solver)


def _picked_variances(model: Pairs, point: jax.Array, subjects: jax.Array) -> jax.Array:
    """`diagonal_variances` for a few subjects: picking their edges out is quicker than all sums."""
    edges, terms = model.edges, model.terms(gaps(model.edges, point))
    picked = subjects.reshape(-1, 1)
    own = (edges.first[None] == picked) | (edges.second[None] == picked)
    v, u = (vectorised_sum(own * each[None]) for each in (terms.information, terms.variance))
    return (u * reciprocal(v) ** 2).reshape(subjects.shape)
