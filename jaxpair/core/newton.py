"""The one Newton loop.

The moment equations are the gradient of a convex function, so the line search needs only the
slope along the step. Each pass evaluates one trial point, then either solves for the next step
from there or backs off.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import Effort, conjugate_gradients
from jaxpair.core.edges import Edges, degree, exact_net, gaps, net, standardised
from jaxpair.core.equations import differs_from_moments, edge_terms, residual_slopes
from jaxpair.core.status import Status
from jaxpair.links.curve import Curve

MOST_ITERATIONS = 1000
_RUNNING = -1
# A step may move a gap by this many link units, plus a multiple of its size: heavy tails need that.
_TRUST_RADIUS = 4


class Root(NamedTuple):
    """Where the loop stopped. The parameters are a solution only if the status says so."""

    parameters: Any
    status: Any
    iterations: Any
    residual: Any


class _State(NamedTuple):
    point: jax.Array
    step: jax.Array
    length: jax.Array
    descent: jax.Array
    """How fast the objective falls along `step` at `point`."""
    caution: jax.Array
    """How far the Jacobian is blended towards its expectation, which is never indefinite."""
    damping: jax.Array
    """How far edges with large residuals are stiffened, after steps that had to be cut short."""
    status: jax.Array
    iterations: jax.Array
    residual: jax.Array


def default_tolerance(dtype: Any) -> float:
    """The size of the last step, in link units. The error left is a small fraction of it."""
    return 2e-8 if jnp.finfo(dtype).bits == 64 else 1e-3


def newton(
    edges: Edges,
    curve: Curve,
    method: str,
    effort: Effort,
    *,
    start: jax.Array | None = None,
    verdict: Any = Status.CONVERGED,
    tolerance: float | None = None,
) -> Root:
    """Solve the equations. A `verdict` of failure, reached beforehand, is passed on at no cost."""
    dtype = edges.wins.dtype
    eps, unit = float(jnp.finfo(dtype).eps), curve.unit
    tolerance = tolerance or default_tolerance(dtype)
    edges, scale = standardised(edges)
    played, uneven = degree(edges, edges.games), effort.grain is not None
    lightest = jnp.where(edges.games > 0, edges.games, jnp.inf).min()

    def iterate(state: _State) -> _State:
        point = state.point + state.length * state.step
        raised = jnp.clip(state.damping * 10, 0.01, 1)
        damping = jnp.where(state.length < 0.5, raised, state.damping / 3)
        residuals, weights = _linearise(edges, curve, method, point, state.caution, damping)
        excess = exact_net(edges, residuals, effort.grain) if uneven else net(edges, residuals)
        diagonal = degree(edges, weights)
        span = abs(point).max()
        last_size = abs(state.step).max()

        # Measured against the lightest edge too: heavy edges would hide its misfit from CG.
        rounding = 16 * eps * (played + diagonal * span)
        yardstick = jnp.minimum(diagonal * unit, 1000 * lightest)
        misfit = jnp.where(abs(excess) <= rounding, 0, abs(excess) / abs(yardstick)).max()
        balanced = misfit <= tolerance

        # Mild overshoot is normal for Newton. A long run allows none, which guarantees descent.
        ascent = jnp.sum(excess * state.step)
        allowed = jnp.where(state.iterations < 50, state.descent / 4, 0)
        negligible = state.length * last_size <= eps**0.5 * unit + 16 * eps * span
        accepted = (ascent <= allowed) | balanced | negligible

        # Solve no more exactly than the next Newton step, or the tolerance, can make use of.
        forcing = jnp.clip(jnp.maximum(misfit / 4, tolerance / (4 * misfit)), 1e-4, 0.03)
        if uneven:
            forcing = jnp.where(balanced, eps**0.5, forcing)
        linear = conjugate_gradients(
            edges, weights, jnp.where(accepted, -excess, 0), forcing, effort, diagonal
        )

        size = abs(linear.solution).max()
        blur = eps**0.3 * (unit + span)
        at_rounding_level = (size >= last_size / 2) & (size <= blur) & (state.iterations > 0)
        settled = balanced & (damping == 0) & ((size <= tolerance * unit) | at_rounding_level)
        retry = ~linear.definite & (state.caution < 1)
        status = jnp.where(settled, Status.CONVERGED, _RUNNING)
        status = jnp.where(linear.converged, status, Status.ILL_CONDITIONED)
        step = jnp.where(linear.converged, linear.solution, 0)
        advanced = _State(
            point,
            step,
            _trusted_length(edges, point, step, unit),
            -jnp.sum(excess * step),
            jnp.where(retry, 1, state.caution / 8)
            if differs_from_moments(curve, method)
            else state.caution,
            jnp.where(balanced, 0, damping),
            jnp.where(retry, _RUNNING, status).astype(jnp.int32),
            state.iterations,
            (abs(excess) / jnp.where(played > 0, played, 1)).max(),
        )
        secant = jnp.nan_to_num(state.descent / (state.descent + ascent))
        shortened = state._replace(length=state.length * jnp.clip(secant, 0.1, 0.9))
        state = jax.tree.map(lambda yes, no: jnp.where(accepted, yes, no), advanced, shortened)
        return state._replace(iterations=state.iterations + 1)

    zero, one, origin = jnp.zeros((), dtype), jnp.ones((), dtype), jnp.zeros_like(scale)
    status = jnp.where(verdict == Status.CONVERGED, _RUNNING, verdict).astype(jnp.int32)
    first_point = origin if start is None else start * scale
    last = lax.while_loop(
        lambda state: (state.status == _RUNNING) & (state.iterations < MOST_ITERATIONS),
        iterate,
        _State(first_point, origin, one, zero, one, zero, status, jnp.int32(0), zero + jnp.nan),
    )
    return Root(
        (last.point + jnp.where(last.status == Status.CONVERGED, last.step, 0)) / scale,
        jnp.where(last.status == _RUNNING, Status.MAX_ITERATIONS, last.status).astype(jnp.int32),
        last.iterations,
        last.residual,
    )


def _linearise(
    edges: Edges,
    curve: Curve,
    method: str,
    point: jax.Array,
    caution: jax.Array,
    damping: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Each edge's residual, and its weight in the system that gives the step."""
    gap = gaps(edges, point)
    terms = edge_terms(edges, curve, method, gap)
    # An edge stranded on a flat part of F still needs a finite step back.
    floor = (
        (damping + float(jnp.finfo(gap.dtype).eps) ** 0.8)
        * abs(terms.residual)
        / (curve.unit + abs(gap))
    )
    weights = jnp.maximum(terms.information, floor)
    if differs_from_moments(curve, method):
        weights = caution * weights + (1 - caution) * residual_slopes(edges, curve, method, gap)
    return terms.residual, weights


def _trusted_length(edges: Edges, point: jax.Array, step: jax.Array, unit: jax.Array) -> jax.Array:
    """The share of the step that throws no edge far into a tail."""

    def measure(_: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        gap, change = gaps(edges, point), gaps(edges, step)
        room = _TRUST_RADIUS * unit + abs(gap) * jnp.where(gap * change < 0, 0.8, 2)
        return 1 / jnp.maximum(1, (abs(change) / room).max()), jnp.array(False)

    # A loop that runs at most once: under vmap, a `cond` would always pay for both branches.
    in_doubt = 2 * abs(step).max() + abs(step[edges.size :]).sum() > _TRUST_RADIUS * unit
    return lax.while_loop(lambda pair: pair[1], measure, (jnp.ones_like(unit), in_doubt))[0]
