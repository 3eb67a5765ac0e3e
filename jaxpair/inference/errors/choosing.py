"""Which kind of error a fit gets."""

from jaxpair.errors import InputError
from jaxpair.inference.errors.exact import MOST_SUBJECTS_FOR_AUTO
from jaxpair.inference.posing import Posed
from jaxpair.text import warn

_FEW_CLUSTERS = 30


def checked_choice(posed: Posed, se: str) -> tuple[str, ...]:
    """Refuses, before any solving, what cannot be computed. Gives notes for the fit."""
    graph = posed.graph
    if se == "diagonal" and (posed.options.drift or posed.options.features is not None):
        raise InputError(
            "se='diagonal' takes merits for independent, which merits over time and merits from "
            "features are not. Leave out se= (--se)."
        )
    if se == "auto" and graph.subjects > MOST_SUBJECTS_FOR_AUTO:
        return (
            f"Errors are diagonal approximations beyond {MOST_SUBJECTS_FOR_AUTO:,} subjects; "
            "`compare` is exact.",
        )
    if se != "cluster":
        return ()
    if graph.games.cluster is None:
        raise InputError(
            "se='cluster' needs to know the clusters: name the column of judges or prompts with "
            "cluster= (--cluster) when reading the results."
        )
    if (clusters := int(graph.clusters.max()) + 1) < 2:
        raise InputError("All rows are in one cluster. Name another column, or use se='robust'.")
    if clusters >= _FEW_CLUSTERS:
        return ()
    warn(caution := f"With only {clusters} clusters, cluster errors tend to be too narrow.")
    return (caution,)
