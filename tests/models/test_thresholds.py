from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from r_models import assert_matches
from scipy import special

import jaxpair as jp


def graded(frame):
    return jp.Comparisons.from_pairs(
        frame["first"], frame["second"], grade=frame["grade"], weight=frame["count"]
    )


def lone_pair(counts):
    return graded(
        pd.DataFrame(
            {"first": "a", "second": "b", "grade": counts.keys(), "count": counts.values()}
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epl_logit", "epl_logit_home", "epl_probit_home"])
def test_draws_match_clm(name, r_models, shared_data):
    entry, options = r_models["ties"][name], {"home": "home" in name, "reference": "Arsenal"}
    fit = jp.fit(shared_data / "epl_2018-19.csv", entry["link"], ties="model", **options)
    assert_matches(fit, entry)
    games = fit.games
    chances = fit.chances(games.names[games.first], games.names[games.second], home=options["home"])
    seen = np.column_stack([games.first_wins, games.draws, games.second_wins])
    assert (seen * np.log(chances.to_numpy())).sum() == pytest.approx(entry["loglik"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_grades_match_clm(link, r_models, shared_data):
    entry, frame = r_models["graded"][f"ribbon7_{link}"], pd.read_csv(shared_data / "ribbon.csv")
    fit = jp.fit(graded(frame), link, reference=1)
    assert_matches(fit, entry)
    chances = fit.chances(frame["first"], frame["second"]).to_numpy()
    chances = chances[np.arange(len(frame)), frame["grade"] + 3]
    assert frame["count"] @ np.log(chances) == pytest.approx(entry["loglik"], abs=1e-6)


@pytest.mark.slow
def test_margins_with_home_match_clm(r_models, shared_data):
    frame = pd.read_csv(shared_data / "epl_2018-19.csv")
    margin = (frame["FTHG"] - frame["FTAG"]).clip(-2, 2)
    games = jp.Comparisons.from_pairs(frame["HomeTeam"], frame["AwayTeam"], grade=margin)
    fit = jp.fit(games, home=True, reference="Arsenal")
    assert_matches(fit, r_models["graded"]["epl_margin5_logit_home"])


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(5, 3, 2), (1, 1e7, 3), (1e9, 1, 1)])
def test_a_lone_pair_gets_its_own_shares(counts):
    wins, draws, losses = counts
    fit = jp.fit(jp.Comparisons.from_counts(["b"], ["a"], [wins], [losses], [draws]), ties="model")
    shares = np.array(counts) / sum(counts)
    np.testing.assert_allclose(fit.chances("b", "a")[["win", "draw", "loss"]], shares, rtol=1e-6)
    assert fit.predict("b", "a") == pytest.approx(shares[0] + shares[1] / 2)
    threshold = -(special.logit(shares[0]) + special.logit(shares[2])) / 2
    assert fit.thresholds["estimate"].item() == pytest.approx(threshold, abs=1e-6)


def test_with_no_draws_the_fit_is_that_of_wins():
    games = jp.Comparisons.from_counts(list("aab"), list("bcc"), [3, 2, 5], [1, 4, 1])
    fit = jp.fit(games, ties="model")
    pd.testing.assert_frame_equal(fit.table(), jp.fit(games).table(), atol=1e-8)
    assert fit.thresholds.to_numpy().tolist() == [[0, 0, 0, 0]]
    assert fit.chances("a", "b")["draw"] == 0 and "no draws" in fit.notes[0]


def test_a_grade_that_nobody_used_has_no_chance():
    fit = jp.fit(lone_pair({-3: 2, 0: 3, 2: 0, 3: 5}))
    np.testing.assert_allclose(fit.chances("a", "b"), [0.2, 0, 0, 0.3, 0, 0, 0.5], atol=1e-8)
    assert fit.thresholds.index.tolist() == [3]


@pytest.mark.slow
def test_a_forced_choice_of_four_grades():
    fit = jp.fit(lone_pair({-2: 1, -1: 4, 1: 4, 2: 1}))
    np.testing.assert_allclose(fit.chances("a", "b"), [0.1, 0.4, 0, 0.4, 0.1], atol=1e-8)
    # Only the most extreme grade leaves a gap unbounded.
    assert jp.fit(lone_pair({0: 1, 1: 4, 2: 1, -1: 1})).compare("a", "b").estimate > 0
    with pytest.raises(jp.NotIdentifiedError, match="Unbeaten: 'a'"):
        jp.fit(lone_pair({2: 3}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "cause"), [((2, 0, 3), "for the thresholds"), ((0, 0, 3), "Every game is a draw")]
)
def test_an_infinite_threshold_is_named(counts, cause):
    games = jp.Comparisons.from_counts(["a"], ["b"], *([count] for count in counts))
    with pytest.raises(jp.NotIdentifiedError, match=cause):
        jp.fit(games, ties="model")


@pytest.mark.slow
def test_a_home_side_that_always_wins_is_named():
    games = jp.Comparisons.from_counts(
        list("aba"), list("bab"), [2, 2, 1], [0, 0, 1], [0, 0, 1], neutral=[0, 0, 1]
    )
    with pytest.raises(jp.NotIdentifiedError, match="No finite value exists for the term 'home'"):
        jp.fit(games, ties="model", home=True)


def test_what_has_no_meaning_is_refused(nfl):
    with pytest.raises(jp.InputError, match="ties='model'"):
        jp.fit(nfl).chances("Chicago Bears", "Detroit Lions")
    with pytest.raises(jp.InputError, match=r"numeric prior.*draws or grades"):
        jp.fit(nfl, ties="model", prior=0.5)
    with pytest.raises(jp.InputError, match="does not go with grades"):
        jp.fit(lone_pair({0: 1, 1: 1}), ties="drop")
    assert jp.fit(replace(nfl, draws=None)).thresholds.empty


@pytest.mark.slow
def test_many_grades_give_the_same_as_a_table_of_them(monkeypatch):
    random = np.random.default_rng(0)
    first = random.integers(10, size=900)
    second = (first + random.integers(1, 10, 900)) % 10
    grade = np.clip(np.round((first - second) / 4 + random.logistic(size=900)), -5, 5).astype(int)
    games = jp.Comparisons.from_pairs(first, second, grade=grade, cluster=np.arange(900) % 15)

    def answers():
        fit = jp.fit(games)
        influence = fit.influence(0, 9).sort_values("row", ignore_index=True)
        sampled = jp.fit(games, se="sampled").se / jp.fit(games, se="sandwich").se
        assert abs(sampled - 1).max() < 0.1
        slots = fit._design.outcomes.counts.shape[1]
        return slots, [fit.table(), fit.thresholds, influence, fit.diagnostics().table()]

    slots, by_table = answers()
    monkeypatch.setattr("jaxpair.models.outcome_designs._MOST_TABLE_ENTRIES", 0)
    one, by_row = answers()
    assert (slots, one) == (11, 1)
    for expected, found in zip(by_table, by_row, strict=True):
        pd.testing.assert_frame_equal(found, expected, atol=1e-7)
