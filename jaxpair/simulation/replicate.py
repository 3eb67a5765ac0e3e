"""One replicate, compiled: draw, screen, solve, measure. No step calls back to the host."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxpair.core.cg import full_effort
from jaxpair.core.covariance import contrast_variances, diagonal_variances
from jaxpair.core.edges import degree
from jaxpair.core.newton import Root, default_tolerance
from jaxpair.core.status import Status
from jaxpair.inference.tuning import ONE_CORE
from jaxpair.links.compiled import compiled
from jaxpair.models.model import Model
from jaxpair.simulation.drawing import DataSet, draw
from jaxpair.simulation.experiment import Experiment
from jaxpair.simulation.randomness import replicate_key

AXIS = "replicates"
SKIPPED = -1
"""In place of a replicate's number."""


def _draw(experiment: Experiment, number: jax.Array) -> DataSet:
    key, analysis = replicate_key(experiment.seed, number), experiment.analysis
    return draw(key, experiment.graph, experiment.truth, analysis.drawn_in, analysis.dtype)


data_set = compiled(_draw)


def record(experiment: Experiment, data: DataSet) -> jax.Array:
    """The replicate's status, then its figures, which are NaN unless it converged."""
    analysis, truth = experiment.analysis, experiment.truth
    model = experiment.estimator.model(data, truth.subjects)
    figures = jnp.full(experiment.columns(truth.size).size - 1, jnp.nan, analysis.dtype)
    if analysis.connectivity_only:
        cut_off = (data.verdict == Status.CONVERGED) & ~model.linked()
        status = jnp.where(cut_off, Status.NOT_IDENTIFIED, data.verdict)
    else:
        root = model.screen_and_solve(full_effort(model.layout.size), verdict=data.verdict)
        measured, sound = _measure(experiment, data, model.settled(root), root)
        broken = (root.status == Status.CONVERGED) & ~sound
        status = jnp.where(broken, Status.ILL_CONDITIONED, root.status)
        figures = jnp.where(status == Status.CONVERGED, measured, figures)
    return jnp.concatenate([status.astype(analysis.dtype)[None], figures])


def _measure(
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
        parts.append(jnp.sqrt(root.tuned.variances))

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
        return diagonal_variances(model, point)[experiment.pairs].sum(axis=1)
    # A failed replicate's graph may not be connected, so it is given nothing to solve.
    wanted = (root.status == Status.CONVERGED).astype(point.dtype)
    first, second = jax.nn.one_hot(experiment.pairs.T, point.size, dtype=point.dtype)
    tolerance, effort = default_tolerance(point.dtype) / 30, full_effort(point.size)
    return contrast_variances(model, point, wanted * (first - second), tolerance, effort)


def _on_one_device(experiment: Experiment, numbers: jax.Array) -> jax.Array:
    def lanes(function: Any, argument: Any) -> Any:
        if numbers.shape[1] > 1:
            return jax.vmap(function)(argument)
        return jax.tree.map(
            lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], argument))
        )

    def one(number: jax.Array) -> jax.Array:
        blank = partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(_draw, experiment, number))
        return record(experiment, lax.cond(number >= 0, partial(_draw, experiment, number), blank))

    def step(at: jax.Array, found: jax.Array) -> jax.Array:
        return found.at[at].set(lanes(one, numbers[at]))

    columns = experiment.columns(experiment.truth.size).size
    blank = jnp.zeros((*numbers.shape, columns), experiment.analysis.dtype)
    return lax.fori_loop(0, (numbers[:, 0] != SKIPPED).sum(), step, blank)


@partial(compiled, static_argnames="mesh", compiler_options=ONE_CORE)
def records(experiment: Experiment, numbers: jax.Array, mesh: Mesh | None) -> jax.Array:
    """Records for `numbers`, of shape (steps, width): steps are shared out, a row runs as one.

    A device stops at the first of its rows that is SKIPPED.
    """
    if mesh is None:
        return _on_one_device(experiment, numbers)
    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    return jax.shard_map(
        _on_one_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(experiment, numbers)
