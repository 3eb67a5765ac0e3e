"""Exact variances of merits, terms and contrasts.

Every kind is a sandwich V⁻¹ U V⁻¹. The kinds differ in U: the model's own, or the observed one of
single games or of clusters. The model's own errors for a small fit need no SciPy.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpair._runtime.jit import compiled_by_size
from jaxpair.models.estimate import Solved
from jaxpair.models.predictors import ContrastMatrix, centred, centring_at
from jaxpair.solvers.implicit import diagonal_variances
from jaxpair.solvers.policy import SystemAt
from jaxpair.uncertainty import dense
from jaxpair.uncertainty.dense import Inverse, as_sparse, dense_inverse, require_dense
from jaxpair.uncertainty.low_rank import LowRankCovariance

if TYPE_CHECKING:
    from jaxpair.uncertainty.cluster import Clusters
    from jaxpair.uncertainty.selected_inverse import SelectedInverse

KINDS = ("auto", "sandwich", "sampled", "diagonal", "robust", "cluster")
MOST_SUBJECTS_FOR_AUTO = 5000
_BLOCK_ENTRIES = 1 << 22
# (V + iεU)⁻¹ = V⁻¹ − iε V⁻¹ U V⁻¹ to rounding, so one inverse of a narrow graph gives a sandwich.
_EPSILON = 1e-30


class Sandwich:
    """Of kind "sandwich", "robust" or "cluster". Format 1's clusters are not `corrected`."""

    def __init__(self, solved: Solved, kind: str, corrected: bool = True) -> None:
        self.solved, self.kind, self._corrected = solved, kind, corrected
        self.efficient = kind == "sandwich" and solved.model.efficient
        """Whether U is V."""
        self._size = solved.layout.size - solved.layout.count("padding")

    @property
    def V(self) -> SystemAt:
        # Errors that do not trust the model do not trust its expected Jacobian either.
        return self.solved.information if self.kind == "sandwich" else self.solved.jacobian

    @cached_property
    def R(self) -> Any:
        """Sparse, with U = RᵀR. A variance is then a sum of squares, which cannot cancel."""
        from jaxpair.uncertainty.meat import contributions

        return contributions(self.solved, self.kind, self.clusters)

    @cached_property
    def clusters(self) -> Clusters | None:
        if self.kind != "cluster" or not self._corrected:
            return None
        from jaxpair.uncertainty.cluster import Clusters

        expected = self.solved.information
        if expected is self.V:
            return Clusters(self.solved, lambda: self._dense)
        return Clusters(self.solved, lambda: Sandwich(self.solved, "sandwich")._dense)

    def contrast_covariance(self, contrasts: Any) -> np.ndarray:
        """For a few contrasts, at any size: one solve each."""
        return self.contrast_distribution(contrasts)[0]

    def contrast_distribution(self, contrasts: Any) -> tuple[np.ndarray, float]:
        """Their covariance, and the degrees of freedom of its estimate."""
        contrasts = np.asarray(contrasts)
        inverse = self._dense if self._size <= dense.SMALL else None
        quick = inverse is not None and inverse.well_conditioned
        solutions = inverse.solve(contrasts) if inverse and quick else self._by_cg(contrasts)
        pushed = contrasts if self.efficient else self._times_U(solutions, quick)
        covariance = _symmetric(solutions @ pushed.T)
        if self.clusters is None:
            return covariance, np.inf
        return covariance, float(1 / np.mean(1 / self.clusters.degrees(solutions)))

    def variances(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        """Of the merits that `merit_map` gives, less their mean under the weights `zero`."""
        if frontal := self.selected:
            own = self._part(frontal.diagonal)
            return merit_map.variances(own, lambda rows: self._part(frontal.solve(rows)), zero)
        require_dense(self._size)
        inverse = self._dense
        if inverse and self.efficient:
            return merit_map.variances(
                inverse.padded(inverse.compact.diagonal()), inverse.solve, zero
            )
        if inverse and inverse.well_conditioned and self.kind != "cluster":
            half = self._half_U(inverse)
            return merit_map.variances(
                inverse.sandwiched(half),
                lambda rows: inverse.solve(inverse.times(half, inverse.solve(rows))),
                zero,
            )
        parts = (part for block in self._solutions(merit_map, zero) for part in self._spread(block))
        return np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts])

    def covariance(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        require_dense(len(merit_map), max(len(merit_map), self._size))
        if frontal := self.selected:
            pushed = self._part(frontal.solve(merit_map.contrasts(merit_map.contrast(zero))))
            return _symmetric(centred(merit_map.of(pushed), zero))
        solutions = np.vstack(list(self._solutions(merit_map, zero)))
        if self.efficient:
            return _symmetric(centred(merit_map.of(solutions), zero))
        quick = bool(not self.frontal and self._dense and self._dense.well_conditioned)
        return _symmetric(solutions @ self._times_U(solutions, quick).T)

    def degrees(self, zero: np.ndarray) -> np.ndarray:
        """The degrees of freedom of each subject's variance."""
        merit_map, clusters = self.solved.merit_map, self.clusters
        if clusters is None:
            return np.full(len(merit_map), np.inf)
        if self._size <= MOST_SUBJECTS_FOR_AUTO and clusters.can_weigh(len(merit_map)):
            return np.concatenate([*map(clusters.degrees, self._solutions(merit_map, zero))])
        rough = clusters.rough_degrees()
        return np.minimum(rough, rough[zero == 1].min(initial=np.inf))

    def over_time(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance of every period's merit, and of its step from the merit before it."""
        count = self.solved.layout.count("ranked")
        if frontal := self.selected:
            own, with_next = self._part(frontal.diagonal), self._part(frontal.with_next)
            own, with_next = np.maximum(own[:count], 0), with_next[: count - 1]
        else:
            everything = ContrastMatrix(self.solved.layout.size, np.arange(count))
            covariance = self.covariance(everything, np.zeros(count))
            own, with_next = covariance.diagonal().copy(), covariance.diagonal(1)
        return own, np.r_[0, own[1:] + own[:-1] - 2 * with_next]

    def low_rank(self) -> LowRankCovariance:
        merit_map, layout = self.solved.merit_map, self.solved.layout
        if not layout.count("ranked"):
            root = LowRankCovariance.of(self.contrast_covariance(layout.picks("features"))).shared
            return LowRankCovariance(np.zeros(len(merit_map)), merit_map.loadings @ root)
        return LowRankCovariance.of(self.covariance(merit_map, centring_at(None, len(merit_map))))

    @cached_property
    def sparse_V(self) -> Any:
        return as_sparse(self.V.entries)

    @cached_property
    def order(self) -> np.ndarray:
        """The parameters, with those that are coupled near one another, and shared ones last."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        layout, timeline = self.solved.layout, getattr(self.solved.design, "timeline", None)
        ranked = layout.count("ranked")
        merits = np.arange(ranked)
        if timeline is not None:
            merits = np.argsort(timeline.when, kind="stable")
        elif ranked:
            merits = reverse_cuthill_mckee(self.sparse_V[:ranked, :ranked], symmetric_mode=True)
        return np.r_[merits, ranked : layout.size]

    @cached_property
    def frontal(self) -> SelectedInverse | None:
        """The inverse for merits over time and for large graphs, if they are narrow."""
        if not self.solved.drift and self._size <= MOST_SUBJECTS_FOR_AUTO:
            return None
        from jaxpair.uncertainty.factors import is_sparse
        from jaxpair.uncertainty.selected_inverse import SelectedInverse, front_size, is_narrow

        if not is_sparse(self.solved):
            return None
        matrix = self.sparse_V
        if not is_narrow(self._size, front := front_size(matrix, self.order)):
            return None
        held = dense.held_at_zero(matrix.diagonal(), self.solved.model.null_space)
        if not self.efficient and self.kind != "cluster":
            matrix = matrix + 1j * _EPSILON * (self.R.T @ self.R)
        with suppress(np.linalg.LinAlgError):
            return SelectedInverse(matrix, self.order, held, front)
        return None

    @property
    def selected(self) -> SelectedInverse | None:
        """`frontal`, if it gives the variances themselves. A cluster's U is not narrow."""
        return None if self.kind == "cluster" else self.frontal

    def _part(self, values: np.ndarray) -> np.ndarray:
        """Of the covariance, from the same of `selected`."""
        return values if self.efficient else -values.imag / _EPSILON

    @cached_property
    def _dense(self) -> Inverse | None:
        return dense_inverse(self.V.entries, self.solved.model.null_space)

    def _by_cg(self, contrasts: np.ndarray) -> np.ndarray:
        return np.stack([self.V.solve(contrast) for contrast in contrasts])

    def _solutions(self, merit_map: ContrastMatrix, zero: np.ndarray) -> Iterator[np.ndarray]:
        """V⁻¹ c for the contrast c that defines each merit, in blocks of rows."""
        if (inverse := self.frontal) is None:
            require_dense(self._size)
        solve = found.solve if (found := inverse or self._dense) else self._by_cg
        origin, width = merit_map.contrast(zero), max(1, _BLOCK_ENTRIES // merit_map.size)
        if isinstance(found, Inverse) and merit_map.loadings is None:
            # Rows of the inverse need no product.
            offset = found.solve(origin[None])
            for start in range(0, len(merit_map), width):
                yield found.padded(found.compact[merit_map.picked[start : start + width]]) - offset
            return
        for start in range(0, len(merit_map), width):
            yield solve(merit_map.take(slice(start, start + width)).contrasts(origin))

    def _spread(self, solutions: np.ndarray) -> Iterator[np.ndarray]:
        """R times each solution, in blocks of columns."""
        width = max(1, _BLOCK_ENTRIES // self.R.shape[0])
        for start in range(0, len(solutions), width):
            yield self.R @ solutions[start : start + width].T.copy()

    def _half_U(self, inverse: Inverse) -> np.ndarray:
        """U's lower triangle with half its diagonal, among the parameters that `inverse` kept."""
        if self.kind == "sandwich":
            half = dense.lower_triangle(self.solved.variance.entries, inverse.kept)
        else:
            from scipy import sparse

            rows = self.R[:, inverse.kept]
            half = sparse.tril(rows.T @ rows, format="csr").toarray()
        np.fill_diagonal(half, half.diagonal() / 2)
        return half

    def _times_U(self, rows: np.ndarray, quick: bool) -> np.ndarray:
        """`quick` writes U out, which suits many rows and needs no SciPy, but can cancel."""
        pays = self.kind != "cluster" and (self._size <= dense.SMALL or len(rows) > dense.SMALL)
        if quick and pays and (inverse := self._dense):
            return inverse.times(self._half_U(inverse), rows)
        return np.vstack([(self.R.T @ part).T for part in self._spread(rows)])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return matrix


# The paper's approximation: merits as if independent, with variances u_ii / v_ii².


_diagonal_variances = compiled_by_size(diagonal_variances)


class Diagonal:
    def __init__(self, solved: Solved) -> None:
        self.solved = solved

    @cached_property
    def _of_parameters(self) -> np.ndarray:
        return _diagonal_variances(self.solved.model, self.solved.parameters)

    @property
    def own(self) -> np.ndarray:
        """By subject. The variance of a gap is the sum of two."""
        return self.solved.merit_map.of(self._of_parameters)

    def contrast_covariance(self, contrasts: Any) -> np.ndarray:
        contrasts = np.asarray(contrasts)
        return contrasts * self._of_parameters @ contrasts.T

    def variances(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        own = merit_map.of(self._of_parameters)
        return np.maximum(own * (1 - 2 * zero) + own @ zero**2, 0)

    def covariance(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        require_dense(len(merit_map))
        return centred(centred(np.diag(merit_map.of(self._of_parameters)), zero).T, zero)

    def low_rank(self) -> LowRankCovariance:
        return LowRankCovariance(self.own, np.zeros((len(self.own), 0)))
