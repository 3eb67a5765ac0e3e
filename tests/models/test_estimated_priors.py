"""prior="auto" and estimated drift, against dense references written out in NumPy."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.special import expit, log_expit

import jaxpair as jp
from jaxpair.models import empirical_bayes
from jaxpair.solvers import selected_inverse

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIRST, SECOND = np.triu_indices(6, 1)
SIDES = np.eye(6)[FIRST] - np.eye(6)[SECOND]


def league(random, spread=0.6):
    truth = random.normal(0, spread, 6)
    wins = random.binomial(2, expit(SIDES @ truth))
    return truth - truth.mean(), wins, jp.Comparisons.from_counts(FIRST, SECOND, wins, 2 - wins)


def duel(wins, losses):
    return jp.Comparisons.from_counts(["A"], ["B"], [wins], [losses])


def peak_and_information(wins, sd):
    merits = np.zeros(6)
    for _ in range(30):
        chance = expit(SIDES @ merits)
        information = SIDES.T * (2 * chance * (1 - chance)) @ SIDES
        score = SIDES.T @ (wins - 2 * chance) - merits / sd**2
        merits = merits + np.linalg.solve(information + np.eye(6) / sd**2, score)
    return merits, information


def seasons(subjects, periods, games, seed=0):
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.3, (subjects, periods))
    merits = random.normal(size=(subjects, 1)) + steps.cumsum(axis=1)
    first, when = random.integers(0, subjects, games), random.integers(0, periods, games)
    second = (first + random.integers(1, subjects, games)) % subjects
    won = random.logistic(size=games) < merits[first, when] - merits[second, when]
    rows = pd.DataFrame({"first": first, "second": second, "outcome": 1.0 * won, "when": when})
    return jp.Comparisons.from_frame(rows, time="when")


def test_the_spread_maximises_laplaces_criterion_plus_a_gamma_density():
    _, wins, games = league(np.random.default_rng(1))

    def loss(sd):
        merits, information = peak_and_information(wins, sd)
        gaps = SIDES @ merits
        fitted = wins @ log_expit(gaps) + (2 - wins) @ log_expit(-gaps)
        spread = np.linalg.slogdet(np.eye(6) + sd**2 * information)[1]
        return -(fitted - merits @ merits / 2 / sd**2 - spread / 2 + np.log(sd) - sd)

    best = optimize.minimize_scalar(loss, bounds=(0.01, 5), options={"xatol": 1e-8}).x
    fit = jp.fit(games, prior="auto")
    assert fit.prior_sd == pytest.approx(best, abs=1e-4)
    np.testing.assert_allclose(fit.merits, peak_and_information(wins, best)[0], atol=1e-4)


def test_every_answer_rests_on_the_widened_covariance():
    _, wins, games = league(np.random.default_rng(1))
    fit = jp.fit(games, prior="auto")
    merits, information = peak_and_information(wins, fit.prior_sd)
    narrow, wide = fit.prior_sd**-2, (2.7 * fit.prior_sd) ** -2
    inverse, centre = np.linalg.inv(information + wide * np.eye(6)), np.eye(6) - 1 / 6
    shift = inverse @ merits * (narrow - wide)
    expected = centre @ (inverse + np.outer(shift, shift)) @ centre
    np.testing.assert_allclose(fit.covariance(), expected, atol=1e-7)
    np.testing.assert_allclose(fit.se**2, expected.diagonal(), atol=1e-7)
    gap = fit.compare(0, 1)
    assert gap.se**2 == pytest.approx(SIDES[0] @ expected @ SIDES[0])
    assert fit.test_equal([0, 1]).p_value == pytest.approx(gap.p_value)
    plain = jp.fit(games, prior=jp.Normal(fit.prior_sd))
    pd.testing.assert_frame_equal(fit.rank_chances(), plain.rank_chances(), atol=1e-3)
    own, narrower = (each.rank_intervals(0.8, joint=False) for each in (fit, plain))
    assert (own["worst"] - own["best"]).sum() > (narrower["worst"] - narrower["best"]).sum()


def test_a_close_duel_does_not_collapse_and_a_sweep_is_a_win():
    assert jp.fit(duel(55, 45), prior="auto").compare("A", "B").high > 0.2
    sweep = jp.fit(duel(100, 0), prior="auto")
    assert sweep.compare("A", "B").p_value < 0.01
    assert sweep.rank_chances()["best"].iloc[0] > 0.99


def test_intervals_cover_in_a_small_league():
    random, hits = np.random.default_rng(0), []
    for _ in range(100):
        truth, _, games = league(random)
        fit = jp.fit(games, prior="auto")
        hits.append(abs(fit.merits - truth) < 1.96 * fit.se)
    assert np.mean(hits) > 0.9


@pytest.mark.slow
def test_intervals_cover_beside_features():
    random, hits = np.random.default_rng(0), []
    for _ in range(60):
        x = random.normal(size=6)
        truth = 0.8 * x + random.normal(0, 0.4, 6)
        wins = random.binomial(4, expit(SIDES @ truth))
        games = jp.Comparisons.from_counts(FIRST, SECOND, wins, 4 - wins)
        fit = jp.fit(games, prior="auto", features=pd.DataFrame({"x": x}))
        hits.append(abs(fit.merits - truth + truth.mean()) < 1.96 * fit.se)
    assert np.mean(hits) > 0.9


@pytest.mark.slow
def test_the_guard_follows_the_scale_of_the_link_and_of_margins():
    import jax
    from jax.scipy.stats import norm

    games = league(np.random.default_rng(1))[2]
    stretched = jp.fit(games, lambda x: jax.nn.sigmoid(x / 173), prior="auto")
    assert stretched.prior_sd / 173 == pytest.approx(jp.fit(games, prior="auto").prior_sd, 1e-4)

    def log_prob(gap, margin, log_scale):
        return norm.logpdf(margin, gap, jax.numpy.exp(log_scale))

    margins = np.random.default_rng(0).normal(SIDES @ np.arange(6) / 2, 1)
    spreads = []
    for unit in 1, 14:
        scores = jp.Comparisons.from_scores(
            FIRST, SECOND, unit * (9 + margins), unit * 9 + 0 * FIRST
        )
        fit = jp.fit(scores, family=jp.Family(log_prob, log_scale=0.0), prior="auto")
        spreads.append(fit.prior_sd / unit)
    assert spreads[0] == pytest.approx(spreads[1], 1e-3)


def test_the_warning_at_the_floor_names_a_remedy_that_works():
    games = jp.Comparisons.from_pairs(list("ABCD"), list("BADC"))
    with pytest.warns(jp.JaxpairWarning, match="prior='auto'"):
        jp.fit(games, prior=jp.Normal())
    assert jp.fit(games, prior="auto").prior_sd > 0.3


def test_a_side_effect_that_only_the_prior_could_give_is_refused():
    rival = np.repeat(np.arange(1, 9), 20)
    won = np.random.default_rng(0).logistic(size=160) < -1.5
    rows = pd.DataFrame({"first": 0, "second": rival, "outcome": 1.0 * won, "day": rival % 3})
    for games in rows.drop(columns="day"), jp.Comparisons.from_frame(rows, time="day"):
        with pytest.raises(jp.NotIdentifiedError, match=r"'home'.*one side.*Leave out home"):
            jp.fit(games, home=True, prior="auto")
    with pytest.warns(jp.JaxpairWarning, match="'home'.*rests on the prior alone"):
        jp.fit(rows.drop(columns="day"), home=True, prior=jp.Normal(1))


@pytest.mark.parametrize(
    ("first", "second", "counts", "least"),
    [
        ("AAN", "BCA", ([20, 15, 0], [10, 12, 0], [0, 0, 1]), 1.99),
        ("ANN", "BAB", ([20, 0, 0], [19, 0, 0], [0, 1, 1]), 1.4),
        ("ANN", "BCA", ([20, 15, 0], [10, 12, 0], [0, 0, 1]), 1.99),
    ],
    ids=["one draw", "only draws", "a draw between two groups"],
)
def test_draws_that_leave_no_residual_keep_the_models_error(first, second, counts, least):
    games = jp.Comparisons.from_counts(list(first), list(second), *counts)
    assert least < jp.fit(games, se="robust").compare("N", "A").se < least + 0.05


def test_many_halved_draws_name_the_model_of_ties():
    counts = np.full(15, 1), np.zeros(15), np.full(15, 3)
    games = jp.Comparisons.from_counts(FIRST, SECOND, *counts)
    with pytest.warns(jp.JaxpairWarning, match="75% of the games are draws.*ties='model'"):
        jp.fit(games, prior="auto")


@pytest.mark.parametrize("shape", ["grid", "star", "forest"])
def test_the_selected_inverse_is_the_dense_one(shape, monkeypatch):
    monkeypatch.setattr(selected_inverse, "_SLIGHT_FRONT", 0)
    random, nodes = np.random.default_rng(0), np.arange(1, 600)
    first, second = {
        "grid": (np.r_[nodes, nodes[25:]], np.r_[nodes - 1, nodes[25:] - 25]),
        "star": (nodes, 0 * nodes),
        "forest": (nodes[::2], random.integers(0, nodes[::2])),
    }[shape]
    half = sparse.coo_array((-random.random(len(first)), (first, second)), (600, 600))
    half = half + half.T
    matrix = (half + sparse.diags_array(0.1 - half.sum(axis=0))).tocsr()
    tree = selected_inverse.elimination_tree(matrix, random.permutation(600), 600)
    found = selected_inverse.SelectedInverse(matrix, tree, np.zeros(600, bool))
    expected = np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(found.diagonal, expected.diagonal())
    np.testing.assert_allclose(found.at(first, second), expected[first, second])
    np.testing.assert_allclose(found.solve(np.eye(2, 600)), expected[:2], atol=1e-12)


@pytest.mark.slow
def test_dense_sparse_and_sampled_traces_agree(monkeypatch):
    games = seasons(40, 12, 3000)
    dense = jp.fit(games)
    monkeypatch.setattr(empirical_bayes, "MOST_MERITS_FOR_DENSE_TRACES", 0)
    exact = jp.fit(games)
    assert (exact.drift, exact.prior_sd) == pytest.approx((dense.drift, dense.prior_sd), 3e-4)
    monkeypatch.setattr(selected_inverse, "MOST_WORK", 0)
    with pytest.warns(jp.JaxpairWarning, match="Monte Carlo error.*in the drift"):
        sampled = jp.fit(games)
    stated = sampled._solved.hyperparameters.error[1]
    assert abs(sampled.drift / dense.drift - 1) < stated < 0.2


@pytest.mark.slow
def test_drift_on_real_results_is_the_exact_laplace_estimate(shared_data):
    tennis = jp.read(shared_data / "atp_matches_2023.csv", time="tourney_date")
    assert jp.fit(tennis).drift == pytest.approx(0.0275, rel=0.01)
    rows = pd.read_csv(shared_data / "international_results.csv").query("date < '1970'")
    football = jp.Comparisons.from_frame(rows, time="date")
    assert 12 * jp.fit(football, period="month").drift == pytest.approx(0.01455, rel=0.02)
    assert 365.25 * jp.fit(football, period="day").drift == pytest.approx(0.01454, rel=0.02)


@pytest.mark.slow
def test_pairs_as_subjects_have_an_exact_drift(shared_data):
    rows = pd.read_csv(shared_data / "atp_doubles.csv").query("date < '2017'")
    for side in "winner", "loser":
        rows[side] = ["/".join(sorted(two)) for two in rows[[side + "1", side + "2"]].to_numpy()]
    rows = rows.assign(year=rows["date"].str[:4].astype(int))[["winner", "loser", "year"]]
    fit = jp.fit(jp.Comparisons.from_frame(rows, time="year"))
    assert np.isfinite(fit.merits).all() and "Monte Carlo" not in " ".join(fit.notes)


def test_a_search_that_does_not_settle_names_its_own_cause(monkeypatch):
    from jaxpair.models import variance_search

    monkeypatch.setattr(empirical_bayes, "MOST_MERITS_FOR_DENSE_TRACES", 0)
    monkeypatch.setattr(variance_search, "MOST_ROUNDS", 1)
    with pytest.raises(jp.ConvergenceError, match=r"prior's spread did not settle.*normal:\d"):
        jp.fit(league(np.random.default_rng(1))[2], prior="auto")


def test_a_filled_history_is_refused_before_it_is_made():
    games = jp.Comparisons.from_pairs(list("aba"), list("bab"), time=[0, 10**11, 10**12])
    fit = jp.fit(games, drift=1e-12, prior=jp.Normal(1))
    with pytest.raises(jp.InputError, match="idle=False"):
        fit.history(idle=True)
    assert len(fit.history(idle=False)) == 6


def test_saved_fits_keep_the_meaning_of_auto(tmp_path):
    jp.load(FIXTURES / "fit_format2_auto.npz").save(tmp_path / "earlier")
    top = jp.load(tmp_path / "earlier").table().iloc[0]
    assert (top["merit"], top["se"]) == pytest.approx((0.706653, 0.385076), abs=1e-6)
    fit = jp.fit(duel(55, 45), prior="auto")
    fit.save(tmp_path / "today")
    pd.testing.assert_frame_equal(jp.load(tmp_path / "today").table(), fit.table())


@pytest.mark.slow
def test_a_checkpoint_from_before_the_guard_resumes_without_it(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint_format2_auto.npz", tmp_path)
    study = {"design": jp.RoundRobin(4), "merits": np.linspace(0, 1, 6), "replicates": 12}
    resumed = jp.simulate(**study, fit_options={"prior": "auto"}, checkpoint=path)
    whole = jp.simulate(**study, fit_options={"prior": jp.Normal()})
    pd.testing.assert_frame_equal(resumed.coefficients, whole.coefficients, atol=5e-3)
    assert "prior=normal" in repr(resumed)


@pytest.mark.slow
def test_a_study_measures_the_intervals_that_a_fit_gives():
    options = {"link": "logit", "se": "sandwich", "fit_options": {"prior": "auto"}}
    study = jp.simulate(jp.RoundRobin(4), merits=np.linspace(0, 1, 6), replicates=2, **options)
    fits = [jp.fit(study.sample(at), prior="auto") for at in range(2)]
    lengths = [gap.high - gap.low for gap in (fit.compare(0, 1) for fit in fits)]
    assert study.summary()["length"].item() == pytest.approx(np.mean(lengths), rel=0.005)
