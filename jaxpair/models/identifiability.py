"""Whether the data determine every parameter, and if not, which."""

from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpair._runtime.jit import sized
from jaxpair._text import listed, warn
from jaxpair.data.connectivity import linked_groups
from jaxpair.exceptions import InputError, NotIdentifiedError
from jaxpair.links.families import is_built_in
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.estimate import Solved
from jaxpair.models.existence import quickly_distinct
from jaxpair.models.likelihood import GapModel
from jaxpair.models.pair_design import GradedPairings, Pairings
from jaxpair.models.predictors import gaps
from jaxpair.models.problem import Posed
from jaxpair.models.wins import Pairs
from jaxpair.solvers.cg import full_effort

# No fixed built-in link is flat over this range of merits, so most fits skip a pass over edges.
_SAFE_RANGE = 6
# A result is far from certain above this chance, as under every fixed link within this gap.
_OPEN_CHANCE, _OPEN_GAP = 1e-5, 4


def require_distinct_terms(posed: Posed) -> None:
    if (
        isinstance(graph := posed.graph, GradedPairings)
        and not graph.grades[0].any() | graph.grades[-1].any()
    ):
        raise NotIdentifiedError(
            "Every game is a draw, so the threshold for a win is infinite. Add decided games, or "
            "count draws as half wins with ties='half' (--ties half)."
        )
    features = [] if posed.features is None else posed.features.names
    if clash := [name for name in features if name in graph.terms]:
        raise InputError(f"{listed(clash)} names both a term and a feature. Rename one.")
    loose = _loose(posed, None)
    if loose.features:
        raise NotIdentifiedError(
            f"Cannot identify {loose}: they are collinear, or do not differ between any two "
            "subjects who met. Leave one of them out."
        )
    if loose.terms:
        raise NotIdentifiedError(
            f"Cannot identify {loose}: it is always 0, or merits and other terms can stand in for "
            "it, as when each subject only ever appears on one side, or a covariate is a fixed "
            f"property of the subjects. {_remedy(posed)}"
        )


def require_finite_terms(solved: Solved) -> None:
    loose = _loose(solved, solved.parameters)
    if loose.thresholds:
        raise NotIdentifiedError(
            f"No finite value exists for {loose}: the merits can be stretched until they tell "
            "every win from every draw, or every grade from the next. Hold the merits together "
            "with prior='auto' (--prior auto), or add results."
        )
    if loose.features:
        raise NotIdentifiedError(
            f"No finite value exists for {loose}: it predicts every result that it bears on. "
            "Leave it out, or use prior='firth' (--prior firth), which keeps it finite."
        )
    if loose.terms:
        raise NotIdentifiedError(
            f"No finite value exists for {loose}: with the merits, it predicts every result that "
            f"it bears on, as when the first side always wins. {_remedy(solved)}"
        )


def require_unique_merits(solved: Solved) -> None:
    """Merits can slide if only flat parts of the link tie them to the rest."""
    link = solved.link
    if solved.model is not solved.likelihood or not isinstance(solved.likelihood, Pairs):
        return
    if _is_fixed(link) and np.ptp(solved.merits) < _SAFE_RANGE:
        return
    holding = _holding(solved.pairs, solved.parameters)
    if adrift := _cut_off(solved.pairings, holding.at_all):
        raise NotIdentifiedError(
            f"The merits of {adrift} are not unique: all games between them and the rest lie "
            f"where the link {link!r} is flat. Use a link with heavier tails, or a prior."
        )
    if adrift := _cut_off(solved.pairings, holding.above_rounding):
        warn(
            f"Only results that the link {link!r} deems all but impossible tie {adrift} to the "
            "rest, so their level is barely determined. Use a link with heavier tails, or a prior."
        )


class _Holding(NamedTuple):
    """By edge, how firmly it holds its gap."""

    at_all: Any
    above_rounding: Any
    uncertain: Any


@sized
def _holding(pairs: Pairs, point: Any) -> _Holding:
    gap, tail, residual, information, *_ = pairs.terms(gaps(pairs.edges, point))
    above_rounding = information * (1 + abs(gap)) > 1e-9 * abs(residual)
    return _Holding(information > 0, above_rounding, tail > _OPEN_CHANCE)


class _Loose(NamedTuple):
    terms: list[Any]
    thresholds: bool
    features: list[Any]

    def __str__(self) -> str:
        parts = ["the thresholds"] * self.thresholds
        for kind, names in ("term", self.terms), ("feature", self.features):
            if len(names) > 1:
                parts.append(f"a combination of the {kind}s {listed(names)}")
            elif names:
                parts.append(f"the {kind} {listed(names)}")
        return " with ".join(parts)


@sized
def _loose_kernel(model: Model, point: Any, fresh: Any) -> jax.Array:
    model = model.prepared()
    point = jax.numpy.where(fresh, model.start(), point)
    return model.loose(point, full_effort(model.layout.size))


def _loose(posed: Posed, point: np.ndarray | None) -> _Loose:
    """At `point`, or where the solver starts."""
    layout = posed.layout
    flags = np.zeros(layout.size, bool)
    if layout.size > layout.count("merits") and not _clearly_held(posed):
        given = np.zeros(layout.size) if point is None else point
        flags[layout.count("merits") :] = _loose_kernel(
            posed.estimator, given, np.bool_(point is None)
        )
    features = [] if posed.features is None else posed.features.names
    return _Loose(
        list(compress(posed.graph.terms, flags[layout["terms"]])),
        bool(flags[layout["thresholds"]].any()),
        list(compress(features, flags[layout["features"]])),
    )


def _clearly_held(posed: Posed) -> bool:
    """For pairs with no prior, a proof that `loose` would find nothing, which spares its solves."""
    if not isinstance(pairs := posed.estimator, GapModel):
        return False
    # A threshold that is running away is far out by the time that Newton stops.
    thresholds = posed.thresholds if isinstance(posed, Solved) else np.zeros(0)
    if len(thresholds) and not (_is_fixed(posed.link) and thresholds[-1] < _OPEN_GAP):
        return False
    if not posed.graph.terms:
        return True
    edges, used = pairs.edges, pairs.edges.games > 0
    if isinstance(posed, Solved):
        if _is_fixed(posed.link):
            point = posed.parameters
            terms = edges.covariates @ point[posed.layout["terms"]]
            gap = point[edges.first] - point[edges.second] + terms
            used &= abs(gap) < _OPEN_GAP
        else:
            used &= _holding(pairs, posed.parameters).uncertain
    return quickly_distinct(edges, used)


def _is_fixed(link: Link) -> bool:
    return is_built_in(link) and not link.parameters


def _remedy(posed: Posed) -> str:
    ways = ["home=True (--home)"] * posed.options.home
    ways += ["the covariate (--covariate)"] * bool(posed.pairings.games.covariates)
    return f"Leave out {' or '.join(ways)}, or add results in which it varies."


def _cut_off(graph: Pairings, holding: np.ndarray) -> str:
    """The subjects that the `holding` edges do not link to the majority."""
    edges = graph.edges
    if holding[edges.games > 0].all():
        return ""
    groups = linked_groups(edges.first[holding], edges.second[holding], edges.size)
    groups = groups[: graph.subjects]
    return listed(graph.names[groups != np.bincount(groups).argmax()])
