import csv
import inspect
import io
import json
import shlex
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import jaxpair as jp
from jaxpair.cli.main import app

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text())


def fit(file, *flags):
    arguments = ["fit", str(FOLDER / file), *flags, "--format", "csv"]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def offers(result):
    return [line for line in result.stderr.splitlines() if line.startswith("jaxpair ")]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_files_that_were_once_misread(case):
    result = fit(case["file"], *case["flags"])
    named = any(word.lower() in result.stderr.lower() for word in case["words"])
    if case["expect"] == "named":
        assert named
        return
    if case["expect"] == "refuse" or case["name"] == "home-flag-of-first-side":
        assert result.exit_code == 2 and named, result.stderr
        return
    if result.exit_code == 2 and case["expect"] in ("advised", "careful"):
        assert named or not case["words"]
        result = fit(*shlex.split(offers(result)[0])[2:])
    assert result.exit_code == 0, result.stderr
    if case["expect"] == "warn":
        assert named and result.stderr.count("warning: ") == 1
        return
    table = list(csv.DictReader(io.StringIO(result.stdout)))
    merits = {row["subject"]: float(row["merit"]) for row in table}
    assert merits == pytest.approx(case["merits"], abs=1e-4)
    assert sum(float(row["games"]) for row in table) == 2 * case["games"]
    skips = case["name"] in ("pgn-unknown-player", "survey-three-headers")
    assert ("warning: " in result.stderr) == skips


def test_an_offer_keeps_the_other_flags_and_survives_the_shell(tmp_path, monkeypatch):
    path = tmp_path / "my $HOME's.csv"
    rows = ["x,y,2-1", "y,z,1-0", "z,x,3-0", "jaxpair fit evil,x,0-1", "x,jaxpair fit evil,0-1"]
    path.write_text("\n".join(["it's,`b` $(x),-r", *rows[::-1], "y,,1-1"]))
    typed = [
        "fit",
        str(path),
        "--link",
        "probit",
        "--skip-missing",
        "--first=it's",
        "--second",
        "2",
    ]
    monkeypatch.setattr(sys, "argv", ["jaxpair", *typed])
    result = CliRunner().invoke(app, typed)
    (offer,) = offers(result)
    assert "first=" not in result.stderr
    words = shlex.split(offer)
    assert words[:5] == ["jaxpair", "fit", str(path), "--link", "probit"]
    result = CliRunner().invoke(app, words[1:])
    assert result.exit_code == 0 and "Skipped 1 row with a missing name" in result.stderr


def test_a_warning_is_printed_once_and_as_a_warning():
    lines = fit("blue-red.csv").stderr.splitlines()
    assert [line.split(":")[0] for line in lines if "two ways" in line] == ["warning"]
    assert any(line.startswith("note: Found") and "line 2, Elm beat Oak" in line for line in lines)


def test_every_keyword_is_a_flag_and_is_in_the_help():
    keywords = set(inspect.signature(jp.read).parameters) - {"source"}
    shown = CliRunner().invoke(app, ["fit", "--help"]).stdout
    for keyword in keywords:
        assert f"\n    {keyword}: " in jp.read.__doc__
        assert f"  --{keyword.replace('_', '-').removesuffix('s')}" in shown
    of_frames = set(inspect.signature(jp.Comparisons.from_frame).parameters)
    assert keywords - of_frames == {
        "header_rows",
        "encoding",
        "delimiter",
        "decimal",
        "sheet",
        "input_format",
    }


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'winers'"):
        jp.read("results.csv", winers="a")
    with pytest.raises(TypeError, match="unexpected keyword argument 'sheet'"):
        jp.Comparisons.from_frame({"winner": ["a"], "loser": ["b"]}, sheet=1)


@pytest.mark.parametrize("flag", ["--outcome", "--weight", "--cluster", "--coding", "--time"])
def test_a_flag_given_twice_is_refused(flag):
    result = fit("repeated-flag.csv", flag, "r1", flag, "r2")
    assert result.exit_code == 2 and f"{flag} is given more than once" in result.stderr


def test_unreadable_sites_stop_only_a_fit_of_home_advantage():
    result = fit("neutral-blank.csv", "--home")
    assert result.exit_code == 2 and "line 4" in result.stderr and "'neutral'" in result.stderr
