"""Cross-validation: dealing the data into folds, and the loss of a link on them."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair.core.cg import full_effort
from jaxpair.core.edges import Edges, gaps
from jaxpair.core.existence import is_strongly_connected, screened_newton
from jaxpair.core.implicit import differentiable_root
from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError, InputError, NotIdentifiedError, require_integer
from jaxpair.inference.estimate import require_distinct_terms
from jaxpair.inference.kernels import in_float64
from jaxpair.inference.problem import Options, Problem
from jaxpair.inference.units import edges_from, units_of
from jaxpair.links.curve import Curve
from jaxpair.links.families import LOGIT
from jaxpair.links.link import Link
from jaxpair.reading.read import as_comparisons

_FALLBACK_PRIOR = 0.5


class Splits(NamedTuple):
    """One row a fold, one column an edge."""

    wins: Any
    games: Any
    held_wins: Any
    held_losses: Any


class Scored(NamedTuple):
    roots: Any
    status: Any
    win_costs: Any
    """Minus the log chance of a win on each edge, by fold."""
    loss_costs: Any


class Folds:
    """The data dealt into folds: by cluster if it has clusters, otherwise game by game."""

    def __init__(
        self, games: Any, count: int, seed: int, prior: float | None, nested: bool, **options: Any
    ) -> None:
        require_integer("folds", count, 3 if nested else 2, 100)
        require_integer("seed", seed, 0, 2**63 - 1)
        games, self.count = as_comparisons(games), count
        self._deal(Problem(games, Options(prior=prior or _FALLBACK_PRIOR, **options)), seed)
        set_aside = [None, *(range(count) if nested else ())]
        if not prior and all(map(self._can_do_without_prior, set_aside)):
            self._deal(Problem(games, Options(**options)), seed)
        elif prior == 0:
            raise NotIdentifiedError(
                "With a fold held out, some subject never wins or never loses. Give a prior, such "
                "as prior=0.5, or leave the choice to jaxpair with prior=None."
            )
        require_distinct_terms(self.problem, LOGIT)

    def _deal(self, problem: Problem, seed: int) -> None:
        self.problem, self.units = problem, units_of(problem, problem.games.cluster is not None)
        counts, random = self.units.counts, np.random.default_rng(seed)
        if counts.sum() < 2 * self.count:
            raise InputError(
                f"{counts.sum()} {self.units.kind} are too few for {self.count} folds. Use fewer "
                "folds, or more data."
            )
        if counts.max() == 1:
            fold = random.permutation(len(counts)) % self.count
            self.dealt = (fold == np.arange(self.count)[:, None]).astype(np.int64)
        else:
            self.dealt = random.multinomial(counts, np.full(self.count, 1 / self.count)).T

    def _can_do_without_prior(self, set_aside: int | None) -> bool:
        splits, real = (
            self.splits(set_aside),
            np.arange(len(self.problem.edges.first)) < self.problem.cells,
        )
        return bool(
            _all_connected(
                self.problem.edges, splits.wins * real, splits.games * real, self.problem.subjects
            )
        )

    def splits(self, set_aside: int | None = None) -> Splits:
        """Each fold held out in turn. The fold `set_aside` is neither fitted nor scored."""
        held = self.dealt * (np.arange(self.count) != set_aside)[:, None]
        training = edges_from(self.problem, self.units, held.sum(axis=0) - held)
        return Splits(*training, held @ self.units.wins, held @ self.units.losses)

    @property
    def origin(self) -> np.ndarray:
        return np.zeros((self.count, self.problem.edges.size + len(self.problem.terms)))

    @property
    def subjects(self) -> int:
        return self.problem.subjects + bool(self.problem.options.prior)

    def unit_losses(self, link: Link, method: str) -> np.ndarray:
        """The log loss of one unit of each kind, if it were held out in each fold."""
        _, scored = _compiled_loss(
            link, self.problem.edges, self.splits(), self.origin, self.subjects, method
        )
        require_solved(scored, link)
        return (self.units.wins @ scored.win_costs.T + self.units.losses @ scored.loss_costs.T).T


@in_float64
@jax.jit
def _all_connected(edges: Edges, wins: Any, games: Any, subjects: Any) -> jax.Array:
    def connected(wins: jax.Array, games: jax.Array) -> jax.Array:
        return is_strongly_connected(replace(edges, wins=wins, games=games), subjects)

    return jax.vmap(connected)(wins, games).all()


def held_out_loss(
    link: Link, edges: Edges, splits: Splits, starts: Any, subjects: Any, method: str
) -> tuple[jax.Array, Scored]:
    """Mean log loss of a held-out game. Differentiable in the link, through every fold's solve."""
    effort = full_effort(edges.size)
    fixed, curve = Curve(lax.stop_gradient(link), float), Curve(link, float)

    def score(wins: jax.Array, games: jax.Array, start: jax.Array) -> Scored:
        training = replace(edges, wins=wins, games=games)
        root = screened_newton(training, fixed, method, effort, subjects=subjects, start=start)
        solved = root.status == Status.CONVERGED
        gap = gaps(
            edges, differentiable_root(method, root.parameters, solved, effort, (training, link))
        )
        tail = jnp.maximum(curve.tail(gap, guarded=True)[0], 1e-150)
        upset, expected = -jnp.log(tail), -jnp.log1p(-tail)
        costs = jnp.where(gap > 0, expected, upset), jnp.where(gap > 0, upset, expected)
        return Scored(root.parameters, root.status, *costs)

    scored = jax.vmap(score)(splits.wins, splits.games, starts)
    total = jnp.sum(splits.held_wins * scored.win_costs + splits.held_losses * scored.loss_costs)
    return total / jnp.sum(splits.held_wins + splits.held_losses), scored


_compiled_loss = in_float64(partial(jax.jit, static_argnames="method")(held_out_loss))


def require_solved(scored: Scored, link: Link) -> None:
    if (status := Status(int(scored.status.max()))) != Status.CONVERGED:
        error = NotIdentifiedError if status == Status.NOT_IDENTIFIED else ConvergenceError
        raise error(f"A fold could not be fitted with the link {link!r}. {status.message}")
