import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from references import DISTRIBUTIONS
from scipy import stats

import jaxpair as jp
from jaxpair.links.curve import Curve
from jaxpair.links.families import as_link


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_built_in_tails_and_slopes_keep_relative_precision(name, float64):
    x = np.array([-30, -8, -1.5, -1, -1e-9, 0, 1e-9, 0.3, 8, 30])
    tail, slope = Curve(as_link(name), float).tail(jnp.asarray(x))
    np.testing.assert_allclose(tail, DISTRIBUTIONS[name].cdf(-abs(x)), rtol=1e-11)
    np.testing.assert_allclose(slope, DISTRIBUTIONS[name].pdf(x), rtol=1e-11)


@pytest.mark.parametrize(
    ("alias", "name"),
    [("Bradley-Terry", "logit"), ("thurstone", "probit"), ("student_t", "t4"), ("t(2.5)", "t2.5")],
)
def test_aliases(alias, name):
    assert as_link(alias).name == name


@pytest.mark.slow
@pytest.mark.parametrize("family", [jp.sinh_arcsinh, jp.upset_mixture])
@pytest.mark.parametrize("shape", [-2.0, 0.0, 1.0])
def test_families_are_symmetric_with_a_pinned_slope(family, shape, float64):
    link, x = family(shape), np.linspace(0, 50, 200)
    np.testing.assert_allclose(link(x) + link(-x), 1, atol=1e-15)
    assert (np.diff(link(-x)) <= 0).all()
    assert (link(1e-5) - link(-1e-5)) / 2e-5 == pytest.approx(0.25, rel=1e-8)


@pytest.mark.parametrize(
    ("link", "complaint"),
    [
        (lambda x: jnp.exp(-jnp.exp(-x)), "asymmetric"),
        (lambda x: jax.nn.sigmoid(-x), "decreasing"),
        (lambda x: 0.5 + x / 4, r"outside \[0, 1\]"),
        (jnp.tanh, r"outside \[0, 1\]"),
        (stats.norm.cdf, "not traceable"),
        (lambda x: 1 / (1 + math.exp(-x)), "not traceable"),
        (lambda x: 1.0 if x > 0 else 0.0, "not traceable"),
        (lambda x: 0.5 + jnp.sign(x) / 2, "jumps"),
        (lambda x: 0.5 + 0 * x, "constant"),
        (lambda x: jnp.stack([x, x]), "one number"),
        ("gumbel", "no link called"),
        ("t0", "positive"),
        (jp.sinh_arcsinh(math.nan), "finite"),
        (3, "function"),
    ],
)
def test_a_bad_link_is_told_what_is_wrong(nfl, link, complaint):
    with pytest.raises(jp.LinkError, match=complaint):
        jp.fit(nfl, link)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("laplace", lambda x: 0.5 + 0.5 * jnp.sign(x) * (1 - jnp.exp(-jnp.abs(x)))),
        ("t4", lambda x: 0.5 + jnp.sign(x) * (1 - special.betainc(2.0, 0.5, 4 / (4 + x * x))) / 2),
        ("logit", lambda x: 1 / (1 + jnp.exp(-x))),
        ("logit", lambda x: jnp.exp(x) / (1 + jnp.exp(x))),
        ("logit", lambda x: jax.lax.stop_gradient(jax.nn.sigmoid(x))),
    ],
)
def test_a_correct_cdf_fits_however_it_is_spelled(name, spelling):
    # One pair is exactly level, and one is far out in the tail.
    games = jp.Comparisons.from_counts([0, 1, 2], [1, 2, 3], [7, 5, 1e5], [3, 5, 1])
    fit, law = jp.fit(games, spelling, reference=0), DISTRIBUTIONS[name]
    share, total = np.array([0.7, 0.5, 1e5 / (1e5 + 1)]), np.array([10, 10, 1e5 + 1])
    gaps = law.ppf(share)
    np.testing.assert_allclose(-np.diff(fit.merits), gaps, atol=1e-8)
    variances = share * (1 - share) / total / law.pdf(gaps) ** 2
    np.testing.assert_allclose(fit.se[1:], np.sqrt(variances.cumsum()), rtol=1e-6)


def test_overflow_in_the_far_tail_does_not_reach_the_solver():
    chain = np.arange(70)
    games = jp.Comparisons.from_counts(
        np.r_[chain, 0], np.r_[chain + 1, 70], np.r_[np.full(70, 1e6), 1], np.r_[np.ones(70), 0]
    )
    merits = jp.fit(games, lambda x: 1 / (1 + jnp.exp(-x))).merits
    np.testing.assert_allclose(-np.diff(merits), np.log(1e6), rtol=1e-10)


@pytest.mark.slow
def test_a_link_of_any_scale_fits_and_a_changed_closure_is_noticed(nfl):
    logit, scale = jp.fit(nfl).merits, [400.0]

    def link(x):
        return jax.nn.sigmoid(x / scale[0])

    for scale[0] in (400.0, 0.001):
        np.testing.assert_allclose(jp.fit(nfl, link).merits / scale[0], logit, atol=1e-8)


@pytest.mark.slow
def test_a_link_that_levels_off_reports_a_missing_root():
    games = jp.Comparisons.from_counts(["a"], ["b"], [99], [1])
    with pytest.raises(jp.ConvergenceError, match="link"):
        jp.fit(games, lambda x: 0.1 + 0.8 * jax.nn.sigmoid(x))
