"""An accelerator's batches, run on the CPU and held to the results of the CPU's own."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from studies import KINDS, unsolved

import jaxpair as jp
from jaxpair.models.lanes import LanePairs
from jaxpair.models.predictors import Pairs
from jaxpair.simulation.batch import replicate
from jaxpair.simulation.scheduling import engine
from jaxpair.solvers.newton import POSTPONED

WIDTH = 128
REPLICATES = 16 * WIDTH - 5
# Sparse enough that lanes differ in their iterations, and that some have no solution.
SPARSE = {"design": jp.ErdosRenyi(0.45), "merits": np.linspace(0, 1, 24), "home": 0.3}


class Measured(Exception):
    pass


def accelerate(monkeypatch, width=WIDTH):
    """Gives a list that gets (experiment, width, records) for each call."""
    plan_for, call, calls = engine.plan_for, engine.Engine._call, []

    def plan(experiment, _, *others):
        planned = plan_for(experiment, "gpu", *others)
        # A CPU must not batch factorisations from two threads.
        return planned._replace(width=width, steps=16, workers=1) if width else planned

    def spy(self, experiment, numbers, width, steps):
        found = call(self, experiment, numbers, width, steps)
        calls.append((experiment, width, found.copy()))
        return found

    monkeypatch.setattr(engine, "plan_for", plan)
    monkeypatch.setattr(engine.Engine, "_call", spy)
    return calls


@cache
def sparse_on_the_cpu():
    return jp.simulate(**SPARSE, replicates=REPLICATES)


def assert_same(study, expected):
    np.testing.assert_array_equal(study.status, expected.status[: study.replicates])
    np.testing.assert_allclose(study.z, expected.z[: study.replicates], atol=5e-4)
    assert study.failure_rate < 0.9


@pytest.mark.parametrize("size", [256, 257])
def test_joined_lanes_multiply_as_their_matrices_do(size):
    random = np.random.default_rng(0)
    first, second = random.integers(size - 9, size, (2, 3, 40), np.int32)
    merits, weights = random.random((3, size), np.float32), random.random((3, 40), np.float32)

    def products(first, second, merits, weights):
        pairs = LanePairs.like(Pairs(first, second, None, size))
        slope = jax.grad(lambda merits: pairs.gaps(merits) @ weights)(merits)
        return pairs.gaps(merits), pairs.transpose(weights), slope, pairs.diagonal(weights)

    found = jax.jit(jax.vmap(products))(first, second, merits, weights)
    ahead, behind = np.eye(size)[first], np.eye(size)[second]
    sums = np.einsum("les,le->ls", ahead - behind, weights)
    gaps = np.einsum("les,ls->le", ahead - behind, merits)
    expected = gaps, sums, sums, np.einsum("les,le->ls", ahead + behind, weights)
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-5)


@pytest.mark.slow
def test_postponed_lanes_are_solved_together_by_the_same_code(monkeypatch):
    expected, calls = sparse_on_the_cpu(), accelerate(monkeypatch)
    assert_same(jp.simulate(**SPARSE, replicates=REPLICATES), expected)
    (hurried, _, first), (patient, width, second) = calls[:2]
    assert 0 < (first[:, 0] == POSTPONED).sum() == len(second) < REPLICATES / 8
    assert (hurried.stragglers, patient.stragglers, width) == (4, 0, WIDTH)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single games", "an estimated prior"])
def test_other_kinds_agree(monkeypatch, kind):
    expected = jp.simulate(**KINDS[kind](), replicates=300)
    accelerate(monkeypatch, 32)
    assert_same(jp.simulate(**KINDS[kind](), replicates=300), expected)


@pytest.mark.slow
def test_four_devices_agree(tmp_path):
    code = (
        "import sys, jax, numpy, pytest, jaxpair, test_accelerator as own\n"
        "own.accelerate(pytest.MonkeyPatch(), 32)\n"
        "study = jaxpair.simulate(**own.SPARSE, replicates=own.REPLICATES)\n"
        "assert jax.local_device_count() == 4\n"
        "numpy.savez(sys.argv[1], z=study.z, status=study.status)"
    )
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", code, tmp_path / "four.npz"], env=settings, check=True)
    with np.load(tmp_path / "four.npz") as found:
        np.testing.assert_array_equal(found["status"], sparse_on_the_cpu().status)
        np.testing.assert_allclose(found["z"], sparse_on_the_cpu().z, atol=5e-4)


@pytest.fixture
def numbering(monkeypatch):
    """In place of compiled code: a replicate's error is its number, and a lane takes 1 MB."""
    device = SimpleNamespace(room=np.inf, status=lambda experiment, numbers: 0)

    def kernel(experiment, numbers, mesh):
        if numbers.shape[1] > device.room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        found = np.repeat(numbers[..., None], experiment.columns().size, axis=-1)
        found[..., 0] = device.status(experiment, numbers)
        return found

    monkeypatch.setattr(replicate, "kernel_for", lambda _: kernel)
    monkeypatch.setattr(replicate, "working_memory", lambda _, rows, mesh: 1e6 * rows.shape[1])
    device.calls = accelerate(monkeypatch, None)
    return device


def assert_in_order(replicates, **options):
    study = jp.simulate(**SPARSE, replicates=replicates, **options)
    assert study.errors[:, 0].tolist() == [*range(replicates)] and not study.failure_rate


def test_running_out_of_memory_halves_the_batch(numbering):
    numbering.room = 30
    assert_in_order(100)
    assert {width for _, width, _ in numbering.calls} == {25}
    numbering.room = 0
    with pytest.raises(jp.InputError, match="ran out of memory for a single replicate"):
        assert_in_order(100)


def test_the_compilers_figure_sets_the_width(numbering):
    assert_in_order(500, memory=1e8)
    assert all(40 <= width <= 50 for _, width, _ in numbering.calls)
    with pytest.raises(jp.InputError, match="over the budget"):
        assert_in_order(500, memory=9e5)


def test_replicates_are_redone_in_batches(numbering):
    def status(experiment, numbers):
        cramped = experiment.graph.room == unsolved(**SPARSE)._experiment.graph.room
        unsure = (numbers % 5 == 0) & (not experiment.analysis.redone)
        return np.where((numbers % 2 == 0) & cramped, engine.OVERFLOWED, 2 * unsure)

    numbering.status = status
    assert_in_order(100)
    assert [len(found) for _, _, found in numbering.calls] == [100, 50, 10, 10]


def test_the_width_follows_the_work(nfl):
    def edges_and_plan(design, subjects, replicates):
        experiment = unsolved(design, np.zeros(subjects))._experiment
        plan = engine.plan_for(experiment, "gpu", 1, 5e10, None, replicates)
        return plan.width * experiment.graph.capacity, plan

    assert edges_and_plan(jp.ErdosRenyi(0.463), 101, 100)[1].width == 100
    full, plan = edges_and_plan(jp.ErdosRenyi(0.463), 101, 10**6)
    assert edges_and_plan(jp.Schedule(nfl), 32, 10**6)[0] > 0.8 * full and plan.workers == 2


def test_the_budget_is_the_devices_own_by_default():
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 6e10})
    assert 4e10 < engine._default_memory(card) < 6e10
    assert engine._default_memory(jax.devices("cpu")[0]) == 2e9


@pytest.mark.slow
def test_covariates_count_towards_the_budget_and_measuring_compiles_nothing_more(
    monkeypatch, compilations
):
    random, names = np.random.default_rng(0), [f"x{at}" for at in range(30)]
    first = random.integers(0, 20, 1000)
    frame = pd.DataFrame(random.normal(size=(1000, 30)), columns=names).assign(
        first=first, second=(first + random.integers(1, 20, 1000)) % 20, outcome=1.0
    )
    design = jp.Schedule(jp.Comparisons.from_frame(frame, covariates=names))
    kernel_for = replicate.kernel_for

    def measure(experiment, *others):
        before = len(compilations)
        code = kernel_for(experiment).lower(experiment, *others).compile()
        assert len(compilations) == before
        raise Measured(code.memory_analysis().temp_size_in_bytes)

    accelerate(monkeypatch, None)
    monkeypatch.setattr(replicate, "kernel_for", lambda _: measure)
    with pytest.raises(Measured) as measured:
        jp.simulate(design, np.zeros(20), coefficients=dict.fromkeys(names, 0.1), memory=1e8)
    assert 1e7 < 2 * measured.value.args[0] <= 1e8
