"""Experiment: all that decides a replicate but its number, and the layout of its record."""

from dataclasses import field
from typing import Any, NamedTuple

from jaxpair.simulation.batch.estimator import Estimator
from jaxpair.simulation.batch.graphs import Graph
from jaxpair.simulation.settings.statistics import Statistic, names_of
from jaxpair.simulation.settings.truth import Truth
from jaxpair.solvers.equations import STATIC, pytree
from jaxpair.solvers.operators import Layout


class Analysis(NamedTuple):
    se: str
    dtype: str
    drawn_in: str
    """The dtype of the chances that draw the data."""
    connectivity_only: bool
    keep_merits: bool
    redone: bool = False
    """Whether the replicate failed to converge once, and is now spared every shortcut."""


@pytree
class Experiment:
    seed: Any
    graph: Graph
    truth: Truth
    estimator: Estimator
    pairs: Any
    statistics: tuple[Statistic, ...]
    analysis: Analysis = field(metadata=STATIC)

    @property
    def needs_float64(self) -> bool:
        dtypes = self.analysis.dtype, self.analysis.drawn_in
        return "float64" in dtypes or self.graph.needs_float64

    def columns(self, subjects: int | None = None) -> Layout:
        """Of a record. Checkpoints hold records, so a block is never moved or put in between."""
        estimator, kept = self.estimator, int(self.truth.subjects) if subjects is None else subjects
        return Layout.of(
            status=1,
            sup_error=1,
            errors=len(self.pairs),
            se=len(self.pairs),
            terms=len(estimator.terms),
            thresholds=len(self.truth.thresholds) if estimator.ties == "model" else 0,
            prior_sd=int(estimator.prior == "auto"),
            statistics=len(names_of(self.statistics)),
            merits=kept * self.analysis.keep_merits,
        )
