"""Comparisons as a graph: who is ranked, their padded edges, and each row's place among them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jaxpair.data import connectivity
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.edges import Edges
from jaxpair.data.pooling import (
    Tally,
    dealt_places,
    padded_edges,
    pool,
    pool_with_index,
    tiled_places,
    worth_pooling,
)
from jaxpair.data.timeline import Timeline, period_numbers
from jaxpair.exceptions import InputError, NotIdentifiedError
from jaxpair.models.design import Linking, Singles, SubjectIndex


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that count, each with its edge and seen from that edge's first side."""

    source: np.ndarray
    """Positions in the Comparisons."""
    edge: np.ndarray
    turned: np.ndarray
    wins: np.ndarray
    losses: np.ndarray


class PairDesign(SubjectIndex):
    """Unless `pooled`, rows repeat so seldom that each is an edge of its own.

    `pseudo_games` gives every subject that many wins and losses against a phantom. `over_time`
    gives it a merit for each `period` in which it played, and the edges then join those merits.
    """

    def __init__(
        self,
        games: Comparisons,
        *,
        ties: str = "half",
        home: bool = False,
        pseudo_games: float = 0.0,
        linking: Linking = "wins",
        largest_component: bool = False,
        over_time: bool = False,
        period: str | None = None,
        pooled: bool = False,
        dense: bool = False,
    ) -> None:
        super().__init__(games.names)
        self.games, self.ties, self.home, self.pseudo_games = games, ties, home, pseudo_games
        self.terms = term_names(games, home)
        if home and not games.sided:
            raise NotIdentifiedError(
                "The term 'home' cannot be identified: these results list the winner first, and "
                "do not say who was at home. Give two sides and an outcome, or leave out "
                "home=True (--home)."
            )
        self._linked, self._period = linking is not None, period
        cells = tally_rows(games, ties, home)
        self.pooled = pooled or over_time or worth_pooling(cells, self.subjects)
        if self.pooled and not over_time:
            cells = pool(cells, self.subjects)
        else:
            cells = cells.without_blanks()
        if not len(cells.first):
            raise InputError(
                "There is nothing to fit: every row has no games, a weight of 0, or a tie that "
                "ties='drop' (--ties drop) removes."
            )
        self._kept = self._keep_linked(self._linking(cells), linking, largest_component)
        self.timeline: Timeline | None = None
        if over_time:
            self.timeline, rows = self._on_timeline(*self._counted_rows())
            cells = pool(rows, self.merits)
        elif self._kept is not None:
            cells = self._restricted(cells)[0]
        self.cells = len(cells.first)
        places = self._places(cells)
        self.edges: Edges = padded_edges(cells, self.merits, pseudo_games, places)
        if dense:
            self.edges = replace(self.edges, size=self._padded_size(dense))

    @property
    def merits(self) -> int:
        """One for each subject, or over time one for each of its periods."""
        return self.subjects if self.timeline is None else len(self.timeline)

    def _places(self, rows: Tally) -> np.ndarray | None:
        """Each cell's position among the edges, unless that is its own."""
        return dealt_places(self.cells) if self.pooled else tiled_places(*rows[:2], self.merits)

    def _linking(self, cells: Tally) -> Tally:
        """The wins that bear on whether merits are finite."""
        return cells

    def _counted_rows(self) -> tuple[Tally, np.ndarray]:
        tally, source = self._restricted(tally_rows(self.games, self.ties, self.home))
        return tally.without_blanks(), source[tally.played]

    def _on_timeline(self, rows: Tally, source: np.ndarray) -> tuple[Timeline, Tally]:
        assert self.games.time is not None
        when = period_numbers(self.games.time[source], self._period)
        sides = np.stack([rows.first, rows.second])
        timeline, (first, second) = Timeline.of(sides, when, self.subjects, self._period)
        return timeline, rows._replace(first=first, second=second)

    def _restricted(self, tally: Tally) -> tuple[Tally, np.ndarray]:
        """The entries between ranked subjects, renumbered, and their former positions."""
        if self._kept is None:
            return tally, np.arange(len(tally.first))
        inside = np.flatnonzero(self._kept[tally.first] & self._kept[tally.second])
        tally, number = tally.take(inside), np.cumsum(self._kept) - 1
        return tally._replace(first=number[tally.first], second=number[tally.second]), inside

    @property
    def merit_parts(self) -> dict[str, int]:
        """How the edges' subjects divide, for `Layout.divided`."""
        phantom = int(bool(self.pseudo_games))
        padding = self.edges.size - self.merits - phantom
        return {"ranked": self.merits, "phantom": phantom, "padding": padding}

    @cached_property
    def rows(self) -> Rows:
        tally, source = self._counted_rows()
        if self.timeline is not None:
            tally = self._on_timeline(tally, source)[1]
        edge = pool_with_index(tally, self.merits)[1] if self.pooled else np.arange(len(source))
        if (places := self._places(tally)) is not None:
            edge = places[edge].astype(np.intp)
        turned = tally.first != self.edges.first[edge]
        wins = np.where(turned, tally.losses, tally.wins)
        losses = np.where(turned, tally.wins, tally.losses)
        return Rows(source, edge, turned, wins, losses)

    @property
    def observed(self) -> Tally:
        """The edges, without the phantom's games or padding."""
        edges, used = self.edges, slice(self.cells)
        wins = edges.wins[used]
        return Tally(edges.first[used], edges.second[used], wins, edges.games[used] - wins)

    @property
    def between_subjects(self) -> Tally:
        """`observed`, with subjects in place of their merits over time."""
        cells = self.observed
        if self.timeline is None:
            return cells
        owner = self.timeline.subject
        return cells._replace(first=owner[cells.first], second=owner[cells.second])

    @property
    def total(self) -> float:
        """How many games count."""
        return float(self.edges.games[: self.cells].sum())

    @cached_property
    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Wins and games by subject."""
        first, second, wins, losses, _ = self.between_subjects

        def total(as_first: np.ndarray, as_second: np.ndarray) -> np.ndarray:
            return np.bincount(first, as_first, self.subjects) + np.bincount(
                second, as_second, self.subjects
            )

        return total(wins, losses), total(wins + losses, wins + losses)

    @cached_property
    def groups(self) -> np.ndarray:
        """A label shared by subjects that games link. Only a prior admits more than one."""
        if self._linked:
            return np.zeros(self.subjects, int)
        return connectivity.linked_groups(*self.between_subjects[:2], self.subjects)

    @property
    def source(self) -> np.ndarray:
        return self.rows.source

    @cached_property
    def clusters(self) -> np.ndarray:
        """A code from 0 up for each of `rows`."""
        assert self.games.cluster is not None
        return pd.factorize(self.games.cluster[self.rows.source], sort=True)[0]

    @property
    def unobserved_counts(self) -> np.ndarray:
        """The model's counts with no rows at all: the phantom's games."""
        counts = np.stack([self.edges.wins, self.edges.games - self.edges.wins])
        counts[:, : self.cells] = 0
        return counts.ravel()

    def singles(self) -> Singles:
        games, rows = self.games, self.rows
        row, total = np.arange(len(rows.edge)), rows.wins + rows.losses
        score, times = rows.wins / total, total
        if games.tallied:
            draws = np.zeros_like(total)
            if games.draws is not None and self.ties == "half":
                weight = 1 if games.weight is None else games.weight[rows.source]
                draws = games.draws[rows.source] * weight
            times = np.concatenate([rows.wins - draws / 2, rows.losses - draws / 2, draws])
            played = times > 0
            score = np.repeat([1.0, 0.0, 0.5], len(total))[played]
            row, times = np.tile(row, 3)[played], times[played]
        edge = rows.edge[row]
        return Singles(row, edge, edge + len(self.edges.first), score, times)


# Pairings whose results are ordered grades. Loss, draw and win are the grades −1, 0 and 1.


class GradedDesign(PairDesign):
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
        null_space = len(self.sizes) + np.where(rows.turned[row], -step, step)
        count = null_space * len(self.edges.first) + rows.edge[row]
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


# From comparisons to rows of wins and losses, with weights, ties and terms applied.


TIES = ("half", "drop", "model")


def term_names(games: Comparisons, home: bool) -> list[str]:
    if home and "home" in games.covariates:
        raise InputError("A covariate is called 'home', as the home term is. Rename the column.")
    return ["home"] * home + list(games.covariates)


def tally_rows(games: Comparisons, ties: str, home: bool) -> Tally:
    wins, losses = games.first_wins, games.second_wins
    if games.draws is not None and ties != "drop":
        half = games.draws / 2
        wins, losses = wins + half, losses + half
    if games.weight is not None:
        wins, losses = wins * games.weight, losses * games.weight
    columns = list(games.covariates.values())
    if home:
        columns.insert(0, games.at_home())
    covariates = np.stack(columns, axis=1, dtype=float) if columns else None
    return Tally(games.first, games.second, wins, losses, covariates)
