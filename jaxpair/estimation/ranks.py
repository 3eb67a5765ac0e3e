"""Ranks, intervals for them, and each subject's chance of being at the top."""

import numpy as np

from jaxpair.models.merit_map import centring_at
from jaxpair.uncertainty.contrasts import as_student, critical_value, difference_errors
from jaxpair.uncertainty.low_rank import LowRankCovariance
from jaxpair.uncertainty.standard_errors import Uncertainty

MOST_SUBJECTS_FOR_PAIRS = 500
_DRAWS = 4000
# For chances: the merits drawn in all, and the fewest and most draws of each.
_DRAWN_MERITS = 4_000_000
_DRAW_RANGE = (200, 20_000)
# Those who come this near the top in any of the first draws are drawn again, more often.
_NEAR, _NEAR_SHARE = 20, 2


def ranks_of(merits: np.ndarray) -> np.ndarray:
    """1 is best. Merits closer than the solver can tell apart share the better rank."""
    return 1 + len(merits) - np.searchsorted(np.sort(merits), merits + 1e-9, side="right")


def rank_bounds(
    merits: np.ndarray, uncertainty: Uncertainty, level: float, joint: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Best and worst rank: 1 + those surely better, and the count less those surely worse."""
    count = len(merits)
    degrees = uncertainty.centred_degrees_of_freedom
    if not joint and uncertainty.interval_kind == "credible":
        drawn = _drawn_ranks(merits, uncertainty.low_rank, degrees)
        own = ranks_of(merits)
        best, worst = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], 0, method="nearest")
        return np.minimum(best, own), np.maximum(worst, own)
    if count > MOST_SUBJECTS_FOR_PAIRS:
        return _bounds_without_pairs(merits, uncertainty, level, joint)
    covariance = uncertainty.errors.covariance(
        uncertainty.solved.merit_map, centring_at(None, count)
    )
    spread = difference_errors(covariance)
    largest = _largest_z(covariance)
    critical = np.quantile(largest.max(axis=0, keepdims=True) if joint else largest, level, axis=1)
    critical = np.maximum(critical, critical_value(level))[:, None]
    margin = as_student(critical, np.minimum.outer(degrees, degrees)) * spread + 1e-9
    gaps = merits[:, None] - merits
    return 1 + (-gaps > margin).sum(axis=1), count - (gaps > margin).sum(axis=1)


def rank_chances(
    merits: np.ndarray, uncertainty: Uncertainty, top: int, contenders: np.ndarray
) -> dict[str, np.ndarray]:
    """From merits drawn around their estimates, with the covariance of their errors.

    They are among those whom the mask `contenders` marks, and NaN for the rest.
    """
    uncertainty = uncertainty.posterior
    low_rank, degrees = uncertainty.low_rank, uncertainty.centred_degrees_of_freedom

    def ranks_among(subjects: np.ndarray) -> np.ndarray:
        own = low_rank if len(subjects) == len(merits) else low_rank.take(subjects)
        return _drawn_ranks(merits[subjects], own, degrees[subjects])

    best, in_top, mean_rank = (np.where(contenders, 0.0, np.nan) for _ in range(3))
    near = np.flatnonzero(contenders)
    drawn = ranks_among(near)
    mean_rank[near] = drawn.mean(axis=0)
    close = drawn.min(axis=0) <= _NEAR_SHARE * top + _NEAR
    if len(drawn) < _DRAW_RANGE[1] and not close.all():
        near = near[close]
        drawn = ranks_among(near)
    best[near], in_top[near] = (drawn == 1).mean(axis=0), (drawn <= top).mean(axis=0)
    return {"best": best, "top": in_top, "mean_rank": mean_rank}


def _bounds_without_pairs(
    merits: np.ndarray, uncertainty: Uncertainty, level: float, joint: bool
) -> tuple[np.ndarray, np.ndarray]:
    """From intervals for the merits. Šidák's hold together under any correlation."""
    count = len(merits)
    se = np.sqrt(uncertainty.centred_variances)

    def bounds(own_level: float, others_level: float) -> tuple[np.ndarray, np.ndarray]:
        own, others = (
            critical_value(each, uncertainty.centred_degrees_of_freedom) * se
            for each in (own_level, others_level)
        )
        better = count - np.searchsorted(np.sort(merits - others), merits + own, side="right")
        return 1 + better, count - np.searchsorted(np.sort(merits + others), merits - own)

    best, worst = bounds(level ** (1 / count), level ** (1 / count))
    if joint:
        return best, worst
    # One subject's own interval may use half of the misses, and all the others' share the rest.
    own_best, own_worst = bounds(level**0.5, level ** (0.5 / count))
    return np.maximum(best, own_best), np.minimum(worst, own_worst)


def _largest_z(covariance: np.ndarray) -> np.ndarray:
    """For each subject and draw, the largest standardised error among its gaps to the others."""
    (sizes, axes), spread = np.linalg.eigh(covariance), difference_errors(covariance)
    # The symmetric root does not depend on which eigenvectors LAPACK happens to choose.
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    noise = root @ np.random.default_rng(0).standard_normal((len(sizes), _DRAWS))
    weight = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-7 * spread.max())
    noise, weight = noise.astype(np.float32), weight.astype(np.float32)
    largest = np.zeros_like(noise)
    for subject in range(1, len(sizes)):
        scores = noise[:subject] - noise[subject]
        scores *= weight[subject, :subject, None]
        np.abs(scores, out=scores)
        largest[subject] = scores.max(axis=0)
        np.maximum(largest[:subject], scores, out=largest[:subject])
    return largest.astype(float)


def _drawn_ranks(
    merits: np.ndarray, low_rank: LowRankCovariance, degrees: np.ndarray
) -> np.ndarray:
    """A row of ranks for each draw."""
    random = np.random.default_rng(0)
    count = len(merits)
    noise = low_rank.draw(int(np.clip(_DRAWN_MERITS // count, *_DRAW_RANGE)), random)
    if np.isfinite(degrees).all():
        # Errors that rest on few clusters may all be too small together.
        typical = np.median(degrees)
        noise *= np.sqrt(typical / random.chisquare(typical, (len(noise), 1)))
    noise += merits
    ranks = np.empty(noise.shape, np.int32)
    np.put_along_axis(ranks, noise.argsort(axis=1), np.arange(count, 0, -1)[None], axis=1)
    return ranks
