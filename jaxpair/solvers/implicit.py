"""What the implicit function theorem says of a root: its derivatives, and its variance.

Both come from the equations by linear solves, and not from the loop that found the root.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxpair.solvers.cg import LinearSolver, conjugate_gradients, solve_precisely
from jaxpair.solvers.equations import Equations
from jaxpair.solvers.operators import reciprocal


@jax.custom_jvp
def differentiable_root(
    equations: Equations, root: jax.Array, solved: jax.Array, solver: LinearSolver
) -> jax.Array:
    """`root` as a function of what `equations` hold, up to the null space. NaN unless `solved`."""
    return jnp.where(solved, root, jnp.nan)


def _root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """H stays 0, so V · (the root's shift) = −(the push on H)."""
    # Calling the wrapped function again is what makes this rule differentiable in turn.
    root = differentiable_root(*primals)
    equations, _, solved, solver = primals
    structure: Any
    leaves, structure = jax.tree.flatten(equations)
    # Applied at both ends, so that no mask can turn it into a 0 in either mode.
    poison = jnp.where(solved, 1, jnp.nan).astype(root.dtype)
    # Only what moves is differentiated: a link may have no derivative in its other parameters.
    moving = {
        at: tangent * poison.astype(tangent.dtype)
        for at, tangent in enumerate(structure.flatten_up_to(tangents[0]))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }

    def H(moved: dict[int, jax.Array]) -> jax.Array:
        held = [moved.get(at, leaf) for at, leaf in enumerate(leaves)]
        return structure.unflatten(held).residual(root)

    _, push = jax.jvp(H, ({at: leaves[at] for at in moving},), (moving,))
    V = equations.jacobian(root)
    shift = lax.custom_linear_solve(
        V.product, -push, lambda _, target: solve_precisely(V, target, solver), symmetric=True
    )
    return root, shift * poison


differentiable_root.defjvp(_root_jvp, symbolic_zeros=True)


def contrast_variances(
    equations: Equations,
    root: jax.Array,
    contrasts: jax.Array,
    tolerance: Any,
    solver: LinearSolver,
) -> jax.Array:
    """The sandwich V⁻¹ U V⁻¹ for each row of `contrasts`, by one solve each. NaN on failure."""
    equations = equations.prepared()
    V, U = equations.information(root), equations.variance(root)

    def sandwich(contrast: jax.Array) -> jax.Array:
        found = conjugate_gradients(V, contrast, tolerance, solver)
        pushed = contrast if equations.efficient else U.product(found.solution)
        return jnp.where(found.converged, jnp.sum(found.solution * pushed), jnp.nan)

    return lax.map(sandwich, contrasts)


def diagonal_variances(
    equations: Equations, root: jax.Array, chosen: jax.Array | None = None
) -> jax.Array:
    """The paper's approximation u_ii / v_ii², for all parameters or for the `chosen` ones."""
    v, u = equations.prepared().diagonals(root, chosen)
    return reciprocal(v) if equations.efficient else u * reciprocal(v) ** 2
