import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.extend.random import threefry_2x32
from scipy import sparse, stats
from studies import unsolved

import jaxpair as jp
from jaxpair.simulation.batch.graphs import _round_the_circle
from jaxpair.simulation.batch.randomness import threefry


def test_the_generator_is_jaxs_threefry():
    key, counters = np.array([123, 4_000_000_000], np.uint32), np.arange(200, dtype=np.uint32)
    found = jax.jit(threefry)(tuple(key), counters[:100], counters[100:])
    np.testing.assert_array_equal(np.concatenate(found), threefry_2x32(key, counters))


def samples(design, merits, count, **options):
    study = unsolved(design, merits, link="logit", replicates=count, **options)
    return [study.sample(k) for k in range(count)]


def beats_in(data_sets):
    size = len(data_sets[0].names)
    beats = np.zeros((len(data_sets), size, size))
    for matrix, games in zip(beats, data_sets, strict=True):
        np.add.at(matrix, (games.first, games.second), games.first_wins)
        np.add.at(matrix, (games.second, games.first), games.second_wins)
    return beats


@pytest.mark.slow
@pytest.mark.parametrize(("size", "p", "trials"), [(6, 0.3, 1), (7, 0.2, 5), (6, 0.02, 100)])
def test_meetings_and_wins_are_binomial(size, p, trials):
    merits, count = np.linspace(0, 2, size), 1500
    beats = beats_in(samples(jp.ErdosRenyi(p, trials), merits, count))
    met = (beats + beats.transpose(0, 2, 1))[:, *np.triu_indices(size, 1)].astype(int)
    observed = np.bincount(np.minimum(met, 3).ravel(), minlength=4)[: trials + 1]
    expected = np.r_[stats.binom.pmf([0, 1, 2], trials, p), stats.binom.sf(2, trials, p)]
    assert stats.chisquare(observed, met.size * expected[: trials + 1]).pvalue > 0.001
    assert abs(np.corrcoef(met.T) - np.eye(met.shape[1])).max() < 4.5 / count**0.5

    chance = p * stats.logistic.cdf(merits[:, None] - merits)
    z = (beats.mean(0) - trials * chance) / np.sqrt(trials * chance * (1 - chance) / count)
    assert abs(z[~np.eye(size, dtype=bool)]).max() < 4 and not beats.diagonal(0, 1, 2).any()


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 33, 64])
def test_a_round_robin_holds_every_pair_once(size):
    (games,) = samples(jp.RoundRobin(3), np.zeros(size), 1)
    pairs = np.sort([games.first, games.second], axis=0).T.tolist()
    assert sorted(pairs) == np.transpose(np.triu_indices(size, 1)).tolist()
    assert (games.first_wins + games.second_wins == 3).all()


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 101, 3001, 4096])
def test_pairs_are_numbered_without_integer_division(size):
    number = np.arange(size * (size - 1) // 2)
    found = jax.jit(_round_the_circle)(number.astype(np.float32), np.int32(size))
    distance, first = np.divmod(number, size)
    assert (found[0] == first).all() and (found[1] == (first + distance + 1) % size).all()


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "thresholds"), [(1, [0.4]), (7, [0.3, 1.1]), (99, [0.6])])
def test_grades_follow_the_thresholds_and_homes_alternate(trials, thresholds):
    options = {"home": 0.5, "thresholds": thresholds}
    data_sets = samples(jp.RoundRobin(trials), [0.7, 0], 3000 if trials == 1 else 400, **options)
    middle = len(thresholds)
    counts = np.zeros((len(data_sets), 2, 2 * middle + 1))
    for own, games in zip(counts, data_sets, strict=True):
        if games.grade is None:
            own[games.first] = np.transpose([games.second_wins, games.draws, games.first_wins])
        else:
            own[games.first, games.grade + middle] = games.weight
    at_home = counts.sum(axis=2)
    assert (np.sort(at_home) == [trials // 2, trials // 2 + 1]).all()
    assert stats.binomtest(int(at_home.argmax(axis=1).sum()), len(counts)).pvalue > 0.001
    cuts = np.r_[-np.inf, -np.flip(thresholds), thresholds, np.inf]
    for observed, gap in zip(counts.sum(axis=0), (0.5 + 0.7, 0.5 - 0.7), strict=True):
        expected = observed.sum() * np.diff(stats.logistic.cdf(cuts - gap))
        assert stats.chisquare(observed, expected).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("trials", [1, 3])
def test_each_pair_meets_by_its_own_chance(trials):
    rating, count = np.linspace(0, 1, 40), 600
    chances = 0.6 * np.exp(-20 * abs(rating[:, None] - rating)) * (1 - np.eye(40))
    beats = beats_in(samples(jp.Meetings(chances, trials), rating, count))
    met = (beats + beats.transpose(0, 2, 1)).sum(axis=0)
    assert stats.binom.cdf(met, count * trials, chances).min() > 1e-6
    assert stats.binom.sf(met - 1, count * trials, chances).min() > 1e-6
    assert met.sum() == pytest.approx(count * trials * chances.sum(), rel=0.02)
    for form in sparse.coo_array(np.tril(chances)), pd.DataFrame(chances).iloc[:, ::-1]:
        same = beats_in(samples(jp.Meetings(form, trials), rating, 2))
        np.testing.assert_array_equal(same, beats[:2])


def test_meetings_beyond_the_capacity_are_drawn_whole(monkeypatch):
    design = jp.Meetings(np.full((40, 40), 0.33))
    roomy = beats_in(samples(design, np.zeros(40), 20))
    monkeypatch.setattr("jaxpair.simulation.designs._HEADROOM", -1)
    assert roomy.sum(axis=(1, 2)).max() > design._graph(40, ()).capacity
    np.testing.assert_array_equal(beats_in(samples(design, np.zeros(40), 20)), roomy)


@pytest.mark.parametrize(
    ("chances", "complaint"),
    [
        (0.5, "square"),
        ([[0, 1.5], [1.5, 0]], "0 and 1 meet is 1.5"),
        ([[0, np.nan], [0, 0]], "is nan"),
        ([[0, 0.2], [0.3, 0]], "two different values"),
        (np.eye(3), "nobody"),
        (pd.DataFrame(np.ones((2, 2)), ["a", "b"], ["a", "c"]), "same subjects"),
    ],
)
def test_bad_chances(chances, complaint):
    with pytest.raises(jp.InputError, match=complaint):
        jp.Meetings(chances)


@pytest.mark.slow
def test_a_design_may_play_more_than_its_first_draws_showed():
    def seldom_long(key):
        return jnp.array([0]), jnp.array([1]), jnp.where(jax.random.uniform(key) < 0.01, 50, 1)

    design = jp.Design(seldom_long, 2)
    assert design._most == 1
    assert set(beats_in(samples(design, [0, 0], 500)).sum(axis=(1, 2))) == {1, 50}


IDS = np.arange(3)


@pytest.mark.parametrize(
    ("draw", "complaint"),
    [
        (lambda key: (IDS, IDS), "three vectors"),
        (lambda key: (IDS, IDS[1:], IDS), "one length"),
        (lambda key: (IDS / 1, IDS, IDS), "integers"),
        (lambda key: (IDS, IDS + 2, IDS), "subjects 2 and 4.*from 0 to 3"),
        (lambda key: (IDS - 1, IDS, IDS + 1), "subjects -1 and 0"),
        (lambda key: (IDS, IDS, IDS), "itself"),
        (lambda key: (IDS, IDS + 1, IDS / 2), "0.5 games"),
        (lambda key: (IDS, IDS + 1, np.random.default_rng().integers(10**6, size=3)), "not pure"),
        (lambda key: jax.debug.print("x") or (IDS, IDS + 1, IDS), "calls back"),
        (lambda key: jnp.nonzero(jax.random.bernoulli(key, shape=(4, 4, 4))), "not traceable"),
    ],
)
def test_bad_designs(draw, complaint):
    with pytest.raises(jp.InputError, match=complaint):
        jp.Design(draw, 4)
