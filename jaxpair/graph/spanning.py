"""The heaviest spanning tree of a set of edges, laid out for `core.tree`."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxpair.core.edges import Edges
from jaxpair.core.tree import Tree


def heaviest_tree(edges: Edges, weights: np.ndarray) -> Tree:
    """The tree that spans the subjects linked to subject 0."""
    size = edges.size
    by_weight = np.flatnonzero(edges.games > 0)
    by_weight = by_weight[np.argsort(-weights[by_weight], kind="stable")]
    # Older SciPy spans only graphs with 32-bit indices.
    first, second = (side[by_weight].astype(np.int32) for side in (edges.first, edges.second))
    # The cost of an edge is its rank, which also says afterwards which edge it was.
    _, ranks = np.unique(first.astype(np.int64) * size + second, return_index=True)
    costs = sparse.csr_array((ranks + 1.0, (first[ranks], second[ranks])), shape=(size, size))
    tree = csgraph.minimum_spanning_tree(costs).tocoo()
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    edge = np.full(size, -1, np.int32)
    children = np.where(parents[tree.row] == tree.col, tree.row, tree.col)
    edge[children] = by_weight[tree.data.astype(np.int64) - 1]

    parent, descendants = parents.tolist(), order[1:].tolist()
    extent = [1] * size
    for subject in reversed(descendants):
        extent[parent[subject]] += extent[subject]
    start = np.zeros(size, np.int32)
    start[(parents < 0).nonzero()[0][1:]] = np.arange(len(order), size)
    next_free = [1] * size
    for subject in descendants:
        start[subject] = position = next_free[parent[subject]]
        next_free[parent[subject]] += extent[subject]
        next_free[subject] = position + 1
    return Tree(start, start + np.array(extent, np.int32), edge)
