import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxpair as jp

FIRST, SECOND = np.triu_indices(5, 1)
GAMES = np.arange(6.0, 16.0)
WINS = np.array([4.0, 2, 6, 3, 5, 8, 2, 9, 7, 4])
COVARIATES = np.random.default_rng(0).normal(size=(10, 2))
POINT = {"wins": WINS, "games": GAMES, "covariates": COVARIATES, "shape": np.float64(-0.4)}


def edges_of(wins=WINS, games=GAMES, first=FIRST, covariates=None):
    return jp.Edges(first, SECOND, wins, games, size=5, covariates=covariates)


def statistic(point, method="moment"):
    edges = edges_of(point["wins"], point["games"], covariates=point["covariates"])
    solution = jp.solve(edges, jp.sinh_arcsinh(point["shape"]), method=method)
    return jnp.sin(solution.merits[0]) + solution.merits[3] ** 2 + solution.coefficients[1]


def moved(point, direction, step):
    return jax.tree.map(lambda value, change: value + step * change, point, direction)


def central_difference(function, point, direction, step=1e-5):
    ahead, behind = (function(moved(point, direction, s)) for s in (step, -step))
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), ahead, behind)


def direction_along(*names):
    random = np.random.default_rng(1)
    return {k: np.asarray(random.normal(size=v.shape) * (k in names)) for k, v in POINT.items()}


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("float64", 1e-9)])
def test_solve_follows_the_dtype_and_balances_the_equations(dtype, tolerance, float64):
    solution = jp.solve(edges_of(WINS.astype(dtype), GAMES.astype(dtype)), "probit")
    assert solution.converged and solution.merits.dtype == dtype
    merits = np.asarray(solution.merits, float)
    surplus = GAMES * stats.norm.cdf(merits[FIRST] - merits[SECOND]) - WINS
    balance = np.bincount(FIRST, surplus, 5) - np.bincount(SECOND, surplus, 5)
    assert abs(balance).max() < 10 * tolerance and abs(merits.mean()) < tolerance


@pytest.mark.slow
def test_failure_is_data_and_stays_in_its_lane():
    unbeaten = np.where(FIRST == 0, GAMES, WINS)
    wins = np.stack([WINS, unbeaten, WINS * np.nan, -WINS, WINS + GAMES, WINS])
    first = np.stack([FIRST] * 5 + [FIRST + 9])
    batch = jax.jit(jax.vmap(lambda w, f: jp.solve(edges_of(w, first=f))))(wins, first)
    expected = [jp.Status.CONVERGED, jp.Status.NOT_IDENTIFIED] + [jp.Status.INVALID_INPUT] * 4
    assert batch.status.tolist() == expected
    assert np.isnan(batch.merits[1:]).all()
    np.testing.assert_allclose(batch.merits[0], jp.solve(edges_of()).merits, atol=1e-5)


def test_an_asymmetric_link_is_not_silently_symmetrised():
    assert jp.solve(edges_of(), lambda x: jnp.exp(-jnp.exp(-x))).status == jp.Status.INVALID_LINK
    with pytest.raises(jp.LinkError, match="not traceable"):
        jp.solve(edges_of(), stats.norm.cdf)


@pytest.mark.slow
def test_a_redundant_covariate_has_no_solution(float64):
    redundant = np.column_stack([COVARIATES[:, 0], FIRST - SECOND])
    assert jp.solve(edges_of(covariates=redundant)).status == jp.Status.NOT_IDENTIFIED


@pytest.mark.parametrize(
    "edges", [edges_of(WINS[:3]), edges_of(first=FIRST * 1.0), edges_of(covariates=WINS[:3]), []]
)
def test_wrong_shapes_raise(edges):
    with pytest.raises(jp.InputError):
        jp.solve(edges)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moment", "mle"])
def test_both_modes_match_finite_differences_for_each_input(method, float64):
    function = jax.jit(lambda point: statistic(point, method))
    gradient = jax.jit(jax.grad(function))(POINT)
    forward = jax.jit(lambda direction: jax.jvp(function, (POINT,), (direction,))[1])
    for name in POINT:
        direction = direction_along(name)
        expected = float(central_difference(function, POINT, direction))
        assert abs(expected) > 1e-4
        assert np.vdot(gradient[name], direction[name]) == pytest.approx(expected, abs=1e-8)
        assert forward(direction) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_second_derivatives_match_finite_differences(float64):
    gradient, direction = jax.jit(jax.grad(statistic)), direction_along(*POINT)
    expected = central_difference(gradient, POINT, direction)

    def along(point):
        return sum(jnp.vdot(value, direction[name]) for name, value in gradient(point).items())

    for found in jax.jvp(gradient, (POINT,), (direction,))[1], jax.grad(along)(POINT):
        for name in POINT:
            np.testing.assert_allclose(found[name], expected[name], atol=1e-7)


@pytest.mark.slow
def test_gradients_batch_and_a_failed_solve_gives_nan(float64):
    def top(wins, shape):
        return jp.solve(edges_of(wins), jp.sinh_arcsinh(shape)).merits[0]

    def top_by_scipy(shape):
        def surplus(rest):
            merits, power = np.r_[0, rest], np.exp(shape)
            gap = np.sinh(power * np.arcsinh(merits[FIRST] - merits[SECOND])) / power
            residual = GAMES * stats.logistic.cdf(gap) - WINS
            return (np.bincount(FIRST, residual, 5) - np.bincount(SECOND, residual, 5))[1:]

        return -optimize.root(surplus, np.zeros(4), tol=1e-14).x.sum() / 5

    wins = np.stack([WINS, np.where(FIRST == 0, GAMES, WINS)])
    for transform in (jax.grad, jax.jacfwd):
        by_wins, by_shape = jax.vmap(transform(top, (0, 1)), (0, None))(wins, 0.2)
        assert by_shape[0] == pytest.approx(central_difference(top_by_scipy, 0.2, 1.0), abs=1e-8)
        assert np.isfinite(by_wins[0]).all()
        assert np.isnan(by_wins[1]).all() and np.isnan(by_shape[1])


@pytest.mark.slow
def test_a_masked_failure_adds_nothing_to_a_shared_gradient(float64):
    def tops(shape, wins):
        found = jax.vmap(lambda own: jp.solve(edges_of(own), jp.sinh_arcsinh(shape)))(wins)
        return found.merits[:, 0], found.converged

    @jax.jit
    @jax.grad
    def slope(shape, wins, masked):
        top, converged = tops(shape, wins)
        return jnp.sum(jnp.where(converged | ~masked, top, 0) ** 2)

    alone = central_difference(lambda shape: tops(shape, WINS[None])[0][0] ** 2, 0.2, 1.0)
    wins = np.stack([WINS, np.where(FIRST == 0, GAMES, WINS), WINS * np.nan])
    assert slope(0.2, wins, np.True_) == pytest.approx(float(alone), abs=1e-7)
    assert np.isnan(slope(0.2, wins, np.False_))


@pytest.mark.slow
def test_gradients_reach_what_a_link_closes_over(float64):
    def top(scale):
        return jp.solve(edges_of(), lambda x: 1 / (1 + jnp.exp(-x / scale))).merits[0]

    # Merits are proportional to the scale.
    assert jax.grad(top)(2.0) == pytest.approx(float(jp.solve(edges_of()).merits[0]), abs=1e-9)


@pytest.mark.slow
def test_a_parameter_with_no_derivative_does_not_block_the_others(float64):
    def cdf(x, df):
        return (
            0.5 + jnp.sign(x) * (1 - jax.scipy.special.betainc(df / 2, 0.5, df / (df + x * x))) / 2
        )

    def top(wins, link):
        return jp.solve(edges_of(wins), link).merits[0]

    found = jax.grad(top)(WINS, jp.Link(cdf, df=4.0))
    np.testing.assert_allclose(found, jax.grad(top)(WINS, "t4"), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, 0.0, 0.5])
def test_fit_and_solve_take_the_same_priors(nfl, float64, prior):
    edges = jp.Edges(nfl.first, nfl.second, nfl.first_wins + nfl.draws / 2, np.ones(len(nfl)), 32)
    expected = jp.fit(nfl, prior=prior).merits
    np.testing.assert_allclose(jp.solve(edges, prior=prior).merits, expected, atol=1e-8)
