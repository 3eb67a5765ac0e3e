"""`Experiment`: all that decides a replicate but its number, and the layout of its record."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxpair._text import listed
from jaxpair.data.edges import Array, Edges
from jaxpair.exceptions import InputError, require_choice
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.lanes import as_one_graph
from jaxpair.models.likelihood import Promises
from jaxpair.models.spec import Sample, Spec, specify_for_study
from jaxpair.simulation.batch.drawing import DataSet
from jaxpair.simulation.batch.graphs import FixedGraph, Graph
from jaxpair.simulation.settings.statistics import Statistic, names_of
from jaxpair.simulation.settings.truth import Truth
from jaxpair.solvers.equations import STATIC, pytree
from jaxpair.solvers.operators import Layout

FIT_OPTIONS = ("ties", "home", "prior", "centre", "covariates")
_OWN_ARGUMENTS = {"link": "fitted_link", "method": "method", "se": "se", "family": "family"}


@pytree
class Estimator:
    """How each replicate is fitted."""

    spec: Spec
    ties: str = field(metadata=STATIC)
    terms: tuple[int, ...] = field(metadata=STATIC)
    """Which of the data's covariates are fitted."""
    parameters: tuple[str, ...] = field(metadata=STATIC)
    """The names of the family's parameters."""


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
    seed: Array
    graph: Graph
    truth: Truth
    estimator: Estimator
    pairs: Array
    statistics: tuple[Statistic, ...]
    analysis: Analysis = field(metadata=STATIC)
    stragglers: Array | np.integer | None = None
    """None in a CPU's batches. In an accelerator's, how many lanes a loop may leave behind."""

    @property
    def needs_float64(self) -> bool:
        dtypes = self.analysis.dtype, self.analysis.drawn_in
        return "float64" in dtypes or self.graph.needs_float64

    @property
    def joins_lanes(self) -> bool:
        """Whether the lanes' graphs are joined into one. A graph that all share need not be."""
        return self.stragglers is not None and not isinstance(self.graph, FixedGraph)

    def columns(self, subjects: int | None = None) -> Layout:
        """Of a record. Checkpoints hold records, so a block is never moved or put in between."""
        kept = int(self.truth.subjects) if subjects is None else subjects
        return Layout.of(
            status=1,
            sup_error=1,
            errors=len(self.pairs),
            se=len(self.pairs),
            terms=len(self.estimator.terms),
            family=len(self.estimator.parameters),
            prior_sd=sum(self.estimator.spec.prior.estimated),
            statistics=len(names_of(self.statistics)),
            merits=kept if self.analysis.keep_merits else 0,
        )

    def observed(self, data: DataSet) -> Edges:
        """The edges as the estimator sees them."""
        edges = data.edges
        terms = self.estimator.terms
        covariates = None
        if terms and edges.covariates is not None:
            covariates = edges.covariates[:, np.array(terms)]
        edges = replace(edges, covariates=covariates)
        if self.estimator.ties != "drop" or data.outcomes is None:
            return edges
        draws = self.truth.family.draws(data.outcomes)
        return replace(edges, wins=edges.wins - draws / 2, games=edges.games - draws)

    def model(self, data: DataSet) -> Model:
        spec = self.estimator.spec
        subjects = self.truth.subjects
        edges = spec.prior.augmented(self.observed(data), subjects)
        as_drawn = len(edges.first) == len(data.edges.first)
        single = as_drawn and self.graph.most == 1
        promises = Promises(
            single, single and data.outcomes is None, as_drawn and self.graph.distinct
        )
        real = subjects + spec.prior.spare_subjects
        model = spec.build(Sample(edges, real, data.outcomes, promises=promises))
        return (as_one_graph(model) if self.joins_lanes else model).prepared()


def checked_fit_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError("fit_options must be a dict, such as {'prior': 'firth'}.")
    options = dict(options or {})
    for name in options.keys() & _OWN_ARGUMENTS.keys():
        raise InputError(f"Give {name} to simulate as {_OWN_ARGUMENTS[name]}=, not in fit_options.")
    if unknown := [name for name in options if name not in FIT_OPTIONS]:
        raise InputError(
            f"A study cannot fit with {listed(unknown)}. fit_options takes "
            f"{', '.join(FIT_OPTIONS)}."
        )
    for flag in "home", "covariates":
        if not isinstance(options.get(flag, True), bool | np.bool_):
            raise InputError(
                f"{flag} in fit_options says whether to fit it, and must be True or False, not "
                f"{options[flag]!r}. True values are the arguments home= and coefficients=."
            )
    return options


def estimator_for(
    truth: Truth, link: Link | None, method: str, options: Mapping[str, Any], terms: tuple[str, ...]
) -> Estimator:
    """By default it fits all that the truth has. A `link` is fitted in place of the true one."""
    centre = options.get("centre")
    if centre:
        require_choice("centre", centre, ("mean", "games"))
    spec, ties = specify_for_study(
        truth.family, link, method, options.get("ties"), options.get("prior"), centre
    )
    fitted = tuple(
        at
        for at, term in enumerate(terms)
        if options.get("home" if term == "home" else "covariates", True)
    )
    return Estimator(spec, ties, fitted, tuple(spec.family.labels(truth.values)))
