"""The command as a process: Ctrl-C, progress on a terminal, and redirected output."""

import io
import json
import os
import signal
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import jaxpair as jp
from jaxpair.cli import main, output

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")

# A command that says when it is busy, and then runs in the module named by its argument.
BUSY = """
import hashlib, sys, time
from jaxpair import storage
from jaxpair.cli import main, output

def compiled():
    '''Like XLA, this runs for hours without looking for signals.'''
    print("busy", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def slow():
    time.sleep(0.3)
    output.note("done")

def slow_disk(file):
    print("busy", flush=True)
    time.sleep(0.5)

storage._flush_to_disk = slow_disk
main._SECONDS_BEFORE_PROGRESS, main._SECONDS_TO_UNWIND, main._POLL_SECONDS = 0, 0.05, 0.01
main.app = lambda **_: exec(sys.argv[1], globals() | {"__name__": "jaxpair.estimation.fit"})
main.main()
"""


def start(script, *arguments, stderr=subprocess.PIPE):
    # A test run in the background would hand on its ignored SIGINT.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", listen + script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr)


def assert_ends_on_ctrl_c(process):
    try:
        assert process.stdout.readline() == b"busy\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == (b"", b"") and process.returncode == 130
    finally:
        process.kill()


@posix_only
@pytest.mark.parametrize(
    "work",
    [
        "compiled()",
        "import threading; t = threading.Thread(target=compiled); t.start(); t.join()",
        "try: print('busy', flush=True); time.sleep(1000)\nexcept KeyboardInterrupt: 1 / 0",
    ],
    ids=["in this thread", "in another", "turned into an error"],
)
def test_ctrl_c_ends_code_that_does_not_heed_it(work):
    assert_ends_on_ctrl_c(start(BUSY, work))


@posix_only
def test_ctrl_c_leaves_files_whole(tmp_path):
    (old := tmp_path / "old").write_text("old")
    write = "output.emit('new', {!r})".format
    work = f"try: {write(str(old))}\nfinally: sys.stdout = None; {write(str(tmp_path / 'saved'))}"
    assert_ends_on_ctrl_c(start(BUSY, work))
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert files == {"old": "old", "saved": "new\n"}


@posix_only
@pytest.mark.slow
def test_ctrl_c_saves_a_studys_checkpoint(tmp_path):
    script = (
        "from jaxpair.cli.main import main\n"
        "from jaxpair.simulation.scheduling.checkpoint import Checkpoint\n"
        "update, said = Checkpoint.update, []\n"
        "def only_at_the_end(self, records, now=False):\n"
        "    if now: update(self, records, now=True)\n"
        "    elif not said: said.append(print('busy', flush=True))\n"
        "Checkpoint.update = only_at_the_end\n"
        "main()"
    )
    flags = "--subjects", 30, "--replicates", 10**7, "--checkpoint", (path := tmp_path / "study")
    assert_ends_on_ctrl_c(start(script, "simulate", *flags))
    kept = len(np.load(path)["records"])
    study = jp.simulate(jp.RoundRobin(), [0.5 * at / 29 for at in range(30)], replicates=kept)
    np.testing.assert_array_equal(np.load(path)["records"], study._records)


@posix_only
def test_progress_shows_on_a_terminal_alone():
    assert start(BUSY, "slow()").communicate() == (b"", b"note: done\n")
    screen, terminal = os.openpty()
    with start(BUSY, "slow()", stderr=terminal) as process:
        assert process.communicate()[0] == b""
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert "\rFitting... 0:0" in shown
    assert f"\r{' ' * 17}\rnote: done\r\n" in shown


def test_each_stage_is_a_package():
    assert all(find_spec(f"jaxpair.{package}") for package in main._STAGES)


@pytest.mark.parametrize("form", ["json", "csv"])
def test_redirected_output_is_utf8_under_any_code_page(form, monkeypatch):
    names = ["Djoković", "Müller", "\U0001f600"]
    table = pd.DataFrame({"subject": names})
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    output.emit(output.render(form, [], table, {"table": table}), None)
    text = sys.stdout.buffer.getvalue().decode()
    read = (
        pd.DataFrame(json.loads(text)["table"])
        if form == "json"
        else pd.read_csv(io.StringIO(text))
    )
    assert read["subject"].tolist() == names
