"""Running one experiment's replicates on this machine, in chunks that fit a memory budget."""

from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxpair._runtime.parallel import core_count
from jaxpair.exceptions import InputError
from jaxpair.simulation.batch import replicate
from jaxpair.simulation.batch.drawing import OVERFLOWED, DataSet
from jaxpair.simulation.batch.experiment import Experiment
from jaxpair.simulation.batch.graphs import FixedGraph
from jaxpair.simulation.batch.replicate import AXIS, SKIPPED
from jaxpair.simulation.settings.functions import own_settings
from jaxpair.solvers.equations import Status
from jaxpair.solvers.policy import most_lanes_on_every_core

# Edges in one vmap. A CPU wants its lanes in cache, and more of them where they share one graph.
# An accelerator wants to be full.
_CPU_LANE_EDGES = 1 << 11
_CPU_SHARED_LANE_EDGES = 1 << 13
_ACCELERATOR_LANE_EDGES = 1 << 24
_CPU_CHUNK_EDGES = 1 << 20
# Arrays of one value an edge that a replicate holds at once, with room to spare.
_ARRAYS_PER_EDGE = 20
_TASKS_A_WORKER = 4
_FINAL = Status.CONVERGED, Status.NOT_IDENTIFIED, Status.INVALID_INPUT


class Batching(NamedTuple):
    width: int
    """Replicates in one vmap."""
    steps: int
    """Vmaps that a device runs in one call."""
    workers: int
    """Calls in flight: one XLA call leaves most of a CPU idle."""


def _cost_in_edges(experiment: Experiment) -> int:
    """What a replicate costs in time and memory, in edges of wins and losses."""
    truth = experiment.truth
    dense = truth.size**2 // 2 if experiment.estimator.spec.prior.dense else 0
    return experiment.graph.work * truth.slots + truth.size + dense


def _most_cpu_lanes(experiment: Experiment) -> float:
    columns = experiment.columns()
    border = columns.count("terms") + columns.count("family")
    return most_lanes_on_every_core(border, factorises=experiment.estimator.spec.prior.dense)


def plan_for(
    experiment: Experiment, backend: str, devices: int, memory: float, chunk_size: int | None
) -> Batching:
    edges = _cost_in_edges(experiment)
    each = edges * _ARRAYS_PER_EDGE * np.dtype(experiment.analysis.dtype).itemsize
    if each > memory:
        raise InputError(
            f"One replicate needs about {each / 1e6:,.1f} MB, over the budget of "
            f"{memory / 1e6:,.1f} MB. Raise memory= (--memory), or simulate a sparser design."
        )
    at_once = int(memory // each)
    if backend == "cpu":
        shared = isinstance(experiment.graph, FixedGraph)
        width = max(
            1, min((_CPU_SHARED_LANE_EDGES if shared else _CPU_LANE_EDGES) // edges, at_once)
        )
        width = int(min(width, _most_cpu_lanes(experiment)))
        if shared:  # The lanes fill vector registers.
            width = 1 << (width.bit_length() - 1)
        steps = _CPU_CHUNK_EDGES // (edges * width)
        workers = min(core_count() // devices, at_once // width)
    else:
        width = max(1, min(_ACCELERATOR_LANE_EDGES // edges, at_once, 4096))
        steps = 1
        workers = 1
    if chunk_size is not None:
        steps = min(-(-chunk_size // (width * devices)), 1 << 14)
    return Batching(width, max(1, steps), max(1, workers))


def _roomier(experiment: Experiment) -> Experiment:
    graph, truth = experiment.graph.roomier(), experiment.truth
    if truth.family.slot_for_each_game:
        truth = replace(truth, slots=2 * truth.slots)
    return replace(experiment, graph=graph, truth=truth)


def data_set(experiment: Experiment, number: int) -> DataSet:
    with own_settings(wide=experiment.needs_float64):
        data = jax.device_get(replicate.data_set(experiment, np.int32(number)))
    return data_set(_roomier(experiment), number) if data.verdict == OVERFLOWED else data


_redoing = Lock()
"""A redone replicate is outside the budget of memory, so there is one at a time."""


class Engine:
    """Several threads may call `run` at once, up to `workers`."""

    def __init__(self, experiment: Experiment, memory: float, chunk_size: int | None) -> None:
        devices = jax.local_devices()
        self._experiment = experiment
        self._devices = len(devices)
        self._mesh = Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None
        self._plan = plan_for(experiment, devices[0].platform, len(devices), memory, chunk_size)
        self.columns = experiment.columns().size
        self.workers = self._plan.workers
        self._chunk = self._plan.width * self._plan.steps * len(devices)

    def task_length(self, replicates: int, workers: int) -> int:
        """A chunk, or less where that would leave some of `workers` idle."""
        row = self._plan.width * self._devices
        return min(self._chunk, row * max(1, -(-replicates // (row * _TASKS_A_WORKER * workers))))

    def run(self, numbers: range) -> np.ndarray:
        """A record for each replicate."""
        chunks = (numbers[at : at + self._chunk] for at in range(0, len(numbers), self._chunk))
        return np.concatenate([self._run(chunk) for chunk in chunks])

    def _run(self, numbers: range) -> np.ndarray:
        found = self._call(self._experiment, numbers, self._plan.width, self._plan.steps)
        for at in np.flatnonzero(~np.isin(found[:, 0], _FINAL)):
            with _redoing:
                found[at] = self._redo(self._experiment, numbers[at : at + 1], found[at])
        return found

    def _redo(self, experiment: Experiment, number: range, record: np.ndarray) -> np.ndarray:
        """The same replicate with more room, or in float64, so that neither decides its fate."""
        if record[0] == OVERFLOWED:
            experiment = _roomier(experiment)
        elif record[0] not in _FINAL and not experiment.analysis.redone:
            careful = experiment.analysis._replace(dtype="float64", redone=True)
            experiment = replace(experiment, analysis=careful)
        else:
            return record
        return self._redo(experiment, number, self._call(experiment, number, 1, 1)[0])

    def _call(self, experiment: Experiment, numbers: range, width: int, steps: int) -> np.ndarray:
        """Rows are dealt to the devices in turn. A short chunk keeps the compiled shape."""
        shape = steps, self._devices, width
        rows = numbers.start + np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
        rows[rows[..., 0] >= numbers.stop] = SKIPPED
        with own_settings(wide=experiment.needs_float64):
            found = replicate.kernel_for(experiment)(
                experiment, rows.swapaxes(0, 1).reshape(-1, width), self._mesh
            )
        found = np.asarray(found).reshape(self._devices, steps, width, -1).swapaxes(0, 1)
        return found.reshape(rows.size, -1)[: len(numbers), : self.columns].astype(float)
