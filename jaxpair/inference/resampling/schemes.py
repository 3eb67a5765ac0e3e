"""How one resample is drawn: the counts, and under a normal prior the prior's own means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpair.data.graded import GradedPairings
from jaxpair.data.pairings import Pairings
from jaxpair.inference.errors.factors import chances_of_counts, prior_rows
from jaxpair.inference.resampling.units import Units, counts_from, units_of
from jaxpair.inference.solving.solved import Solved

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Gives so many rows. The first rows do not depend on how many there are."""
# A phantom's win that weighed less than this share of its mean would leave a merit all but free.
_LEAST_WEIGHT = 1e-3


class Scheme(NamedTuple):
    resampled: str
    measures: str
    counts: Draw
    pulls: Draw | None = None
    """What a prior with other means adds to the equations."""


def scheme_for(solved: Solved, kind: str, format1: bool) -> Scheme:
    """For a fit whose errors are of this `kind`."""
    units = units_of(solved.graph, kind == "cluster")
    plain = Scheme(
        units.kind,
        f"It measures how far the merits would move with other {units.kind}.",
        _with_replacement(solved, units),
    )
    if solved.options.prior == "firth":
        return _for_firth(solved, units, kind, plain)
    if solved.prior_sd is not None:
        rows = prior_rows(solved)
        return plain._replace(
            measures="Each resample also draws the prior's means, at the fitted spread, so low "
            "and high bound a credible interval, not a confidence interval.",
            pulls=lambda random, count: random.standard_normal((count, rows.shape[0])) @ rows,
        )
    if not solved.options.phantom_games:
        return plain
    unmeasured = "It does not measure the bias of the prior's pull towards the middle."
    if format1:
        return plain._replace(measures=f"{plain.measures} {unmeasured}")
    return plain._replace(
        measures=f"Each resample also weighs the phantom's games anew. {unmeasured}",
        counts=_with_uncertain_phantom(solved, plain.counts),
    )


def _with_replacement(solved: Solved, units: Units) -> Draw:
    total = units.times.sum()
    shares = units.times / total
    return lambda random, count: counts_from(
        solved.graph, units, random.multinomial(total, shares, count)
    )


def _with_uncertain_phantom(solved: Solved, of_games: Draw) -> Draw:
    """Resampling leaves the unbeaten unbeaten. With gamma weights the prior's doubt counts too."""
    phantom = np.flatnonzero(solved.graph.unobserved_counts)
    games = solved.options.phantom_games

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        counts = of_games(random, count)
        weights = random.spawn(1)[0].standard_gamma(games, (count, len(phantom)))
        counts[:, phantom] = np.maximum(weights, _LEAST_WEIGHT * games)
        return counts

    return draw


def _for_firth(solved: Solved, units: Units, kind: str, plain: Scheme) -> Scheme:
    """Drawing with replacement would drop subjects with few games, and with them the estimate."""
    graph = solved.graph
    if kind not in ("robust", "cluster") and isinstance(graph, Pairings) and units.kind == "games":
        chances = chances_of_counts(solved).T
        games = graph.edges.games.round().astype(np.int64)
        halves = not isinstance(graph, GradedPairings) and _has_half_wins(graph)

        def results(random: np.random.Generator, count: int) -> np.ndarray:
            drawn = random.multinomial(games, chances, (count, len(games)))
            return drawn.transpose(0, 2, 1).reshape(count, -1).astype(float)

        measures = "It measures how far the merits would move if the same games were played again"
        return Scheme("results", measures + " with no ties" * halves + ".", results)
    return Scheme(
        units.kind,
        f"{plain.measures} They are weighed anew, and none is dropped. The unbeaten stay unbeaten, "
        "so their intervals are too narrow.",
        lambda random, count: counts_from(
            graph, units, random.standard_gamma(units.times, (count, len(units.times)))
        ),
    )


def _has_half_wins(graph: Pairings) -> bool:
    return bool((graph.singles().score % 1).any())
