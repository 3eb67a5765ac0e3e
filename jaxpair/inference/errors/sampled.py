"""Variances for graphs too large to invert: the mean square of x = V⁻¹ b, for b with variance U.

Most of x is usually a cheap guess at it, whose variance is known: b_i / v_ii, as in the paper, plus
on regional graphs a shift of each region. Only the rest is sampled, so few draws are needed. They
are seeded: a fit has one table.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain, count, starmap
from typing import Any

import numpy as np

from jaxpair.inference.compiling.tuning import thread_count
from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.errors.factors import require_sparse
from jaxpair.inference.errors.guess import Guess
from jaxpair.inference.errors.many import ManySolver
from jaxpair.inference.errors.scatter import Scatter
from jaxpair.inference.solving.readout import Readout, centred, zero_at

_WIDTH, _BATCHES_A_ROUND, _MOST_DRAWS = 16, 2, 384
# Drawing stops when the errors of all but this share of subjects are this precise, relatively.
_LAGGARDS, _PRECISION = 0.02, 0.033
_DRAWS_FOR_SCATTER = 128
_ROWS_AT_ONCE = 1 << 18


class Sampled:
    """Samples only where `exact` has no cheap way. Contrasts are always exact."""

    def __init__(self, exact: Sandwich) -> None:
        self.exact, self.solved = exact, exact.solved

    def covariance(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        return self.exact.covariance(readout, zero)

    def variances(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        if self.exact.selected:
            return self.exact.variances(readout, zero)
        R, rounds, efficient = self.exact.R, self._rounds(), self.exact.efficient
        first, guess = next(rounds), Guess(self._flexibility)
        # The solver has now shown whether the graph has thin cuts.
        if not self.exact.frontal and self.exact.kind != "cluster" and not self.solved.drift:
            guess = guess._replace(groups=self._solver.groups)
        known = readout.variances(
            guess.sandwiched(R), lambda rows: guess.times((R.T @ (R @ guess.times(rows).T)).T), zero
        )
        if efficient:
            # The covariance of x and its guess is then M itself, which need not be sampled either.
            known = 2 * readout.variances(guess.diagonal, guess.times, zero) - known

        def squares(solutions: np.ndarray, targets: np.ndarray) -> np.ndarray:
            x, near = (
                centred(readout.of(each), zero) for each in (solutions, guess.times(targets))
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

    def scatter(self) -> Scatter:
        """Each merit's local part is independent, and a few draws stand for all that is shared."""
        readout, rounds, shared = self.solved.readout, self._rounds(), list[np.ndarray]()
        # A cluster moves many merits at once, so none has a part of its own.
        local = Guess(self._flexibility * (self.exact.kind != "cluster"))
        zero, own = zero_at(None, len(readout)), _picked(readout, local.sandwiched(self.exact.R))
        while sum(map(len, shared)) < _DRAWS_FOR_SCATTER:
            solutions, targets = next(rounds)
            whole = centred(readout.of(solutions), zero)
            shared.append(whole - _picked(readout, local.times(targets)))
            drawn = np.vstack(shared)
            if np.quantile((drawn**2).mean(axis=0) - 0.1 * own, 1 - _LAGGARDS) < 0:
                break
        return Scatter(own, drawn.T / len(drawn) ** 0.5)

    @cached_property
    def _flexibility(self) -> np.ndarray:
        require_sparse(self.solved)
        diagonal = self.exact.V.entries.diagonal
        return np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

    @cached_property
    def _solver(self) -> ManySolver:
        return ManySolver(self.exact)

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


def _picked(readout: Readout, values: np.ndarray) -> np.ndarray:
    return values[..., readout.picked] * (readout.picked >= 0)


def _signs(random: np.random.Generator, rows: int) -> np.ndarray:
    """Cheaper than normal numbers, with the same variance and less noise in its estimate."""
    bits = np.unpackbits(np.frombuffer(random.bytes(rows * _WIDTH // 8), np.uint8))
    return (1 - 2 * bits.view(np.int8)).astype(float).reshape(rows, _WIDTH)
