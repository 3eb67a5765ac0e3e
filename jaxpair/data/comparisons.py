"""Comparisons: checked results between named subjects, one row per input row."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparisons:
    """Paired comparisons. Build one with `jaxpair.read` or a `from_` constructor.

    Arrays have one entry per row, and may be read-only broadcasts of a constant.
    """

    names: pd.Index
    """The subjects; `first` and `second` are positions in it."""
    first: np.ndarray
    second: np.ndarray
    first_wins: np.ndarray
    second_wins: np.ndarray
    draws: np.ndarray | None = None
    tallied: bool = False
    """Whether a row holds counts. If not, it is one comparison and its three results sum to 1."""
    sided: bool = True
    """Whether first and second are sides, such as home and away, and not winner and loser."""
    weight: np.ndarray | None = None
    """How many times each row counts."""
    neutral: np.ndarray | None = None
    cluster: np.ndarray | None = None
    """Codes from 0 up."""
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    """By name; a value counts towards the first side."""
    notes: tuple[str, ...] = ()
    """What was found and what was skipped on the way in."""

    def __len__(self) -> int:
        return len(self.first)
