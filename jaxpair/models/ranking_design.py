"""Rankings as a graph: who is ranked, and the rankings in padded blocks of similar length."""

from functools import cached_property

import numpy as np
import pandas as pd

from jaxpair.data import connectivity
from jaxpair.data.edges import bucket
from jaxpair.data.pooling import Tally
from jaxpair.data.rankings import Rankings, starts_of
from jaxpair.exceptions import InputError, NotIdentifiedError
from jaxpair.models.design import Linking, Singles, SubjectIndex

# In a ranking, a win is a first place, and so these would mislead.
_REASONS = {connectivity.UNBEATEN: "always came first", connectivity.WINLESS: "always came last"}


class RankingDesign(SubjectIndex):
    def __init__(
        self,
        games: Rankings,
        *,
        linking: Linking = "wins",
        largest_component: bool = False,
        dense: bool = False,
    ) -> None:
        super().__init__(games.names)
        self.games, self.terms, self._linked = games, list[str](), linking is not None
        self.source = np.arange(len(games))
        """The positions in `games` of the rankings that count."""
        self._order, self._lengths, self._ranked = (
            games.subjects,
            np.diff(games.starts),
            games.ranked,
        )
        self._weight = np.ones(len(games)) if games.weight is None else games.weight
        self._keep(self._weight > 0)
        if not len(self.source):
            raise InputError("There is nothing to fit: every ranking has a weight of 0.")
        try:
            kept = self._keep_linked(self._arcs(), linking, largest_component)
        except NotIdentifiedError as error:
            message = str(error).replace("\n  Unbeaten:", "\n  Always first:")
            raise NotIdentifiedError(message.replace("\n  Winless:", "\n  Always last:")) from None
        if kept is not None:
            self._left_out = self.left_out.replace({"reason": _REASONS})
            self._keep_subjects(kept)
        self.size = self._padded_size(dense)

    @property
    def merit_parts(self) -> dict[str, int]:
        return {"ranked": self.subjects, "phantom": 0, "padding": self.size - self.subjects}

    @cached_property
    def blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The orders, weights and numbers of ranked places, for each class of length."""
        starts, blocks = starts_of(self._lengths), []
        for members in self._classes:
            lengths, padding = self._lengths[members], bucket(len(members), 64) - len(members)
            places = np.arange(lengths.max())[:, None]
            orders = self._order.take(starts[members] + places, mode="clip")
            orders = np.where(places < lengths, orders, np.int32(-1))
            blocks.append(
                (
                    np.pad(orders, ((0, 0), (0, padding)), constant_values=-1).T,
                    np.pad(self._weight[members], (0, padding)),
                    np.pad(self._ranked[members].astype(np.int32), (0, padding)),
                )
            )
        return blocks

    @cached_property
    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """First places and rankings by subject."""
        winners = self._order[starts_of(self._lengths)[:-1]]
        entered = np.bincount(self._order, np.repeat(self._weight, self._lengths), self.subjects)
        return np.bincount(winners, self._weight, self.subjects), entered

    @property
    def total(self) -> float:
        return float(self._weight.sum())

    @cached_property
    def groups(self) -> np.ndarray:
        if self._linked:
            return np.zeros(self.subjects, int)
        return connectivity.linked_groups(*self._arcs()[:2], self.subjects)

    @cached_property
    def clusters(self) -> np.ndarray:
        assert self.games.cluster is not None
        return pd.factorize(self.games.cluster[self.source], sort=True)[0]

    @property
    def unobserved_counts(self) -> np.ndarray:
        return np.zeros(sum(len(weight) for _, weight, _ in self.blocks))

    def singles(self) -> Singles:
        count, offset = np.empty(len(self.source), np.int64), 0
        for members, (_, weight, _) in zip(self._classes, self.blocks, strict=True):
            count[members], offset = offset + np.arange(len(members)), offset + len(weight)
        return Singles(np.arange(len(count)), count, count, np.ones(len(count)), self._weight)

    @cached_property
    def _classes(self) -> list[np.ndarray]:
        """Lengths within a factor of 2 share a block, so that padding at most doubles the work."""
        octave = np.ceil(np.log2(np.maximum(self._lengths, 4))).astype(int)
        return [np.flatnonzero(octave == each) for each in np.flatnonzero(np.bincount(octave))]

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each entry, its ranking and its place there from 0."""
        ranking = np.repeat(np.arange(len(self._lengths)), self._lengths)
        return ranking, np.arange(len(ranking)) - starts_of(self._lengths)[ranking]

    def _arcs(self) -> Tally:
        """Enough wins to imply all the rest: each subject loses to the last one placed before."""
        ranking, place = self._places()
        behind = np.flatnonzero(place)
        ranking = ranking[behind]
        ahead = behind - 1 - np.maximum(place[behind] - self._ranked[ranking], 0)
        losses = np.broadcast_to(0.0, len(behind))
        return Tally(self._order[ahead], self._order[behind], self._weight[ranking], losses)

    def _keep(self, rankings: np.ndarray) -> None:
        if rankings.all():
            return
        self._order = self._order[np.repeat(rankings, self._lengths)]
        self._lengths, self._ranked = self._lengths[rankings], self._ranked[rankings]
        self._weight, self.source = self._weight[rankings], self.source[rankings]

    def _keep_subjects(self, kept: np.ndarray) -> None:
        (ranking, place), stays = self._places(), kept[self._order]
        count = len(self._lengths)
        self._ranked = np.bincount(ranking[stays & (place < self._ranked[ranking])], None, count)
        self._lengths = np.bincount(ranking[stays], None, count)
        self._order = (np.cumsum(kept, dtype=np.int32) - 1)[self._order[stays]]
        self._keep((self._lengths > 1) & (self._ranked > 0))
