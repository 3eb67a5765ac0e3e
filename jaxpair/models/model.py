"""What fits, errors, resamples and replicates ask of a model, beyond its equations."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.equations import Equations
from jaxpair.core.newton import Root, newton
from jaxpair.core.status import Status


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
