import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from references import run_python

import jaxpair as jp
from jaxpair.simulation.engine import Engine

MERITS = [0.5 * at / 24 for at in range(25)]


def study_of(p=0.5, merits=MERITS, **options):
    return jp.simulate(jp.ErdosRenyi(p), merits, **{"replicates": 50} | options)


def stored(path):
    return len(np.load(path)["records"]) if path.exists() else 0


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
    np.testing.assert_allclose(study_of(checkpoint=path).errors, study_of().errors, atol=1e-4)


def test_three_devices_give_the_replicates_of_one():
    found = run_python(
        "import jax, json, jaxpair as jp\n"
        "assert jax.local_device_count() == 3\n"
        f"study = jp.simulate(jp.ErdosRenyi(0.5), {MERITS}, replicates=200, chunk_size=40)\n"
        "print(json.dumps(study.z.tolist()))",
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
    )
    np.testing.assert_array_equal(json.loads(found), study_of(replicates=200).z)


def test_two_processes_resume_after_one_is_killed(tmp_path):
    path = tmp_path / "study"

    def launch(replicates):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        flags = f"--subjects 25 --p 0.5 --replicates {replicates} --processes 2 --format json"
        command = [sys.executable, "-m", "jaxpair", "simulate", *flags.split()]
        command += ["--checkpoint", path, "--coordinator", address, "--process-id"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return [subprocess.Popen([*command, own], **pipes) for own in "01"]

    processes = launch(5_000_000)
    try:
        deadline = time.monotonic() + 120
        while not stored(path) and time.monotonic() < deadline and processes[0].poll() is None:
            time.sleep(0.05)
        processes[1].kill()
        assert stored(path)
        assert any(line.startswith("error: Lost contact") for line in processes[0].stderr)
        # JAX would keep the survivor waiting at exit until the other's heartbeat times out.
        for process in processes:
            process.kill()
            process.communicate()
        total = stored(path) + 5001
        processes = launch(total)
        printed = [process.communicate(timeout=120)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0] and not printed[1]
    alone = study_of(replicates=total)
    assert json.loads(printed[0])["table"] == alone.summary().to_dict("records")
    np.testing.assert_array_equal(study_of(replicates=total, checkpoint=path).z, alone.z)
