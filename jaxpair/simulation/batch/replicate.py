"""One replicate, compiled: draw, screen, solve, measure. No step calls back to the host."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxpair._runtime.jit import compiled
from jaxpair._runtime.xla import REPLICATES, REPLICATES_PLAIN_SUMS
from jaxpair.models.base import Model
from jaxpair.simulation.batch.drawing import DataSet, draw
from jaxpair.simulation.batch.experiment import Experiment
from jaxpair.simulation.batch.measuring import measure
from jaxpair.simulation.batch.randomness import replicate_key
from jaxpair.simulation.batch.screening import has_unidentified_parameters, linked, may_be_redundant
from jaxpair.simulation.batch.starting import near_the_root, worth_approaching
from jaxpair.solvers.cg import exhaustive_solver
from jaxpair.solvers.equations import Status
from jaxpair.solvers.newton import Root

AXIS = "replicates"
_FEW_EDGES = 1 << 13
_THRIFT = 8
SKIPPED = -1
"""In place of a replicate's number."""


def _draw(experiment: Experiment, number: jax.Array) -> DataSet:
    key, analysis = replicate_key(experiment.seed, number), experiment.analysis
    return draw(key, experiment.graph, experiment.truth, analysis.drawn_in, analysis.dtype)


data_set = compiled(_draw)


def record(experiment: Experiment, data: DataSet) -> jax.Array:
    """The replicate's status, then its figures, which are NaN unless it converged."""
    analysis, truth = experiment.analysis, experiment.truth
    model = experiment.estimator.model(data, truth.subjects, experiment.graph.most == 1)
    figures = jnp.full(experiment.columns(truth.size).size - 1, jnp.nan, analysis.dtype)
    cut_off = (data.verdict == Status.CONVERGED) & ~linked(experiment, data, model)
    status = jnp.where(cut_off, Status.NOT_IDENTIFIED, data.verdict)
    if not analysis.connectivity_only:
        root = _solve(experiment, data, model, status)
        measured, sound = measure(experiment, data, model.settled(root), root)
        broken = (root.status == Status.CONVERGED) & ~sound
        status = jnp.where(broken, Status.ILL_CONDITIONED, root.status)
        figures = jnp.where(status == Status.CONVERGED, measured, figures)
    return jnp.concatenate([status.astype(analysis.dtype)[None], figures])


def _solve(experiment: Experiment, data: DataSet, model: Model, verdict: jax.Array) -> Root:
    estimator, subjects = experiment.estimator, experiment.truth.subjects
    edges, solver = estimator.observed(data), exhaustive_solver(model.layout.size)
    wanted, start = verdict == Status.CONVERGED, None
    if worth_approaching(edges) and not estimator.is_dense and not experiment.analysis.redone:
        start = near_the_root(model, edges, subjects, wanted)
    if model.layout.size > edges.size and not experiment.analysis.redone:
        # A term that runs away would use the whole budget in every iteration. Others are redone.
        solver = solver._replace(budget=solver.budget // _THRIFT)
    root = model.solve(solver, start=start, verdict=verdict)
    unidentified = has_unidentified_parameters(
        model, root, solver, wanted, may_be_redundant(experiment, edges)
    )
    return root._replace(status=jnp.where(unidentified, Status.NOT_IDENTIFIED, root.status))


def _on_one_device(experiment: Experiment, numbers: jax.Array) -> jax.Array:
    def one(number: jax.Array) -> jax.Array:
        return record(experiment, _draw(experiment, number))

    def step(at: jax.Array, found: jax.Array) -> jax.Array:
        lanes = numbers[at]
        return found.at[at].set(jax.vmap(one)(lanes) if len(lanes) > 1 else one(lanes[0])[None])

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
    estimator, summing = experiment.estimator, bool(experiment.estimator.terms)
    if estimator.ties == "model":
        summing = not estimator.is_written_out(len(experiment.truth.thresholds))
    long = summing or experiment.graph.capacity > _FEW_EDGES
    return _general if long else _with_short_sums
