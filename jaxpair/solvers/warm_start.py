"""Warm starts: cheap steps that leave Newton's method little to do but confirm the root.

The paper's approximate inverse S is so good on a graph that mixes well that the Jacobi step −S·H
gains most of a digit, for one pass over the edges and no linear solve. Elsewhere such steps soon
stall, and stop. They promise nothing: whatever point they reach is only where Newton starts.

One large fit takes them on the host, with Anderson acceleration. Replicates take them in compiled
code, with Polyak's momentum.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair._runtime.jit import compiled, in_float32, in_float64, on_device
from jaxpair._runtime.parallel import side_by_side, thread_pool
from jaxpair._runtime.xla import ONE_CORE, thread_count
from jaxpair.solvers.equations import TRUST_RADIUS, Equations
from jaxpair.solvers.newton import default_tolerance
from jaxpair.solvers.operators import reciprocal

STALLED = 0.6
"""A step longer than this share of the last one shows that CG would do better."""
STALE = 0.1
"""After a step of more than this many units, the diagonal is summed again."""
FAR = TRUST_RADIUS / 2
"""The most units that one step moves a parameter."""
AIM = 0.5
"""The share of Newton's tolerance to aim for, since a near miss costs a whole iteration."""


# Steps below this share of the merits are within a digit of float32's rounding.
_ROUGH_LIMIT = 1e-6
_REMEMBERED = 3
# Below these, a replicate's steps stall, or save less than their loop costs to compile.
_FEWEST_SUBJECTS, _FEWEST_EDGES_A_SUBJECT = 64, 6


def warm_start(equations: Equations) -> np.ndarray | None:
    """A point near the root; None for equations that have no `pieces`.

    XLA adds edges into subjects on one core. So each thread evaluates one piece, and the step is
    taken here, where remembering earlier ones costs no compilation.
    """
    if not (pieces := equations.pieces(thread_count())):
        return None
    aim = AIM * default_tolerance(float)
    # Whatever overflows in float32 only ends these steps early.
    with thread_pool(len(pieces)) as threads, np.errstate(all="ignore"):
        passes = _Passes(pieces, threads)
        mixing = _Anderson()
        point = best = passes.start
        size = before = np.inf
        while True:
            H, S = passes.at(point, afresh=size > STALE)
            step = np.clip(-H * S, -FAR / passes.scale, FAR / passes.scale)
            earlier = before
            before = size
            size = abs(step * passes.scale).max()
            if size < before:
                best = point
            # Mixing gains in fits and starts, so it is judged over two steps.
            if not size < min(before, STALLED**2 * earlier):
                return best
            point = point + step if size > STALE else mixing.next_point(point, H, S)
            if before < np.inf and size * max(size / before, (size / earlier) ** 0.5) <= aim:
                return point
            if size < _ROUGH_LIMIT * (1 + abs(point * passes.scale).max()):
                passes.refine()


class _Passes:
    """Evaluates all pieces at once, in float32 until `refine` is called."""

    def __init__(self, pieces: Sequence[Equations], threads: Executor) -> None:
        self._exact = pieces
        self._threads = threads
        self._pieces = side_by_side(threads, in_float32, pieces)
        self._dtype: type = np.float32
        self.start, self.scale = _outset(tuple(pieces))

    def refine(self) -> None:
        if self._dtype is np.float32:
            self._pieces = on_device(self._exact)
            self._dtype = np.float64

    def at(self, point: np.ndarray, afresh: bool) -> tuple[np.ndarray, np.ndarray]:
        """H and S."""
        # By float64 the steps are tiny, so that kernel is compiled without the diagonal.
        asked = np.bool_(afresh) if self._dtype is np.float32 else None
        evaluate = partial(_imbalance, point=point.astype(self._dtype), afresh=asked)
        shares, diagonals = zip(*side_by_side(self._threads, evaluate, self._pieces), strict=True)
        if asked:
            diagonal = _total(diagonals)
            self._S = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        return _total(shares), self._S


class _Anderson:
    """Steps from the blend of recent points whose blended residual is least.

    It saves a pass in five, and many where one direction is stiff, as a home advantage is.
    """

    def __init__(self) -> None:
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)

    def next_point(self, point: np.ndarray, H: np.ndarray, S: np.ndarray) -> np.ndarray:
        target, scaled = point - S * H, np.sqrt(S) * H
        blended = target
        if self._past:
            moves, changes = (np.stack(each) for each in zip(*self._past, strict=True))
            changes -= scaled
            # `einsum`, since BLAS leaves threads spinning on the cores that the next pass needs.
            overlaps = np.einsum("in,jn->ij", changes, changes)
            weights = np.linalg.lstsq(overlaps, -np.einsum("in,n->i", changes, scaled), 1e-10)[0]
            blended = (1 - weights.sum()) * target + np.einsum("i,in->n", weights, moves)
        self._past.append((target, scaled))
        return blended


def _total(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return sum(vectors[1:], vectors[0].astype(float))


@in_float64
@compiled
def _outset(pieces: Sequence[Equations]) -> tuple[jax.Array, jax.Array]:
    """Where to start, and how many units one of each parameter is."""
    gauges = [piece.prepared().scales() for piece in pieces]
    each_scale = jnp.stack([scales.sensitivity / scales.unit for scales in gauges])
    return pieces[0].start(), each_scale.max(axis=0)


@in_float64
@partial(compiled, compiler_options=ONE_CORE)
def _imbalance(
    piece: Equations, point: jax.Array, afresh: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """H, and if `afresh` the diagonal of V, which costs two more sums."""

    @partial(jax.jit, inline=True)  # So that it is traced once for both branches.
    def with_diagonal() -> tuple[jax.Array, jax.Array]:
        H, V = piece.prepared().linearised(point, 1, 0)
        return H, V.diagonal

    def without() -> tuple[jax.Array, jax.Array]:
        return with_diagonal()[0], point

    return without() if afresh is None else lax.cond(afresh, with_diagonal, without)


class _Momentum(NamedTuple):
    point: jax.Array
    step: jax.Array
    size: jax.Array
    going: jax.Array


def momentum_pays(subjects: int, edges: int) -> bool:
    return subjects >= _FEWEST_SUBJECTS and edges >= _FEWEST_EDGES_A_SUBJECT * subjects


def compiled_warm_start(
    equations: Equations, subjects: jax.Array, edges: jax.Array, wanted: jax.Array
) -> jax.Array:
    """A point so near the root that Newton's method needs one iteration and not four.

    Among d opponents drawn at random, a plain step leaves 2 / √d of the error, and one with a
    momentum of 1 / d leaves 1 / √d. Lanes that are not `wanted` take no steps.
    """
    scales = equations.scales()
    origin = equations.start()
    scale = scales.sensitivity / scales.unit
    aim = AIM * default_tolerance(equations.dtype)
    opponents = 2 * edges / subjects
    momentum = jnp.clip(1 / opponents - 1 / subjects, 0, 0.1).astype(equations.dtype)
    opening = equations.opening_diagonal(scales)

    def step_from(point: jax.Array, diagonal: jax.Array, last: jax.Array | float) -> jax.Array:
        H = equations.linearised(point, 1, 0)[0]
        step = momentum * last - (1 + momentum) * H * reciprocal(diagonal)
        return jnp.clip(step * scale, -FAR, FAR) / scale

    def take_step(state: _Momentum) -> _Momentum:
        point = state.point + state.step
        step = step_from(point, equations.diagonal_near(point, opening), state.step)
        size = abs(step * scale).max()
        quick = size < STALLED * state.size
        arrived = size * size <= aim * state.size
        kept = jnp.where(size < state.size, point, state.point)
        return _Momentum(kept, jnp.where(quick, step, 0), size, quick & ~arrived)

    step = step_from(origin, opening, 0)
    first = _Momentum(origin, step, abs(step * scale).max(), jnp.asarray(wanted))
    last = lax.while_loop(lambda state: state.going, take_step, first)
    return last.point + last.step
