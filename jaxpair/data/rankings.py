"""Rankings: orders of any number of named subjects, best first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import Summarised, counted
from jaxpair.data.blockwise import row_positions
from jaxpair.data.names import cluster_labels, clusters_of
from jaxpair.data.orders import entries_of, order_fields, starts_of
from jaxpair.shortcuts import shortcut

_RANKINGS_SHOWN, _PLACES_SHOWN = 5, 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rankings(Summarised):
    """Full, partial and top-k orders. Build one with `jaxpair.read` or a `from_` constructor.

    Each holds two subjects or more, none of them twice.
    """

    names: pd.Index
    subjects: np.ndarray
    """Positions in `names`: all the rankings end to end, each with its best first."""
    starts: np.ndarray
    """Where each ranking begins in `subjects`, and then where the last one ends."""
    ranked: np.ndarray
    """How many leading places of each are in order. The rest are only known to be behind."""
    weight: np.ndarray | None = None
    """How many times each ranking counts."""
    cluster: np.ndarray | None = None
    """Codes from 0 up, by ranking."""
    cluster_names: pd.Index | None = None
    """The label of each code."""
    notes: tuple[str, ...] = ()
    """What was found and what was skipped on the way in."""

    def __len__(self) -> int:
        return len(self.ranked)

    @classmethod
    def from_orders(
        cls,
        orders: Any,
        *,
        ranked: Any = None,
        unlisted: str | None = None,
        names: Any = None,
        weight: Any = None,
        cluster: Any = None,
    ) -> Rankings:
        """One ranking for each sequence of subjects, or each row of an array, best first.

        Args:
            orders: A set at the end of an order holds those who tie for last place.
            ranked: How many leading places are in order: one number, or one for each ranking.
            unlisted: Those whom an order leaves out were "absent", the default, or "behind".
            names: If given, the orders hold integer positions in it.
            weight, cluster: One value for each ranking.

        >>> Rankings.from_orders([["a", "b", "c"], ["c", {"a", "b"}]]).ranked
        array([3, 1], dtype=int32)
        """
        return cls(**order_fields(orders, ranked, unlisted, names, weight, cluster))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        ranking: str | Sequence[str] | None = None,
        subject: str | Sequence[str] | None = None,
        place: str | Sequence[str] | None = None,
        score: str | None = None,
        sides: Sequence[str] | None = None,
        outcome: str | None = None,
        coding: str | Mapping[Any, str | float] | None = None,
        ranked: int | None = None,
        unlisted: str | None = None,
        weight: str | None = None,
        cluster: str | None = None,
    ) -> Rankings:
        """A pandas, polars or Arrow frame. The keywords are those of `jaxpair.read`."""
        given = {name: value for name, value in locals().items() if name not in ("cls", "frame")}
        return shortcut("Rankings.from_frame")(frame, given)

    def to_frame(self) -> pd.DataFrame:
        """A row for each subject of each ranking. Those who are not in order share a place."""
        ranking = np.repeat(np.arange(len(self)), np.diff(self.starts))
        within = np.arange(len(ranking)) - self.starts[ranking]
        columns = {
            "ranking": ranking,
            "subject": self.names.take(self.subjects),
            "place": np.minimum(within, self.ranked[ranking]) + 1,
        }
        columns |= {title: values[ranking] for title, values in self._extras().items()}
        return pd.DataFrame(columns)

    def take(self, rows: Any) -> Rankings:
        """The rankings at these positions, or where this mask is true. The names stay the same."""
        chosen = row_positions(rows, len(self))
        return replace(
            self,
            subjects=self.subjects[entries_of(self.starts, chosen)],
            starts=starts_of(np.diff(self.starts)[chosen]),
            ranked=self.ranked[chosen],
            weight=None if self.weight is None else self.weight[chosen],
            **(
                {}
                if self.cluster is None
                else clusters_of(self.cluster[chosen], self.cluster_names)
            ),
        )

    def _extras(self) -> dict[str, Any]:
        extras = {
            "weight": self.weight,
            "cluster": cluster_labels(self.cluster, self.cluster_names),
        }
        return {title: values for title, values in extras.items() if values is not None}

    def spelled(self, at: int) -> str:
        """One ranking in a line, as in 'a > b > c, d'."""
        subjects = self.subjects[self.starts[at] : self.starts[at + 1]]
        shown = [str(name) for name in self.names[subjects[:_PLACES_SHOWN]]]
        ordered, rest = shown[: self.ranked[at]], ", ".join(shown[self.ranked[at] :])
        more = len(subjects) - len(shown)
        return " > ".join([*ordered, rest] if rest else ordered) + f" and {more:,} more" * (
            more > 0
        )

    def _summary(self) -> tuple[list[str], pd.DataFrame | None]:
        size = f"{counted(len(self), 'ranking')}, {counted(len(self.names), 'subject')}"
        more = f" (the first {_RANKINGS_SHOWN} are shown)" if len(self) > _RANKINGS_SHOWN else ""
        shown = min(len(self), _RANKINGS_SHOWN)
        head = pd.DataFrame({"order": [self.spelled(at) for at in range(shown)]})
        head = head.assign(**{title: values[:shown] for title, values in self._extras().items()})
        return [f"Rankings: {size}{more}", *self.notes], head if shown else None
