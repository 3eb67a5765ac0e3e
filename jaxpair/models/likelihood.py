"""What models of edges share: a link applied to the gap between two merits."""

from collections.abc import Callable, Iterator
from dataclasses import field, replace
from operator import itemgetter
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.data.edges import Edges, term_count
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link
from jaxpair.models.base import Model, Scores
from jaxpair.models.predictors import degree, gaps, layout_of, sensitivity_of
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import DERIVED, TRUST_RADIUS, Scales, pytree
from jaxpair.solvers.operators import Layout
from jaxpair.solvers.policy import solvers

# Heavy tails need steps in proportion to the gap: it may triple, or close most of the way.
_OUTWARD_ROOM, _INWARD_ROOM = 2, 0.8
# Against epsilon: enough for a finite step, too little to slow the last ones.
_LEAST_DAMPING_POWER = 0.8
# With fewer edges, first steps would save milliseconds, and cost a compilation.
_FEWEST_EDGES_TO_CUT = 150_000
# Sparser graphs mix too slowly for steps by the diagonal.
_FEWEST_EDGES_A_SUBJECT = 3


def least_chance(dtype: Any) -> float:
    """A rarer result cannot be weighed: the square of its chance would underflow."""
    return float(jnp.finfo(dtype).tiny) ** 0.45


@pytree
class GapModel(Model):
    edges: Edges
    link: Link
    subjects: Any = field(default=None, kw_only=True)
    """How many of the edges' subjects are real, if the rest are padding."""
    probed: Curve | None = field(default=None, kw_only=True, metadata=DERIVED)

    @property
    def layout(self) -> Layout:
        return layout_of(self.edges)

    @property
    def dtype(self) -> Any:
        return self.edges.wins.dtype

    @property
    def curve(self) -> Curve:
        return self.probed or Curve(self.link, self.dtype)

    def prepared(self) -> Self:
        return replace(self, probed=self.curve)

    def solvers(self, weights: Callable[[], np.ndarray]) -> Iterator[LinearSolver]:
        return solvers(self.edges, weights)

    def cut(self, by_edge: Any, count: int) -> list[Any]:
        """For `pieces`: views of a pytree of arrays by edge, or none where they would not pay."""
        length = len(self.edges.first)
        if length < max(_FEWEST_EDGES_TO_CUT, _FEWEST_EDGES_A_SUBJECT * self.edges.size):
            return []
        each = -(-length // count)
        spans = [slice(start, start + each) for start in range(0, length, each)]
        return [jax.tree.map(itemgetter(span), by_edge) for span in spans]

    def scales_with(self, emphasis: Any) -> Scales:
        """For equations in which one game weighs about `emphasis`."""
        games = self.edges.games
        least_magnitude = jnp.where(games > 0, games, jnp.inf).min()
        magnitude = degree(self.edges, games)
        return Scales(
            self.curve.unit,
            sensitivity_of(self.edges),
            emphasis * magnitude,
            emphasis * least_magnitude,
        )

    def least_weights(self, residuals: jax.Array, gap: jax.Array, damping: Any) -> jax.Array:
        """An edge stranded on a flat part of F still needs a finite step back."""
        stiffness = damping + float(jnp.finfo(gap.dtype).eps) ** _LEAST_DAMPING_POWER
        return stiffness * abs(residuals) / (self.curve.unit + abs(gap))

    def trusted_length(self, point: jax.Array, step: jax.Array, scales: Scales) -> jax.Array:
        """The share of the step that throws no edge far into a tail."""

        def measure(_: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            gap, change = gaps(self.edges, point), gaps(self.edges, step)
            room = abs(gap) * jnp.where(gap * change < 0, _INWARD_ROOM, _OUTWARD_ROOM)
            excess = abs(change) / (TRUST_RADIUS * scales.unit + room)
            return 1 / jnp.maximum(1, excess.max()), jnp.array(False)

        moves = abs(step * scales.sensitivity)
        in_doubt = 2 * moves.max() + moves[self.layout["terms"]].sum() > TRUST_RADIUS * scales.unit
        # A loop that runs at most once: under vmap, a `cond` would always pay for both branches.
        whole = jnp.ones_like(scales.unit)
        return lax.while_loop(lambda pair: pair[1], measure, (whole, in_doubt))[0]

    def through_gaps(self, slopes: jax.Array) -> Scores:
        """The scores of one count an edge, given what each adds to its edge's residual."""
        edges = self.edges
        columns, values = jnp.stack([edges.first, edges.second]), jnp.stack([slopes, -slopes])
        if not term_count(edges):
            return Scores(columns, values)
        return self.widened(Scores(columns, values), "terms", edges.covariates.T * slopes[None])

    def widened(self, scores: Scores, block: str, values: jax.Array) -> Scores:
        """With one more entry in every row for each parameter of `block`."""
        span = self.layout[block]
        columns = jnp.arange(span.start, span.stop, dtype=scores.columns.dtype)[:, None]
        return Scores(
            jnp.concatenate([scores.columns, jnp.broadcast_to(columns, values.shape)]),
            jnp.concatenate([scores.values, values]),
        )
