"""Running replicates on this machine's devices, in chunks that fit a memory budget."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxpair.core.edges import Edges
from jaxpair.core.status import Status
from jaxpair.errors import InputError
from jaxpair.simulation import replicate
from jaxpair.simulation.drawing import RandomGraph
from jaxpair.simulation.replicate import AXIS, OVERFLOWED, Experiment

# Edges in one vmap. A CPU wants its lanes in cache; an accelerator wants to be full.
_CPU_LANE_EDGES, _ACCELERATOR_LANE_EDGES = 1 << 11, 1 << 24
_CPU_CHUNK_EDGES = 1 << 18
# Arrays of one value an edge that a replicate holds at once, with room to spare.
_ARRAYS_PER_EDGE = 20


class Plan(NamedTuple):
    width: int
    """Replicates in one vmap."""
    steps: int
    """Vmaps that a device runs in one call."""
    workers: int
    """Calls in flight: one XLA call leaves most of a CPU idle."""


def plan_for(
    experiment: Experiment, backend: str, devices: int, memory: float, chunk_size: int | None
) -> Plan:
    edges = experiment.graph.capacity + len(experiment.merits)
    each = edges * _ARRAYS_PER_EDGE * np.dtype(experiment.analysis.dtype).itemsize
    if each > memory:
        raise InputError(
            f"One replicate needs about {each / 1e6:,.1f} MB, over the budget of "
            f"{memory / 1e6:,.1f} MB. Raise memory= (--memory), or simulate a sparser design."
        )
    at_once = int(memory // each)
    if backend == "cpu":
        width = max(1, min(_CPU_LANE_EDGES // edges, at_once))
        steps = _CPU_CHUNK_EDGES // (edges * width)
        workers = min(_cores() // devices, at_once // width)
    else:
        width, steps, workers = max(1, min(_ACCELERATOR_LANE_EDGES // edges, at_once, 4096)), 1, 1
    if chunk_size is not None:
        steps = min(-(-chunk_size // (width * devices)), 1 << 14)
    return Plan(width, max(1, steps), max(1, workers))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _own_settings() -> Iterator[None]:
    with jax.enable_x64(), jax.threefry_partitionable(True):
        yield


def _roomier(experiment: Experiment) -> Experiment:
    graph = experiment.graph
    assert isinstance(graph, RandomGraph)
    return replace(experiment, graph=replace(graph, capacity=2 * graph.capacity))


def data_set(experiment: Experiment, number: int) -> Edges:
    with _own_settings():
        edges, overflowed = jax.device_get(replicate.data_set(experiment, np.int32(number)))
    return data_set(_roomier(experiment), number) if overflowed else edges


class Engine:
    """A context manager. `start` begins a range of replicates, and its iterator waits for them."""

    def __init__(self, experiment: Experiment, memory: float, chunk_size: int | None) -> None:
        devices = jax.local_devices()
        self._experiment, self._mesh = experiment, Mesh(np.array(devices), (AXIS,))
        self._plan = plan_for(experiment, devices[0].platform, len(devices), memory, chunk_size)
        self._chunk = self._plan.width * self._plan.steps * len(devices)
        self._threads = ThreadPoolExecutor(self._plan.workers)
        self._redoing = Lock()
        self.round_size = self._chunk * self._plan.workers

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)

    def start(self, numbers: range) -> Iterator[np.ndarray]:
        chunks = (numbers[at : at + self._chunk] for at in range(0, len(numbers), self._chunk))
        return self._threads.map(self._run, chunks)

    def _run(self, numbers: range) -> np.ndarray:
        # A short chunk is filled with later replicates, which keeps the compiled shape.
        found = self._call(
            self._experiment, numbers.start + np.arange(self._chunk), self._plan.width
        )
        found = found[: len(numbers)]
        for at in np.flatnonzero(~np.isin(found[:, 0], [Status.CONVERGED, Status.NOT_IDENTIFIED])):
            with self._redoing:
                found[at] = self._redo(self._experiment, numbers[at], found[at])
        return found

    def _redo(self, experiment: Experiment, number: int, record: np.ndarray) -> np.ndarray:
        """The same replicate with more room, or in float64, so that neither decides its fate."""
        if record[0] == OVERFLOWED:
            experiment = _roomier(experiment)
        elif record[0] > Status.NOT_IDENTIFIED and experiment.analysis.dtype == "float32":
            experiment = replace(experiment, analysis=experiment.analysis._replace(dtype="float64"))
        else:
            return record
        again = self._call(experiment, np.full(self._mesh.size, number), 1)[0]
        return self._redo(experiment, number, again)

    def _call(self, experiment: Experiment, numbers: np.ndarray, width: int) -> np.ndarray:
        with _own_settings():
            found = replicate.records(
                experiment, numbers.astype(np.int32).reshape(-1, width), self._mesh
            )
            return np.array(found, float).reshape(len(numbers), -1)
