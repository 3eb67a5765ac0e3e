"""Exact variances of merits, terms and contrasts.

Every kind is a sandwich V⁻¹ U V⁻¹. The kinds differ in U: the model's own, or RᵀR, where the rows
of R are the observed contributions of single games or of clusters to the equations.
"""

from functools import cached_property
from typing import Any

import numpy as np

from jaxpair.inference.errors.dense import as_sparse, dense_inverse, require_dense
from jaxpair.inference.readout import Readout, centred
from jaxpair.inference.resampling.units import clusters_of, games_of
from jaxpair.inference.solved import Solved
from jaxpair.inference.solving import SystemAt

KINDS = ("auto", "sandwich", "diagonal", "robust", "cluster")
MOST_SUBJECTS_FOR_AUTO = 5000
_BLOCK_ENTRIES = 1 << 22


class Sandwich:
    """Of kind "sandwich", "robust" or "cluster"."""

    def __init__(self, solved: Solved, kind: str) -> None:
        self.solved, self.kind = solved, kind

    @property
    def V(self) -> SystemAt:
        # Errors that do not trust the model do not trust its expected Jacobian either.
        return self.solved.information if self.kind == "sandwich" else self.solved.jacobian

    def contrast_covariance(self, contrasts: Any) -> np.ndarray:
        """For a few contrasts, at any size: one CG solve each."""
        contrasts = np.asarray(contrasts)
        solutions = np.stack([self.V.solve(contrast) for contrast in contrasts])
        pushed = contrasts if self._inverse_is_enough else self._times_U(solutions, False)
        return _symmetric(solutions @ pushed.T)

    def variances(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        """Of the merits that `readout` gives, less their mean under the weights `zero`."""
        solutions, quick = self._solutions(readout, zero)
        if self._inverse_is_enough:
            return np.maximum(centred(readout.of(solutions), zero).diagonal(), 0)
        return np.maximum(np.einsum("ij,ij->i", solutions, self._times_U(solutions, quick)), 0)

    def covariance(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        solutions, quick = self._solutions(readout, zero)
        if self._inverse_is_enough:
            return _symmetric(centred(readout.of(solutions), zero))
        return _symmetric(solutions @ self._times_U(solutions, quick).T)

    def over_time(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance of every period's merit, and of its step from the merit before it."""
        count = self.solved.layout.count("ranked")
        covariance = self.covariance(
            Readout(self.solved.layout.size, np.arange(count)), np.zeros(count)
        )
        own = covariance.diagonal()
        return own, np.r_[0, own[1:] + own[:-1] - 2 * covariance.diagonal(1)]

    @property
    def _inverse_is_enough(self) -> bool:
        return self.kind == "sandwich" and self.solved.model.efficient

    def _solutions(self, readout: Readout, zero: np.ndarray) -> tuple[np.ndarray, bool]:
        """V⁻¹ c for the contrast c that defines each merit, as rows; and whether V is benign."""
        require_dense(self.solved.layout.size)
        if inverse := dense_inverse(self.V.entries, self.solved.model.level):
            return centred(readout.of(inverse.matrix), zero).T, inverse.well_conditioned
        weights = np.eye(len(readout)) - zero
        return np.stack([self.V.solve(readout.contrast(row)) for row in weights]), False

    def _times_U(self, rows: np.ndarray, quick: bool) -> np.ndarray:
        """`quick` writes U out, which is faster for many rows but can cancel."""
        if self.kind == "sandwich":
            return _times(self.solved.variance, rows, quick)
        R, width = self._R, max(1, _BLOCK_ENTRIES // self._R.shape[0])
        blocks = (rows[at : at + width].T.copy() for at in range(0, len(rows), width))
        pushed = np.vstack([(R.T @ (R @ block)).T for block in blocks])
        return pushed if self._prior is None else pushed + _times(self._prior, rows, quick)

    @cached_property
    def _R(self) -> Any:
        graph = self.solved.graph
        if self.kind == "robust":
            units = games_of(graph)
            return (units.counts * np.sqrt(units.times)[:, None]).tocsr() @ self.solved.scores
        return (clusters_of(graph).counts @ self.solved.scores) * self._small_sample_factor() ** 0.5

    @cached_property
    def _prior(self) -> SystemAt | None:
        """What a prior adds to U."""
        solved = self.solved
        if not solved.options.prior or solved.options.prior == "firth":
            return None
        unobserved = solved.model.with_counts(solved.graph.unobserved_counts)
        return SystemAt(unobserved, solved.parameters, "variance")

    def _small_sample_factor(self) -> float:
        graph = self.solved.graph
        clusters = graph.clusters.max() + 1
        games = max(len(graph.clusters), graph.total)
        spare = games - (graph.subjects - 1 + len(graph.terms))
        return clusters / (clusters - 1) * ((games - 1) / spare if spare > 0 else 1)


def _times(system: SystemAt, rows: np.ndarray, quick: bool) -> np.ndarray:
    if quick:
        return (as_sparse(system.entries) @ rows.T).T
    return np.stack([system.product(row) for row in rows])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return matrix
