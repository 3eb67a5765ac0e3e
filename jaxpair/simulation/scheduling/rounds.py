"""Running studies to their end, in rounds that keep every core of every process busy.

After each round the processes of `jax.distributed` exchange their records, and whether any was
asked to stop. With one process, the exchange does nothing.
"""

import hashlib
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import jax
import numpy as np

from jaxpair._runtime.memory import require_memory
from jaxpair._runtime.parallel import thread_pool
from jaxpair._text import counted
from jaxpair.exceptions import InputError, JaxpairError, require_integer
from jaxpair.simulation.scheduling.checkpoint import Checkpoint, Labels
from jaxpair.simulation.scheduling.engine import Engine
from jaxpair.simulation.settings.cell import LINKS, Cell
from jaxpair.solvers.equations import Status
from jaxpair.storage import PathLike

_POLL_SECONDS = 0.1
_BROADCAST_LENGTH = 1 << 18


class RunOptions(NamedTuple):
    """The arguments of `simulate` that change no result."""

    checkpoint: PathLike | None
    memory: float | None
    chunk_size: int | None
    progress: bool | None


class _Task(NamedTuple):
    cell: int
    numbers: range


def run(
    cells: Sequence[Cell], run_options: RunOptions, labels: Labels = None
) -> list[tuple[Cell, np.ndarray]]:
    """Each cell as it was run, with its records. Every process gets them all."""
    checkpoint, memory, chunk_size, progress = run_options
    if chunk_size is not None:
        require_integer("chunk_size", chunk_size, 1)
    if memory is not None and not (isinstance(memory, Real) and 0 < float(memory) < np.inf):
        raise InputError(f"memory must be a positive number of bytes, not {memory!r}.")
    shapes = [(cell.replicates, cell.experiment.columns().size) for cell in cells]
    needed = 8 * sum(rows * columns for rows, columns in shapes)
    require_memory(needed, "Keeping these results", "Ask for fewer replicates.")
    records = [np.empty(shape) for shape in shapes]
    done = [0] * len(cells)
    store: Checkpoint | None = None

    def save(now: bool = False) -> None:
        if store and is_leader():
            store.update([own[:count] for own, count in zip(records, done, strict=True)], now=now)

    with SigtermHandler(checkpoint is not None or jax.process_count() > 1) as sigterm:
        _require_agreement(cells, checkpoint is None)
        if checkpoint is not None:
            store = Checkpoint(checkpoint, cells, labels)
            cells, done = _resume(store, cells, records)
        todo = [range(count, cell.replicates) for count, cell in zip(done, cells, strict=True)]
        engines = [
            Engine(cell.experiment, memory, chunk_size, -(-len(numbers) // jax.process_count()))
            for cell, numbers in zip(cells, todo, strict=True)
        ]
        total = sum(cell.replicates for cell in cells)
        workers = min(engine.workers for engine in engines)
        with (
            thread_pool(exactly=workers) as threads,
            _progress_bar(progress, sum(done), total) as advance,
        ):
            rounds = _Rounds(engines, todo, threads, workers, sigterm)
            try:
                for (at, numbers), block in rounds:
                    for row in np.flatnonzero(block[:, 0] == Status.INVALID_INPUT):
                        raise cells[at].fault_in(numbers[row])
                    records[at][numbers.start : numbers.stop] = block
                    done[at] = numbers.stop
                    advance(len(block))
                    save()
            finally:
                save(now=True)
            if rounds.stopped:
                kept = f"{counted(sum(done), 'replicate')} of {total:,} are in {str(checkpoint)!r}"
                advice = f"{kept}; run it again to resume" if store else "it had no checkpoint"
                sigterm.finish(f"The study was stopped by SIGTERM: {advice}.")
    return list(zip(cells, records, strict=True))


def _require_agreement(cells: Sequence[Cell], unsaved: bool) -> None:
    def coarse(cell: Cell) -> tuple[dict[str, Any], int]:
        """Unlike processors may round a link differently."""
        settings = cell.settings()
        rounded = {name: np.round(settings[name], 6).tolist() for name in LINKS}
        return settings | rounded, cell.replicates

    if jax.process_count() > 1:
        settings = json.dumps([*map(coarse, cells), unsaved], sort_keys=True)
        digests = all_gather(np.frombuffer(hashlib.sha256(settings.encode()).digest(), np.uint8))
        if (digests != digests[0]).any():
            raise InputError(
                "The processes were given different studies. Start each with the same."
            )


def _resume(
    store: Checkpoint, cells: Sequence[Cell], records: list[np.ndarray]
) -> tuple[Sequence[Cell], list[int]]:
    """Fills in the first of `records`, and says how many."""

    def load() -> list[np.ndarray]:
        stored = zip(store.open(), records, strict=True)
        vectors = [earlier[: len(own)].ravel() for earlier, own in stored]
        return [*vectors, np.array([store.wide_draws, *store.unguarded], float)]

    *vectors, (wide_draws, *unguarded) = broadcast_from_leader(load, len(cells) + 1)
    for own, vector in zip(records, vectors, strict=True):
        own.ravel()[: len(vector)] = vector
    done = [len(vector) // own.shape[1] for own, vector in zip(records, vectors, strict=True)]
    pairs = zip(cells, unguarded, strict=True)
    cells = [cell.with_unguarded_prior() if earlier else cell for cell, earlier in pairs]
    return [cell.drawn_as_in_format_1() if wide_draws else cell for cell in cells], done


class SigtermHandler:
    """A context in which SIGTERM only sets `asked`, so that the study can save its work first.

    A scheduler sends that signal some seconds before it kills a job.

    This displaces the handler of `jax.distributed`, which notes the signal and carries on. Python
    knows nothing of that one, so afterwards SIGTERM does what it did before JAX.
    """

    def __init__(self, needed: bool) -> None:
        self.asked = False
        self._earlier = signal.getsignal(signal.SIGTERM)
        on_main = threading.current_thread() is threading.main_thread()
        self._listening = needed and on_main and self._earlier not in (None, signal.SIG_IGN)

    def __enter__(self) -> "SigtermHandler":
        if self._listening:
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "asked", True))
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if self._listening:
            signal.signal(signal.SIGTERM, self._earlier)
        # The signal came too late to stop the study, or while it was failing. It is not lost.
        if self.asked and failure is not SystemExit:
            self._pass_on()

    def finish(self, message: str) -> NoReturn:
        """Every process calls this in the same round, once process 0 has saved."""
        if is_leader():
            print(message, file=sys.stderr, flush=True)
        if jax.process_count() > 1:
            # A process that left early would make the others abort.
            all_gather(np.zeros(1))
            jax.distributed.shutdown()
        self._pass_on()
        raise SystemExit(128 + signal.SIGTERM)

    def _pass_on(self) -> None:
        if self._listening:
            signal.signal(signal.SIGTERM, self._earlier)
            sys.stdout.flush()
            signal.raise_signal(signal.SIGTERM)


class _Rounds:
    """Iterates over tasks and their records, in order. A round may span several cells."""

    def __init__(
        self,
        engines: list[Engine],
        todo: list[range],
        threads: Executor,
        workers: int,
        sigterm: SigtermHandler,
    ) -> None:
        self._engines = engines
        self._sigterm = sigterm
        lengths = [
            engine.task_length(len(numbers), workers * jax.process_count())
            for engine, numbers in zip(engines, todo, strict=True)
        ]
        self._share, *chunks = all_gather(np.array([workers, *lengths])).max(axis=0).tolist()
        self._longest = max(n * engine.columns for n, engine in zip(chunks, engines, strict=True))
        self._tasks = (
            _Task(cell, numbers[at : at + chunk])
            for cell, (numbers, chunk) in enumerate(zip(todo, chunks, strict=True))
            for at in range(0, len(numbers), chunk)
        )
        self._threads = threads
        self.stopped = False
        """Whether some process was asked to terminate."""

    def __iter__(self) -> Iterator[tuple[_Task, np.ndarray]]:
        processes = jax.process_count()
        tasks, futures = self._start()
        while tasks:
            # The next round is queued first, so that no core waits for the slowest of this one.
            following = self._start()
            everybody = all_gather(self._message(futures))
            if everybody[:, 0].any():
                self.stopped = True
                return
            blocks = everybody[:, 1:].reshape(processes, self._share, self._longest)
            for at, task in enumerate(tasks):
                size = len(task.numbers) * self._engines[task.cell].columns
                yield (
                    task,
                    blocks[at % processes, at // processes, :size].reshape(len(task.numbers), -1),
                )
            tasks, futures = following

    def _start(self) -> tuple[list[_Task], list[Future[np.ndarray]]]:
        """A round's tasks, which are dealt to the processes in turn, and this one's share."""
        tasks = list(islice(self._tasks, self._share * jax.process_count()))
        own = tasks[jax.process_index() :: jax.process_count()]
        return tasks, [self._threads.submit(self._engines[at].run, numbers) for at, numbers in own]

    def _message(self, futures: list[Future[np.ndarray]]) -> np.ndarray:
        """Whether to stop, then this process's records. Its length is fixed, to compile once."""
        message = np.zeros(1 + self._share * self._longest)
        while wait(futures, _POLL_SECONDS).not_done and not self._sigterm.asked:
            pass
        if self._sigterm.asked:
            message[0] = 1
            return message
        for row, future in zip(message[1:].reshape(self._share, -1), futures, strict=False):
            row[: future.result().size] = future.result().ravel()
        return message


@contextmanager
def _progress_bar(
    progress: bool | None, done: int, total: int
) -> Iterator[Callable[[int], object]]:
    """Gives a function that takes how many more replicates are done."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress) or not is_leader():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=" replicates", leave=False) as bar:
        yield bar.update


def is_leader() -> bool:
    return jax.process_index() == 0


def all_gather(value: np.ndarray) -> np.ndarray:
    """Every process's value, of one shape, stacked."""
    if jax.process_count() == 1:
        return value[None]
    from jax.experimental import multihost_utils

    try:
        with jax.enable_x64(), jax.debug_nans(False):
            return np.asarray(multihost_utils.process_allgather(value))
    except (ValueError, jax.errors.JaxRuntimeError) as error:
        raise JaxpairError(
            f"Lost contact with another process ({error}). Start all of them again: with a "
            "checkpoint, the study resumes where it stopped."
        ) from error


def broadcast_from_leader(load: Callable[[], list[np.ndarray]], count: int) -> list[np.ndarray]:
    """`count` vectors that process 0 alone loads, so that no shared disk is needed.

    Its error stops all.
    """
    if jax.process_count() == 1:
        return load()
    vectors = [np.empty(0)] * count
    failure: JaxpairError | None = None
    if is_leader():
        try:
            vectors = load()
        except JaxpairError as error:
            failure = error
    lengths = all_gather(np.array([-1 if failure else len(vector) for vector in vectors]))[0]
    if lengths[0] < 0:
        raise failure or InputError("Process 0 cannot use the checkpoint; its message says why.")
    whole = np.concatenate(vectors) if is_leader() else np.zeros(lengths.sum())
    # In pieces, because every process receives a copy from every other.
    for piece in np.split(whole, range(_BROADCAST_LENGTH, len(whole), _BROADCAST_LENGTH)):
        piece[:] = all_gather(piece)[0]
    return np.split(whole, lengths.cumsum()[:-1])
