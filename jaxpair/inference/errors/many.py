"""Solving with one large V for many right-hand sides, which share each pass over its entries."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.errors.guess import Groups

Operator = Callable[[np.ndarray], np.ndarray]
_PLAIN_ITERATIONS, _GROUPED_ITERATIONS = 30, 500
# Squared, relative residuals. Across a thin cut a large error leaves a tiny residual, so a solve
# that does not know the cuts must go much further.
_PLAIN_TOLERANCE, _GROUPED_TOLERANCE = 1e-15, 1e-9


class ManySolver:
    """CG with the diagonal, then with groups too, and last the fit's own ways. For any thread."""

    def __init__(self, exact: Sandwich) -> None:
        self._exact, self._stage, self._lock = exact, 0, threading.Lock()
        self.groups: Groups | None = None
        """Set once the diagonal alone has failed."""
        self._over_time = bool(exact.solved.drift)
        # Neighbours that lie close in memory make a product several times faster.
        size = exact.solved.layout.size
        self._order = np.arange(size) if self._over_time else exact.order
        self._V = exact.sparse_V[self._order][:, self._order]
        diagonal = self._V.diagonal()
        self._diagonal = np.where(diagonal > 0, diagonal, 1)

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """For each row."""
        ordered, found = targets.T[self._order], None
        if self._stage == 0:
            found = _cg(self._V, ordered, self._local, _PLAIN_TOLERANCE, _PLAIN_ITERATIONS)
        if found is None and self._stage <= 1:
            with self._lock:
                self._stage, grouped = max(self._stage, 1), self._grouped
            found = _cg(self._V, ordered, grouped, _GROUPED_TOLERANCE, _GROUPED_ITERATIONS)
        if found is None:
            self._stage = 2
            return np.stack([self._exact.V.solve(target) for target in targets])
        return found[np.argsort(self._order)].T

    def _local(self, residuals: np.ndarray) -> np.ndarray:
        if not self._over_time:
            return residuals / self._diagonal[:, None]
        # Springs are far stiffer than games, so each subject's chain is solved exactly.
        return linalg.solveh_banded(self._bands, residuals, check_finite=False)

    @cached_property
    def _bands(self) -> np.ndarray:
        timeline = self._exact.solved.pairings.timeline
        assert timeline is not None
        springs = np.pad(timeline.elapsed > 0, (0, len(self._order) - len(timeline)))
        return np.stack([np.r_[0, self._V.diagonal(1)] * springs, self._diagonal])

    @cached_property
    def _grouped(self) -> Operator:
        exact = self._exact
        can_shift = exact.solved.model.level is not None
        self.groups = Groups.of(exact.sparse_V, exact.V.entries.couplings, can_shift)
        groups = self.groups.reordered(self._order)
        return lambda residuals: self._local(residuals) + groups.shifts(residuals)


def _cg(
    V: Any, targets: np.ndarray, precondition: Operator, tolerance: float, budget: int
) -> np.ndarray | None:
    solutions, residuals = np.zeros_like(targets), targets.copy()
    direction = precondition(residuals)
    norms = _inner(residuals, direction)
    wanted = tolerance * norms
    for _ in range(budget):
        image = V @ direction
        length = _ratio(norms, _inner(direction, image)) * (norms > wanted)
        solutions += length * direction
        image *= length
        residuals -= image
        scaled = precondition(residuals)
        norms, before = _inner(residuals, scaled), norms
        if (norms <= wanted).all():
            return solutions
        direction *= _ratio(norms, before) * (norms > wanted)
        direction += scaled
    return None


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
