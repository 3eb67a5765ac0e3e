"""Running one contender in a process of its own, within limits, and printing what was found."""

import json
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
MOST_BYTES = 12e9


@dataclass
class Measurement:
    failure: str = ""
    cold: float | None = None
    warm: float | None = None
    peak: float | None = None
    """The most resident bytes of the whole process, data and imports included. Linux only."""
    answer: Any = None


def measure(task, *, python=sys.executable, timeout=600, **arguments):
    return measure_command([python, "-m", "bench.worker", task, json.dumps(arguments)], timeout)


def measure_command(command, timeout):
    """The command gets one more argument: the file for its result."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        result = Path(folder, "result")
        try:
            process = subprocess.Popen([*command, result], cwd=ROOT, stdout=log, stderr=log)
        except FileNotFoundError:
            return Measurement("absent")
        deadline, peak = time.monotonic() + timeout, 0
        try:
            while process.poll() is None:
                peak = max(peak, _peak_bytes(process.pid))
                if peak > MOST_BYTES:
                    return Measurement(f"over {MOST_BYTES / 1e9:g} GB")
                if time.monotonic() > deadline:
                    return Measurement(f"over {timeout:g} s")
                time.sleep(0.05)
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            log.seek(0)
            print(log.read()[-600:], file=sys.stderr)
            return Measurement("failed")
        return Measurement(peak=peak or None, **json.loads(result.read_text()))


def _peak_bytes(pid):
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return 1024 * int(found[1]) if found else 0


def figure(value, unit=""):
    if value is None:
        return "–"
    return (f"{value:,.0f}" if value >= 100 else f"{value:#.3g}") + unit


def gigabytes(count):
    return "–" if count is None else f"{count / 1e9:.2f}"


def ratio(slower, faster):
    return figure(slower / faster, "×") if slower and faster else "–"


def heading(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
