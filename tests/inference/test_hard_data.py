import numpy as np
import pytest
from references import DISTRIBUTIONS

import jaxpair as jp

from_counts = jp.Comparisons.from_counts
pytestmark = pytest.mark.parametrize("link", DISTRIBUTIONS)


def exact_gaps(link, wins, losses):
    """On a tree, every edge is fitted on its own."""
    return np.sign(losses - wins) * DISTRIBUTIONS[link].ppf(
        np.minimum(wins, losses) / (wins + losses)
    )


@pytest.mark.slow
def test_a_chain_of_5000(link):
    wins, losses = np.random.default_rng(0).integers(1, 1000, (2, 4999)) ** 2.0
    merits = jp.fit(from_counts(np.arange(4999), np.arange(1, 5000), wins, losses), link).merits
    np.testing.assert_allclose(
        -np.diff(merits), exact_gaps(link, wins, losses), rtol=1e-9, atol=1e-8
    )


@pytest.mark.slow
def test_lopsided_records_and_counts_from_one_to_a_billion(link):
    wins, losses = np.array([1e6, 1, 6e8, 1, 3, 1e9]), np.array([1, 1, 4e8, 1e6, 1, 1e9])
    fit = jp.fit(from_counts(np.arange(6), np.arange(1, 7), wins, losses), link, reference=0)
    gaps = exact_gaps(link, wins, losses)
    np.testing.assert_allclose(-np.diff(fit.merits), gaps, rtol=1e-9, atol=1e-9)
    variances = wins * losses / (wins + losses) ** 3 / DISTRIBUTIONS[link].pdf(gaps) ** 2
    np.testing.assert_allclose(fit.se[1:], np.sqrt(variances.cumsum()), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("games", [10, 1e9])
def test_two_leagues_joined_by_one_win_each_way(link, games):
    first, second = np.triu_indices(15, 1)
    wins = np.round(games * np.random.default_rng(1).uniform(0.2, 0.8, 210))
    sides = np.r_[first, first + 15, 0, 25], np.r_[second, second + 15, 21, 3]
    merits = jp.fit(from_counts(*sides, np.r_[wins, 1, 1], np.r_[games - wins, 0, 0]), link).merits
    # Summed over one league, the equations say that both bridges have the same gap.
    assert merits[0] - merits[21] == pytest.approx(merits[25] - merits[3], abs=1e-7)


@pytest.mark.slow
def test_wild_counts_on_random_graphs(link):
    random = np.random.default_rng(2)
    for _ in range(15):
        first = np.r_[np.arange(20), random.integers(0, 20, 30)]
        second = (first + np.r_[np.ones(20, int), random.integers(1, 20, 30)]) % 20
        wins, losses = np.round(10 ** random.uniform(0, 9, (2, 50)))
        merits = jp.fit(from_counts(first, second, wins, losses), link).merits.to_numpy()
        gaps, law = merits[first] - merits[second], DISTRIBUTIONS[link]
        surplus = losses * law.cdf(gaps) - wins * law.sf(gaps)
        balance = np.bincount(first, surplus, 20) - np.bincount(second, surplus, 20)
        played = np.bincount(first, wins + losses, 20) + np.bincount(second, wins + losses, 20)
        assert abs(balance / played).max() < 1e-9
