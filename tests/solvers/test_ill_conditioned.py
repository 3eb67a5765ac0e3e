"""What cannot set up a preconditioner beforehand solves the same graphs as `fit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse import csgraph

import jaxpair as jp
from jaxpair.data.edges import Edges
from jaxpair.models.predictors import Pairs
from jaxpair.solvers.cg import LinearSolver, conjugate_gradients
from jaxpair.solvers.operators import Couplings
from jaxpair.solvers.preconditioners import (
    MaximumSpanningTree,
    maximum_spanning_tree,
    solve_on_tree,
)

SIZE = 400
FIRST, SECOND = np.arange(SIZE - 1), np.arange(1, SIZE)


def wild_counts(seed, digits=10):
    """Jacobi alone gives up on a chain of these."""
    random = np.random.default_rng(seed)
    return np.round(
        10 ** random.uniform(1.5, digits, SIZE - 1) * random.uniform(1, 3, (2, SIZE - 1))
    )


def test_the_grown_tree_is_the_heaviest_and_is_solved_exactly(float64):
    @jax.jit
    def grown(first, second, weights, supply):
        tree = maximum_spanning_tree(Couplings(first, second, weights, 40))
        return tree.edge, solve_on_tree(tree, weights, supply)

    random = np.random.default_rng(0)
    for _ in range(30):
        # With ties, blank edges, repeated pairs, and subjects that nothing links to the rest.
        first, second = random.integers(0, 36, (2, 70))
        first[0], second[0] = 0, 1
        weights = np.r_[1.0, random.integers(0, 5, 69)]
        heaviest = np.zeros((40, 40))
        np.maximum.at(heaviest, (first, second), weights)
        labels = csgraph.connected_components(heaviest, directed=False)[1]
        linked = labels == labels[0]
        best = csgraph.minimum_spanning_tree(sparse.csr_array(-heaviest[linked][:, linked]))
        supply = random.normal(size=40) * linked
        supply[0] -= supply.sum()

        edge, merits = map(np.asarray, grown(first, second, weights, supply))
        used = edge[edge >= 0]
        assert len(used) == linked.sum() - 1 and weights[used].sum() == -best.sum()
        flow = weights[used] * (merits[first[used]] - merits[second[used]])
        balance = np.bincount(first[used], flow, 40) - np.bincount(second[used], flow, 40)
        np.testing.assert_allclose(balance, supply, atol=1e-12)


@pytest.mark.slow
def test_a_tree_does_not_pin_a_level_that_a_ridge_decides(float64):
    weights, target = wild_counts(0, digits=3)[0], np.linspace(0, 1, SIZE)
    edges = jax.device_put(Edges(FIRST, SECOND, weights, weights, SIZE))
    L = Pairs.of(edges).gram(edges.games)
    ridged = L._replace(
        product=lambda x: L.product(x) + 1e-3 * x, diagonal=L.diagonal + 1e-3, null_space=None
    )
    solver = LinearSolver(2000, MaximumSpanningTree())
    found = jax.jit(lambda: conjugate_gradients(ridged, jnp.asarray(target), 1e-10, solver))()
    dense = csgraph.laplacian(np.diag(weights, 1) + np.diag(weights, -1)) + 1e-3 * np.eye(SIZE)
    np.testing.assert_allclose(found.solution, np.linalg.solve(dense, target), rtol=1e-8)


@pytest.mark.slow
def test_solve_on_traced_chains_under_jit_vmap_and_grad(float64):
    def span(wins, games, order):
        edges = jp.Edges(order[:-1], order[1:], wins, games, SIZE)
        merits = jp.solve(edges).merits
        return merits[order[0]] - merits[order[-1]]

    wins, losses = np.stack([wild_counts(1), wild_counts(2)], axis=1)
    orders = np.random.default_rng(3).permuted(np.tile(np.arange(SIZE), (2, 1)), axis=1)
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(span)))(wins, wins + losses, orders)
    np.testing.assert_allclose(value, np.log(wins / losses).sum(axis=1), atol=1e-8)
    np.testing.assert_allclose(gradient, 1 / wins + 1 / losses, rtol=1e-4)


@pytest.mark.slow
def test_solve_notices_one_game_among_billions(float64):
    first, second = np.triu_indices(15, 1)
    wins = np.round(1e9 * np.random.default_rng(1).uniform(0.2, 0.8, 210))
    sides = np.r_[first, first + 15, 0, 25], np.r_[second, second + 15, 21, 3]
    edges = jp.Edges(*sides, np.r_[wins, 1, 1], np.r_[np.full(210, 1e9), 1, 1], 30)
    merits = np.asarray(jp.solve(edges, "probit").merits)
    assert merits[0] - merits[21] == pytest.approx(merits[25] - merits[3], abs=1e-7)


@pytest.mark.slow
def test_links_are_compared_on_a_chain():
    wins, losses = wild_counts(4)
    table = jp.compare_links(jp.Comparisons.from_counts(FIRST, SECOND, wins, losses), ["logit"])
    # On a chain every pair gets its own share of wins, whatever the link.
    games = wins + losses
    entropy = (games * (special.entr(wins / games) + special.entr(losses / games))).sum()
    assert table["log_loss"][0] == pytest.approx(entropy / games.sum(), rel=1e-6)
