"""What the implicit function theorem says of a root: its derivatives, and its variance.

Both come from the equations by linear solves, and not from the loop that found the root.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxpair.solvers.cg import LinearSolver, conjugate_gradients, solve_precisely
from jaxpair.solvers.equations import Equations
from jaxpair.solvers.operators import reciprocal


def differentiable_root(
    equations: Equations,
    root: jax.Array,
    solved: jax.Array,
    solver: LinearSolver,
    then: Callable[[jax.Array], Any] = lambda root: root,
) -> Any:
    """`then(root)` as a function of what `equations` hold, up to the null space.

    Unless `solved` it is NaN, and so is any derivative that uses it. One that is masked out adds
    nothing to a gradient.
    """
    harmless = jnp.where(solved, root, lax.stop_gradient(equations).prepared().start())
    found = then(_root(equations, harmless, solved, solver))
    return jax.tree.map(lambda values: _or_nan(equations, values, solved), found)


def _moving(equations: Equations, tangents: Any) -> dict[int, jax.Array]:
    """The tangents that are not 0, by leaf. A link may have no derivative in its other leaves."""
    structure: Any = jax.tree.structure(equations)
    return {
        at: tangent
        for at, tangent in enumerate(structure.flatten_up_to(tangents))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


@jax.custom_jvp
def _root(
    equations: Equations, root: jax.Array, solved: jax.Array, solver: LinearSolver
) -> jax.Array:
    return root


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """H stays 0, so V · (the root's shift) = −(the push on H). Unless `solved` nothing moves."""
    # Calling the wrapped function again is what makes this rule differentiable in turn.
    root = _root(*primals)
    equations, _, solved, solver = primals
    structure: Any
    leaves, structure = jax.tree.flatten(equations)
    # Masked at both ends, so that a NaN in between gets out in neither mode.
    moving = {at: jnp.where(solved, one, 0) for at, one in _moving(equations, tangents[0]).items()}

    def H(moved: dict[int, jax.Array]) -> jax.Array:
        held = [moved.get(at, leaf) for at, leaf in enumerate(leaves)]
        return structure.unflatten(held).residual(root)

    _, push = jax.jvp(H, ({at: leaves[at] for at in moving},), (moving,))
    V = equations.jacobian(root)
    shift = lax.custom_linear_solve(
        V.product, -push, lambda _, target: solve_precisely(V, target, solver), symmetric=True
    )
    return root, jnp.where(solved, shift, 0)


@jax.custom_jvp
def _or_nan(equations: Equations, values: jax.Array, solved: jax.Array) -> jax.Array:
    return jnp.where(solved, values, jnp.nan)


@partial(_or_nan.defjvp, symbolic_zeros=True)
def _or_nan_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    equations, values, solved = primals
    own = jnp.zeros_like(values) if isinstance(tangents[1], SymbolicZero) else tangents[1]
    moves = (one.sum().astype(values.dtype) for one in _moving(equations, tangents[0]).values())
    # A product with NaN would spoil a cotangent of 0 too. Only a solve has a transpose of its own.
    failure = lax.custom_linear_solve(
        lambda same: same,
        sum(moves, own),
        lambda _, tangent: jnp.where(solved, jnp.zeros_like(tangent), jnp.nan),
        lambda _, used: jnp.where(solved | (used == 0), jnp.zeros_like(used), jnp.nan),
    )
    return _or_nan(*primals), jnp.where(solved, own, 0) + failure


def contrast_variances(
    equations: Equations,
    root: jax.Array,
    contrasts: jax.Array,
    tolerance: Any,
    solver: LinearSolver,
) -> jax.Array:
    """The sandwich V⁻¹ U V⁻¹ for each row of `contrasts`, by one solve each. NaN on failure."""
    equations = equations.prepared()
    V = equations.information(root)
    U = equations.variance(root)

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
