"""A link means what it meant when it was handed over, and is compiled for what it computes."""

import copy
import gc
import pickle
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import jaxpair as jp
from jaxpair._runtime import jit as compiled
from jaxpair.links.checking import checked_link
from jaxpair.links.curve import Curve
from jaxpair.links.link import sealed

PAIR = "Los Angeles Rams", "New York Jets"
SCALE = None


def scaled(x, scale):
    return jax.nn.sigmoid(x / scale)


class Holder:
    __hash__ = None

    def __init__(self, scale):
        self.scale = scale

    def __call__(self, x):
        return scaled(x, self.scale)


def reads_a_global(x):
    return scaled(x, SCALE)


SPELLINGS = {
    "closure": lambda scale: lambda x: scaled(x, float(scale)),
    "array": lambda scale: lambda x: scaled(x, scale),
    "global": lambda scale: reads_a_global,
    "partial": lambda scale: partial(scaled, scale=scale),
    "object": Holder,
    "parameter": lambda scale: jp.Link(scaled, scale=scale),
}


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_what_changes_after_a_fit_does_not_reach_it(nfl, spelling, monkeypatch, tmp_path):
    scale, fits, logit = np.array(0.0), {}, jp.fit(nfl)
    monkeypatch.setitem(globals(), "SCALE", scale)
    link = SPELLINGS[spelling](scale)
    for scale[...] in (1.0, 3.0):
        fits[float(scale)] = jp.fit(nfl, link)
    for s, fit in fits.items():
        scale[...] = 7.0
        assert fit.predict(*PAIR) == pytest.approx(logit.predict(*PAIR), rel=1e-9)
        np.testing.assert_allclose(fit.se, logit.se * s, rtol=1e-8)
        np.testing.assert_allclose(fit.link(2.0), expit(2 / s), rtol=1e-6)
        fit.save(tmp_path / "fit")
        with pytest.raises(jp.LinkError, match="differs"):
            jp.load(tmp_path / "fit", link)
        scale[...] = s
        loaded = jp.load(tmp_path / "fit", link)
        scale[...] = 7.0
        np.testing.assert_allclose(loaded.se, logit.se * s, rtol=1e-8)


def test_an_equal_function_compiles_nothing_whatever_its_numbers_or_name(nfl, compilations):
    jp.fit(nfl, lambda x: jax.nn.sigmoid(x / 1.5)).table()
    logit = jp.fit(nfl).merits
    compilations.clear()
    for scale in (1.5, 2, np.float64(0.3), np.array(400.0)):

        def named(x, scale=scale):
            return jax.nn.sigmoid(x / scale)

        fit = jp.fit(nfl, named)
        np.testing.assert_allclose(fit.merits / scale, logit, atol=1e-8)
        assert fit.link.name == "named" and len(fit.table()) == 32 and not compilations
    jp.fit(nfl, fit.link).table()
    assert not compilations


@pytest.mark.slow
def test_the_fits_link_shows_only_its_parameters_and_is_a_copy(nfl):
    given = jp.Link(lambda x, scale: jax.nn.sigmoid(x / scale / 1.5), scale=2)
    fit = jp.fit(nfl, given)
    assert jax.tree.leaves(fit.link) == [2] and repr(fit.link) == "custom(scale=2)"
    wider = jax.tree.map(lambda scale: scale + 0.5, fit.link)
    np.testing.assert_allclose(jp.fit(nfl, wider).merits, fit.merits * 1.25, atol=1e-8)
    slope = jax.grad(lambda link: link(3.75))(wider).parameters["scale"]
    assert float(slope) == pytest.approx(-stats.logistic.pdf(1) / 2.5, rel=1e-5)
    given.parameters["scale"] = fit.link.parameters["scale"] = 9
    assert fit.predict(*PAIR) == pytest.approx(jp.fit(nfl).predict(*PAIR))


def test_under_a_users_jit_links_with_other_constants_are_told_apart():
    at_one = jax.jit(lambda link: link(1.0))
    for scale in (1.0, 3.0):
        link = sealed(checked_link(partial(scaled, scale=scale)))
        assert float(at_one(link)) == pytest.approx(expit(1 / scale))


def test_an_index_stays_an_integer_and_other_parameters_are_refused():
    link = jp.Link(lambda x, at: scaled(x, jnp.array([1.0, 3.0])[at]), at=1)
    frozen = sealed(checked_link(link))
    assert float(frozen(3.0)) == pytest.approx(expit(1))
    for other in (0.5, np.array([0, 1])):
        with pytest.raises(jp.LinkError, match="Make a new"):
            jax.tree.map(lambda _, other=other: other, frozen)(3.0)


@pytest.mark.slow
def test_each_precision_has_its_own_version(float64):
    link = checked_link(lambda x: jax.scipy.special.ndtr(x / np.float64(1.1)))
    x = np.array([-8, -1, 0.5])
    for dtype, tolerance in (("float32", 2e-5), ("float64", 1e-13)):
        tail = jax.jit(lambda link, x: Curve(link, x.dtype).tail(x)[0])
        found = tail(link, x.astype(dtype))
        np.testing.assert_allclose(found, stats.norm.cdf(-abs(x) / 1.1), rtol=tolerance)
        assert ("f64" in tail.lower(link, x.astype(dtype)).as_text()) == (dtype == "float64")


def test_a_function_that_needs_float64_gets_it():
    def insistent(x):
        assert x.dtype == np.float64
        return jax.nn.sigmoid(x)

    found = sealed(checked_link(insistent))(np.float32(1))
    assert found.dtype == np.float32 and float(found) == pytest.approx(expit(1))


def closes_over_its_parameter(x, scale):
    cdf = jax.custom_jvp(lambda x: scaled(x, scale))
    cdf.defjvps(lambda dx, chance, _: dx * chance * (1 - chance) / scale)
    return cdf(x)


def with_a_vjp(x, scale):
    cdf = jax.custom_vjp(jax.nn.sigmoid)
    cdf.defvjp(lambda x: (cdf(x), cdf(x)), lambda chance, g: (g * chance * (1 - chance),))
    return cdf(x / scale)


@pytest.mark.slow
@pytest.mark.parametrize("cdf", [closes_over_its_parameter, with_a_vjp])
def test_a_rule_that_cannot_be_kept_still_gives_the_slope(cdf, float64):
    x = np.array([-5, 0, 0.4])
    _, slope = Curve(checked_link(jp.Link(cdf, scale=2.0)), float).tail(x)
    np.testing.assert_allclose(slope, stats.logistic.pdf(x, scale=2), rtol=1e-8)


@pytest.mark.slow
def test_solve_differentiates_twice_through_what_a_closure_captures(float64, compilations):
    edges = jp.Edges(np.array([0]), np.array([1]), np.array([7.0]), np.array([10.0]), size=2)

    def gap(a):
        scale = jnp.exp(a)
        merits = jp.solve(edges, lambda x: jax.nn.sigmoid(x / scale / 1.5)).merits
        return merits[0] - merits[1]

    expected = 1.5 * np.exp(0.3) * np.log(7 / 3)
    np.testing.assert_allclose(jax.jit(jax.hessian(gap))(0.3), expected, rtol=1e-9)
    np.testing.assert_allclose(jax.grad(gap)(0.3), expected, rtol=1e-9)
    compilations.clear()
    np.testing.assert_allclose(jax.grad(gap)(0.4), expected * np.exp(0.1), rtol=1e-9)
    assert not compilations


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [jp.student_t, lambda n: checked_link(lambda x: 0.5 + jnp.tanh(x + x ** (2 * n + 1)) / 2)],
)
def test_code_is_kept_for_built_in_and_recent_links_and_released_for_others(
    make, monkeypatch, compilations
):
    monkeypatch.setattr(compiled, "FUNCTIONS_KEPT", 2)
    monkeypatch.setattr(compiled, "_recent", type(compiled._recent)())
    kernel, counts = compiled.compiled(lambda link: link(0.5)), []
    regulars = checked_link("probit"), make(1)
    for n in range(2, 7):
        kernel(make(n))
        compilations.clear()
        for link in regulars:
            kernel(link)
        assert n == 2 or not compilations
        gc.collect()
        counts.append(len(jax.devices()[0].client.live_executables()))
    assert counts == counts[:1] * 5


@pytest.mark.parametrize("name", ["logit", "probit", "cauchit", "laplace", "t2.5", "upset-mixture"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda link: pickle.loads(pickle.dumps(link))])
def test_a_built_in_link_is_still_built_in_when_copied(name, clone):
    link = checked_link(name)
    assert clone(link).metadata == link.metadata and clone(link).parameters == link.parameters


def test_a_link_that_was_never_fitted_pickles_as_it_is_now():
    factor = [2.0]
    stored = pickle.dumps(jp.Link(lambda x, scale: scaled(x, scale * factor[0]), scale=1.5))
    factor[0] = 5.0
    link = pickle.loads(stored)
    assert jax.tree.leaves(link) == [1.5] and float(link(3.0)) == pytest.approx(expit(1))


@pytest.mark.slow
def test_learning_tunes_the_parameters_and_leaves_the_constants(nfl):
    width, table = np.array(2.0), np.array([0, 1])

    def cdf(x, shape):
        return jp.sinh_arcsinh(shape)(x / width * table[1])

    with pytest.raises(jp.LinkError, match="no parameters"):
        jp.learn_link(nfl, partial(cdf, shape=0.0))
    learned = jp.learn_link(nfl, jp.Link(cdf, shape=0), steps=2, folds=3)
    width[...] = 9.0
    (shape,) = jax.tree.leaves(learned.link)
    assert list(learned.history) == ["loss", "shape"] and abs(shape) > 0.1
    np.testing.assert_allclose(learned.link(3.0), jp.sinh_arcsinh(shape)(1.5), rtol=1e-6)


@pytest.mark.parametrize(
    "cdf",
    [
        lambda x: jax.nn.sigmoid(jnp.asarray(x, jnp.float64)),
        lambda x: jax.nn.sigmoid(jnp.minimum(x, np.float64(1e300))),
    ],
    ids=["asks for float64", "overflows float32"],
)
def test_freezing_neither_warns_nor_touches_the_filters_that_all_threads_share(cdf):
    seen = []

    def watched(x):
        seen.append(warnings.filters)
        return cdf(x)

    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = warnings.filters
        link = checked_link(watched)
    assert len(seen) > 1 and all(filters is ours for filters in seen) and not caught
    assert float(link(np.float32(1))) == pytest.approx(expit(1))


def through_scipy(x, vmap_method="expand_dims"):
    def on_the_host(value):
        return ndtr(np.asarray(value)).astype(value.dtype)

    return jax.pure_callback(on_the_host, x, x, vmap_method=vmap_method)


def test_a_callback_that_would_lose_its_float64_is_refused_by_name(nfl):
    with pytest.raises(jp.LinkError, match=r"jax\.pure_callback.*JAX_ENABLE_X64"):
        jp.fit(nfl, through_scipy)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moment", "mle"])
def test_a_callback_fits_with_float64_switched_on_as_the_refusal_says(nfl, method):
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        fit = jp.fit(nfl, through_scipy, method=method)
        found = np.r_[fit.merits, fit.se]
        with pytest.raises(jp.LinkError, match="vmap_method"):
            jp.fit(nfl, partial(through_scipy, vmap_method=None))
    finally:
        jax.config.update("jax_enable_x64", before)
    probit = jp.fit(nfl, "probit", method=method)
    np.testing.assert_allclose(found, np.r_[probit.merits, probit.se], atol=1e-6)


def test_where_autodiff_is_wrong_every_derivative_is_differenced(float64):
    def cdf(x, scale):
        return jax.nn.sigmoid(jax.lax.stop_gradient(x) / scale)

    def tail(x, link):
        return Curve(link, float).tail(x)[0]

    link = checked_link(jp.Link(cdf, scale=2.0))
    chance, density = stats.logistic.cdf(-1, scale=2), stats.logistic.pdf(-1, scale=2)
    slope, by_link = jax.jit(jax.grad(tail, (0, 1)))(-1.0, link)
    assert slope == pytest.approx(density) and by_link.parameters["scale"] == pytest.approx(
        slope / 2
    )
    curvature = jax.jit(jax.hessian(tail))(-1.0, link)
    assert curvature == pytest.approx(density * (1 - 2 * chance) / 2, rel=1e-3)
