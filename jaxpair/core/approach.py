"""Cheap first steps, which leave Newton's method little to do but confirm the root.

The paper's approximate inverse S is so good on a graph that mixes well that the step −S·H gains
most of a digit, for one pass over the edges and no linear solve. Elsewhere such steps soon stall,
and stop. They promise nothing: whatever point they reach is only where Newton starts.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.equations import TRUST_RADIUS, Equations
from jaxpair.core.matrix import reciprocal
from jaxpair.core.newton import default_tolerance

STALLED = 0.6
"""A step longer than this share of the last one shows that CG would do better."""
STALE = 0.1
"""After a step of more than this many units, the diagonal is summed again."""
FAR = TRUST_RADIUS / 2
"""The most units that one step moves a parameter."""
AIM = 0.5
"""The share of Newton's tolerance to aim for, since a near miss costs a whole iteration."""


def imbalance(
    equations: Equations, point: jax.Array, afresh: Any, diagonal: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """H, and the diagonal of V if `afresh`; otherwise the one given, which saves two sums."""

    def with_diagonal() -> tuple[jax.Array, jax.Array]:
        H, V = equations.linearised(point, 1, 0)
        return H, V.diagonal

    return lax.cond(afresh, with_diagonal, lambda: (with_diagonal()[0], diagonal))


class _State(NamedTuple):
    point: jax.Array
    step: jax.Array
    size: jax.Array
    diagonal: jax.Array
    going: jax.Array


def approach(
    equations: Equations,
    *,
    start: jax.Array | None = None,
    wanted: Any = True,
    tolerance: Any = None,
) -> jax.Array:
    """A start for `newton`, found in compiled code. It costs nothing unless `wanted`."""
    equations = equations.prepared()
    gauge = equations.gauge()
    scale = gauge.reach / gauge.unit
    aim = AIM * (default_tolerance(equations.dtype) if tolerance is None else tolerance)

    def take_step(state: _State) -> _State:
        point = state.point + state.step
        H, diagonal = imbalance(equations, point, state.size > STALE, state.diagonal)
        step = jnp.clip(-H * reciprocal(diagonal) * scale, -FAR, FAR)
        size = abs(step).max()
        quick = size < STALLED * state.size
        arrived = (size * size <= aim * state.size) & (state.size < jnp.inf)
        return _State(
            jnp.where(size < state.size, point, state.point),
            jnp.where(quick, step / scale, 0),
            size,
            diagonal,
            quick & ~arrived,
        )

    point = equations.start() if start is None else start
    blank, unknown = jnp.zeros_like(point), jnp.full((), jnp.inf, point.dtype)
    first = _State(point, blank, unknown, blank, jnp.asarray(wanted))
    last = lax.while_loop(lambda state: state.going, take_step, first)
    return last.point + last.step
