"""Solving on a spanning tree: the preconditioner for chains and wildly uneven counts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxpair.core.cg import jacobi
from jaxpair.core.matrix import Matrix, Operator


class Tree(NamedTuple):
    """By subject: the range of its subtree in depth-first order, and the edge to its parent.

    The root, and any padding, has edge −1.
    """

    start: Any
    end: Any
    edge: Any

    def inverse_of(self, matrix: Matrix) -> Operator:
        assert matrix.couplings is not None
        spanned, weights, S = slice(len(self.edge)), matrix.couplings().weights, jacobi(matrix)

        def precondition(residual: jax.Array) -> jax.Array:
            shifts, rest = solve_on_tree(self, weights, residual[spanned]), S(residual).at[spanned]
            # The tree holds its root still, which only a free level allows.
            return rest.add(shifts) if matrix.level is None else rest.set(shifts)

        return precondition


def solve_on_tree(tree: Tree, weights: jax.Array, supply: jax.Array) -> jax.Array:
    """Solve the Laplacian system of the tree's edges alone, in two running sums."""
    blank = jnp.zeros(supply.size + 1, supply.dtype)
    running = jnp.cumsum(blank.at[tree.start + 1].add(supply))
    flow = running[tree.end] - running[tree.start]
    weight = jnp.where(tree.edge >= 0, weights[tree.edge], 0)
    drop = jnp.where(weight > 0, flow / jnp.where(weight > 0, weight, 1), 0)
    return jnp.cumsum(blank.at[tree.start].add(drop).at[tree.end].subtract(drop))[tree.start]
