"""Preconditioned conjugate gradients on a graph Laplacian, with failure reported."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.edges import Edges, degree, laplacian_product
from jaxpair.core.groups import Groups, solve_between_groups
from jaxpair.core.tree import Tree, solve_on_tree


class Effort(NamedTuple):
    """How a solve is attempted. What is None is not compiled."""

    budget: Any
    """The most iterations of one linear solve."""
    tree: Tree | None = None
    """A preconditioner in place of Jacobi."""
    groups: Groups | None = None
    """A preconditioner beside Jacobi."""
    grain: Any = None
    """For `exact_net`, where counts are so uneven that rounding would drown the light edges."""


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


def conjugate_gradients(
    edges: Edges,
    weights: jax.Array,
    target: jax.Array,
    tolerance: Any,
    effort: Effort,
    diagonal: jax.Array | None = None,
) -> Linear:
    """Solve L x = target, up to a constant in the merits, to a relative `tolerance`."""
    size = edges.size
    diagonal = degree(edges, weights) if diagonal is None else diagonal
    inverse = jnp.where(diagonal > 0, 1 / jnp.where(diagonal > 0, diagonal, 1), 0)
    share = diagonal[:size] / jnp.maximum(diagonal[:size].sum(), jnp.finfo(weights.dtype).tiny)

    def balanced(residual: jax.Array) -> jax.Array:
        # L is singular, so what rounding leaves along the constant vector could never be removed.
        return residual.at[:size].subtract(share * residual[:size].sum())

    def precondition(residual: jax.Array) -> jax.Array:
        scaled = inverse * residual
        if effort.groups is not None:
            return scaled.at[:size].add(solve_between_groups(effort.groups, residual[:size]))
        if effort.tree is None:
            return scaled
        return scaled.at[:size].set(solve_on_tree(effort.tree, weights, residual[:size]))

    def small_enough(state: _State) -> jax.Array:
        # Slow progress means a large condition number, where a small residual proves less.
        slowness = 1 + (state.iteration.astype(weights.dtype) / 16) ** 2
        wanted = jnp.maximum(tolerance / slowness, 16 * jnp.finfo(weights.dtype).eps)
        return state.norm <= wanted**2 * initial.norm

    def unfinished(state: _State) -> jax.Array:
        healthy = state.definite & jnp.isfinite(state.norm)
        return healthy & ~small_enough(state) & (state.iteration < effort.budget)

    def iterate(state: _State) -> _State:
        image = laplacian_product(edges, weights, state.direction)
        curvature = jnp.sum(state.direction * image)
        length = jnp.where(curvature > 0, state.norm / curvature, 0)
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
        jnp.all(diagonal >= 0),
    )
    last = lax.while_loop(unfinished, iterate, initial)
    return Linear(last.solution * magnitude, small_enough(last) & last.definite, last.definite)


def solve_precisely(
    edges: Edges, weights: jax.Array, target: jax.Array, effort: Effort
) -> jax.Array:
    """The solution to near working precision, or NaN."""
    tolerance = float(jnp.finfo(weights.dtype).eps) ** (2 / 3)
    found = conjugate_gradients(edges, weights, target, tolerance, effort)
    return jnp.where(found.converged, found.solution, jnp.nan)
