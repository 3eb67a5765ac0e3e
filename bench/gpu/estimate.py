"""An estimate on paper of a study's speed on an A100. No GPU time has been measured.

The compiler gives each loop's kernels and bytes. The CPU runs a batch of the GPU's width, to count
the trips of each loop, and the lanes that had work in them.
"""

import itertools
import re
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
from jax import lax

from jaxpair.simulation.batch import replicate
from jaxpair.simulation.scheduling.engine import ACCELERATOR_STEPS
from jaxpair.simulation.settings.functions import own_settings
from jaxpair.solvers.cg import LANES
from jaxpair.solvers.newton import POSTPONED

ASSUMPTIONS = {
    # Half of the peak, to allow for the atomic additions of a scatter.
    "bytes_per_second": 1e12,
    "seconds_per_launch": 5e-6,
    "seconds_per_wait": 20e-6,
    # Every process receives every record.
    "exchanged_bytes_per_second": 1e9,
}
_NAMES = {
    "take_step": "warm start",
    "iterate": "Newton",
    "_iterate": "CG",
    "spread": "connectivity",
    "measure": "trust region",
    "look": "rank test",
}


@contextmanager
def labelled_loops(busy=None):
    """Each while_loop gets a numbered scope. `busy[scope]` gets the lanes at work in each trip."""
    while_loop, numbers = lax.while_loop, itertools.count()

    def labelled(going, body, start):
        label = f"loop{next(numbers)}_{getattr(body, '__name__', '').strip('<>')}"

        def counted(state):
            lanes = lax.psum(going(state).astype(np.int32), LANES)
            jax.debug.callback(lambda lanes: busy[label].append(int(lanes)), lanes)
            return body(state)

        with jax.named_scope(label):
            return while_loop(going, body if busy is None else counted, start)

    with mock.patch.object(lax, "while_loop", labelled):
        yield


def _label(loop):
    found = re.search(r"(loop\d+_\w*)\)*/while$", loop.origin)
    return found and found[1]


def name_of(loop):
    """Of a loop that was traced under `labelled_loops`."""
    function = (_label(loop) or "_").split("_", 1)[1]
    return _NAMES.get(function, function or "counted loop")


def _seconds(loop, trips):
    """One vmap's time. An unlabelled loop, such as the one over vmaps, runs once unless known."""
    count = trips(_label(loop)) if _label(loop) else loop.trips or 1
    each = (
        loop.bytes / ASSUMPTIONS["bytes_per_second"]
        + loop.kernels * ASSUMPTIONS["seconds_per_launch"]
        + (loop.trips is None) * ASSUMPTIONS["seconds_per_wait"]
    )
    return count * each + sum(_seconds(inner, trips) for inner in loop.inner)


def estimate(batch):
    """For a study long enough to fill its calls."""
    (root,), width, busy = batch.code.program.loops().inner, batch.width, defaultdict(list)
    run = jax.jit(lambda experiment, numbers: replicate._records(experiment, numbers, None))

    def simulated(stragglers):
        busy.clear()
        experiment = replace(batch.experiment, stragglers=np.int32(stragglers))
        with own_settings(wide=False), labelled_loops(busy):
            status = np.asarray(run(experiment, np.arange(width, dtype=np.int32)[None]))[0, :, 0]
        jax.effects_barrier()
        return _seconds(root, lambda label: len(busy[label])), np.mean(status == POSTPONED)

    waiting, _ = simulated(0)
    unhindered = _seconds(root, lambda label: sum(busy[label]) / width)
    trips = {label: [len(lanes), round(sum(lanes) / width, 2)] for label, lanes in busy.items()}
    hurried, postponed = simulated(width // ACCELERATOR_STEPS)
    seconds = hurried + waiting * np.ceil(postponed * ACCELERATOR_STEPS) / ACCELERATOR_STEPS
    record_bytes = 8 * batch.experiment.columns().size
    exchanged = ASSUMPTIONS["exchanged_bytes_per_second"] / record_bytes
    return {
        "trips_of_the_slowest_lane_and_of_the_mean": trips,
        "share_postponed": postponed,
        "estimated_waste_if_all_lanes_are_waited_for": 1 - unhindered / waiting,
        "estimated_waste": 1 - unhindered / seconds,
        "estimated_replicates_per_second_on_1": width / seconds,
        "estimated_replicates_per_second_on_64": min(64 * width / seconds, exchanged),
    }
