import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import jax
import numpy as np
import pandas as pd
import pytest
from small_models import MODELS

import jaxpair as jp

PAIR = "Los Angeles Rams", "New York Jets"


@pytest.fixture(params=["pickle", "deepcopy"])
def clone(request):
    return copy.deepcopy if request.param == "deepcopy" else lambda x: pickle.loads(pickle.dumps(x))


def wide():
    return lambda x: jax.nn.sigmoid(x / 3.0)


def test_comparisons(nfl, clone):
    pd.testing.assert_frame_equal(clone(nfl).to_frame(), nfl.to_frame())
    assert clone(nfl).notes == nfl.notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"link": wide()}, {"link": "t4", "method": "mle", "home": True}, {"prior": 0.5}],
    ids=["default", "lambda", "t4", "prior"],
)
def test_a_fit_before_and_after_its_errors_are_computed(nfl, clone, options):
    fit = jp.fit(nfl, **options)
    early = clone(fit)
    table = fit.table()
    fit.covariance()
    for other in (early, clone(fit)):
        pd.testing.assert_frame_equal(other.table(), table, check_exact=True)
        assert other.predict(*PAIR) == fit.predict(*PAIR) and repr(other) == repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_fit_of_each_model(clone, model):
    fit = MODELS[model]()
    early, table = clone(fit), fit.table()
    for other in (early, clone(fit)):
        pd.testing.assert_frame_equal(other.table(), table, check_exact=True)
        assert other.predict(0, 1) == fit.predict(0, 1)


def test_a_copy_of_a_fit_needs_no_new_code(nfl, clone, compilations):
    for link in ("logit", wide()):
        jp.fit(nfl, link).table()
        compilations.clear()
        clone(jp.fit(nfl, link)).table()
        assert not compilations


@pytest.mark.slow
def test_a_study(clone):
    study = jp.simulate(jp.RoundRobin(4), np.linspace(0, 1, 6), wide(), replicates=8)
    pd.testing.assert_frame_equal(clone(study).summary(), study.summary(), check_exact=True)
    assert repr(clone(study)) == repr(study)


@pytest.mark.slow
def test_a_fit_with_a_lambda_works_in_a_spawned_process(nfl):
    fit = jp.fit(nfl, wide())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        table = pool.submit(methodcaller("table"), fit).result(timeout=200)
        again = pool.submit(jp.fit, nfl, jp.Link(wide())).result(timeout=200)
    np.testing.assert_allclose(table["se"], 3 * jp.fit(nfl).table()["se"], rtol=1e-8)
    assert again.predict(*PAIR) == pytest.approx(jp.fit(nfl).predict(*PAIR))
