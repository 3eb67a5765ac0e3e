"""Proving without a solve that merits cannot stand in for covariates.

Gaps between merits add up to 0 round any cycle of games. A covariate that does not is its own.
"""

import numpy as np

from jaxpair.core.edges import Edges
from jaxpair.graph.connectivity import spreading_blocks

# The least mean square of sums round cycles, in squares of a covariate's largest value.
_CLEAR = 1e-4


def quickly_distinct(edges: Edges, used: np.ndarray) -> bool:
    """Whether the `used` edges clearly determine every coefficient. False proves nothing."""
    reach = abs(edges.covariates).max(axis=0)
    if not used.any() or not reach.all():
        return False
    # The merits that mimic each covariate along a tree. Every other edge closes a cycle.
    mimic, reached = np.zeros((edges.size, len(reach))), np.zeros(edges.size, bool)
    reached[edges.first[used.argmax()]] = True
    squares, count = np.zeros((len(reach),) * 2), 0
    for block in spreading_blocks(len(used), edges.size):
        first, second = edges.first[block][used[block]], edges.second[block][used[block]]
        values = edges.covariates[block][used[block]] / reach
        at_first, at_second = reached[first], reached[second]
        closing = at_first & at_second
        sums = values[closing] - mimic[first[closing]] + mimic[second[closing]]
        squares, count = squares + sums.T @ sums, count + len(sums)
        if np.linalg.eigvalsh(squares)[0] > _CLEAR * (count + 1):
            return True
        for near, far, onward, sign in (
            (first, second, at_first > at_second, -1),
            (second, first, at_second > at_first, 1),
        ):
            mimic[far[onward]] = mimic[near[onward]] + sign * values[onward]
            reached[far[onward]] = True
    return False
