import numpy as np
import pytest
from plain_models import CASES, fitted, sandwiches
from scipy import stats

import jaxpair as jp


@pytest.mark.slow
@pytest.mark.parametrize("se", ["sandwich", "robust", "cluster"])
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_error_matches_finite_differences(case, se):
    fit, expected = fitted(case, se), sandwiches(case, se)
    covariance = fit.covariance().sort_index().sort_index(axis=1)
    np.testing.assert_allclose(covariance, expected.merits, atol=2e-7)
    np.testing.assert_allclose(fit.se.sort_index() ** 2, expected.merits.diagonal(), rtol=2e-5)
    rest = np.r_[fit.coefficients["se"], fit.thresholds["se"]]
    np.testing.assert_allclose(rest, expected.rest, rtol=1e-5)
    gap = np.eye(6)[1] - np.eye(6)[4]
    assert fit.compare(1, 4).se ** 2 == pytest.approx(gap @ expected.merits @ gap, rel=2e-5)
    if case == "drift":
        history = fit.history().sort_values(["subject", "period"])
        np.testing.assert_allclose(history["se"], expected.own, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sampled_errors_of_every_model_are_near_the_exact_ones(case):
    fit = fitted(case, "sampled")
    assert fit.se_kind == "sampled"
    np.testing.assert_allclose(fit.se, fitted(case, "sandwich").se, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "se"),
    [
        ("firth", "sandwich"),
        ("firth", "robust"),
        ("grades", "robust"),
        ("drift", "robust"),
        ("features, auto", "robust"),
        ("rankings", "robust"),
    ],
)
def test_the_bootstrap_of_every_model_spreads_as_its_errors_say(case, se):
    fit, expected = fitted(case, se), sandwiches(case, se)
    draws = fit.bootstrap(500)
    assert len(draws.merits) == 500 and draws.interval_kind == fit.interval_kind
    errors = np.sqrt(expected.merits.diagonal())
    np.testing.assert_allclose(draws.merits.std().sort_index(), errors, rtol=0.12)
    assert (abs(draws.merits.mean() - fit.merits).sort_index() < 0.3 * errors).all()
    rest = np.r_[draws.coefficients.std(), draws.thresholds.std()]
    np.testing.assert_allclose(rest, expected.rest, rtol=0.12)


def test_credible_intervals_are_called_so():
    for case, kind in ("drift", "credible"), ("firth", "confidence"):
        fit = fitted(case, "sandwich")
        for table in fit.table(), fit.coefficients, fit.rank_intervals():
            assert table.attrs["interval_kind"] == kind
        gap = fit.compare(0, 1)
        assert gap.interval_kind == kind and len(gap) == 6
        assert ("credible" in repr(gap)) == ("credible" in repr(fit)) == (kind == "credible")


def test_chances_from_features_alone_follow_their_covariance():
    fit = fitted("features", "robust")
    ahead = [[stats.norm.cdf(fit.compare(b, a).z) for b in range(6)] for a in range(6)]
    found = fit.rank_chances().sort_values("subject")["mean_rank"]
    np.testing.assert_allclose(found, 0.5 + np.sum(ahead, axis=1), atol=0.03)


@pytest.mark.slow
def test_rankings_with_too_many_pairs_to_write_out(monkeypatch):
    monkeypatch.setattr("jaxpair.models.plackett_luce._MOST_COUPLINGS", 0)
    orders = jp.Rankings.from_orders([range(9), range(9)[::-1]])
    with pytest.raises(jp.InputError, match="se='sandwich'"):
        jp.fit(orders, se="sampled").table()
    fit = jp.fit(orders, reference=0)
    assert fit.se[3] == pytest.approx(fit.compare(3, 0).se) and fit.se[3] > 0
