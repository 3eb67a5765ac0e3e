"""The rules of cheap first steps, which leave Newton's method little to do but confirm the root.

The paper's approximate inverse S is so good on a graph that mixes well that the step −S·H gains
most of a digit, for one pass over the edges and no linear solve. Elsewhere such steps soon stall,
and stop. They promise nothing: whatever point they reach is only where Newton starts.
Large fits and replicates each have their own loop.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxpair._runtime.jit import compiled, in_float32, in_float64, on_device
from jaxpair._runtime.parallel import side_by_side
from jaxpair._runtime.xla import ONE_CORE, thread_count
from jaxpair.solvers.equations import TRUST_RADIUS, Equations
from jaxpair.solvers.newton import default_tolerance

STALLED = 0.6
"""A step longer than this share of the last one shows that CG would do better."""
STALE = 0.1
"""After a step of more than this many units, the diagonal is summed again."""
FAR = TRUST_RADIUS / 2
"""The most units that one step moves a parameter."""
AIM = 0.5
"""The share of Newton's tolerance to aim for, since a near miss costs a whole iteration."""


# The steps of `core.approach` for one large model: on every core, and mostly in float32.
#
# XLA adds edges into subjects on one core. So the model is cut into pieces, each thread evaluates
# one, and the step is taken here, where remembering earlier ones costs no compilation.


# Steps below this share of the merits are within a digit of float32's rounding.
_ROUGH_LIMIT = 1e-6
_REMEMBERED = 3


def warm_start(equations: Equations) -> np.ndarray | None:
    """A point near the root; None for equations that have no `pieces`."""
    if not (pieces := equations.pieces(thread_count())):
        return None
    aim = AIM * default_tolerance(float)
    # Whatever overflows in float32 only ends these steps early.
    with ThreadPoolExecutor(len(pieces)) as threads, np.errstate(all="ignore"):
        passes, mixing = _Passes(pieces, threads), _Mixing()
        point = best = passes.start
        size = before = np.inf
        while True:
            H, S = passes.at(point, afresh=size > STALE)
            step = np.clip(-H * S, -FAR / passes.scale, FAR / passes.scale)
            earlier, before, size = before, size, abs(step * passes.scale).max()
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

    def __init__(self, pieces: Sequence[Equations], threads: ThreadPoolExecutor) -> None:
        self._exact, self._threads = pieces, threads
        self._pieces = side_by_side(threads, in_float32, pieces)
        self._dtype: type = np.float32
        self.start, self.scale = _outset(tuple(pieces))

    def refine(self) -> None:
        if self._dtype is np.float32:
            self._pieces, self._dtype = on_device(self._exact), np.float64

    def at(self, point: np.ndarray, afresh: bool) -> tuple[np.ndarray, np.ndarray]:
        """H and S."""
        evaluate = partial(_imbalance, point=point.astype(self._dtype), afresh=np.bool_(afresh))
        shares, diagonals = zip(*side_by_side(self._threads, evaluate, self._pieces), strict=True)
        if afresh:
            diagonal = _total(diagonals)
            self._S = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        return _total(shares), self._S


class _Mixing:
    """Anderson's: step from the blend of recent points whose blended residual is least.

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
    each_scale = jax.numpy.stack([scales.sensitivity / scales.unit for scales in gauges])
    return pieces[0].start(), each_scale.max(axis=0)


@in_float64
@partial(compiled, compiler_options=ONE_CORE)
def _imbalance(piece: Equations, point: Any, afresh: Any) -> tuple[jax.Array, jax.Array]:
    """H, and if `afresh` the diagonal of V, which costs two more sums."""
    piece = piece.prepared()

    def with_diagonal() -> tuple[jax.Array, jax.Array]:
        H, V = piece.linearised(point, 1, 0)
        return H, V.diagonal

    return jax.lax.cond(afresh, with_diagonal, lambda: (with_diagonal()[0], point))
