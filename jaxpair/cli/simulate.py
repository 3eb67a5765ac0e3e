"""`jaxpair simulate`, on one machine or across a cluster."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.models import OptionInfo

import jaxpair as jp
from jaxpair import _choices as choices
from jaxpair.cli import options
from jaxpair.cli.output import chosen_format, emit, note, render, require_safe_outputs
from jaxpair.cli.reading import read_games, with_reading_flags
from jaxpair.exceptions import InputError, require_integer
from jaxpair.links.loading import name_or_address

if TYPE_CHECKING:
    import pandas as pd

_FITTED = "fitted"


def _several(metavar: str, text: str, *names: str) -> OptionInfo:
    return Option(*names, metavar=f"{metavar},...", help=text)


def _home(text: str) -> str | float:
    return text if text == _FITTED else float(text)


def _threshold(text: str) -> str | float:
    """Grades stay text, which the table shows as it was given."""
    if text == _FITTED:
        return text
    values = [float(part) for part in text.split(":")]
    return values[0] if len(values) == 1 else text


@with_reading_flags
def simulate(
    subjects: Annotated[
        str | None, _several("N", "How many subjects, numbered from 0.  [default: 101]")
    ] = None,
    p: Annotated[
        str | None,
        _several(
            "P", "The chance that a pair meets in a trial.  [default: 1, a round robin]", "--p"
        ),
    ] = None,
    trials: Annotated[str | None, _several("N", "Trials for each pair.  [default: 1]")] = None,
    schedule: Annotated[
        Path | None,
        Option(help="Replay the meetings of this results file, from its fitted merits."),
    ] = None,
    example: options.Example = None,
    spread: Annotated[
        str | None, _several("X", "True merits rise evenly from 0 to this.  [default: 0.5]")
    ] = None,
    merits: options.Merits = None,
    truth: Annotated[
        Path | None,
        Option(help="Or draw from this saved fit: on its own games, or with --p or --trials."),
    ] = None,
    home: Annotated[
        str | None, _several("X", "The true home advantage; with a schedule, also 'fitted'.")
    ] = None,
    threshold: Annotated[
        str | None,
        _several("X", "The true threshold for draws; 0.3:1.2 gives five grades. Or 'fitted'."),
    ] = None,
    pair: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="A difference to measure. Repeatable.  [default: 0,1]"),
    ] = None,
    statistic: Annotated[
        list[str] | None,
        _several("NAME", "Also measure best, top5 or any top, rank_correlation or merit_rmse."),
    ] = None,
    link: Annotated[
        str | None,
        _several(
            "LINK",
            "logit, probit, cauchit, laplace, t4 or any Student's t, or your own JAX function: "
            "FILE.py:NAME or MODULE:NAME.  [default: probit]",
        ),
    ] = None,
    family: options.Family = None,
    fitted_link: Annotated[str | None, _several("LINK", "Fit with another link.")] = None,
    method: Annotated[str | None, _several("NAME", "moment or mle.  [default: moment]")] = None,
    ties: Annotated[
        str | None, _several("NAME", "Fit draws by half, drop or model.  [default: model]")
    ] = None,
    prior: Annotated[
        str | None, _several("PRIOR", "Fit with auto, firth, normal:SD or a number of games.")
    ] = None,
    ignore_home: Annotated[
        bool, Option("--ignore-home", help="Fit no home advantage, though there is one.")
    ] = False,
    se: Annotated[
        str, _several("NAME", "The kind of standard error: diagonal or sandwich.")
    ] = "diagonal",
    level: options.Level = 0.95,
    replicates: options.Replicates = 10_000,
    seed: options.Seed = 0,
    connectivity_only: Annotated[
        bool, Option("--connectivity-only", help="Only count data sets with no solution.")
    ] = False,
    checkpoint: Annotated[
        Path | None, Option(help="Keep progress here, and resume from it.")
    ] = None,
    dtype: Annotated[
        choices.Dtype,
        Option(help="auto is float32 up to 10,000 games a subject."),
    ] = "auto",
    memory: Annotated[
        float | None,
        Option(help="Bytes of working memory for each device: 2e9, or most of a GPU's own."),
    ] = None,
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
    *,
    reading: dict[str, Any],
) -> None:
    """Draw data from a known truth, refit, and measure coverage, length, bias and RMSE.

    Lists of values run every combination, and give one table.

    \b
    jaxpair simulate --subjects 101 --p 0.46 --spread 0.5 --pair 1,2
    jaxpair simulate --subjects 20,40 --trials 2 --threshold 0.4 --ties half,model --statistic best
    """
    # The flags that take lists, with their parsers, in the order of the table's columns.
    flags: dict[str, tuple[str | None, Callable[[str], object]]] = {
        "subjects": (subjects, int),
        "p": (p, float),
        "trials": (trials, int),
        "spread": (spread, float),
        "link": (link, name_or_address),
        "home": (home, _home),
        "threshold": (threshold, _threshold),
        "fitted_link": (fitted_link, name_or_address),
        "method": (method, str),
        "ties": (ties, str),
        "prior": (prior, str),
        "se": (se, str),
    }
    lists = {
        name: options.values_of("--" + name.replace("_", "-"), text, parse)
        for name, (text, parse) in flags.items()
        if text is not None
    }
    require_safe_outputs([output, checkpoint], [schedule, truth])
    if (schedule or example) and ((schedule and example) or subjects or p or trials):
        raise InputError(
            "A schedule fixes who meets whom: give one, without --subjects, --p or --trials."
        )
    if truth and (merits or spread or subjects):
        raise InputError("--truth gives the merits. Leave out --merits, --spread and --subjects.")
    if reading and not (schedule or example):
        raise InputError("Column flags describe a results file. Give it with --schedule.")
    leader = join_cluster(distributed, coordinator, processes, process_id)
    games = read_games(schedule, reading) if schedule or example else None
    scenario = _Scenario(games, truth, merits, pair, ignore_home, family)
    fixed = {name: values[0] for name, values in lists.items() if len(values) == 1}
    axes = {name: values for name, values in lists.items() if len(values) > 1}
    named = [name.strip() for text in statistic or () for name in text.split(",")]
    shared: dict[str, Any] = {
        "replicates": replicates,
        "seed": seed,
        "level": level,
        "checkpoint": checkpoint,
        "connectivity_only": connectivity_only,
        "dtype": dtype,
        "memory": memory,
        "statistic": named or None,
    }
    chosen = chosen_format(form, output)
    if axes:
        from jaxpair.simulation.sweeping import sweep_over

        grid = sweep_over(lambda **point: scenario.arguments(fixed | point), axes, shared)
        lines = grid.describe()
        document = {"table": grid.summary()}
        table = grid._brief() if chosen == "table" else document["table"]
    else:
        lines, table, document = _report(jp.simulate(**shared | scenario.arguments(fixed)))
    if leader:
        emit(render(chosen, lines, table, {"description": lines, **document}, 4), output)


def _report(study: "jp.Study") -> tuple[list[str], "pd.DataFrame", dict[str, Any]]:
    import pandas as pd

    from jaxpair.simulation.study import TOTALS

    totals = {name: getattr(study, name) for name in TOTALS}
    table = study.summary() if study._has_figures() else pd.DataFrame([totals])
    return study.describe(), table, {**totals, "table": table}


class _Scenario:
    """Where a study's design and truth come from: a saved fit, real games, or flags alone."""

    def __init__(
        self,
        games: "jp.Comparisons | None",
        saved: Path | None,
        merits: str | None,
        pairs: list[str] | None,
        ignore_home: bool,
        family: str | None,
    ) -> None:
        self._games = games
        self._saved = saved
        self._merits = merits
        self._pairs = pairs
        self._ignore_home = ignore_home
        self._family = family
        self._fit = cache(self._new_fit)

    def arguments(self, values: dict[str, Any]) -> dict[str, Any]:
        """For `simulate`, from one value of each flag."""
        link = values.get("link")
        home = values.get("home")
        threshold = values.get("threshold")
        made_up = self._merits is not None or "spread" in values
        truth = None
        design = None
        if self._saved or (self._games is not None and not made_up):
            truth = self._fit(link, home is not None, threshold is not None)
        elif _FITTED in (home, threshold):
            raise InputError("'fitted' needs a --schedule, without --merits or --spread.")
        if self._games is not None:
            design = jp.Schedule(self._games)
        elif truth is not None and not {"p", "trials"} & values.keys():
            design = jp.Schedule(truth)
        if truth is None:
            size = values.get("subjects") if design is None else len(design.names)
            merits: jp.Fit | list[float] = options.made_up_merits(
                self._merits, values.get("spread"), size
            )
            names = ()
        else:
            merits = truth
            names = truth.merits.index
        names = names if design is None else design.names
        fit_options = {name: values[name] for name in ("ties", "prior") if name in values}
        thresholds = str(threshold).split(":") if threshold not in (None, _FITTED) else ()
        return {
            "design": design or jp.ErdosRenyi(values.get("p", 1.0), values.get("trials", 1)),
            "merits": merits,
            "family": self._family if truth is None else None,
            "pairs": self._pairs and [options.pair_of(text, names) for text in self._pairs],
            "home": None if home == _FITTED else home,
            "thresholds": list(map(float, thresholds)) or None,
            "fit_options": fit_options | ({"home": False} if self._ignore_home else {}),
            **{name: values.get(name) for name in ("link", "fitted_link", "method", "se")},
        }

    def _new_fit(self, link: str | None, home: bool, draws: bool) -> "jp.Fit":
        if self._saved:
            return jp.load(self._saved, link, family=self._family)
        try:
            ties = "model" if draws else "half"
            link = link or ("logit" if self._family else "probit")
            fit = jp.fit(self._games, link, home=home, ties=ties, family=self._family)
        except jp.NotIdentifiedError as error:
            raise InputError(
                "These results have no finite fit to replay; `jaxpair fit` says why. Give the true "
                "merits with --spread or --merits; or save a fit with a prior, and pass it as "
                "--truth."
            ) from error
        note("The true merits are those fitted to the results.")
        return fit


def join_cluster(detect: bool, coordinator: str | None, count: int | None, own: int | None) -> bool:
    """Whether this process is the one that reports."""
    import jax

    by_hand = coordinator, count, own
    if by_hand == (None, None, None) and not detect:
        return True
    if None in by_hand and not detect:
        raise InputError("Give --coordinator, --processes and --process-id together.")
    if count is not None and own is not None:
        require_integer("--process-id", own, 0, count - 1)
    # Started by hand, process 0 listens at the address given and on no other.
    manual: dict[str, Any] = {
        "coordinator_bind_address": coordinator,
        "cluster_detection_method": "deactivate",
    }
    # That service would swallow SIGTERM, until the study puts its own handler in place.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(coordinator, count, own, **(_own_gpu() if detect else manual))
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot join a cluster ({error}). Launch with srun or mpirun, or give --coordinator, "
            "--processes and --process-id."
        ) from error
    _connect()
    return jax.process_index() == 0


def _own_gpu() -> dict[str, Any]:
    """JAX gives a node's k-th task GPU k, but under --gpus-per-task=1 each sees only a GPU 0."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    alone = visible and "," not in visible and "JAX_LOCAL_DEVICE_IDS" not in os.environ
    return {"local_device_ids": [0]} if alone else {}


def _connect() -> None:
    """Gloo announces its first connection on standard output, which is for results alone."""
    from jax.experimental import multihost_utils

    results = os.dup(1)
    os.dup2(2, 1)
    try:
        multihost_utils.sync_global_devices("jaxpair")
    finally:
        os.dup2(results, 1)
        os.close(results)
