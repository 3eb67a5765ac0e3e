"""Whether the data determine every parameter, and if not, which."""

from typing import Any

import jax
import numpy as np

from jaxpair.core.cg import full_effort
from jaxpair.data.pairings import Pairings
from jaxpair.errors import NotIdentifiedError
from jaxpair.graph.connectivity import linked_groups
from jaxpair.inference.posing import Posed
from jaxpair.inference.precision import in_float64
from jaxpair.inference.solved import Solved
from jaxpair.links.compiled import compiled
from jaxpair.links.families import is_built_in
from jaxpair.models.model import Model
from jaxpair.text import listed, warn

# No fixed built-in link is flat over this range of merits, so most fits skip a pass over edges.
_SAFE_RANGE = 6


def require_distinct_terms(posed: Posed) -> None:
    if names := _loose(posed, np.zeros(posed.layout.size)):
        raise NotIdentifiedError(
            f"Cannot identify {names}: it is always 0, or merits and other terms can stand in for "
            "it, as when each subject only ever appears on one side, or a covariate is a fixed "
            f"property of the subjects. {_remedy(posed)}"
        )


def require_finite_terms(solved: Solved) -> None:
    if names := _loose(solved, solved.parameters):
        raise NotIdentifiedError(
            f"No finite value exists for {names}: with the merits, it predicts every result that "
            f"it bears on, as when the first side always wins. {_remedy(solved)}"
        )


def require_unique_merits(solved: Solved) -> None:
    """Merits can slide if only flat parts of the link tie them to the rest."""
    link = solved.link
    if is_built_in(link) and not link.parameters and np.ptp(solved.merits) < _SAFE_RANGE:
        return
    terms = solved.edge_terms
    if adrift := _cut_off(solved.graph, terms.information > 0):
        raise NotIdentifiedError(
            f"The merits of {adrift} are not unique: all games between them and the rest lie "
            f"where the link {link!r} is flat. Use a link with heavier tails, or a prior."
        )
    above_rounding = terms.information * (1 + abs(terms.gap)) > 1e-9 * abs(terms.residual)
    if adrift := _cut_off(solved.graph, above_rounding):
        warn(
            f"Only results that the link {link!r} deems all but impossible tie {adrift} to the "
            "rest, so their level is barely determined. Use a link with heavier tails, or a prior."
        )


@in_float64
@compiled
def _loose_kernel(model: Model, point: Any) -> jax.Array:
    return model.prepared().loose(point, full_effort(model.layout.size))


def _loose(posed: Posed, point: np.ndarray) -> str:
    if not posed.graph.terms:
        return ""
    loose = _loose_kernel(posed.model, point)
    names = [name for name, flagged in zip(posed.graph.terms, loose, strict=True) if flagged]
    if len(names) > 1:
        return f"a combination of the terms {listed(names)}"
    return f"the term {listed(names)}" if names else ""


def _remedy(posed: Posed) -> str:
    ways = ["home=True (--home)"] * posed.options.home
    ways += ["the covariate (--covariate)"] * bool(posed.graph.games.covariates)
    return f"Leave out {' or '.join(ways)}, or add results in which it varies."


def _cut_off(graph: Pairings, holding: np.ndarray) -> str:
    """The subjects that the `holding` edges do not link to the majority."""
    edges = graph.edges
    if holding[edges.games > 0].all():
        return ""
    groups = linked_groups(edges.first[holding], edges.second[holding], edges.size)
    groups = groups[: graph.subjects]
    return listed(graph.names[groups != np.bincount(groups).argmax()])
