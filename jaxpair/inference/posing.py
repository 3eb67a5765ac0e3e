"""From comparisons and options to a graph, and to the model that is solved on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxpair.core.layout import Layout
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.pairings import Pairings
from jaxpair.graph.efforts import grain_of
from jaxpair.inference.options import Options
from jaxpair.links.link import Link
from jaxpair.models.model import Model
from jaxpair.models.pairs import Pairs


@dataclass(frozen=True, eq=False)
class Posed:
    """All that a fit needs but its solution."""

    graph: Pairings
    options: Options
    link: Link
    method: str

    @cached_property
    def pairs(self) -> Pairs:
        edges, parts = self.graph.edges, self.graph.merit_parts
        real = np.int32(parts["ranked"] + parts["phantom"])
        return Pairs(edges, self.link, self.method, grain_of(edges.games), subjects=real)

    @property
    def model(self) -> Model:
        return self.pairs

    @cached_property
    def layout(self) -> Layout:
        return self.model.layout.divided("merits", **self.graph.merit_parts)


def graph_for(games: Comparisons, options: Options, *, pooled: bool = False) -> Pairings:
    return Pairings(
        games,
        ties=options.ties,
        home=options.home,
        phantom_games=options.prior,
        largest_component=options.largest_component,
        pooled=pooled,
    )
