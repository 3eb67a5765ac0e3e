import numpy as np
import pytest
from scipy import stats

import jaxpair as jp

from_counts = jp.Comparisons.from_counts


def test_the_theory_on_the_nfl_season(nfl):
    fit = jp.fit(nfl, "probit")
    checks, merits = fit.diagnostics(), fit.merits.to_numpy()
    b0, b1, b2 = stats.norm.pdf([np.ptp(merits), 0, 1])
    assert checks["tau"] == 1 / 16 and checks["t_min"] == checks["t_max"] == 16
    assert [checks[name] for name in ("b0", "b1", "b2")] == pytest.approx([b0, b1, b2], rel=1e-6)
    assert checks["error_rate_fixed"] == pytest.approx(
        16 * b1**2 / b0**3 * (np.log(31) / 31) ** 0.5
    )
    assert checks["inverse_bound_fixed"] == pytest.approx(8 * b1**2 * 16**4 / b0**3 / 31**3)

    design = np.eye(32)[nfl.first] - np.eye(32)[nfl.second]
    jacobian = design.T * stats.norm.pdf(design @ merits) @ design
    approximation = np.diag(1 / jacobian.diagonal()[1:]) + 1 / jacobian[0, 0]
    real = abs(np.linalg.inv(jacobian[1:, 1:]) - approximation).max()
    assert checks["inverse_error"] == pytest.approx(real)
    assert checks["kantorovich_h"] < 0.5 and checks["kantorovich_radius"] < 1e-8
    assert checks.table()["meaning"].str.endswith(".").all() and not checks.warnings


def test_calibration_counts_the_favourites():
    table = jp.fit(from_counts(["a", "b"], ["b", "c"], [2, 62], [8, 38])).diagnostics().calibration
    np.testing.assert_allclose(
        table[["predicted", "observed", "games"]], [[0.62, 0.62, 100], [0.8, 0.8, 10]]
    )


def test_a_cycle_that_no_ranking_explains_is_warned_of():
    checks = jp.fit(from_counts(list("abc"), list("bca"), [80] * 3, [20] * 3)).diagnostics()
    assert (checks["pearson_x2"], checks["df"]) == pytest.approx((108, 1))
    assert "scatter more" in checks.warnings[0]


def test_clustered_schedules_spoil_diagonal_errors(shared_data):
    fit = jp.fit(shared_data / "international_results.csv", "probit", largest_component=True)
    checks = fit.diagnostics()
    assert "off by up to 2.2×" in checks.warnings[0]
    assert checks["diagonal_ratio_min"] == pytest.approx(0.77, abs=0.005)


def test_quadratic_measures_are_sampled_or_skipped_on_large_data():
    others = np.arange(1, 2500)
    checks = jp.fit(from_counts(0 * others, others, 0 * others + 3, 0 * others + 3)).diagnostics()
    meanings = checks.table().set_index("name")["meaning"]
    assert "sampled" in meanings["tau"] and "sampled" in meanings["diagonal_ratio_max"]
    assert meanings["inverse_error"].startswith("Skipped") and np.isnan(checks["inverse_error"])
    assert checks["diagonal_ratio_max"] == pytest.approx(1)
