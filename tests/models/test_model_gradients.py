"""`jp.solve` gives each model's fit, and gradients that finite differences confirm."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpair as jp

RANDOM = np.random.default_rng(0)
FIRST, SECOND = np.triu_indices(4, 1)
WINS, DRAWS, LOSSES = RANDOM.integers(1, 6, (3, 6)).astype(float)
FEATURES, PERIOD = RANDOM.normal(size=(4, 2)), np.array([0, 0, 1, 2, 2, 0])
ORDERS = np.array([[0, 1, 2, 3], [3, 1, 0, -1], [2, 0, -1, -1], [1, 3, 2, 0]])


def edges(wins=WINS, draws=0):
    return jp.Edges(FIRST, SECOND, wins, wins + draws + LOSSES, 4)


MODELS = {
    "draws": (DRAWS, lambda x: jp.solve(edges(draws=x), "probit", draws=x)),
    "normal": (0.8, lambda x: jp.solve(edges(), prior=jp.Normal(x))),
    "firth": (WINS, lambda x: jp.solve(edges(x), prior="firth")),
    "features": (FEATURES, lambda x: jp.solve(edges(), features=x)),
    "drift": (
        0.3,
        lambda x: jp.solve(edges(), prior=jp.Normal(1), drift=x, period=PERIOD, periods=3),
    ),
    "rankings": (np.arange(1.0, 5), lambda x: jp.solve(jp.Orders(ORDERS, 4, x))),
}


def fitted(name):
    if name == "rankings":
        orders = [order[order >= 0] for order in ORDERS]
        return jp.fit(jp.Rankings.from_orders(orders, weight=np.arange(1, 5)))
    extras = {"draws": {"draws": DRAWS}, "drift": {"time": PERIOD}}.get(name, {})
    options = {
        "draws": {"ties": "model", "link": "probit"},
        "normal": {"prior": jp.Normal(0.8)},
        "firth": {"prior": "firth"},
        "features": {"features": pd.DataFrame(FEATURES)},
        "drift": {"prior": jp.Normal(1), "drift": 0.3},
    }[name]
    games = jp.Comparisons.from_counts(FIRST, SECOND, WINS, LOSSES, **extras)
    return jp.fit(games, centre="mean", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_gradients_match_finite_differences(name, float64):
    start, solve = MODELS[name]

    @jax.jit
    @lambda function: jax.value_and_grad(function, has_aux=True)
    def measured(x):
        solution = solve(x)
        parts = solution.merits.ravel(), solution.coefficients, *solution[6:]
        return jnp.sin(1 + jnp.concatenate(parts)).sum(), solution.merits

    start = np.asarray(start)
    (_, merits), gradient = measured(start)
    direction = np.random.default_rng(1).normal(size=start.shape)
    above, below = (float(measured(start + step * direction)[0][0]) for step in (1e-4, -1e-4))
    assert abs(above - below) > 1e-8
    assert np.sum(np.asarray(gradient) * direction) == pytest.approx(
        (above - below) / 2e-4, abs=1e-6
    )
    latest = np.asarray(merits).reshape(4, -1)[:, -1]
    np.testing.assert_allclose(latest - latest.mean(), fitted(name).merits, atol=1e-7)


@pytest.mark.slow
def test_invalid_orders_give_a_status(float64):
    for row in [0, 0, 1, 2], [0, -1, 1, 2], [0, 1, 2, 4]:
        orders = jp.Orders(np.vstack([ORDERS[:3], row]), 4, np.ones(4))
        assert jp.solve(orders).status == jp.Status.INVALID_INPUT


@pytest.mark.parametrize(
    "options",
    [{"prior": "auto"}, {"drift": 1.0}, {"grades": np.ones((6, 4))}, {"features": np.ones(3)}],
)
def test_arguments_that_do_not_fit_are_refused(options):
    with pytest.raises(jp.InputError):
        jp.solve(edges(), **options)
