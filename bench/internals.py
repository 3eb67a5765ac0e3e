"""Start-up, recompilation, and the cost of single kernels."""

import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.measuring import figure, heading, measure, ratio, row
from bench.worker import timed, warm_time
from bench.workloads import Workload

_LARGE = Workload("random", 100_000, 5_000_000)


def devices():
    code = "import jax; print(*(device.device_kind for device in jax.devices()))"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def startup(_):
    heading("Whole processes", "command", "s", "÷ import")
    jaxpair = str(Path(sys.executable).with_name("jaxpair"))
    fit = [jaxpair, "fit", "--example", "nfl2018"]
    commands = {
        '`python -c "import jax, pandas"`': [sys.executable, "-c", "import jax, pandas"],
        "`jaxpair fit --example nfl2018`": fit,
        "`jaxpair --help`": [jaxpair, "--help"],
    }
    rounds = [list(map(_process_time, commands.values())) for _ in range(7)]
    times = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, times, strict=True):
        row(name, figure(seconds), ratio(seconds, times[0]))


def _process_time(command):
    return timed(lambda: subprocess.run(command, capture_output=True, check=True).returncode)[0]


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
    from jaxpair.core.edges import laplacian_product
    from jaxpair.data.pairings import Pairings

    jax.config.update("jax_enable_x64", True)
    winners, losers = _LARGE.arrays()
    ones, size = np.ones(len(winners)), _LARGE.subjects
    rows = jax.device_put(jp.Edges(winners, losers, ones, ones, size))
    fitted = jax.device_put(Pairings(jp.Comparisons.from_pairs(winners, losers)).edges)
    vector = jax.device_put(np.random.default_rng(0).normal(size=fitted.size))

    def loss(wins, edges):
        return (jp.solve(replace(edges, wins=wins), "probit").merits ** 2).sum()

    def call():
        solve, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
        product = jax.jit(laplacian_product)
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
        *times, copy = map(warm_time, works)
        return [*times, moved, copy]

    return call
