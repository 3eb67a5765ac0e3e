"""Firth's estimate: the peak of the log likelihood plus ½ log det of the information.

It is finite for the unbeaten and the winless, and under logit it removes the first-order bias.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxpair.models.base import Model, Wrapper
from jaxpair.models.existence import is_strongly_connected
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import pytree
from jaxpair.solvers.newton import Root
from jaxpair.solvers.operators import Matrix, inverse_of, trace_with


@pytree
class Firth(Wrapper):
    """Each step takes a dense inverse. `inner` must be a likelihood."""

    @property
    def convex(self) -> bool:
        return True

    def residual(self, point: jax.Array) -> jax.Array:
        return self.inner.residual(point) - self._trace_slopes(point)[0] / 2

    def jacobian(self, point: jax.Array) -> Matrix:
        product = jax.linearize(self.residual, point)[1]
        return self.information(point)._replace(product=product, couplings=None)

    def information(self, point: jax.Array) -> Matrix:
        return self.inner.information(point)

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        """The penalty stiffens V about as if each result counted once more by its leverage."""
        pull, leverages = self._trace_slopes(point)
        stiffened = self.inner.with_counts(self.counts * (1 + leverages))
        return self.inner.residual(point) - pull / 2, stiffened.information(point)

    def linked(self) -> jax.Array:
        """Who won does not matter, but a chain of games must link everybody."""
        if self.null_space is None:
            return jnp.array(True)
        likelihood: Any = self.likelihood
        edges = likelihood.edges
        return is_strongly_connected(replace(edges, wins=edges.games / 2), likelihood.subjects)

    def unidentified(self, point: jax.Array, solver: LinearSolver) -> jax.Array:
        """Nothing runs away, so only what is redundant from the start is loose."""
        return self.inner.unidentified(self.start(), solver)

    def settled(self, root: Root) -> Model:
        """Errors are those of the likelihood, at Firth's estimate."""
        return self.inner

    def _trace_slopes(self, point: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The slopes of log det of the information, in the parameters and in the counts."""
        inverse = inverse_of(self.inner.information(point))

        def trace(point: jax.Array, counts: jax.Array) -> jax.Array:
            return trace_with(inverse, self.inner.with_counts(counts).information(point))

        return jax.grad(trace, argnums=(0, 1))(point, self.counts)
