"""Start-up, first calls, recompilation, and the cost of single kernels."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from bench.fits import TABLES
from bench.measuring import ROOT, figure, heading, measure, ratio, released_folder, row
from bench.worker import timed, warm_time
from bench.workloads import Workload

_LARGE = Workload("random", 100_000, 5_000_000)
_INVERTED_LINKS = ("logit", "probit")


def devices():
    code = "import jax; print(*(device.device_kind for device in jax.devices()))"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def startup(_):
    heading("Whole processes", "command", "s", "÷ import")
    fit, shown = ["-m", "jaxpair", "fit", "--example", "nfl2018"], "`jaxpair fit --example nfl2018`"
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            '`python -c "import jax, pandas"`': (["-c", "import jax, pandas"], "off", ROOT),
            f"{shown}, from the second run on": (fit, folder, ROOT),
            "the same with no cache": (fit, "off", ROOT),
            "the same as released": (fit, "off", released_folder()),
            "`jaxpair --help`": (["-m", "jaxpair", "--help"], "off", ROOT),
        }
        commands = {name: command for name, command in commands.items() if command[-1]}
        _process_time(fit, folder, ROOT)
        rounds = [[_process_time(*command) for command in commands.values()] for _ in range(3)]
    times = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, times, strict=True):
        row(name, figure(seconds), ratio(seconds, times[0]))


def _process_time(arguments, cache, folder):
    options = {"cwd": folder, "env": os.environ | {"JAXPAIR_CACHE": cache}, "capture_output": True}
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, check=True, **options).returncode)[0]


def first_calls(_):
    columns = "no cache s", "released s", "this ÷ released", "cached s"
    heading("First calls in one process, on the NFL season, after the imports", "call", *columns)
    task = {"task": "internals:time_first_calls", "once": True}
    ours, released = (measure(**task, released=old).answer for old in (False, True))
    cached = measure(**task, cached=True).cached_answer
    for at, name in enumerate(("a fit", "then `home=True`", "then a custom link")):
        now, before, kept = (each and each[at] for each in (ours, released, cached))
        row(name, figure(now), figure(before), ratio(now, before), figure(kept))


def time_first_calls():
    import jax.numpy as jnp

    import jaxpair as jp

    games, fit = jp.datasets.nfl2018(), jp.fit
    calls = [
        lambda: fit(games).merits,
        lambda: fit(games, home=True).merits,
        lambda: fit(games, lambda x: 0.5 + x / (2 * jnp.sqrt(1 + x * x))).merits,
    ]
    return lambda: [timed(call)[0] for call in calls]


def inverse(_):
    columns = "`table()` s", "Cholesky factor and inverse s", "ratio"
    heading("Exact errors against SciPy's dense inverse", "subjects", "link", *columns)
    for workload in TABLES[1:]:
        workload.write()
        run = measure("internals:time_inverse", workload=workload, once=True)
        if run.failure:
            row(f"{workload.subjects:,}", "", run.failure, "", "")
            continue
        floor, *times = run.answer
        for link, seconds in zip(_INVERTED_LINKS, times, strict=True):
            row(
                f"{workload.subjects:,}",
                link,
                figure(seconds),
                figure(floor),
                ratio(seconds, floor),
            )


def time_inverse(workload):
    from scipy.linalg import lapack

    import jaxpair as jp

    workload = Workload(*workload)
    games = jp.Comparisons.from_pairs(*workload.arrays())

    def bare():
        matrix = np.asfortranarray(np.eye(workload.subjects) + 0.5)
        return timed(
            lambda: lapack.dpotri(lapack.dpotrf(matrix, overwrite_a=1)[0], overwrite_c=1)[1]
        )

    def table(link):
        fit = jp.fit(games, link)
        return timed(lambda: fit.table()["se"])

    works = [bare, *(partial(table, link) for link in _INVERTED_LINKS)]
    return lambda: [min(work()[0] for _ in range(2)) for work in works]


def compilations(_):
    heading("Compilations", "work", "in the first call", "in all later calls")
    counts = measure("internals:count_compilations", once=True).answer
    names = (
        "fits of 1,000 to 1,009 subjects and 50,000 to 50,900 rows",
        "studies at n = 100: 10 spreads, 10 seeds, p from 0.45 to 0.468",
    )
    for name, (first, *later) in zip(names, counts, strict=True):
        row(name, first, sum(later))


def count_compilations():
    import jax

    import jaxpair as jp

    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))

    def fit(step):
        sides = np.random.default_rng(step).integers(0, 1000 + step, (2, 50_000 + 100 * step))
        jp.fit(jp.Comparisons.from_pairs(*sides[:, sides[0] != sides[1]])).table()

    def study(step):
        merits = np.linspace(0, step / 10, 101)
        jp.simulate(jp.ErdosRenyi(0.45 + step / 500), merits, replicates=100, seed=step)

    def count(work, step):
        events.clear()
        work(step)
        return events.count("/jax/core/compile/backend_compile_duration")

    return lambda: [[count(work, step) for step in range(10)] for work in (fit, study)]


def kernels(_):
    _LARGE.write()
    solve, gradient, product, moved, copy = measure("internals:time_kernels", once=True).answer
    heading(f"Kernels, float64: {_LARGE}", "work", "warm s", "")
    row("`jp.solve`, probit", figure(solve), "")
    row(
        "its value and gradient in the wins",
        figure(gradient),
        f"{ratio(gradient, solve)} the solve",
    )
    row("Laplacian product", figure(product), f"{figure(moved / product / 1e9)} GB/s")
    row("NumPy copy of as many bytes", figure(copy), f"{figure(moved / copy / 1e9)} GB/s")


def time_kernels():
    from dataclasses import replace

    import jax

    import jaxpair as jp
    from jaxpair.models.predictors import Pairs

    jax.config.update("jax_enable_x64", True)
    winners, losers = _LARGE.arrays()
    ones, size = np.ones(len(winners)), _LARGE.subjects
    rows = jax.device_put(jp.Edges(winners, losers, ones, ones, size))
    fitted = jax.device_put(jp.fit(jp.Comparisons.from_pairs(winners, losers))._design.edges)
    vector = jax.device_put(np.random.default_rng(0).normal(size=fitted.size))

    def loss(wins, edges):
        return (jp.solve(replace(edges, wins=wins), "probit").merits ** 2).sum()

    def call():
        solve, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
        product = jax.jit(lambda edges, weights, x: Pairs.of(edges).gram(weights).product(x))
        # The least that a product must move: two ids and a weight an edge, a vector in and out.
        moved = 16 * len(fitted.games) + 16 * fitted.size
        source, target = np.ones((2, moved // 16))
        works = [
            lambda: solve(rows.wins, rows),
            lambda: both(rows.wins, rows)[1],
            lambda: product(fitted, fitted.games, vector),
            lambda: np.copyto(target, source),
        ]
        for work in works:
            timed(work)
        *times, copy = (warm_time(work, 0.5) for work in works)
        return [*times, moved, copy]

    return call


SECTIONS = {
    "inverse": inverse,
    "startup": startup,
    "first-calls": first_calls,
    "compilations": compilations,
    "kernels": kernels,
}
