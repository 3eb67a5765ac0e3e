"""The bootstrap: resampled on the host, screened and solved in compiled batches."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpair.core.cg import Effort, full_effort
from jaxpair.core.edges import Edges
from jaxpair.core.existence import screened_newton
from jaxpair.core.newton import Root
from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError, NotIdentifiedError, require_integer, require_level
from jaxpair.inference.estimate import Estimate
from jaxpair.inference.kernels import in_float64
from jaxpair.inference.uncertainty import anchored
from jaxpair.inference.units import edges_from, units_of
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link
from jaxpair.memory import require_memory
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
@partial(jax.jit, static_argnames="method")
def _solve_batch(
    edges: Edges, link: Link, method: str, effort: Effort, start: Any, subjects: Any, batch: Any
) -> Root:
    curve = Curve(link, float)

    def solve(wins: jax.Array, games: jax.Array) -> Root:
        resample = replace(edges, wins=wins, games=games)
        return screened_newton(resample, curve, method, effort, subjects=subjects, start=start)

    return jax.vmap(solve)(*batch)


def bootstrap(
    estimate: Estimate,
    merits: pd.Series,
    reference: int | None,
    clustered: bool,
    replicates: int,
    seed: int,
) -> Bootstrap:
    require_integer("replicates", replicates, 2)
    require_integer("seed", seed, 0, 2**63 - 1)
    problem, edges = estimate.problem, estimate.problem.edges
    require_memory(24 * replicates * edges.size, "This bootstrap", "Ask for fewer replicates.")
    units, random = units_of(problem, clustered), np.random.default_rng(seed)
    total, subjects = units.counts.sum(), problem.subjects + bool(problem.options.prior)
    lanes = 1 << 16 if jax.default_backend() == "cpu" else 1 << 23
    width = int(np.clip(lanes // len(edges.first), 1, 256))
    roots = []
    for _ in range(0, replicates, width):
        batch = edges_from(problem, units, random.multinomial(total, units.counts / total, width))
        settings = estimate.link, estimate.method, full_effort(edges.size)
        roots.append(_solve_batch(edges, *settings, estimate.parameters, subjects, batch))
    status = np.concatenate([root.status for root in roots])[:replicates]
    solved = np.flatnonzero(status == Status.CONVERGED)
    parameters = np.concatenate([root.parameters for root in roots])[solved]
    no_solution = int((status == Status.NOT_IDENTIFIED).sum())
    not_converged = replicates - len(solved) - no_solution

    losses = (
        f"Of {replicates:,} resamples, {no_solution:,} have no solution and {not_converged:,} did "
        "not converge."
    )
    remedy = "With prior= (such as 0.5), every resample links every subject."
    if len(solved) < 2:
        error = NotIdentifiedError if no_solution >= not_converged else ConvergenceError
        raise error(f"{losses} {remedy}")
    if len(solved) < replicates:
        warn(f"{losses} They are left out, so intervals may be too narrow. {remedy}")
    index = pd.Index(solved, name="resample")
    draws = anchored(parameters[:, : problem.subjects], problem.subjects, reference)
    return Bootstrap(
        merits,
        pd.DataFrame(draws, index, merits.index),
        pd.DataFrame(parameters[:, edges.size :], index, problem.terms),
        replicates,
        no_solution,
        not_converged,
        units.kind,
    )
