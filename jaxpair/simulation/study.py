"""Study: the replicates of a simulation, and what they add up to."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxpair.core.status import Status
from jaxpair.data.comparisons import Comparisons
from jaxpair.errors import InputError, require_integer
from jaxpair.inference.errors.contrasts import critical_value
from jaxpair.shortcuts import shortcut
from jaxpair.simulation.designs import Design
from jaxpair.simulation.engine import data_set
from jaxpair.simulation.replicate import Experiment, columns_of
from jaxpair.text import Summarised, counted, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study(Summarised):
    """What `simulate` returns. Arrays have one row a replicate, NaN where it failed."""

    def __init__(
        self,
        experiment: Experiment,
        design: Design,
        truth: pd.Series,
        records: np.ndarray,
        level: float,
    ) -> None:
        self._experiment = experiment
        records.flags.writeable = False
        columns, analysis = columns_of(experiment), experiment.analysis
        self.design, self.merits, self.level = design, truth, level
        self.replicates: int = len(records)
        self.dtype: str = analysis.dtype
        self.pairs: list[tuple] = [tuple(truth.index[pair].tolist()) for pair in experiment.pairs]
        self.status: np.ndarray = records[:, 0].astype(np.int8)
        """Values of `Status`."""
        self.sup_error: np.ndarray = records[:, 1]
        """The largest error of any merit, with the first subject as the reference."""
        self.errors: np.ndarray = records[:, columns.errors]
        """Estimated less true difference, by pair."""
        self.se: np.ndarray = records[:, columns.se]
        self.estimates: np.ndarray | None = (
            records[:, columns.merits] if analysis.keep_merits else None
        )
        """Centred merits, if `keep_merits` asked for them."""
        self.no_solution = int((self.status == Status.NOT_IDENTIFIED).sum())
        self.not_converged = int((self.status > Status.NOT_IDENTIFIED).sum())

    @property
    def z(self) -> np.ndarray:
        """The standardised statistics: errors over standard errors."""
        return self.errors / self.se

    @property
    def failure_rate(self) -> float:
        """The share of replicates with no solution or no convergence."""
        return (self.no_solution + self.not_converged) / self.replicates

    @property
    def failure_rate_se(self) -> float:
        return math.sqrt(self.failure_rate * (1 - self.failure_rate) / self.replicates)

    def summary(self) -> pd.DataFrame:
        """By pair, over the replicates that did not fail; `_se` marks a Monte Carlo error."""
        if self._experiment.analysis.connectivity_only:
            raise InputError(
                "A connectivity-only study fits nothing: read failure_rate, or simulate again "
                "without connectivity_only."
            )
        solved = self.status == Status.CONVERGED
        if not solved.any():
            self._warn_of_failures()
        errors, half = self.errors[solved], critical_value(self.level) * self.se[solved]
        first, second = self.merits.to_numpy()[self._experiment.pairs.T]
        table = pd.DataFrame(self.pairs, columns=["first", "second"])
        figures = {
            "coverage": abs(errors) < half,
            "length": 2 * half,
            "bias": errors,
            "rmse": errors**2,
        }
        for name, values in figures.items():
            frame = pd.DataFrame(values, dtype=float)
            table[name], table[f"{name}_se"] = frame.mean(), frame.sem()
        table["rmse"] **= 0.5
        table["rmse_se"] /= 2 * table["rmse"]
        return table.assign(truth=first - second)

    def sample(self, replicate: int = 0) -> Comparisons:
        """The data set that one replicate drew, as counts by pair."""
        require_integer("replicate", replicate, 0, self.replicates - 1)
        edges = data_set(self._experiment, replicate)
        met = edges.games > 0
        wins, games = edges.wins[met].astype(float), edges.games[met].astype(float)
        return Comparisons(
            names=self.merits.index,
            first=edges.first[met],
            second=edges.second[met],
            first_wins=wins,
            second_wins=games - wins,
            tallied=True,
            sided=False,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Coverage by pair; see `jaxpair.plots.coverage`."""
        return shortcut("Study.plot")(self, ax=ax)

    def describe(self) -> list[str]:
        """Lines that say what was simulated, and how many replicates failed."""
        experiment, analysis = self._experiment, self._experiment.analysis
        lines = [
            f"{counted(self.replicates, 'replicate')} of {self.design!r}, "
            f"{counted(len(self.merits), 'subject')}, {experiment.link!r} link"
        ]
        if not analysis.connectivity_only:
            lines.append(
                f"Fitted with {experiment.fitted_link!r} ({analysis.method}) in {self.dtype}; "
                f"{100 * self.level:g}% intervals from {analysis.se} errors"
            )
        verdict = (
            "Every replicate failed"
            if self.failure_rate == 1
            else (f"Failed: {self.failure_rate:.2%} ± {self.failure_rate_se:.2%}")
        )
        return [
            *lines,
            f"{verdict} ({self.no_solution:,} with no solution, {self.not_converged:,} not "
            "converged)",
        ]

    def _has_figures(self) -> bool:
        return not self._experiment.analysis.connectivity_only and self.failure_rate < 1

    def _summary(self) -> tuple[list[str], pd.DataFrame | None]:
        if not self._has_figures():
            return self.describe(), None
        shown = ["first", "second", "coverage", "coverage_se", "length", "bias", "rmse"]
        more = [f"First 10 of {len(self.pairs):,} pairs"] * (len(self.pairs) > 10)
        return self.describe() + more, self.summary()[shown].head(10)

    def _warn_of_failures(self) -> None:
        if self.failure_rate == 1 and not self._experiment.analysis.connectivity_only:
            warn(
                f"{self.describe()[-1]}, so there is nothing to measure. Give subjects more games, "
                "or closer merits."
            )
        elif self.not_converged:
            worst = Status(int(self.status.max()))
            warn(f"{counted(self.not_converged, 'replicate')} did not converge. {worst.message}")
