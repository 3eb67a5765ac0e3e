"""Fits beside every peer, and how their cost grows."""

import tempfile
from pathlib import Path

import numpy as np

from bench.contenders import SETTINGS
from bench.measuring import figure, gigabytes, heading, measure, measure_command, ratio, row
from bench.workloads import RESULTS, Workload

PEERS = ("scikit-learn", "choix", "evalica", "arena-rank", "BradleyTerry2", "oracle")
FRAMES = [
    Workload("random", 200, 2_000_000),
    Workload("random", 2_000, 200_000),
    Workload("random", 10_000, 1_000_000),
]
HARD_FRAMES = [
    Workload("chain", 2_000, 200_000),
    Workload("regional", 10_000, 1_000_000),
    Workload("heavy-tailed", 10_000, 1_000_000),
]
ARRAYS = [
    Workload("random", 100, 5_000),
    Workload("random", 1_000, 50_000),
    Workload("random", 10_000, 500_000),
    Workload("random", 100_000, 5_000_000),
    Workload("random", 1_000_000, 30_000_000),
]
# A peer may stop early by its own rule; a thousandth is far below any standard error here.
_AGREEMENT, _ORACLE_AGREEMENT = 1e-3, 1e-7
_COLUMNS = "work", "contender", "warm s", "÷ jaxpair", "cold s", "peak GB", "merits differ by"


def frames(options, workloads=FRAMES, title="From a frame of names to logit merits"):
    heading(title, *_COLUMNS)
    for workload in workloads:
        workload.write()
        ours = measure("contenders:from_frame", workload=workload, contender="jaxpair")
        _report(workload, "jaxpair", ours, ours, 0)
        for peer in options.peers:
            _report("", peer, _fastest(workload, peer, ours, options), ours, _AGREEMENT)


def hard(options):
    frames(options, HARD_FRAMES, "The same, on ill-conditioned graphs")


def arrays(options):
    heading("From integer arrays to probit merits, existence check included", *_COLUMNS)
    found = {"jaxpair": [], "oracle": []}
    for workload in ARRAYS:
        workload.write()
        for contender, runs in found.items():
            runs.append(measure("contenders:from_arrays", workload=workload, contender=contender))
        ours, oracle = found["jaxpair"][-1], found["oracle"][-1]
        _report(workload, "jaxpair", ours, ours, 0)
        _report("", "oracle", oracle, ours, _ORACLE_AGREEMENT)
    _plot_scaling(found)


def _fastest(workload, peer, ours, options):
    if peer == "BradleyTerry2":
        with tempfile.TemporaryDirectory() as folder:
            workload.frame().to_csv(games := Path(folder, "games.csv"), index=False)
            return measure_command(["Rscript", "bench/bradleyterry2.R", games], options.timeout)
    common = {"workload": workload, "contender": peer, "timeout": options.timeout}
    if peer == "arena-rank":
        common["python"] = options.arena_python
    runs = [measure("contenders:from_frame", **common, **each) for each in SETTINGS.get(peer, [{}])]
    return min(runs, key=lambda run: (max(_distance(run, ours), _AGREEMENT), run.warm or np.inf))


def _distance(run, ours):
    if run.failure or ours.failure:
        return np.inf
    difference = np.subtract(run.answer, ours.answer)
    return np.nan_to_num(abs(difference - difference.mean()).max(), nan=np.inf)


def _report(work, contender, run, ours, agreement):
    if run.failure:
        row(work, contender, run.failure, "", "", "", "")
        return
    distance = _distance(run, ours)
    verdict = "" if run is ours else f"{distance:.0e}" + " (disagrees)" * int(distance > agreement)
    times = figure(run.warm), ratio(run.warm, ours.warm), figure(run.cold)
    row(work, contender, *times, gigabytes(run.peak), verdict)


def _plot_scaling(found):
    from matplotlib.figure import Figure

    plot = Figure(figsize=(9, 3.6), layout="constrained")
    seconds, memory = plot.subplots(1, 2)
    rows = [workload.rows for workload in ARRAYS]
    for colour, (contender, runs) in zip(("C0", "C1"), found.items(), strict=True):
        warm, cold, peak = np.array([(run.warm, run.cold, run.peak) for run in runs], float).T
        seconds.loglog(rows, warm, "o-", color=colour, label=f"{contender}, warm")
        seconds.loglog(rows, cold, ":", color=colour, label=f"{contender}, cold")
        memory.loglog(rows, peak / 1e9, "o-", color=colour, label=contender)
    for ax, label in (seconds, "Seconds"), (memory, "Peak memory of the process, GB"):
        ax.set(xlabel="Rows (probit fit, log scales)", ylabel=label)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.2, which="both")
        ax.legend(frameon=False)
    memory.set_yticks([0.2, 0.5, 1, 2, 4])
    memory.yaxis.set_minor_formatter("")
    plot.savefig(RESULTS / "scaling.png", dpi=110)
