"""Fits under the switches that JAX users debug with."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit
from small_models import MODELS

import jaxpair as jp

# A chain, so that each gap and its variance have a closed form. One pair is exactly level.
WINS, LOSSES = np.array([7.0, 5, 9]), np.array([3.0, 5, 1])
GAMES = jp.Comparisons.from_counts([0, 1, 2], [1, 2, 3], WINS, LOSSES)
LINKS = {"built in": "logit", "overflowing": lambda x: jnp.exp(x) / (1 + jnp.exp(x))}


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("switch", [jax.disable_jit, jax.debug_nans])
def test_a_fit_and_its_errors(switch, link):
    with switch(True):
        fit = jp.fit(GAMES, LINKS[link], reference=0)
        table, chance, covariance = fit.table(), fit.predict(0, 3), fit.covariance()
    gaps, variances = np.log(WINS / LOSSES), (1 / WINS + 1 / LOSSES).cumsum()
    table = table.set_index("subject").sort_index()
    np.testing.assert_allclose(-np.diff(table["merit"]), gaps, atol=1e-8)
    np.testing.assert_allclose(table["se"][1:] ** 2, variances, rtol=1e-7)
    np.testing.assert_allclose(np.diag(covariance)[1:], variances, rtol=1e-7)
    assert chance == pytest.approx(expit(gaps.sum()))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("switch", [jax.disable_jit, jax.debug_nans])
def test_each_model_gives_its_usual_numbers(switch, model):
    def numbers():
        fit = MODELS[model]()
        return np.r_[fit.merits, fit.se, fit.predict(0, 1)]

    with switch(True):
        found = numbers()
    np.testing.assert_allclose(found, numbers(), atol=1e-7, equal_nan=False)
