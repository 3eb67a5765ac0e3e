"""python -m bench [SECTION ...]: prints Markdown tables. Run nothing else meanwhile."""

import argparse
import os
import platform
import sys
from importlib import metadata

from bench import fits, internals, studies
from bench.measuring import RESULTS, ROOT, copied_to

SECTIONS = {
    "frames": fits.frames,
    "hard": fits.hard,
    "arrays": fits.arrays,
    "replicates": studies.replicates,
    "table2": studies.table2,
    "memory": studies.memory,
    "startup": internals.startup,
    "compilations": internals.compilations,
    "kernels": internals.kernels,
}


def _versions():
    for name in ("jax", "numpy", "scipy", "pandas", "scikit-learn", "choix", "evalica"):
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            yield f"{name} absent"


def main():
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"all by default: {', '.join(SECTIONS)}")
    parser.add_argument("--peers", nargs="*", choices=fits.PEERS, default=fits.PEERS)
    parser.add_argument("--timeout", type=float, default=60, help="seconds for a peer's process")
    parser.add_argument("--oracle", default=ROOT.parent / "shared/oracle.py")
    parser.add_argument("--arena-python", default=sys.executable, help="where arena-rank is")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    os.environ["BENCH_ORACLE"] = os.path.abspath(options.oracle)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(_versions()))
    print(f"JAX runs on: {internals.devices()}")
    for name in options.sections or SECTIONS:
        with copied_to(RESULTS / f"{name}.md"):
            SECTIONS[name](options)


main()
