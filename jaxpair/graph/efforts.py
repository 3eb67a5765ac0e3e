"""Ways to solve a graph's linear system, from the usual to the desperate."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.edges import Edges, grain_for

# Below this, hundreds of iterations cost less than compiling another preconditioner.
_MOST_EDGES_FOR_PATIENCE = 100_000
# Jacobi is hopeless on a large graph with no more edges a subject than this: nearly a tree.
_TREE_LIKE, _SMALL = 1.25, 256


def efforts(edges: Edges, weights: Callable[[], np.ndarray]) -> Iterator[Effort]:
    """Jacobi suits graphs that mix well, and large graphs with thin cuts need groups beside it.

    Chains and wildly uneven counts need a spanning tree, which is rebuilt once, since the weights
    change as Newton moves.
    """
    count = np.count_nonzero(edges.games > 0)
    if count > _TREE_LIKE * edges.size or edges.size <= _SMALL:
        large = count > _MOST_EDGES_FOR_PATIENCE
        yield Effort(np.int32(40 if large else 500))
        if large:
            from jaxpair.graph.grouping import tight_groups

            yield Effort(np.int32(500), tight_groups(edges, weights()))
    from jaxpair.graph.spanning import heaviest_tree

    for _ in range(2):
        yield Effort(np.int32(1000), heaviest_tree(edges, weights()))
    yield full_effort(edges.size)


def grain_of(games: np.ndarray) -> np.float64 | None:
    """For `exact_net`; None unless counts are very uneven."""
    return grain_for(games) or None
