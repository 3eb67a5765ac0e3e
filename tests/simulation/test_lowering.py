"""What a GPU would be given. Here the kernels are only lowered; `make gpu-check` compiles them."""

import re

import jax
import numpy as np
import pytest
from studies import KINDS

import jaxpair as jp
from jaxpair.models.base import solve_kernel
from jaxpair.simulation.batch import replicate
from jaxpair.simulation.scheduling import engine
from jaxpair.solvers.cg import exhaustive_solver

MERITS = np.linspace(0, 1, 6)


class Lowered(Exception):
    pass


def for_cuda(kernel, *arguments):
    return kernel.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


@pytest.fixture
def module_of(monkeypatch):
    """The batch that `simulate` would run on a GPU, under the settings that it would run in."""
    kernel_for, plan_for = replicate.kernel_for, engine.plan_for

    def lower(*arguments):
        raise Lowered(for_cuda(kernel_for(arguments[0]), *arguments))

    def module(design, merits, **options):
        with pytest.raises(Lowered) as lowered:
            jp.simulate(design, merits, replicates=1, **options)
        return str(lowered.value)

    monkeypatch.setattr(replicate, "kernel_for", lambda _: lower)
    monkeypatch.setattr(replicate, "working_memory", lambda *_: 0)
    monkeypatch.setattr(engine, "plan_for", lambda own, _, *rest: plan_for(own, "gpu", *rest))
    return module


def calls_the_host(module):
    return re.search(r"callback|outfeed|infeed|stablehlo\.(send|recv)", module) is not None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_float32_batch_has_no_float64_and_never_calls_the_host(module_of, kind):
    module = module_of(**KINDS[kind]())
    assert "stablehlo.while" in module and not calls_the_host(module)
    assert not re.search(r"[<x]f64>", module)


def test_those_checks_can_fail(module_of):
    assert re.search(r"[<x]f64>", module_of(jp.RoundRobin(), MERITS, dtype="float64"))
    talking = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    assert calls_the_host(talking.lower(np.float32(1)).as_text())


def test_a_fit_never_calls_the_host(nfl, float64):
    model = jp.fit(nfl)._solved.model
    size = model.layout.size
    module = for_cuda(solve_kernel, model, exhaustive_solver(size), np.zeros(size), True)
    assert "stablehlo.while" in module and not calls_the_host(module)
