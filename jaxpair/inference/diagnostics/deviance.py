"""The classical measures of fit, which compare each pairing's results with their expectation."""

import numpy as np
from scipy import special

from jaxpair.data.graded import GradedPairings
from jaxpair.data.lineups import Lineups
from jaxpair.inference.diagnostics.measure import Measure, skipped
from jaxpair.inference.diagnostics.votes import Law
from jaxpair.inference.solving.solved import Solved, both_chances

_NAMES = "deviance pearson_x2 df pearson_p"


def deviances(solved: Solved) -> list[Measure]:
    graph = solved.graph
    if isinstance(graph, Lineups):
        return skipped(_NAMES, "the pairs within a ranking are not independent; see fit_p.")
    if solved.drift is not None:
        return skipped(_NAMES, "merits over time have no fixed degrees of freedom; see fit_p.")
    used = slice(graph.cells)
    if isinstance(graph, GradedPairings):
        observed = graph.grades[:, used]
        chances = Law(solved.link, solved.thresholds).shares(solved.edge_terms.gap[used])
    else:
        observed = np.stack([graph.observed.wins, graph.observed.losses])
        chances = np.stack(both_chances(solved.edge_terms))[:, used]
    expected = chances * observed.sum(axis=0)
    deviance = 2 * special.rel_entr(observed, expected).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        pearson = np.nansum((observed - expected) ** 2 / expected)
    possible = expected.any(axis=1)
    merits = graph.subjects - len(np.unique(graph.groups))
    if solved.features is not None and solved.prior_sd is None:
        merits = len(solved.features.names)
    df = graph.cells * (possible.sum() - 1) - merits - len(graph.terms)
    df -= np.count_nonzero(solved.thresholds)
    p = Measure(
        "pearson_p",
        special.chdtrc(max(df, 1), pearson),
        "The chance of so large an X² if the model is right and all games are independent.",
    )
    # The usual rule of thumb for trusting the χ² distribution.
    if df <= 0 or np.mean(expected[possible].min(axis=0) >= 5) < 0.8:
        why = "X² has its χ² distribution only if pairs meet often, and in loops; see fit_p."
        (p,) = skipped("pearson_p", why)
    return [
        Measure(
            "deviance",
            max(deviance, 0),
            "Twice the log likelihood lost against giving every pairing its own chance: near df is "
            "good, if pairs meet often.",
        ),
        Measure(
            "pearson_x2",
            pearson,
            "The sum of squared standardised misses over pairings: well above df, the model misses "
            "something.",
        ),
        Measure("df", df, "The degrees of freedom of both: pairings less parameters."),
        p,
    ]
