"""The score and the Hessian of a family's `log_prob`, row by row, by forward-mode autodiff."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.xla import vectorised_sum
from jaxpair.solvers.operators import dot

Curvature = Literal["observed", "outer"] | None


class RowTerms(NamedTuple):
    """Derivatives of minus the log likelihood. The last three are None with no parameters."""

    residual: jax.Array
    """By row: the first derivative in the gap."""
    weight: jax.Array
    """By row: the second."""
    own: jax.Array | None = None
    """The gradient in the family's parameters, summed over the rows."""
    cross: jax.Array | None = None
    """Of shape (parameters, rows): the mixed derivatives."""
    corner: jax.Array | None = None
    """The Hessian in the family's parameters, summed over the rows."""


class Expansion(NamedTuple):
    """`log_prob` of some outcomes around a point, in blocks of arrays of shape (slots, rows).

    An outcome may depend on a few linear functions of many parameters, as a grade does on its two
    cut points. Differentiating in those keeps the cost linear in the number of parameters.
    """

    log_probs: Callable[[Sequence[jax.Array]], list[jax.Array]]
    """Of a shift in the gap, then a shift in each of those functions."""
    counts: list[jax.Array]
    possible: list[jax.Array]
    """False where the chance of the outcome underflows."""
    directions: list[jax.Array]
    """For each function, its gradient in the parameters: (parameters, slots or 1, rows or 1)."""


_Function = Callable[[Sequence[jax.Array]], list[jax.Array]]


def _along(function: _Function, at: int) -> _Function:
    """The derivative in one shift. Forward mode lets a NaN in a branch not taken do no harm."""

    def derivative(shifts: Sequence[jax.Array]) -> list[jax.Array]:
        def of_one(shift: jax.Array) -> list[jax.Array]:
            return function([*shifts[:at], shift, *shifts[at + 1 :]])

        return jax.jvp(of_one, (shifts[at],), (jnp.ones_like(shifts[at]),))[1]

    return derivative


def _first_derivatives(expansion: Expansion, dtype: np.dtype) -> list[list[jax.Array]]:
    origin = [jnp.zeros((), dtype)] * (1 + len(expansion.directions))
    return [_along(expansion.log_probs, at)(origin) for at in range(len(origin))]


def derivatives(
    expansion: Expansion, dtype: np.dtype, curvature: Curvature, by_row: bool = False
) -> RowTerms:
    """`curvature` is "observed" for the Hessian, and "outer" for outer products of the scores.

    Over all outcomes, with their expected counts, the second is the expected information.
    `by_row` gives `corner` a first axis of rows.
    """
    directions = expansion.directions
    origin = [jnp.zeros((), dtype)] * (1 + len(directions))
    first = _first_derivatives(expansion, dtype)
    # A result that cannot be weighed must not pass for weightless.
    counts = [
        jnp.where(possible | (count == 0), count, jnp.nan)
        for count, possible in zip(expansion.counts, expansion.possible, strict=True)
    ]

    def weighed(blocks: list[jax.Array]) -> jax.Array:
        parts = zip(counts, expansion.possible, blocks, strict=True)
        return _total([count * jnp.where(possible, block, 0) for count, possible, block in parts])

    def second(one: int, other: int) -> jax.Array:
        if curvature == "outer":
            return weighed([a * b for a, b in zip(first[one], first[other], strict=True)])
        return -weighed(_along(_along(expansion.log_probs, one), other)(origin))

    residual = -weighed(first[0]).sum(axis=0)
    functions = list(enumerate(directions, 1))
    own = _total([-_contracted(direction, weighed(first[at])) for at, direction in functions])
    if curvature is None:
        return RowTerms(residual, residual, own)
    cross = _total([_by_row(direction, second(0, at)) for at, direction in functions])
    corners = []
    for at, direction in functions:
        for other, other_direction in functions[at - 1 :]:
            corner = _corner(direction, other_direction, second(at, other), by_row)
            corners.append(corner if at == other else corner + corner.swapaxes(-1, -2))
    return RowTerms(residual, second(0, 0).sum(axis=0), own, cross, _total(corners))


def scores_of(expansion: Expansion, dtype: np.dtype) -> tuple[jax.Array, jax.Array | None]:
    """Minus the score of each outcome: in the gap, by (slot, row); and in each parameter."""
    possible = jnp.concatenate(expansion.possible)
    by_gap, *by_function = (
        -jnp.where(possible, jnp.concatenate(slopes), 0)
        for slopes in _first_derivatives(expansion, dtype)
    )
    parts = zip(expansion.directions, by_function, strict=True)
    return by_gap, _total([direction * slope[None] for direction, slope in parts])


def _total(arrays: list[jax.Array]) -> Any:
    """None for no arrays. Unlike `sum`, it adds no zero."""
    return reduce(jnp.add, arrays) if arrays else None


def _summed_like(direction: jax.Array, values: jax.Array) -> jax.Array:
    """`values`, summed along the axes over which `direction` is constant, and flattened."""
    if direction.shape[2] == 1:
        values = vectorised_sum(values)[:, None]
    return (values.sum(axis=0) if direction.shape[1] == 1 else values).ravel()


def _contracted(direction: jax.Array, values: jax.Array) -> jax.Array:
    flat = direction.reshape(len(direction), -1)
    return (flat * _summed_like(direction, values)[None]).sum(axis=1)


def _by_row(direction: jax.Array, values: jax.Array) -> jax.Array:
    if direction.shape[1] > 1 and direction.shape[2] == 1:
        return dot(direction[:, :, 0], values)
    return (direction * values[None]).sum(axis=1)


def _corner(one: jax.Array, other: jax.Array, values: jax.Array, by_row: bool) -> jax.Array:
    if by_row:
        products = (one[:, None] * other[None]).reshape(-1, *one.shape[1:])
        return _by_row(products, values).T.reshape(-1, len(one), len(one))
    left = one.reshape(len(one), -1) * _summed_like(one, values)[None]
    right = other.reshape(len(other), -1).T
    return left * right if left.shape[1] == 1 else dot(left, right)
