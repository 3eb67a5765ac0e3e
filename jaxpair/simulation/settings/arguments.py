"""Checking the merits and pairs of a study."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import listed, quoted
from jaxpair.exceptions import InputError
from jaxpair.simulation.designs import AnyDesign, Schedule


def true_merits(design: AnyDesign, merits: Any) -> pd.Series:
    """Merits by subject. Names, where both the merits and the design have them, must agree."""
    merits = pd.Series(merits) if isinstance(merits, Mapping) else merits
    try:
        values = np.array(merits, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "merits must be numbers, one for each subject; or a Fit; or a function of a key."
        ) from error
    if values.ndim != 1 or len(values) < 2:
        raise InputError(
            "merits must be a vector, with one number for each of two or more subjects."
        )
    named = isinstance(merits, pd.Series) and not isinstance(merits.index, pd.RangeIndex)
    series = pd.Series(values, merits.index if named else None, name="merit")
    if not np.isfinite(values).all():
        raise InputError(
            f"The merits of {listed(series.index[~np.isfinite(values)])} are NaN or infinite. "
            "Give every subject a finite merit."
        )
    if not series.index.is_unique:
        raise InputError("Two merits have the same name. Give one merit for each subject.")
    names = design.names
    if not named or names is None or isinstance(names, pd.RangeIndex):
        return series.set_axis(subjects_of(design, series.index))
    if len(odd := names.symmetric_difference(series.index, sort=False)):
        fewer = isinstance(design, Schedule) and bool(series.index.isin(names).all())
        hint = " If a fit left them out, so does jaxpair.Schedule(fit)." if fewer else ""
        raise InputError(
            f"The merits and the design must name the same subjects, unlike {listed(odd)}.{hint}"
        )
    return series.reindex(names)


def subjects_of(design: AnyDesign, own: pd.Index) -> pd.Index:
    """The design's names if it has any, and otherwise the merits' `own`."""
    if design.names is None:
        return own
    if len(own) != len(design.names):
        raise InputError(
            f"The design has {len(design.names):,} subjects, and merits has {len(own):,}. Give one "
            "merit for each, in the design's order."
        )
    return own if isinstance(design.names, pd.RangeIndex) else design.names


def pair_positions(names: pd.Index, pairs: Any) -> np.ndarray:
    """Shape (pairs, 2). Integers are positions, unless the subjects are named by numbers."""

    def position(subject: Any) -> int:
        if pd.api.types.is_hashable(subject) and subject in names:
            return int(names.get_loc(subject))
        by_position = isinstance(subject, Integral) and not pd.api.types.is_numeric_dtype(names)
        if by_position and 0 <= subject < len(names):
            return int(subject)
        raise InputError(
            f"A pair holds {quoted(subject)}, which is out of range: the {len(names):,} subjects "
            f"run from {quoted(names[0])} to {quoted(names[-1])}."
        )

    if pairs is None:
        return np.array([[0, 1]], np.int32)
    pairs = np.asarray(pairs, dtype=object)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise InputError("pairs must be a list of one or more pairs of subjects, such as [(1, 2)].")
    positions = np.array([[position(one), position(other)] for one, other in pairs], np.int32)
    if (positions[:, 0] == positions[:, 1]).any():
        raise InputError("A pair holds the same subject twice. Give two different subjects.")
    return positions
