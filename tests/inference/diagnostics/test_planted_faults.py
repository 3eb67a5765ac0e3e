"""Each fault is found and named, and its look-alikes are not. Rates are in bench/."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxpair as jp
from jaxpair.diagnostics.cycles import _loops

SUBJECTS, GAMES = 12, 1200
MERITS = np.linspace(1, -1, SUBJECTS)


def play(seed, shift=lambda first, second: 0, kept=1):
    """Games in order of time, with the winner first."""
    random = np.random.default_rng(seed)
    first = random.integers(SUBJECTS, size=GAMES)
    second = (first + random.integers(1, SUBJECTS, GAMES)) % SUBJECTS
    gap = kept * (MERITS[first] - MERITS[second]) + shift(first, second)
    won = random.random(GAMES) < special.expit(gap)
    return np.where(won, [first, second], [second, first])


def warned(games, **options):
    findings = jp.fit(games, **options).diagnostics().findings.set_index("check")
    return findings["finding"][findings["verdict"] == "warning"].to_dict()


def rising(first, second):
    return np.linspace(-1.5, 1.5, GAMES) * ((first == 5) * 1 - (second == 5))


def circle(first, second):
    return 0.8 * ((first - second + 1) % 3 - 1)


def test_styles_that_beat_each_other_in_a_circle():
    found = [warned(jp.Comparisons.from_pairs(*play(seed, circle)))["cycles"] for seed in range(8)]
    points = np.mean([float(text.split("by about ")[1].split()[0]) for text in found])
    first, second = np.triu_indices(SUBJECTS, 1)
    gap, cycle = MERITS[first] - MERITS[second], circle(first, second)
    truth = 100 * np.sqrt(np.mean((special.expit(gap + cycle) - special.expit(gap)) ** 2))
    assert points == pytest.approx(truth, rel=0.15)
    a, b, c = (int(part.split()[0].strip(",.")) for part in found[-1].split("against ")[1:])
    assert (a - b) % 3 == (b - c) % 3 == 1


def test_cycles_show_even_if_no_pair_meets_twice():
    first, second = np.triu_indices(30, 1)
    chance = 0.5 + 0.35 * ((first - second + 1) % 3 - 1)
    won = np.random.default_rng(0).random(len(first)) < chance
    assert list(warned(jp.Comparisons.from_counts(first, second, 1 * won, 1 - won))) == ["cycles"]


def test_one_circle_among_many_subjects_is_named():
    first, second = np.triu_indices(30, 1)
    wins = np.random.default_rng(0).binomial(10, 0.5, len(first))
    wins[[0, 1, 29]] = 10, 0, 10
    found = warned(jp.Comparisons.from_counts(first, second, wins, 10 - wins))
    assert "0 does better than expected against 1, 1 against 2, and 2 against 0" in found["cycles"]


def test_loops_are_the_sum_over_every_four_subjects():
    half = np.triu(np.random.default_rng(0).normal(size=(6, 6)), 1)
    z = half - half.T
    tours = itertools.permutations(range(6), 4)
    expected = sum(z[a, b] * z[b, c] * z[c, d] * z[d, a] for a, b, c, d in tours)
    assert _loops(z[None])[0] == pytest.approx(expected)


def test_a_subject_who_improves_is_named_in_rows_or_by_time():
    sides = play(1, rising)
    assert "is 5, who rises" in warned(jp.Comparisons.from_pairs(*sides))["drift"]
    assert "is 5, who falls" in warned(jp.Comparisons.from_pairs(*sides[:, ::-1]))["drift"]
    order = np.argsort(sides[0], kind="stable")
    timed = jp.Comparisons.from_pairs(*sides[:, order], time=order)
    assert "over time" in warned(timed, drift=0)["drift"]


@pytest.mark.parametrize("key", ["winner", "loser", "outcome", "subject"])
def test_sorted_rows_are_not_taken_for_time(key):
    winner, loser = play(2)
    first, second = np.minimum(winner, loser), np.maximum(winner, loser)
    won = 1 * (winner == first)
    column = {"winner": winner, "loser": loser, "outcome": won, "subject": first}[key]
    games = jp.Comparisons.from_counts(first, second, won, 1 - won)
    checks = jp.fit(games.take(np.argsort(column, kind="stable"))).diagnostics()
    assert not checks.warnings and f"sorted by {key}" in repr(checks)


def test_weights_are_games_only_where_like_rows_were_merged():
    sides = play(3)
    heavy = jp.Comparisons.from_pairs(*sides, weight=np.random.default_rng(0).integers(1, 9, GAMES))
    assert not warned(heavy)
    cyclic = play(0, circle)
    merged, counts = np.unique(cyclic, axis=1, return_counts=True)
    found = warned(jp.Comparisons.from_pairs(*merged, weight=counts))
    assert "percentage points" in found["cycles"]


@pytest.mark.slow
def test_p_values_of_clean_data_are_uniform():
    fits = (jp.fit(jp.Comparisons.from_pairs(*play(seed))) for seed in range(100, 140))
    p = np.array([[d["fit_p"], d["drift_p"]] for d in (fit.diagnostics() for fit in fits)])
    # Three standard errors of the mean of 40 uniform numbers.
    assert (abs(p.mean(axis=0) - 0.5) < 3 / np.sqrt(12 * 40)).all()
    assert (p <= 0.025).sum() <= 5 and (p.std(axis=0) > 0.2).all()


def test_a_prior_that_shrinks_too_far_is_not_taken_for_cycles():
    first, second = np.triu_indices(SUBJECTS, 1)
    wins = np.random.default_rng(0).binomial(
        100, special.expit(2 * (MERITS[first] - MERITS[second]))
    )
    games = jp.Comparisons.from_counts(first, second, wins, 100 - wins)
    assert not warned(games, prior=jp.Normal(0.05))


def test_the_judge_who_votes_at_random_is_named():
    judge = np.where(np.arange(GAMES) % 20 < 3, 0, np.arange(GAMES) % 20)
    sides = play(4, kept=judge > 0)
    games = jp.Comparisons.from_pairs(*sides, cluster=[f"judge {number}" for number in judge])
    fit = jp.fit(games)
    table = fit.judges()
    assert list(table) == ["cluster", "games", "agreement", "z", "flagged"]
    assert table["cluster"][table["flagged"]].tolist() == ["judge 0"]
    merits = fit.merits.to_numpy()
    favoured = pd.Series(merits[sides[0]] > merits[sides[1]]).groupby(judge).agg(["mean", "size"])
    favoured = favoured.loc[[int(name.split()[1]) for name in table["cluster"]]]
    np.testing.assert_allclose(table[["agreement", "games"]], favoured)
    assert "'judge 0'; 15% of all" in warned(games)["judges"]
    assert not warned(games.take(judge > 0))
    with pytest.raises(jp.InputError, match="cluster="):
        jp.fit(replace(games, cluster=None)).judges()


def test_judges_who_never_call_a_draw_are_not_thought_erratic():
    random, judge = np.random.default_rng(6), np.arange(6000) % 200
    first = random.integers(SUBJECTS, size=6000)
    second = (first + random.integers(1, SUBJECTS, 6000)) % SUBJECTS
    lead = 0.3 * (MERITS[first] - MERITS[second]) + random.logistic(size=6000)
    result = np.sign(lead) * (abs(lead) > 2 * (judge >= 40))
    counts = (1 * (result == sign) for sign in (1, -1, 0))
    table = jp.fit(jp.Comparisons.from_counts(first, second, *counts, cluster=judge)).judges()
    assert table["z"][table["cluster"] < 40].std() == pytest.approx(1, abs=0.3)


def test_a_judge_who_shuffles_rankings_is_named():
    random, judge = np.random.default_rng(5), np.arange(240) % 12
    noisy = MERITS * (judge > 0)[:, None] + random.gumbel(size=(240, SUBJECTS))
    table = jp.fit(jp.Rankings.from_orders(np.argsort(-noisy), ranked=8, cluster=judge)).judges()
    assert table["cluster"][table["flagged"]].tolist() == [0] and (table["games"] == 20).all()
    assert 0.5 < table["z"][1:].std() < 1.6


def test_the_crowd_workers_who_agree_with_nobody(shared_data):
    table = jp.fit(jp.read(shared_data / "llmfao.csv", cluster="worker")).judges()
    flagged = table[table["flagged"]]
    assert len(flagged) == 3 and (flagged["agreement"] < 0.5).all() and flagged["games"].min() > 300
