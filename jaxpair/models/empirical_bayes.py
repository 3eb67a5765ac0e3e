"""Empirical Bayes: a prior's variances, by Laplace's approximation to the marginal likelihood.

With A the information of the merits u plus their precision P, the criterion at the posterior's
peak is: log likelihood − ½ uᵀ P u + ½ log det P − ½ log det A. Its slope is turned into MacKay's
fixed-point step, and Broyden's method finds where that step is 0. As in lme4, the coefficients of
features maximise the same criterion, and so do the parameters of a family of margins.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.solvers.cg import LinearSolver, conjugate_gradients
from jaxpair.solvers.equations import Status
from jaxpair.solvers.newton import Root, default_tolerance, newton
from jaxpair.solvers.operators import Matrix, dot, inverse_of, leading, reciprocal, trace_with

MOST_MERITS_FOR_EXACT_TRACES = 1024
# Beyond that, traces are averaged over random probes. Their noise falls with this many entries.
_PROBE_ENTRIES, _MOST_PROBES = 1 << 15, 16
# The last step in a log variance. Probes leave more noise than the second of these anyway.
_EXACT_TOLERANCE, _ROUGH_TOLERANCE = 2e-5, 5e-3
_MOST_ROUNDS = 80
_LONGEST_STEP = 1.5
# On the way, merits need to be only this share of the last step from their peak.
_INNER_SHARE = 0.02
# The least variance leaves the games this share of a merit. The greatest is in squared units.
_LEAST_SHARE, _MOST_VARIANCE = 1e-3, 1e4


class VarianceComponents(NamedTuple):
    variances: Any
    offset: Any
    at_floor: Any
    """For each variance, whether the data would have it 0."""


class _Search(NamedTuple):
    """Broyden's method, on the log variances and then the offset."""

    position: jax.Array
    step: jax.Array
    pull: jax.Array
    """The fixed-point step at the position before."""
    gain: jax.Array
    """The matrix that takes a pull to a step."""
    stride: jax.Array


class _State(NamedTuple):
    search: _Search
    root: Root
    rounds: jax.Array
    closing: jax.Array
    """The variances are found, and the merits are yet to be solved in full."""
    done: jax.Array


def estimate_variances(
    model: Any, solver: LinearSolver, *, start: Any = None, verdict: Any = Status.CONVERGED
) -> Root:
    """The root of a `GaussianPrior` model, with its `VarianceComponents`."""
    model = model.prepared()
    coordinates, dtype = _Coordinates(model), model.dtype
    exact = model.layout.count("merits") <= MOST_MERITS_FOR_EXACT_TRACES
    tolerance = _EXACT_TOLERANCE if exact and jnp.finfo(dtype).bits == 64 else _ROUGH_TOLERANCE

    def iterate(state: _State) -> _State:
        search, trial = state.search, coordinates.model_at(state.search.position)
        rough = jnp.maximum(_INNER_SHARE * abs(search.step).max(), default_tolerance(dtype))
        root = newton(
            trial,
            solver,
            start=state.root.parameters,
            verdict=state.root.status,
            tolerance=jnp.where(state.closing, default_tolerance(dtype), rough),
        )
        root = root._replace(iterations=root.iterations + state.root.iterations)
        done = state.closing | (root.status != Status.CONVERGED)

        def next_search() -> _Search:
            pull = coordinates.pull(
                search.position, *_slopes(trial, root.parameters, solver, exact)
            )
            return _broyden(search, pull, coordinates.bounded)

        search = lax.cond(done, lambda: search, next_search)
        closing = jnp.maximum(abs(search.step), abs(search.pull)).max() <= tolerance
        return _State(search, root, state.rounds + 1, closing, done)

    zero, blank = jnp.zeros((), dtype), jnp.zeros_like(coordinates.origin)
    point, status = model.start() if start is None else start, jnp.asarray(verdict, jnp.int32)
    search = _Search(coordinates.origin, blank + 1, blank, jnp.eye(blank.size, dtype=dtype), zero)
    no = jnp.array(False)
    first = _State(search, Root(point, status, jnp.int32(0), zero), jnp.int32(0), no, no)
    last = lax.while_loop(lambda state: ~state.done & (state.rounds < _MOST_ROUNDS), iterate, first)
    found, position = coordinates.model_at(last.search.position), last.search.position
    return last.root._replace(
        status=jnp.where(last.done, last.root.status, Status.MAX_ITERATIONS).astype(jnp.int32),
        hyperparameters=VarianceComponents(
            found.variances, found.offset, (position <= coordinates.least)[coordinates.variances]
        ),
    )


class _Coordinates:
    """Between a position of the search and the model, so that steps of 1 are ordinary."""

    def __init__(self, model: Any) -> None:
        layout, count = model.layout, len(model.estimated)
        self.model, self.estimated = model, np.array(model.estimated)
        self.variances, self.offset = slice(count), slice(count, None)
        information = model.inner.information(model.start()).diagonal
        scales, merits = model.scales(), model.members.sum()
        unit, usual = scales.unit, abs(information[layout["merits"]]).sum() / merits
        self.offset_unit = jnp.sqrt(information[layout["features"]])
        if model.marginal.start < layout["features"].start:
            # Each merit takes up to one degree of freedom from a scale.
            own = merits * scales.sensitivity[layout["family"]] / unit
            self.offset_unit = jnp.concatenate([own, self.offset_unit])

        def position(log_variance: Any, offset: float) -> jax.Array:
            logs = jnp.where(self.estimated, log_variance, 0).astype(model.dtype)
            return jnp.concatenate([logs, jnp.full_like(self.offset_unit, offset)])

        least = position(jnp.log(jnp.minimum(_LEAST_SHARE / usual, unit**2 / 2)), -jnp.inf)
        self.least = least.at[self.variances].add(jnp.where(self.estimated, 0, -1))
        self.most = position(jnp.log(_MOST_VARIANCE * unit**2), jnp.inf)
        self.origin = position(jnp.log(unit**2 / 2), 0)

    def bounded(self, position: jax.Array) -> jax.Array:
        return jnp.clip(position, self.least, self.most)

    def model_at(self, position: jax.Array) -> Any:
        variances = jnp.where(
            self.estimated, jnp.exp(position[self.variances]), self.model.variances
        )
        offset = position[self.offset] * self.offset_unit
        return replace(self.model, assumed=variances, offset=offset if offset.size else None)

    def pull(
        self, position: jax.Array, squares: jax.Array, freedom: jax.Array, offset: jax.Array
    ) -> jax.Array:
        """MacKay's step: scale each variance by its squares over its degrees of freedom."""
        tiny = jnp.finfo(position.dtype).tiny
        ratios = jnp.log(jnp.maximum(squares, tiny)) - jnp.log(jnp.maximum(freedom, tiny))
        ratios = jnp.where(self.estimated, jnp.clip(ratios, -_LONGEST_STEP, _LONGEST_STEP), 0)
        pull = jnp.concatenate(
            [ratios, offset * reciprocal(self.offset_unit) - position[self.offset]]
        )
        stopped = jnp.where(pull < 0, position <= self.least, position >= self.most)
        return jnp.where(stopped, 0, pull)


def _broyden(search: _Search, pull: jax.Array, bounded: Callable[..., jax.Array]) -> _Search:
    foreseen, across = dot(search.gain, search.pull - pull), dot(search.step, search.gain)
    agreement = jnp.sum(search.step * foreseen)
    gain = search.gain + jnp.outer(search.step - foreseen, across) * reciprocal(agreement)
    sound = (search.stride > 0) & (agreement > 0) & (jnp.sum(dot(gain, pull) * pull) > 0)
    # If the secant condition fails, reset the matrix and double the step.
    onward = jnp.sum(pull * search.step) > 0
    stride = jnp.where(sound | ~onward, 1, jnp.maximum(1, 2 * search.stride))
    gain = jnp.where(sound, gain, stride * jnp.eye(pull.size, dtype=pull.dtype))
    step = jnp.where(pull == 0, 0, jnp.clip(dot(gain, pull), -_LONGEST_STEP, _LONGEST_STEP))
    position = bounded(search.position + step)
    return _Search(position, position - search.position, pull, gain, stride)


def _slopes(
    model: Any, point: jax.Array, solver: LinearSolver, exact: bool
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Twice the criterion's slope in a log variance is the first less the second; then offsets."""
    # A probe's errors have random signs, and all but cancel in its trace.
    count, accuracy = model.layout.count("merits"), 1e-7 if exact else 1e-2
    whole = model.information(point)
    A = leading(whole, count)

    def solve(target: jax.Array) -> jax.Array:
        found = conjugate_gradients(A, target, accuracy, solver)
        return jnp.where(found.converged, found.solution, jnp.nan)

    inverse_trace = _exact_trace(A) if exact else _probed_trace(model.members, solve)

    def half_log_det(point: jax.Array, log_variances: jax.Array) -> jax.Array:
        """Not its value, but the same slopes."""
        moved = replace(model, assumed=jnp.exp(log_variances))
        return inverse_trace(leading(moved.information(point), count)) / 2

    by_point, by_variance = jax.grad(half_log_det, (0, 1))(point, jnp.log(model.variances))
    # The peak moves with the variances and the features, and the determinant moves with it.
    adjoint = solve(by_point[:count])
    pulls = model.parts(point[:count]) / model.variances[:, None]
    freedom = model.part_ranks + 2 * by_variance + 2 * dot(pulls, adjoint)
    offset = by_point - whole.product(jnp.pad(adjoint, (0, point.size - count)))
    return dot(pulls, point[:count]), freedom, offset[model.marginal]


def _exact_trace(A: Matrix) -> Callable[[Matrix], jax.Array]:
    inverse = inverse_of(A)
    return lambda matrix: trace_with(inverse, matrix)


def _probed_trace(
    members: jax.Array, solve: Callable[[jax.Array], jax.Array]
) -> Callable[[Matrix], jax.Array]:
    """Hutchinson's estimate. The probes are the same in every round, so that the search settles."""
    count = int(np.clip(_PROBE_ENTRIES // members.size, 1, _MOST_PROBES))
    # A hash of the position gives the signs: it compiles in a fraction of the time of a generator.
    hashed = jnp.arange(count * members.size, dtype=jnp.uint32).reshape(count, -1)
    for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 0x9E3779B1):
        hashed = (hashed ^ (hashed >> shift)) * np.uint32(factor)
    probes = jnp.where(hashed >> 31, members[None], -members[None])
    solutions = lax.map(solve, probes)
    return lambda matrix: jnp.sum(solutions * jax.vmap(matrix.product)(probes)) / count
