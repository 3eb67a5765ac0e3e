"""A diagonal plus low-rank covariance, which can be drawn from at any size, and quasi variances.

Quasi variances (Firth and de Menezes) are one number a subject, of which any two add up to about
the variance of their gap.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxpair._text import warn


class LowRankCovariance(NamedTuple):
    """A covariance of diag(`own`) + `shared` sharedᵀ, up to a constant in all merits."""

    own: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray) -> "LowRankCovariance":
        # A centred covariance is singular, and one from few clusters more so.
        ridge = 1e-11 * covariance.diagonal() + 1e-14 * covariance.trace() + 1e-300
        return cls(np.zeros(len(ridge)), np.linalg.cholesky(covariance + np.diag(ridge)))

    def take(self, subjects: np.ndarray) -> "LowRankCovariance":
        own, shared = self.own[subjects], self.shared[subjects]
        if len(own) < shared.shape[1]:
            return LowRankCovariance(own, LowRankCovariance.of(shared @ shared.T).shared)
        return LowRankCovariance(own, shared)

    def draw(self, count: int, random: Any) -> np.ndarray:
        """A row for each draw."""
        noise = random.standard_normal((count, self.shared.shape[1])) @ self.shared.T
        if self.own.any():
            noise += random.standard_normal(noise.shape) * np.sqrt(self.own)
        return noise

    def of_gaps(self, partners: np.ndarray) -> np.ndarray:
        """The variance of each subject's gap to each of `partners`."""
        whole = self.own + np.einsum("ij,ij->i", self.shared, self.shared)
        gaps = whole[:, None] + whole[partners] - 2 * self.shared @ self.shared[partners].T
        gaps[partners, np.arange(len(partners))] = 0
        return np.maximum(gaps, 0)


_MOST_STEPS, _TOLERANCE = 500, 1e-10
# Beyond this many pairs, every subject is held against one sample of partners.
_MOST_PAIRS, _FEWEST_PARTNERS = 4_000_000, 32
_FAR, _MOST_ASTRAY = 0.25, 0.02


def quasi_variances(low_rank: LowRankCovariance) -> np.ndarray:
    """The q ≥ 0 that minimise Σ (log(q_i + q_j) − log Var(merit_i − merit_j))²."""
    count = len(low_rank.own)
    partners = np.random.default_rng(0).permutation(count)
    partners = partners[: max(_FEWEST_PARTNERS, _MOST_PAIRS // count)]
    of_gaps = low_rank.of_gaps(partners)
    used = of_gaps > 1e-12 * np.median(of_gaps)
    logs = np.log(of_gaps, out=np.zeros_like(of_gaps), where=used)
    least = np.where(used, of_gaps, np.inf).min(axis=1)
    q = least = np.where(np.isfinite(least), least / 2, 0)
    for _ in range(_MOST_STEPS):
        sums = np.maximum(q[:, None] + q[partners], 1e-3 * least[:, None]) + ~used
        weights = used / sums
        slope = (weights * (np.log(sums) - logs)).sum(axis=1)
        # Twice the diagonal bounds Gauss–Newton's matrix, so this step needs no linear solve.
        bound = 2 * np.einsum("ij,ij->i", weights, weights)
        step = np.divide(slope, bound, out=np.zeros_like(q), where=bound > 0)
        q, before = np.maximum(q - step, 0), q
        if (abs(q - before) <= _TOLERANCE * (q + least)).all():
            break
    ratios = np.sqrt((q[:, None] + q[partners])[used] / of_gaps[used])
    if (astray := np.mean(abs(ratios - 1) > _FAR)) > _MOST_ASTRAY:
        warn(
            f"Quasi errors do not suit this fit: for {astray:.0%} of the pairs they miss the error "
            f"of the gap by more than {_FAR:.0%}. Use `compare` for a pair."
        )
    return q
