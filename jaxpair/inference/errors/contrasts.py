"""Tests and intervals for differences between merits."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxpair.errors import InputError, require_level


class Contrast(NamedTuple):
    """One merit minus another, with its interval and two-sided test against 0."""

    estimate: float
    se: float
    low: float
    high: float
    z: float
    p_value: float


class WaldTest(NamedTuple):
    """A χ² test that several merits are equal."""

    statistic: float
    df: int
    p_value: float


def critical_value(level: float) -> float:
    require_level(level)
    return -NormalDist().inv_cdf((1 - level) / 2)


def contrast_of(estimate: float, variance: float, level: float) -> Contrast:
    estimate, se = float(estimate), math.sqrt(variance)
    half = critical_value(level) * se
    z = estimate / se if se else math.copysign(math.inf, estimate) if estimate else 0.0
    return Contrast(estimate, se, estimate - half, estimate + half, z, math.erfc(abs(z) / 2**0.5))


def wald_test(differences: np.ndarray, covariance: np.ndarray) -> WaldTest:
    from scipy.special import chdtrc

    df, scale = len(differences), np.sqrt(covariance.diagonal())
    if not scale.all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-12:
        raise InputError(
            "These merits have a singular covariance, as when there are fewer clusters than "
            "subjects to test. Test fewer subjects, or use another kind of error."
        )
    statistic = float(differences @ np.linalg.solve(covariance, differences))
    return WaldTest(statistic, df, float(chdtrc(df, statistic)))
