"""The heaviest spanning tree, grown in compiled code, where the edges may be traced."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.matrix import Couplings, Matrix, Operator
from jaxpair.core.tree import Tree

_NONE = -1
# Among so few, Jacobi's budget suffices for a chain whose weights span twelve digits.
_FEW_SUBJECTS = 64


class GrownTree(NamedTuple):
    """A preconditioner that needs no set-up: it finds its tree in the matrix."""

    def inverse_of(self, matrix: Matrix) -> Operator:
        assert matrix.couplings is not None
        return grow_tree(matrix.couplings()).inverse_of(matrix)


def utmost_effort(size: int) -> Effort:
    """Solves chains and wildly uneven counts too, but takes longer to compile."""
    return full_effort(size)._replace(fallback=GrownTree() if size > _FEW_SUBJECTS else None)


def grow_tree(couplings: Couplings) -> Tree:
    """The tree that spans all that positive weights link to subject 0."""
    size, chosen = couplings.size, _heaviest_forest(couplings)
    # Slot k holds two arcs, 2k and 2k + 1, one each way. An empty slot's go nowhere.
    ends = jnp.stack([couplings.first[chosen], couplings.second[chosen]], axis=1)
    ends = jnp.where(chosen[:, None] == _NONE, size, ends).astype(jnp.int32)
    source, target = ends.ravel(), ends[:, ::-1].ravel()
    place, toured = _euler_tour(source)
    back = place.reshape(-1, 2)[:, ::-1].ravel()

    # Going down to each subject in turn numbers them in depth-first order.
    down = toured & (place < back)
    descents = jnp.zeros_like(place).at[place].add(down.astype(place.dtype))
    visited = jnp.cumsum(descents, dtype=place.dtype)

    def by_child(values: jax.Array, fill: int) -> jax.Array:
        blank = jnp.full(size, fill, jnp.int32)
        return blank.at[jnp.where(down, target, size)].set(values, mode="drop")

    start, end = by_child(visited[place], 0), by_child(visited[back] + 1, 0)
    return Tree(start, end, by_child(jnp.repeat(chosen, 2), _NONE))


def _heaviest_forest(couplings: Couplings) -> jax.Array:
    """Borůvka's: each group joins another by its heaviest edge, and leaves that in its slot."""
    own = jnp.arange(couplings.size, dtype=jnp.int32)
    numbers = jnp.arange(len(couplings.first), dtype=jnp.int32)

    def join(state: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
        group, chosen, _ = state
        sides = jnp.stack([group[couplings.first], group[couplings.second]])
        weights = jnp.where(sides[0] != sides[1], couplings.weights, 0)
        weights = jnp.broadcast_to(weights, sides.shape)
        heaviest = jnp.zeros(len(own), weights.dtype).at[sides].max(weights)
        # Ties go to the later edge. With one order for all, no cycle is longer than two.
        offers = jnp.where((weights == heaviest[sides]) & (weights > 0), numbers[None], _NONE)
        edge = jnp.full_like(own, _NONE).at[sides].max(offers)
        other = jnp.where(edge == _NONE, own, sides[0, edge] + sides[1, edge] - own)
        joins = (other[other] != own) | (other < own)
        leader = lax.while_loop(
            lambda leader: (leader[leader] != leader).any(),
            lambda leader: leader[leader],
            jnp.where(joins, other, own),
        )
        return leader[group], jnp.where(joins, edge, chosen), joins.any()

    start = own, jnp.full_like(own, _NONE), jnp.array(True)
    return lax.while_loop(lambda state: state[2], join, start)[1]  # type: ignore[arg-type]


def _euler_tour(source: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each arc's place on a walk round the tree from subject 0, and whether it is on that walk."""
    arcs = jnp.arange(len(source), dtype=jnp.int32)
    ordered, order = lax.sort_key_val(source, arcs)
    # The arcs that leave one subject form a ring. The walk goes on by the one after the way back.
    opening = jnp.full_like(arcs, len(arcs)).at[ordered].min(arcs)[ordered]
    after = jnp.where(jnp.append(ordered[1:], _NONE) == ordered, arcs + 1, opening)
    onward = jnp.zeros_like(arcs).at[order ^ 1].set(order[after])
    last = (onward == order[0]) & (ordered[0] == 0)

    def leap(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        onward, left = state
        return onward[onward], left + left[onward]

    start = jnp.where(last, arcs, onward), (~last).astype(jnp.int32)
    onward, left = lax.fori_loop(0, len(arcs).bit_length(), leap, start)
    toured = last[onward]
    return jnp.where(toured, len(arcs) - 1 - left, 0), toured
