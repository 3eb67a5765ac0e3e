"""Wins and losses: P(first beats second) = F(gap). The methods differ here and nowhere else."""

from dataclasses import field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxpair.data.edges import Edges, term_count
from jaxpair.models.base import Scores
from jaxpair.models.existence import is_strongly_connected, undetermined_terms
from jaxpair.models.likelihood import GapModel, least_chance
from jaxpair.models.predictors import exact_net, gaps, laplacian, net, net_and_laplacian
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import STATIC, Scales, pytree
from jaxpair.solvers.operators import Matrix

METHODS = ("moment", "mle")
# By the bits of the dtype: an upset rarer than this is taken for impossible.
_CERTAIN = {32: 1e-4, 64: 1e-7}


class EdgeTerms(NamedTuple):
    gap: Any
    tail: Any
    """The underdog's chance."""
    residual: Any
    """Expected minus observed wins, times `emphasis`: the edge's share of H."""
    information: Any
    """The expected slope of the residual: the edge's weight in V."""
    variance: Any
    """The variance of the residual under the model: the edge's weight in U."""
    emphasis: Any
    """1 for moments; F′ / (F (1 − F)) for maximum likelihood."""


@pytree
class Pairs(GapModel):
    method: str = field(default="moment", metadata=STATIC)
    grain: Any = None
    """For `exact_net`, where counts are so uneven that rounding would drown the light edges."""

    @property
    def reweighted(self) -> bool:
        """For logit, the likelihood equations are the moment equations."""
        return self.method == "mle" and not self.link.is_logit

    @property
    def convex(self) -> bool:
        return not self.reweighted

    @property
    def efficient(self) -> bool:
        return self.method == "mle" or self.link.is_logit

    def terms(self, gap: jax.Array, *, guarded: bool = False) -> EdgeTerms:
        """`guarded` keeps NaN out of derivatives."""
        wins, games = self.edges.wins, self.edges.games
        tail, slope = self.curve.tail(gap, guarded=guarded)
        # Counted from the underdog's side, so that a record of 1e9 to 1 does not cancel.
        upsets = games * tail
        surplus = jnp.where(gap > 0, (games - wins) - upsets, upsets - wins)
        spread = tail * (1 - tail)
        emphasis = jnp.ones_like(gap)
        if self.reweighted:
            smallest = least_chance(gap.dtype)
            emphasis = slope / jnp.maximum(spread, smallest)
            # An upset further out than that cannot be weighed, and must not pass for weightless.
            impossible = (spread < smallest) & (abs(surplus) > 2 * upsets)
            emphasis = jnp.where(impossible, jnp.nan, emphasis)
        information, variance = games * slope * emphasis, games * spread * emphasis**2
        return EdgeTerms(gap, tail, surplus * emphasis, information, variance, emphasis)

    def residual(self, point: jax.Array) -> jax.Array:
        return net(self.edges, self.terms(gaps(self.edges, point), guarded=True).residual)

    def jacobian(self, point: jax.Array) -> Matrix:
        return laplacian(self.edges, self._exact_weights(gaps(self.edges, point)))

    def information(self, point: jax.Array) -> Matrix:
        return laplacian(self.edges, self.terms(gaps(self.edges, point)).information)

    def variance(self, point: jax.Array) -> Matrix:
        return laplacian(self.edges, self.terms(gaps(self.edges, point)).variance)

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        def share(edges: Edges, gap: jax.Array) -> tuple[jax.Array, jax.Array]:
            part = replace(self, edges=edges)
            terms = part.terms(gap)
            least = self.least_weights(terms.residual, gap, damping)
            weights = jnp.maximum(terms.information, least)
            if self.reweighted:
                weights = fisher_weight * weights + (1 - fisher_weight) * part._exact_weights(gap)
            return terms.residual, weights

        if self.grain is None:
            return net_and_laplacian(self.edges, point, share)
        residuals, weights = share(self.edges, gaps(self.edges, point))
        H = exact_net(self.edges, residuals, self.grain * self._usual_emphasis)
        return H, laplacian(self.edges, weights)

    def pieces(self, count: int) -> list[Self]:
        if self.grain is not None:
            return []
        return [replace(self, edges=edges) for edges in self.cut(self.edges, count)]

    def scales(self) -> Scales:
        uneven = self.grain is not None and self.grain > 0
        return self.scales_with(self._usual_emphasis)._replace(uneven=uneven)

    @property
    def counts(self) -> jax.Array:
        """Each edge's wins, then each edge's losses."""
        return jnp.concatenate([self.edges.wins, self.edges.games - self.edges.wins])

    def with_counts(self, counts: Any) -> Self:
        wins, losses = counts.reshape(2, -1)
        return replace(self, edges=replace(self.edges, wins=wins, games=wins + losses))

    def scores(self, point: jax.Array) -> list[Scores]:
        gap, tail, *_, emphasis = self.terms(gaps(self.edges, point))
        ahead, behind = jnp.where(gap > 0, 1 - tail, tail), jnp.where(gap > 0, tail, 1 - tail)
        return [self.through_gaps(-behind * emphasis), self.through_gaps(ahead * emphasis)]

    def linked(self) -> jax.Array:
        return is_strongly_connected(self.edges, self.subjects)

    def unidentified(self, point: jax.Array, solver: LinearSolver) -> jax.Array:
        """A coefficient on its way to infinity makes every result that bears on it certain."""
        edges = self.edges
        if not term_count(edges):
            return jnp.zeros(0, bool)
        gap = gaps(edges, point)
        one_sided = jnp.where(gap > 0, edges.wins == edges.games, edges.wins == 0)
        certain = one_sided & (self.curve.tail(gap)[0] < _CERTAIN[jnp.finfo(gap.dtype).bits])
        return undetermined_terms(edges, (edges.games > 0) & ~certain, solver)

    @property
    def _usual_emphasis(self) -> Any:
        return 1 / self.curve.unit if self.reweighted else 1

    def _exact_weights(self, gap: jax.Array) -> jax.Array:
        """Under "mle" some can be negative."""
        if not self.reweighted:
            return self.terms(gap, guarded=True).information
        return jax.jvp(
            lambda gap: self.terms(gap, guarded=True).residual, (gap,), (jnp.ones_like(gap),)
        )[1]
