"""The bootstrap: resampled on the host, screened and solved in compiled batches."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError, NotIdentifiedError, require_integer, require_level
from jaxpair.inference.errors.choosing import effective_clusters
from jaxpair.inference.errors.uncertainty import Uncertainty
from jaxpair.inference.resampling.refitting import Batch, batch_width, refit
from jaxpair.inference.resampling.schemes import Scheme, scheme_for
from jaxpair.inference.solving.readout import centred
from jaxpair.inference.solving.solved import Solved
from jaxpair.memory import require_memory
from jaxpair.text import Summarised, warn

_ENOUGH_CLUSTERS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """Refits of resampled data. Resamples with no solution are counted, and have no row."""

    estimate: pd.Series
    merits: pd.DataFrame
    """One row for each solved resample, one column for each subject."""
    coefficients: pd.DataFrame
    replicates: int
    no_solution: int
    not_converged: int
    resampled: str
    """What was drawn: "games", "rows" or "clusters"; or new "results" of the same games."""
    thresholds: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One column for each grade, where draws or grades are modelled."""
    interval_kind: str = "confidence"
    measures: str = ""
    """In words, what the spread of the resamples stands for."""

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Best first: the merit, with the resamples' standard deviation and percentiles."""
        require_level(level)
        low, high = np.quantile(self.merits, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"subject": self.estimate.index, "merit": self.estimate.to_numpy()}
        table = pd.DataFrame(
            columns | {"se": self.merits.std().to_numpy(), "low": low, "high": high}
        )
        table.attrs["interval_kind"] = self.interval_kind
        return table.sort_values("merit", ascending=False, kind="stable", ignore_index=True)

    def _summary(self) -> tuple[list[str], pd.DataFrame]:
        return [
            f"Bootstrap of {self.resampled}: {len(self.merits):,} of {self.replicates:,} resamples "
            f"solved, {self.no_solution:,} with no solution, {self.not_converged:,} not converged",
            self.measures,
        ], self.table().head(10)


def bootstrap(uncertainty: Uncertainty, merits: pd.Series, replicates: int, seed: int) -> Bootstrap:
    require_integer("replicates", replicates, 2)
    require_integer("seed", seed, 0, 2**63 - 1)
    fitted = uncertainty.solved
    require_memory(32 * replicates * len(merits), "This bootstrap", "Ask for fewer replicates.")
    scheme = scheme_for(fitted, uncertainty.choice.kind, uncertainty.format1)
    picks, batches = fitted.coefficient_picks, []
    for root in refit(fitted, _batches(fitted, scheme, replicates, seed)):
        draws = centred(fitted.readout.of(root.parameters), uncertainty.zero)
        batches.append((root.status, draws, root.parameters @ picks.T, root.tuned))
    status, draws, terms, thresholds = (
        np.concatenate(each)[:replicates] for each in zip(*batches, strict=True)
    )
    solved = np.flatnonzero(status == Status.CONVERGED)
    no_solution = int((status == Status.NOT_IDENTIFIED).sum())
    not_converged = replicates - len(solved) - no_solution

    losses = (
        f"Of {replicates:,} resamples, {no_solution:,} have no solution and {not_converged:,} did "
        "not converge."
    )
    remedy = "With prior='auto', every resample links every subject."
    if fitted.options.prior:
        remedy = "A term, a feature or a threshold may rest on very few games."
    if len(solved) < 2:
        error = NotIdentifiedError if no_solution >= not_converged else ConvergenceError
        raise error(f"{losses} {remedy}")
    if len(solved) < replicates:
        warn(f"{losses} They are left out, so intervals may be too narrow. {remedy}")
    index = pd.Index(solved, name="resample")
    grades = pd.Index(getattr(fitted.graph, "sizes", []), name="grade", dtype=int)
    return Bootstrap(
        merits,
        pd.DataFrame(draws[solved], index, merits.index),
        pd.DataFrame(terms[solved], index, fitted.coefficient_names),
        replicates,
        no_solution,
        not_converged,
        scheme.resampled,
        pd.DataFrame(thresholds[solved], index, grades),
        uncertainty.interval_kind,
        scheme.measures + _on_clusters(fitted, scheme),
    )


def _batches(fitted: Solved, scheme: Scheme, replicates: int, seed: int) -> Iterator[Batch]:
    """All of one width, so that any number of replicates shares one compilation."""
    width = batch_width(fitted)
    random, for_prior = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    for _ in range(0, replicates, width):
        yield scheme.counts(random, width), scheme.pulls(for_prior, width) if scheme.pulls else None


def _on_clusters(fitted: Solved, scheme: Scheme) -> str:
    if scheme.resampled != "clusters" or (worth := effective_clusters(fitted)) >= _ENOUGH_CLUSTERS:
        return ""
    return (
        f" The clusters are worth only {worth:.0f} of equal size, so these intervals are too "
        "narrow; the fit's own table allows for that."
    )
