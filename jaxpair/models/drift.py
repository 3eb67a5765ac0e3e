"""Merits over time: a subject's first merit is normal around 0, and so is each later step.

There is a merit for each subject and period in which it played, sorted by subject and then time.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.equations import pytree
from jaxpair.core.matrix import Couplings, Matrix, reciprocal
from jaxpair.models.normal import Shrunken


@pytree
class Drifting(Shrunken):
    """`variances` are of a first merit, and of a step over one unit of `elapsed`."""

    elapsed: Any
    """For each merit, the time since the same subject's last. 0 for a first merit."""

    def parts(self, merits: jax.Array) -> jax.Array:
        tension = self._springs * (merits - jnp.roll(merits, 1))
        return jnp.stack([self._firsts * merits, tension - jnp.roll(tension, -1)])

    @property
    def part_diagonals(self) -> jax.Array:
        return jnp.stack([self._firsts, self._springs + jnp.roll(self._springs, -1)])

    @property
    def part_ranks(self) -> jax.Array:
        return jnp.stack([self._firsts.sum(), (self.members - self._firsts).sum()])

    def stiffened(self, V: Matrix) -> Matrix:
        matrix, springs = super().stiffened(V), self._springs / self.variances[1]

        def couplings() -> Couplings:
            assert V.couplings is not None
            games = V.couplings()
            later = jnp.arange(1, games.size, dtype=games.first.dtype)
            return Couplings(
                jnp.concatenate([games.first, later - 1]),
                jnp.concatenate([games.second, later]),
                jnp.concatenate([games.weights, springs[1:]]),
                games.size,
            )

        # Springs are far stiffer than games, so each subject's chain is solved exactly.
        below = jnp.pad(-springs, (0, matrix.diagonal.size - springs.size))
        used = matrix.diagonal > 0
        bands = below, jnp.where(used, matrix.diagonal, 1), jnp.roll(below, -1)

        def along_time(residual: jax.Array) -> jax.Array:
            return lax.linalg.tridiagonal_solve(*bands, (residual * used)[:, None])[:, 0]

        return matrix._replace(precondition=along_time, couplings=V.couplings and couplings)

    @property
    def _springs(self) -> jax.Array:
        return reciprocal(self.elapsed)

    @property
    def _firsts(self) -> jax.Array:
        return self.members * (self.elapsed == 0)
