import numpy as np
import pandas as pd
import pytest
from references import random_results
from scipy import optimize, special

import jaxpair as jp


def timed(frame, time):
    won = frame["outcome"].to_numpy()
    return jp.Comparisons.from_counts(frame["first"], frame["second"], won, 1 - won, time=time)


@pytest.mark.slow
def test_south_american_football_matches_the_reference(r_models, shared_data):
    entry = r_models["dynamic"]["conmebol_logit_home"]
    frame, teams = pd.read_csv(shared_data / "international_results.csv"), list(entry["ability"])
    chosen = frame.home_team.isin(teams) & frame.away_team.isin(teams)
    games = jp.Comparisons.from_frame(
        frame[chosen & frame.date.between("2000", "2020")], time="date"
    )
    fit = jp.fit(games, home=True, period="year", drift=0.02, prior=jp.Normal(1))
    history = fit.history().set_index(["period", "subject"])
    for ours, name in ("merit", "ability"), ("se", "se"):
        theirs = pd.DataFrame(entry[name]).rename(int)
        np.testing.assert_allclose(history[ours].unstack()[teams], theirs, atol=1e-7)
    home = entry["coefficients"]["home"]
    np.testing.assert_allclose(fit.coefficients.iloc[0, :2], list(home.values()), atol=1e-7)
    assert np.ptp(history["merit"][2019] - fit.merits) < 1e-12
    assert len(fit.history(idle=False)) == 192 and "as of 2019" in repr(fit)


@pytest.mark.slow
def test_both_estimated_variances_maximise_a_gaussian_process_over_games():
    random = np.random.default_rng(0)
    frame, time = random_results(6, 400, seed=4), random.choice([0, 1, 2.5, 4, 9], 400)
    frame["outcome"] = np.where((frame["first"] < 2) & (time > 3), 1, frame["outcome"])
    X = np.eye(6)[frame["first"]] - np.eye(6)[frame["second"]]
    assert (abs(X[time == 0]).sum(axis=0) > 0).all()

    def laplace(logs):
        K = X @ X.T * (np.exp(logs[0]) + np.exp(logs[1]) * np.minimum.outer(time, time))
        won, gap = frame["outcome"].to_numpy(), np.zeros(400)
        for _ in range(8):
            W = special.expit(gap) * special.expit(-gap)
            B = np.eye(400) + W[:, None] * K
            gap = K @ (weights := np.linalg.solve(B, W * gap + won - special.expit(gap)))
        fitted = special.log_expit((2 * won - 1) * gap).sum()
        return fitted - weights @ gap / 2 - np.linalg.slogdet(B)[1] / 2

    fit = jp.fit(timed(frame, time), prior=jp.Normal())
    found = np.log([fit.prior_sd**2, fit.drift])
    assert abs(optimize.approx_fprime(found, laplace, 1e-5)).max() < 1e-3
    assert all(laplace(found + step) < laplace(found) for step in np.r_[np.eye(2), -np.eye(2)])


@pytest.mark.parametrize(
    ("period", "starts"),
    [
        ("day", ["2023-12-31", "2024-01-01", "2024-02-07"]),
        ("week", ["2023-12-25", "2024-01-01", "2024-02-05"]),
        ("month", ["2023-12-01", "2024-01-01", "2024-02-01"]),
    ],
)
def test_periods_start_where_calendars_do(period, starts):
    dates = pd.to_datetime(["2023-12-31", "2024-01-01", "2024-02-07"])
    games = jp.Comparisons.from_pairs(list("aba"), list("bab"), time=dates)
    history = jp.fit(games, period=period, drift=0.1, prior=jp.Normal(1)).history(idle=False)
    assert history["period"].tolist() == 2 * pd.to_datetime(starts).tolist()


def test_cost_follows_the_periods_played_and_the_idle_grow_uncertain():
    games = jp.Comparisons.from_pairs(list("aac"), list("bbd"), time=[0, 0, 1e6])
    fit = jp.fit(games, drift=1e-6, prior=jp.Normal(1))
    history = fit.history().set_index(["subject", "period"])
    assert len(history) == 6
    assert history.loc["a", "se"].to_numpy() ** 2 @ [-1, 1] == pytest.approx(1)
    assert np.ptp(history.loc["a", "merit"]) < 1e-9


def test_what_has_no_meaning_is_refused(nfl):
    dates = pd.to_datetime(["2020-01-01", "2020-06-01"])
    games = jp.Comparisons.from_pairs(list("ab"), list("ba"), time=dates)
    refusals = [
        (nfl, {"drift": "auto"}, "time="),
        (games, {"drift": 0.1}, "period="),
        (games, {"period": "year"}, "one year"),
        (games, {"drift": -1}, "drift must"),
        (games, {"prior": "firth"}, "firth"),
        (games, {"prior": 0.5}, "numeric prior"),
        (games, {"se": "diagonal"}, "diagonal"),
    ]
    for results, options, cause in refusals:
        with pytest.raises(jp.InputError, match=cause):
            jp.fit(results, **options)
    with pytest.raises(jp.InputError, match="holds merits constant"):
        jp.fit(games, drift=0).history()
