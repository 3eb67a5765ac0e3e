"""Solving a model for many vectors of counts, in compiled batches on every core."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxpair.core.approach import approach
from jaxpair.core.cg import Effort
from jaxpair.core.equations import pytree
from jaxpair.core.matrix import Matrix
from jaxpair.core.newton import Root
from jaxpair.inference.precision import in_float64
from jaxpair.inference.solved import Solved
from jaxpair.inference.solving import Persistence, ill_conditioned
from jaxpair.inference.tuning import ONE_CORE, thread_count
from jaxpair.links.compiled import compiled
from jaxpair.models.model import Model
from jaxpair.models.wrapper import Wrapper

Batch = tuple[np.ndarray, np.ndarray | None]
"""A row of counts for each resample, and perhaps a row of pulls."""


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

    def solve(batch: Batch) -> Root:
        # Each batch starts with the usual effort, so that no number depends on the threads' timing.
        attempt = partial(_solve_batch, model, solved.parameters, *batch)
        return Persistence(size).run(attempt, ill_conditioned)

    threads, waiting = thread_count(), deque[Future[Root]]()
    with ThreadPoolExecutor(threads) as pool:
        yield solve(next(batches))
        for batch in batches:
            waiting.append(pool.submit(solve, batch))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (job.result() for job in waiting)


@in_float64
@partial(compiled, compiler_options=ONE_CORE)
def _solve_batch(model: Model, start: Any, counts: Any, pulls: Any, effort: Effort) -> Root:
    model = model.prepared()

    def solve(counts: jax.Array, pull: jax.Array | None) -> Root:
        resample = model.with_counts(counts)
        resample = resample if pull is None else Pulled(resample, pull)
        return resample.screen_and_solve(effort, start=start)

    return jax.vmap(solve)(counts, pulls)
