"""Selected entries of a sparse inverse: its diagonal, and wherever the matrix has an entry.

This is a multifrontal factorisation (Duff and Reid), followed by Takahashi's recurrence.
Parameters are eliminated a block at a time, up the elimination tree. Only a block and its front,
the parameters still waiting that it touches, are ever dense. The pass back down gives the inverse
within each.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

# Summed over the parameters: the front's size, which sets the memory, and its square, the time.
_MOST_ENTRIES, MOST_WORK = 1e8, 3e10
_BLOCK_RANGE = 64, 384
# With a smaller front the blocks themselves are most of the work, and no order saves much.
_SLIGHT_FRONT = 300
# Minimum degree is itself slow on large, well-mixed graphs. It is not tried with more entries than
# this, nor where it would have to save more than this factor.
_MOST_ENTRIES_TO_ORDER, _MOST_SAVING = 1_000_000, 30
# A variance so many times its own diagonal's has lost its digits in the elimination.
_MOST_CONDITION = 1e9


class _Supernode(NamedTuple):
    """Positions are in the order of elimination."""

    own: slice
    front: np.ndarray
    children: list[tuple[int, np.ndarray]]
    """Each child, with the places of its front among this block and its front."""
    entries: slice
    places: tuple[np.ndarray, np.ndarray]
    """Of the matrix's `entries`, among this block and its front."""


class EliminationTree(NamedTuple):
    """The symbolic factorisation, which serves every matrix that has no entry outside `upper`."""

    order: np.ndarray
    blocks: list[_Supernode]
    upper: Any
    """The upper triangle's pattern, in the order of elimination."""


def is_narrow(count: int, front: float) -> bool:
    """Whether a tree is sure to be found, given an order that keeps the front at this size."""
    return count * front <= _MOST_ENTRIES and count * front**2 <= MOST_WORK


def elimination_tree(
    matrix: Any, order: np.ndarray, local: int, most_work: float = np.inf
) -> EliminationTree | None:
    """By minimum degree or in the banded `order`, whichever is less work. None if neither fits.

    Parameters after the first `local` may be coupled with all the others, and come last.
    """
    most_work = min(most_work, MOST_WORK)
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    front = _front_size(pattern, order)
    banded_work = len(order) * front**2
    tree = None
    promising = front > _SLIGHT_FRONT and banded_work <= _MOST_SAVING * most_work
    if promising and pattern.indptr[local] <= _MOST_ENTRIES_TO_ORDER:
        better = np.r_[_minimum_degree(pattern[:local, :local]), local : len(order)]
        tree = _tree(pattern, better, _BLOCK_RANGE[0], min(most_work, banded_work))
    if tree is None and banded_work <= most_work and is_narrow(len(order), front):
        tree = _tree(pattern, order, int(np.clip(front / 2, *_BLOCK_RANGE)), np.inf)
    return tree


def banded_order(matrix: Any, local: int, known: np.ndarray | None) -> np.ndarray:
    """Coupled parameters near one another: the first `local` as `known`, or by Cuthill–McKee."""
    if known is None and local:
        known = csgraph.reverse_cuthill_mckee(matrix[:local, :local], symmetric_mode=True)
    return np.r_[np.arange(0) if known is None else known, local : matrix.shape[0]]


def _front_size(matrix: Any, order: np.ndarray) -> float:
    """The root mean square of the front's size, if parameters are eliminated in this order."""
    place = np.argsort(order).astype(np.int32)
    touched = place.copy()
    linked = np.diff(matrix.indptr) > 0
    touched[linked] = np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1][linked])
    sizes = np.cumsum(np.bincount(np.minimum(touched, place), minlength=len(order)) - 1.0)
    return float(np.sqrt(np.mean(sizes**2)))


def _minimum_degree(pattern: Any) -> np.ndarray:
    """Liu's ordering. SciPy offers it only with a factorisation, which here drops every entry."""
    from scipy.sparse.linalg import spilu

    dominant = (pattern + pattern.shape[0] * sparse.eye_array(pattern.shape[0])).tocsc()
    dominant.indices = dominant.indices.astype(np.intc)
    dominant.indptr = dominant.indptr.astype(np.intc)
    options = {"SymmetricMode": True, "PanelSize": 1, "Relax": 1}
    factor = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", options=options)
    return np.argsort(factor.perm_c)


def _tree(pattern: Any, order: np.ndarray, width: int, most_work: float) -> EliminationTree | None:
    label, parents = _grouped(_parents(pattern[order][:, order]), width)
    order = order[np.argsort(label, kind="stable")]
    upper = sparse.triu(pattern[order][:, order], format="csr")
    rows = np.repeat(np.arange(len(order)), np.diff(upper.indptr))
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    blocks: list[_Supernode] = []
    start, work, held = 0, 0.0, 0.0
    for at, count in enumerate(np.bincount(label).tolist()):
        entries = slice(upper.indptr[start], upper.indptr[start + count])
        fronts = [blocks[child].front for child in children[at]]
        touched = [np.arange(start, start + count), upper.indices[entries], *fronts]
        members = np.unique(np.concatenate(touched))
        work += count * float(len(members)) ** 2
        held += count * len(members)
        if work > most_work or (held > _MOST_ENTRIES and most_work < np.inf):
            return None
        below = [(child, np.searchsorted(members, blocks[child].front)) for child in children[at]]
        places = rows[entries] - start, np.searchsorted(members, upper.indices[entries])
        blocks.append(
            _Supernode(slice(start, start + count), members[count:], below, entries, places)
        )
        children[parents[at]].append(at)
        start += count
    return EliminationTree(order, blocks, upper)


def _parents(pattern: Any) -> list[int]:
    """The elimination tree, by Liu's algorithm. The parent of a root is the size of the matrix."""
    size = pattern.shape[0]
    below = sparse.tril(pattern, -1, format="coo")
    # Only the entries that first join two subtrees matter, and they form a spanning tree.
    weighted = sparse.csr_matrix((below.row + 1.0, (below.row, below.col)), pattern.shape)
    joins = csgraph.minimum_spanning_tree(weighted).tocoo()
    later = np.maximum(joins.row, joins.col)
    earlier = np.minimum(joins.row, joins.col)
    by_later = np.argsort(later, kind="stable")
    parents = [size] * size
    ancestors = list(range(size))
    for node, root in zip(later[by_later].tolist(), earlier[by_later].tolist(), strict=True):
        while (above := ancestors[root]) != root:
            ancestors[root] = node
            root = above
        parents[root] = ancestors[root] = node
    return parents


def _grouped(parents: list[int], width: int) -> tuple[np.ndarray, list[int]]:
    """Subtrees merged into blocks of about `width`: each node's block, and each block's parent.

    Blocks are numbered depth first, so that few fronts wait at once.
    """
    size = len(parents)
    waiting: dict[int, list[int]] = {}
    groups: list[list[int]] = []
    above: list[int] = []
    for node, parent in enumerate(parents):
        group = waiting.pop(node, [])
        group.append(node)
        if len(group) < width:
            group += waiting.pop(parent, ())
        if len(group) < width:
            waiting[parent] = group
        else:
            groups.append(group)
            above.append(parent)
    if size in waiting:
        groups.append(waiting[size])
        above.append(size)
    label = np.full(size + 1, len(groups))
    label[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), [*map(len, groups)])
    count = len(groups)
    over = label[above]
    downward = sparse.csr_matrix((np.ones(count), (over, np.arange(count))), (count + 1,) * 2)
    upward = csgraph.depth_first_order(downward, count, return_predecessors=False)[::-1]
    number = np.argsort(upward)
    return number[label[:size]], number[over[upward[:count]]].tolist()


class SelectedInverse:
    """The inverse of a sparse symmetric matrix, which may be complex, with `held` at 0."""

    def __init__(self, matrix: Any, tree: EliminationTree, held: np.ndarray) -> None:
        self._tree, self._free = tree, ~held
        upper = tree.upper.tocoo()
        rows, columns = tree.order[upper.row], tree.order[upper.col]
        values = np.asarray(matrix[rows, columns]).ravel() * ~(held[rows] | held[columns])
        self._factors = self._eliminated(values, held[tree.order])
        values = self._selected() * ~(held[rows] | held[columns])
        self._upper = sparse.csr_array((values, tree.upper.indices, tree.upper.indptr), upper.shape)
        self._place = np.argsort(tree.order)
        self.diagonal = self._upper.diagonal()[self._place]
        self._condition = self.diagonal.real * matrix.diagonal().real

    @property
    def is_accurate(self) -> bool:
        usable = (self._condition > 0) & (self._condition <= _MOST_CONDITION)
        return bool(usable[self._free].all())

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The inverse's entries where the matrix has any, and 0 elsewhere."""
        rows, columns = self._place[rows], self._place[columns]
        return np.asarray(self._upper[np.minimum(rows, columns), np.maximum(rows, columns)]).ravel()

    @property
    def with_next(self) -> np.ndarray:
        """For each parameter but the last, the inverse's entry with the next, if coupled."""
        earlier = np.arange(len(self.diagonal) - 1)
        return self.at(earlier, earlier + 1)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        values = (rows * self._free).T[self._tree.order].astype(self.diagonal.dtype, copy=False)
        steps = list(zip(self._tree.blocks, self._factors, strict=True))
        for block, (_, gain) in steps:
            if values[block.own].any():
                values[block.front] -= gain.T @ values[block.own]
        for block, (inverse, gain) in reversed(steps):
            values[block.own] = inverse @ values[block.own] - gain @ values[block.front]
        return values[self._place].T

    def _eliminated(self, values: np.ndarray, held: np.ndarray) -> list[tuple[Any, Any]]:
        """By block: its own inverse, and how its solution falls as its front's rises."""
        factors = []
        updates: dict[int, np.ndarray] = {}
        for at, (own, front, children, entries, places) in enumerate(self._tree.blocks):
            count = own.stop - own.start
            dense = np.zeros((count + len(front),) * 2, values.dtype)
            dense[places] = dense[places[::-1]] = values[entries]
            fixed = np.flatnonzero(held[own])
            dense[fixed, fixed] = 1
            for child, within in children:
                np.add.at(dense.ravel(), _square(within, len(dense)), updates.pop(child).ravel())
            inverse = np.linalg.inv(dense[:count, :count])
            cross = dense[:count, count:]
            gain = inverse @ cross
            updates[at] = dense[count:, count:] - cross.T @ gain
            factors.append((inverse, gain))
        return factors

    def _selected(self) -> np.ndarray:
        values = np.zeros(self._tree.upper.nnz, self._factors[0][0].dtype)
        within_fronts: dict[int, np.ndarray] = {}
        for at, block in reversed(list(enumerate(self._tree.blocks))):
            inverse, gain = self._factors[at]
            count = len(inverse)
            behind = within_fronts.pop(at, np.zeros((0, 0)))
            among = np.empty((count + len(behind),) * 2, values.dtype)
            cross = -gain @ behind
            among[:count, :count], among[count:, count:] = inverse - cross @ gain.T, behind
            among[:count, count:], among[count:, :count] = cross, cross.T
            values[block.entries] = among[block.places]
            for child, within in block.children:
                within_fronts[child] = among.take(within, 0).take(within, 1)
        return values


def _square(positions: np.ndarray, size: int) -> np.ndarray:
    """The flat positions of these rows and columns of a square matrix."""
    return (positions[:, None] * size + positions).ravel()
