"""Every model as a log likelihood in NumPy, with its sandwiches from finite differences."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jaxpair as jp

SUBJECTS, ROWS, PERIODS, JUDGES = 6, 480, 3, 40
_random = np.random.default_rng(0)
FIRST = _random.integers(0, SUBJECTS, ROWS)
SECOND = (FIRST + _random.integers(1, SUBJECTS, ROWS)) % SUBJECTS
WHEN, JUDGE = _random.integers(0, PERIODS, ROWS), _random.zipf(1.2, ROWS) % JUDGES
FEATURES = pd.DataFrame(_random.normal(size=(SUBJECTS, 2)), columns=["height", "reach"])
_merits = np.linspace(-0.8, 0.8, SUBJECTS)
_lead = _merits[FIRST] - _merits[SECOND] + 0.3 + _random.logistic(size=ROWS)
GRADE = np.digitize(_lead, [-1.5, -0.5, 0.5, 1.5]) - 2
_entered = _random.permuted(np.tile(np.arange(SUBJECTS), (ROWS, 1)), axis=1)[:, :4]
_places = np.argsort(-_merits[_entered] - _random.gumbel(size=_entered.shape))
ORDERS = np.take_along_axis(_entered, _places, 1)

CASES = {
    "probit": ("wins", {"link": "probit", "method": "mle"}),
    "firth": ("wins", {"prior": "firth"}),
    "grades": ("grades", {}),
    "grades, normal": ("grades", {"prior": jp.Normal(0.4)}),
    "drift": ("time", {"prior": jp.Normal(0.6), "drift": 0.05}),
    "features": ("wins", {"features": FEATURES}),
    "features, auto": ("wins", {"features": FEATURES, "prior": jp.Normal()}),
    "rankings": ("rankings", {}),
}


@cache
def fitted(case, se):
    kind, options = CASES[case]
    if kind == "rankings":
        race = np.repeat(np.arange(ROWS), 4)
        columns = {"race": race, "who": ORDERS.ravel(), "place": np.tile([1, 2, 3, 4], ROWS)}
        frame = pd.DataFrame(columns | {"judge": JUDGE[race]})
        roles = {"ranking": "race", "subject": "who", "place": "place", "cluster": "judge"}
        return jp.fit(jp.Rankings.from_frame(frame, **roles), se=se, **options)
    frame = pd.DataFrame({"first": FIRST, "second": SECOND, "judge": JUDGE})
    roles = {"first": "first", "second": "second", "cluster": "judge"}
    if kind == "grades":
        frame["grade"], roles["grade"] = GRADE, "grade"
    else:
        frame["outcome"] = 1.0 * (GRADE > 0)
    if kind == "time":
        frame["when"], roles["time"] = WHEN, "when"
    return jp.fit(jp.Comparisons.from_frame(frame, **roles), home=True, se=se, **options)


class Sandwiches(NamedTuple):
    merits: np.ndarray
    """The covariance of the table's merits."""
    rest: np.ndarray
    """The errors of home, then of features or thresholds."""
    own: np.ndarray
    """The errors of the merits' own parameters, uncentred."""


def _slopes(function, point, step):
    moves = step * np.eye(len(point))
    return np.stack([function(point + move) - function(point - move) for move in moves], -1) / (
        2 * step
    )


def _parameters(fit, kind, featured):
    """The merits' own parameters, the rest, and the map from both to the table's merits."""
    rest = np.r_[fit.coefficients["estimate"], fit.thresholds["estimate"]]
    own, table = fit.merits.sort_index().to_numpy(), np.eye(SUBJECTS, SUBJECTS + len(rest))
    if kind == "time":
        own = fit.history().sort_values(["subject", "period"])["merit"].to_numpy()
        table = np.eye(len(own), len(own) + 1)[PERIODS - 1 :: PERIODS]
    if featured:
        own, table[:, -2:] = own - FEATURES.to_numpy() @ rest[1:], FEATURES
    if featured and fit.prior_sd is None:
        own, table = own[:0], table[:, SUBJECTS:]
    return own, rest, table


def sandwiches(case, se):
    (kind, options), fit = CASES[case], fitted(case, se)
    own, rest, table = _parameters(fit, kind, "features" in options)
    point, count = np.r_[own, rest], len(own)
    cdf = (stats.norm if "link" in options else stats.logistic).cdf

    def chances(point):
        merits = table @ point
        gap = merits[FIRST] - merits[SECOND] + point[count]
        if kind == "time":
            gap = point[FIRST * PERIODS + WHEN] - point[SECOND * PERIODS + WHEN] + point[count]
        cuts = np.r_[-point[:-3:-1], point[-2:]] if kind == "grades" else [0]
        return -np.diff(cdf(gap[:, None] - np.r_[-np.inf, cuts, np.inf][None]))

    def logs(point):
        if kind == "rankings":
            left = np.cumsum(np.exp(point[ORDERS])[:, ::-1], axis=1)
            return (point[ORDERS] - np.log(left)).sum(axis=1)
        result = GRADE + 2 if kind == "grades" else 1 * (GRADE > 0)
        return np.log(chances(point)[np.arange(ROWS), result])

    scores = _slopes(logs, point, 1e-6)
    observed = expected = -_slopes(lambda point: _slopes(logs, point, 1e-4), point, 1e-4)
    if kind != "rankings":
        slopes = _slopes(chances, point, 1e-6)
        expected = np.einsum("rki,rkj,rk->rij", slopes, slopes, 1 / chances(point))
    prior = np.zeros((len(point), len(point)))
    if kind == "time":
        steps = np.diff(np.eye(PERIODS), axis=0)
        chain = steps.T @ steps / fit.drift + np.diag([fit.prior_sd**-2, 0, 0])
        prior[:count, :count] = np.kron(np.eye(SUBJECTS), chain)
    elif fit.prior_sd:
        prior[:count, :count] = np.eye(count) / fit.prior_sd**2

    def inverse(matrix):
        return np.linalg.pinv(matrix, 1e-6)

    V = expected.sum(axis=0) + prior
    if se == "cluster":
        pull = inverse(V) @ scores.sum(axis=0) * (options.get("prior") == "firth")
        parts = [(scores[g == JUDGE].sum(0), expected[g == JUDGE].sum(0)) for g in range(JUDGES)]
        scores = np.array([V @ inverse(V - own) @ (score - own @ pull) for score, own in parts])
    bread = inverse(observed.sum(axis=0) + prior)
    whole = inverse(V) if se == "sandwich" else bread @ (scores.T @ scores + prior) @ bread
    games = fit.table().sort_values("subject")["games"].to_numpy()
    zero = games / games.sum() if "prior" in options else np.full(SUBJECTS, 1 / SUBJECTS)
    table, errors = table - zero @ table, np.sqrt(whole.diagonal())
    return Sandwiches(table @ whole @ table.T, errors[count:], errors[:count])
