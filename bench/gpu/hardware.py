"""Running one study on a real GPU and on the CPU, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_COMPARED, _TIMED_ON_A_GPU = 20_000, 1_000_000


def _run(platform, replicates, folder):
    path = Path(folder, "study.npz")
    command = [sys.executable, "-m", __name__, str(replicates), str(path)]
    subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": platform}, check=True)
    with np.load(path) as found:
        return dict(found)


def compare(platform="cuda", replicates=_TIMED_ON_A_GPU):
    """The measured speeds, and any faults."""
    with tempfile.TemporaryDirectory() as folder:
        own, cpu = _run(platform, replicates, folder), _run("cpu", _COMPARED, folder)
    # Rounding may decide a rare game or meeting otherwise.
    same = np.isclose(own["z"][:_COMPARED], cpu["z"], rtol=0, atol=2e-3, equal_nan=True).mean()
    measured = {
        "replicates_per_second_on_the_gpu": float(own["speed"]),
        "replicates_per_second_on_the_cpu": float(cpu["speed"]),
        "share_of_replicates_that_agree": same,
    }
    return measured, [] if same >= 0.99 else [f"only {same:.1%} of replicates agree with the CPU's"]


if __name__ == "__main__":
    import jaxpair as jp
    from bench.gpu.cases import REFERENCE, STUDIES

    arguments = STUDIES[REFERENCE]() | {"replicates": int(sys.argv[1])}
    jp.simulate(**arguments)  # Compiles.
    started = time.perf_counter()
    study = jp.simulate(**arguments)
    np.savez(sys.argv[2], z=study.z, speed=study.replicates / (time.perf_counter() - started))
