"""The shortcuts that replicates take, each against the long way."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import special
from scipy.sparse import coo_array, csgraph
from studies import unsolved

import jaxpair as jp
from jaxpair._runtime.xla import UNOPTIMISED
from jaxpair.links.families import PROBIT
from jaxpair.models.ordinal import Thresholds
from jaxpair.models.wins import Pairs
from jaxpair.simulation.batch.quick_models import Draws
from jaxpair.simulation.batch.screening import has_unidentified_parameters, linked_by_bits
from jaxpair.simulation.batch.starting import near_the_root
from jaxpair.simulation.scheduling.engine import data_set
from jaxpair.solvers.cg import exhaustive_solver
from jaxpair.solvers.newton import Root


def once(function, **options):
    return jax.jit(function, compiler_options=UNOPTIMISED, **options)


@pytest.mark.parametrize("single", [True, False])
def test_bits_find_what_scipy_finds(single):
    rng, verdicts = np.random.default_rng(0), []
    linked, everybody = once(linked_by_bits, static_argnums=2), np.array(np.triu_indices(64, 1))
    for subjects in rng.integers(30, 65, 200):
        pairs = everybody[:, everybody[1] < subjects]
        first, second = rng.permuted(pairs[:, rng.permutation(pairs.shape[1])[:400]], axis=0)
        games = (rng.random(400) < subjects / (100 if single else 150)) * (1 if single else 2)
        wins = rng.binomial(games, 0.5)
        won, lost = wins > 0, wins < games
        arcs = np.r_[first[won], second[lost]], np.r_[second[won], first[lost]]
        graph = coo_array((np.ones(len(arcs[0])), arcs), shape=(subjects, subjects))
        verdicts.append(csgraph.connected_components(graph, connection="strong")[0] == 1)
        assert linked(jp.Edges(first, second, wins, games, 64), subjects, single) == verdicts[-1]
    assert 20 < sum(verdicts) < 180


@pytest.mark.slow
@pytest.mark.parametrize("drawn", [0, 1])
def test_draws_have_the_equations_of_thresholds(float64, drawn):
    rng = np.random.default_rng(0)
    grades = rng.integers(0, 4, (3, 32)) * np.array([1.0, drawn, 1])[:, None]
    sides, home = rng.integers(0, 6, (2, 32)), rng.integers(-1, 2, (32, 1)) / 1
    edges = jp.Edges(*sides, grades[2] + grades[1] / 2, grades.sum(axis=0), 6, home)
    point, vector = np.r_[rng.normal(size=7), 0.4], rng.normal(size=8)

    def system(model, point, vector):
        H, V = model.linearised(point, np.asarray(0.3), 0.1)
        return H, V.diagonal, V.product(vector), model.information(point).product(vector)

    quick, general = (
        once(system)(kind(edges, PROBIT, grades, subjects=6), point, vector)
        for kind in (Draws, Thresholds)
    )
    np.testing.assert_allclose(quick, general, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_the_start_is_within_newtons_tolerance_on_a_graph_that_mixes():
    study = unsolved(jp.ErdosRenyi(0.46), np.linspace(0, 0.5, 101))
    start = once(lambda edges: near_the_root(Pairs(edges, PROBIT), edges, 101, True))
    for k in range(5):
        edges = data_set(study._experiment, k).edges
        merits = np.asarray(start(edges), float)
        excess = edges.games * special.ndtr(merits[edges.first] - merits[edges.second]) - edges.wins
        H = np.bincount(edges.first, excess, 101) - np.bincount(edges.second, excess, 101)
        assert abs(H).max() < 1e-3 * 46 * 0.4


def test_a_runaway_home_advantage_is_suspected():
    first, second = np.nonzero(1 - np.eye(4))
    ones = np.ones(12, np.float32)
    even = jp.Edges(first, second, ones, 2 * ones, 4, ones[:, None])

    @once
    def loose(edges, home, doubtful):
        root = Root(np.eye(5, dtype=np.float32)[4] * home, 0, 0, 0)
        return has_unidentified_parameters(
            Pairs(edges, PROBIT), root, exhaustive_solver(5), True, doubtful
        )

    assert not loose(even, 0.0, True) and loose(replace(even, wins=2 * ones), 4.5, False)
    assert loose(replace(even, covariates=(first - second)[:, None] * ones[:, None]), 0.0, True)
