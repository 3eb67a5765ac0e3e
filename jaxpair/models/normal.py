"""Merits drawn from a normal distribution around 0. The estimate is the posterior's peak."""

from dataclasses import field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxpair.core.cg import Effort
from jaxpair.core.edges import dot
from jaxpair.core.equations import STATIC, pytree
from jaxpair.core.matrix import Matrix
from jaxpair.core.newton import Root
from jaxpair.models.spreads import estimate_spreads
from jaxpair.models.wrapper import Wrapper


@pytree
class Shrunken(Wrapper):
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
    def level(self) -> None:
        return None

    def residual(self, point: jax.Array) -> jax.Array:
        return self._pulled(self.inner.residual(point), point)

    def jacobian(self, point: jax.Array) -> Matrix:
        return self.stiffened(self.inner.jacobian(point))

    def information(self, point: jax.Array) -> Matrix:
        return self.stiffened(self.inner.information(point))

    def linearised(self, point: jax.Array, caution: Any, damping: Any) -> tuple[jax.Array, Matrix]:
        H, V = self.inner.linearised(point, caution, damping)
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

    def solve(self, effort: Effort, **options: Any) -> Root:
        if any(self.estimated):
            return estimate_spreads(self, effort, **options)
        return super().solve(effort, **options)

    def settled(self, root: Root) -> Self:
        if root.tuned is None:
            return self
        fixed = (False,) * len(self.estimated)
        return replace(self, variances=root.tuned.variances, tilt=root.tuned.tilt, estimated=fixed)

    def _precision_times(self, vector: jax.Array) -> jax.Array:
        parts = self.parts(vector[self.layout["merits"]])
        return (parts / self.variances[:, None]).sum(axis=0)

    def _pulled(self, H: jax.Array, point: jax.Array) -> jax.Array:
        H = H.at[self.layout["merits"]].add(self._precision_times(point))
        return H if self.tilt is None else H.at[self.layout["features"]].add(self.tilt)
