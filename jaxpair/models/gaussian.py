"""Merits drawn from a normal distribution around 0. The estimate is the posterior's peak."""

from dataclasses import field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.models.base import Wrapper
from jaxpair.models.empirical_bayes import estimate_variances
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import STATIC, pytree
from jaxpair.solvers.newton import Root
from jaxpair.solvers.operators import Couplings, Matrix, dot, reciprocal


@pytree
class GaussianPrior(Wrapper):
    """The precision of the merits is the sum of some parts, each over its variance.

    Here there is one part, the identity. `inner` must be a likelihood.
    """

    variances: Any
    estimated: tuple[bool, ...] = field(metadata=STATIC)
    """Which variances `solve` estimates, whatever they are now."""
    tilt: Any = field(default=None, kw_only=True)
    """Added to the features' equations, so that they maximise the marginal likelihood."""

    def parts(self, merits: jax.Array) -> jax.Array:
        """Each part's product with `merits`."""
        return self.part_diagonals * merits[None]

    @property
    def part_diagonals(self) -> jax.Array:
        return self.members[None]

    @property
    def part_ranks(self) -> jax.Array:
        """How many independent normal variables each part stands for."""
        return self.members.sum()[None]

    @property
    def members(self) -> jax.Array:
        """1 for each merit that is not padding."""
        size, real = self.layout.count("merits"), getattr(self.likelihood, "subjects", None)
        return (jnp.arange(size) < (size if real is None else real)).astype(self.dtype)

    @property
    def null_space(self) -> None:
        return None

    def residual(self, point: jax.Array) -> jax.Array:
        return self._pulled(self.inner.residual(point), point)

    def jacobian(self, point: jax.Array) -> Matrix:
        return self.stiffened(self.inner.jacobian(point))

    def information(self, point: jax.Array) -> Matrix:
        return self.stiffened(self.inner.information(point))

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        H, V = self.inner.linearised(point, fisher_weight, damping)
        return self._pulled(H, point), self.stiffened(V)

    def stiffened(self, V: Matrix) -> Matrix:
        """V plus the precision."""
        merits = self.layout["merits"]
        return Matrix(
            lambda vector: V.product(vector).at[merits].add(self._precision_times(vector)),
            V.diagonal.at[merits].add(dot(1 / self.variances, self.part_diagonals)),
            couplings=V.couplings,
        )

    def pieces(self, count: int) -> list[Self]:
        """Each bears an equal share of the prior."""
        inners: Any = self.inner.pieces(count) if self.tilt is None else []
        return [
            replace(self, inner=each, variances=self.variances * len(inners)) for each in inners
        ]

    def solve(self, solver: LinearSolver, **options: Any) -> Root:
        if any(self.estimated):
            return estimate_variances(self, solver, **options)
        return super().solve(solver, **options)

    def settled(self, root: Root) -> Self:
        if root.hyperparameters is None:
            return self
        fixed = (False,) * len(self.estimated)
        return replace(
            self,
            variances=root.hyperparameters.variances,
            tilt=root.hyperparameters.tilt,
            estimated=fixed,
        )

    def _precision_times(self, vector: jax.Array) -> jax.Array:
        parts = self.parts(vector[self.layout["merits"]])
        return (parts / self.variances[:, None]).sum(axis=0)

    def _pulled(self, H: jax.Array, point: jax.Array) -> jax.Array:
        H = H.at[self.layout["merits"]].add(self._precision_times(point))
        return H if self.tilt is None else H.at[self.layout["features"]].add(self.tilt)


# Merits over time: a subject's first merit is normal around 0, and so is each later step.
#
# There is a merit for each subject and period in which it played, sorted by subject and then time.


@pytree
class RandomWalkPrior(GaussianPrior):
    """`variances` are of a first merit, and of a step over one unit of `elapsed`."""

    elapsed: Any
    """For each merit, the time since the same subject's last. 0 for a first merit."""

    def parts(self, merits: jax.Array) -> jax.Array:
        tension = self._step_precisions * (merits - jnp.roll(merits, 1))
        return jnp.stack([self._firsts * merits, tension - jnp.roll(tension, -1)])

    @property
    def part_diagonals(self) -> jax.Array:
        return jnp.stack(
            [self._firsts, self._step_precisions + jnp.roll(self._step_precisions, -1)]
        )

    @property
    def part_ranks(self) -> jax.Array:
        return jnp.stack([self._firsts.sum(), (self.members - self._firsts).sum()])

    def stiffened(self, V: Matrix) -> Matrix:
        matrix, step_precisions = super().stiffened(V), self._step_precisions / self.variances[1]

        def couplings() -> Couplings:
            assert V.couplings is not None
            games = V.couplings()
            later = jnp.arange(1, games.size, dtype=games.first.dtype)
            return Couplings(
                jnp.concatenate([games.first, later - 1]),
                jnp.concatenate([games.second, later]),
                jnp.concatenate([games.weights, step_precisions[1:]]),
                games.size,
            )

        # Springs are far stiffer than games, so each subject's chain is solved exactly.
        below = jnp.pad(-step_precisions, (0, matrix.diagonal.size - step_precisions.size))
        used = matrix.diagonal > 0
        bands = below, jnp.where(used, matrix.diagonal, 1), jnp.roll(below, -1)

        def along_time(residual: jax.Array) -> jax.Array:
            return lax.linalg.tridiagonal_solve(*bands, (residual * used)[:, None])[:, 0]

        return matrix._replace(precondition=along_time, couplings=V.couplings and couplings)

    @property
    def _step_precisions(self) -> jax.Array:
        return reciprocal(self.elapsed)

    @property
    def _firsts(self) -> jax.Array:
        return self.members * (self.elapsed == 0)
