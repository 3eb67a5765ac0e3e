"""What fits, errors, resamples and replicates ask of a model, beyond its equations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.models.existence import unidentified_parameters
from jaxpair.solvers.cg import LinearSolver, exhaustive_solver
from jaxpair.solvers.equations import Equations, Scales, Status, pytree
from jaxpair.solvers.newton import Root, newton
from jaxpair.solvers.operators import Layout
from jaxpair.solvers.preconditioners import solver_with_tree


class Scores(NamedTuple):
    """What one more of each count adds to H: sparse rows, of shape (entries of a row, counts)."""

    columns: Any
    values: Any


class Model(Equations):
    """Equations that are linear in a vector of `counts`, such as each edge's wins and losses."""

    @property
    def null_space(self) -> slice | None:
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

    def unidentified(self, point: jax.Array, solver: LinearSolver) -> jax.Array:
        """For each parameter after the merits, whether it is redundant or running away."""
        return jnp.zeros(self.layout.size - self.layout.count("merits"), bool)

    def solvers(self, weights: Callable[[], np.ndarray]) -> Iterator[LinearSolver]:
        """Outside compiled code: ways to solve with V, given the weights of its couplings."""
        yield exhaustive_solver(self.layout.size)

    def solve(self, solver: LinearSolver, **options: Any) -> Root:
        """The estimate, given that it exists. Takes the keywords of `newton`."""
        return newton(self, solver, **options)

    def settled(self, root: Root) -> "Model":
        """The model whose matrices at `root` give the errors."""
        return self

    def screen_and_solve(
        self, solver: LinearSolver, *, verdict: Any = Status.CONVERGED, **options: Any
    ) -> Root:
        """The estimate where one exists, and NOT_IDENTIFIED where none does."""
        cut_off = (verdict == Status.CONVERGED) & ~self.linked()
        verdict = jnp.where(cut_off, Status.NOT_IDENTIFIED, verdict)
        root = self.solve(solver, verdict=verdict, **options)
        unidentified = self.unidentified(root.parameters, solver).any() & (
            verdict == Status.CONVERGED
        )
        status = jnp.where(unidentified, Status.NOT_IDENTIFIED, root.status)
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
    def null_space(self) -> slice | None:
        return self.inner.null_space

    @property
    def likelihood(self) -> Model:
        return self.inner.likelihood

    def likelihood_point(self, point: jax.Array) -> jax.Array:
        return self.inner.likelihood_point(point)

    def prepared(self) -> Self:
        return replace(self, inner=self.inner.prepared())

    def solvers(self, weights: Callable[[], np.ndarray]) -> Iterator[LinearSolver]:
        yield LinearSolver(np.int32(min(_USUAL_BUDGET, exhaustive_solver(self.layout.size).budget)))
        size = self.layout.size
        yield solver_with_tree(size) if self.layout.count("merits") else exhaustive_solver(size)

    def start(self) -> jax.Array:
        return self.inner.start()

    def scales(self) -> Scales:
        return self.inner.scales()

    def trusted_length(self, point: jax.Array, step: jax.Array, scales: Scales) -> jax.Array:
        return self.inner.trusted_length(point, step, scales)

    @property
    def counts(self) -> jax.Array:
        return self.inner.counts

    def with_counts(self, counts: Any) -> Self:
        return replace(self, inner=self.inner.with_counts(counts))

    def scores(self, point: jax.Array) -> list[Scores]:
        return self.inner.scores(point)

    def unidentified(self, point: jax.Array, solver: LinearSolver) -> jax.Array:
        return unidentified_parameters(self, point, solver)
