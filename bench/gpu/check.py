"""python -m bench.gpu.check [WORD ...]: compiles the cases whose names have a WORD, or else all."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

from bench.gpu import cases, hardware
from bench.gpu.compiling import BUDGET, batch_of, for_a100
from bench.gpu.estimate import ASSUMPTIONS, estimate, labelled_loops, name_of
from bench.measuring import RESULTS
from jaxpair._runtime.parallel import core_count

# In bytes an edge, for the reference study.
_MOST_BYTES = {"warm start": 45, "CG": 45, "Newton": 60, "drawing and measuring": 121}
_MOST_PROCESSES = 4
_PLANTED = "planted faults are found"


def _rows(loop, name, edges, depth=0):
    row = {"loop": name, "depth": depth, "kernels": loop.kernels, "bytes": loop.bytes}
    yield row | {"bytes_per_edge": round(loop.bytes / edges, 1)} if edges else row
    for inner in loop.inner:
        yield from _rows(inner, name_of(inner), edges, depth + 1)


def _faults(code, budget, float32):
    over = [f"it takes {code.memory:,} bytes, of {budget:,.0f}"] if code.memory > budget else []
    return code.program.faults(float32=float32) + over


def _study(name):
    arguments = cases.STUDIES[name]()
    with labelled_loops():
        batch = batch_of(arguments)
    code, edges = batch.code, batch.width * batch.experiment.graph.capacity
    (vmap,) = code.program.loops().inner
    loops = list(_rows(vmap, "drawing and measuring", edges))
    faults = _faults(code, arguments.get("memory", BUDGET), float32=True)
    if name == cases.REFERENCE:
        for loop, most in _MOST_BYTES.items():
            if (moved := _worst(loops, loop)) > most:
                faults.append(f"{loop} moves {moved} bytes an edge, and may move {most}")
    found = {"lanes": batch.width, "memory": code.memory, "loops": loops, "faults": faults}
    return found | {"estimate": estimate(batch)} if name in cases.ESTIMATED else found


def _worst(loops, *names):
    return max(row["bytes_per_edge"] for row in loops if row["loop"] in names)


def _other(name):
    with labelled_loops():
        codes = cases.OTHERS[name]()
    return {
        "memory": max(code.memory for code in codes),
        "loops": [row for code in codes for row in _rows(code.program.loops(), code.name, None)],
        "faults": [fault for code in codes for fault in _faults(code, BUDGET, float32=False)],
    }


def _planted_faults():
    """A JAX that words its programs otherwise must not pass for faultless.

    No callback is planted: with no card, one is already an error in compiling.
    """

    @jax.jit
    def faulty(values, ids):
        # A GPU has no atomic operation on 128 bits.
        return values.astype(complex).at[ids].multiply(1j)

    with jax.enable_x64():
        code = for_a100(faulty, np.zeros(1000), np.zeros(1000, np.int32))
    found = _faults(code, budget=1, float32=True)
    return {"faults": [] if len(found) == 3 else [f"of three, only these were found: {found}"]}


def _check(name):
    try:
        if name == _PLANTED:
            return _planted_faults()
        return _study(name) if name in cases.STUDIES else _other(name)
    except Exception:
        return {"faults": [traceback.format_exc()]}


def _show(name, found):
    print(f"\n{name}")
    if "memory" in found:
        lanes = f"{found['lanes']:,} lanes, " if "lanes" in found else ""
        print(f"  {lanes}{found['memory'] / 1e6:,.0f} MB")
    for row in found.get("loops", []):
        per_edge = f"{row['bytes_per_edge']:9.1f} bytes an edge" if "bytes_per_edge" in row else ""
        title = "  " * row["depth"] + row["loop"]
        print(f"  {title:28}{row['kernels']:4} kernels{row['bytes'] / 1e6:11,.1f} MB{per_edge}")
    _show_figures(found.get("estimate", {}))
    for fault in found["faults"]:
        print(f"  FAILED: {fault}")
    sys.stdout.flush()


def _show_figures(figures):
    for name, value in figures.items():
        if isinstance(value, float):
            value = f"{value:.1%}" if value <= 1 else f"{value:,.0f}"
        print(f"  {name.replace('_', ' ')}: {value}")


def _has_gpu():
    tool = shutil.which("nvidia-smi")
    return bool(tool) and b"GPU" in subprocess.run([tool, "-L"], capture_output=True).stdout


def main(words):
    names = [*cases.STUDIES, *cases.OTHERS, _PLANTED]
    names = [name for name in names if not words or any(word in name for word in words)]
    if not names:
        sys.exit(f"No case's name has any of {words}.")
    # The compiling processes inherit these. They leave any real GPU alone.
    os.environ.update(JAX_PLATFORMS="cpu", JAXPAIR_CACHE="off")
    results = {"jax": jax.__version__, "assumptions_of_estimates": ASSUMPTIONS, "cases": {}}
    processes = min(core_count(), _MOST_PROCESSES)
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for name, found in zip(names, pool.map(_check, names), strict=True):
            _show(name, found)
            results["cases"][name] = found
    if loops := results["cases"].get(cases.REFERENCE, {}).get("loops"):
        results["bytes_per_edge_per_pass"] = _worst(loops, "warm start", "CG")
    failed = [bool(found["faults"]) for found in results["cases"].values()]
    if _has_gpu():
        results["measured"], faults = hardware.compare()
        _show("On this machine's GPU", {"faults": faults})
        _show_figures(results["measured"])
        failed.append(bool(faults))
    else:
        print("\nThere is no GPU here, so nothing was run on one, and every speed is an estimate.")
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / "gpu.json").write_text(json.dumps(results, indent=1) + "\n")
    print(f"gpu-check: {failed.count(False)} passed, {sum(failed)} failed")
    return any(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
