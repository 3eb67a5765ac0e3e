"""Which kind of error a fit gets."""

from typing import NamedTuple

import numpy as np

from jaxpair.errors import InputError
from jaxpair.inference.errors.exact import MOST_SUBJECTS_FOR_AUTO
from jaxpair.inference.solving.posing import Posed
from jaxpair.text import counted, warn

_FEW_CLUSTERS = 10
# Robust and cluster errors that are asked for by name stay exact for longer.
_MOST_SUBJECTS_BY_NAME = 20_000


class Choice(NamedTuple):
    kind: str
    """Of U: "sandwich", "robust" or "cluster"; or "diagonal"."""
    sampled: bool = False

    @property
    def name(self) -> str:
        return "sampled" if self.sampled and self.kind == "sandwich" else self.kind


def chosen(posed: Posed, se: str, format1: bool = False) -> Choice:
    # Merits that come from features alone have no parameters of their own.
    merits = posed.layout.count("ranked")
    if format1:
        large = merits > MOST_SUBJECTS_FOR_AUTO
        return Choice(se if se != "auto" else "diagonal" if large else "sandwich")
    if se == "sampled":
        return Choice("sandwich", True)
    if se in ("sandwich", "diagonal"):
        return Choice(se)
    kind = se if se != "auto" else "cluster" if _cluster_count(posed) > 1 else "sandwich"
    over_time = bool(posed.options.drift)
    if merits <= (MOST_SUBJECTS_FOR_AUTO if se == "auto" or over_time else _MOST_SUBJECTS_BY_NAME):
        return Choice(kind)
    from jaxpair.inference.errors.frontal import is_narrow

    # In the order of time, the front holds one merit of each subject.
    exact = over_time and kind != "cluster" and is_narrow(merits, posed.graph.subjects)
    return Choice(kind, not exact)


def checked_choice(posed: Posed, se: str) -> tuple[str, ...]:
    """Refuses, before any solving, what cannot be computed. Gives notes for the fit."""
    if se == "diagonal" and (posed.options.drift or posed.options.features is not None):
        raise InputError(
            "se='diagonal' takes merits for independent, which merits over time and merits from "
            "features are not. Leave out se= (--se)."
        )
    clusters = _cluster_count(posed) if se in ("auto", "cluster") else 0
    if se == "cluster" and not clusters:
        raise InputError(
            "se='cluster' needs to know the clusters: name the column of judges or prompts with "
            "cluster= (--cluster) when reading the results."
        )
    if se == "cluster" and clusters == 1:
        raise InputError("All rows are in one cluster. Name another column, or use se='robust'.")
    notes = []
    if chosen(posed, se).sampled:
        notes.append("Errors are sampled, to within about 10%; `compare` is exact.")
    if clusters == 1:
        notes.append("All rows are in one cluster, so errors take the games for independent.")
        warn(notes[-1])
    elif 1 < clusters < _FEW_CLUSTERS:
        notes.append(
            f"With only {counted(clusters, 'cluster')}, errors are rough and intervals wide. If "
            "games are independent, se='robust' (--se robust) ignores the clusters."
        )
        warn(notes[-1])
    return tuple(notes)


def effective_clusters(posed: Posed) -> float:
    """How many clusters of equal size these are worth."""
    singles = posed.graph.singles()
    work = np.bincount(posed.graph.clusters[singles.row], singles.times)
    return float(work.sum() ** 2 / (work @ work))


def _cluster_count(posed: Posed) -> int:
    graph = posed.graph
    return 0 if graph.games.cluster is None else int(graph.clusters.max()) + 1
