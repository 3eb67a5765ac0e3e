import pickle

import numpy as np
import pandas as pd
import pytest
from references import random_results
from scipy import stats

import jaxpair as jp
from jaxpair.uncertainty import cluster as clusters


def judged(frame):
    return jp.Comparisons.from_frame(frame, cluster="judge")


def with_tastes(seed, judges=30, subjects=8, rows=1500):
    """Level subjects, and judges with tastes of their own and Zipf's workloads."""
    random, share = np.random.default_rng(seed), 1 / np.arange(1, judges + 1)
    frame = random_results(subjects, rows, seed).drop(columns="length")
    judge = random.choice(judges, rows, p=share / share.sum())
    tastes = random.normal(0, 0.5, (judges, subjects))
    gap = tastes[judge, frame["first"]] - tastes[judge, frame["second"]]
    return frame.assign(judge=judge, outcome=1.0 * (random.logistic(size=rows) < gap))


def test_named_clusters_are_used_unless_another_kind_is_asked_for():
    games = judged(with_tastes(0))
    fit = jp.fit(games)
    assert fit.se_kind == "cluster" and "30 clusters" in fit.describe()[-1]
    pd.testing.assert_frame_equal(fit.table(), jp.fit(games, se="cluster").table())
    assert fit.se.mean() > 1.5 * jp.fit(games, se="sandwich").se.mean()


def test_errors_are_those_of_leaving_each_cluster_out():
    frame = with_tastes(1)
    fit = jp.fit(judged(frame), "probit")
    moves = [jp.fit(frame[frame.judge != g], "probit").merits - fit.merits for g in range(30)]
    np.testing.assert_allclose(fit.se, np.sqrt(np.square(moves).sum(axis=0)), rtol=0.02)


@pytest.mark.slow
def test_intervals_and_tests_hold_when_few_judges_do_most_of_the_work():
    covered, rejected = [], []
    for seed in range(200):
        fit = jp.fit(judged(with_tastes(seed)))
        covered.append(fit.table().eval("low < 0 < high").mean())
        rejected.append(fit.test_equal(range(4)).p_value < 0.05)
    assert 0.93 < np.mean(covered) < 0.97 and 0.01 < np.mean(rejected) < 0.1


def test_equal_clusters_give_students_and_hotellings_laws():
    first, second = np.tile(np.triu_indices(4, 1), 12 * 5)
    won = np.random.default_rng(0).random(len(first)) < 0.5
    frame = pd.DataFrame({"first": first, "second": second, "outcome": 1.0 * won})
    fit = jp.fit(judged(frame.assign(judge=frame.index // 30)), reference=0)
    gap, test = fit.compare(2, 0), fit.test_equal(range(4))
    assert gap.df == pytest.approx(11) and gap.p_value == pytest.approx(
        2 * stats.t.sf(abs(gap.z), 11)
    )
    assert gap.high == pytest.approx(gap.estimate + stats.t.isf(0.025, 11) * gap.se)
    assert fit.table().set_index("subject").loc[2, "high"] == pytest.approx(gap.high)
    assert test.p_value == pytest.approx(stats.f.sf(test.statistic * 9 / 33, 3, 9))
    assert fit.test_equal([2, 0]).p_value == pytest.approx(gap.p_value)
    assert len(test) == 3 and pickle.loads(pickle.dumps(gap)).df == gap.df


def test_a_test_that_the_clusters_cannot_support_is_refused():
    fit = jp.fit(judged(with_tastes(0, subjects=20)))
    with pytest.raises(jp.InputError, match=r"cannot support.*at most (\d+) subjects") as refusal:
        fit.test_equal(range(20))
    most = int(str(refusal.value).split("at most ")[1].split()[0])
    assert fit.test_equal(range(most - 1)).df == most - 2


def test_a_subject_that_one_judge_saw_is_not_taken_for_certain():
    frame = with_tastes(0)
    alone = pd.DataFrame({"first": 8, "second": 0, "outcome": [0.0, 1.0] * 3, "judge": 5})
    gap = jp.fit(judged(pd.concat([frame, alone]))).compare(8, 0)
    assert gap.se == pytest.approx((1 / 3 + 1 / 3) ** 0.5) and gap.df == pytest.approx(1, abs=0.01)


def test_too_few_clusters():
    frame = with_tastes(0)
    with pytest.warns(jp.JaxpairWarning, match="one cluster"):
        assert jp.fit(judged(frame.assign(judge=1))).se_kind == "sandwich"
    with pytest.raises(jp.InputError, match="one cluster"):
        jp.fit(judged(frame.assign(judge=1)), se="cluster")
    with pytest.warns(jp.JaxpairWarning, match="only 2 clusters"):
        assert jp.fit(judged(frame.assign(judge=frame.index % 2))).compare(0, 1).df == 1


def test_the_shortcuts_for_large_data_stay_close(monkeypatch):
    games = judged(with_tastes(2, subjects=20))
    exact = jp.fit(games).table()
    monkeypatch.setattr(clusters, "_MOST_DENSE_WORK", 0)
    monkeypatch.setattr(clusters, "_MOST_SPARSE_WORK", 0)
    monkeypatch.setattr("jaxpair.uncertainty.standard_errors.MOST_SUBJECTS_FOR_AUTO", 10)
    fit = jp.fit(games)
    assert fit.se_kind == "cluster" and "sampled" in fit.describe()[-1]
    np.testing.assert_allclose(fit.table().eval("high - low"), exact.eval("high - low"), rtol=0.12)
