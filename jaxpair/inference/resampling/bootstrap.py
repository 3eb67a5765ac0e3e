"""The bootstrap: resampled on the host, screened and solved in compiled batches."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.newton import Root
from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError, NotIdentifiedError, require_integer, require_level
from jaxpair.inference.precision import in_float64
from jaxpair.inference.readout import centred
from jaxpair.inference.resampling.units import counts_from, units_of
from jaxpair.inference.solved import Solved
from jaxpair.links.compiled import compiled
from jaxpair.memory import require_memory
from jaxpair.models.model import Model
from jaxpair.text import Summarised, warn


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
    """What was drawn with replacement: "games", "rows" or "clusters"."""

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Best first: the merit, with the resamples' standard deviation and percentiles."""
        require_level(level)
        low, high = np.quantile(self.merits, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"subject": self.estimate.index, "merit": self.estimate.to_numpy()}
        table = pd.DataFrame(
            columns | {"se": self.merits.std().to_numpy(), "low": low, "high": high}
        )
        return table.sort_values("merit", ascending=False, kind="stable", ignore_index=True)

    def _summary(self) -> tuple[list[str], pd.DataFrame]:
        return [
            f"Bootstrap of {self.resampled}: {len(self.merits):,} of {self.replicates:,} resamples "
            f"solved, {self.no_solution:,} with no solution, {self.not_converged:,} not converged"
        ], self.table().head(10)


@in_float64
@compiled
def _solve_batch(model: Model, effort: Effort, start: Any, batch: Any) -> Root:
    model = model.prepared()

    def solve(counts: jax.Array) -> Root:
        return model.with_counts(counts).screen_and_solve(effort, start=start)

    return jax.vmap(solve)(batch)


def bootstrap(
    fitted: Solved,
    merits: pd.Series,
    zero: np.ndarray,
    clustered: bool,
    replicates: int,
    seed: int,
) -> Bootstrap:
    require_integer("replicates", replicates, 2)
    require_integer("seed", seed, 0, 2**63 - 1)
    graph, layout = fitted.graph, fitted.layout
    require_memory(24 * replicates * layout.size, "This bootstrap", "Ask for fewer replicates.")
    units, random = units_of(graph, clustered), np.random.default_rng(seed)
    total = units.times.sum()
    lanes = 1 << 17 if jax.default_backend() == "cpu" else 1 << 24
    width = int(np.clip(lanes // units.counts.shape[1], 1, 256))
    roots = []
    for _ in range(0, replicates, width):
        batch = counts_from(graph, units, random.multinomial(total, units.times / total, width))
        roots.append(
            _solve_batch(fitted.estimator, full_effort(layout.size), fitted.parameters, batch)
        )
    status = np.concatenate([root.status for root in roots])[:replicates]
    solved = np.flatnonzero(status == Status.CONVERGED)
    parameters = np.concatenate([root.parameters for root in roots])[solved]
    no_solution = int((status == Status.NOT_IDENTIFIED).sum())
    not_converged = replicates - len(solved) - no_solution

    losses = (
        f"Of {replicates:,} resamples, {no_solution:,} have no solution and {not_converged:,} did "
        "not converge."
    )
    remedy = "With prior='auto', every resample links every subject."
    if len(solved) < 2:
        error = NotIdentifiedError if no_solution >= not_converged else ConvergenceError
        raise error(f"{losses} {remedy}")
    if len(solved) < replicates:
        warn(f"{losses} They are left out, so intervals may be too narrow. {remedy}")
    index = pd.Index(solved, name="resample")
    draws = centred(fitted.readout.of(parameters), zero)
    return Bootstrap(
        merits,
        pd.DataFrame(draws, index, merits.index),
        pd.DataFrame(parameters @ fitted.coefficient_picks.T, index, fitted.coefficient_names),
        replicates,
        no_solution,
        not_converged,
        units.kind,
    )
