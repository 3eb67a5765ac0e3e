"""What the page's picker needs in order to answer for any pair without JAX."""

import base64
from typing import Any

import numpy as np

from jaxpair.estimation.predict import chances
from jaxpair.estimation.ranks import difference_errors
from jaxpair.estimation.result import Fit
from jaxpair.links.link import Link
from jaxpair.report.inside import Inside
from jaxpair.report.wording import result_name

# Every pair's error takes 2.7 MB of the page at this size, and grows with its square.
MOST_SUBJECTS_FOR_ALL_PAIRS = 1000
CHANCE_TOLERANCE = 1e-6
_MOST_HALVINGS = 40
_MOST_KNOTS = 20_000


def picker_data(fit: Fit, order: np.ndarray, level: float) -> dict[str, Any]:
    """On the link's scale, with subjects in `order`."""
    inside, merits = Inside(fit), fit.merits.to_numpy()[order]
    terms = fit.coefficients["estimate"]
    home = terms.iloc[: len(terms) - len(inside.features)].get("home")
    errors, largest = _gap_errors(fit, inside, order)
    critical, thresholds = inside.critical_values(level)[order], fit.thresholds["estimate"]
    reach = np.ptp(merits) + max(abs(home or 0), critical.max() * largest)
    gaps, values = tabulated(inside.link, reach + max(thresholds, default=0) or 1.0)
    grades = [*thresholds.index[::-1], 0, *-thresholds.index]
    graded = getattr(fit.games, "grade", None) is not None
    return errors | {
        "merits": merits.tolist(),
        "groups": inside.groups[order].tolist(),
        "home": home,
        "critical": critical.tolist() if np.ptp(critical) else [float(critical[0])],
        "thresholds": thresholds.tolist(),
        "results": [*map(result_name, grades if graded else ["win", "draw", "loss"])],
        "curve": {"gaps": gaps.tolist(), "chances": values.round(9).tolist()},
    }


def tabulated(link: Link, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Knots from 0 to `reach`, between which straight lines follow any link closely."""
    gaps = np.linspace(0, reach, 129)
    values = chances(link, gaps)
    for _ in range(_MOST_HALVINGS):
        # Two probes a step: one in the middle would miss a bend that is symmetric about it.
        probes = gaps[:-1, None] + np.diff(gaps)[:, None] * np.array([1 / 3, 2 / 3])
        miss = abs(chances(link, probes) - np.interp(probes, gaps, values)).max(axis=1)
        rough = miss > CHANCE_TOLERANCE / 2
        if not rough.any() or len(gaps) > _MOST_KNOTS:
            break
        gaps = np.union1d(gaps, probes[rough].mean(axis=1))
        values = chances(link, gaps)
    return gaps, values


def _gap_errors(fit: Fit, inside: Inside, order: np.ndarray) -> tuple[dict[str, Any], float]:
    """The standard errors of gaps, by pair or as variances to add; and the largest of them."""
    if fit.se_kind == "diagonal" or len(order) > MOST_SUBJECTS_FOR_ALL_PAIRS:
        kind = "diagonal" if fit.se_kind == "diagonal" else "independent"
        variances = inside.own_variances()[order]
        return {"kind": kind, "variances": variances.tolist()}, np.sqrt(2 * variances.max())
    spread = difference_errors(fit.covariance().to_numpy()[np.ix_(order, order)])
    packed = spread[np.tril_indices(len(order), -1)].astype("<f4").tobytes()
    return {"kind": "exact", "errors": base64.b64encode(packed).decode()}, spread.max()
