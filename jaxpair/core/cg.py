"""Preconditioned conjugate gradients, with failure reported."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.matrix import Matrix, Operator, reciprocal

# Beyond this many iterations, progress counts as slow.
_QUICK_ITERATIONS = 16
# A relative residual cannot be told from rounding below this many epsilons.
_ROUNDING_EPSILONS = 16


class Preconditioner(Protocol):
    """A pytree, set up outside compiled code."""

    def inverse_of(self, matrix: Matrix) -> Operator: ...


class Effort(NamedTuple):
    """How a linear solve is attempted."""

    budget: Any
    """The most iterations."""
    preconditioner: Preconditioner | None = None
    """In place of the matrix's own."""


def full_effort(size: int) -> Effort:
    # Exact arithmetic needs at most `size` iterations; rounding asks for several times that.
    return Effort(min(20 * size + 500, 2**31 - 1))


class Linear(NamedTuple):
    solution: jax.Array
    converged: jax.Array
    definite: jax.Array
    """False if a direction of non-positive curvature was met."""


class _State(NamedTuple):
    solution: jax.Array
    residual: jax.Array
    direction: jax.Array
    norm: jax.Array
    iteration: jax.Array
    definite: jax.Array


def jacobi(matrix: Matrix) -> Operator:
    """The paper's approximate inverse S, less the constant that changes no gap."""
    S = reciprocal(matrix.diagonal)
    return lambda residual: S * residual


def _balancing(matrix: Matrix) -> Operator:
    """Removes what rounding leaves along a singular direction, which no step could remove."""
    if (level := matrix.level) is None:
        return lambda residual: residual
    weights = matrix.diagonal[level]
    share = weights / jnp.maximum(weights.sum(), jnp.finfo(weights.dtype).tiny)
    return lambda residual: residual.at[level].subtract(share * residual[level].sum())


def conjugate_gradients(
    matrix: Matrix, target: jax.Array, tolerance: Any, effort: Effort
) -> Linear:
    """Solve matrix · x = target to a relative `tolerance`, up to a constant in its level."""
    balanced, precondition = _balancing(matrix), matrix.precondition or jacobi(matrix)
    if effort.preconditioner is not None:
        precondition = effort.preconditioner.inverse_of(matrix)

    def small_enough(state: _State) -> jax.Array:
        # Slow progress means a large condition number, where a small residual proves less.
        slowness = 1 + (state.iteration.astype(target.dtype) / _QUICK_ITERATIONS) ** 2
        wanted = jnp.maximum(tolerance / slowness, _ROUNDING_EPSILONS * jnp.finfo(target.dtype).eps)
        return state.norm <= wanted**2 * initial.norm

    def unfinished(state: _State) -> jax.Array:
        healthy = state.definite & jnp.isfinite(state.norm)
        return healthy & ~small_enough(state) & (state.iteration < effort.budget)

    def iterate(state: _State) -> _State:
        image = matrix.product(state.direction)
        curvature = jnp.sum(state.direction * image)
        length = state.norm * reciprocal(curvature)
        residual = balanced(state.residual - length * image)
        scaled = precondition(residual)
        norm = jnp.sum(residual * scaled)
        return _State(
            state.solution + length * state.direction,
            residual,
            scaled + norm / state.norm * state.direction,
            norm,
            state.iteration + 1,
            curvature > 0,
        )

    # Scaled to 1, so that squares of a tiny or huge target neither underflow nor overflow.
    magnitude = abs(target).max()
    residual = balanced(target / jnp.where(magnitude > 0, magnitude, 1))
    scaled = precondition(residual)
    initial = _State(
        jnp.zeros_like(target),
        residual,
        scaled,
        jnp.sum(residual * scaled),
        jnp.int32(0),
        jnp.all(matrix.diagonal >= 0),
    )
    last = lax.while_loop(unfinished, iterate, initial)
    return Linear(last.solution * magnitude, small_enough(last) & last.definite, last.definite)


def solve_precisely(matrix: Matrix, target: jax.Array, effort: Effort) -> jax.Array:
    """The solution to near working precision, or NaN."""
    tolerance = float(jnp.finfo(target.dtype).eps) ** (2 / 3)
    found = conjugate_gradients(matrix, target, tolerance, effort)
    return jnp.where(found.converged, found.solution, jnp.nan)
