"""Drawing one data set in compiled code: the merits, who meets, then who wins."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxpair._runtime.xla import fusion_barrier
from jaxpair.data.edges import Edges
from jaxpair.links.curve import Curve
from jaxpair.models.predictors import gather
from jaxpair.simulation.batch.graphs import Fixtures, Graph
from jaxpair.simulation.batch.randomness import (
    MOST_BERNOULLI_TRIALS,
    Key,
    Stream,
    binomial,
    uniform,
)
from jaxpair.simulation.settings.truth import Truth
from jaxpair.solvers.equations import Status

OVERFLOWED = -2
"""In place of a status: the draw outgrew its graph, and must be redone."""


class DataSet(NamedTuple):
    edges: Edges
    """A draw is half a win."""
    grades: Any
    """Under thresholds, counts of shape (grades, edges), from the lowest grade to the highest."""
    merits: Any
    """The true ones."""
    verdict: Any
    """CONVERGED if the data can be used; else OVERFLOWED, or INVALID_INPUT from a function."""


def draw(key: Key, graph: Graph, truth: Truth, real: Any, dtype: Any) -> DataSet:
    """Chances are worked out in `real`, and the data is given in `dtype`."""
    met, merits = graph.fixtures(key, truth.subjects, real), truth.merits_in(key)
    met = fusion_barrier(met, truth.subjects)
    finite = jnp.array(True) if truth.draw is None else jnp.isfinite(merits).all()
    merits = jnp.where(finite, merits, 0)
    gap = gather(merits.astype(real), met.first) - gather(merits.astype(real), met.second)
    if met.covariates is not None:
        gap += (met.covariates.astype(real) * truth.coefficients.astype(real)[None]).sum(axis=1)
    curve, grades, gap = Curve(truth.link, real), None, fusion_barrier(gap, truth.subjects)
    if truth.thresholds is None:
        wins = _wins(key, met, graph.most, curve, gap).astype(dtype)
    else:
        beyond = _beyond_cuts(key, met, graph.most, curve, gap, truth.thresholds)
        grades = _grades(fusion_barrier(beyond, truth.subjects), met.games, gap).astype(dtype)
        middle = len(grades) // 2
        wins = sum(grades[middle + 1 :], grades[middle] / 2)
    wins, grades = fusion_barrier((wins, grades), truth.subjects)
    covariates = None if met.covariates is None else met.covariates.astype(dtype)
    edges = Edges(met.first, met.second, wins, met.games.astype(dtype), truth.size, covariates)
    verdict = jnp.where(met.overflowed, OVERFLOWED, Status.CONVERGED)
    verdict = jnp.where(met.invalid | ~finite, Status.INVALID_INPUT, verdict)
    return DataSet(edges, grades, merits, verdict.astype(jnp.int32))


def _wins(key: Key, met: Fixtures, most: int, curve: Curve, gap: jax.Array) -> jax.Array:
    chance, _ = curve.tail(gap)
    if most == 1:
        upsets = jnp.where(uniform(met.luck) < chance, met.games, 0)
    else:
        upsets = binomial(key, Stream.RESULTS, met.counter, met.games, chance, most)
    return jnp.where(gap > 0, met.games - upsets, upsets)


def _beyond_cuts(
    key: Key, met: Fixtures, most: int, curve: Curve, gap: jax.Array, thresholds: jax.Array
) -> list[jax.Array]:
    """How often the underdog passes each cut, from the highest: there small chances are precise."""
    cuts = jnp.concatenate([thresholds[::-1], -thresholds]).astype(gap.dtype)
    beyond: list[jax.Array] = []
    before = jnp.zeros_like(gap)
    for at, cut in enumerate(cuts):
        chance = jnp.where(jnp.isinf(cut), cut < 0, curve.chance(-abs(gap) - cut))
        if most == 1:
            beyond.append(jnp.where(uniform(met.luck) < chance, met.games, 0))
            continue
        # Of the games that fell short of the cut before, those that pass this one.
        passed, share = beyond[-1] if at else 0, (chance - before) / (1 - before)
        share, before = jnp.clip(jnp.nan_to_num(share), 0, 1), chance
        stream = Stream.RESULTS + at * MOST_BERNOULLI_TRIALS
        beyond.append(passed + binomial(key, stream, met.counter, met.games - passed, share, most))
    return beyond


def _grades(beyond: list[jax.Array], games: jax.Array, gap: jax.Array) -> jax.Array:
    counts = [high - low for low, high in pairwise([jnp.zeros_like(games), *beyond, games])]
    return jnp.stack([jnp.where(gap > 0, *pair) for pair in zip(counts, counts[::-1], strict=True)])
