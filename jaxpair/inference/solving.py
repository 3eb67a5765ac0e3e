"""Solving a model and its linear systems, with more effort whenever CG runs out."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any

import jax
import numpy as np

from jaxpair.core import matrix
from jaxpair.core.cg import Effort, solve_precisely
from jaxpair.core.newton import Root
from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError
from jaxpair.inference.first_steps import first_steps
from jaxpair.inference.precision import in_float64
from jaxpair.links.compiled import compiled
from jaxpair.models.model import Model


@compiled
def solve_kernel(model: Model, effort: Effort, start: Any, fresh: Any) -> Root:
    return model.solve(effort, start=jax.numpy.where(fresh, model.start(), start))


def find_root(model: Model) -> Root:
    near = first_steps(model)
    point, iterations = np.zeros(model.layout.size) if near is None else near, 0

    def weights() -> np.ndarray:
        return SystemAt(model, point, "information").entries.couplings.weights

    for effort in model.efforts(weights):
        fresh = np.bool_(near is None and not iterations)
        root = in_float64(solve_kernel)(model, effort, point, fresh)
        point, iterations = root.parameters, iterations + int(root.iterations)
        if root.status != Status.ILL_CONDITIONED:
            break
    return root._replace(iterations=iterations)


class SystemAt:
    """One of a model's matrices at a point: "jacobian", "information" or "variance"."""

    def __init__(self, model: Model, point: np.ndarray, which: str) -> None:
        self.model, self.point, self.which = model, point, which
        self._proven: list[Effort] = []

    @cached_property
    def entries(self) -> matrix.Entries:
        return _entries(self.model, self.point, self.which)

    def product(self, vector: np.ndarray) -> np.ndarray:
        return _product(self.model, self.point, self.which, vector)

    def efforts(self) -> Iterator[Effort]:
        """The one that last worked, then all in turn."""
        return chain(self._proven, self.model.efforts(self._weights))

    def solve(self, target: np.ndarray) -> np.ndarray:
        for effort in self.efforts():
            solution = _solve(self.model, self.point, self.which, target, effort)
            if np.isfinite(solution).all():
                self._proven = [effort]
                return solution
        raise ConvergenceError(f"Errors cannot be computed. {Status.ILL_CONDITIONED.message}")

    def _weights(self) -> np.ndarray:
        return np.maximum(self.entries.couplings.weights, 0)


def matrix_of(model: Model, point: Any, which: str) -> matrix.Matrix:
    return getattr(model.prepared(), which)(point)


@in_float64
@partial(compiled, static_argnames="which")
def _entries(model: Model, point: Any, which: str) -> matrix.Entries:
    return matrix.entries(matrix_of(model, point, which))


@in_float64
@partial(compiled, static_argnames="which")
def _product(model: Model, point: Any, which: str, vector: Any) -> jax.Array:
    return matrix_of(model, point, which).product(vector)


@in_float64
@partial(compiled, static_argnames="which")
def _solve(model: Model, point: Any, which: str, target: Any, effort: Effort) -> jax.Array:
    return solve_precisely(matrix_of(model, point, which), target, effort)
