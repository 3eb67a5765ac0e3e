"""Pairings whose results are ordered grades. Loss, draw and win are the grades −1, 0 and 1."""

from functools import cached_property

import numpy as np

from jaxpair.data.pairings import Pairings
from jaxpair.data.roster import Singles
from jaxpair.data.tallies import tally_rows
from jaxpair.graph.pooling import Tally


class GradedPairings(Pairings):
    @cached_property
    def sizes(self) -> np.ndarray:
        """The sizes of grade above 0 that are in use. Each has a threshold."""
        if self.games.grade is None:
            return np.array([1])
        used = np.unique(abs(self.games.grade[self.rows.source]))
        return used[used > 0] if used.any() else np.array([1])

    @cached_property
    def grades(self) -> np.ndarray:
        """Counts by grade and edge, from the lowest grade in use to the highest."""
        singles = self.singles()
        counts = np.bincount(singles.ahead, singles.times, len(self.unobserved_counts))
        return counts.reshape(-1, len(self.edges.first))

    @property
    def unobserved_counts(self) -> np.ndarray:
        return np.zeros((2 * len(self.sizes) + 1) * len(self.edges.first))

    def singles(self) -> Singles:
        games, rows = self.games, self.rows
        row = np.arange(len(rows.edge))
        times = np.ones(len(row)) if games.weight is None else games.weight[rows.source]
        if games.grade is None:
            draws = np.zeros(len(games)) if games.draws is None else games.draws
            results = games.second_wins, draws, games.first_wins
            times = np.concatenate([times * result[rows.source] for result in results])
            played = times > 0
            step = np.repeat([-1, 0, 1], len(row))[played]
            row, times = np.tile(row, 3)[played], times[played]
        else:
            grade = games.grade[rows.source]
            step = np.sign(grade) * np.searchsorted(self.sizes, abs(grade), side="right")
        level = len(self.sizes) + np.where(rows.turned[row], -step, step)
        count = level * len(self.edges.first) + rows.edge[row]
        return Singles(row, count, count, np.ones(len(row)), times)

    def _linking(self, cells: Tally) -> Tally:
        """Any grade but the most extreme bounds its gap from both sides, as a draw does."""
        if (grade := self.games.grade) is None:
            return cells
        rows = tally_rows(self.games, self.ties, False)
        top, times = max(1, abs(grade[rows.played]).max()), rows.wins + rows.losses
        return rows._replace(
            wins=times * (grade > -top), losses=times * (grade < top)
        ).without_blanks()
