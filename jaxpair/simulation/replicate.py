"""One replicate, compiled: draw, screen, solve, measure. No step calls back to the host."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxpair.core.cg import full_effort
from jaxpair.core.covariance import contrast_variances, diagonal_variances
from jaxpair.core.edges import Edges
from jaxpair.core.newton import Root, default_tolerance
from jaxpair.core.status import Status
from jaxpair.links.link import Link
from jaxpair.models.model import Model
from jaxpair.models.pairs import Pairs
from jaxpair.simulation.drawing import Graph, draw
from jaxpair.simulation.randomness import replicate_key

OVERFLOWED = -2
"""In place of a status: the draw outgrew the capacity, and must be redone."""
AXIS = "replicates"
# Every core has a call of its own, so sharing a loop among cores would only make them wait.
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class Analysis(NamedTuple):
    method: str
    se: str
    dtype: str
    connectivity_only: bool
    keep_merits: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Experiment:
    """All that decides a replicate but its number."""

    seed: Any
    graph: Graph
    merits: Any
    link: Link
    fitted_link: Link
    pairs: Any
    analysis: Analysis = field(metadata={"static": True})


class Columns(NamedTuple):
    """Where things stand in a replicate's record, after its status and its sup-norm error."""

    errors: slice
    se: slice
    merits: slice
    total: int


def columns_of(experiment: Experiment) -> Columns:
    pairs = len(experiment.pairs)
    kept = len(experiment.merits) * experiment.analysis.keep_merits
    middle, end = 2 + pairs, 2 + 2 * pairs
    return Columns(slice(2, middle), slice(middle, end), slice(end, end + kept), end + kept)


@jax.jit
def data_set(experiment: Experiment, number: jax.Array) -> tuple[Edges, jax.Array]:
    key = replicate_key(experiment.seed, number)
    return draw(
        key, experiment.graph, experiment.merits, experiment.link, experiment.analysis.dtype
    )


def _drawn_once(experiment: Experiment, number: jax.Array) -> tuple[Edges, jax.Array]:
    """`data_set` behind a branch that is always taken. Otherwise XLA redraws it for every use."""
    shapes = jax.eval_shape(data_set, experiment, number)
    blank = partial(jax.tree.map, jnp.zeros_like, shapes)
    return lax.cond(number >= 0, partial(data_set, experiment, number), blank)


def record(experiment: Experiment, number: jax.Array) -> jax.Array:
    """The replicate's status, then its figures, which are NaN unless it converged."""
    analysis = experiment.analysis
    edges, overflowed = _drawn_once(experiment, number)
    model = Pairs(edges, experiment.fitted_link, analysis.method).prepared()
    status = jnp.where(model.linked(), Status.CONVERGED, Status.NOT_IDENTIFIED)
    status = jnp.where(overflowed, OVERFLOWED, status)
    figures = jnp.full(columns_of(experiment).total - 1, jnp.nan, analysis.dtype)
    if not analysis.connectivity_only:
        root = model.solve(full_effort(edges.size), verdict=status)
        miss = root.parameters - experiment.merits.astype(analysis.dtype)
        first, second = experiment.pairs.T
        parts = [
            abs(miss - miss[0]).max()[None],
            miss[first] - miss[second],
            jnp.sqrt(_variances(model, root, experiment)),
        ]
        if analysis.keep_merits:
            parts.append(root.parameters - root.parameters.mean())
        measured = jnp.concatenate(parts)
        broken = (root.status == Status.CONVERGED) & ~jnp.isfinite(measured).all()
        status = jnp.where(broken, Status.ILL_CONDITIONED, root.status)
        figures = jnp.where(status == Status.CONVERGED, measured, figures)
    return jnp.concatenate([status.astype(analysis.dtype)[None], figures])


def _variances(model: Model, root: Root, experiment: Experiment) -> jax.Array:
    merits = root.parameters
    if experiment.analysis.se == "diagonal":
        return diagonal_variances(model, merits)[experiment.pairs].sum(axis=1)
    # A failed replicate's graph may not be connected, so it is given nothing to solve.
    wanted = (root.status == Status.CONVERGED).astype(merits.dtype)
    first, second = jax.nn.one_hot(experiment.pairs.T, merits.size, dtype=merits.dtype)
    tolerance, effort = default_tolerance(merits.dtype) / 30, full_effort(merits.size)
    return contrast_variances(model, merits, wanted * (first - second), tolerance, effort)


@partial(jax.jit, static_argnames="mesh", compiler_options=_ONE_CORE)
def records(experiment: Experiment, numbers: jax.Array, mesh: Mesh) -> jax.Array:
    """Records for `numbers`, of shape (steps, width): steps are shared out, a row runs as one."""

    def on_one_device(experiment: Experiment, numbers: jax.Array) -> jax.Array:
        if numbers.shape[1] == 1:
            return lax.map(partial(record, experiment), numbers[:, 0])[:, None]
        return lax.map(jax.vmap(partial(record, experiment)), numbers)

    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    return jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(experiment, numbers)
