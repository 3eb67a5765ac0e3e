"""How often favourites won, against how often the fit expects them to."""

import numpy as np
import pandas as pd

from jaxpair.data.lineups import Lineups
from jaxpair.inference.diagnostics.votes import Law, Votes, codes, votes_of
from jaxpair.inference.solving.solved import Solved

_BINS = 10


def calibration_table(solved: Solved, votes: Votes | None = None) -> pd.DataFrame:
    """A draw counts as half a win, and a ranking as the pairs within it."""
    if votes is None or len(solved.thresholds) > 1:
        votes = votes_of(solved, graded=False)
    gap, games = votes.gap, votes.counted
    chance, variance = Law(solved.link, solved.thresholds[:1]).moments(abs(gap))
    won = votes.weight * np.where(gap > 0, votes.total, votes.games - votes.total)
    won = np.where(abs(gap) < 1e-9, games / 2, won)
    bins = np.clip(((chance - 0.5) * 2 * _BINS).astype(int), 0, _BINS - 1)
    played, expected, observed, variance = (
        np.bincount(bins, column) for column in (games, games * chance, won, games * variance)
    )
    if isinstance(solved.graph, Lineups):
        # The pairs within a ranking are not independent.
        cell = codes(bins, votes.source)
        example = np.unique(cell, return_index=True)[1]
        squares = np.bincount(cell, won - games * chance) ** 2 / votes.weight[example]
        variance = np.maximum(variance, np.bincount(bins[example], squares))
    table = pd.DataFrame({"predicted": expected, "observed": observed, "se": np.sqrt(variance)})
    used = played > 0
    return table[used].div(played[used], axis=0).assign(games=played[used]).reset_index(drop=True)
