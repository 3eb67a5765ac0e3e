"""The results of any model as rows of two subjects and a score, with the fit's gap for each."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxpair.data.rankings import Rankings
from jaxpair.estimation.predict import chances
from jaxpair.links.link import Link
from jaxpair.models.estimate import Solved
from jaxpair.models.pair_design import GradedDesign, PairDesign
from jaxpair.models.ranking_design import RankingDesign

_MOST_PAIRS_FROM_RANKINGS = 2_000_000
_MOST_WHOLE = 2.0**53


@dataclass(frozen=True, eq=False)
class Votes:
    """A score runs from 0 to 1 for the first side, through each grade in even steps."""

    first: np.ndarray
    second: np.ndarray
    gap: np.ndarray
    games: np.ndarray
    """How many independent results the row holds."""
    total: np.ndarray
    """The sum of their scores."""
    squares: np.ndarray
    """The sum of their squared scores."""
    weight: np.ndarray
    """How much the row counts, which says nothing of how much it varies."""
    terms: np.ndarray
    source: np.ndarray
    """The row of the Comparisons, or the ranking."""
    cluster: np.ndarray | None

    def __len__(self) -> int:
        return len(self.first)

    def take(self, chosen: np.ndarray) -> Self:
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{key: c[chosen] for key, c in columns.items() if c is not None})

    @property
    def counted(self) -> np.ndarray:
        return self.games * self.weight

    @property
    def pair(self) -> np.ndarray:
        """A code from 0 up for the two subjects, whoever is first."""
        return codes(np.minimum(self.first, self.second), np.maximum(self.first, self.second))

    def by_subject(self, values: np.ndarray, subjects: int = 0) -> np.ndarray:
        return np.bincount(np.r_[self.first, self.second], np.r_[values, values], subjects)


@dataclass(frozen=True, eq=False)
class ScoreDistribution:
    """How the fit turns a gap into a score."""

    link: Link
    thresholds: np.ndarray
    """Empty unless draws or grades are modelled."""
    halves: float = 0.0
    """Where ties count as half wins, their chance is taken to be this times p (1 − p)."""

    @classmethod
    def of(cls, solved: Solved, votes: Votes, *, graded: bool = True) -> "ScoreDistribution":
        if len(solved.thresholds):
            return cls(solved.link, solved.thresholds[: None if graded else 1])
        distribution = cls(solved.link, solved.thresholds)
        if (ties := 4 * votes.weight @ (votes.total - votes.squares)) <= 0:
            return distribution
        return replace(
            distribution,
            halves=ties / max(votes.counted @ distribution.moments(votes.gap)[1], ties / 4),
        )

    @property
    def scores(self) -> np.ndarray:
        return np.linspace(0, 1, 2 * len(self.thresholds) + 1 if len(self.thresholds) else 3)

    def could_draw(self, votes: Votes) -> bool:
        """False where results are fractions, which no games played one by one would give."""
        return _whole(votes.games) and (len(self.thresholds) > 0 or _whole(2 * votes.total))

    def above(self, gap: np.ndarray) -> np.ndarray:
        """For each score but the lowest, a row with the chances of reaching it."""
        if len(self.thresholds):
            return chances(self.link, gap - np.r_[-self.thresholds[::-1], self.thresholds][:, None])
        win = chances(self.link, gap)
        half_of_ties = np.minimum(self.halves * win * (1 - win) / 2, np.minimum(win, 1 - win))
        return np.stack([win + half_of_ties, win - half_of_ties])

    def shares(self, gap: np.ndarray) -> np.ndarray:
        """For each score, a row with its chances."""
        return np.maximum(-np.diff(self.above(gap), axis=0, prepend=1, append=0), 0)

    def moments(self, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of one score."""
        shares = self.shares(gap)
        mean = self.scores @ shares
        return mean, ((self.scores[:, None] - mean) ** 2 * shares).sum(axis=0)


def votes_of(solved: Solved, *, graded: bool = True) -> Votes:
    """Unless `graded`, a grade counts only as a win, a draw or a loss."""
    if isinstance(solved.design, RankingDesign):
        return _from_rankings(solved.design, solved.merits)
    design = solved.pairings
    games, rows = design.games, design.rows
    source, sign = rows.source, np.where(rows.turned, -1, 1)
    ends = [side[rows.edge] for side in design.between_subjects[:2]]
    count, total, squares = _scores(design, graded)
    terms = design.edges.covariates
    votes = Votes(
        np.where(rows.turned, *ends[::-1]),
        np.where(rows.turned, *ends),
        sign * solved.edge_terms.gap[rows.edge],
        count,
        total,
        squares,
        np.ones(len(source)) if games.weight is None else games.weight[source],
        np.zeros((len(source), 0)) if terms is None else sign[:, None] * terms[rows.edge],
        source,
        None if games.cluster is None else games.cluster[source],
    )
    if games.weight is None or not _weights_are_counts(votes, games.time):
        return votes
    times = votes.weight
    counts = {"games": count * times, "total": total * times, "squares": squares * times}
    return replace(votes, **counts, weight=np.ones(len(source)))


def codes(*columns: Any) -> np.ndarray:
    """From 0 up, for each distinct row of these columns."""
    code = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        more, values = pd.factorize(column)
        code = pd.factorize(code * len(values) + more)[0]
    return code


def _scores(design: PairDesign, graded: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    games, source = design.games, design.rows.source
    if graded and isinstance(design, GradedDesign) and games.grade is not None:
        grade = games.grade[source]
        steps = np.sign(grade) * np.searchsorted(design.sizes, abs(grade), side="right")
        score = 0.5 + steps / (2 * len(design.sizes))
        return np.ones(len(source)), score, score**2
    wins, losses = games.first_wins[source], games.second_wins[source]
    draws = 0 if games.draws is None or design.ties == "drop" else games.draws[source]
    count, total = (wins + losses + draws).astype(float), wins + draws / 2
    return count, total, np.where(count == 1, total**2, wins + draws / 4)


def _weights_are_counts(votes: Votes, time: np.ndarray | None) -> bool:
    """Whole weights count games if like rows were merged: a pairing has a row for each result.

    Otherwise a weight may be a game's importance, and as so many games it would feign scatter.
    """
    if not _whole(votes.weight) or (votes.games != 1).any():
        return False
    others = [votes.cluster, None if time is None else time[votes.source]]
    setting = codes(*votes.terms.T, *(c for c in others if c is not None), np.zeros(len(votes)))
    if codes(setting, votes.first, votes.second, votes.total).max() + 1 < len(votes):
        return False
    return bool((np.bincount(codes(setting, votes.pair)) > 1).mean() > 0.25) and (
        (votes.total == 1).all() or codes(setting, votes.first, votes.second).max() + 1 < len(votes)
    )


def _from_rankings(design: RankingDesign, merits: np.ndarray) -> Votes:
    """Under Plackett–Luce, any two in a ranking are in order with the logit of their gap.

    That holds in a top-k order too, for any two who are not both among the rest.
    """
    rankings: Rankings = design.games
    ranking = np.repeat(np.arange(len(rankings)), np.diff(rankings.starts))
    place = np.minimum(np.arange(len(ranking)) - rankings.starts[ranking], rankings.ranked[ranking])
    subject = design.names.get_indexer(rankings.names)[rankings.subjects]
    entries = np.flatnonzero((subject >= 0) & np.isin(ranking, design.source))
    # Shuffled within each ranking, so that the pairs of a sample do not depend on the places.
    entries = entries[np.argsort(ranking[entries] + np.random.default_rng(0).random(len(entries)))]
    reach = min(np.diff(rankings.starts).max() - 1, _MOST_PAIRS_FROM_RANKINGS // len(entries) + 1)
    a = np.repeat(np.arange(len(entries)), reach)
    b = a + np.tile(np.arange(1, reach + 1), len(entries))
    a, b = entries[a[b < len(entries)]], entries[b[b < len(entries)]]
    ordered = (ranking[a] == ranking[b]) & (place[a] != place[b])
    a, b = a[ordered], b[ordered]
    won, source = (place[a] < place[b]).astype(float), ranking[a]
    return Votes(
        subject[a],
        subject[b],
        merits[subject[a]] - merits[subject[b]],
        np.ones(len(a)),
        won,
        won,
        np.ones(len(a)) if rankings.weight is None else rankings.weight[source],
        np.zeros((len(a), 0)),
        source,
        None if rankings.cluster is None else rankings.cluster[source],
    )


def _whole(values: np.ndarray) -> bool:
    return bool((values == values.round()).all() and values.max() < _MOST_WHOLE)
