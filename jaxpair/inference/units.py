"""The independent units of the data: what resampling draws and cross-validation deals out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxpair.inference.problem import Problem


class Units(NamedTuple):
    """Kinds of unit: how many there are of each, and the wins and losses one adds to each edge."""

    kind: str
    counts: np.ndarray
    wins: Any
    losses: Any


class Outcomes(NamedTuple):
    """Single comparisons, grouped: `times` of them on `edge`, where first scored `score`."""

    edge: np.ndarray
    score: np.ndarray
    times: np.ndarray


def outcomes(problem: Problem) -> Outcomes:
    games, rows = problem.games, problem.rows
    total = rows.wins + rows.losses
    if not games.tallied:
        return Outcomes(rows.edge, rows.wins / total, total)
    weight = 1 if games.weight is None else games.weight[rows.source]
    draws = np.zeros_like(total)
    if games.draws is not None and problem.options.ties == "half":
        draws = games.draws[rows.source] * weight
    count = np.concatenate([rows.wins - draws / 2, rows.losses - draws / 2, draws])
    score = np.repeat([1.0, 0.0, 0.5], len(total))
    return Outcomes(np.tile(rows.edge, 3)[count > 0], score[count > 0], count[count > 0])


def cluster_codes(problem: Problem) -> np.ndarray:
    assert problem.games.cluster is not None
    return pd.factorize(problem.games.cluster[problem.rows.source], sort=True)[0]


def units_of(problem: Problem, clustered: bool) -> Units:
    """Clusters if asked; otherwise single games, or rows where games do not come whole."""
    rows, length = problem.rows, len(problem.edges.first)

    def spread(unit: np.ndarray, edge: np.ndarray, *columns: np.ndarray) -> list[Any]:
        shape = unit.max() + 1, length
        return [sparse.csr_array((column, (unit, edge)), shape=shape) for column in columns]

    single = outcomes(problem)
    if not clustered and np.allclose(single.times, single.times.round(), rtol=1e-12, atol=0):
        counts = pd.Series(single.times.round()).groupby([single.edge, single.score]).sum()
        edge, score = (counts.index.get_level_values(level).to_numpy() for level in (0, 1))
        matrices = spread(np.arange(len(counts)), edge, score, 1 - score)
        return Units("games", counts.to_numpy(np.int64), *matrices)
    unit = cluster_codes(problem) if clustered else np.arange(len(rows.edge))
    matrices = spread(unit, rows.edge, rows.wins, rows.losses)
    return Units("clusters" if clustered else "rows", np.ones(unit.max() + 1, np.int64), *matrices)


def edges_from(problem: Problem, units: Units, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wins and games by edge for each row of unit `counts`, with the prior's games added."""
    wins = counts @ units.wins
    games = wins + counts @ units.losses
    prior = slice(problem.cells, None)
    wins[:, prior], games[:, prior] = problem.edges.wins[prior], problem.edges.games[prior]
    return np.ascontiguousarray(wins), np.ascontiguousarray(games)
