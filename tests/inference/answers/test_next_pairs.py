import numpy as np
import pandas as pd
import pytest
from references import random_results
from scipy import special

import jaxpair as jp


def counts(rows):
    return jp.Comparisons.from_counts(*zip(*rows, strict=True))


def test_each_choice_is_the_best_by_inverting_again():
    # So many games that the doubt about a gap hardly changes a game's information.
    frame = random_results(7, 60, seed=3).assign(times=400)
    fit = jp.fit(jp.Comparisons.from_frame(frame, weight="times"), prior=0.5)
    merits, centring = fit.merits.to_numpy(), np.eye(7) - 1 / 7
    precision = np.linalg.pinv(fit.covariance().to_numpy())

    def variance(precision):
        return np.trace(centring @ np.linalg.pinv(precision, rcond=1e-10) @ centring)

    def with_game(precision, pair):
        x = np.eye(7)[pair[0]] - np.eye(7)[pair[1]]
        chance = special.expit(x @ merits)
        return precision + chance * (1 - chance) * np.outer(x, x)

    start, left = variance(precision), {(i, j) for i in range(7) for j in range(i)}
    for first, second, gain in fit.next_pairs(8).itertuples(index=False):
        best = min(left, key=lambda pair: variance(with_game(precision, pair)))
        assert {first, second} == set(best) and merits[first] >= merits[second]
        before, precision = variance(precision), with_game(precision, best)
        assert gain == pytest.approx((before - variance(precision)) / start, rel=5e-3)
        left.remove(best)


def test_a_batch_is_varied_and_repeats_only_when_it_must(nfl):
    batch = jp.fit(nfl).next_pairs(16)
    assert batch[["first", "second"]].stack().nunique() >= 16
    few = jp.fit(counts([("a", "b", 3, 2), ("b", "c", 3, 2)])).next_pairs(6)
    assert few.groupby(["first", "second"]).size().tolist() == [2, 2, 2]


def test_the_best_is_sought_among_contenders():
    rows = [("a", "b", 11, 10), ("a", "c", 90, 10), ("b", "c", 90, 11), ("c", "d", 9, 3)]
    fit = jp.fit(counts([*rows, ("c", "e", 9, 3), ("c", "f", 8, 3)]))
    assert fit.next_pairs(1, goal="best").iloc[0, :2].tolist() == ["a", "b"]
    assert not {"a", "b"} >= set(fit.next_pairs(1).iloc[0, :2])


def test_separate_groups_are_joined_and_newcomers_play():
    rows = [(g + "1", g + "2", 30, 10) for g in "ab"] + [(g + "2", g + "3", 30, 10) for g in "ab"]
    apart = jp.fit(counts(rows), prior=jp.Normal(1))
    first, second, _ = apart.next_pairs(1).iloc[0]
    assert first[0] != second[0]
    assert "new" in apart.next_pairs(2, newcomers=["new"]).to_numpy()
    some = jp.fit(counts(rows), largest_component=True)
    assert set(some.left_out["subject"]) <= set(some.next_pairs(4).to_numpy().ravel())
    with pytest.raises(jp.InputError, match="'a1' is ranked already"):
        apart.next_pairs(newcomers="a1")


def test_many_subjects_are_shortlisted(monkeypatch, nfl):
    from jaxpair.estimation import next_pairs

    monkeypatch.setattr(next_pairs, "MOST_SUBJECTS_IN_FULL", 10)
    monkeypatch.setattr(next_pairs, "_SHORTLIST", 6)
    fit = jp.fit(nfl)
    chosen = pd.unique(fit.next_pairs(9).iloc[:, :2].to_numpy().ravel())
    assert set(chosen) == set(jp.fit(nfl, se="diagonal").se.nlargest(6).index)
