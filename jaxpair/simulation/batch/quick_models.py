"""The commonest models of a study, with what is known of them worked in. The roots are the same."""

from dataclasses import field, replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxpair._runtime.xla import fusion_barrier, vectorised_sum
from jaxpair.data.edges import term_count
from jaxpair.models.likelihood import least_chance
from jaxpair.models.ordinal import Thresholds
from jaxpair.models.predictors import gaps, laplacian, net
from jaxpair.models.wins import Pairs
from jaxpair.solvers.equations import STATIC, Scales, pytree
from jaxpair.solvers.operators import Matrix, bordered, reciprocal


@pytree
class SingleGames(Pairs):
    """No edge has more than one game, which spares a search for the lightest."""

    def scales(self) -> Scales:
        return super().scales()._replace(least_magnitude=self._usual_emphasis)


@pytree
class Draws(Thresholds):
    """One threshold t, in vectors where `Thresholds` has stacks, which XLA is slow to take apart.

    The favourite wins with the chance F(a), a = |gap| − t, and loses with F(b), b = −|gap| − t.
    """

    single: bool = field(default=False, metadata=STATIC)
    """Whether no edge has more than one game."""

    def scales(self) -> Scales:
        scales = super().scales()
        return scales._replace(least_magnitude=1 / self.curve.unit) if self.single else scales

    @property
    def _by_size(self) -> jax.Array:
        losses, draws, wins = self.grades
        return jnp.stack([vectorised_sum(draws), vectorised_sum(wins + losses)])

    def start(self) -> jax.Array:
        """Where equal merits, on the link's tangent at 0, would draw that often."""
        share = self._by_size[0] * reciprocal(self._by_size.sum())
        slope = self.curve.tail(jnp.zeros((), self.dtype))[1]
        width = jnp.minimum(share / (2 * slope), 2 * self.curve.unit)
        return self.layout.vector(self.dtype, thresholds=width * self._free)

    def information(self, point: jax.Array) -> Matrix:
        return self._system(point, 1.0, None)[1]

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        return self._system(point, fisher_weight, damping)

    def _system(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        edges, free = self.edges, self._free[0]
        gap, t = self._gaps(point), jnp.where(free, point[-1], 0)
        a, b, one = abs(gap) - t, -abs(gap) - t, jnp.ones_like(gap)
        at_cuts = [jax.jvp(self.curve.tail, (x,), (one,)) for x in (a, b)]
        values = [(*own, _blend(fisher_weight, 0.0, slopes[1])) for own, slopes in at_cuts]
        (tail, slope_a, bend_a), (upset, slope_b, bend_b) = fusion_barrier(values, self.subjects)
        won, short = jnp.where(a > 0, 1 - tail, tail), jnp.where(a > 0, tail, 1 - tail)

        def weighed(count: jax.Array, chance: jax.Array) -> tuple[jax.Array, jax.Array]:
            """A result's count over its chance, and the weight of that chance's slope in V."""
            possible = chance > least_chance(gap.dtype)
            odds = 1 / jnp.where(possible, chance, 1)
            surprise = jnp.where(possible | (count == 0), count * odds, jnp.nan)
            expected = edges.games * odds
            return surprise, _blend(fisher_weight, expected, surprise * odds)

        (losses, draws, wins), ahead = self.grades, gap > 0
        win, win_weight = weighed(jnp.where(ahead, wins, losses), won)
        draw, draw_weight = weighed(draws, short - upset)
        loss, loss_weight = weighed(jnp.where(ahead, losses, wins), upset)
        by_a, by_b = slope_a * (draw - win), slope_b * (draw - loss)
        aa = slope_a**2 * (win_weight + draw_weight) + bend_a * (draw - win)
        bb = slope_b**2 * (loss_weight + draw_weight) + bend_b * (draw - loss)
        ab, sign = slope_a * slope_b * draw_weight, jnp.where(ahead, one, -one)

        by_a, by_b = fusion_barrier((by_a, by_b), self.subjects)
        H = jnp.append(self._net(sign * (by_a - by_b)), -vectorised_sum(by_a + by_b) * free)
        weights = aa + bb - 2 * ab
        if damping is not None:
            weights += self.least_weights(by_a - by_b, gap, damping)
        cross, corner = (
            self._net(free * sign * (bb - aa)),
            jnp.where(free, vectorised_sum(aa + bb + 2 * ab), 1),
        )
        return H, bordered(laplacian(edges, weights), cross[None], corner[None, None])

    def _gaps(self, point: jax.Array) -> jax.Array:
        """`gaps`. A covariate is added apart from the gathers, whose loop is not vectorised."""
        edges = self.edges
        gap = fusion_barrier(gaps(replace(edges, covariates=None), point), self.subjects)
        for at in range(term_count(edges)):
            gap += edges.covariates[:, at] * point[edges.size + at]
        return gap

    def _net(self, values: jax.Array) -> jax.Array:
        edges = self.edges
        by_term = [
            vectorised_sum(values * edges.covariates[:, at])[None]
            for at in range(term_count(edges))
        ]
        return jnp.concatenate([net(replace(edges, covariates=None), values), *by_term])


def _blend(fisher_weight: Any, expected: Any, observed: jax.Array) -> Any:
    """At a constant caution of 1, nothing observed is worked out."""
    if isinstance(fisher_weight, int | float) and fisher_weight == 1:
        return expected
    return fisher_weight * expected + (1 - fisher_weight) * observed
