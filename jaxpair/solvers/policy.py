"""Ways to solve a graph's linear system, from the usual to the desperate."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import jax
import numpy as np

from jaxpair._runtime.jit import compiled_by_size
from jaxpair.data.edges import Edges
from jaxpair.exceptions import ConvergenceError
from jaxpair.models.base import Model
from jaxpair.models.predictors import grain_for
from jaxpair.solvers import operators as matrix
from jaxpair.solvers.cg import LinearSolver, exhaustive_solver, solve_precisely
from jaxpair.solvers.equations import Status
from jaxpair.solvers.newton import Root
from jaxpair.solvers.preconditioners import solver_with_tree
from jaxpair.solvers.warm_start import warm_start

# Below this, hundreds of iterations cost less than compiling another preconditioner.
_MOST_EDGES_FOR_PATIENCE = 100_000
# Jacobi is hopeless on a large graph with no more edges a subject than this: nearly a tree.
_TREE_LIKE, _SMALL = 1.25, 256


def solvers(edges: Edges, weights: Callable[[], np.ndarray]) -> Iterator[LinearSolver]:
    """Jacobi suits graphs that mix well, and large graphs with thin cuts need groups beside it.

    Chains and wildly uneven counts need a spanning tree, which is rebuilt once, since the weights
    change as Newton moves.
    """
    count = np.count_nonzero(edges.games > 0)
    if count > _TREE_LIKE * edges.size or edges.size <= _SMALL:
        large = count > _MOST_EDGES_FOR_PATIENCE
        yield LinearSolver(np.int32(40 if large else 500))
        if large:
            from jaxpair.solvers.preconditioners import coarse_space

            yield LinearSolver(np.int32(500), coarse_space(edges, weights()))
    from jaxpair.solvers.preconditioners import heaviest_tree

    for _ in range(2):
        yield LinearSolver(np.int32(1000), heaviest_tree(edges, weights()))
    yield exhaustive_solver(edges.size)


def grain_of(games: np.ndarray) -> np.float64 | None:
    """For `exact_net`; None unless counts are very uneven."""
    return grain_for(games) or None


# Solving a model and its linear systems, with more effort whenever CG runs out.


_USUAL_BUDGET = 1000
_T = TypeVar("_T")


@compiled_by_size
def solve_kernel(model: Model, solver: LinearSolver, start: Any, fresh: Any) -> Root:
    return model.solve(solver, start=jax.numpy.where(fresh, model.start(), start))


def find_root(model: Model) -> Root:
    near = warm_start(model)
    point, iterations = np.zeros(model.layout.size) if near is None else near, 0

    def weights() -> np.ndarray:
        return SystemAt(model, point, "information").entries.couplings.weights

    for solver in model.solvers(weights):
        fresh = np.bool_(near is None and not iterations)
        root = solve_kernel(model, solver, point, fresh)
        point, iterations = root.parameters, iterations + int(root.iterations)
        if root.status != Status.ILL_CONDITIONED:
            break
    return root._replace(iterations=iterations)


class RetryPolicy:
    """The effort for batches of other results, to which no one tree or grouping would fit.

    It is the usual one until that fails, so that most data never compiles the other.
    """

    def __init__(self, size: int) -> None:
        self.solver, self._utmost = LinearSolver(np.int32(_USUAL_BUDGET)), solver_with_tree(size)

    def run(self, attempt: Callable[[LinearSolver], _T], gave_up: Callable[[_T], Any]) -> _T:
        found = attempt(self.solver)
        if self.solver is self._utmost or not gave_up(found):
            return found
        self.solver = self._utmost
        return attempt(self.solver)


def ill_conditioned(found: Any) -> bool:
    """For `RetryPolicy.run`, of anything with a `status`."""
    return bool((np.asarray(found.status) == Status.ILL_CONDITIONED).any())


class SystemAt:
    """One of a model's matrices at a point: "jacobian", "information" or "variance"."""

    def __init__(self, model: Model, point: np.ndarray, which: str) -> None:
        self.model, self.point, self.which = model, point, which
        self._proven: list[LinearSolver] = []

    @cached_property
    def entries(self) -> matrix.Entries:
        return _entries(self.model, self.point, self.which)

    def product(self, vector: np.ndarray) -> np.ndarray:
        return _product(self.model, self.point, self.which, vector)

    def solvers(self) -> Iterator[LinearSolver]:
        """The one that last worked, then all in turn."""
        return chain(self._proven, self.model.solvers(self._weights))

    def solve(self, target: np.ndarray) -> np.ndarray:
        for solver in self.solvers():
            solution = _solve(self.model, self.point, self.which, target, solver)
            if np.isfinite(solution).all():
                self._proven = [solver]
                return solution
        raise ConvergenceError(f"Errors cannot be computed. {Status.ILL_CONDITIONED.message}")

    def _weights(self) -> np.ndarray:
        return np.maximum(self.entries.couplings.weights, 0)


def matrix_of(model: Model, point: Any, which: str) -> matrix.Matrix:
    return getattr(model.prepared(), which)(point)


@partial(compiled_by_size, static_argnames="which")
def _entries(model: Model, point: Any, which: str) -> matrix.Entries:
    return matrix.entries(matrix_of(model, point, which))


@partial(compiled_by_size, static_argnames="which")
def _product(model: Model, point: Any, which: str, vector: Any) -> jax.Array:
    return matrix_of(model, point, which).product(vector)


@partial(compiled_by_size, static_argnames="which")
def _solve(model: Model, point: Any, which: str, target: Any, solver: LinearSolver) -> jax.Array:
    return solve_precisely(matrix_of(model, point, which), target, solver)
