"""The scale on which merits are shown: the link's own, or Elo points."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from jaxpair._choices import SCALES
from jaxpair.exceptions import InputError, require_choice
from jaxpair.models.estimate import Solved

ELO_BASE = 1000.0
ELO_PER_LOGIT = 400 / math.log(10)
# Within these gaps, in logits, the log odds of an expected score lose no digits.
_GAP_RANGE = 1e-3, 10.0


class Scaling(NamedTuple):
    """A merit is shown as `origin` + `factor` · merit."""

    origin: float
    factor: float


def scaling(solved: Solved, scale: str, base: float | None) -> Scaling:
    origin = checked_origin(scale, base)
    if scale == "link":
        return Scaling(origin, 1.0)
    if not (family := solved.spec.family).in_logits:
        raise InputError(
            f"Elo points are log odds, and this fit uses the {family.name}. Fit with "
            "link='logit' (--link logit), or keep the link's own scale."
        )
    return Scaling(origin, ELO_PER_LOGIT * _log_odds_of_score(solved))


def checked_origin(scale: str, base: float | None) -> float:
    """Where a merit of 0 is shown."""
    require_choice("scale", scale, SCALES)
    if base is None:
        return ELO_BASE if scale == "elo" else 0.0
    if scale != "elo":
        raise InputError("base= (--base) is a number of Elo points. Add scale='elo' (--scale elo).")
    if isinstance(base, bool) or not isinstance(base, Real) or not math.isfinite(base):
        raise InputError(f"base (--base) must be a finite number, such as 1500, not {base!r}.")
    return float(base)


def _log_odds_of_score(solved: Solved) -> float:
    """Per unit of gap. Elo's gap is the log odds of the expected score, with a draw as half.

    Modelled draws flatten that score, and bend it a little. So the two are matched at the root
    mean square of the games' gaps.
    """
    design = solved.design
    if not len(design.thresholds):
        return 1.0
    games = design.meetings.wins + design.meetings.losses
    typical = np.average(solved.edge_terms.gap[: design.cells] ** 2, weights=games) ** 0.5
    gap = np.clip([typical], *_GAP_RANGE)
    score = solved.expected_scores(gap).item()
    return math.log(score / (1 - score)) / gap.item()
