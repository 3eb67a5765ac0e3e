"""Groups of subjects whose merits move together, laid out for `core.groups`."""

import numpy as np
from scipy import linalg, sparse

from jaxpair.core.edges import Edges
from jaxpair.core.groups import Groups
from jaxpair.graph.connectivity import linked_groups

_MOST_GROUPS = 512
_PROBES, _SWEEPS = 4, 12
# Smaller ones would overflow an inverse.
_LEAST_WEIGHT = 1e-200


def tight_groups(edges: Edges, weights: np.ndarray) -> Groups:
    used = np.flatnonzero(weights > _LEAST_WEIGHT)
    first, second, weights = edges.first[used], edges.second[used], weights[used]
    label = group_labels(first, second, weights, edges.size)
    return Groups(label.astype(np.int32), _inverse(label[first], label[second], weights))


def group_labels(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, size: int, most: int = _MOST_GROUPS
) -> np.ndarray:
    """Noise, averaged over opponents a few times, stays uneven only across thin cuts."""
    if not (used := (weights > _LEAST_WEIGHT) & (first != second)).all():
        first, second, weights = first[used], second[used], weights[used]
    graph = sparse.coo_array((weights, (first, second)), shape=(size, size))
    degree = graph.sum(axis=0) + graph.sum(axis=1)
    share = np.divide(0.7, degree, out=np.zeros(size), where=degree > 0)[:, None]
    noise, rows = np.random.default_rng(0).normal(size=(size, _PROBES)), graph.tocsr()
    for _ in range(_SWEEPS):
        noise = 0.3 * noise + share * (rows @ noise + rows.T @ noise)
    differences = noise.take(first, axis=0) - noise.take(second, axis=0)
    distance = np.einsum("ep,ep->e", differences, differences)

    # Subjects with no weight, such as padding, start in one group.
    label = np.unique(np.where(degree > 0, np.arange(size), -1), return_inverse=True)[1]
    first, second = label.take(first), label.take(second)
    while (count := label.max() + 1) > most:
        merged = _join_nearest(first, second, distance, count)
        if merged.max() + 1 == count:
            # Only a graph in many pieces leaves nothing to join. Any grouping is valid, if slow.
            return label % most
        label, first, second = merged.take(label), merged.take(first), merged.take(second)
        between = np.flatnonzero(first != second)
        first, second, distance = first[between], second[between], distance[between]
    return label


def _join_nearest(
    first: np.ndarray, second: np.ndarray, distance: np.ndarray, count: int
) -> np.ndarray:
    """New labels, after each group has joined its nearest neighbour."""
    nearest = np.full(count, np.inf)
    for side in first, second:
        np.minimum.at(nearest, side, distance)
    chosen = (distance == nearest.take(first)) | (distance == nearest.take(second))
    return linked_groups(first[chosen], second[chosen], count)


def _inverse(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    size = _MOST_GROUPS
    between = np.bincount(first * size + second, weights * (first != second), size * size)
    between = between.reshape(size, size) + between.reshape(size, size).T
    degree = between.sum(axis=1)
    scale = np.divide(1, np.sqrt(degree), out=np.zeros(size), where=degree > 0)
    scales = np.outer(scale, scale)
    # The ridge stands in for a reference group: constants are harmless, and CG removes them.
    ridged = (1 + 1e-9) * np.eye(size) - between * scales
    return scales * linalg.cho_solve(linalg.cho_factor(ridged), np.eye(size))
