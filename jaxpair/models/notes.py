"""What a reader of the table should know about how it was made."""

import numpy as np

from jaxpair._text import counted, listed, quoted, warn
from jaxpair.data import connectivity
from jaxpair.models.estimate import Solved
from jaxpair.models.pair_design import GradedDesign, PairDesign
from jaxpair.models.predictors import centred
from jaxpair.models.priors import is_normal
from jaxpair.models.ranking_design import RankingDesign

# A numeric prior sets the scale if doubling it would shrink the merits by about this share,
_MOST_SHRINKAGE = 0.2
# or would move the top tenth by this many of their standard errors.
_MOST_SHIFT = 1.0
_NUMERIC_REMEDY = "prior='auto' (--prior auto) lets the games decide how far to shrink."


def notes_on(
    solved: Solved, se: str, method_asked: str, period_asked: str | None
) -> tuple[str, ...]:
    """Remarks, then cautions, which are also raised as warnings."""
    remarks = [
        *_on_results(solved, se),
        *_on_subjects(solved),
        *_on_method(solved, method_asked, period_asked),
    ]
    warnings = [*_on_spreads(solved), *_on_numeric_prior(solved)]
    for warning in warnings:
        warn(warning)
    return (*remarks, *warnings)


def _on_results(solved: Solved, se: str) -> list[str]:
    design = solved.design
    if isinstance(design, GradedDesign):
        return _on_grades(design)
    if not isinstance(design, PairDesign) or (games := design.games).draws is None:
        return []
    if not (draws := float(games.draws.sum())):
        return []
    if design.ties == "drop":
        return [f"Dropped {counted(draws, 'tie')}."]
    note = f"Counted {counted(draws, 'tie')} as half wins."
    many = draws > 0.1 * (games.first_wins.sum() + games.second_wins.sum() + draws)
    if (
        many
        and se not in ("robust", "cluster")
        and not (se == "auto" and games.cluster is not None)
    ):
        note += " With so many, these errors are too wide; "
        if solved.options.pseudo_games:
            note += "where subjects have many games, se='robust' (--se robust) is not."
        else:
            note += "ties='model' (--ties model) fits their chance."
    return [note]


def _on_grades(design: GradedDesign) -> list[str]:
    notes = []
    if not design.grades[len(design.sizes)].any():
        nobody = "There are no draws" if design.games.grade is None else "Nobody used the grade 0"
        notes.append(f"{nobody}, so the first threshold is 0.")
    if 0 < design.sizes[-1] - len(design.sizes) <= len(design.sizes):
        unused = np.setdiff1d(np.arange(1, design.sizes[-1]), design.sizes).tolist()
        notes.append(f"Nobody used the grade ±{listed(unused)}, which has a chance of 0.")
    return notes


def _on_subjects(solved: Solved) -> list[str]:
    design, notes = solved.design, []
    if design.subjects < len(design.games.names):
        notes.append(
            f"Ranked {design.subjects:,} of {counted(len(design.games.names), 'subject')}, on the "
            f"results among them; {len(design.left_out):,} left out."
        )
    if solved.features is None and design.groups.any():
        notes.append(
            f"The subjects form {design.groups.max() + 1:,} groups that no games link. Only the "
            "prior orders subjects of different groups."
        )
    return notes


def _on_method(solved: Solved, method_asked: str, period_asked: str | None) -> list[str]:
    options, notes = solved.options, []
    if solved.method != method_asked and not solved.link.is_logit:
        notes.append("This model needs a likelihood, so the fit uses it and not the moments.")
    if options.period and not period_asked:
        notes.append(
            f"Merits change from {options.period} to {options.period}; period= (--period) sets "
            "that."
        )
    if period_asked and not options.period:
        notes.append("The times are numbers, which are their own periods.")
    return notes


def _on_spreads(solved: Solved) -> list[str]:
    if solved.hyperparameters is None or not solved.hyperparameters.at_floor.all():
        return []
    if solved.features is not None:
        return []
    return [
        "The results differ no more than chance would make them, so the estimated prior leaves "
        "all merits near 0 and their order means little. prior='firth' (--prior firth) does not "
        "shrink them."
    ]


def _on_numeric_prior(solved: Solved) -> list[str]:
    if not (prior := solved.options.pseudo_games):
        return []
    design, merits = solved.pairings, centred(solved.merits, solved.zero)
    top = np.argsort(-merits, kind="stable")[: max(1, design.subjects // 10)]
    if thin := _held_by_prior_alone(design, top):
        return [
            f"prior={prior:g}, and not the games, sets the top of the table: it alone holds "
            f"{thin}, with few games and no loss to the main group. {_NUMERIC_REMEDY}"
        ]
    # How the merits answer a change in the log of the prior, from one linear solve.
    terms, edges = solved.edge_terms, design.edges
    phantom = slice(design.cells, design.cells + design.subjects)
    pull = np.zeros(solved.layout.size)
    pull[edges.first[phantom]] = terms.residual[phantom]
    pull[solved.layout["phantom"]] = -pull.sum()
    moves = centred(solved.merit_map.of(solved.jacobian.solve(-pull)), solved.zero)
    U, V = (
        np.bincount(edges.first, weights, edges.size)
        + np.bincount(edges.second, weights, edges.size)
        for weights in (terms.variance, terms.information)
    )
    shrinkage = -(merits @ moves) / max(merits @ merits, 1e-12)
    shift = np.median(abs(moves[top]) * V[top] / np.sqrt(U[top]))
    if shrinkage <= _MOST_SHRINKAGE and shift <= _MOST_SHIFT:
        return []
    return [
        f"prior={prior:g}, and not the games, sets the scale of these merits: doubling it would "
        f"shrink them by about {1 - 2**-shrinkage:.0%}. {_NUMERIC_REMEDY}"
    ]


def _held_by_prior_alone(design: PairDesign, top: np.ndarray) -> str:
    """Those of `top` who could not be ranked without a prior, and played far less than the rest."""
    games = design.records[1][top]
    thin = top[games < np.median(games) / 4]
    if not len(thin):
        return ""
    return listed(
        design.names[thin[~connectivity.main_group(design.observed, design.subjects)[thin]]], 3
    )


# A fit in words.


_ZEROS = {"mean": "the mean", "games": "the mean over games", "none": "the model's own zero"}


def model_lines(solved: Solved) -> list[str]:
    design, options = solved.design, solved.options
    if isinstance(design, RankingDesign):
        results, model = counted(round(design.total, 6), "ranking"), "Plackett–Luce model"
    else:
        results, model = counted(round(design.total, 6), "comparison"), f"{solved.link!r} link"
    if isinstance(design, GradedDesign):
        model += " with draws" if design.games.grade is None else " with grades"
    if solved.features is not None:
        model += f", merits from {counted(len(solved.features.names), 'feature')}"
        model += " and a residual" * is_normal(options.prior)
    lines = [f"{counted(design.subjects, 'subject')}, {results}; {model}, {_estimator(solved)}"]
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
