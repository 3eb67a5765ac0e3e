"""Ranks, and intervals that hold for all of them at once."""

import numpy as np

from jaxpair.inference.errors.contrasts import critical_value
from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.readout import zero_at

MOST_SUBJECTS_FOR_PAIRS = 500
_DRAWS = 4000


def ranks_of(merits: np.ndarray) -> np.ndarray:
    """1 is best. Merits closer than the solver can tell apart share the better rank."""
    return 1 + len(merits) - np.searchsorted(np.sort(merits), merits + 1e-9, side="right")


def rank_bounds(
    merits: np.ndarray, errors: Sandwich | Diagonal, level: float, joint: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Best and worst rank: 1 + those surely better, and the count less those surely worse."""
    count, readout = len(merits), errors.solved.readout
    if not joint:
        drawn = _drawn_ranks(merits, errors)
        return tuple(np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], 0, method="nearest"))
    if count > MOST_SUBJECTS_FOR_PAIRS:
        # Šidák's intervals hold jointly under any correlation, and need no pairs.
        half = critical_value(level ** (1 / count)) * np.sqrt(
            errors.variances(readout, zero_at(None, count))
        )
        low, high = merits - half, merits + half
        better = count - np.searchsorted(np.sort(low), high, side="right")
        return 1 + better, count - np.searchsorted(np.sort(high), low, side="left")
    covariance = errors.covariance(readout, zero_at(None, count))
    spread = difference_errors(covariance)
    ahead = merits[:, None] - merits > _largest_z(covariance, spread, level) * spread + 1e-9
    return 1 + ahead.sum(axis=0), count - ahead.sum(axis=1)


def difference_errors(covariance: np.ndarray) -> np.ndarray:
    own = covariance.diagonal()
    return np.sqrt(np.maximum(own[:, None] + own - 2 * covariance, 0))


def _largest_z(covariance: np.ndarray, spread: np.ndarray, level: float) -> float:
    """The `level` quantile of the largest standardised error among all differences."""
    sizes, axes = np.linalg.eigh(covariance)
    # The symmetric root does not depend on which eigenvectors LAPACK happens to choose.
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    noise = root @ np.random.default_rng(0).standard_normal((len(sizes), _DRAWS))
    weight = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    noise, weight = noise.astype(np.float32), weight.astype(np.float32)
    largest = np.zeros(_DRAWS)
    for subject in range(1, len(sizes)):
        scores = abs(noise[:subject] - noise[subject]) * weight[subject, :subject, None]
        largest = np.maximum(largest, scores.max(axis=0))
    return max(float(np.quantile(largest, level)), critical_value(level))


def rank_chances(merits: np.ndarray, errors: Sandwich | Diagonal, top: int) -> dict:
    drawn = _drawn_ranks(merits, errors)
    return {"best": (drawn == 1).mean(0), "top": (drawn <= top).mean(0), "mean_rank": drawn.mean(0)}


def _drawn_ranks(merits: np.ndarray, errors: Sandwich | Diagonal) -> np.ndarray:
    count, readout = len(merits), errors.solved.readout
    noise = np.random.default_rng(0).standard_normal((max(200, min(20000, 10**7 // count)), count))
    if isinstance(errors, Diagonal):
        noise *= np.sqrt(errors.own)
    else:
        sizes, axes = np.linalg.eigh(errors.covariance(readout, zero_at(None, count)))
        noise = noise @ (axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)
    return 1 + (-merits - noise).argsort(axis=1).argsort(axis=1)
