"""What is to be solved: the subjects that are ranked, their edges, and what was left out."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxpair.core.edges import Edges
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.tallies import TIES, tally_rows, term_names
from jaxpair.errors import InputError, NotIdentifiedError, require_choice
from jaxpair.graph import connectivity
from jaxpair.graph.pooling import (
    Tally,
    padded_edges,
    pool,
    pool_with_index,
    worth_pooling,
)
from jaxpair.text import counted, listed, quoted


@dataclass(frozen=True)
class Options:
    """The choices that decide which edges there are."""

    ties: str = "half"
    home: bool = False
    prior: float = 0.0
    largest_component: bool = False

    def __post_init__(self) -> None:
        require_choice("ties", self.ties, TIES)
        if not isinstance(self.prior, Real) or not 0 <= float(self.prior) < math.inf:
            raise InputError(f"prior must be a number of games, 0 or more, not {self.prior!r}.")
        for flag in ("home", "largest_component"):
            if getattr(self, flag) not in (True, False):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}.")
            object.__setattr__(self, flag, bool(getattr(self, flag)))
        object.__setattr__(self, "prior", float(self.prior))


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that count, each with its edge and seen from that edge's first side."""

    source: np.ndarray
    """Positions in the Comparisons."""
    edge: np.ndarray
    turned: np.ndarray
    wins: np.ndarray
    losses: np.ndarray


class Problem:
    """Comparisons as padded edges. Parameters are merits, phantom, padding, then terms.

    Unless `pooled`, rows repeat so seldom that each is an edge of its own.
    """

    def __init__(self, games: Comparisons, options: Options, *, pooled: bool = False) -> None:
        self.games, self.options = games, options
        self.terms = term_names(games, options.home)
        if options.home and not games.sided:
            raise NotIdentifiedError(
                "The term 'home' cannot be identified: these results list the winner first, and "
                "do not say who was at home. Give two sides and an outcome, or leave out "
                "home=True (--home)."
            )
        self.names = games.names
        self.left_out = pd.DataFrame({"subject": games.names[:0], "reason": np.array([], object)})
        self._kept: np.ndarray | None = None
        cells = tally_rows(games, options.ties, options.home)
        self.pooled = pooled or worth_pooling(cells, len(self.names))
        cells = pool(cells, len(self.names)) if self.pooled else cells.without_blanks()
        if not len(cells.first):
            raise InputError(
                "There is nothing to fit: every row has no games, a weight of 0, or a tie that "
                "ties='drop' (--ties drop) removes."
            )
        if options.largest_component or not options.prior:
            cells = self._within_main_group(cells)
        self.subjects, self.cells = len(self.names), len(cells.first)
        self.edges: Edges = padded_edges(cells, self.subjects, options.prior)

    def _within_main_group(self, cells: Tally) -> Tally:
        main = connectivity.main_group(cells, len(self.names))
        if main.all():
            return cells
        self.left_out = connectivity.outsiders(cells, main, self.names)
        if not self.options.largest_component or main.sum() < 2:
            raise NotIdentifiedError(connectivity.explain(self.left_out, len(self.names)))
        self._kept, self.names = main, self.names[main]
        return self._restricted(cells)[0]

    def _restricted(self, tally: Tally) -> tuple[Tally, np.ndarray]:
        """The entries between ranked subjects, renumbered, and their former positions."""
        if self._kept is None:
            return tally, np.arange(len(tally.first))
        inside = np.flatnonzero(self._kept[tally.first] & self._kept[tally.second])
        tally, number = tally.take(inside), np.cumsum(self._kept) - 1
        return tally._replace(first=number[tally.first], second=number[tally.second]), inside

    @cached_property
    def rows(self) -> Rows:
        tally = tally_rows(self.games, self.options.ties, self.options.home)
        tally, source = self._restricted(tally)
        source, tally = source[tally.played], tally.without_blanks()
        edge = pool_with_index(tally, self.subjects)[1] if self.pooled else np.arange(len(source))
        turned = tally.first != self.edges.first[edge]
        wins = np.where(turned, tally.losses, tally.wins)
        losses = np.where(turned, tally.wins, tally.losses)
        return Rows(source, edge, turned, wins, losses)

    @property
    def observed(self) -> Tally:
        """The edges, without the prior's games or padding."""
        edges, used = self.edges, slice(self.cells)
        wins = edges.wins[used]
        return Tally(edges.first[used], edges.second[used], wins, edges.games[used] - wins)

    @cached_property
    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Wins and games by subject."""
        first, second, wins, losses, _ = self.observed

        def total(as_first: np.ndarray, as_second: np.ndarray) -> np.ndarray:
            return np.bincount(first, as_first, self.subjects) + np.bincount(
                second, as_second, self.subjects
            )

        return total(wins, losses), total(wins + losses, wins + losses)

    @cached_property
    def groups(self) -> np.ndarray:
        """A label shared by subjects that games link. Only a prior admits more than one."""
        if not self.options.prior:
            return np.zeros(self.subjects, int)
        return connectivity.linked_groups(self.observed.first, self.observed.second, self.subjects)

    def position(self, subject: Any, role: str = "subject") -> int:
        if not pd.api.types.is_hashable(subject):
            raise InputError(f"The {role} must be one name, not {type(subject).__name__}.")
        if subject in self.names:
            return int(self.names.get_loc(subject))
        reasons = self.left_out["reason"][self.left_out["subject"] == subject]
        if len(reasons):
            raise InputError(
                f"The {role} {quoted(subject)} was left out of the ranking ({reasons.iloc[0]}). "
                "Choose a ranked subject, or rank everybody with prior= (--prior)."
            )
        raise InputError(f"Unknown {role} {quoted(subject)}. {self._suggestion(subject)}")

    def positions(self, subjects: Any) -> np.ndarray:
        """`position` for each of many names."""
        wanted = pd.Index(subjects, tupleize_cols=False)
        found = self.names.get_indexer(wanted)
        if (found < 0).any():
            missing = np.flatnonzero(found < 0)
            found[missing] = [self.position(subject) for subject in wanted[missing]]
        return found

    def _suggestion(self, subject: Any) -> str:
        from difflib import get_close_matches

        known = {str(name).casefold(): name for name in self.names[:20_000]}
        wanted = str(subject).casefold()
        close = get_close_matches(wanted, known, 3, 0.7) or [key for key in known if wanted in key]
        if close:
            return f"Did you mean {listed([known[key] for key in close], 3)}?"
        return f"The {counted(self.subjects, 'subject')} are {listed(self.names)}."
