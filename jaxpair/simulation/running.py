"""`simulate`: from a design and a truth to a Study."""

from collections.abc import Mapping
from typing import Any

from jaxpair.links.families import LinkLike
from jaxpair.simulation.designs import AnyDesign
from jaxpair.simulation.scheduling.rounds import Running, run
from jaxpair.simulation.settings.cell import cell_of
from jaxpair.simulation.study import Study
from jaxpair.storage import PathLike


def simulate(
    design: AnyDesign,
    merits: Any,
    link: LinkLike | None = None,
    *,
    replicates: int = 10_000,
    seed: int = 0,
    pairs: Any = None,
    home: float | None = None,
    thresholds: Any = None,
    coefficients: Mapping[str, float] | None = None,
    fitted_link: LinkLike | None = None,
    method: str | None = None,
    fit_options: Mapping[str, Any] | None = None,
    statistic: Any = None,
    se: str = "diagonal",
    level: float = 0.95,
    checkpoint: PathLike | None = None,
    connectivity_only: bool = False,
    keep_merits: bool = False,
    dtype: str = "auto",
    memory: float = 2e9,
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
            link, home, thresholds, coefficients, method and prior.
        link: Draws the results, and fits them unless `fitted_link` is given; probit by default.
        pairs: The differences to measure, by position or name; the first two subjects by default.
        home: The true advantage of playing at home.
        thresholds: One gives draws, and more give grades.
        coefficients: The true effects of a Schedule's covariates, by name.
        method: "moment", the default, or "mle".
        fit_options: `ties`, `home`, `prior` and `centre`, as `fit` takes them, and
            `covariates=False`. By default, all that the truth has is fitted.
        statistic: "best", "top5" or any other top, "rank_correlation", "merit_rmse", a JAX function
            of the centred (estimate, truth) that returns a number or a dict, or a list of those.
        se: "diagonal" or "sandwich".
        checkpoint: A file that is kept up to date, and resumed from if it exists.
        connectivity_only: Only decide whether each replicate's games link all subjects.
        keep_merits: Keep every replicate's estimates, as `Study.estimates`.
        dtype: "float32" or "float64". "auto" is float32 up to 10,000 games a subject.
        memory: Bytes of working memory for each device, beyond the results kept.
        chunk_size: Replicates in one compiled call. It changes no result.
        progress: Show a bar. By default, only in a terminal or a notebook.
    """
    cell = cell_of(locals())
    study = Study(*run([cell], Running(checkpoint, memory, chunk_size, progress))[0])
    study._warn_of_failures()
    return study
