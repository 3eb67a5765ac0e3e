"""A model around another, such as a prior. What it does not change is passed through."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from jaxpair.core.bordered import loose_border
from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.equations import Gauge, pytree
from jaxpair.core.growing import utmost_effort
from jaxpair.core.layout import Layout
from jaxpair.models.model import Model, Scores

# Only a graph that needs more iterations than this compiles a spanning tree.
_USUAL_BUDGET = 2000


@pytree
class Wrapper(Model):
    inner: Model

    @property
    def layout(self) -> Layout:
        return self.inner.layout

    @property
    def dtype(self) -> Any:
        return self.inner.dtype

    @property
    def efficient(self) -> bool:
        return self.inner.efficient

    @property
    def convex(self) -> bool:
        return self.inner.convex

    @property
    def level(self) -> slice | None:
        return self.inner.level

    @property
    def likelihood(self) -> Model:
        return self.inner.likelihood

    def likelihood_point(self, point: jax.Array) -> jax.Array:
        return self.inner.likelihood_point(point)

    def prepared(self) -> Self:
        return replace(self, inner=self.inner.prepared())

    def efforts(self, weights: Callable[[], np.ndarray]) -> Iterator[Effort]:
        yield Effort(np.int32(min(_USUAL_BUDGET, full_effort(self.layout.size).budget)))
        size = self.layout.size
        yield utmost_effort(size) if self.layout.count("merits") else full_effort(size)

    def start(self) -> jax.Array:
        return self.inner.start()

    def gauge(self) -> Gauge:
        return self.inner.gauge()

    def trusted_length(self, point: jax.Array, step: jax.Array, gauge: Gauge) -> jax.Array:
        return self.inner.trusted_length(point, step, gauge)

    @property
    def counts(self) -> jax.Array:
        return self.inner.counts

    def with_counts(self, counts: Any) -> Self:
        return replace(self, inner=self.inner.with_counts(counts))

    def scores(self, point: jax.Array) -> list[Scores]:
        return self.inner.scores(point)

    def loose(self, point: jax.Array, effort: Effort) -> jax.Array:
        return loose_border(self, point, effort)
