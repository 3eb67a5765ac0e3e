"""A model with its solution, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxpair._runtime.jit import compiled_by_size
from jaxpair.models.base import Model, Scores
from jaxpair.models.design import SubjectIndex
from jaxpair.models.pair_design import GradedDesign
from jaxpair.models.predictors import ContrastMatrix, centring_at, gaps
from jaxpair.models.priors import is_normal
from jaxpair.models.problem import Problem
from jaxpair.models.wins import EdgeTerms, Pairs
from jaxpair.solvers.newton import Root
from jaxpair.solvers.policy import SystemAt


@dataclass(frozen=True, eq=False)
class Solved(Problem):
    parameters: np.ndarray
    iterations: int
    hyperparameters: Any = None
    """Estimated spreads, if any."""

    @classmethod
    def of(
        cls, problem: Problem, parameters: np.ndarray, iterations: int, hyperparameters: Any
    ) -> "Solved":
        solved = cls(
            problem.design,
            problem.options,
            problem.link,
            problem.method,
            parameters,
            iterations,
            hyperparameters,
        )
        # What was built for the solver is not built again.
        vars(solved).update(vars(problem))
        return solved

    @cached_property
    def model(self) -> Model:
        """The model whose matrices at `parameters` give the errors."""
        return self.estimator.settled(Root(self.parameters, 0, 0, 0, self.hyperparameters))

    @cached_property
    def known(self) -> SubjectIndex:
        """The ranked subjects, then any others whose features give them a merit."""
        if self.features is None:
            return self.design
        return self.design.joined_by(self.features.frame.index[self.design.subjects :])

    @cached_property
    def known_merit_map(self) -> ContrastMatrix:
        """The merits of `known`; over time, in the last period."""
        layout, timeline = self.layout, getattr(self.design, "timeline", None)
        picked = np.arange(layout.count("ranked")) if timeline is None else timeline.latest
        if self.features is None:
            return ContrastMatrix(layout.size, picked)
        origin = 0 if self.options.centre == "none" else self.features.mean
        picked = np.pad(picked, (0, self.known.subjects - len(picked)), constant_values=-1)
        return ContrastMatrix(layout.size, picked, self.features.frame.to_numpy() - origin)

    @cached_property
    def known_merits(self) -> np.ndarray:
        return self.known_merit_map.of(self.parameters)

    @cached_property
    def merit_map(self) -> ContrastMatrix:
        """The merits of the ranked subjects."""
        return self.known_merit_map.take(np.arange(self.design.subjects))

    @property
    def merits(self) -> np.ndarray:
        """Up to a constant."""
        return self.merit_map.of(self.parameters)

    @cached_property
    def zero(self) -> np.ndarray:
        """The weights of the mean that `centre` puts at 0."""
        if self.options.centre == "games":
            return self.design.records[1] / self.design.records[1].sum()
        return centring_at(None, self.design.subjects) * (self.options.centre != "none")

    @property
    def coefficient_names(self) -> list[Any]:
        return [*self.design.terms, *(() if self.features is None else self.features.names)]

    @property
    def coefficient_picks(self) -> np.ndarray:
        """A row for each term and feature, which gives its coefficient from the parameters."""
        return np.vstack([self.layout.picks("terms"), self.layout.picks("features")])

    @property
    def threshold_picks(self) -> np.ndarray:
        """The same for thresholds, which add up widths. With no draws the first is 0."""
        widths = self.layout.picks("thresholds")
        if isinstance(self.design, GradedDesign):
            widths[0] *= self.design.grades[len(widths)].any()
        return np.cumsum(widths, axis=0)

    @cached_property
    def thresholds(self) -> np.ndarray:
        return self.threshold_picks @ self.parameters

    @property
    def prior_sd(self) -> float | None:
        model: Any = self.model
        return float(model.variances[0]) ** 0.5 if is_normal(self.options.prior) else None

    @property
    def drift(self) -> float | None:
        """The variance of a merit's step from one period to the next."""
        if self.options.drift != "auto":
            return float(self.options.drift) if self.options.drift else None
        assert self.pairings.timeline is not None
        return float(self.hyperparameters.variances[1]) / (self.pairings.timeline.span or 1.0)

    @cached_property
    def edge_terms(self) -> EdgeTerms:
        """The wins and losses of each edge, as plain pairs would see them."""
        return _edge_terms(self.pairs, self.model if self.features else None, self.parameters)

    @cached_property
    def information(self) -> SystemAt:
        """The expected V."""
        return SystemAt(self.model, self.parameters, "information")

    @cached_property
    def jacobian(self) -> SystemAt:
        """The exact V, which for moments does not depend on the results."""
        if self.method == "moment":
            return self.information
        return SystemAt(self.model, self.parameters, "jacobian")

    @cached_property
    def variance(self) -> SystemAt:
        """U."""
        if self.model.efficient:
            return self.information
        return SystemAt(self.model, self.parameters, "variance")

    @cached_property
    def scores(self) -> Any:
        """A sparse matrix, whose product with the model's counts from the left is H."""
        from scipy import sparse

        def block(columns: np.ndarray, values: np.ndarray) -> Any:
            starts = np.arange(0, values.size + 1, len(values))
            entries = values.T.ravel(), columns.T.ravel(), starts
            return sparse.csr_array(entries, shape=(values.shape[1], self.layout.size))

        blocks = _scores(self.model, self.parameters)
        return sparse.vstack([block(*each) for each in blocks], format="csr")


def both_chances(terms: EdgeTerms) -> tuple[np.ndarray, np.ndarray]:
    """Of the first side and of the second, each accurate where it is small."""
    ahead, tail = terms.gap > 0, terms.tail
    return np.where(ahead, 1 - tail, tail), np.where(ahead, tail, 1 - tail)


@compiled_by_size
def _edge_terms(pairs: Pairs, around: Model | None, parameters: Any) -> EdgeTerms:
    parameters = parameters if around is None else around.likelihood_point(parameters)
    return pairs.terms(gaps(pairs.edges, parameters[: pairs.layout.size]))


@compiled_by_size
def _scores(model: Model, parameters: Any) -> list[Scores]:
    return model.prepared().scores(parameters)


# From a model's parameters to the merits that are shown, and to their zero.
