"""Cross-validation: dealing the data into folds, and the loss of a link on them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair._runtime.jit import compiled, in_float64
from jaxpair.exceptions import ConvergenceError, InputError, NotIdentifiedError, require_integer
from jaxpair.io.read import as_comparisons
from jaxpair.links.families import LOGIT
from jaxpair.links.link import Link
from jaxpair.models.identifiability import require_distinct_terms
from jaxpair.models.likelihood import RowLikelihood
from jaxpair.models.problem import Options, Problem
from jaxpair.models.units import counts_from, units_of
from jaxpair.models.wins import Wins
from jaxpair.resampling.batch import Batch, solve_many
from jaxpair.solvers.cg import LinearSolver
from jaxpair.solvers.equations import Status
from jaxpair.solvers.implicit import differentiable_root
from jaxpair.solvers.policy import RetryPolicy, ill_conditioned

_FALLBACK_PRIOR = 0.5


class Splits(NamedTuple):
    """A model's counts, one row a fold."""

    training: Any
    held: Any


class Scored(NamedTuple):
    roots: Any
    status: Any
    costs: Any
    """Minus the log chance of each count's result, by fold."""


class Folds:
    """The data dealt into folds: by cluster if it has clusters, otherwise game by game."""

    def __init__(
        self, games: Any, count: int, seed: int, prior: float | None, nested: bool, **options: Any
    ) -> None:
        require_integer("folds", count, 3 if nested else 2, 100)
        require_integer("seed", seed, 0, 2**63 - 1)
        games = as_comparisons(games)
        self.count = count
        self._deal(games, Options(prior=prior or _FALLBACK_PRIOR, **options), seed)
        set_aside = [None, *(range(count) if nested else ())]
        if not prior and all(map(self._can_do_without_prior, set_aside)):
            self._deal(games, Options(**options), seed)
        elif prior == 0:
            raise NotIdentifiedError(
                "With a fold held out, some subject never wins or never loses. Give a prior, such "
                "as prior=0.5, or leave the choice to jaxpair with prior=None."
            )
        require_distinct_terms(self.problem)
        self.retries = RetryPolicy(self.problem.estimator)

    def _deal(self, games: Any, options: Options, seed: int) -> None:
        if options.ties == "model" or not isinstance(options.prior, float):
            raise InputError(
                "Links are compared on wins and losses, with a numeric prior if any. Leave out "
                "ties='model' and named priors."
            )
        self.prior = options.prior
        self.problem = Problem.of(replace(games, grade=None, time=None), options, LOGIT)
        self.units = units_of(self.problem.design, games.cluster is not None)
        counts = self.units.times
        random = np.random.default_rng(seed)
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
        design = self.problem.design
        real = replace(self.model("moment"), subjects=np.int32(design.subjects))
        return bool(_all_linked(real, self.splits(set_aside).training - design.unobserved_counts))

    def splits(self, set_aside: int | None = None) -> Splits:
        """Each fold held out in turn. The fold `set_aside` is neither fitted nor scored."""
        held = self.dealt * (np.arange(self.count) != set_aside)[:, None]
        training = counts_from(self.problem.design, self.units, held.sum(axis=0) - held)
        return Splits(training, held @ self.units.counts)

    @property
    def origin(self) -> np.ndarray:
        return np.zeros((self.count, self.problem.layout.size))

    def model(self, method: str) -> RowLikelihood:
        """With a link to be replaced."""
        likelihood: Any = self.problem.estimator
        return replace(likelihood, family=Wins(LOGIT, method))

    def unit_losses(self, link: Link, method: str) -> np.ndarray:
        """The log loss of one unit of each kind, if it were held out in each fold."""
        problem = link, self.model(method), self.splits(), self.origin
        scored = self.retries.run(
            lambda solver: _compiled_loss(*problem, solver)[1], ill_conditioned
        )
        require_solved(scored, link)
        return (self.units.counts @ scored.costs.T).T


@in_float64
@compiled
def _all_linked(model: RowLikelihood, counts: Any) -> jax.Array:
    return jax.vmap(lambda one: model.with_counts(one).linked())(counts).all()


def held_out_loss(
    link: Link, model: RowLikelihood, splits: Splits, starts: Any, solver: LinearSolver
) -> tuple[Any, Scored]:
    """Mean log loss of a held-out game. Differentiable in the link, through every fold's solve."""
    family = Wins(link, model.family.method)
    model = replace(model, family=family)
    refits = solve_many(lax.stop_gradient(model), Batch(splits.training), starts, solver)

    def costs(counts: jax.Array, root: jax.Array, status: jax.Array) -> jax.Array:
        solved = status == Status.CONVERGED
        parameters = differentiable_root(model.with_counts(counts), root, solved, solver)
        return -family.in_dtype(model.dtype).log_prob(model.gaps(parameters)).ravel()

    roots = refits.parameters, refits.status
    scored = Scored(*roots, jax.vmap(costs)(splits.training, *roots))
    return jnp.sum(splits.held * scored.costs) / jnp.sum(splits.held), scored


_compiled_loss = in_float64(compiled(held_out_loss))


def require_solved(scored: Scored, link: Link) -> None:
    if (status := Status(int(scored.status.max()))) != Status.CONVERGED:
        error = NotIdentifiedError if status == Status.NOT_IDENTIFIED else ConvergenceError
        raise error(f"A fold could not be fitted with the link {link!r}. {status.message}")
