"""The subjects that are ranked, those that were left out, and finding either by name."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed, quoted
from jaxpair.data import connectivity
from jaxpair.data.edges import bucket
from jaxpair.data.pooling import Tally
from jaxpair.exceptions import InputError, NotIdentifiedError

Linking = Literal["wins", "games"] | None
"""What a model needs to link every subject to every other: chains of wins, of games, or nothing."""
_DENSE_STEP = 128


class Singles(NamedTuple):
    """Single results, in the terms of a model's counts.

    There are `times` alike in `row`. Each adds `score` to the count `ahead`, and the rest of 1 to
    the count `behind`.
    """

    row: np.ndarray
    ahead: np.ndarray
    behind: np.ndarray
    score: np.ndarray
    times: np.ndarray


class SubjectIndex:
    def __init__(self, names: pd.Index) -> None:
        self.names = names
        self._left_out: pd.DataFrame | None = None

    @property
    def subjects(self) -> int:
        return len(self.names)

    @property
    def left_out(self) -> pd.DataFrame:
        """subject and reason."""
        if self._left_out is not None:
            return self._left_out
        return pd.DataFrame({"subject": self.names[:0], "reason": np.array([], object)})

    def joined_by(self, newcomers: pd.Index) -> "SubjectIndex":
        roster = SubjectIndex(self.names.append(newcomers) if len(newcomers) else self.names)
        roster._left_out = self._left_out
        return roster

    def _keep_linked(self, cells: Tally, linking: Linking, allowed: bool) -> np.ndarray | None:
        """Narrows `names` to the main group, if `allowed`. Says who stays, unless all do."""
        if linking is None and not allowed:
            return None
        if linking == "games":
            cells = cells._replace(wins=cells.wins + cells.losses, losses=cells.wins + cells.losses)
        main = connectivity.main_group(cells, self.subjects)
        if main.all():
            return None
        self._left_out = outside = connectivity.outsiders(cells, main, self.names)
        if not allowed and linking == "games":
            raise NotIdentifiedError(
                f"No chain of games links {listed(outside['subject'].tolist())} to the rest, and "
                "Firth's estimate needs one. Rank everybody with prior='auto' (--prior auto), or "
                "leave them out with largest_component=True (--largest-component)."
            )
        if not allowed or main.sum() < 2:
            raise NotIdentifiedError(connectivity.explain(outside, self.subjects))
        self.names = self.names[main]
        return main

    def _padded_size(self, dense: bool) -> int:
        """Room for a phantom. Where a dense inverse is compiled, padding is cubic in cost."""
        size = bucket(self.subjects + 1, 64)
        return min(size, (self.subjects // _DENSE_STEP + 1) * _DENSE_STEP) if dense else size

    def position(self, subject: Any, role: str = "subject") -> int:
        if not pd.api.types.is_hashable(subject):
            raise InputError(f"The {role} must be one name, not {type(subject).__name__}.")
        if subject in self.names:
            return int(self.names.get_loc(subject))
        reasons = self.left_out["reason"][self.left_out["subject"] == subject]
        if len(reasons):
            raise InputError(
                f"The {role} {quoted(subject)} was left out of the ranking ({reasons.iloc[0]}). "
                "Choose a ranked subject, or rank everybody with prior='auto' (--prior auto)."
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
