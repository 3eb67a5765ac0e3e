"""The errors of all merits together, in a form that can be drawn from at any size."""

from typing import Any, NamedTuple

import numpy as np


class Scatter(NamedTuple):
    """A covariance of diag(`own`) + `shared` sharedᵀ, up to a constant in all merits."""

    own: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray) -> "Scatter":
        # A centred covariance is singular, and one from few clusters more so.
        ridge = 1e-11 * covariance.diagonal() + 1e-14 * covariance.trace() + 1e-300
        return cls(np.zeros(len(ridge)), np.linalg.cholesky(covariance + np.diag(ridge)))

    def take(self, subjects: np.ndarray) -> "Scatter":
        own, shared = self.own[subjects], self.shared[subjects]
        if len(own) < shared.shape[1]:
            return Scatter(own, Scatter.of(shared @ shared.T).shared)
        return Scatter(own, shared)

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
