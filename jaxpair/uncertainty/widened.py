"""Errors that allow for shrinkage: those of prior="auto".

A posterior's own intervals are too narrow where like plays like, since the prior then pulls whole
groups together. So the merits m stay as they are, and their error is judged under a wider prior. If
C is the covariance under that prior, and d one Newton step from m towards its peak, the expected
squared error of m is C + d dᵀ.
"""

from typing import Any

import numpy as np

from jaxpair.models.estimate import Solved
from jaxpair.models.merit_map import ContrastMatrix, centred
from jaxpair.uncertainty.low_rank import LowRankCovariance


class Widened:
    """The `Covariance` C + d dᵀ, from the route `inner` to C and the `shift` d."""

    def __init__(self, inner: Any, solved: Solved, shift: np.ndarray) -> None:
        self._inner = inner
        self._solved = solved
        self._shift = shift

    def contrast_distribution(self, contrasts: Any) -> tuple[np.ndarray, float]:
        covariance, degrees = self._inner.contrast_distribution(contrasts)
        shift = np.asarray(contrasts) @ self._shift
        return covariance + np.outer(shift, shift), degrees

    def variances(self, merit_map: ContrastMatrix, centring: np.ndarray) -> np.ndarray:
        shift = centred(merit_map.of(self._shift), centring)
        return self._inner.variances(merit_map, centring) + shift**2

    def covariance(self, merit_map: ContrastMatrix, centring: np.ndarray) -> np.ndarray:
        shift = centred(merit_map.of(self._shift), centring)
        return self._inner.covariance(merit_map, centring) + np.outer(shift, shift)

    def low_rank(self) -> LowRankCovariance:
        own, shared = self._inner.low_rank()
        shift = self._solved.merit_map.of(self._shift)
        return LowRankCovariance(own, np.column_stack([shared, shift - shift.mean()]))

    def over_time(self) -> tuple[np.ndarray, np.ndarray]:
        own, of_steps = self._inner.over_time()
        shift = self._shift[self._solved.layout["ranked"]]
        return own + shift**2, of_steps + np.diff(shift, prepend=shift[0]) ** 2
