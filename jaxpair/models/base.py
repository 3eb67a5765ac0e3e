"""What fits, errors, resamples and replicates ask of a model, beyond its equations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.models.existence import loose_border
from jaxpair.solvers.cg import Effort, full_effort
from jaxpair.solvers.equations import Equations, Gauge, Status, pytree
from jaxpair.solvers.newton import Root, newton
from jaxpair.solvers.operators import Layout
from jaxpair.solvers.preconditioners import utmost_effort


class Scores(NamedTuple):
    """What one more of each count adds to H: sparse rows, of shape (entries of a row, counts)."""

    columns: Any
    values: Any


class Model(Equations):
    """Equations that are linear in a vector of `counts`, such as each edge's wins and losses."""

    @property
    def level(self) -> slice | None:
        """The parameters that can all shift by one constant to no effect."""
        return self.layout["merits"]

    @property
    def likelihood(self) -> "Model":
        """The model of the results, inside any prior or features."""
        return self

    def likelihood_point(self, point: jax.Array) -> jax.Array:
        """The parameters of `likelihood`."""
        return point

    @property
    def counts(self) -> jax.Array:
        raise NotImplementedError

    def with_counts(self, counts: Any) -> Self:
        """The same meetings with other results."""
        raise NotImplementedError

    def scores(self, point: jax.Array) -> list[Scores]:
        """Blocks of rows, one row for each of `counts`. Robust and cluster errors need them."""
        raise NotImplementedError

    def linked(self) -> jax.Array:
        """False if the results alone show that no finite merits exist."""
        return jnp.array(True)

    def loose(self, point: jax.Array, effort: Effort) -> jax.Array:
        """For each parameter after the merits, whether it is redundant or running away."""
        return jnp.zeros(self.layout.size - self.layout.count("merits"), bool)

    def efforts(self, weights: Callable[[], np.ndarray]) -> Iterator[Effort]:
        """Outside compiled code: ways to solve with V, given the weights of its couplings."""
        yield full_effort(self.layout.size)

    def solve(self, effort: Effort, **options: Any) -> Root:
        """The estimate, given that it exists. Takes the keywords of `newton`."""
        return newton(self, effort, **options)

    def settled(self, root: Root) -> "Model":
        """The model whose matrices at `root` give the errors."""
        return self

    def screen_and_solve(
        self, effort: Effort, *, verdict: Any = Status.CONVERGED, **options: Any
    ) -> Root:
        """The estimate where one exists, and NOT_IDENTIFIED where none does."""
        cut_off = (verdict == Status.CONVERGED) & ~self.linked()
        verdict = jnp.where(cut_off, Status.NOT_IDENTIFIED, verdict)
        root = self.solve(effort, verdict=verdict, **options)
        loose = self.loose(root.parameters, effort).any() & (verdict == Status.CONVERGED)
        status = jnp.where(loose, Status.NOT_IDENTIFIED, root.status)
        return root._replace(status=status.astype(jnp.int32))


# A model around another, such as a prior. What it does not change is passed through.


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
