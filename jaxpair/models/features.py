"""A predictor of merits from features: merit = features · β, plus a residual if asked."""

from dataclasses import field

import jax
import jax.numpy as jnp

from jaxpair.data.edges import Array
from jaxpair.models.base import Wrapper
from jaxpair.models.predictors import SparseRows
from jaxpair.solvers.equations import STATIC, Scales, pytree
from jaxpair.solvers.operators import Layout, Matrix, dot, products


@pytree
class FeatureModel(Wrapper):
    """Its "merits" are the residuals, which need a normal prior around this model."""

    features: Array
    """Of shape (subjects, features), and centred, so that large values do not cancel."""
    residuals: bool = field(metadata=STATIC)

    @property
    def layout(self) -> Layout:
        counts = {name: stop - start for name, start, stop in self.inner.layout.blocks}
        counts["merits"] -= self._dropped
        return Layout.of(**counts, features=self.features.shape[1])

    @property
    def null_space(self) -> None:
        return None

    def inner_point(self, point: jax.Array) -> jax.Array:
        coefficients = self.layout["features"]
        inner = jnp.pad(point[: coefficients.start], (self._dropped, 0))
        return inner.at[self._merits].add(dot(self.features, point[coefficients]))

    def start(self) -> jax.Array:
        return jnp.pad(self.inner.start()[self._dropped :], (0, self.features.shape[1]))

    def scales(self) -> Scales:
        scales = self.inner.scales()
        spread = jnp.ptp(self.features, axis=0)
        sensitivity = jnp.broadcast_to(scales.sensitivity, scales.magnitude.shape)[self._dropped :]
        spread = jnp.where(spread > 0, spread, 1)
        magnitude = scales.magnitude[self._merits].sum() * spread**2
        return scales._replace(
            sensitivity=jnp.concatenate([sensitivity, spread]),
            magnitude=jnp.concatenate([scales.magnitude[self._dropped :], magnitude]),
        )

    def trusted_length(self, point: jax.Array, step: jax.Array, scales: Scales) -> jax.Array:
        point, step = self.inner_point(point), self.inner_point(step)
        return self.inner.trusted_length(point, step, self.inner.scales())

    def lifted(self, rows: SparseRows) -> SparseRows:
        columns, values = rows
        others = self.inner.layout.size - len(self.features)
        loadings = jnp.pad(self.features, ((0, others), (0, 0)))
        added = (loadings[columns] * values[:, :, None]).sum(axis=0).T
        kept = SparseRows(
            jnp.maximum(columns - self._dropped, 0), values * (columns >= self._dropped)
        )
        return kept.widened(self.layout["features"], added)

    @property
    def _merits(self) -> slice:
        return self.inner.layout["merits"]

    @property
    def _dropped(self) -> int:
        """How many leading parameters of `inner` have no parameter here."""
        return 0 if self.residuals else len(self.features)

    def wrapped_residual(self, H: jax.Array, point: jax.Array) -> jax.Array:
        """The transpose of `inner_point`."""
        return jnp.concatenate([H[self._dropped :], dot(H[self._merits], self.features)])

    def wrapped_matrix(self, V: Matrix) -> Matrix:
        columns = jnp.pad(self.features.T, ((0, 0), (0, V.diagonal.size - len(self.features))))
        own = jnp.sum(columns * products(V, columns), axis=1)
        return Matrix(
            lambda vector: self.wrapped_residual(V.product(self.inner_point(vector)), vector),
            jnp.concatenate([V.diagonal[self._dropped :], jnp.maximum(own, 0)]),
            couplings=V.couplings if self.residuals else None,
        )
