"""Solving one model for many vectors of counts, in compiled batches on every core."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from copy import copy
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.jit import compiled, in_float64, on_device
from jaxpair._runtime.parallel import thread_pool
from jaxpair._runtime.xla import CALLS_IN_FLIGHT, PLAIN_SUMS, thread_count
from jaxpair.data.edges import Array
from jaxpair.models.base import Model, Wrapper
from jaxpair.models.estimate import Solved
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import Status, pytree
from jaxpair.solvers.policy import RetryPolicy, ill_conditioned, most_lanes_on_every_core

# The compiled search for a chain of wins takes a pass for each link of it. Beyond this many
# subjects that could be most of the work, so the host searches.
_MOST_SUBJECTS_TO_SWEEP = 512


class Batch(NamedTuple):
    """Each has a row for each resample."""

    counts: Array
    offsets: Array | None = None
    """Taken from the equations, as a prior with other means would do."""
    linked: Array | None = None
    """Whether finite merits exist, if the host has found that out."""


class Refits(NamedTuple):
    parameters: jax.Array
    status: jax.Array
    family_values: jax.Array
    """A grade that a resample lacks has no width, or an infinite threshold."""


@pytree
class _Offset(Wrapper):
    offset: Array

    def wrapped_residual(self, H: jax.Array, point: jax.Array) -> jax.Array:
        return H - self.offset


def solve_many(model: Model, batch: Batch, starts: jax.Array, solver: LinearSolver) -> Refits:
    """In compiled code. `starts` is one point for all, or a row for each."""
    model = model.prepared()

    def solve(lane: Batch, start: jax.Array) -> Refits:
        resample = model.with_counts(lane.counts)
        linked = resample.linked() if lane.linked is None else lane.linked
        if lane.offsets is not None:
            resample = _Offset(resample, lane.offsets)
        verdict = jnp.where(linked, Status.CONVERGED, Status.NOT_IDENTIFIED)
        root = resample.solve_and_check(solver, verdict, start=start)
        return Refits(root.parameters, root.status, resample.family_values(root.parameters))

    return jax.vmap(solve, (0, 0 if starts.ndim > 1 else None))(batch, starts)


_solve_many = in_float64(compiled(solve_many, compiler_options=PLAIN_SUMS))


def batch_width(solved: Solved) -> int:
    on_cpu = jax.default_backend() == "cpu"
    if solved.spec.prior.adjusts_scores:
        # Each resample holds dense matrices, which a CPU gains nothing by stacking.
        return 1 if on_cpu else int(np.clip((1 << 26) // solved.layout.size**2, 1, 256))
    lanes = 1 << 17 if on_cpu else 1 << 24
    return int(np.clip(lanes // len(solved.design.unobserved_counts), 1, 256))


def refit(solved: Solved, batches: Iterator[Batch]) -> Iterator[Refits]:
    """In order. The next batch is drawn while others are solved, and only a few are ever held."""
    # An estimated variance stays as it is: repeated games would pass for evidence of a wider one.
    model = solved.estimator if solved.prior_sd is None else solved.model
    layout = solved.layout
    search = solved.design.search_on_host if model is model.likelihood else None
    placed, start = on_device((model, solved.parameters))

    def solve(batch: Batch, retries: RetryPolicy) -> Refits:
        if search is not None and layout.size > _MOST_SUBJECTS_TO_SWEEP:
            batch = batch._replace(linked=np.array([search(counts) for counts in batch.counts]))
        return retries.run(partial(_solve_many, placed, batch, start), ill_conditioned)

    border = layout.size - layout.count("merits")
    safe = most_lanes_on_every_core(border, factorises=solved.chained is not None)
    threads = thread_count() if batch_width(solved) <= safe else 1
    if jax.default_backend() != "cpu":
        threads = CALLS_IN_FLIGHT
    waiting = deque[Future[Refits]]()
    with thread_pool(threads) as pool:
        # The first batch sets the solver that all start with, so that timing changes no number.
        first = pool.submit(solve, next(batches), retries := RetryPolicy(model))
        ahead = list(islice(batches, 2))
        yield first.result()
        for batch in chain(ahead, batches):
            waiting.append(pool.submit(solve, batch, copy(retries)))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (job.result() for job in waiting)
