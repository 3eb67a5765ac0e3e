"""The independent units of the data: what resampling draws and cross-validation deals out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpair.models.design import ObservedDesign, Singles


class Units(NamedTuple):
    """Kinds of unit: how many `times` each occurs, and what one adds to the model's `counts`."""

    kind: str
    times: np.ndarray
    counts: Any


def games_of(design: ObservedDesign) -> Units:
    """Single games, with those that are alike as one kind."""
    singles = design.singles()
    keys = [singles.ahead, singles.score, singles.behind]
    times = pd.Series(singles.times).groupby(keys).sum()
    ahead, score, behind = (times.index.get_level_values(at).to_numpy() for at in range(3))
    kinds = np.arange(len(times))
    one_of_each = Singles(kinds, ahead, behind, score, np.ones(len(kinds)))
    return Units("games", times.to_numpy(), _summed(design, one_of_each, kinds))


def rows_of(design: ObservedDesign) -> Units:
    singles = design.singles()
    counts = _summed(design, singles, singles.row)
    return Units("rows", np.ones(counts.shape[0], np.int64), counts)


def clusters_of(design: ObservedDesign) -> Units:
    singles = design.singles()
    counts = _summed(design, singles, design.clusters[singles.row])
    return Units("clusters", np.ones(counts.shape[0], np.int64), counts)


def units_of(design: ObservedDesign, clustered: bool) -> Units:
    """Clusters if asked; otherwise single games, or rows where games do not come whole."""
    if clustered:
        return clusters_of(design)
    times = design.singles().times
    if not np.allclose(times, times.round(), rtol=1e-12, atol=0):
        return rows_of(design)
    games = games_of(design)
    return games._replace(times=games.times.round().astype(np.int64))


def counts_from(design: ObservedDesign, units: Units, times: np.ndarray) -> np.ndarray:
    """The model's counts for each row of `times`, with any pseudo-games added."""
    return np.ascontiguousarray(times @ units.counts + design.unobserved_counts)


def _summed(design: ObservedDesign, singles: Singles, unit: np.ndarray) -> Any:
    from scipy import sparse

    shares = np.r_[singles.times * singles.score, singles.times * (1 - singles.score)]
    places = np.r_[unit, unit], np.r_[singles.ahead, singles.behind]
    counts = sparse.csr_array((shares, places), (unit.max() + 1, len(design.unobserved_counts)))
    counts.eliminate_zeros()
    return counts
