"""Variances for graphs too large to invert: the mean square of x = V⁻¹ b, for b with variance U.

Most of x is usually a cheap guess at it, whose variance is known: b_i / v_ii, as in the paper, plus
on regional graphs a shift of each region. Only the rest is sampled, so few draws are needed. They
are seeded: a fit has one table.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain, count, starmap
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from jaxpair._runtime.xla import thread_count
from jaxpair.models.predictors import ContrastMatrix, centred, centring_at
from jaxpair.solvers.operators import Couplings
from jaxpair.solvers.preconditioners import group_labels
from jaxpair.uncertainty.dense import held_at_zero
from jaxpair.uncertainty.factors import require_sparse
from jaxpair.uncertainty.low_rank import LowRankCovariance
from jaxpair.uncertainty.sandwich import Sandwich

Operator = Callable[[np.ndarray], np.ndarray]
_WIDTH, _BATCHES_A_ROUND, _MOST_DRAWS = 16, 2, 384
# Drawing stops when the errors of all but this share of subjects are this precise, relatively.
_LAGGARDS, _PRECISION = 0.02, 0.033
_DRAWS_FOR_LOW_RANK = 128
_ROWS_AT_ONCE = 1 << 18


class _CoarseInverse(NamedTuple):
    label: np.ndarray
    summing: Any
    """A sparse row for each group, with a 1 for each of its parameters."""
    inverse: np.ndarray
    """Of V between the groups."""

    @classmethod
    def of(cls, V: Any, couplings: Couplings, can_shift: bool) -> "_CoarseInverse":
        """Each parameter after the merits is a group of its own."""
        size, coupled = V.shape[0], couplings.size
        ends = couplings.first, couplings.second
        label = group_labels(*ends, couplings.weights, coupled, _MOST_GROUPS)
        merits = label.max(initial=-1) + 1
        label = np.r_[label, merits + np.arange(size - coupled)]
        summing = sparse.csr_array((np.ones(size), (label, np.arange(size))))
        weight = summing @ V.diagonal()
        held = held_at_zero(weight, slice(0, merits) if can_shift else None)
        between = (summing @ V @ summing.T).toarray() * np.outer(~held, ~held)
        inverse = linalg.inv(between + np.diag(1e-13 * weight + held))
        return cls(label, summing, inverse * np.outer(~held, ~held))

    def reordered(self, order: np.ndarray) -> "_CoarseInverse":
        return _CoarseInverse(self.label[order], self.summing[:, order], self.inverse)

    def shifts(self, targets: np.ndarray) -> np.ndarray:
        """The groups' answer to each column."""
        return (self.inverse @ (self.summing @ targets))[self.label]


class ControlVariate(NamedTuple):
    inverse_diagonal: np.ndarray
    """1 / v_ii."""
    groups: _CoarseInverse | None = None

    def times(self, rows: np.ndarray) -> np.ndarray:
        own = rows * self.inverse_diagonal
        return own if self.groups is None else own + self.groups.shifts(rows.T).T

    @property
    def diagonal(self) -> np.ndarray:
        if self.groups is None:
            return self.inverse_diagonal
        return self.inverse_diagonal + self.groups.inverse.diagonal()[self.groups.label]

    def sandwiched(self, R: Any) -> np.ndarray:
        """The diagonal of M RᵀR M."""
        own = np.bincount(R.indices, R.data**2, R.shape[1]) * self.inverse_diagonal**2
        if self.groups is None:
            return own
        label, summing, inverse = self.groups
        mixed = (R.T @ (R @ summing.T)).tocoo()
        cross = np.bincount(mixed.row, mixed.data * inverse[mixed.col, label[mixed.row]], len(own))
        between = np.einsum("ij,ij->j", inverse, (summing @ mixed) @ inverse)
        return own + 2 * cross * self.inverse_diagonal + between[label]


class MultipleRhsSolver:
    """CG with the diagonal, then with groups too, and last the fit's own ways. For any thread."""

    def __init__(self, exact: Sandwich) -> None:
        self._exact, self._stage, self._lock = exact, 0, threading.Lock()
        self.groups: _CoarseInverse | None = None
        """Set once the diagonal alone has failed."""
        self._over_time = bool(exact.solved.drift)
        # Neighbours that lie close in memory make a product several times faster.
        size = exact.solved.layout.size
        self._order = np.arange(size) if self._over_time else exact.order
        self._V = exact.sparse_V[self._order][:, self._order]
        diagonal = self._V.diagonal()
        self._diagonal = np.where(diagonal > 0, diagonal, 1)

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """For each row."""
        ordered, found = targets.T[self._order], None
        if self._stage == 0:
            found = _cg(self._V, ordered, self._local, _PLAIN_TOLERANCE, _PLAIN_ITERATIONS)
        if found is None and self._stage <= 1:
            with self._lock:
                self._stage, grouped = max(self._stage, 1), self._grouped
            found = _cg(self._V, ordered, grouped, _GROUPED_TOLERANCE, _GROUPED_ITERATIONS)
        if found is None:
            self._stage = 2
            return np.stack([self._exact.V.solve(target) for target in targets])
        return found[np.argsort(self._order)].T

    def _local(self, residuals: np.ndarray) -> np.ndarray:
        if not self._over_time:
            return residuals / self._diagonal[:, None]
        # Springs are far stiffer than games, so each subject's chain is solved exactly.
        return linalg.solveh_banded(self._bands, residuals, check_finite=False)

    @cached_property
    def _bands(self) -> np.ndarray:
        timeline = self._exact.solved.pairings.timeline
        assert timeline is not None
        springs = np.pad(timeline.elapsed > 0, (0, len(self._order) - len(timeline)))
        return np.stack([np.r_[0, self._V.diagonal(1)] * springs, self._diagonal])

    @cached_property
    def _grouped(self) -> Operator:
        exact = self._exact
        can_shift = exact.solved.model.null_space is not None
        self.groups = _CoarseInverse.of(exact.sparse_V, exact.V.entries.couplings, can_shift)
        groups = self.groups.reordered(self._order)
        return lambda residuals: self._local(residuals) + groups.shifts(residuals)


class Sampled:
    """Samples only where `exact` has no cheap way. Contrasts are always exact."""

    def __init__(self, exact: Sandwich) -> None:
        self.exact, self.solved = exact, exact.solved

    def covariance(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        return self.exact.covariance(merit_map, zero)

    def variances(self, merit_map: ContrastMatrix, zero: np.ndarray) -> np.ndarray:
        if self.exact.selected:
            return self.exact.variances(merit_map, zero)
        R, rounds, efficient = self.exact.R, self._rounds(), self.exact.efficient
        first, control = next(rounds), ControlVariate(self._inverse_diagonal)
        # The solver has now shown whether the graph has thin cuts.
        if not self.exact.frontal and self.exact.kind != "cluster" and not self.solved.drift:
            control = control._replace(groups=self._solver.groups)
        known = merit_map.variances(
            control.sandwiched(R),
            lambda rows: control.times((R.T @ (R @ control.times(rows).T)).T),
            zero,
        )
        if efficient:
            # The covariance of x and its guess is then M itself, which need not be sampled either.
            known = 2 * merit_map.variances(control.diagonal, control.times, zero) - known

        def squares(solutions: np.ndarray, targets: np.ndarray) -> np.ndarray:
            x, near = (
                centred(merit_map.of(each), zero) for each in (solutions, control.times(targets))
            )
            return (x - near) ** 2 if efficient else x**2 - near**2

        return _mean(known, starmap(squares, chain([first], rounds)))

    def over_time(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Sandwich.over_time`."""
        if self.exact.selected:
            return self.exact.over_time()
        ranked = self.solved.layout.count("ranked")
        merits = (solutions[:, :ranked] for solutions, _ in self._rounds())
        squares = (np.hstack([each, np.diff(each, prepend=0)]) ** 2 for each in merits)
        own, of_steps = _mean(np.zeros(2 * ranked), squares).reshape(2, -1)
        return own, of_steps

    def low_rank(self) -> LowRankCovariance:
        """Each merit's local part is independent, and a few draws stand for all that is shared."""
        merit_map, rounds, shared = self.solved.merit_map, self._rounds(), list[np.ndarray]()
        # A cluster moves many merits at once, so none has a part of its own.
        local = ControlVariate(self._inverse_diagonal * (self.exact.kind != "cluster"))
        zero, own = (
            centring_at(None, len(merit_map)),
            _picked(merit_map, local.sandwiched(self.exact.R)),
        )
        while sum(map(len, shared)) < _DRAWS_FOR_LOW_RANK:
            solutions, targets = next(rounds)
            whole = centred(merit_map.of(solutions), zero)
            shared.append(whole - _picked(merit_map, local.times(targets)))
            drawn = np.vstack(shared)
            if np.quantile((drawn**2).mean(axis=0) - 0.1 * own, 1 - _LAGGARDS) < 0:
                break
        return LowRankCovariance(own, drawn.T / len(drawn) ** 0.5)

    @cached_property
    def _inverse_diagonal(self) -> np.ndarray:
        require_sparse(self.solved)
        diagonal = self.exact.V.entries.diagonal
        return np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

    @cached_property
    def _solver(self) -> MultipleRhsSolver:
        return MultipleRhsSolver(self.exact)

    def _rounds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Draws of x and of b, as rows, without end."""
        require_sparse(self.solved)
        R, frontal = self.exact.R, self.exact.frontal
        solve = frontal.solve if frontal else self._solver.solve
        blocks = [R[at : at + _ROWS_AT_ONCE].T for at in range(0, R.shape[0], _ROWS_AT_ONCE)]

        def batch(seed: int) -> tuple[np.ndarray, np.ndarray]:
            random = np.random.default_rng(seed)
            targets: Any = sum(block @ _signs(random, block.shape[1]) for block in blocks)
            return solve(targets.T).real, targets.T

        with ThreadPoolExecutor(min(thread_count(), _BATCHES_A_ROUND)) as pool:
            for first in count(0, _BATCHES_A_ROUND):
                solutions, targets = zip(
                    *pool.map(batch, range(first, first + _BATCHES_A_ROUND)), strict=True
                )
                yield np.vstack(solutions), np.vstack(targets)


def _mean(known: np.ndarray, rounds: Iterator[np.ndarray]) -> np.ndarray:
    """`known` plus the mean of as many rows from `rounds` as it needs."""
    total, total_squared, draws = np.zeros_like(known), np.zeros_like(known), 0
    for terms in rounds:
        draws += len(terms)
        total += terms.sum(axis=0)
        total_squared += (terms**2).sum(axis=0)
        variances = np.maximum(known + total / draws, 0)
        noise = np.sqrt(np.maximum(total_squared - total**2 / draws, 0)) / draws
        if draws >= _MOST_DRAWS or np.mean(noise > 2 * _PRECISION * variances) <= _LAGGARDS:
            break
    return variances


def _picked(merit_map: ContrastMatrix, values: np.ndarray) -> np.ndarray:
    return values[..., merit_map.picked] * (merit_map.picked >= 0)


def _signs(random: np.random.Generator, rows: int) -> np.ndarray:
    """Cheaper than normal numbers, with the same variance and less noise in its estimate."""
    bits = np.unpackbits(np.frombuffer(random.bytes(rows * _WIDTH // 8), np.uint8))
    return (1 - 2 * bits.view(np.int8)).astype(float).reshape(rows, _WIDTH)


# A cheap guess M at V⁻¹: each parameter answers on its own, and each tight group as one.


_MOST_GROUPS = 2500


# Solving with one large V for many right-hand sides, which share each pass over its entries.


_PLAIN_ITERATIONS, _GROUPED_ITERATIONS = 30, 500
# Squared, relative residuals. Across a thin cut a large error leaves a tiny residual, so a solve
# that does not know the cuts must go much further.
_PLAIN_TOLERANCE, _GROUPED_TOLERANCE = 1e-15, 1e-9


def _cg(
    V: Any, targets: np.ndarray, precondition: Operator, tolerance: float, budget: int
) -> np.ndarray | None:
    solutions, residuals = np.zeros_like(targets), targets.copy()
    direction = precondition(residuals)
    norms = _inner(residuals, direction)
    wanted = tolerance * norms
    for _ in range(budget):
        image = V @ direction
        length = _ratio(norms, _inner(direction, image)) * (norms > wanted)
        solutions += length * direction
        image *= length
        residuals -= image
        scaled = precondition(residuals)
        norms, before = _inner(residuals, scaled), norms
        if (norms <= wanted).all():
            return solutions
        direction *= _ratio(norms, before) * (norms > wanted)
        direction += scaled
    return None


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
