"""Studies under JAX_NUMPY_DTYPE_PROMOTION=strict, which also holds in the threads that run them."""

import jax
import numpy as np
import pytest
from studies import KINDS

import jaxpair as jp
from jaxpair.simulation.batch import replicate


@pytest.fixture
def strict():
    before = jax.config.jax_numpy_dtype_promotion
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    yield
    jax.config.update("jax_numpy_dtype_promotion", before)


@pytest.mark.slow
def test_a_study_has_the_same_figures(request):
    def study():
        return jp.simulate(jp.RoundRobin(4), np.linspace(0, 1, 6), replicates=50)

    usual = study()
    request.getfixturevalue("strict")
    assert np.array_equal(study().z, usual.z, equal_nan=True) and usual.failure_rate < 0.5
    assert study().sample(3).to_frame().equals(usual.sample(3).to_frame())


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_design_family_and_prior_is_traced(strict, monkeypatch, kind):
    """Promotion is decided in tracing, so nothing need be compiled."""
    kernel_for, traced = replicate.kernel_for, []

    def trace(experiment, *others):
        traced.append(kernel_for(experiment).trace(experiment, *others).out_info)
        return np.zeros(traced[-1].shape)

    monkeypatch.setattr(replicate, "kernel_for", lambda _: trace)
    jp.simulate(**KINDS[kind](), replicates=1)
    assert [each.dtype for each in traced] == [np.float32]
