import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from references import run_python
from studies import stored, unsolved

import jaxpair as jp
from jaxpair.simulation.scheduling.checkpoint import Checkpoint
from jaxpair.simulation.scheduling.engine import Engine

MERITS = [0.5 * at / 24 for at in range(25)]


def study_of(p=0.5, merits=MERITS, **options):
    return jp.simulate(jp.ErdosRenyi(p), merits, **{"replicates": 50} | options)


@pytest.mark.slow
def test_an_interrupted_study_resumes_without_repeating_work(tmp_path, monkeypatch):
    path, run, started = tmp_path / "study", Engine._run, []

    def interrupt(self, numbers):
        if numbers.start >= 2500:
            raise KeyboardInterrupt
        return run(self, numbers)

    monkeypatch.setattr(Engine, "_run", interrupt)
    with pytest.raises(KeyboardInterrupt):
        study_of(replicates=4000, checkpoint=path, chunk_size=10)
    assert 0 < (kept := stored(path)) < 4000
    monkeypatch.setattr(Engine, "_run", lambda self, n: started.append(n.start) or run(self, n))
    resumed = study_of(replicates=4000, checkpoint=path)
    assert min(started) == kept
    np.testing.assert_array_equal(resumed.z, study_of(replicates=4000).z)
    np.testing.assert_array_equal(study_of(checkpoint=path).z, resumed.z[:50])
    assert stored(path) == 4000


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"p": 0.51}, "design"),
        ({"seed": 1}, "seed"),
        ({"merits": MERITS[::-1]}, "merits"),
        ({"pairs": [(0, 2)]}, "pairs"),
        ({"se": "sandwich"}, "se"),
        ({"dtype": "float64"}, "dtype"),
        ({"level": 0.9}, "level"),
        ({"method": "mle"}, "method"),
        ({"fitted_link": "logit"}, "fitted_link"),
        ({"keep_merits": True}, "keep_merits"),
        ({"connectivity_only": True}, "connectivity_only"),
        ({"home": 0.1}, "home"),
        ({"thresholds": 0.1, "fit_options": {"ties": "half"}}, "thresholds"),
        ({"fit_options": {"prior": 0.5}}, "fit_options"),
        ({"statistic": "best"}, "statistic"),
        ({"link": jp.Link(lambda x: jax.scipy.special.ndtr(1.0001 * x), name="probit")}, "link"),
    ],
)
def test_a_checkpoint_from_other_settings_is_refused_and_left_intact(tmp_path, change, named):
    study_of(checkpoint=(path := tmp_path / "study"))
    before = path.read_bytes()
    with pytest.raises(jp.InputError, match=rf"other settings \({named}\b"):
        study_of(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_intact(tmp_path):
    (path := tmp_path / "thesis").write_text("words")
    with pytest.raises(jp.InputError, match="not a jaxpair checkpoint"):
        study_of(checkpoint=path)
    assert path.read_text() == "words"


def test_format_1_still_resumes(tmp_path):
    path = Path(
        shutil.copy(Path(__file__).parents[1] / "fixtures/checkpoint_format1.npz", tmp_path)
    )
    assert stored(path) == 20
    earlier, resumed = np.load(path)["records"], study_of(checkpoint=path)
    np.testing.assert_array_equal(resumed.errors[:20, 0], earlier[:, 2])
    np.testing.assert_allclose(resumed.errors, study_of().errors, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "trials", "released"),
    [("few", 5, [-0.06427, 0.00062, -0.16447]), ("many", 100, [0.00696, 0.09114, 0.01465])],
)
def test_repeated_games_keep_their_random_stream(tmp_path, name, trials, released):
    """`released` holds the errors of replicates 11, 12 and 29 under version 0.1.0."""
    fixture = Path(__file__).parents[1] / f"fixtures/checkpoint_format1_{name}.npz"
    path, design = Path(shutil.copy(fixture, tmp_path)), jp.ErdosRenyi(0.5, trials)
    for replicates in 20, 30:
        resumed = jp.simulate(design, MERITS, replicates=replicates, checkpoint=path)
        assert stored(path) == replicates and resumed._experiment.analysis.drawn_in == "float64"
    np.testing.assert_allclose(resumed.errors[[11, 12, 29], 0], released, atol=5e-5)
    fresh = unsolved(design, MERITS, replicates=30)
    assert fresh._experiment.analysis.drawn_in == "float32"
    assert fresh.sample(29).to_frame().equals(resumed.sample(29).to_frame())


@pytest.mark.slow
def test_three_devices_give_the_replicates_of_one():
    found = run_python(
        "import jax, json, jaxpair as jp\n"
        "assert jax.local_device_count() == 3\n"
        f"study = jp.simulate(jp.ErdosRenyi(0.5), {MERITS}, replicates=200, chunk_size=40)\n"
        "print(json.dumps(study.z.tolist()))",
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
    )
    np.testing.assert_allclose(json.loads(found), study_of(replicates=200).z, atol=2e-5)


def test_processes_with_different_studies_are_refused(monkeypatch):
    """The first thing that they exchange is played back, as if from the other process."""
    sent = []

    def exchange(value):
        sent.append(value)
        if len(sent) == 1:
            raise KeyboardInterrupt
        return np.stack([sent[0], value])

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr("jaxpair.simulation.scheduling.rounds.all_gather", exchange)
    with pytest.raises(KeyboardInterrupt):
        study_of()
    for change in {"seed": 1}, {"replicates": 51}, {"link": "logit"}:
        with pytest.raises(jp.InputError, match="different studies"):
            study_of(**change)


def test_a_study_beyond_format_1_is_not_labelled_so(tmp_path):
    """A reader of format 1 would pass over the settings that it does not know."""

    def format_of(design):
        cell, path = unsolved(design, MERITS)._cell, tmp_path / repr(design)
        Checkpoint(path, [cell], None).open()
        return json.loads(np.load(path)["header"].tobytes())["format"]

    assert [format_of(jp.RoundRobin(trials)) for trials in (1, 2)] == [1, 2]
