"""The features of subjects, checked and lined up with those who played."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import listed, quoted
from jaxpair.exceptions import InputError, NotIdentifiedError

# A feature is constant if it varies by less than this share of its size.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Features:
    frame: pd.DataFrame
    """Finite numbers: the ranked subjects in their order, then any who never played."""
    played: int

    @classmethod
    def of(cls, frame: pd.DataFrame, names: pd.Index, unranked: Any = ()) -> "Features":
        frame = _matched(frame, names)
        if len(absent := names[~names.isin(frame.index)]):
            raise InputError(
                f"The features have no row for {listed(absent)}. Give a row for everybody who "
                "played, with the subjects' names as the index (in a file, the first column)."
            )
        played = numbers_of(frame.reindex(names))
        constant = np.ptp(played, axis=0) <= _ROUNDING * abs(played.to_numpy()).max(axis=0)
        if constant.any():
            raise NotIdentifiedError(
                f"The feature {listed(frame.columns[constant])} is constant: it is the same for "
                "every subject, and only gaps in merit count. Leave it out."
            )
        others = frame[~frame.index.isin(names) & ~frame.index.isin(unranked)]
        others = others.apply(pd.to_numeric, errors="coerce").astype(float)
        return cls(pd.concat([played, others[np.isfinite(others).all(axis=1)]]), len(names))

    @property
    def names(self) -> list[Any]:
        return self.frame.columns.tolist()

    @property
    def mean(self) -> np.ndarray:
        return self.frame.to_numpy()[: self.played].mean(axis=0)

    @property
    def centred(self) -> np.ndarray:
        """Of those who played."""
        return self.frame.to_numpy()[: self.played] - self.mean


def numbers_of(frame: pd.DataFrame) -> pd.DataFrame:
    """As floats, or an error that names the feature and the subjects."""
    for name, column in frame.items():
        if column.dtype.kind in "mMc":
            raise InputError(f"The feature {quoted(name)} holds {column.dtype}. Make it a number.")
        values = pd.to_numeric(column, errors="coerce").astype(float)
        if (text := values.isna() & column.notna()).any():
            raise InputError(
                f"The feature {quoted(name)} is not a number for {listed(frame.index[text], 3)}: "
                f"it is {quoted(column[text].iloc[0])}. Leave it out, or give each of its values "
                "but one a column of 0 and 1, as pandas.get_dummies(drop_first=True) does."
            )
        if (missing := ~np.isfinite(values)).any():
            raise InputError(
                f"The feature {quoted(name)} is missing or infinite for "
                f"{listed(frame.index[missing])}. Fill it in, or leave the feature out."
            )
    return frame.apply(pd.to_numeric).astype(float)


def _matched(frame: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Names read from one file as text may have been read from another as numbers."""
    if not frame.shape[1]:
        raise InputError("The features have no columns. Give one for each property of a subject.")
    for index, what in (frame.columns, "feature"), (frame.index, "subject"):
        if not index.is_unique:
            raise InputError(
                f"The features name the {what} {listed(index[index.duplicated()].unique())} more "
                "than once. Keep one of each."
            )
    if names.isin(frame.index).any() or isinstance(frame.index, pd.RangeIndex):
        return frame
    by_text = dict(zip(map(str, names), names, strict=True))
    return frame.rename(index=lambda name: by_text.get(str(name), name))
