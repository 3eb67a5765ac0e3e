"""A fit in words."""

from jaxpair.data.graded import GradedPairings
from jaxpair.data.lineups import Lineups
from jaxpair.inference.solving.solved import Solved
from jaxpair.models.priors import is_normal
from jaxpair.text import counted, quoted

_ZEROS = {"mean": "the mean", "games": "the mean over games", "none": "the model's own zero"}


def model_lines(solved: Solved) -> list[str]:
    graph, options = solved.graph, solved.options
    if isinstance(graph, Lineups):
        results, model = counted(round(graph.total, 6), "ranking"), "Plackett–Luce model"
    else:
        results, model = counted(round(graph.total, 6), "comparison"), f"{solved.link!r} link"
    if isinstance(graph, GradedPairings):
        model += " with draws" if graph.games.grade is None else " with grades"
    if solved.features is not None:
        model += f", merits from {counted(len(solved.features.names), 'feature')}"
        model += " and a residual" * is_normal(options.prior)
    lines = [f"{counted(graph.subjects, 'subject')}, {results}; {model}, {_estimator(solved)}"]
    if options.drift:
        timeline = solved.pairings.timeline
        assert timeline is not None
        lines.append(
            f"Merits as of {timeline.name_of(timeline.when.max())}; they drift with a variance of "
            f"{solved.drift:.3g} a {options.period or 'period'}"
            + " (estimated)"
            * (options.drift == "auto")
        )
    return lines


def scale_line(solved: Solved, scale: str, reference: object) -> str:
    zero = _ZEROS[solved.options.centre or "mean"] if reference is None else quoted(reference)
    units = (
        f"Elo scale, {zero} at 1000" if scale == "elo" else f"{solved.link.name} scale, {zero} at 0"
    )
    return f"Merits on the {units}; higher is better"


def _estimator(solved: Solved) -> str:
    prior = solved.options.prior
    if prior == "firth":
        return "Firth's penalised likelihood"
    if is_normal(prior):
        estimated = " (estimated)" * (prior == "auto")
        return f"likelihood under a normal prior with sd {solved.prior_sd:.3g}{estimated}"
    method = "moment estimate" if solved.method == "moment" else "maximum likelihood"
    return method + (f", prior {prior:g}" if prior else "")
