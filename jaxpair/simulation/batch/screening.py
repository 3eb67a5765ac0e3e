"""Whether a replicate has a solution, decided more cheaply than a single fit needs to."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.data.edges import Edges, term_count
from jaxpair.models.base import Model
from jaxpair.models.predictors import sensitivity_of
from jaxpair.simulation.batch.drawing import DataSet
from jaxpair.simulation.batch.experiment import Experiment
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import Status
from jaxpair.solvers.newton import Root

_WORD = 32
_SPARE_EDGES = 64
# A parameter that runs away takes some gap to where F′ is far below this share of its peak.
_FLAT = 0.01


def linked(experiment: Experiment, data: DataSet, model: Model) -> jax.Array:
    """`Model.linked`."""
    estimator, graph = experiment.estimator, experiment.graph
    edges, modelled = estimator.observed(data), estimator.ties == "model"
    by_wins = estimator.prior == "none" and not (modelled and len(data.grades) > 3)
    if not (by_wins and graph.distinct and _fits_in_bits(edges)):
        return model.linked()
    found = linked_by_bits(
        edges, experiment.truth.subjects, graph.most == 1 and data.grades is None
    )
    # If every game was drawn, the threshold is infinite.
    return found & (data.grades[1] < edges.games).any() if modelled else found


def _fits_in_bits(edges: Edges) -> bool:
    """Whether a matrix with a bit for each pair is about as short as the edges."""
    return edges.size % _WORD == 0 and edges.size**2 // _WORD <= 4 * len(edges.first)


def linked_by_bits(edges: Edges, subjects: jax.Array, single: bool) -> jax.Array:
    """`is_strongly_connected` for edges that hold no pair twice, so that adding bits is an OR.

    It passes over the edges once, and not once for each link of the longest chain. `single` says
    that no edge has both a win and a loss.
    """
    words = edges.size // _WORD
    won, lost = edges.wins > 0, edges.wins < edges.games
    arcs = [(edges.first, edges.second, won), (edges.second, edges.first, lost)]
    if single:
        winner = jnp.where(won, edges.first, edges.second)
        arcs = [(winner, edges.first + edges.second - winner, won | lost)]
    # Bit b of beaten[w, i] says that i beat the subject w * 32 + b.
    beaten = jnp.zeros(words * edges.size, jnp.uint32)
    for winner, loser, happened in arcs:
        bit = happened.astype(jnp.uint32) << (loser & _WORD - 1).astype(jnp.uint32)
        place = lax.div(loser, np.array(_WORD, loser.dtype)) * edges.size + winner
        beaten = beaten.at[place].add(bit, mode="promise_in_bounds", wrap_negative_indices=False)
    beaten, bits = (
        beaten.reshape(words, -1),
        np.uint32(1) << np.arange(_WORD, dtype=np.uint32)[None],
    )

    def spread(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """To those whom the ones below subject 0 beat, and to those who beat one above it."""
        below, above = marks = state[0]
        victims = lax.reduce_or(jnp.where(below[None], beaten, 0), (1,))
        targets = lax.reduce_or(jnp.where(above.reshape(words, _WORD), bits, 0), (1,))
        reached = (victims[:, None] & bits).ravel(), lax.reduce_or(beaten & targets[:, None], (0,))
        grown = marks | (jnp.stack(reached) > 0)
        return grown, (grown != marks).any()

    ids = jnp.arange(edges.size)
    start = jnp.stack([ids == 0] * 2), jnp.array(True)
    marks = lax.while_loop(lambda state: state[1], spread, start)[0]
    return (marks | (ids >= subjects)[None]).all()


def may_be_redundant(experiment: Experiment, edges: Edges) -> Any:
    """Whether merits might mimic a term. For tossed homes, each edge beyond a tree halves that."""
    if not experiment.estimator.terms:
        return False
    few = jnp.count_nonzero(edges.games) <= experiment.truth.subjects + _SPARE_EDGES
    return few if experiment.graph.hosted else True


def has_unidentified_parameters(
    model: Model, root: Root, solver: LinearSolver, wanted: jax.Array, doubtful: Any
) -> jax.Array:
    """`Model.unidentified`, whose solves are spared unless a term is `doubtful` or a gap is far out."""
    layout, likelihood = model.layout, model.likelihood
    if layout.size == layout.count("merits"):
        return jnp.array(False)
    edges, curve = likelihood.edges, likelihood.curve  # type: ignore[attr-defined]
    point, sensitivity = (
        root.parameters,
        sensitivity_of(edges)[layout["terms"]] if term_count(edges) else 0,
    )
    widest = jnp.ptp(point[layout["merits"]]) + abs(point[layout["thresholds"]]).sum()
    widest += jnp.sum(abs(point[layout["terms"]]) * sensitivity)
    far, peak = curve.tail(jnp.stack([widest, jnp.zeros_like(widest)]))[1]
    suspect = wanted & (doubtful | (root.status != Status.CONVERGED) | ~(far > _FLAT * peak))

    def look(_: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return model.unidentified(point, solver).any(), jnp.array(False)

    # A loop that runs at most once: under vmap, a `cond` would always pay for both branches.
    return lax.while_loop(lambda pair: pair[1], look, (jnp.array(False), suspect))[0]
