"""`fit` and `load`: comparisons, graph, model, solve, result."""

from typing import Any

from jaxpair.estimation.result import Fit
from jaxpair.estimation.serialization import restore
from jaxpair.exceptions import ConvergenceError, InputError, require_choice
from jaxpair.io.read import as_results
from jaxpair.links.checking import checked_link
from jaxpair.links.families import LinkLike
from jaxpair.links.link import Link
from jaxpair.models import identifiability as identifying
from jaxpair.models.estimate import Solved
from jaxpair.models.notes import notes_on
from jaxpair.models.priors import Prior
from jaxpair.models.problem import Graph, Problem, design_for
from jaxpair.models.ranking_design import RankingDesign
from jaxpair.models.spec import Options
from jaxpair.models.wins import METHODS
from jaxpair.solvers.equations import Status
from jaxpair.solvers.policy import find_root
from jaxpair.storage import PathLike
from jaxpair.uncertainty import standard_errors as choosing
from jaxpair.uncertainty.sandwich import KINDS


def fit(
    games: Any,
    link: LinkLike = "logit",
    *,
    method: str = "moment",
    reference: Any = None,
    se: str = "auto",
    ties: str = "half",
    home: bool = False,
    prior: Prior = 0.0,
    largest_component: bool = False,
    centre: str | None = None,
    period: str | None = None,
    drift: float | str | None = None,
    features: Any = None,
) -> Fit:
    """Estimate merits such that P(i beats j) = F(merit_i − merit_j), in float64.

    Args:
        games: A Comparisons, a Rankings, a frame or a path.
        link: F: a name, a JAX function of one scalar, or a Link.
        method: "moment" makes expected wins equal observed wins; "mle" maximises the likelihood.
        reference: A subject fixed at 0, in place of `centre`.
        se: "sandwich", "diagonal", "robust", "cluster" or "sampled". "auto" uses clusters where
            they are named; otherwise the sandwich, which is sampled beyond 5,000 subjects.
        ties: "half" counts a tie as half a win for each side; "drop" leaves it out; "model" fits
            its chance.
        home: Fit an advantage for the first side, except at neutral sites.
        prior: "auto" for normal merits whose spread is estimated, Normal(sd) for a fixed spread,
            "firth" for finite estimates with confidence intervals, or a number: that many wins
            and losses for every subject against a phantom opponent.
        largest_component: Rank only those who can be ranked; `Fit.left_out` lists the rest.
        centre: What is put at 0: the "mean" of the merits, their mean over "games", or "none".
            By default "games" under a normal prior or Firth's, and otherwise "mean".
        period: "day", "week", "month" or "year", for results with dates.
        drift: The variance of a merit's step from one period to the next. "auto", the default for
            results with times, estimates it, and 0 holds merits constant.
        features: A DataFrame indexed by subject, or a file. Merits are then a weighted sum of its
            columns, plus a residual under a normal prior.

    >>> from jaxpair import Comparisons
    >>> gap = fit(Comparisons.from_counts(["Ann"], ["Bo"], [7], [3])).compare("Ann", "Bo")
    >>> round(gap.estimate, 4), round(gap.se, 4)
    (0.8473, 0.6901)
    """
    require_choice("method", method, METHODS)
    require_choice("se", se, KINDS)
    if reference is not None and centre is not None:
        raise InputError("reference= and centre= both say what is put at 0. Give one of them.")
    options = Options(ties, home, prior, largest_component, centre, period, drift, _frame(features))
    checked, games = checked_link(link), as_results(games)
    options = options.suited_to(games)
    design = design_for(games, options)
    anchor = None if reference is None else design.position(reference, "reference")
    problem = Problem(design, options, checked, _method_for(design, options, checked, method))
    warnings = choosing.checked_choice(problem, se)
    solved = solve(problem)
    return Fit(solved, anchor, se, (*notes_on(solved, se, method, period), *warnings))


def load(path: PathLike, link: LinkLike | None = None) -> Fit:
    """Open a saved fit. Code is never stored, so a custom link is given again as `link`."""
    return Fit(*restore(path, link))


def solve(problem: Problem) -> Solved:
    """The solution, or an error that says why there is none."""
    identifying.require_distinct_terms(problem)
    root = find_root(problem.estimator)
    solved = Solved.of(problem, root.parameters, root.iterations, root.hyperparameters)
    identifying.require_finite_terms(solved)
    if root.status != Status.CONVERGED:
        raise ConvergenceError(
            f"No solution after {root.iterations} iterations with the link {problem.link!r}. "
            + Status(int(root.status)).message
        )
    identifying.require_unique_merits(solved)
    return solved


def _method_for(design: Graph, options: Options, link: Link, asked: str) -> str:
    """Only wins and losses have moment equations. For logit they are the likelihood's."""
    logit = link.is_logit
    if isinstance(design, RankingDesign) and not logit:
        raise InputError(
            f"Rankings of many follow the Plackett–Luce model, whose link is logit, not {link!r}. "
            "Leave out link= (--link)."
        )
    beyond_wins = isinstance(design, RankingDesign) or options.ties == "model"
    return "mle" if beyond_wins or options.named_prior else asked


def _frame(features: Any) -> Any:
    if features is None:
        return None
    from jaxpair.io.features import read_features

    return read_features(features)
