"""A symmetric matrix, known by what it does to a vector."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

Operator = Callable[[jax.Array], jax.Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Couplings:
    """All that lies off the diagonal among the first `size` parameters.

    Each adds −`weights` at (first, second) and at (second, first), as an edge of a Laplacian does.
    """

    first: Any
    second: Any
    weights: Any
    size: int = field(metadata={"static": True})


class Matrix(NamedTuple):
    product: Operator
    diagonal: jax.Array
    """0 for a parameter that nothing bears on, such as padding. It stays where it is."""
    level: slice | None = None
    """Parameters that can all shift by one constant to no effect."""
    precondition: Operator | None = None
    """An approximate inverse, if there is a better one than the diagonal's."""
    couplings: Callable[[], Couplings] | None = None
    """Optional. With them, writing the matrix out takes one pass and not a product a column."""


class Entries(NamedTuple):
    """A matrix written out: sparse among the coupled parameters, whole rows for the rest."""

    couplings: Couplings
    diagonal: Any
    border: Any


def reciprocal(values: jax.Array) -> jax.Array:
    """1 / values, and 0 where they are not positive."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


def products(matrix: Matrix, rows: jax.Array) -> jax.Array:
    """The product with each row, one at a time, so that memory is that of one product."""
    return lax.map(matrix.product, rows) if len(rows) else rows


def entries(matrix: Matrix) -> Entries:
    size, dtype = matrix.diagonal.size, matrix.diagonal.dtype
    nobody = jnp.zeros(0, jnp.int32)
    uncoupled = Couplings(nobody, nobody, jnp.zeros(0, dtype), 0)
    couplings = matrix.couplings() if matrix.couplings else uncoupled
    picks = jnp.eye(size - couplings.size, size, couplings.size, dtype)
    return Entries(couplings, matrix.diagonal, products(matrix, picks))
