"""Draws and grades: P(grade ≥ k) = F(gap − t_k), and P(grade ≤ −k) = F(−gap − t_k).

A draw is grade 0 of −1, 0 and 1. The parameters are the widths t_1, t_2 − t_1, and so on. A size
of grade that nobody used has no width, or lies beyond an infinite threshold.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.links.curve import Curve
from jaxpair.models.base import Scores
from jaxpair.models.existence import is_strongly_connected, unidentified_parameters
from jaxpair.models.likelihood import GapModel, least_chance
from jaxpair.models.predictors import gaps, laplacian, layout_of, net
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import TRUST_RADIUS, Scales, pytree
from jaxpair.solvers.operators import Layout, Matrix, bordered, dot

# One step may take this share of a width, which keeps the thresholds in order.
_MOST_NARROWING = 0.8


class _Cuts(NamedTuple):
    """The model at each cut between two grades, and at each grade, by edge."""

    gap: jax.Array
    slopes: jax.Array
    """F′ at each cut."""
    bends: jax.Array
    """F″ at each cut."""
    chances: jax.Array
    """Of each grade, kept above 0."""
    surprise: jax.Array
    """Each grade's count over its chance."""

    @property
    def residuals(self) -> jax.Array:
        """The slope of minus the log likelihood in each cut's argument."""
        return self.slopes * (self.surprise[:-1] - self.surprise[1:])


def grade_chances(curve: Curve, gap: jax.Array, thresholds: jax.Array) -> jax.Array:
    """For a vector of gaps, one row for each grade from the lowest to the highest."""
    return _chances_and_slopes(curve, gap, thresholds)[0]


def _chances_and_slopes(
    curve: Curve, gap: jax.Array, thresholds: jax.Array
) -> tuple[jax.Array, jax.Array]:
    cuts = jnp.concatenate([-thresholds[::-1], thresholds])[:, None]
    finite = jnp.isfinite(cuts)
    tails, slopes = curve.tail(gap[None] - jnp.where(finite, cuts, 0), guarded=True)
    # The chance of exceeding a cut, as a whole and a small part, so that neither tail cancels.
    passed = gap[None] > cuts
    whole = jnp.pad(passed.astype(gap.dtype), ((1, 1), (0, 0)), constant_values=((1, 0), (0, 0)))
    small = _between(jnp.where(passed, -tails, tails) * finite)
    return (whole[:-1] - whole[1:]) + small, slopes * finite


def _between(at_cuts: jax.Array) -> jax.Array:
    """For each grade, the value at the cut below it less that at the cut above."""
    padded = jnp.pad(at_cuts, ((1, 1), (0, 0)))
    return padded[:-1] - padded[1:]


@pytree
class Thresholds(GapModel):
    """Fitted by maximum likelihood. `edges.games` are the sums of `grades`."""

    grades: Any
    """Counts of shape (grades, edges), from the lowest grade to the highest."""

    @property
    def layout(self) -> Layout:
        return layout_of(self.edges).followed_by(thresholds=len(self.grades) // 2)

    @property
    def convex(self) -> bool:
        return False

    def thresholds(self, point: jax.Array) -> jax.Array:
        widths = jnp.where(self._free, point[self.layout["thresholds"]], 0)
        return jnp.where(self._beyond > 0, jnp.cumsum(widths), jnp.inf)

    def start(self) -> jax.Array:
        """Where equal merits and a straight link would give each size of grade its share."""
        shares = self._by_size[:-1] / jnp.maximum(self._by_size.sum(), jnp.finfo(self.dtype).tiny)
        return self.layout.vector(self.dtype, thresholds=2 * self.curve.unit * shares * self._free)

    def residual(self, point: jax.Array) -> jax.Array:
        return self._summed(self._cuts(point).residuals)

    def jacobian(self, point: jax.Array) -> Matrix:
        return self._matrix(self._cuts(point), fisher_weight=0.0)

    def information(self, point: jax.Array) -> Matrix:
        return self._matrix(self._cuts(point), fisher_weight=1.0)

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        cuts = self._cuts(point)
        stiffening = self.least_weights(cuts.residuals.sum(axis=0), cuts.gap, damping)
        return self._summed(cuts.residuals), self._matrix(cuts, fisher_weight, stiffening)

    def scales(self) -> Scales:
        scales, widths = self.scales_with(1 / self.curve.unit), self.layout.count("thresholds")
        magnitude = jnp.full(widths, self.edges.games.sum() / self.curve.unit)
        sensitivity = jnp.broadcast_to(scales.sensitivity, scales.magnitude.shape)
        return scales._replace(
            sensitivity=jnp.pad(sensitivity, (0, widths), constant_values=1),
            magnitude=jnp.concatenate([scales.magnitude, magnitude]),
        )

    def trusted_length(self, point: jax.Array, step: jax.Array, scales: Scales) -> jax.Array:
        width, change = point[self.layout["thresholds"]], step[self.layout["thresholds"]]
        room = jnp.where(change < 0, _MOST_NARROWING * width, TRUST_RADIUS * scales.unit + width)
        excess = (abs(change) / jnp.where(self._free, room, jnp.inf)).max()
        return jnp.minimum(super().trusted_length(point, step, scales), 1 / jnp.maximum(1, excess))

    @property
    def counts(self) -> jax.Array:
        return self.grades.ravel()

    def with_counts(self, counts: Any) -> Self:
        grades = counts.reshape(self.grades.shape)
        return replace(self, grades=grades, edges=replace(self.edges, games=grades.sum(axis=0)))

    def scores(self, point: jax.Array) -> list[Scores]:
        cuts = self._cuts(point)
        by_gap = -_between(cuts.slopes) / cuts.chances
        by_width = [_between(cuts.slopes * moves[:, None]) / cuts.chances for moves in self._moves]
        return [
            self.widened(self.through_gaps(slopes), "thresholds", jnp.stack(widths))
            for slopes, *widths in zip(by_gap, *by_width, strict=True)
        ]

    def linked(self) -> jax.Array:
        """Any grade but the most extreme bounds its gap from both sides."""
        middle = len(self.grades) // 2
        grade, top = jnp.arange(-middle, middle + 1)[:, None], jnp.sum(self._beyond > 0)
        won, lost = ((self.grades * (sign * grade > -top)).sum(axis=0) > 0 for sign in (1, -1))
        won, lost = won.astype(self.dtype), lost.astype(self.dtype)
        arcs = replace(self.edges, wins=won, games=won + lost)
        return (top > 0) & is_strongly_connected(arcs, self.subjects)

    def unidentified(self, point: jax.Array, solver: LinearSolver) -> jax.Array:
        return unidentified_parameters(self, point, solver)

    @property
    def _by_size(self) -> jax.Array:
        """How many results had each size of grade, from 0 up."""
        totals, middle = self.grades.sum(axis=1), len(self.grades) // 2
        return totals[middle:].at[1:].add(totals[:middle][::-1])

    @property
    def _beyond(self) -> jax.Array:
        """For each threshold, the results that passed it."""
        return jnp.cumsum(self._by_size[:0:-1])[::-1]

    @property
    def _free(self) -> jax.Array:
        return (self._by_size[:-1] > 0) & (self._beyond > 0)

    @property
    def _moves(self) -> jax.Array:
        """How each width moves each cut."""
        upper = np.triu(np.ones((len(self.grades) // 2,) * 2, self.dtype))
        return jnp.asarray(np.hstack([-upper[:, ::-1], upper])) * self._free[:, None]

    def _cuts(self, point: jax.Array) -> _Cuts:
        gap = gaps(self.edges, point[: layout_of(self.edges).size])
        at_gaps = lambda gap: _chances_and_slopes(self.curve, gap, self.thresholds(point))  # noqa: E731
        (chances, slopes), (_, bends) = jax.jvp(at_gaps, (gap,), (jnp.ones_like(gap),))
        smallest = least_chance(gap.dtype)
        possible = chances > smallest
        chances = jnp.where(possible, chances, 1)
        surprise = jnp.where(possible | (self.grades == 0), self.grades / chances, jnp.nan)
        return _Cuts(gap, slopes, bends, chances, surprise)

    def _summed(self, at_cuts: jax.Array) -> jax.Array:
        """From a value for each cut and edge to one for each parameter."""
        by_width = -dot(self._moves, at_cuts.sum(axis=1))
        return jnp.concatenate([net(self.edges, at_cuts.sum(axis=0)), by_width])

    def _matrix(self, cuts: _Cuts, fisher_weight: Any, stiffening: Any = 0.0) -> Matrix:
        """V at a `fisher_weight` of 0, and its expectation at 1."""
        games = self.grades.sum(axis=0)[None]
        weights = (fisher_weight * games + (1 - fisher_weight) * cuts.surprise) / cuts.chances
        bending = (1 - fisher_weight) * cuts.bends * (cuts.surprise[:-1] - cuts.surprise[1:])

        def response(shifts: jax.Array) -> jax.Array:
            """How each cut's residual answers a shift of each cut's argument."""
            weighted = weights * _between(cuts.slopes * shifts[:, None])
            return cuts.slopes * (weighted[1:] - weighted[:-1]) + bending * shifts[:, None]

        of_gap = response(jnp.ones(len(cuts.slopes), self.dtype)).sum(axis=0)
        rows = jnp.stack([self._summed(response(-moves)) for moves in self._moves])
        widths = self.layout["thresholds"]
        # A width that is not free is held where it is by a row of the identity.
        corner = rows[:, widths] + jnp.diag(~self._free)
        return bordered(laplacian(self.edges, of_gap + stiffening), rows[:, : widths.start], corner)
