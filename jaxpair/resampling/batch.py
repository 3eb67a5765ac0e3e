"""Solving a model for many vectors of counts, in compiled batches on every core."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import jax
import numpy as np

from jaxpair._runtime.jit import compiled, in_float64
from jaxpair._runtime.xla import PLAIN_SUMS, thread_count
from jaxpair.data.connectivity import main_group
from jaxpair.data.pooling import Tally
from jaxpair.models.base import Model, Wrapper
from jaxpair.models.estimate import Solved
from jaxpair.models.wins import Pairs
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import Status, pytree
from jaxpair.solvers.newton import Root
from jaxpair.solvers.operators import Matrix
from jaxpair.solvers.policy import RetryPolicy, ill_conditioned

Batch = tuple[np.ndarray, np.ndarray | None]
"""A row of counts for each resample, and perhaps a row of pulls."""
# The compiled search for a chain of wins takes a pass for each link of it. Beyond this many
# subjects that could be most of the work, so the host searches.
_MOST_SUBJECTS_TO_SWEEP = 512


@pytree
class Pulled(Wrapper):
    """A model with a constant taken from its equations."""

    pull: Any

    def residual(self, point: jax.Array) -> jax.Array:
        return self.inner.residual(point) - self.pull

    def jacobian(self, point: jax.Array) -> Matrix:
        return self.inner.jacobian(point)

    def information(self, point: jax.Array) -> Matrix:
        return self.inner.information(point)

    def linearised(
        self, point: jax.Array, fisher_weight: Any, damping: Any
    ) -> tuple[jax.Array, Matrix]:
        H, V = self.inner.linearised(point, fisher_weight, damping)
        return H - self.pull, V


def batch_width(solved: Solved) -> int:
    on_cpu = jax.default_backend() == "cpu"
    if solved.options.prior == "firth":
        # Each resample holds dense matrices, which a CPU gains nothing by stacking.
        return 1 if on_cpu else int(np.clip((1 << 26) // solved.layout.size**2, 1, 256))
    lanes = 1 << 17 if on_cpu else 1 << 24
    return int(np.clip(lanes // len(solved.design.unobserved_counts), 1, 256))


def refit(solved: Solved, batches: Iterator[Batch]) -> Iterator[Root]:
    """In order. The next batch is drawn while others are solved, and only a few are ever held.

    Each root has its thresholds as `hyperparameters`.
    """
    # An estimated spread stays as it is: repeated games would pass for evidence of a wider one.
    model = solved.estimator if solved.prior_sd is None else solved.model
    size = solved.layout.size
    on_host = isinstance(model, Pairs) and size > _MOST_SUBJECTS_TO_SWEEP
    if isinstance(model, Pairs) and on_host:
        # With no subjects to reach, the compiled search ends at once.
        model = replace(model, subjects=np.int32(0))

    def solve(batch: Batch, retries: RetryPolicy) -> Root:
        linked = [not on_host or _is_linked(solved, counts) for counts in batch[0]]
        verdicts = np.where(linked, Status.CONVERGED, Status.NOT_IDENTIFIED).astype(np.int32)
        attempt = partial(_solve_batch, model, solved.parameters, (*batch, verdicts))
        return retries.run(attempt, ill_conditioned)

    # A batched LAPACK call waits for XLA's pool from within it, so one on every core would hang.
    lapack = solved.drift or size > solved.layout.count("merits")
    threads = 1 if lapack and batch_width(solved) > 1 else thread_count()
    waiting = deque[Future[Root]]()
    with ThreadPoolExecutor(threads) as pool:
        # The first batch sets the effort that all start with, so that timing changes no number.
        first = pool.submit(solve, next(batches), retries := RetryPolicy(size))
        ahead = list(islice(batches, 2))
        yield first.result()
        for batch in chain(ahead, batches):
            waiting.append(pool.submit(solve, batch, copy(retries)))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (job.result() for job in waiting)


def _is_linked(solved: Solved, counts: np.ndarray) -> bool:
    design = solved.pairings
    wins, losses = counts.reshape(2, -1)
    cells = Tally(design.edges.first, design.edges.second, wins, losses).without_blanks()
    return bool(design.pseudo_games) or bool(main_group(cells, design.subjects).all())


@in_float64
@partial(compiled, compiler_options=PLAIN_SUMS)
def _solve_batch(model: Model, start: Any, lanes: Any, solver: LinearSolver) -> Root:
    model = model.prepared()

    def solve(counts: jax.Array, pull: jax.Array | None, verdict: jax.Array) -> Root:
        resample = model.with_counts(counts)
        resample = resample if pull is None else Pulled(resample, pull)
        root = resample.screen_and_solve(solver, start=start, verdict=verdict)
        if not model.layout.count("thresholds"):
            return root._replace(hyperparameters=root.parameters[:0])
        # A grade that the resample lacks has no width, or an infinite threshold.
        graded: Any = resample.likelihood
        return root._replace(
            hyperparameters=graded.thresholds(resample.likelihood_point(root.parameters))
        )

    return jax.vmap(solve)(*lanes)
