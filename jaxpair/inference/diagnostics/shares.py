"""How often each result came about at each gap, beside the chance that the fit gives it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpair.data.graded import GradedPairings
from jaxpair.data.lineups import Lineups
from jaxpair.errors import InputError
from jaxpair.inference.answers.predicting import chances_by_result
from jaxpair.inference.solving.solved import Solved

# A bin holds at least this many games for each kind of result.
_MOST_BINS, _FEWEST_GAMES = 12, 10
_KNOTS = 101


class Shares(NamedTuple):
    """Both are indexed by the favourite's lead, with the columns of `Fit.chances`."""

    chances: pd.DataFrame
    observed: pd.DataFrame
    """In bins of about equal numbers of games."""


def shares_by_gap(solved: Solved) -> Shares:
    graph = solved.graph
    if isinstance(graph, Lineups):
        raise InputError(
            "Rankings of many have no draws or grades to plot against a gap. plots.calibration "
            "shows how often the favourite of two came ahead."
        )
    gap = solved.edge_terms.gap[: graph.cells]
    if isinstance(graph, GradedPairings):
        counts = graph.grades[:, : graph.cells]
        grades = np.r_[-graph.sizes[::-1], 0, graph.sizes]
    else:
        cells, grades = graph.observed, np.arange(-1, 2)
        counts = np.stack([cells.losses, np.zeros(len(gap)), cells.wins])
    counts = np.where(gap < 0, counts[::-1], counts)
    counts = np.where(abs(gap) < 1e-9, (counts + counts[::-1]) / 2, counts)
    order = np.argsort(abs(gap), kind="stable")
    lead, counts = abs(gap)[order], counts[:, order]
    games = counts.sum(axis=0)
    passed = (games.cumsum() - games / 2) / games.sum()
    count = np.clip(games.sum() // (_FEWEST_GAMES * len(grades)), 2, _MOST_BINS)
    bins = np.unique((passed * count).astype(int), return_inverse=True)[1]
    played = np.bincount(bins, games)
    observed = pd.DataFrame(
        np.column_stack([np.bincount(bins, each) / played for each in counts]),
        np.bincount(bins, games * lead) / played,
        ["loss", "draw", "win"] if graph.games.grade is None else grades,
    )
    reach = max(np.interp(0.995, passed, lead), 1.1 * observed.index.max()) or 1.0
    knots = np.linspace(0, reach, _KNOTS)
    chances = chances_by_result(solved, knots).set_axis(knots)
    chances = chances.loc[:, chances.any()]
    return Shares(chances, observed[chances.columns])
