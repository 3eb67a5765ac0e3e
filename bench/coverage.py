"""How often 95% intervals hold the true merit, for results drawn on real schedules.

The true merits are Firth's estimates from the real results, which are finite and not shrunken.
Each choice is held to what it estimates: merits centred as it centres them and, where draws count
as half wins or judges differ, the merits that give the expected scores.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.measuring import heading, row, say

_THRESHOLD = 0.55
"""Equal sides draw 27% of their games, as in football."""
_TASTE = 0.5
"""The standard deviation of a judge's own merits around the common ones."""


class Schedule(NamedTuple):
    title: str
    file: str
    replicates: int
    cluster: str | None = None


_SCHEDULES = (
    Schedule("NFL", "nfl2018.csv", 150),
    Schedule("tennis", "atp_matches_2023.csv", 12),
    Schedule("football", "international_results.csv", 12),
    Schedule("llmfao", "llmfao.csv", 60, "worker"),
)
_LARGEST = {"largest_component": True}
_CHOICES = {
    "wins": {
        "the default": {},
        "`largest_component=True`": _LARGEST,
        '`prior="firth"`': {"prior": "firth"},
        '`prior="auto"` (credible)': {"prior": "auto"},
        "`prior=0.5`": {"prior": 0.5},
    },
    "draws": {
        "the default": _LARGEST,
        '`se="robust"`': _LARGEST | {"se": "robust"},
        '`ties="model"`': _LARGEST | {"ties": "model"},
        '`ties="model", prior="firth"`': {"ties": "model", "prior": "firth"},
        '`ties="model", prior="auto"` (credible)': {"ties": "model", "prior": "auto"},
    },
    "judges": {"`cluster=`": {}, "judges ignored": {"se": "sandwich"}},
    "judges, draws": {"`cluster=`": {}, '`cluster=`, `ties="model"`': {"ties": "model"}},
    "30 judges": {"`cluster=`": {}},
    "10 judges": {"`cluster=`": {}},
}


def _logistic(gap):
    return 1 / (1 + np.exp(-gap))


class World:
    """A real schedule with known merits."""

    def __init__(self, schedule, folder):
        import jaxpair as jp

        real = jp.read(Path(folder, schedule.file), cluster=schedule.cluster)
        merits = jp.fit(real, prior="firth", se="sandwich", largest_component=True).merits
        number = merits.index.get_indexer(real.names)
        kept = (number[real.first] >= 0) & (number[real.second] >= 0)
        self.first, self.second = number[real.first[kept]], number[real.second[kept]]
        self.judge = None if real.cluster is None else pd.factorize(real.cluster[kept])[0]
        self.merits = merits.to_numpy()
        self.gap = self.merits[self.first] - self.merits[self.second]

    def games(self, wins, losses):
        import jaxpair as jp

        return jp.Comparisons.from_counts(
            self.first, self.second, wins, losses, np.maximum(1 - wins - losses, 0)
        )

    def draw(self, results, seed):
        import jaxpair as jp

        random, gap = np.random.default_rng(seed), self.gap
        frame = pd.DataFrame({"first": self.first, "second": self.second})
        if "judges" in results:
            judge = self.judge
            if (count := results.split()[0]).isdigit():
                # In place of the real judges, the k-th busiest works in proportion to 1 / k.
                share = 1 / np.arange(1, int(count) + 1)
                judge = random.choice(len(share), len(gap), p=share / share.sum())
            tastes = random.normal(0, _TASTE, (judge.max() + 1, len(self.merits)))
            gap = gap + tastes[judge, self.first] - tastes[judge, self.second]
            frame["judge"] = judge
        lead = gap + random.logistic(size=len(gap))
        frame["outcome"] = np.where(abs(lead) < _THRESHOLD * ("draws" in results), 0.5, lead > 0)
        return jp.Comparisons.from_frame(frame, cluster="judge" if "judge" in frame else None)

    def estimand(self, results, ties):
        import jaxpair as jp

        if results == "wins" or (results, ties) == ("draws", "model"):
            return self.merits
        nodes, weights = np.polynomial.hermite_e.hermegauss(21)
        shifts = nodes * 2**0.5 * _TASTE * ("judges" in results) - _THRESHOLD * ("draws" in results)
        wins, losses = (
            _logistic(side * self.gap[:, None] + shifts) @ weights / weights.sum()
            for side in (1, -1)
        )
        return jp.fit(self.games(wins, losses), ties=ties).merits.sort_index().to_numpy()


def _coverage(world, results, options, replicates, resamples=0):
    """The share of intervals that hold, among all and in the top tenth of the true merits."""
    import jaxpair as jp

    truth = world.estimand(results, options.get("ties", "half"))
    top, hits, at_top = truth >= np.quantile(truth, 0.9), [], []
    for seed in range(replicates):
        try:
            fit = jp.fit(world.draw(results, seed), **options)
        except jp.NotIdentifiedError:
            continue
        table = fit.bootstrap(resamples, seed).table() if resamples else fit.table()
        ranked, weights = table["subject"].to_numpy(int), None
        if isinstance(options.get("prior"), str):
            weights = np.bincount(np.r_[world.first, world.second])[ranked]
        true = truth[ranked] - np.average(truth[ranked], weights=weights)
        hits.append(((table["low"] <= true) & (true <= table["high"])).to_numpy())
        at_top.append(hits[-1][top[ranked]])
    if len(hits) < replicates / 2:
        return "no solution"
    shares = (f"{100 * np.concatenate(each).mean():.1f}" for each in (hits, at_top))
    return " / ".join(shares) + f" ({len(hits)} solved)" * (len(hits) < replicates)


def _column(schedule, folder):
    warnings.simplefilter("ignore")
    world = World(schedule, folder)
    return {
        (results, name): _coverage(world, results, options, schedule.replicates)
        for results, choices in _CHOICES.items()
        for name, options in choices.items()
        if "judges" not in results or world.judge is not None
    }


def real_files(options):
    return Path(options.oracle).resolve().parent / "data"


def coverage(options):
    if not (folder := real_files(options)).is_dir():
        return say(f"Skipped: the real schedules are not in {folder}.")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        jobs = [pool.submit(_column, schedule, folder) for schedule in _SCHEDULES]
        columns = [job.result() for job in jobs]
    titles = (f"{each.title}, {each.replicates} replicates" for each in _SCHEDULES)
    heading("Coverage of 95% intervals in %: all / the top tenth", "results", "choice", *titles)
    for results, choices in _CHOICES.items():
        for name in choices:
            row(results, name, *(column.get((results, name), "–") for column in columns))


def bootstrap_coverage(options):
    warnings.simplefilter("ignore")
    world = World(_SCHEDULES[1], real_files(options))
    title = "Coverage on the tennis schedule in %, 6 replicates of 200 resamples"
    heading(title, "prior", "the fit's table", "the bootstrap's")
    for prior in 0.5, "auto":
        row(prior, *(_coverage(world, "wins", {"prior": prior}, 6, each) for each in (0, 200)))


SECTIONS = {"coverage": coverage}
ON_REQUEST = {"bootstrap-coverage": bootstrap_coverage}
