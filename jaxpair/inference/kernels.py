"""The compiled pieces of a fit: float64 inside, NumPy outside."""

from collections.abc import Callable, Iterator
from functools import partial, wraps
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpair.core import existence
from jaxpair.core.cg import Effort, full_effort, solve_precisely
from jaxpair.core.edges import Edges, bucket, gaps
from jaxpair.core.equations import edge_terms, residual_slopes
from jaxpair.core.newton import Root, newton
from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError
from jaxpair.graph.grouping import tight_groups
from jaxpair.graph.spanning import heaviest_tree
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link

# Below this, hundreds of iterations cost less than compiling another preconditioner.
_MOST_EDGES_FOR_PATIENCE = 100_000


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Switches 64-bit types on for this call and thread alone."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64():
            return jax.device_get(function(*arguments, **keywords))

    return call


class EdgeValues(NamedTuple):
    """The model at a solution, edge by edge; see `EdgeTerms`."""

    gap: np.ndarray
    tail: np.ndarray
    residual: np.ndarray
    information: np.ndarray
    variance: np.ndarray
    emphasis: np.ndarray

    @property
    def chances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the first side and of the second, each accurate where it is small."""
        ahead = self.gap > 0
        return np.where(ahead, 1 - self.tail, self.tail), np.where(ahead, self.tail, 1 - self.tail)


@partial(jax.jit, static_argnames="method")
def newton_kernel(edges: Edges, link: Link, method: str, effort: Effort, start: Any) -> Root:
    return newton(edges, Curve(link, edges.wins.dtype), method, effort, start=start)


@in_float64
@partial(jax.jit, static_argnames="method")
def edge_values(edges: Edges, link: Link, method: str, parameters: Any) -> EdgeValues:
    curve, gap = Curve(link, float), gaps(edges, parameters)
    return EdgeValues._make((gap, curve.tail(gap)[0], *edge_terms(edges, curve, method, gap)))


@in_float64
@partial(jax.jit, static_argnames="method")
def jacobian_weights(edges: Edges, link: Link, method: str, parameters: Any) -> jax.Array:
    return residual_slopes(edges, Curve(link, float), method, gaps(edges, parameters))


@in_float64
@jax.jit
def undetermined_terms(edges: Edges, link: Link, parameters: Any) -> jax.Array:
    used = existence.informative_edges(edges, Curve(link, float), parameters)
    return existence.undetermined_terms(edges, used, full_effort(edges.size))


@in_float64
@jax.jit
def _chances(link: Link, gap: Any) -> jax.Array:
    return Curve(link, float).chance(gap)


def chances(link: Link, gap: np.ndarray) -> np.ndarray:
    padded = np.pad(gap.ravel(), (0, bucket(gap.size, 512) - gap.size))
    return _chances(link, padded)[: gap.size].reshape(gap.shape).copy()


def efforts(edges: Edges, weights: Callable[[], np.ndarray]) -> Iterator[Effort]:
    """Ways to solve a linear system, from the usual to the desperate.

    Jacobi suits graphs that mix well, and large graphs with thin cuts need groups beside it.
    Chains and wildly uneven counts need a spanning tree, which is rebuilt once, since the weights
    change as Newton moves.
    """
    count = np.count_nonzero(edges.games > 0)
    if count > 1.25 * edges.size or edges.size <= 256:
        large = count > _MOST_EDGES_FOR_PATIENCE
        yield Effort(np.int32(40 if large else 500))
        if large:
            yield Effort(np.int32(500), groups=tight_groups(edges, weights()))
    for _ in range(2):
        yield Effort(np.int32(1000), heaviest_tree(edges, weights()))
    yield Effort(np.int32(full_effort(edges.size).budget))


def _grain(games: np.ndarray) -> np.float64 | None:
    if games.max() < 1e6 * games.min(where=games > 0, initial=np.inf):
        return None
    return np.spacing(1024 * games.sum())


def find_root(edges: Edges, link: Link, method: str, terms: int) -> Root:
    """Newton's method from 0, with more effort whenever a linear solve fails."""
    point, iterations = np.zeros(edges.size + terms), 0

    def weights() -> np.ndarray:
        return edge_values(edges, link, "moment", point).information if iterations else edges.games

    grain = _grain(edges.games)
    for effort in efforts(edges, weights):
        effort = effort._replace(grain=grain)
        root = in_float64(newton_kernel)(edges, link, method, effort, point)
        point, iterations = root.parameters, iterations + int(root.iterations)
        if root.status != Status.ILL_CONDITIONED:
            break
    return root._replace(iterations=iterations)


class LinearSystem:
    """V x = target for one set of edge weights, by CG. Remembers which effort works."""

    def __init__(self, edges: Edges, weights: np.ndarray) -> None:
        self.edges, self.weights = edges, weights
        self._proven: list[Effort] = []

    def solve(self, target: np.ndarray) -> np.ndarray:
        for effort in chain(self._proven, efforts(self.edges, lambda: self.weights)):
            solution = _solve(self.edges, self.weights, target, effort)
            if np.isfinite(solution).all():
                self._proven = [effort]
                return solution
        raise ConvergenceError(f"Errors cannot be computed. {Status.ILL_CONDITIONED.message}")


_solve = in_float64(jax.jit(solve_precisely))
