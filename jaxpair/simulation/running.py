"""`simulate`: from a design and true merits to a Study."""

import sys
from collections.abc import Iterator
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxpair.errors import InputError, require_choice, require_integer, require_level
from jaxpair.links.checking import checked_link
from jaxpair.links.families import LinkLike
from jaxpair.memory import require_memory
from jaxpair.models.pairs import METHODS
from jaxpair.simulation import cluster
from jaxpair.simulation.arguments import pair_positions, true_merits
from jaxpair.simulation.checkpoint import Checkpoint, settings_of
from jaxpair.simulation.designs import Design
from jaxpair.simulation.engine import Engine
from jaxpair.simulation.replicate import Analysis, Experiment, columns_of
from jaxpair.simulation.study import Study
from jaxpair.storage import PathLike

# With more games than this for a subject, its standard error nears float32's rounding error.
_MOST_GAMES_FOR_FLOAT32 = 10_000


def simulate(
    design: Design,
    merits: Any,
    link: LinkLike = "probit",
    *,
    replicates: int = 10_000,
    seed: int = 0,
    pairs: Any = None,
    fitted_link: LinkLike | None = None,
    method: str = "moment",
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
    """Draw data sets from known merits, refit each, and measure the estimates and intervals.

    Replicate k depends on `seed` and k alone. All local devices are used, and all processes
    where `jax.distributed` is initialised.

    Args:
        design: ErdosRenyi, RoundRobin or Schedule.
        merits: The truth: an array, or a Series or dict by subject.
        link: The link that draws the results, and that fits them unless `fitted_link` is given.
        pairs: The differences to measure, by position or name; the first two subjects by default.
        se: "diagonal" or "sandwich".
        checkpoint: A file that is kept up to date, and resumed from if it exists.
        connectivity_only: Only decide whether each replicate has a solution.
        keep_merits: Keep every replicate's estimates, as `Study.estimates`.
        dtype: "float32" or "float64". "auto" is float32 up to 10,000 games a subject.
        memory: Bytes of working memory for each device, beyond the results kept.
        chunk_size: Replicates in one compiled call. It changes no result.
        progress: Show a bar. By default, only in a terminal or a notebook.
    """
    truth = true_merits(design, merits)
    require_integer("replicates", replicates, 1, 2**30)
    require_integer("seed", seed, 0, 2**64 - 1)
    require_choice("method", method, METHODS)
    require_choice("se", se, ("diagonal", "sandwich"))
    require_choice("dtype", dtype, ("auto", "float32", "float64"))
    require_level(level)
    if chunk_size is not None:
        require_integer("chunk_size", chunk_size, 1)
    if not isinstance(memory, Real) or not 0 < float(memory) < np.inf:
        raise InputError(f"memory must be a positive number of bytes, not {memory!r}.")
    if dtype == "auto":
        few_games = design._games_per_subject(len(truth)) <= _MOST_GAMES_FOR_FLOAT32
        dtype = "float32" if few_games else "float64"

    drawing_link = checked_link(link)
    experiment = Experiment(
        np.array(divmod(int(seed), 1 << 32), np.uint32),
        design._graph(len(truth)),
        # Near 0, where float32 is finest. Unlike a mean, a median has the same bits everywhere.
        truth.to_numpy() - np.median(truth),
        drawing_link,
        drawing_link if fitted_link is None else checked_link(fitted_link),
        pair_positions(truth.index, pairs),
        Analysis(method, se, dtype, bool(connectivity_only), bool(keep_merits)),
    )
    columns = columns_of(experiment).total
    require_memory(8 * replicates * columns, "Keeping these results", "Ask for fewer replicates.")
    records, done, store = np.empty((replicates, columns)), 0, None
    with Engine(experiment, memory, chunk_size) as engine:
        if checkpoint is not None or jax.process_count() > 1:
            settings = settings_of(experiment, design, level)
            # Links are compared coarsely, since unlike processors may round them differently.
            rounded = {
                name: np.round(settings[name], 6).tolist() for name in ("link", "fitted_link")
            }
            cluster.require_agreement([settings | rounded, int(replicates), checkpoint is None])
        if checkpoint is not None:
            store = Checkpoint(checkpoint, settings, columns)
            earlier = cluster.from_leader(store.open, columns)[:replicates]
            done, store = len(earlier), store if cluster.is_leader() else None
            records[:done] = earlier
        with _progress_bar(progress, done, replicates) as bar:
            try:
                for block in _rounds(engine, range(done, replicates), columns):
                    records[done : done + len(block)] = block
                    done += len(block)
                    bar.update(len(block))
                    if store:
                        store.update(records[:done])
            finally:
                if store:
                    store.update(records[:done], now=True)
    study = Study(experiment, design, truth, records, level)
    study._warn_of_failures()
    return study


def _rounds(engine: Engine, numbers: range, columns: int) -> Iterator[np.ndarray]:
    """Records in order. Each process takes a share of a round, and all get the whole."""
    processes = jax.process_count()
    share = int(cluster.from_all(np.array([engine.round_size])).max())

    def start(at: int) -> Iterator[np.ndarray]:
        return engine.start(numbers[at + jax.process_index() * share :][:share])

    running = start(0)
    for at in range(0, len(numbers), share * processes):
        # The next round is queued first, so that no core waits for the slowest of this one.
        current, running = running, start(at + share * processes)
        own = np.concatenate([np.empty((0, columns)), *current])
        padded = np.pad(own, ((0, share - len(own)), (0, 0)))
        yield cluster.from_all(padded).reshape(-1, columns)[: len(numbers) - at]


def _progress_bar(progress: bool | None, done: int, total: int) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = (watched if progress is None else progress) and cluster.is_leader()
    return tqdm(total=total, initial=done, unit=" replicates", disable=not shown, leave=False)
