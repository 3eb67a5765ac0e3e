"""The steps shared by every way in: checked columns become the fields of a Comparisons."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import counted, quoted
from jaxpair.data.blockwise import any_equal
from jaxpair.data.column import Column
from jaxpair.data.names import cluster_fields, index_labels, note_look_alikes, positions_in
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError

Fields = dict[str, Any]


def constant(value: float, size: int) -> np.ndarray:
    return np.broadcast_to(np.float64(value), size)


def by_sign(margins: np.ndarray) -> Fields:
    """The results of rows in which a positive margin is a win for the first side."""
    results = {"first_wins": 1.0 * (margins > 0), "second_wins": 1.0 * (margins < 0)}
    if (level := margins == 0).any():
        results["draws"] = level.astype(np.float64)
    return results


def graded(grades: np.ndarray) -> Fields:
    return {**by_sign(grades), "grade": grades}


@dataclass
class Rows:
    """Columns of one length, by the role they play. Rows leave only through `skip`."""

    columns: dict[str, Column]
    covariates: Mapping[str, Column] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    kept: np.ndarray | None = None
    """Where the rows stood at first, once some are skipped."""

    def __len__(self) -> int:
        return len(self.columns["first"])

    def aligned(self, column: Column) -> Column:
        """A column of the input, without the rows that were skipped."""
        return column if self.kept is None else column.take(self.kept)

    def skip(self, unwanted: np.ndarray, reason: str | None, remedy: str = "") -> None:
        """Leave rows out, and count them in a note. Only rows that hold nothing need no reason."""
        if not unwanted.any():
            return
        if unwanted.all():
            cause = f"every row is one {reason}" if reason else "every row is blank"
            raise InputError(f"There are no comparisons: {cause}. Give at least one result.")
        if reason:
            self.notes.skipped(unwanted, reason, self.columns["first"].where, remedy)
        kept = np.flatnonzero(~unwanted)
        self.kept = kept if self.kept is None else self.kept[kept]
        self.columns = {role: column.take(kept) for role, column in self.columns.items()}
        self.covariates = {name: column.take(kept) for name, column in self.covariates.items()}

    def subjects(self, names: pd.Index | None = None) -> Fields:
        """Names and positions, once self-comparisons are skipped."""
        sides = [self.columns["first"], self.columns["second"]]
        if names is None:
            index, (first, second) = index_labels(sides)
        else:
            index, (first, second) = names, (positions_in(names, side) for side in sides)
        if any_equal(first, second):
            self.skip(first == second, "with the same subject on both sides")
            return self.subjects(names)
        note_look_alikes(index, self.notes)
        return {"names": index, "first": first, "second": second}

    def wins(self) -> Fields:
        """The results of rows whose first side is the winner."""
        size = len(self)
        fields = {"first_wins": constant(1, size), "second_wins": constant(0, size), "sided": False}
        if "draws" in self.columns and (drawn := self.flags(self.columns["draws"])).any():
            fields |= {"first_wins": 1.0 - drawn, "draws": drawn.astype(np.float64)}
        return fields

    def counts(self) -> Fields:
        roles = [role for role in ("first_wins", "second_wins", "draws") if role in self.columns]
        counts: Fields = {role: self.columns[role].numbers() for role in roles}
        if not any(count[0] or count.any() for count in counts.values()):
            raise InputError(
                "There are no comparisons: every count is 0. Give at least one result."
            )
        return {**counts, "tallied": True}

    def margins(self) -> np.ndarray:
        """The first side's score minus the second's."""
        first, second = self.columns["first_score"], self.columns["second_score"]
        with np.errstate(over="ignore"):
            margins = first.numbers(signed=True) - second.numbers(signed=True)
        first.refuse(np.isinf(margins), "that score is too large. Correct it.")
        return margins

    def extras(self, date_order: str | None = None) -> Fields:
        covariates = self.covariates.items()
        fields: Fields = {
            "covariates": {key: cells.numbers(signed=True) for key, cells in covariates}
        }
        if "weight" in self.columns:
            fields["weight"] = self.columns["weight"].numbers()
        if "neutral" in self.columns:
            fields["neutral"] = self.flags(self.columns["neutral"])
        if "cluster" in self.columns:
            fields |= cluster_fields(self.columns["cluster"])
        if "time" in self.columns:
            from jaxpair.data.dates import as_times

            fields["time"] = as_times(self.columns["time"], date_order, self.notes)
        return fields

    def flags(self, column: Column) -> np.ndarray:
        if gaps := int(column.empty().sum()):
            cells = counted(gaps, "empty cell")
            self.notes.remarks.append(f"Read {cells} in {quoted(column.name)} as false.")
        return column.flags()
