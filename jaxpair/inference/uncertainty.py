"""Variances of merits, terms and contrasts.

Every exact kind is a sandwich V⁻¹ RᵀR V⁻¹, and the kinds differ in R, whose rows are independent
contributions to the equations. A contrast c has variance ‖R V⁻¹ c‖², which cannot cancel.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from jaxpair.core.edges import Edges
from jaxpair.inference.estimate import Estimate
from jaxpair.inference.units import cluster_codes, outcomes
from jaxpair.memory import require_memory

KINDS = ("auto", "sandwich", "diagonal", "robust", "cluster")
MOST_SUBJECTS_FOR_AUTO = 5000
_BLOCK_ENTRIES = 1 << 22


def incidence(edges: Edges) -> Any:
    """The sparse matrix that takes parameters to gaps."""
    count = len(edges.first)
    sides = np.column_stack([edges.first, edges.second]).ravel()
    entries = np.tile([1.0, -1.0], count), sides, np.arange(0, 2 * count + 1, 2)
    matrix = sparse.csr_array(entries, shape=(count, edges.size))
    if edges.covariates is None:
        return matrix
    return sparse.hstack([matrix, sparse.csr_array(edges.covariates)], format="csr")


def anchored(matrix: np.ndarray, subjects: int, reference: int | None) -> np.ndarray:
    """In place: the first `subjects` columns less the reference's column, or less their mean."""
    merits = matrix[..., :subjects]
    merits -= merits.mean(axis=-1, keepdims=True) if reference is None else merits[..., [reference]]
    return matrix


class Sandwich:
    """Exact variances, of kind "sandwich", "robust" or "cluster"."""

    def __init__(self, estimate: Estimate, kind: str) -> None:
        self.estimate, self.kind, self.problem = estimate, kind, estimate.problem

    @property
    def system(self) -> Any:
        # Errors that do not trust the model do not trust its expected Jacobian either.
        trusting = self.kind == "sandwich"
        return self.estimate.expected_system if trusting else self.estimate.observed_system

    def contrast_covariance(self, contrasts: list[np.ndarray]) -> np.ndarray:
        """For a few contrasts, at any size: one CG solve each."""
        solutions = np.column_stack([self.system.solve(contrast) for contrast in contrasts])
        return self._covariance_of(solutions)

    def variances(self, reference: int | None) -> np.ndarray:
        solutions = self._merit_solutions(reference)
        return np.concatenate([(part**2).sum(axis=0) for part in self._contributions(solutions)])

    def covariance(self, reference: int | None) -> np.ndarray:
        return self._covariance_of(self._merit_solutions(reference))

    def _contributions(self, solutions: np.ndarray) -> Iterator[np.ndarray]:
        width = max(1, _BLOCK_ENTRIES // self._scores.shape[0])
        for start in range(0, solutions.shape[1], width):
            yield self._scores @ np.ascontiguousarray(solutions[:, start : start + width])

    def _covariance_of(self, solutions: np.ndarray) -> np.ndarray:
        if solutions.shape[1] * self._scores.shape[0] <= _BLOCK_ENTRIES:
            (whole,) = self._contributions(solutions)
            return whole.T @ whole
        pushed = np.hstack([self._scores.T @ part for part in self._contributions(solutions)])
        covariance = solutions.T @ pushed
        return (covariance + covariance.T) / 2

    @cached_property
    def _scores(self) -> Any:
        """R, with one row for each edge or for each cluster."""
        problem, values = self.problem, self.estimate.values
        variance = values.variance.copy()
        if self.kind == "robust":
            edge, score, count = outcomes(problem)
            squares = count * ((values.chances[0][edge] - score) * values.emphasis[edge]) ** 2
            variance[: problem.cells] = np.bincount(edge, squares)
        if self.kind == "cluster":
            variance[: problem.cells] = 0
        matrix = incidence(problem.edges)
        scores = (sparse.diags_array(np.sqrt(variance)) @ matrix).tocsr()[variance > 0]
        if self.kind != "cluster":
            return scores if scores.shape[0] else sparse.csr_array((1, matrix.shape[1]))
        codes = cluster_codes(problem)
        residuals = self.estimate.row_residuals() * np.sqrt(self._small_sample_factor(codes))
        shape = codes.max() + 1, len(variance)
        by_cluster = sparse.csr_array((residuals, (codes, problem.rows.edge)), shape=shape)
        return sparse.vstack([by_cluster @ matrix, scores], format="csr")

    def _small_sample_factor(self, codes: np.ndarray) -> float:
        problem, clusters = self.problem, codes.max() + 1
        games = max(len(codes), problem.edges.games[: problem.cells].sum())
        spare = games - (problem.subjects - 1 + len(problem.terms))
        return clusters / (clusters - 1) * ((games - 1) / spare if spare > 0 else 1)

    def _merit_solutions(self, reference: int | None) -> np.ndarray:
        """V⁻¹ c for the contrast c that defines each merit, as columns."""
        subjects = self.problem.subjects
        require_dense(subjects)
        solutions = dense_inverse(self.problem.edges, self.system.weights, subjects)
        if solutions is not None:
            return anchored(solutions, subjects, reference)
        contrasts = anchored(np.eye(len(self.estimate.parameters), subjects), subjects, reference)
        return np.column_stack([self.system.solve(contrast) for contrast in contrasts.T])


def require_dense(subjects: int) -> None:
    require_memory(
        4 * 8 * subjects**2,
        f"A dense covariance of {subjects:,} subjects",
        "Use se='diagonal' (--se diagonal) for the table; `compare` is exact at any size.",
    )


def dense_inverse(edges: Edges, weights: np.ndarray, columns: int) -> np.ndarray | None:
    """The first columns of V⁻¹, one merit held at 0; None if Cholesky would lose its digits."""
    matrix = incidence(edges)
    system = (matrix.T @ sparse.diags_array(weights) @ matrix).tocsr()
    diagonal = system.diagonal()
    free = np.setdiff1d(np.flatnonzero(diagonal > 0), diagonal[: edges.size].argmax())
    scale = diagonal[free] ** -0.5
    scaled = sparse.diags_array(scale) @ system[free][:, free] @ sparse.diags_array(scale)
    factor, failed = linalg.lapack.dpotrf(scaled.toarray(order="F"), overwrite_a=True)
    if failed or linalg.lapack.dpocon(factor, abs(scaled).sum(axis=0).max())[0] < 1e-10:
        return None
    inverse, _ = linalg.lapack.dpotri(factor, overwrite_c=True)
    inverse += np.triu(inverse, 1).T
    inverse *= scale
    inverse *= scale[:, None]
    wanted = free[free < columns]
    solutions = np.zeros((len(diagonal), columns))
    solutions[np.ix_(free, wanted)] = inverse[:, : len(wanted)]
    return solutions


class Diagonal:
    """The paper's approximation: merits as if independent, with variances u_ii / v_ii²."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate

    @cached_property
    def own(self) -> np.ndarray:
        edges, values = self.estimate.problem.edges, self.estimate.values
        u, v = (
            np.bincount(edges.first, weights, edges.size)
            + np.bincount(edges.second, weights, edges.size)
            for weights in (values.variance, values.information)
        )
        subjects = self.estimate.problem.subjects
        return u[:subjects] / v[:subjects] / v[:subjects]

    def contrast_covariance(self, contrasts: list[np.ndarray]) -> np.ndarray:
        matrix = np.stack(contrasts)[:, : len(self.own)]
        return matrix * self.own @ matrix.T

    def variances(self, reference: int | None) -> np.ndarray:
        own, count = self.own, len(self.own)
        if reference is None:
            return own * (1 - 2 / count) + own.sum() / count**2
        return np.where(np.arange(count) == reference, 0, own + own[reference])

    def covariance(self, reference: int | None) -> np.ndarray:
        count = len(self.own)
        require_dense(count)
        return anchored(anchored(np.diag(self.own), count, reference).T, count, reference)
