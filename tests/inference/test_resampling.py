import numpy as np
import pandas as pd
import pytest
from references import random_results

import jaxpair as jp

from_counts = jp.Comparisons.from_counts


@pytest.mark.slow
def test_the_bootstrap_agrees_with_robust_errors_and_repeats():
    fit = jp.fit(random_results(6, 1500, 0, ties=0.3), se="robust", home=True)
    draws = fit.bootstrap(1000, seed=1)
    np.testing.assert_allclose(draws.merits.std(), fit.se, rtol=0.1)
    np.testing.assert_allclose(draws.coefficients.std(), fit.coefficients.se, rtol=0.1)
    np.testing.assert_allclose(draws.table()["low"], fit.table()["low"], atol=0.02)
    pd.testing.assert_frame_equal(fit.bootstrap(10, seed=1).merits, draws.merits[:10])


@pytest.mark.slow
def test_clusters_are_resampled_whole():
    frame = random_results(6, 400, 1, ties=0.1).assign(judge=range(400))
    games = jp.Comparisons.from_frame(pd.concat([frame] * 9), cluster="judge")
    draws = jp.fit(games, se="cluster").bootstrap(600)
    assert draws.resampled == "clusters"
    np.testing.assert_allclose(draws.merits.std(), jp.fit(frame, se="robust").se, rtol=0.15)


def test_resamples_with_no_solution_are_counted_and_a_prior_removes_them():
    games = from_counts(["a"], ["b"], [9], [1])
    with pytest.warns(jp.JaxpairWarning, match="have no solution"):
        draws = jp.fit(games).bootstrap(2000)
    assert draws.no_solution / 2000 == pytest.approx(0.9**10, abs=0.035)
    assert len(draws.merits) == 2000 - draws.no_solution and draws.not_converged == 0
    assert draws.merits["a"].max() == pytest.approx(np.log(9) / 2)
    assert jp.fit(games, prior=0.5).bootstrap(200).no_solution == 0


@pytest.mark.slow
def test_rank_intervals_hold_together_and_no_more_than_needed():
    # With equal merits, any interval short of 1 to 6 is a miss.
    study = jp.simulate(jp.RoundRobin(40), np.zeros(6), "logit", replicates=400)
    intervals = (jp.fit(study.sample(k)).rank_intervals(0.8) for k in range(400))
    assert np.mean([(table["best"] == 1).all() for table in intervals]) == pytest.approx(
        0.8, abs=0.06
    )


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 600])
def test_rank_intervals_separate_what_is_clear(size):
    # Subject 0 is far ahead of the rest, who are level.
    others = np.arange(1, size)
    games = from_counts(0 * others, others, np.full(size - 1, 9e3), np.full(size - 1, 1e3))
    table = jp.fit(games).rank_intervals()
    assert table[["best", "worst"]].to_numpy().tolist() == [[1, 1]] + [[2, size]] * (size - 1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moment", "mle"])
def test_influence_agrees_with_refitting(method):
    frame = random_results(6, 400, 2, ties=0.1).assign(times=1.0)

    def refit(frame):
        return jp.fit(
            jp.Comparisons.from_frame(frame, weight="times"), "probit", method=method, home=True
        )

    def gap(frame):
        return refit(frame).merits[1] - refit(frame).merits[4]

    table = refit(frame).influence(1, 4)
    assert len(table) == 400 and table["influence"].abs().is_monotonic_decreasing
    for row in table.head(6).itertuples():
        chosen = frame.index == row.row
        heavier, lighter = (gap(frame.assign(times=1 + step * chosen)) for step in (0.01, -0.01))
        assert row.influence == pytest.approx((heavier - lighter) / 0.02, abs=1e-6)
        assert row.influence == pytest.approx(gap(frame) - gap(frame[~chosen]), rel=0.06)
        flipped = gap(frame.assign(outcome=np.where(chosen, 1 - frame.outcome, frame.outcome)))
        assert row.per_win * (1 - 2 * row.wins) == pytest.approx(flipped - gap(frame), rel=0.06)
