"""Solving a model for many vectors of counts, in compiled batches on every core."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxpair.core.cg import Effort
from jaxpair.core.equations import pytree
from jaxpair.core.matrix import Matrix
from jaxpair.core.newton import Root
from jaxpair.core.status import Status
from jaxpair.graph.connectivity import main_group
from jaxpair.graph.pooling import Tally
from jaxpair.inference.precision import in_float64
from jaxpair.inference.solved import Solved
from jaxpair.inference.solving import Persistence, ill_conditioned
from jaxpair.inference.tuning import SHORT, thread_count
from jaxpair.links.compiled import compiled
from jaxpair.models.model import Model
from jaxpair.models.pairs import Pairs
from jaxpair.models.wrapper import Wrapper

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

    def linearised(self, point: jax.Array, caution: Any, damping: Any) -> tuple[jax.Array, Matrix]:
        H, V = self.inner.linearised(point, caution, damping)
        return H - self.pull, V


def refit(solved: Solved, batches: Iterator[Batch]) -> Iterator[Root]:
    """In order. The next batch is drawn while others are solved, and only a few are ever held."""
    # An estimated spread stays as it is: repeated games would pass for evidence of a wider one.
    model = solved.estimator if solved.prior_sd is None else solved.model
    size = solved.layout.size
    on_host = isinstance(model, Pairs) and size > _MOST_SUBJECTS_TO_SWEEP
    if isinstance(model, Pairs) and on_host:
        # With no subjects to reach, the compiled search ends at once.
        model = replace(model, subjects=np.int32(0))

    def solve(batch: Batch) -> Root:
        linked = [not on_host or _is_linked(solved, counts) for counts in batch[0]]
        verdicts = np.where(linked, Status.CONVERGED, Status.NOT_IDENTIFIED).astype(np.int32)
        # Each batch starts with the usual effort, so that no number depends on the threads' timing.
        attempt = partial(_solve_batch, model, solved.parameters, (*batch, verdicts))
        return Persistence(size).run(attempt, ill_conditioned)

    threads, waiting = thread_count(), deque[Future[Root]]()
    with ThreadPoolExecutor(threads) as pool:
        yield solve(next(batches))
        for batch in batches:
            waiting.append(pool.submit(solve, batch))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (job.result() for job in waiting)


def _is_linked(solved: Solved, counts: np.ndarray) -> bool:
    graph = solved.pairings
    wins, losses = counts.reshape(2, -1)
    cells = Tally(graph.edges.first, graph.edges.second, wins, losses).without_blanks()
    return bool(graph.phantom_games) or bool(main_group(cells, graph.subjects).all())


@in_float64
@partial(compiled, compiler_options=SHORT)
def _solve_batch(model: Model, start: Any, lanes: Any, effort: Effort) -> Root:
    model = model.prepared()

    def solve(counts: jax.Array, pull: jax.Array | None, verdict: jax.Array) -> Root:
        resample = model.with_counts(counts)
        resample = resample if pull is None else Pulled(resample, pull)
        return resample.screen_and_solve(effort, start=start, verdict=verdict)

    return jax.vmap(solve)(*lanes)
