"""Designs: who meets whom in a simulated data set."""

import hashlib
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxpair.data.tallies import tally_rows
from jaxpair.errors import InputError, require_integer
from jaxpair.graph.pooling import pool
from jaxpair.reading.read import as_comparisons
from jaxpair.simulation.drawing import BLOCK, FixedGraph, RandomGraph
from jaxpair.text import counted

_MOST_TRIALS = 10**9
# Spare capacity, in standard deviations. The rare draw that needs more is redone with more.
_HEADROOM = 5


@dataclass(frozen=True)
class ErdosRenyi:
    """Every pair meets Binomial(`trials`, `p`) times, drawn anew in each replicate."""

    p: float
    trials: int = 1

    def __post_init__(self) -> None:
        if hasattr(self.p, "item") and np.ndim(self.p) == 0:
            object.__setattr__(self, "p", self.p.item())
        if not isinstance(self.p, Real) or not 0 < float(self.p) <= 1:
            raise InputError(
                f"p is the chance of a meeting and must lie in (0, 1], not {self.p!r}."
            )
        require_integer("trials", self.trials, 1, _MOST_TRIALS)

    def _graph(self, size: int) -> RandomGraph:
        pairs = size * (size - 1) // 2
        share = 1 - (1 - self.p) ** self.trials
        likely = pairs * share + _HEADROOM * math.sqrt(pairs * share * (1 - share))
        needed = min(pairs, math.ceil(likely))
        # Four capacities an octave: a sweep over p shares compiled code, and padding stays small.
        step = max(16 * BLOCK, (1 << (needed - 1).bit_length()) // 8)
        return RandomGraph(np.float64(self.p), int(self.trials), max(1, -(-needed // step)) * step)

    def _games_per_subject(self, size: int) -> float:
        return self.p * self.trials * (size - 1)

    def _identity(self) -> list[Any]:
        return ["random", float(self.p), int(self.trials)]


class RoundRobin(ErdosRenyi):
    """Every pair meets `trials` times."""

    def __init__(self, trials: int = 1) -> None:
        super().__init__(1.0, trials)

    def __repr__(self) -> str:
        return f"RoundRobin(trials={self.trials})"


class Schedule:
    """The meetings of real data, such as a season; only the results are drawn."""

    def __init__(self, games: Any) -> None:
        games = as_comparisons(games)
        self.names: pd.Index = games.names
        cells = pool(tally_rows(games, "half", False)._replace(covariates=None), len(self.names))
        counts = cells.wins + cells.losses
        whole = np.allclose(counts, counts.round(), rtol=1e-12, atol=0)
        if not len(counts) or not whole or counts.max() > _MOST_TRIALS:
            raise InputError(
                "A Schedule needs a whole number of games for each pair, up to a billion, and at "
                "least one game. Leave out fractional weights."
            )
        self._columns = [c.astype(np.int32) for c in (cells.first, cells.second, counts.round())]

    def __repr__(self) -> str:
        games = int(self._columns[2].sum())
        return f"Schedule({counted(len(self.names), 'subject')}, {counted(games, 'game')})"

    def _graph(self, size: int) -> FixedGraph:
        first, second, games = self._columns
        return FixedGraph(first, second, games, int(games.max()))

    def _games_per_subject(self, size: int) -> float:
        first, second, games = self._columns
        return (np.bincount(first, games, size) + np.bincount(second, games, size)).max()

    def _identity(self) -> list[Any]:
        return [
            "fixed",
            hashlib.sha256(np.stack(self._columns).astype("<i4").tobytes()).hexdigest(),
        ]


Design = ErdosRenyi | Schedule
