import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxpair as jp
from jaxpair.simulation.randomness import threefry


def test_the_generator_is_jaxs_threefry():
    key, counters = np.array([123, 4_000_000_000], np.uint32), np.arange(200, dtype=np.uint32)
    found = jax.jit(threefry)(tuple(key), counters[:100], counters[100:])
    np.testing.assert_array_equal(np.concatenate(found), threefry_2x32(key, counters))


def samples(design, merits, count):
    study = jp.simulate(design, merits, "logit", replicates=count, connectivity_only=True)
    return [study.sample(k) for k in range(count)]


@pytest.mark.parametrize(("size", "p", "trials"), [(6, 0.3, 1), (7, 0.2, 5), (6, 0.02, 100)])
def test_meetings_and_wins_are_binomial(size, p, trials):
    merits, count = np.linspace(0, 2, size), 1500
    beats = np.zeros((count, size, size))
    for matrix, games in zip(beats, samples(jp.ErdosRenyi(p, trials), merits, count), strict=True):
        np.add.at(matrix, (games.first, games.second), games.first_wins)
        np.add.at(matrix, (games.second, games.first), games.second_wins)
    met = (beats + beats.transpose(0, 2, 1))[:, *np.triu_indices(size, 1)].astype(int)
    observed = np.bincount(np.minimum(met, 3).ravel(), minlength=4)[: trials + 1]
    expected = np.r_[stats.binom.pmf([0, 1, 2], trials, p), stats.binom.sf(2, trials, p)]
    assert stats.chisquare(observed, met.size * expected[: trials + 1]).pvalue > 0.001
    assert abs(np.corrcoef(met.T) - np.eye(met.shape[1])).max() < 4.5 / count**0.5

    chance = p * stats.logistic.cdf(merits[:, None] - merits)
    z = (beats.mean(0) - trials * chance) / np.sqrt(trials * chance * (1 - chance) / count)
    assert abs(z[~np.eye(size, dtype=bool)]).max() < 4 and not beats.diagonal(0, 1, 2).any()


@pytest.mark.parametrize("size", [2, 33, 64])
def test_a_round_robin_holds_every_pair_once(size):
    (games,) = samples(jp.RoundRobin(3), np.zeros(size), 1)
    pairs = np.sort([games.first, games.second], axis=0).T.tolist()
    assert sorted(pairs) == np.transpose(np.triu_indices(size, 1)).tolist()
    assert (games.first_wins + games.second_wins == 3).all()


def test_a_sparse_graph_with_billions_of_pairs_is_drawn_evenly():
    (games,) = samples(jp.ErdosRenyi(1e-5), np.zeros(100_000), 1)
    assert len(games) == pytest.approx(50_000, abs=900)
    distance = (games.second - games.first) % 100_000
    assert stats.kstest(distance / 50_000, "uniform").pvalue > 0.001
    assert stats.kstest(games.first / 100_000, "uniform").pvalue > 0.001


def test_a_schedule_keeps_its_meetings(nfl):
    (games,) = samples(jp.Schedule(nfl), np.zeros(32), 1)
    assert games.names.equals(nfl.names) and (games.first_wins + games.second_wins).sum() == 256
    real = set(map(frozenset, zip(nfl.first, nfl.second, strict=True)))
    assert set(map(frozenset, zip(games.first, games.second, strict=True))) == real


def test_a_draw_beyond_the_capacity_is_redone_whole(monkeypatch):
    def study():
        return jp.simulate(jp.ErdosRenyi(0.33), np.zeros(40), replicates=30, dtype="float64")

    roomy = study()
    monkeypatch.setattr("jaxpair.simulation.designs._HEADROOM", -1)
    tight = study()
    sizes = [len(tight.sample(k)) for k in range(30)]
    assert max(sizes) > tight._experiment.graph.capacity > min(sizes)
    assert sizes == [len(roomy.sample(k)) for k in range(30)]
    np.testing.assert_allclose(tight.errors, roomy.errors, atol=1e-9)
