"""Whether the data determine every parameter, and if not, which."""

from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpair._runtime.jit import compiled_by_size
from jaxpair._text import listed, warn
from jaxpair.data.connectivity import linked_groups
from jaxpair.exceptions import InputError, NotIdentifiedError
from jaxpair.links.families import is_built_in
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.estimate import Solved
from jaxpair.models.existence import quickly_distinct
from jaxpair.models.likelihood import GapModel
from jaxpair.models.pair_design import GradedDesign, PairDesign
from jaxpair.models.predictors import gaps
from jaxpair.models.problem import Problem
from jaxpair.models.wins import Pairs
from jaxpair.solvers.cg import exhaustive_solver

# No fixed built-in link is flat over this range of merits, so most fits skip a pass over edges.
_SAFE_RANGE = 6
# A result is far from certain above this chance, as under every fixed link within this gap.
_OPEN_CHANCE, _OPEN_GAP = 1e-5, 4


def require_distinct_terms(problem: Problem) -> None:
    if (
        isinstance(design := problem.design, GradedDesign)
        and not design.grades[0].any() | design.grades[-1].any()
    ):
        raise NotIdentifiedError(
            "Every game is a draw, so the threshold for a win is infinite. Add decided games, or "
            "count draws as half wins with ties='half' (--ties half)."
        )
    features = [] if problem.features is None else problem.features.names
    if clash := [name for name in features if name in design.terms]:
        raise InputError(f"{listed(clash)} names both a term and a feature. Rename one.")
    unidentified = _unidentified(problem, None)
    if unidentified.features:
        raise NotIdentifiedError(
            f"Cannot identify {unidentified}: they are collinear, or do not differ between any two "
            "subjects who met. Leave one of them out."
        )
    if unidentified.terms:
        raise NotIdentifiedError(
            f"Cannot identify {unidentified}: it is always 0, or merits and other terms can stand in for "
            "it, as when each subject only ever appears on one side, or a covariate is a fixed "
            f"property of the subjects. {_remedy(problem)}"
        )


def require_finite_terms(solved: Solved) -> None:
    unidentified = _unidentified(solved, solved.parameters)
    if unidentified.thresholds:
        raise NotIdentifiedError(
            f"No finite value exists for {unidentified}: the merits can be stretched until they tell "
            "every win from every draw, or every grade from the next. Hold the merits together "
            "with prior='auto' (--prior auto), or add results."
        )
    if unidentified.features:
        raise NotIdentifiedError(
            f"No finite value exists for {unidentified}: it predicts every result that it bears on. "
            "Leave it out, or use prior='firth' (--prior firth), which keeps it finite."
        )
    if unidentified.terms:
        raise NotIdentifiedError(
            f"No finite value exists for {unidentified}: with the merits, it predicts every result that "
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


@compiled_by_size
def _holding(pairs: Pairs, point: Any) -> _Holding:
    gap, tail, residual, information, *_ = pairs.terms(gaps(pairs.edges, point))
    above_rounding = information * (1 + abs(gap)) > 1e-9 * abs(residual)
    return _Holding(information > 0, above_rounding, tail > _OPEN_CHANCE)


class _Unidentified(NamedTuple):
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


@compiled_by_size
def _unidentified_kernel(model: Model, point: Any, fresh: Any) -> jax.Array:
    model = model.prepared()
    point = jax.numpy.where(fresh, model.start(), point)
    return model.unidentified(point, exhaustive_solver(model.layout.size))


def _unidentified(problem: Problem, point: np.ndarray | None) -> _Unidentified:
    """At `point`, or where the solver starts."""
    layout = problem.layout
    flags = np.zeros(layout.size, bool)
    if layout.size > layout.count("merits") and not _clearly_held(problem):
        given = np.zeros(layout.size) if point is None else point
        flags[layout.count("merits") :] = _unidentified_kernel(
            problem.estimator, given, np.bool_(point is None)
        )
    features = [] if problem.features is None else problem.features.names
    return _Unidentified(
        list(compress(problem.design.terms, flags[layout["terms"]])),
        bool(flags[layout["thresholds"]].any()),
        list(compress(features, flags[layout["features"]])),
    )


def _clearly_held(problem: Problem) -> bool:
    """For pairs with no prior, a proof that `unidentified` would find nothing, which spares its solves."""
    if not isinstance(pairs := problem.estimator, GapModel):
        return False
    # A threshold that is running away is far out by the time that Newton stops.
    thresholds = problem.thresholds if isinstance(problem, Solved) else np.zeros(0)
    if len(thresholds) and not (_is_fixed(problem.link) and thresholds[-1] < _OPEN_GAP):
        return False
    if not problem.design.terms:
        return True
    edges, used = pairs.edges, pairs.edges.games > 0
    if isinstance(problem, Solved):
        if _is_fixed(problem.link):
            point = problem.parameters
            terms = edges.covariates @ point[problem.layout["terms"]]
            gap = point[edges.first] - point[edges.second] + terms
            used &= abs(gap) < _OPEN_GAP
        else:
            used &= _holding(pairs, problem.parameters).uncertain
    return quickly_distinct(edges, used)


def _is_fixed(link: Link) -> bool:
    return is_built_in(link) and not link.parameters


def _remedy(problem: Problem) -> str:
    ways = ["home=True (--home)"] * problem.options.home
    ways += ["the covariate (--covariate)"] * bool(problem.pairings.games.covariates)
    return f"Leave out {' or '.join(ways)}, or add results in which it varies."


def _cut_off(design: PairDesign, holding: np.ndarray) -> str:
    """The subjects that the `holding` edges do not link to the majority."""
    edges = design.edges
    if holding[edges.games > 0].all():
        return ""
    groups = linked_groups(edges.first[holding], edges.second[holding], edges.size)
    groups = groups[: design.subjects]
    return listed(design.names[groups != np.bincount(groups).argmax()])
