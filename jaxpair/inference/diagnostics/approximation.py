"""How far the paper's diagonal errors are from exact ones on this schedule."""

import numpy as np

from jaxpair.inference.answers.ranks import difference_errors
from jaxpair.inference.diagnostics.measure import Finding, Measure, skipped
from jaxpair.inference.diagnostics.theory import MOST_SUBJECTS_FOR_DENSE
from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.solving.readout import zero_at
from jaxpair.inference.solving.solved import Solved

_SAMPLED_PAIRS = 20
_TOLERABLE_RATIO, _NOTABLE_RATIO = 1.25, 1.5


def diagonal_accuracy(solved: Solved, in_use: bool) -> tuple[list[Finding], list[Measure]]:
    if solved.drift is not None or solved.features is not None:
        why = "merits over time and merits from features have no diagonal errors."
        return [], skipped("diagonal_ratio_min diagonal_ratio_max", why)
    count, own, exact = (
        solved.graph.subjects,
        Diagonal(solved).own,
        Sandwich(solved, "sandwich"),
    )
    if count <= MOST_SUBJECTS_FOR_DENSE:
        first, second = np.triu_indices(count, 1)
        errors, scope = (
            difference_errors(exact.covariance(solved.readout, zero_at(None, count)))[
                first, second
            ],
            "all pairs",
        )
    else:
        first, second = np.random.default_rng(0).choice(count, (2, _SAMPLED_PAIRS), replace=False)
        contrasts = map(solved.readout.gap, first, second)
        errors = np.sqrt([exact.contrast_covariance([contrast]).item() for contrast in contrasts])
        scope = f"{_SAMPLED_PAIRS} sampled pairs"
    ratios = errors / np.sqrt(own[first] + own[second])
    low, high = ratios.min(), ratios.max()
    findings, worst = [], max(high, 1 / max(low, 1e-12))
    if worst > _TOLERABLE_RATIO if in_use else high > _NOTABLE_RATIO:
        finding = (
            f"Diagonal errors are off by up to {worst:.1f}× on this schedule: the exact error of a "
            f"difference is {low:.2f} to {high:.2f} times the diagonal one."
        )
        remedy = "Leave out se='diagonal' (--se)." if in_use else "Do not switch to se='diagonal'."
        findings.append(Finding("diagonal", "warning" if in_use else "advice", finding, remedy))
    meaning = f"ratio of exact to diagonal error of a difference, over {scope}:"
    return findings, [
        Measure(
            "diagonal_ratio_min",
            low,
            f"The least {meaning} below 1, diagonal intervals are too wide.",
        ),
        Measure(
            "diagonal_ratio_max",
            high,
            f"The greatest {meaning} above 1, diagonal intervals are too narrow.",
        ),
    ]
