"""Drawing one data set in compiled code: who meets, then who wins."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.core.edges import Edges, gather
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link
from jaxpair.simulation.randomness import Key, binomial, bits, uniform

BLOCK = 16
_STATIC = {"static": True}


class Meetings(NamedTuple):
    first: jax.Array
    second: jax.Array
    games: jax.Array
    counter: jax.Array
    """Each edge's place in the random stream."""
    luck: jax.Array
    """A random word for each edge that has not been used yet."""
    overflowed: jax.Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RandomGraph:
    """Each pair meets Binomial(trials, p) times. Holds up to `capacity` pairs, in whole blocks."""

    p: Any
    trials: int = field(metadata=_STATIC)
    capacity: int = field(metadata=_STATIC)

    def meet(self, key: Key, size: int) -> Meetings:
        pairs = size * (size - 1) // 2
        # Positions are floats, which cannot overflow, of a width that counts every pair exactly.
        real, whole = (np.float32, np.int32) if pairs < 1 << 23 else (np.float64, np.int64)
        miss = jnp.log1p(-self.p)
        # Edge b * BLOCK + r stands at [r, b], so that most of the running sum adds whole rows.
        index = jnp.arange(self.capacity, dtype=jnp.int32).reshape(-1, BLOCK).T
        word, luck = bits(key, 0, index)
        skipped = jnp.log1p(-uniform(word, real)) / (self.trials * miss).astype(real)
        within = jnp.stack(list(accumulate(jnp.floor(jnp.minimum(skipped, pairs)) + 1)))
        before = jnp.pad(jnp.cumsum(within[-1, :-1]), (1, 0))
        position = (within + before[None] - 1).ravel()
        index, met = index.ravel(), position < pairs

        # Pairs are numbered round the circle: all at distance 1, then all at distance 2, ...
        number = jnp.where(
            met, jnp.minimum(position, pairs).astype(whole), index.astype(whole) % size
        )
        distance = jax.lax.div(number, whole(size))
        first = (number - distance * size).astype(jnp.int32)
        second = first + distance.astype(jnp.int32) + 1
        second = jnp.where(second >= size, second - size, second)
        games = jnp.where(met, self._games(key, index, miss), 0)
        return Meetings(first, second, games, index, luck.ravel(), position[-1] < pairs - 1)

    def _games(self, key: Key, index: jax.Array, miss: jax.Array) -> jax.Array:
        """Binomial given that it is not 0: the first trial that succeeds, then the rest."""
        if self.trials == 1:
            return jnp.ones_like(index)
        share = uniform(bits(key, 1, index)[0], np.float64)
        failures = jnp.floor(jnp.log1p(share * jnp.expm1(self.trials * miss)) / miss)
        rest = jnp.maximum(self.trials - 1 - failures.astype(jnp.int32), 0)
        return 1 + binomial(key, 1, index, rest, self.p, self.trials)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FixedGraph:
    first: Any
    second: Any
    games: Any
    trials: int = field(metadata=_STATIC)
    """The most games of any pair."""

    @property
    def capacity(self) -> int:
        return len(self.first)

    def meet(self, key: Key, size: int) -> Meetings:
        index = jnp.arange(self.capacity, dtype=jnp.int32)
        luck = bits(key, 0, index)[1]
        return Meetings(self.first, self.second, self.games, index, luck, jnp.array(False))


Graph = RandomGraph | FixedGraph


def draw(
    key: Key, graph: Graph, merits: jax.Array, link: Link, dtype: Any
) -> tuple[Edges, jax.Array]:
    """One data set, the same in every `dtype`, and whether it outgrew the graph's capacity."""
    first, second, games, index, luck, overflowed = graph.meet(key, merits.size)
    # Single games cannot tell float32 chances from exact ones; a million games could.
    merits = merits.astype(jnp.float32 if graph.trials == 1 else float)
    gap = gather(merits, first) - gather(merits, second)
    chance, _ = Curve(link, gap.dtype).tail(gap)
    if graph.trials == 1:
        upsets = jnp.where(uniform(luck) < chance, games, 0)
    else:
        upsets = binomial(key, 2, index, games, chance, graph.trials)
    wins = jnp.where(gap > 0, games - upsets, upsets)
    return Edges(first, second, wins.astype(dtype), games.astype(dtype), merits.size), overflowed
