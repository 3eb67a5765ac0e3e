"""`fit` and `load`: comparisons, graph, model, solve, result."""

from typing import Any

import numpy as np

from jaxpair.core.status import Status
from jaxpair.data.pairings import Pairings
from jaxpair.errors import ConvergenceError, InputError, require_choice
from jaxpair.inference import identifying
from jaxpair.inference.errors.exact import KINDS, MOST_SUBJECTS_FOR_AUTO
from jaxpair.inference.options import Options
from jaxpair.inference.posing import Posed, graph_for
from jaxpair.inference.result import Fit
from jaxpair.inference.saving import restore
from jaxpair.inference.solved import Solved
from jaxpair.inference.solving import find_root
from jaxpair.links.checking import checked_link
from jaxpair.links.families import LinkLike
from jaxpair.models.pairs import METHODS
from jaxpair.reading.read import as_comparisons
from jaxpair.storage import PathLike
from jaxpair.text import counted, warn

_FEW_CLUSTERS = 30


def fit(
    games: Any,
    link: LinkLike = "logit",
    *,
    method: str = "moment",
    reference: Any = None,
    se: str = "auto",
    ties: str = "half",
    home: bool = False,
    prior: float = 0.0,
    largest_component: bool = False,
) -> Fit:
    """Estimate merits such that P(i beats j) = F(merit_i − merit_j), in float64.

    Args:
        games: A Comparisons, a frame or a path.
        link: F: a name, a JAX function of one scalar, or a Link.
        method: "moment" makes expected wins equal observed wins; "mle" maximises the likelihood.
        reference: A subject fixed at 0. None centres the merits on 0.
        se: "sandwich", "diagonal", "robust" or "cluster". "auto" is the sandwich up to 5,000
            subjects and diagonal beyond.
        ties: "half" counts a tie as half a win for each side; "drop" leaves it out.
        home: Fit an advantage for the first side, except at neutral sites.
        prior: This many wins and losses for every subject against a phantom opponent.
        largest_component: Rank only those who can be ranked; `Fit.left_out` lists the rest.

    >>> from jaxpair import Comparisons
    >>> gap = fit(Comparisons.from_counts(["Ann"], ["Bo"], [7], [3])).compare("Ann", "Bo")
    >>> round(gap.estimate, 4), round(gap.se, 4)
    (0.8473, 0.6901)
    """
    require_choice("method", method, METHODS)
    require_choice("se", se, KINDS)
    options = Options(ties, home, prior, largest_component)
    checked = checked_link(link)
    graph = graph_for(as_comparisons(games), options)
    anchor = None if reference is None else graph.position(reference, "reference")
    notes = _notes(graph, options, se)
    return Fit(solve(Posed(graph, options, checked, method)), anchor, se, notes)


def load(path: PathLike, link: LinkLike | None = None) -> Fit:
    """Open a saved fit. Code is never stored, so a custom link is given again as `link`."""
    return Fit(*restore(path, link))


def solve(posed: Posed) -> Solved:
    """The solution, or an error that says why there is none."""
    identifying.require_distinct_terms(posed)
    root = find_root(posed.model)
    solved = Solved(
        posed.graph, posed.options, posed.link, posed.method, root.parameters, root.iterations
    )
    identifying.require_finite_terms(solved)
    if root.status != Status.CONVERGED:
        raise ConvergenceError(
            f"No solution after {root.iterations} iterations with the link {posed.link!r}. "
            + Status(int(root.status)).message
        )
    identifying.require_unique_merits(solved)
    return solved


def _notes(graph: Pairings, options: Options, se: str) -> tuple[str, ...]:
    games, notes = graph.games, []
    if games.draws is not None and (draws := float(games.draws.sum())):
        ties = counted(draws, "tie")
        notes.append(
            f"Dropped {ties}." if options.ties == "drop" else f"Counted {ties} as half wins."
        )
        many = draws > 0.1 * (games.first_wins.sum() + games.second_wins.sum() + draws)
        if many and options.ties == "half" and se not in ("robust", "cluster"):
            notes[-1] += (
                " With so many, these errors are too wide; se='robust' (--se robust) is not."
            )
    if len(graph.left_out):
        notes.append(
            f"Ranked {graph.subjects:,} of {counted(len(games.names), 'subject')}, on the games "
            f"between them; {len(graph.left_out):,} left out."
        )
    if se == "auto" and graph.subjects > MOST_SUBJECTS_FOR_AUTO:
        notes.append(
            f"Errors are diagonal approximations beyond {MOST_SUBJECTS_FOR_AUTO:,} subjects; "
            "`compare` is exact."
        )
    cautions = []
    if options.prior and (groups := len(np.unique(graph.groups))) > 1:
        notes.append(
            f"The subjects form {groups:,} groups that no games link. Only the prior orders "
            "subjects of different groups."
        )
    if se == "cluster" and (clusters := _cluster_count(graph)) < _FEW_CLUSTERS:
        cautions.append(f"With only {clusters} clusters, cluster errors tend to be too narrow.")
    for caution in cautions:
        warn(caution)
    return (*notes, *cautions)


def _cluster_count(graph: Pairings) -> int:
    if graph.games.cluster is None:
        raise InputError(
            "se='cluster' needs to know the clusters: name the column of judges or prompts with "
            "cluster= (--cluster) when reading the results."
        )
    if (clusters := int(graph.clusters.max()) + 1) < 2:
        raise InputError("All rows are in one cluster. Name another column, or use se='robust'.")
    return clusters
