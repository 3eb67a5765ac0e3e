"""Derivatives of a root, taken from its equations and not from the loop that found it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxpair.core.cg import Effort, solve_precisely
from jaxpair.core.edges import Edges, gaps, laplacian_product, net
from jaxpair.core.equations import edge_terms, residual_slopes
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_root(
    method: str, root: jax.Array, solved: jax.Array, effort: Effort, problem: tuple[Edges, Link]
) -> jax.Array:
    """`root` as a function of `problem`, up to a constant in the merits. NaN unless `solved`."""
    return jnp.where(solved, root, jnp.nan)


def _root_jvp(method: str, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    # Calling the wrapped function again is what makes this rule differentiable in turn.
    root = differentiable_root(method, *primals)
    _, solved, effort, problem = primals
    edges, link = problem
    structure: Any
    leaves, structure = jax.tree.flatten(problem)
    # Applied at both ends, so that no mask can turn it into a 0 in either mode.
    poison = jnp.where(solved, 1, jnp.nan).astype(root.dtype)
    # Only what moves is differentiated: a link may have no derivative in its other parameters.
    moving = {
        at: tangent * poison.astype(tangent.dtype)
        for at, tangent in enumerate(structure.flatten_up_to(tangents[-1]))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }

    def equations(moved: dict[int, jax.Array]) -> jax.Array:
        edges, link = structure.unflatten([moved.get(at, leaf) for at, leaf in enumerate(leaves)])
        curve = Curve(link, root.dtype)
        terms = edge_terms(edges, curve, method, gaps(edges, root), guarded=True)
        return net(edges, terms.residual)

    _, push = jax.jvp(equations, ({at: leaves[at] for at in moving},), (moving,))
    weights = residual_slopes(edges, Curve(link, root.dtype), method, gaps(edges, root))
    shift = lax.custom_linear_solve(
        partial(laplacian_product, edges, weights),
        -push,
        lambda _, target: solve_precisely(edges, weights, target, effort),
        symmetric=True,
    )
    return root, shift * poison


differentiable_root.defjvp(_root_jvp, symbolic_zeros=True)
