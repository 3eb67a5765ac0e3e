"""Orders of edges in which sums by subject do not wait on memory."""

import numpy as np

from jaxpair.graph.threads import BLOCK, by_block

# Fewer subjects fit in the cache anyway.
_FEWEST_SUBJECTS = 1 << 18
_BAND, _MOST_BANDS = 1 << 16, 64
_FEWEST_SORTED, _HANDS = 1 << 14, 8


def tiled_places(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray | None:
    """Where each edge goes, by a counting sort on all cores; None where order does not matter.

    Among a million subjects, edges in any order miss the cache at both ends. So subjects are cut
    into bands, and the edges from one band to another stand together, as a tile.
    """
    if size < _FEWEST_SUBJECTS:
        return None
    band = max(_BAND, -(-size // _MOST_BANDS))
    bands = -(-size // band)
    tiles = np.empty(len(first), np.min_scalar_type(bands**2 - 1))

    def count(block: slice) -> np.ndarray:
        tiles[block] = tile = first[block] // band * bands + second[block] // band
        return np.bincount(tile, minlength=bands**2)

    counts = np.stack(by_block(count, len(first)))
    # How far a block's share of a tile moves, from where sorting that block alone would put it.
    moves = counts.T.cumsum().reshape(counts.T.shape).T - counts.cumsum(axis=1)
    places = np.empty(len(first), np.int32)

    def place(block: slice) -> None:
        order, at = tiles[block].argsort(kind="stable"), block.start // BLOCK
        places[block][order] = moves[at].repeat(counts[at]) + np.arange(len(order))

    by_block(place, len(first))
    return places


def dealt_places(count: int) -> np.ndarray | None:
    """Where each of `count` sorted edges goes, so that those of one subject do not stand together.

    Additions to one subject wait on each other, which makes a product take twice as long.
    """
    if count < _FEWEST_SORTED:
        return None
    places, dealt = np.arange(count, dtype=np.int32), count - count % _HANDS
    places[:dealt] = places[:dealt].reshape(-1, _HANDS).T.ravel()
    return places


def put(target: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """target[places] = values, on all cores."""

    def move(block: slice) -> None:
        target[places[block].astype(np.intp)] = values[block]

    by_block(move, len(places))
