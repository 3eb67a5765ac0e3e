"""Whether each cluster follows the ranking as closely as the rest do."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxpair.exceptions import InputError
from jaxpair.models.estimate import Solved
from jaxpair.models.votes import ScoreDistribution, Votes

# The chance that any judge at all is flagged, if all are alike.
LEVEL = 0.015
# A flagged judge leans towards favourites at most this much as the rest: nearer a coin than them.
_MOST_LEANING = 0.5
_FEWEST_TO_SEE_SPREAD = 8
# Leanings that spread more than this are not tastes: a panel of many poor judges would hide them.
_MOST_SPREAD = 0.2
_MEDIAN_DISTANCE = NormalDist().inv_cdf(0.75)


def judges(solved: Solved) -> pd.DataFrame:
    """Least agreeing first: cluster, games, agreement, z, flagged."""
    games = solved.design.games
    if games.cluster is None:
        raise InputError(
            "judges needs to know who cast each vote: name that column with cluster= (--cluster) "
            "when reading the results."
        )
    votes = solved.votes(graded=False)
    assert votes.cluster is not None
    judge, used = pd.factorize(votes.cluster, sort=True)
    favoured = np.where(votes.gap > 0, votes.total, votes.games - votes.total)
    favoured = np.where(abs(votes.gap) < 1e-9, votes.games / 2, favoured)
    counted = np.bincount(judge, votes.counted)
    agreement = np.bincount(judge, votes.weight * favoured) / counted
    dependent = not solved.design.independent_votes
    if dependent:
        one_each = np.unique(votes.source, return_index=True)[1]
        counted = np.bincount(judge[one_each], votes.weight[one_each])
    z, flagged = _standing(votes, solved.score_distribution(votes, graded=False), judge, dependent)
    names = games.cluster_names
    columns = {"games": counted, "agreement": agreement, "z": z, "flagged": flagged}
    table = pd.DataFrame({"cluster": used if names is None else names.take(used), **columns})
    return table.sort_values("z", kind="stable", ignore_index=True)


def _standing(
    votes: Votes, distribution: ScoreDistribution, judge: np.ndarray, dependent: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A score test of each judge's leaning, which is 1 for the whole panel and 0 for a coin."""
    shares = distribution.shares(votes.gap)
    mean = distribution.scores @ shares
    pull, misses = votes.weight * (mean - 0.5), distribution.scores[:, None] - mean
    surplus = pull * (votes.total - votes.games * mean)
    moments: list[np.ndarray] = [
        np.bincount(judge, votes.games * pull**power * (misses**power * shares).sum(axis=0))
        for power in (2, 3)
    ]
    # One who seldom calls a draw varies more than the panel does.
    called = np.bincount(judge, votes.weight * (votes.squares - votes.total + votes.games / 4))
    usual = np.bincount(judge, votes.counted * ((distribution.scores - 0.5) ** 2 @ shares))
    boldness = np.maximum(called / np.maximum(usual, 1e-300), 1)
    variance, skew = boldness * np.array(moments)
    # How far the score of a coin would fall short.
    reach = np.bincount(judge, votes.games * pull * (mean - 0.5))
    if len(reach) < 2 or reach.sum() < 1e-12 * votes.counted.sum():
        return np.zeros(len(reach)), np.zeros(len(reach), bool)
    share = reach / reach.sum()
    score = np.bincount(judge, surplus)
    if dependent:
        dependence = _within_rankings(votes, judge, surplus) / max(variance.sum(), 1e-300)
        variance, skew = variance * max(dependence, 1), skew * max(dependence, 1) ** 2
    score -= share * score.sum()
    variance = (1 - share) ** 2 * variance + share**2 * (variance.sum() - variance)
    skew = (1 - share) ** 3 * skew - share**3 * (skew.sum() - skew)
    # Against the rest, who lean more than the panel if this judge leans less.
    rest = reach.sum() - reach
    nearer_a_coin = (reach + score) * rest < _MOST_LEANING * (rest - score) * reach
    allowed = variance + _spread_of_leanings(score, variance, reach) * reach**2
    unusual = _normal_scores(score, allowed, skew) < NormalDist().inv_cdf(LEVEL / len(score))
    return _normal_scores(score, variance, skew), unusual & nearer_a_coin


def _within_rankings(votes: Votes, judge: np.ndarray, surplus: np.ndarray) -> float:
    """The variance of all the scores, from how much one judge's rankings differ."""
    _, example, ranking = np.unique(votes.source, return_index=True, return_inverse=True)
    sums = np.bincount(ranking, surplus)
    owner = judge[example]
    counts = np.bincount(owner)
    if len(sums) < 1.5 * len(counts):
        return float(sums @ sums)
    apart = sums - (np.bincount(owner, sums) / counts)[owner]
    return float(apart @ apart) * len(sums) / (len(sums) - len(counts))


def _spread_of_leanings(score: np.ndarray, variance: np.ndarray, reach: np.ndarray) -> float:
    """Honest judges have tastes. The variance that those add, by medians, which outliers spare."""
    if len(score) < _FEWEST_TO_SEE_SPREAD:
        return 0.0
    informed = reach >= np.quantile(reach, 0.5 if len(score) > 50 else 0)
    informed &= (reach > 0) & (variance > 0)
    if not informed.any():
        return 0.0
    score, variance, reach = score[informed], variance[informed], reach[informed]
    apart = abs(score - np.median(score / reach) * reach)
    spreads = np.linspace(0, _MOST_SPREAD, 41) ** 2
    typical = np.median(apart / np.sqrt(variance + spreads[:, None] * reach**2), axis=1)
    return float(spreads[np.argmax((typical <= _MEDIAN_DISTANCE) | (spreads == spreads[-1]))])


def _normal_scores(score: np.ndarray, variance: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """A few upsets are likelier than a normal law says, so use a Poisson of the same skew."""
    variance = np.maximum(variance, 1e-100)
    z = score / np.sqrt(variance)
    excess = np.maximum(score * skew / variance**2, 1e-6)
    return z * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess
