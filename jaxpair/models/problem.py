"""From results and options to a graph, and to the model that is solved on it.

Models other than plain pairs are imported only when they are used.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxpair._runtime.memory import require_memory
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.features import Features
from jaxpair.data.rankings import Rankings
from jaxpair.exceptions import InputError
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.design import Linking
from jaxpair.models.pair_design import GradedDesign, PairDesign
from jaxpair.models.priors import is_normal, variance_of, with_prior
from jaxpair.models.ranking_design import RankingDesign
from jaxpair.models.spec import Options
from jaxpair.models.wins import Pairs
from jaxpair.solvers.operators import Layout
from jaxpair.solvers.policy import grain_of

Graph = PairDesign | RankingDesign
MOST_SUBJECTS_FOR_FIRTH = 5000


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a fit needs but its solution."""

    design: Graph
    options: Options
    link: Link
    method: str

    @property
    def pairings(self) -> PairDesign:
        """The graph, where the results are known to be of pairs."""
        assert isinstance(self.design, PairDesign)
        return self.design

    @cached_property
    def features(self) -> Features | None:
        if self.options.features is None:
            return None
        return Features.of(
            self.options.features, self.design.names, self.design.left_out["subject"]
        )

    @cached_property
    def pairs(self) -> Pairs:
        """The graph's wins and losses, with no other model."""
        edges = self.pairings.edges
        return Pairs(edges, self.link, self.method, grain_of(edges.games), subjects=self._real)

    @cached_property
    def likelihood(self) -> Model:
        design = self.design
        if isinstance(design, RankingDesign):
            from jaxpair.models.plackett_luce import Orders, PlackettLuce

            blocks = (Orders(order, design.size, *rest) for order, *rest in design.blocks)
            return PlackettLuce(tuple(blocks), design.size, self._real)
        if isinstance(design, GradedDesign):
            from jaxpair.models.ordinal import Thresholds

            return Thresholds(design.edges, self.link, design.grades, subjects=self._real)
        return self.pairs

    @cached_property
    def estimator(self) -> Model:
        """The likelihood, inside any features, inside any prior."""
        model, prior = self.likelihood, self.options.prior
        if self.options.drift:
            return self._drifting(model)
        if self.features is not None:
            from jaxpair.models.features import FeatureModel

            padding = (0, self.design.merit_parts["padding"]), (0, 0)
            model = FeatureModel(model, np.pad(self.features.centred, padding), is_normal(prior))
        return with_prior(model, prior)

    @cached_property
    def layout(self) -> Layout:
        layout = self.estimator.layout
        return (
            layout.divided("merits", **self.design.merit_parts)
            if layout.count("merits")
            else layout
        )

    @property
    def _real(self) -> Any:
        parts = self.design.merit_parts
        return np.int32(parts["ranked"] + parts["phantom"])

    def _drifting(self, likelihood: Model) -> Model:
        """Time is measured in whole spans, so that the search for a variance starts near it."""
        from jaxpair.models.gaussian import RandomWalkPrior

        timeline, prior, drift = self.pairings.timeline, self.options.prior, self.options.drift
        assert timeline is not None
        span = timeline.span or 1.0
        elapsed = np.pad(timeline.elapsed / span, (0, self.design.merit_parts["padding"]))
        variances = np.r_[
            variance_of(prior, float), span * drift if isinstance(drift, float) else 1
        ]
        return RandomWalkPrior(likelihood, variances, (prior == "auto", drift == "auto"), elapsed)


def design_for(games: Comparisons | Rankings, options: Options, *, pooled: bool = False) -> Graph:
    firth, featured = options.prior == "firth", options.features is not None
    linking: Linking = None if featured else "games" if firth else None if options.prior else "wins"
    shared: dict[str, Any] = {
        "linking": linking,
        "largest_component": options.largest_component,
        "dense": firth,
    }
    design: Graph
    if isinstance(games, Rankings):
        design = RankingDesign(games, **shared)
    else:
        design = (GradedDesign if options.ties == "model" else PairDesign)(
            games,
            ties=options.ties,
            home=options.home,
            pseudo_games=options.pseudo_games,
            over_time=bool(options.drift),
            period=options.period,
            pooled=pooled,
            **shared,
        )
    if firth and not featured:
        _require_room_for_firth(design.subjects)
    return design


def _require_room_for_firth(subjects: int) -> None:
    remedy = "Use prior='auto' (--prior auto), which works at any size."
    if subjects > MOST_SUBJECTS_FOR_FIRTH:
        raise InputError(
            f"Firth's estimate takes a dense inverse at every step, so it is limited to "
            f"{MOST_SUBJECTS_FOR_FIRTH:,} subjects, and there are {subjects:,}. {remedy}"
        )
    require_memory(6 * 8 * subjects**2, "Firth's estimate", remedy)
