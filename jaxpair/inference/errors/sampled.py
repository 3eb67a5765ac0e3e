"""Variances for graphs too large to invert: the mean square of x = V⁻¹ b, for b with variance U.

Most of x_i is usually b_i / v_ii, whose variance is the paper's u_ii / v_ii². Only the rest is
sampled, so a graph that mixes well needs few draws. The draws are seeded: a fit has one table.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import count as counter
from typing import Any

import numpy as np

from jaxpair.inference.errors.exact import Sandwich
from jaxpair.inference.errors.factors import require_sparse
from jaxpair.inference.errors.scatter import Scatter
from jaxpair.inference.readout import Readout, centred, zero_at
from jaxpair.inference.tuning import thread_count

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
        own, weight = self._own(readout), 1.0 * (zero != 1)
        # Where U is V, the local part bears on the rest only through the zero.
        known = own * (1 - 2 * zero) if self.exact.efficient else own

        def squares(whole: np.ndarray, local: np.ndarray) -> np.ndarray:
            whole, local = centred(readout.of(whole), zero), _picked(readout, local)
            return weight * ((whole - local) ** 2 if self.exact.efficient else whole**2 - local**2)

        return self._mean(known * weight, squares)

    def over_time(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Sandwich.over_time`."""
        if self.exact.selected:
            return self.exact.over_time()
        count = self.solved.layout.count("ranked")

        def squares(whole: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.hstack([whole[:, :count], np.diff(whole[:, :count], prepend=0)]) ** 2

        own, of_steps = self._mean(np.zeros(2 * count), squares).reshape(2, -1)
        return own, of_steps

    def scatter(self) -> Scatter:
        """Each merit's local part is independent, and a few draws stand for all that is shared."""
        readout, rounds, shared = self.solved.readout, self._rounds(), list[np.ndarray]()
        zero, own = zero_at(None, len(readout)), self._own(readout)
        separate = self.exact.kind != "cluster"
        while sum(map(len, shared)) < _DRAWS_FOR_SCATTER:
            whole, local = next(rounds)
            shared.append(centred(readout.of(whole), zero) - separate * _picked(readout, local))
            drawn = np.vstack(shared)
            if np.quantile((drawn**2).mean(axis=0) - 0.1 * own, 1 - _LAGGARDS) < 0:
                break
        return Scatter(own * separate, drawn.T / len(drawn) ** 0.5)

    def _mean(self, known: np.ndarray, squares: Callable[..., np.ndarray]) -> np.ndarray:
        """`known` plus the mean of `squares`, over as many draws as it needs."""
        total, total_squared, draws = np.zeros_like(known), np.zeros_like(known), 0
        for whole, local in self._rounds():
            terms, draws = squares(whole, local), draws + len(whole)
            total += terms.sum(axis=0)
            total_squared += (terms**2).sum(axis=0)
            variances = np.maximum(known + total / draws, 0)
            noise = np.sqrt(np.maximum(total_squared - total**2 / draws, 0)) / draws
            if draws >= _MOST_DRAWS or np.mean(noise > 2 * _PRECISION * variances) <= _LAGGARDS:
                break
        return variances

    def _own(self, readout: Readout) -> np.ndarray:
        """The variance of each merit's local part."""
        require_sparse(self.solved)
        R = self.exact.R
        variance = np.bincount(R.indices, R.data**2, R.shape[1])
        return _picked(readout, variance * self._flexibility**2)

    @cached_property
    def _flexibility(self) -> np.ndarray:
        diagonal = self.exact.V.entries.diagonal
        return np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        if frontal := self.exact.frontal:
            return lambda targets: frontal.solve(targets.T).real.T
        from jaxpair.inference.errors.many import ManySolver

        return ManySolver(self.exact).solve

    def _rounds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Draws of x and of its local part, as rows, without end."""
        R, solve = self.exact.R, self._solve
        blocks = [R[at : at + _ROWS_AT_ONCE].T for at in range(0, R.shape[0], _ROWS_AT_ONCE)]

        def batch(seed: int) -> tuple[np.ndarray, np.ndarray]:
            random = np.random.default_rng(seed)
            targets: Any = sum(block @ _signs(random, block.shape[1]) for block in blocks)
            return solve(targets).T, targets.T * self._flexibility

        with ThreadPoolExecutor(min(thread_count(), _BATCHES_A_ROUND)) as pool:
            for first in counter(0, _BATCHES_A_ROUND):
                whole, local = zip(
                    *pool.map(batch, range(first, first + _BATCHES_A_ROUND)), strict=True
                )
                yield np.vstack(whole), np.vstack(local)


def _picked(readout: Readout, values: np.ndarray) -> np.ndarray:
    return values[..., readout.picked] * (readout.picked >= 0)


def _signs(random: np.random.Generator, rows: int) -> np.ndarray:
    """Cheaper than normal numbers, with the same variance and less noise in its estimate."""
    bits = np.unpackbits(np.frombuffer(random.bytes(rows * _WIDTH // 8), np.uint8))
    return (1 - 2 * bits.view(np.int8)).astype(float).reshape(rows, _WIDTH)
