"""Plackett–Luce: each place goes to one of those still unplaced, in proportion to exp(merit).

Running sums along each ranking make every product linear in its length.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.data.edges import Edges
from jaxpair.models.base import Model, Scores
from jaxpair.models.existence import is_strongly_connected
from jaxpair.solvers.equations import STATIC, pytree
from jaxpair.solvers.operators import Couplings, Layout, Matrix

# With more pairs within rankings than this, V is written out by products and not pair by pair.
_MOST_COUPLINGS = 50_000_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Orders:
    """Rankings as arrays: a row of `subjects` for each, best first, filled up with −1.

    Subjects are 0 to `size` − 1. `weight` is how many times each ranking counts, and `ranked`
    how many of its leading places are in order; by default once, and all.
    """

    subjects: Any
    size: int = field(metadata={"static": True})
    weight: Any = None
    ranked: Any = None


class _Race(NamedTuple):
    """One block of rankings at a point. Arrays are (places, rankings), so that sums add rows."""

    subjects: jax.Array
    worth: jax.Array
    """exp(merit), and 0 in an empty place."""
    chosen: jax.Array
    """The ranking's weight, at each place that was won against somebody."""
    remaining: jax.Array
    """The worth of those still unplaced."""

    @property
    def expected(self) -> jax.Array:
        """How often each would be chosen."""
        return self.worth * _running(self.chosen / self.remaining)

    @property
    def crowding(self) -> jax.Array:
        return _running(self.chosen / self.remaining**2)


def _running(values: jax.Array, *, reverse: bool = False) -> jax.Array:
    def add(total: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        return total + row, total + row

    return lax.scan(add, jnp.zeros_like(values[0]), values, reverse=reverse)[1]


@pytree
class PlackettLuce(Model):
    blocks: tuple[Orders, ...]
    """Rankings of similar length share a block. Each has its `weight` and `ranked`."""
    size: int = field(metadata=STATIC)
    subjects: Any = None
    """How many subjects are real, if the rest are padding."""

    @property
    def layout(self) -> Layout:
        return Layout.of(merits=self.size)

    def residual(self, point: jax.Array) -> jax.Array:
        races = self._races(point)
        return self._by_subject(races, [race.expected - race.chosen for race in races])

    def jacobian(self, point: jax.Array) -> Matrix:
        races = self._races(point)
        expected = [race.expected for race in races]

        def product(vector: jax.Array) -> jax.Array:
            return self._by_subject(races, [*map(_response(vector), races, expected)])

        def couplings() -> Couplings:
            columns = zip(*map(_pairs_within, races), strict=True)
            first, second, weights = (jnp.concatenate(column) for column in columns)
            return Couplings(first, second, weights, self.size)

        diagonals = [
            jnp.maximum(times - race.worth**2 * race.crowding, 0)
            for race, times in zip(races, expected, strict=True)
        ]
        few = sum(race.worth.size * len(race.worth) / 2 for race in races) <= _MOST_COUPLINGS
        diagonal = self._by_subject(races, diagonals)
        return Matrix(product, diagonal, self.null_space, None, couplings if few else None)

    @property
    def counts(self) -> jax.Array:
        return jnp.concatenate([block.weight for block in self.blocks])

    def with_counts(self, counts: Any) -> Self:
        ends = np.cumsum([len(block.weight) for block in self.blocks]).tolist()
        blocks = (
            replace(block, weight=counts[end - len(block.weight) : end])
            for block, end in zip(self.blocks, ends, strict=True)
        )
        return replace(self, blocks=tuple(blocks))

    def scores(self, point: jax.Array) -> list[Scores]:
        races = self.with_counts(jnp.ones_like(self.counts))._races(point)
        return [Scores(race.subjects, race.expected - race.chosen) for race in races]

    @property
    def edges(self) -> Edges:
        """Enough wins to imply all the rest: each subject loses to the last one placed before."""

        def arcs(block: Orders) -> tuple[jax.Array, jax.Array, jax.Array]:
            behind = block.subjects[:, 1:]
            places = jnp.minimum(jnp.arange(behind.shape[1])[None], block.ranked[:, None] - 1)
            ahead = jnp.take_along_axis(block.subjects, jnp.maximum(places, 0), axis=1)
            return (
                jnp.maximum(ahead, 0),
                jnp.maximum(behind, 0),
                block.weight[:, None] * (behind >= 0),
            )

        columns = zip(*map(arcs, self.blocks), strict=True)
        first, second, wins = (jnp.concatenate([*map(jnp.ravel, parts)]) for parts in columns)
        return Edges(first, second, wins, wins, self.size)

    def linked(self) -> jax.Array:
        return is_strongly_connected(self.edges, self.subjects)

    def _races(self, point: jax.Array) -> list[_Race]:
        def race(block: Orders) -> _Race:
            present, subjects = block.subjects.T >= 0, jnp.maximum(block.subjects.T, 0)
            merits = jnp.where(present, point[subjects], point[subjects[0]][None])
            worth = jnp.exp(merits - lax.stop_gradient(merits.max(axis=0))[None]) * present
            contested = jnp.minimum(block.ranked, present.sum(axis=0) - 1)
            chosen = jnp.arange(len(worth))[:, None] < contested[None]
            remaining = jnp.where(chosen, _running(worth, reverse=True), 1)
            return _Race(subjects, worth, block.weight[None] * chosen, remaining)

        return [race(block) for block in self.blocks]

    def _by_subject(self, races: list[_Race], values: list[jax.Array]) -> jax.Array:
        sums = jnp.zeros(self.size, self.dtype)
        for race, block in zip(races, values, strict=True):
            sums = sums.at[race.subjects.ravel()].add(block.ravel(), mode="promise_in_bounds")
        return sums


def _response(vector: jax.Array) -> Any:
    def respond(race: _Race, expected: jax.Array) -> jax.Array:
        shifts = vector.at[race.subjects].get(mode="promise_in_bounds")
        behind = _running(race.worth * shifts, reverse=True)
        return expected * shifts - race.worth * _running(race.chosen * behind / race.remaining**2)

    return respond


def _pairs_within(race: _Race) -> tuple[jax.Array, jax.Array, jax.Array]:
    ahead, behind = np.triu_indices(len(race.worth), 1)
    weights = (race.worth * race.crowding)[ahead] * race.worth[behind]
    return race.subjects[ahead].ravel(), race.subjects[behind].ravel(), weights.ravel()
