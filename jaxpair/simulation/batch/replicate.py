"""One replicate, compiled: draw, screen, solve, measure. No step calls back to the host."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxpair._runtime.jit import compiled
from jaxpair._runtime.xla import REPLICATES, REPLICATES_PLAIN_SUMS
from jaxpair.data.edges import Array
from jaxpair.models.base import Model
from jaxpair.models.predictors import Pairs
from jaxpair.simulation.batch.drawing import DataSet, draw
from jaxpair.simulation.batch.experiment import Experiment
from jaxpair.simulation.batch.randomness import replicate_key
from jaxpair.solvers.cg import LANES, conjugate_gradients, exhaustive_solver
from jaxpair.solvers.equations import Status
from jaxpair.solvers.implicit import contrast_variances, diagonal_variances
from jaxpair.solvers.newton import Root, default_tolerance
from jaxpair.solvers.policy import solver_of_last_resort
from jaxpair.solvers.warm_start import compiled_warm_start, momentum_pays

AXIS = "replicates"
_FEW_EDGES = 1 << 13
_THRIFT = 8
_SPARE_EDGES = 64
SKIPPED = -1
"""In place of a replicate's number."""


def _draw(experiment: Experiment, number: jax.Array) -> DataSet:
    key = replicate_key(jnp.asarray(experiment.seed), number)
    analysis = experiment.analysis
    return draw(key, experiment.graph, experiment.truth, analysis.drawn_in, analysis.dtype)


data_set = compiled(_draw)


def record(experiment: Experiment, data: DataSet) -> jax.Array:
    """The replicate's status, then its figures, which are NaN unless it converged."""
    analysis, truth = experiment.analysis, experiment.truth
    model = experiment.model(data)
    figures = jnp.full(experiment.columns(truth.size).size - 1, jnp.nan, analysis.dtype)
    status = model.screened(data.verdict)
    if not analysis.connectivity_only:
        root = _solve(experiment, data, model, status)
        measured, sound = _measure(experiment, data, model.settled(root.hyperparameters), root)
        broken = (root.status == Status.CONVERGED) & ~sound
        status = jnp.where(broken, Status.ILL_CONDITIONED, root.status)
        figures = jnp.where(status == Status.CONVERGED, measured, figures)
    return jnp.concatenate([status.astype(analysis.dtype)[None], figures])


def _solve(experiment: Experiment, data: DataSet, model: Model, verdict: jax.Array) -> Root:
    if experiment.analysis.redone:
        return model.solve_and_check(solver_of_last_resort(model), verdict)
    edges = experiment.observed(data)
    subjects = experiment.truth.subjects
    played = jnp.count_nonzero(edges.games)
    start = None
    if momentum_pays(edges.size, len(edges.first)) and not experiment.estimator.spec.prior.dense:
        start = compiled_warm_start(model, subjects, played, verdict == Status.CONVERGED)
    solver = exhaustive_solver(model.layout.size)._replace(stragglers=experiment.stragglers)
    if model.layout.size > edges.size:
        # A term that runs away would use the whole budget in every iteration. Others are redone.
        solver = solver._replace(budget=solver.budget // _THRIFT)
    aliased: Any = bool(experiment.estimator.terms)
    if aliased and experiment.graph.hosted:
        # Where homes are tossed for, each edge beyond a tree halves the chance of that.
        aliased = played <= subjects + _SPARE_EDGES
    return model.solve_and_check(solver, verdict, start=start, may_be_aliased=aliased)


def _measure(
    experiment: Experiment, data: DataSet, model: Model, root: Root
) -> tuple[jax.Array, jax.Array]:
    """The figures, in the order of `Experiment.columns`, and whether the first ones are finite."""
    spec = experiment.estimator.spec
    point = root.parameters
    layout = model.layout
    estimate = point[layout["merits"]]
    truth = data.merits.astype(point.dtype)
    real = jnp.arange(estimate.size) < experiment.truth.subjects
    miss = estimate - truth
    first, second = experiment.pairs.T
    basics = jnp.concatenate(
        [
            jnp.where(real, abs(miss - miss[0]), 0).max()[None],
            miss[first] - miss[second],
            jnp.sqrt(_widened_variances(experiment, model, root)),
        ]
    )
    parts = [basics, point[layout["terms"]], model.family_values(point)]
    if any(spec.prior.estimated):
        parts.append(jnp.sqrt(model.variances))

    weights = real.astype(point.dtype)
    if spec.centre == "games":
        edges = experiment.observed(data)
        weights = Pairs.of(edges).diagonal(jnp.asarray(edges.games))[layout["merits"]]
    estimate, truth = (each - jnp.sum(weights * each) / weights.sum() for each in (estimate, truth))
    parts += [statistic(estimate, truth, real) for statistic in experiment.statistics]
    if experiment.analysis.keep_merits:
        parts.append(estimate)
    return jnp.concatenate(parts), jnp.isfinite(basics).all()


def _widened_variances(experiment: Experiment, model: Model, root: Root) -> jax.Array:
    """Under prior="auto" they allow for shrinkage, as in `uncertainty/widened.py`."""
    if (factor := experiment.estimator.spec.prior.interval_factor) == 1:
        return _variances(experiment, model, root)
    found, point = root.hyperparameters, root.parameters
    wider = model.settled(found._replace(variances=found.variances * factor**2)).prepared()
    pull = model.prepared().residual(point) - wider.residual(point)
    pull = jnp.where(root.status == Status.CONVERGED, pull, 0)
    tolerance = default_tolerance(point.dtype)
    solver = exhaustive_solver(point.size)
    step = conjugate_gradients(wider.information(point), pull, tolerance, solver)
    first, second = experiment.pairs.T
    shift = jnp.where(step.converged, step.solution[first] - step.solution[second], jnp.nan)
    return _variances(experiment, wider, root) + shift**2


def _variances(experiment: Experiment, model: Model, root: Root) -> jax.Array:
    point = root.parameters
    pairs = jnp.asarray(experiment.pairs)
    if experiment.analysis.se == "diagonal":
        return diagonal_variances(model, point, pairs).sum(axis=1)
    # A failed replicate's graph may not be connected, so it is given nothing to solve.
    wanted = (root.status == Status.CONVERGED).astype(point.dtype)
    first, second = jax.nn.one_hot(pairs.T, point.size, dtype=point.dtype)
    tolerance = default_tolerance(point.dtype) / 30
    solver = exhaustive_solver(point.size)
    return contrast_variances(model, point, wanted * (first - second), tolerance, solver)


def _on_one_device(experiment: Experiment, numbers: jax.Array) -> jax.Array:
    def one(number: jax.Array) -> jax.Array:
        return record(experiment, _draw(experiment, number))

    def step(at: jax.Array, found: jax.Array) -> jax.Array:
        lanes = numbers[at]
        if len(lanes) == 1 and experiment.stragglers is None:
            return found.at[at].set(one(lanes[0])[None])
        return found.at[at].set(jax.vmap(one, axis_name=LANES)(lanes))

    columns = experiment.columns(experiment.truth.size).size
    blank = jnp.zeros((*numbers.shape, columns), experiment.analysis.dtype)
    return lax.fori_loop(0, (numbers[:, 0] != SKIPPED).sum(), step, blank)


def _records(experiment: Experiment, numbers: jax.Array, mesh: Mesh | None) -> jax.Array:
    """Records for `numbers`, of shape (steps, width): steps are shared out, a row runs as one.

    A device stops at the first of its rows that is SKIPPED.
    """
    if mesh is None:
        return _on_one_device(experiment, numbers)
    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    return jax.shard_map(
        _on_one_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(experiment, numbers)


_general = compiled(_records, "mesh", compiler_options=REPLICATES)
_with_short_sums = compiled(_records, "mesh", compiler_options=REPLICATES_PLAIN_SUMS)


def kernel_for(experiment: Experiment) -> Any:
    """The compiled `_records`.

    XLA splits each sum into three kernels, which adds a quarter to the time that compiling takes.
    That pays only for sums over many edges, or over all edges in every step, as a term has.
    """
    estimator = experiment.estimator
    parameters = len(estimator.parameters)
    summing = parameters > 1 or estimator.spec.prior.dense if parameters else bool(estimator.terms)
    long = summing or experiment.graph.capacity > _FEW_EDGES
    return _general if long or experiment.stragglers is not None else _with_short_sums


def working_memory(experiment: Experiment, numbers: Array, mesh: Mesh | None) -> int:
    """The bytes that an accelerator's call takes on each device, by the compiler's own count."""
    return _general.working_memory(experiment, numbers, mesh)
