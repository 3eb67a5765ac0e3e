"""A model with its solution, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxpair.core.edges import gaps
from jaxpair.inference.posing import Posed
from jaxpair.inference.precision import in_float64
from jaxpair.inference.readout import Readout
from jaxpair.inference.solving import SystemAt
from jaxpair.links.compiled import compiled
from jaxpair.models.model import Model, Scores
from jaxpair.models.pairs import EdgeTerms, Pairs


@dataclass(frozen=True, eq=False)
class Solved(Posed):
    parameters: np.ndarray
    iterations: int

    @cached_property
    def readout(self) -> Readout:
        return Readout(self.layout.size, np.arange(self.layout.size)[self.layout["ranked"]])

    @property
    def merits(self) -> np.ndarray:
        """Up to a constant."""
        return self.readout.of(self.parameters)

    @property
    def coefficients(self) -> np.ndarray:
        return self.parameters[self.layout["terms"]]

    @cached_property
    def edge_terms(self) -> EdgeTerms:
        return _edge_terms(self.pairs, self.parameters)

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


@in_float64
@compiled
def _edge_terms(pairs: Pairs, parameters: Any) -> EdgeTerms:
    return pairs.terms(gaps(pairs.edges, parameters))


@in_float64
@compiled
def _scores(model: Model, parameters: Any) -> list[Scores]:
    return model.prepared().scores(parameters)
