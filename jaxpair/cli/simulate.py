"""`jaxpair simulate`."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

import jaxpair as jp
from jaxpair.cli import options
from jaxpair.cli.joining import join_cluster
from jaxpair.cli.output import chosen_format, emit, note, render, require_safe_outputs
from jaxpair.cli.reading import read_games
from jaxpair.errors import InputError, require_integer


def simulate(
    subjects: Annotated[
        int | None, Option(help="How many subjects, numbered from 0.  [default: 101]")
    ] = None,
    p: Annotated[
        float | None,
        Option("--p", help="The chance that a pair meets in a trial.  [default: 1, a round robin]"),
    ] = None,
    trials: Annotated[int | None, Option(help="Trials for each pair.  [default: 1]")] = None,
    schedule: Annotated[
        Path | None,
        Option(help="Replay the meetings of this results file, from its fitted merits."),
    ] = None,
    example: options.Example = None,
    spread: Annotated[
        float | None, Option(help="True merits rise evenly from 0 to this.  [default: 0.5]")
    ] = None,
    merits: Annotated[str | None, Option(help="Or give the true merits, as in 0,0.4,1.")] = None,
    pair: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="A difference to measure. Repeatable.  [default: 0,1]"),
    ] = None,
    link: options.Link = "probit",
    fitted_link: Annotated[
        str | None, Option(metavar="NAME", help="Fit with another link.")
    ] = None,
    method: options.Method = "moment",
    se: Annotated[
        Literal["diagonal", "sandwich"], Option(help="The kind of standard error.")
    ] = "diagonal",
    level: options.Level = 0.95,
    replicates: Annotated[int, Option(help="How many data sets to draw.")] = 10_000,
    seed: options.Seed = 0,
    connectivity_only: Annotated[
        bool, Option("--connectivity-only", help="Only count data sets with no solution.")
    ] = False,
    checkpoint: Annotated[
        Path | None, Option(help="Keep progress here, and resume from it.")
    ] = None,
    dtype: Annotated[
        Literal["auto", "float32", "float64"],
        Option(help="auto is float32 up to 10,000 games a subject."),
    ] = "auto",
    memory: Annotated[float, Option(help="Bytes of working memory for each device.")] = 2e9,
    distributed: Annotated[
        bool,
        Option("--distributed", help="Share the study among the tasks of a Slurm or Open MPI job."),
    ] = False,
    coordinator: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Or share it by hand: where process 0 listens."),
    ] = None,
    processes: Annotated[int | None, Option(help="With --coordinator: how many processes.")] = None,
    process_id: Annotated[int | None, Option(help="With --coordinator: this one, from 0.")] = None,
    form: options.Format = None,
    output: options.Output = None,
) -> None:
    """Draw data from known merits, refit, and measure coverage, length, bias and RMSE.

    \b
    jaxpair simulate --subjects 101 --p 0.46 --spread 0.5 --pair 1,2
    """
    import pandas as pd

    require_safe_outputs([output, checkpoint], [schedule])
    leader = join_cluster(distributed, coordinator, processes, process_id)
    design: Any
    if schedule or example:
        if (schedule and example) or (subjects, p, trials) != (None, None, None):
            raise InputError(
                "A schedule fixes who meets whom: give one, without --subjects, --p or --trials."
            )
        games = read_games(schedule)
        design = jp.Schedule(games)
        fitted = merits is None and spread is None
        truth = (
            _fitted_merits(games, link) if fitted else _merits(merits, spread, len(design.names))
        )
    else:
        design = jp.ErdosRenyi(1.0 if p is None else p, 1 if trials is None else trials)
        truth = _merits(merits, spread, subjects)
    study = jp.simulate(
        design,
        truth,
        link,
        replicates=replicates,
        seed=seed,
        pairs=[_pair(text, getattr(design, "names", ())) for text in pair] if pair else None,
        fitted_link=fitted_link,
        method=method,
        se=se,
        level=level,
        checkpoint=checkpoint,
        connectivity_only=connectivity_only,
        dtype=dtype,
        memory=memory,
    )
    names = "replicates", "failure_rate", "failure_rate_se", "no_solution", "not_converged"
    totals = {name: getattr(study, name) for name in names}
    table = study.summary() if study._has_figures() else pd.DataFrame([totals])
    document = {"description": study.describe(), **totals, "table": table}
    if leader:
        emit(render(chosen_format(form, output), study.describe(), table, document, 4), output)


def _merits(listed: str | None, spread: float | None, subjects: int | None) -> list[float]:
    if listed is None:
        subjects = 101 if subjects is None else subjects
        require_integer("--subjects", subjects, 2, 10**7)
        if spread is not None and not math.isfinite(spread):
            raise InputError(f"--spread must be a finite number, not {spread}.")
        return [(0.5 if spread is None else spread) * at / (subjects - 1) for at in range(subjects)]
    try:
        values = [float(value) for value in listed.split(",")]
    except ValueError as error:
        raise InputError("Write --merits as numbers between commas, such as 0,0.4,1.") from error
    if spread is not None or subjects not in (None, len(values)):
        raise InputError("--merits gives one number for each subject, and replaces --spread.")
    return values


def _fitted_merits(games: "jp.Comparisons", link: str) -> Any:
    try:
        merits = jp.fit(games, link).merits
    except jp.NotIdentifiedError as error:
        raise InputError(
            "These results have no finite merits to replay; `jaxpair fit` says why. Give the true "
            "merits with --spread or --merits."
        ) from error
    note("The true merits are those fitted to the results.")
    return merits


def _pair(text: str, names: Any) -> list[Any]:
    import csv

    sides = [side.strip() for side in next(csv.reader([text]), [])]
    if len(sides) != 2:
        raise InputError(f"Write --pair as two subjects and a comma, such as 1,2, not {text!r}.")
    return [int(side) if side.isdecimal() and side not in names else side for side in sides]
