"""Chances from a fit: who is meant, the gap between them, and what the model makes of it."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpair._runtime.jit import compiled_by_size
from jaxpair._text import listed, quoted, warn
from jaxpair.data.edges import bucket
from jaxpair.exceptions import InputError
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link
from jaxpair.models.estimate import Solved
from jaxpair.models.pair_design import GradedDesign

# Up to this size of grade, those that nobody used are listed too, with a chance of 0.
_MOST_LISTED_SIZE = 10


@compiled_by_size
def _chances(link: Link, gap: Any) -> jax.Array:
    return Curve(link, float).chance(gap)


def chances(link: Link, gap: np.ndarray) -> np.ndarray:
    padded = np.pad(gap.ravel(), (0, bucket(gap.size, 512) - gap.size))
    return _chances(link, padded)[: gap.size].reshape(gap.shape).copy()


def expected_scores(solved: Solved, gap: np.ndarray) -> np.ndarray:
    """The chance of a win, plus half that of a draw."""
    if not isinstance(solved.design, GradedDesign):
        return chances(solved.link, gap)
    return chances(solved.link, np.add.outer(solved.thresholds[0] * np.array([-1, 1]), gap)).mean(0)


def chances_by_result(solved: Solved, gap: np.ndarray) -> pd.DataFrame:
    """A row for each gap: win, draw and loss, or each grade from the lowest."""
    design, gap = solved.design, gap.ravel()
    if not isinstance(design, GradedDesign):
        draws = getattr(design.games, "draws", None)
        if draws is not None and draws.any():
            raise InputError(
                "These results have draws, and this fit does not model their chance. Fit with "
                "ties='model' (--ties model), or use predict."
            )
        win, loss = chances(solved.link, np.stack([gap, -gap]))
        return pd.DataFrame({"win": win, "draw": 0.0, "loss": loss})
    # Each side's chance of reaching each threshold; small chances are differenced where exact.
    won, lost = chances(solved.link, np.stack([gap, -gap])[:, :, None] - solved.thresholds)
    level = np.subtract(
        *chances(solved.link, np.add.outer(solved.thresholds[0] * np.array([1, -1]), -abs(gap)))
    )
    won, lost = (-np.diff(reached, append=0) for reached in (won, lost))
    if design.games.grade is None:
        return pd.DataFrame({"win": won[:, 0], "draw": level, "loss": lost[:, 0]})
    grades, top = np.r_[-design.sizes[::-1], 0, design.sizes], design.sizes[-1]
    table = pd.DataFrame(np.column_stack([lost[:, ::-1], level, won]), columns=grades)
    if top <= _MOST_LISTED_SIZE:
        table = table.reindex(columns=range(-top, top + 1), fill_value=0.0)
    return table.rename_axis(columns="grade")


def gaps_between(
    solved: Solved, a: Any, b: Any, home: Any, covariates: Mapping[str, Any] | None
) -> np.ndarray:
    """The argument of F, for names or arrays of names."""
    sides = [_positions(solved, a), _positions(solved, b)]
    shift = _term_shift(solved, {**({"home": home} if np.any(home) else {}), **(covariates or {})})
    try:
        first, second, shift = np.broadcast_arrays(*sides, shift)
    except ValueError as error:
        raise InputError("predict takes single values, or arrays of one length.") from error
    warn_if_unlinked(solved, first, second)
    merits = solved.known_merits
    return np.asarray(merits[first] - merits[second] + shift)


def warn_if_unlinked(solved: Solved, first: np.ndarray, second: np.ndarray) -> None:
    if solved.features is not None:
        return
    design = solved.design
    if (apart := design.groups[first] != design.groups[second]).any():
        a, b = design.names[[first[apart][0], second[apart][0]]]
        warn(
            f"No chain of games links {quoted(a)} and {quoted(b)}: their comparison rests on "
            "the prior alone."
        )


def _positions(solved: Solved, subjects: Any) -> np.ndarray:
    known = solved.known
    single = pd.api.types.is_hashable(subjects) and subjects in known.names
    if single or np.ndim(subjects) == 0:
        return np.array(known.position(subjects))
    names = np.asarray(subjects, dtype=None if hasattr(subjects, "dtype") else object)
    return known.positions(names.ravel()).reshape(names.shape)


def _term_shift(solved: Solved, given: Mapping[str, Any]) -> np.ndarray:
    fitted = dict(zip(solved.design.terms, solved.parameters[solved.layout["terms"]], strict=True))
    shift = np.zeros(())
    for name, values in given.items():
        if name not in fitted:
            raise InputError(
                f"This fit has no term {quoted(name)} (it has {listed(list(fitted)) or 'none'}). "
                "Leave it out, or fit again with it."
            )
        try:
            shift = shift + fitted[name] * np.asarray_chkfinite(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"Give {quoted(name)} one finite number, or one a pair.") from error
    return shift
