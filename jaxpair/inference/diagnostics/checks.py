"""When to trust a fit: goodness of fit, calibration, the diagonal errors, and the theory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from jaxpair.inference.diagnostics.measure import Measure
from jaxpair.inference.diagnostics.theory import MOST_SUBJECTS_FOR_DENSE, theory
from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.posing import graph_for
from jaxpair.inference.ranks import difference_errors
from jaxpair.inference.readout import zero_at
from jaxpair.inference.solved import Solved, both_chances
from jaxpair.text import Summarised

_SAMPLED_PAIRS = 20
_TOLERABLE_RATIO = 1.25
_BINS = 10


class Diagnostics(Summarised, Mapping[str, float]):
    """Values by name, as in `diagnostics["tau"]`. `table` adds what each means."""

    def __init__(
        self, measures: list[Measure], calibration: pd.DataFrame, warnings: list[str]
    ) -> None:
        self._measures = {measure.name: measure for measure in measures}
        self.calibration = calibration
        """By bin of the favourite's chance: predicted, observed, se and games."""
        self.warnings = tuple(warnings)

    def __getitem__(self, name: str) -> float:
        return float(self._measures[name].value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    def table(self) -> pd.DataFrame:
        """name, value (NaN if skipped) and meaning."""
        return pd.DataFrame(self._measures.values())

    def _summary(self) -> tuple[list[str], pd.DataFrame]:
        lines = [f"Warning: {warning}" for warning in self.warnings] or ["No warnings."]
        shown = [
            "deviance",
            "pearson_x2",
            "df",
            "calibration_error",
            "diagonal_ratio_min",
            "diagonal_ratio_max",
            "t_min",
            "tau",
        ]
        lines.append(f"{len(shown)} of {len(self)} measures; table() has all, with what each means")
        return lines, pd.DataFrame({"name": shown, "value": [self[name] for name in shown]})


def diagnose(solved: Solved, reference: int) -> Diagnostics:
    if not solved.graph.pooled:
        # Deviance and the theory count pairings, not rows.
        solved = replace(solved, graph=graph_for(solved.graph.games, solved.options, pooled=True))
    warnings: list[str] = []
    calibration = calibration_table(solved)
    miss = np.average(
        abs(calibration["observed"] - calibration["predicted"]), weights=calibration["games"]
    )
    measures = [
        *_goodness_of_fit(solved, warnings),
        Measure(
            "calibration_error",
            miss,
            "The mean distance between favourites' predicted and observed win rates, on the fitted "
            "games.",
        ),
        *_diagonal_accuracy(solved, warnings),
        *theory(solved, reference),
    ]
    if few := int((solved.graph.records[1] < 5).sum()):
        warnings.append(
            f"Fewer than 5 games for {few:,} of the subjects: their normal intervals are rough."
        )
    return Diagnostics(measures, calibration, warnings)


def calibration_table(solved: Solved) -> pd.DataFrame:
    cells, used = solved.graph.observed, slice(solved.graph.cells)
    gap, tail, games = (
        solved.edge_terms.gap[used],
        solved.edge_terms.tail[used],
        cells.wins + cells.losses,
    )
    won = np.where(abs(gap) < 1e-9, games / 2, np.where(gap > 0, cells.wins, cells.losses))
    bins = np.clip(((0.5 - tail) * 2 * _BINS).astype(int), 0, _BINS - 1)
    played, expected, observed, variance = (
        np.bincount(bins, column)[np.unique(bins)]
        for column in (games, games * (1 - tail), won, games * tail * (1 - tail))
    )
    rates = {"predicted": expected / played, "observed": observed / played}
    return pd.DataFrame(rates | {"se": np.sqrt(variance) / played, "games": played})


def _goodness_of_fit(solved: Solved, warnings: list[str]) -> list[Measure]:
    graph, cells = solved.graph, solved.graph.observed
    games = cells.wins + cells.losses
    wins, losses = (games * chance[: graph.cells] for chance in both_chances(solved.edge_terms))
    deviance = (
        2 * (special.rel_entr(cells.wins, wins) + special.rel_entr(cells.losses, losses)).sum()
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        pearson = np.nansum(
            [(cells.wins - wins) ** 2 / wins, (cells.losses - losses) ** 2 / losses]
        )
    df = graph.cells - (graph.subjects - len(np.unique(graph.groups))) - len(graph.terms)
    # The usual rule of thumb for trusting the χ² distribution.
    testable = df > 0 and np.mean(np.minimum(wins, losses) >= 5) >= 0.8
    p_value = special.chdtrc(df, pearson) if testable else math.nan
    if p_value < 0.01:
        warnings.append(
            f"Results scatter more than the model allows (X² = {pearson:,.1f} on {df:,} degrees of "
            "freedom): try another link, or se='cluster' if judges or prompts differ."
        )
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
        Measure(
            "pearson_p",
            p_value,
            "The chance of so large an X² if the model is right."
            if testable
            else "Skipped: pairs meet too seldom for X² to have its χ² distribution.",
        ),
    ]


def _diagonal_accuracy(solved: Solved, warnings: list[str]) -> list[Measure]:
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
    if (worst := max(high, 1 / max(low, 1e-12))) > _TOLERABLE_RATIO:
        warnings.append(
            f"Diagonal errors are off by up to {worst:.1f}× on this schedule: the exact error of a "
            f"difference is {low:.2f} to {high:.2f} times the diagonal one, so avoid se='diagonal'."
        )
    meaning = f"ratio of exact to diagonal error of a difference, over {scope}:"
    return [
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
