"""Models inside one another, each against a simpler fit that must give the same; and saving."""

import numpy as np
import pandas as pd
import pytest
from references import random_results

import jaxpair as jp

FRAME = random_results(6, 150, seed=8, ties=0.2)
FRAME["when"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(7 * FRAME.index, "D")
PAIRS = jp.Comparisons.from_frame(FRAME)
DATED = jp.Comparisons.from_frame(FRAME, time="when")
ORDERS = jp.Rankings.from_orders(np.random.default_rng(0).random((20, 6)).argsort()[:, :4])
# A feature for each subject but one leaves the merits free.
INDICATORS = pd.DataFrame(np.eye(6)[:, 1:], columns=list("bcdef"))


def assert_same(one, other, tolerance):
    for part in ("coefficients", "thresholds"):
        theirs = getattr(other, part)
        np.testing.assert_allclose(getattr(one, part).head(len(theirs)), theirs, atol=tolerance)
    pd.testing.assert_frame_equal(
        one.table().drop(columns="status", errors="ignore"),
        other.table().drop(columns="status", errors="ignore"),
        atol=tolerance,
        rtol=0,
    )


def assert_survives_saving(fit, path):
    fit.save(path)
    again = jp.load(path)
    assert_same(again, fit, 0)
    assert (again.describe(), again.notes) == (fit.describe(), fit.notes)
    pd.testing.assert_frame_equal(again.games.to_frame(), fit.games.to_frame())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("games", "options"),
    [
        (PAIRS, {"ties": "model", "home": True, "se": "robust"}),
        (PAIRS, {"link": "probit"}),
        (ORDERS, {"prior": "firth"}),
    ],
    ids=["draws", "moments", "rankings"],
)
def test_a_feature_for_each_subject_changes_nothing(games, options, tmp_path):
    fit = jp.fit(games, features=INDICATORS, **options)
    assert_same(fit, jp.fit(games, **options), 1e-6)
    assert_survives_saving(fit, tmp_path / "fit")


@pytest.mark.slow
def test_football_without_drift_is_football(tmp_path):
    options = {"ties": "model", "home": True, "prior": "auto"}
    fit = jp.fit(DATED, period="year", drift=1e-10, **options)
    assert_same(fit, jp.fit(DATED, drift=0, **options), 1e-4)
    assert_survives_saving(fit, tmp_path / "fit")
    pd.testing.assert_frame_equal(jp.load(tmp_path / "fit").history(), fit.history())


@pytest.mark.slow
def test_a_wide_prior_changes_no_ranking_of_many(tmp_path):
    fit = jp.fit(ORDERS, prior=jp.Normal(1e3), centre="mean")
    assert_same(fit, jp.fit(ORDERS), 1e-5)
    assert_survives_saving(fit, tmp_path / "fit")
