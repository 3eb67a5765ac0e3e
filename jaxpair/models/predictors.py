"""Edges, and the sums that carry values between edges and parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.xla import fusion_barrier, sweep
from jaxpair.data.edges import Edges, term_count
from jaxpair.solvers.operators import Couplings, Layout, Matrix, dot

# Ids are validated once, on the way in; checking them in every product would cost a third more.
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
# Counts that span this factor have their residuals summed exactly.
_UNEVEN, _HEADROOM = 1e6, 1024


def layout_of(edges: Edges) -> Layout:
    """A merit for each subject, then a coefficient for each covariate."""
    return Layout.of(merits=edges.size, terms=term_count(edges))


def gather(values: jax.Array, ids: jax.Array) -> jax.Array:
    return values.at[ids].get(**_UNCHECKED)


def gaps(edges: Edges, parameters: jax.Array) -> jax.Array:
    """The argument of F on each edge."""
    gap = gather(parameters, edges.first) - gather(parameters, edges.second)
    if not term_count(edges):
        return gap
    return gap + dot(edges.covariates, parameters[layout_of(edges)["terms"]])


def net(edges: Edges, values: jax.Array, onto: jax.Array | None = None) -> jax.Array:
    """The transpose of `gaps`: each edge's value added to first and taken from second."""
    sums = layout_of(edges).vector(values.dtype) if onto is None else onto
    sums = sums.at[edges.first].add(values, **_UNCHECKED)
    sums = sums.at[edges.second].subtract(values, **_UNCHECKED)
    if not term_count(edges):
        return sums
    return sums.at[layout_of(edges)["terms"]].add(dot(values, edges.covariates))


def exact_net(edges: Edges, values: jax.Array, grain: jax.Array) -> jax.Array:
    """`net` with next to no rounding. Multiples of `grain`, a power of 2, must add up exactly."""
    coarse = jnp.round(values / jnp.where(grain > 0, grain, 1)) * grain
    return net(edges, coarse) + net(edges, values - coarse)


def grain_for(games: Any) -> Any:
    """For `exact_net`, from NumPy's array or JAX's; 0 unless counts are very uneven."""
    if isinstance(games, jax.Array):
        uneven = games.max() >= _UNEVEN * games.min(where=games > 0, initial=jnp.inf)
        return jnp.spacing(_HEADROOM * games.sum()) * uneven
    light = np.count_nonzero(games <= games.max() / _UNEVEN) > np.count_nonzero(games == 0)
    return np.spacing(_HEADROOM * games.sum()) if light else 0


def degree(edges: Edges, weights: jax.Array, onto: jax.Array | None = None) -> jax.Array:
    """The diagonal of the Laplacian with these edge weights."""
    sums = layout_of(edges).vector(weights.dtype) if onto is None else onto
    sums = sums.at[edges.first].add(weights, **_UNCHECKED)
    sums = sums.at[edges.second].add(weights, **_UNCHECKED)
    if not term_count(edges):
        return sums
    return sums.at[layout_of(edges)["terms"]].add(dot(weights, edges.covariates**2))


def largest_offer(edges: Edges, to_first: jax.Array, to_second: jax.Array) -> jax.Array:
    """For each subject, the largest of the values that its edges hand to it."""
    offers = jnp.zeros(edges.size, to_first.dtype).at[edges.first].max(to_first, **_UNCHECKED)
    return offers.at[edges.second].max(to_second, **_UNCHECKED)


def laplacian_product(edges: Edges, weights: jax.Array, vector: jax.Array) -> jax.Array:
    def visit(sums: jax.Array, block: tuple[Edges, jax.Array]) -> tuple[jax.Array, None]:
        edges, weights = block
        return net(edges, weights * gaps(edges, vector), sums), None

    blank = layout_of(edges).vector(jnp.result_type(weights, vector))
    return sweep(visit, blank, (edges, weights))[0]


def laplacian(edges: Edges, weights: jax.Array, diagonal: jax.Array | None = None) -> Matrix:
    return Matrix(
        partial(laplacian_product, edges, weights),
        degree(edges, weights) if diagonal is None else diagonal,
        null_space=layout_of(edges)["merits"],
        couplings=partial(Couplings, edges.first, edges.second, weights, edges.size),
    )


def net_and_laplacian(
    edges: Edges, point: jax.Array, terms: Callable[[Edges, jax.Array], tuple[jax.Array, jax.Array]]
) -> tuple[jax.Array, Matrix]:
    """Both in one sweep. `terms` gives the values and weights of some edges, from their gaps."""

    def visit(sums: tuple[jax.Array, jax.Array], block: Edges) -> tuple[Any, jax.Array]:
        gap = gaps(block, point)
        values, weights = fusion_barrier(gap, block.first[0], then=partial(terms, block))
        return (net(block, values, sums[0]), degree(block, weights, sums[1])), weights

    blank = jnp.zeros_like(point)
    (sums, diagonal), weights = sweep(visit, (blank, blank), edges)
    return sums, laplacian(edges, weights, diagonal)


def sensitivity_of(edges: Edges) -> jax.Array:
    """By parameter, the most that one unit of it moves a gap."""
    if not term_count(edges):
        return jnp.ones((), edges.wins.dtype)
    sensitivity = abs(edges.covariates).max(axis=0)
    return layout_of(edges).vector(
        sensitivity.dtype, 1, terms=jnp.where(sensitivity > 0, sensitivity, 1)
    )


@dataclass(frozen=True, eq=False)
class ContrastMatrix:
    """A linear map from `size` parameters to merits.

    Each merit is the parameter that it has `picked` (none, for −1), plus its `loadings` times the
    last parameters, which are the coefficients of features.
    """

    size: int
    picked: np.ndarray
    loadings: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.picked)

    def of(self, parameters: np.ndarray) -> np.ndarray:
        """The merits along the last axis, as a new array."""
        merits = parameters.take(self.picked, axis=-1)
        if self.loadings is None:
            return merits
        return merits * (self.picked >= 0) + parameters[..., self._features] @ self.loadings.T

    def contrast(self, weights: np.ndarray) -> np.ndarray:
        """The vector that gives this weighted sum of merits from the parameters."""
        vector = np.bincount(self.picked + 1, weights, self.size + 1)[1:]
        if self.loadings is not None:
            vector[self._features] = weights @ self.loadings
        return vector

    def contrasts(self, origin: np.ndarray) -> np.ndarray:
        """A row for each merit, which gives it from the parameters, less the contrast `origin`."""
        rows = np.tile(-origin, (len(self), 1))
        rows[np.arange(len(self)), self.picked] += self.picked >= 0
        if self.loadings is not None:
            rows[:, self._features] += self.loadings
        return rows

    def variances(
        self, own: np.ndarray, times: Callable[[np.ndarray], np.ndarray], zero: np.ndarray
    ) -> np.ndarray:
        """Of the merits less their mean under the weights `zero`, with no dense covariance.

        `own` is the diagonal of the parameters' covariance, and `times` multiplies rows by it.
        """
        loadings = np.zeros((len(self), 0)) if self.loadings is None else self.loadings
        count = loadings.shape[1]
        shared = np.vstack([np.eye(count, self.size, self.size - count), -self.contrast(zero)])
        pushed, weights = times(shared), np.column_stack([loadings, np.ones(len(self))])
        cross = np.einsum("ik,ki->i", weights, pushed[:, self.picked])
        variances = np.einsum("ik,ik->i", weights @ (pushed @ shared.T), weights)
        variances += (own[self.picked] + 2 * cross) * (self.picked >= 0)
        return np.maximum(variances, 0) * (zero != 1)

    def gap(self, first: int, second: int) -> np.ndarray:
        """The vector that gives one merit minus another."""
        return self.take([first, second]).contrast(np.array([1.0, -1.0]))

    def take(self, merits: np.ndarray | list[int] | slice) -> ContrastMatrix:
        loadings = None if self.loadings is None else self.loadings[merits]
        return replace(self, picked=self.picked[merits], loadings=loadings)

    @property
    def _features(self) -> slice:
        return slice(self.size - (0 if self.loadings is None else self.loadings.shape[1]), None)


def centring_at(subject: int | None, subjects: int) -> np.ndarray:
    """The weights of the mean that is put at 0: one subject's merit, or all alike."""
    return np.full(subjects, 1 / subjects) if subject is None else np.eye(1, subjects, subject)[0]


def centred(merits: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """In place: merits along the last axis, less their mean under the weights `zero`."""
    merits -= (merits @ zero)[..., None]
    return merits
