"""Merits explained by the subjects' features: merit = features · β, plus a residual if asked."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp

from jaxpair.models.base import Scores, Wrapper
from jaxpair.solvers.equations import STATIC, Scales, pytree
from jaxpair.solvers.operators import Layout, Matrix, dot, products


@pytree
class FeatureModel(Wrapper):
    """Its "merits" are the residuals, which need a normal prior around this model."""

    features: Any
    """Of shape (subjects, features), and centred, so that large values do not cancel."""
    residuals: bool = field(metadata=STATIC)

    @property
    def layout(self) -> Layout:
        counts = {name: stop - start for name, start, stop in self.inner.layout.blocks}
        counts["merits"] *= self.residuals
        return Layout.of(**counts, features=self.features.shape[1])

    @property
    def null_space(self) -> None:
        return None

    def likelihood_point(self, point: jax.Array) -> jax.Array:
        coefficients = self.layout["features"]
        inner = jnp.pad(point[: coefficients.start], (self._dropped, 0))
        return inner.at[self._merits].add(dot(self.features, point[coefficients]))

    def start(self) -> jax.Array:
        return jnp.pad(self.inner.start()[self._dropped :], (0, self.features.shape[1]))

    def residual(self, point: jax.Array) -> jax.Array:
        return self._pulled_back(self.inner.residual(self.likelihood_point(point)))

    def jacobian(self, point: jax.Array) -> Matrix:
        return self._mapped(self.inner.jacobian(self.likelihood_point(point)))

    def information(self, point: jax.Array) -> Matrix:
        return self._mapped(self.inner.information(self.likelihood_point(point)))

    def variance(self, point: jax.Array) -> Matrix:
        return self._mapped(self.inner.variance(self.likelihood_point(point)))

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        H, V = self.inner.linearised(self.likelihood_point(point), fisher_weight, damping)
        return self._pulled_back(H), self._mapped(V)

    def scales(self) -> Scales:
        scales, spread = self.inner.scales(), jnp.ptp(self.features, axis=0)
        sensitivity = jnp.broadcast_to(scales.sensitivity, scales.magnitude.shape)[self._dropped :]
        spread = jnp.where(spread > 0, spread, 1)
        magnitude = scales.magnitude[self._merits].sum() * spread**2
        return scales._replace(
            sensitivity=jnp.concatenate([sensitivity, spread]),
            magnitude=jnp.concatenate([scales.magnitude[self._dropped :], magnitude]),
        )

    def trusted_length(self, point: jax.Array, step: jax.Array, scales: Scales) -> jax.Array:
        point, step = self.likelihood_point(point), self.likelihood_point(step)
        return self.inner.trusted_length(point, step, self.inner.scales())

    def scores(self, point: jax.Array) -> list[Scores]:
        own = self.layout["features"]
        loadings = jnp.pad(
            self.features, ((0, self.inner.layout.size - len(self.features)), (0, 0))
        )

        def mapped(columns: jax.Array, values: jax.Array) -> Scores:
            added = (loadings[columns] * values[:, :, None]).sum(axis=0).T
            places = jnp.arange(own.start, own.stop, dtype=columns.dtype)[:, None]
            kept = jnp.maximum(columns - self._dropped, 0)
            return Scores(
                jnp.concatenate([kept, jnp.broadcast_to(places, added.shape)]),
                jnp.concatenate([values * (columns >= self._dropped), added]),
            )

        return [mapped(*block) for block in self.inner.scores(self.likelihood_point(point))]

    @property
    def _merits(self) -> slice:
        return self.inner.layout["merits"]

    @property
    def _dropped(self) -> int:
        """How many leading parameters of `inner` have no parameter here."""
        return 0 if self.residuals else len(self.features)

    def _pulled_back(self, vector: jax.Array) -> jax.Array:
        """The transpose of `likelihood_point`."""
        return jnp.concatenate([vector[self._dropped :], dot(vector[self._merits], self.features)])

    def _mapped(self, V: Matrix) -> Matrix:
        columns = jnp.pad(self.features.T, ((0, 0), (0, V.diagonal.size - len(self.features))))
        own = jnp.sum(columns * products(V, columns), axis=1)
        return Matrix(
            lambda vector: self._pulled_back(V.product(self.likelihood_point(vector))),
            jnp.concatenate([V.diagonal[self._dropped :], jnp.maximum(own, 0)]),
            couplings=V.couplings if self.residuals else None,
        )
