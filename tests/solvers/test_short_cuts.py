"""Quick proofs and orders of edges, against the slow way."""

import numpy as np
import pytest
from references import design_of, random_results, run_python

import jaxpair as jp
from jaxpair.data import pooling as tiling
from jaxpair.data.edges import Edges
from jaxpair.models.identifiability import quickly_distinct


def test_cycles_never_pass_covariates_that_merits_can_mimic():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        first = random.integers(0, 12, 30)
        second = (first + random.integers(1, 12, 30)) % 12
        used, gaps = (
            random.random(30) < random.uniform(0.3, 1),
            np.eye(12)[first] - np.eye(12)[second],
        )
        covariates = random.normal(size=(30, 2)) * 10.0 ** random.integers(-6, 6, 2)
        if random.random() < 0.5:
            mimic = 3 * covariates[:, 0] + abs(covariates[:, 0]).max() * gaps @ random.normal(
                size=12
            )
            covariates[used, 1] = mimic[used]
        design = np.c_[gaps, covariates / abs(covariates).max(axis=0)][used]
        distinct = np.linalg.matrix_rank(design) == np.linalg.matrix_rank(gaps[used]) + 2
        edges = Edges(first, second, None, None, 12, covariates)
        verdicts.append((quickly_distinct(edges, used), distinct))
    assert (True, False) not in verdicts
    assert verdicts.count((True, True)) > 80 and verdicts.count((False, False)) > 80


@pytest.mark.parametrize("size", [300_000, 3_000_000, 2**31 - 1])
def test_tiles_are_a_permutation_that_keeps_neighbouring_edges_among_few_subjects(size):
    first, second = np.random.default_rng(1).integers(0, size, (2, 1_100_000), dtype=np.int32)
    places = tiling.tiled_places(first, second, size)
    order = np.argsort(places)
    np.testing.assert_array_equal(places[order], np.arange(len(first)))
    for side in first, second:
        spans = np.ptp(side[order].reshape(-1, 20), axis=1)
        assert np.quantile(spans, 0.9) < size / 4


def test_rows_find_their_edges_in_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "_FEWEST_SUBJECTS", 100)
    monkeypatch.setattr(tiling, "_BAND", 100)
    frame = random_results(900, 34_000, seed=1, ties=0.05)
    games = jp.Comparisons.from_frame(frame, covariates="length")
    graph = design_of(games, ties="drop", prior=0.5)
    edges, at, rows = graph.edges, graph.rows.edge, frame[frame["outcome"] != 0.5]
    assert not graph.pooled and (np.diff(edges.first[: graph.cells] // 100) >= 0).all()
    found = edges.first[at], edges.second[at], edges.wins[at], edges.covariates[at, 0]
    np.testing.assert_array_equal(found, rows[["first", "second", "outcome", "length"]].T)


def test_rows_find_their_pooled_edges_once_dealt():
    frame = random_results(300, 60_000, seed=2)
    graph = design_of(jp.Comparisons.from_frame(frame))
    edges, rows = graph.edges, graph.rows
    assert graph.pooled and (np.diff(edges.first[: graph.cells]) == 0).mean() < 0.01
    sides = np.sort(frame[["first", "second"]]).T
    np.testing.assert_array_equal([edges.first[rows.edge], edges.second[rows.edge]], sides)
    np.testing.assert_array_equal(np.bincount(rows.edge, rows.wins), edges.wins[: graph.cells])


@pytest.mark.slow
def test_a_small_fit_imports_no_scipy():
    fit = "import sys, jaxpair as jp; jp.fit(jp.datasets.nfl2018(), home=True).merits"
    assert run_python(f"{fit}; print('scipy' in sys.modules)").strip() == "False"
