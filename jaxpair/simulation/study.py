"""`simulate`, and the Study that it returns: replicates, and what they add up to."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxpair._text import Summarised, counted, listed, warn
from jaxpair.data.comparisons import Comparisons
from jaxpair.exceptions import InputError, require_integer
from jaxpair.links.families import LinkLike
from jaxpair.simulation.batch.drawing import comparisons_of
from jaxpair.simulation.designs import AnyDesign
from jaxpair.simulation.scheduling.engine import data_set
from jaxpair.simulation.scheduling.rounds import RunOptions, run
from jaxpair.simulation.settings.cell import Cell, cell_of
from jaxpair.simulation.settings.statistics import names_of
from jaxpair.solvers.equations import Status
from jaxpair.storage import PathLike
from jaxpair.uncertainty.contrasts import critical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxpair.estimation.result import Fit
    from jaxpair.models.custom import FamilyLike

TrueMerits: TypeAlias = "ArrayLike | Mapping[Any, float] | Callable[[jax.Array], jax.Array] | Fit"
SubjectPairs: TypeAlias = Sequence[Sequence[Hashable]] | np.ndarray
_Statistic: TypeAlias = str | Callable[[jax.Array, jax.Array], jax.Array | Mapping[str, jax.Array]]

PAIR_FIGURES = ("coverage", "length", "bias", "rmse")
TOTALS = ("replicates", "failure_rate", "failure_rate_se", "no_solution", "not_converged")


class Study(Summarised):
    """What `simulate` returns. Arrays have one row a replicate, NaN where it failed."""

    def __init__(self, cell: Cell, records: np.ndarray) -> None:
        self._cell = cell
        self._records = records
        self._experiment = experiment = cell.experiment
        records.flags.writeable = False
        columns = experiment.columns()
        analysis = experiment.analysis
        truth = cell.merits
        self.design = cell.design
        self.level = cell.level
        self.merits: pd.Series = truth
        """The true ones. NaN if each replicate draws its own; see `true_merits`."""
        self.replicates: int = len(records)
        self.dtype: str = analysis.dtype
        self.pairs: list[tuple] = [tuple(truth.index[pair].tolist()) for pair in experiment.pairs]
        self.status: np.ndarray = records[:, 0].astype(np.int8)
        """Values of `Status`."""
        self.sup_error: np.ndarray = records[:, 1]
        """The largest error of any merit, with the first subject as the reference."""
        self.errors: np.ndarray = records[:, columns["errors"]]
        """Estimated less true difference, by pair."""
        self.se: np.ndarray = records[:, columns["se"]]
        self.estimates: np.ndarray | None = (
            records[:, columns["merits"]] if analysis.keep_merits else None
        )
        """Centred merits, if `keep_merits` asked for them."""
        self.no_solution = int((self.status == Status.NOT_IDENTIFIED).sum())
        self.not_converged = int((self.status > Status.NOT_IDENTIFIED).sum())

    def __reduce__(self) -> tuple[type[Study], tuple[Cell, np.ndarray]]:
        """The arrays are views of the records, which are stored once."""
        return Study, (self._cell, self._records)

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

    @property
    def statistics(self) -> pd.DataFrame:
        """One row a replicate, and one column for each statistic."""
        return self._by_replicate(["statistics"], names_of(self._experiment.statistics))

    @property
    def coefficients(self) -> pd.DataFrame:
        """One row a replicate: estimates of any terms, family's parameters and prior's sd."""
        terms = list(self._cell.terms)
        columns = self._experiment.columns()
        names = [terms[at] for at in self._experiment.estimator.terms]
        names += self._experiment.estimator.parameters
        if columns.count("prior_sd"):
            names.append("prior_sd")
        return self._by_replicate(["terms", "family", "prior_sd"], names)

    def _by_replicate(self, blocks: list[str], names: list[str]) -> pd.DataFrame:
        columns = self._experiment.columns()
        values = np.hstack([self._records[:, columns[block]] for block in blocks])
        return pd.DataFrame(values, pd.RangeIndex(self.replicates, name="replicate"), names)

    def means(self) -> pd.DataFrame:
        """By statistic, over the replicates that did not fail: mean, and its Monte Carlo se."""
        solved = self.statistics[self.status == Status.CONVERGED]
        with np.errstate(invalid="ignore"):
            table = {"mean": solved.mean(skipna=False), "se": solved.sem(skipna=False)}
        return pd.DataFrame(table).rename_axis("statistic")

    def summary(self) -> pd.DataFrame:
        """By pair, over the replicates that did not fail; `_se` marks a Monte Carlo error.

        The mean of each statistic follows, the same in every row.
        """
        if self._experiment.analysis.connectivity_only:
            raise InputError(
                "A connectivity-only study fits nothing: read failure_rate, or simulate again "
                "without connectivity_only."
            )
        if self.failure_rate == 1:
            self._warn_of_failures()
        return self._table()

    def _table(self) -> pd.DataFrame:
        solved = self.status == Status.CONVERGED
        errors = self.errors[solved]
        half = critical_value(self.level) * self.se[solved]
        first, second = self.merits.to_numpy()[self._experiment.pairs.T]
        table = pd.DataFrame(self.pairs, columns=["first", "second"])
        figures = abs(errors) < half, 2 * half, errors, errors**2
        for name, values in zip(PAIR_FIGURES, figures, strict=True):
            frame = pd.DataFrame(values, dtype=float)
            table[name] = frame.mean()
            table[f"{name}_se"] = frame.sem()
        table["rmse"] **= 0.5
        table["rmse_se"] /= 2 * table["rmse"]
        table["truth"] = first - second
        means: dict[str, float] = {}
        for name, (mean, se) in self.means().iterrows():
            taken = {*table.columns, *TOTALS, *means}
            title = f"statistic_{name}" if {name, f"{name}_se"} & taken else name
            means |= {title: mean, f"{title}_se": se}
        return pd.concat([table, pd.DataFrame(means, table.index)], axis=1)

    def sample(self, replicate: int = 0) -> Comparisons:
        """The data set that one replicate drew, as counts by pair."""
        require_integer("replicate", replicate, 0, self.replicates - 1)
        data = data_set(self._experiment, replicate)
        return comparisons_of(
            data, self._experiment.truth, self.merits.index, list(self._cell.terms)
        )

    def true_merits(self, replicate: int = 0) -> pd.Series:
        """The merits that one replicate was drawn from."""
        require_integer("replicate", replicate, 0, self.replicates - 1)
        return self._cell.true_merits(replicate)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Coverage by pair; see `jaxpair.plots.coverage`."""
        from jaxpair.report.plots import coverage

        return coverage(self, ax=ax)

    def describe(self) -> list[str]:
        """Lines that say what was simulated, and how many replicates failed."""
        truth = self._experiment.truth
        analysis = self._experiment.analysis
        subjects = counted(len(self.merits), "subject")
        parts = [
            f"{counted(self.replicates, 'replicate')} of {self.design!r}",
            subjects if truth.draw is None else f"{subjects} with drawn merits",
            truth.family.name,
            *(f"{name} {value:.4g}" for name, value in self._cell.terms.items()),
            *truth.family.described(truth.values),
        ]
        lines = [", ".join(parts)]
        if not analysis.connectivity_only:
            spec = self._experiment.estimator.spec
            fitted = spec.family.name if spec.link is None else repr(spec.link)
            lines.append(
                f"Fitted with {fitted} ({', '.join(self._choices())}) "
                f"in {self.dtype}; {100 * self.level:g}% intervals from {analysis.se} errors"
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

    def _choices(self) -> list[str]:
        estimator = self._experiment.estimator
        choices = [estimator.spec.family.method]
        if estimator.spec.link is not None and len(self._experiment.truth.values):
            choices.append(f"ties={estimator.ties}")
        if prior := estimator.spec.prior.given:
            choices.append(f"prior={prior}")
        terms = enumerate(self._cell.terms)
        return choices + [f"{term} ignored" for at, term in terms if at not in estimator.terms]

    def _has_figures(self) -> bool:
        return not self._experiment.analysis.connectivity_only and self.failure_rate < 1

    def _summary(self) -> tuple[list[str], pd.DataFrame | None]:
        if not self._has_figures():
            return self.describe(), None
        shown = ["first", "second", "coverage", "coverage_se", "length", "bias", "rmse"]
        more = [f"First 10 of {len(self.pairs):,} pairs"] if len(self.pairs) > 10 else []
        means = [
            f"{name}: {mean:.4g} ± {se:.2g}" for name, (mean, se) in self.means()[:10].iterrows()
        ]
        return self.describe() + means + more, self.summary()[shown].head(10)

    def _failure_message(self) -> str | None:
        if self.failure_rate == 1 and not self._experiment.analysis.connectivity_only:
            return (
                f"{self.describe()[-1]}, so there is nothing to measure. Give subjects more games, "
                "or closer merits, or fit with a prior: fit_options={'prior': 'firth'} (--prior)."
            )
        if self.not_converged:
            worst = Status(int(self.status.max()))
            return f"{counted(self.not_converged, 'replicate')} did not converge. {worst.message}"
        if not self._experiment.statistics:
            return None
        undefined = ~np.isfinite(self.statistics[self.status == Status.CONVERGED])
        if count := int(undefined.any(axis=1).sum()):
            return (
                f"{listed(undefined.columns[undefined.any()])} is NaN or infinite in "
                f"{counted(count, 'solved replicate')}, and so is its mean. Study.statistics has "
                "every value."
            )
        return None

    def _warn_of_failures(self) -> None:
        if trouble := self._failure_message():
            warn(trouble)


def simulate(
    design: AnyDesign,
    merits: TrueMerits,
    link: LinkLike | None = None,
    *,
    replicates: int = 10_000,
    seed: int = 0,
    pairs: SubjectPairs | None = None,
    home: float | None = None,
    thresholds: ArrayLike | None = None,
    coefficients: Mapping[str, float] | None = None,
    family: FamilyLike | None = None,
    fitted_link: LinkLike | None = None,
    method: str | None = None,
    fit_options: Mapping[str, Any] | None = None,
    statistic: _Statistic | Sequence[_Statistic] | None = None,
    se: str = "diagonal",
    level: float = 0.95,
    checkpoint: PathLike | None = None,
    connectivity_only: bool = False,
    keep_merits: bool = False,
    dtype: str = "auto",
    memory: float | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Draw data sets from a known truth, refit each, and measure the estimates and intervals.

    Replicate k depends on `seed` and k alone. All local devices are used, and all processes
    where `jax.distributed` is initialised.

    Args:
        design: ErdosRenyi, RoundRobin, Schedule, Meetings or Design.
        merits: The truth: an array, a Series or dict by subject, a JAX function of a key that
            draws them anew in each replicate, or a Fit. A Fit also gives the defaults for the
            link or family, home, thresholds, coefficients, method and prior.
        link: Draws the results, and fits them unless `fitted_link` is given; probit by default.
        replicates: How many data sets to draw.
        seed: The same seed gives the same replicates.
        pairs: The differences to measure, by position or name; the first two subjects by default.
        home: The true advantage of playing at home.
        thresholds: One gives draws, and more give grades.
        coefficients: The true effects of a Schedule's covariates, by name.
        family: A `Family` with a `sample`, in place of the link. Its parameters are the truth.
        fitted_link: Fits the results, to study a misspecified link. Margins then count by sign.
        method: "moment", the default, or "mle".
        fit_options: `ties`, `home`, `prior` and `centre`, as `fit` takes them, and
            `covariates=False`. By default, all that the truth has is fitted.
        statistic: "best", "top5" or any other top, "rank_correlation", "merit_rmse", a JAX function
            of the centred (estimate, truth) that returns a number or a dict, or a list of those.
        se: "diagonal" or "sandwich".
        level: The confidence level of the intervals.
        checkpoint: A file that is kept up to date, and resumed from if it exists.
        connectivity_only: Only decide whether each replicate's games link all subjects.
        keep_merits: Keep every replicate's estimates, as `Study.estimates`.
        dtype: "float32" or "float64". "auto" is float32 up to 10,000 games a subject.
        memory: Bytes of working memory for each device, beyond the results kept. By default 2e9
            on a CPU, and most of an accelerator's own.
        chunk_size: Replicates in one compiled call. It changes no result.
        progress: Show a bar. By default, only in a terminal or a notebook.

    Returns:
        A Study, with every replicate's errors; `summary()` gives coverage, length, bias and RMSE.

    Raises:
        InputError: If an argument cannot be used, the checkpoint is of another study, or the
            results would not fit in memory.
        LinkError: If a link is not a symmetric CDF that JAX can trace.
    """
    cell = cell_of(
        {
            "design": design,
            "merits": merits,
            "link": link,
            "replicates": replicates,
            "seed": seed,
            "pairs": pairs,
            "home": home,
            "thresholds": thresholds,
            "coefficients": coefficients,
            "family": family,
            "fitted_link": fitted_link,
            "method": method,
            "fit_options": fit_options,
            "statistic": statistic,
            "se": se,
            "level": level,
            "connectivity_only": connectivity_only,
            "keep_merits": keep_merits,
            "dtype": dtype,
        }
    )
    study = Study(*run([cell], RunOptions(checkpoint, memory, chunk_size, progress))[0])
    study._warn_of_failures()
    return study
