"""Selected entries of a sparse inverse, for narrow graphs: chains, regions, merits over time.

This is a frontal factorisation, followed by Takahashi's recurrence. Parameters are eliminated a
block at a time. Only the front, those still waiting that an eliminated one has touched, is ever
dense. The pass back gives the inverse within each front.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# Summed over the parameters: the front's size, which sets the memory, and its square, the time.
_MOST_ENTRIES, _MOST_WORK = 1e8, 3e10
_BLOCK_RANGE = 64, 384
# A variance so many times its own diagonal's has lost its digits in the elimination.
_MOST_CONDITION = 1e9


class _Step(NamedTuple):
    block: slice
    front: np.ndarray
    inverse: np.ndarray
    """Of the block's own matrix, once all earlier blocks are eliminated."""
    gain: np.ndarray
    """How the block's solution falls as the front's rises."""


def is_narrow(count: int, front: float) -> bool:
    return count * front <= _MOST_ENTRIES and count * front**2 <= _MOST_WORK


def front_size(matrix: Any, order: np.ndarray) -> float:
    """The root mean square of the front's size, if parameters are eliminated in this order."""
    place = np.argsort(order).astype(np.int32)
    touched, linked = place.copy(), np.diff(matrix.indptr) > 0
    touched[linked] = np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1][linked])
    sizes = np.cumsum(np.bincount(np.minimum(touched, place), minlength=len(order)) - 1.0)
    return float(np.sqrt(np.mean(sizes**2)))


class SelectedInverse:
    """The inverse of a sparse symmetric matrix, which may be complex, with `held` at 0."""

    def __init__(self, matrix: Any, order: np.ndarray, held: np.ndarray, front: float) -> None:
        self._order, self._free = order, ~held
        mask = sparse.diags_array(self._free.astype(float))
        ordered = (mask @ matrix @ mask + sparse.diags_array(held.astype(float))).tocsr()
        ordered = ordered[order][:, order]
        self._steps = _eliminated(ordered, int(np.clip(front / 2, *_BLOCK_RANGE)))
        own, with_next = self._selected()
        self.diagonal = own * self._free
        self.with_next = with_next
        """For each parameter, the inverse's entry with the next one, where those are coupled."""
        condition = self.diagonal.real * matrix.diagonal().real
        if not ((condition > 0) | held).all() or condition.max() > _MOST_CONDITION:
            raise np.linalg.LinAlgError

    def solve(self, rows: np.ndarray) -> np.ndarray:
        values = (rows * self._free).T[self._order].astype(self.diagonal.dtype, copy=False)
        for block, front, _, gain in self._steps:
            if values[block].any():
                values[front] -= gain.T @ values[block]
        for block, front, inverse, gain in reversed(self._steps):
            values[block] = inverse @ values[block] - gain @ values[front]
        return values[np.argsort(self._order)].T

    def _selected(self) -> tuple[np.ndarray, np.ndarray]:
        order, place = self._order, np.argsort(self._order)
        own, with_next = np.zeros((2, len(order)), self._steps[0].gain.dtype)
        members, among = np.zeros(0, int), np.zeros((0, 0))
        for block, front, inverse, gain in reversed(self._steps):
            at = np.searchsorted(members, front)
            behind = among.take(at, 0).take(at, 1)
            cross = -gain @ behind
            among = np.block([[inverse - cross @ gain.T, cross], [cross.T, behind]])
            members, here = np.r_[block, front], np.arange(len(inverse))
            own[order[block]] = among[here, here]
            following = place.take(order[block] + 1, mode="clip")
            at = np.minimum(np.searchsorted(members, following), len(members) - 1)
            with_next[order[block]] = among[here, at] * (members[at] == following)
        return own, with_next


def _eliminated(matrix: Any, width: int) -> list[_Step]:
    size, steps = matrix.shape[0], []
    upper = sparse.triu(matrix, format="csr")
    rows = np.repeat(np.arange(size), np.diff(upper.indptr))
    front, carried = np.zeros(0, int), np.zeros((0, 0))
    for start in range(0, size, width):
        count = min(width, size - start)
        own = slice(upper.indptr[start], upper.indptr[start + count])
        members = np.unique(np.r_[start : start + count, front, upper.indices[own]])
        dense = np.zeros((len(members), len(members)), matrix.dtype)
        places = rows[own] - start, np.searchsorted(members, upper.indices[own])
        dense[places] = dense[places[::-1]] = upper.data[own]
        at = np.searchsorted(members, front)
        dense[np.ix_(at, at)] += carried
        inverse, cross = np.linalg.inv(dense[:count, :count]), dense[:count, count:]
        front, gain = members[count:], inverse @ cross
        carried = dense[count:, count:] - cross.T @ gain
        steps.append(_Step(slice(start, start + count), front, inverse, gain))
    return steps
