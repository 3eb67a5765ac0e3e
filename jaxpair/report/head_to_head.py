"""What the page's picker needs in order to answer for any pair without JAX."""

import base64
from typing import Any

import numpy as np

from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.predicting import chances
from jaxpair.inference.ranks import difference_errors
from jaxpair.inference.readout import zero_at
from jaxpair.inference.result import Fit
from jaxpair.links.link import Link

# Every pair's error takes 2.7 MB of the page at this size, and grows with its square.
MOST_SUBJECTS_FOR_ALL_PAIRS = 1000
CHANCE_TOLERANCE = 1e-6
_MOST_HALVINGS = 40
_MOST_KNOTS = 20_000


def picker_data(fit: Fit, order: np.ndarray, z: float) -> dict[str, Any]:
    """On the link's scale, with subjects in `order`."""
    merits = fit.merits.to_numpy()[order]
    home = fit.coefficients["estimate"].get("home")
    errors, largest = _gap_errors(fit, order)
    reach = np.ptp(merits) + max(abs(home or 0), z * largest)
    gaps, values = tabulated(fit.link, reach or 1.0)
    return errors | {
        "merits": merits.tolist(),
        "groups": fit._graph.groups[order].tolist(),
        "home": home,
        "z": z,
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


def _gap_errors(fit: Fit, order: np.ndarray) -> tuple[dict[str, Any], float]:
    """The standard errors of gaps, by pair or as variances to add; and the largest of them."""
    errors = fit._errors
    if isinstance(errors, Diagonal):
        variances, kind = errors.own, "diagonal"
    elif len(order) > MOST_SUBJECTS_FOR_ALL_PAIRS:
        # Against a reference, both variances would hold the reference's own.
        centred = (
            fit.se.to_numpy() ** 2
            if fit.reference is None
            else errors.variances(fit._solved.readout, zero_at(None, len(order)))
        )
        variances, kind = centred, "independent"
    else:
        spread = difference_errors(fit.covariance().to_numpy()[np.ix_(order, order)])
        packed = spread[np.tril_indices(len(order), -1)].astype("<f4").tobytes()
        return {"kind": "exact", "errors": base64.b64encode(packed).decode()}, spread.max()
    return {"kind": kind, "variances": variances[order].tolist()}, np.sqrt(2 * variances.max())
