"""Moving whole groups at once: the preconditioner for regions, and for matches between equals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxpair.core.cg import jacobi
from jaxpair.core.matrix import Matrix, Operator


class Groups(NamedTuple):
    """Each coupled parameter's group, and an inverse of the matrix between groups."""

    label: Any
    inverse: Any

    def inverse_of(self, matrix: Matrix) -> Operator:
        grouped, own = slice(len(self.label)), matrix.precondition or jacobi(matrix)

        def precondition(residual: jax.Array) -> jax.Array:
            totals = jax.ops.segment_sum(residual[grouped], self.label, len(self.inverse))
            shifts = jnp.dot(self.inverse.astype(totals.dtype), totals, precision="highest")
            return own(residual).at[grouped].add(shifts[self.label])

        return precondition
