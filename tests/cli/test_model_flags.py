import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from references import random_results
from typer.main import get_command
from typer.testing import CliRunner

import jaxpair as jp
from jaxpair.cli.main import app


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = random_results(6, 150, seed=8, ties=0.2)
    frame[["first", "second"]] = "s" + frame[["first", "second"]].astype(str)
    frame.assign(year=2000 + frame.index // 50).to_csv("games.csv", index=False)
    features = {"name": [f"s{at}" for at in range(6)], "size": np.arange(6) ** 2, "colour": "red"}
    pd.DataFrame(features).to_csv("features.csv", index=False)


def run(command, status=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_a_normal_prior_has_credible_intervals():
    assert "95% credible interval" in run("fit games.csv --prior normal:0.7").stdout
    document = json.loads(
        run("fit games.csv --prior normal:0.7 --centre none --format json").stdout
    )
    fit = jp.fit("games.csv", prior=jp.Normal(0.7), centre="none")
    assert document["table"] == fit.table().to_dict("records")
    assert (document["interval"], document["prior_sd"]) == ("credible", 0.7)
    assert "normal:SD" in run("fit games.csv --prior wide", 2).stderr


def test_history_gives_every_period():
    flags = "--time year --drift 0.1 --prior normal:1 --history --format json"
    fit = jp.fit(jp.read("games.csv", time="year"), drift=0.1, prior=jp.Normal(1))
    table = json.loads(run(f"fit games.csv {flags}").stdout)["table"]
    assert table == fit.history().to_dict("records") and len(table) == 18


def test_features_are_picked_from_a_file():
    assert "'colour' is not a number" in run("fit games.csv --features features.csv", 2).stderr
    assert "no column 'age'" in run("fit games.csv --features features.csv --feature age", 2).stderr
    shown = run("fit games.csv --features features.csv --feature size --format json").stdout
    fit = jp.fit("games.csv", features=pd.read_csv("features.csv", index_col=0)[["size"]])
    assert json.loads(shown)["coefficients"] == fit.coefficients.reset_index().to_dict("records")


def test_a_feature_without_a_title_is_not_dropped(tmp_path):
    (tmp_path / "untitled.csv").write_text("name,size,\ns0,1,2\ns1,3,4\ns2,1,1\n")
    assert "Column 3" in run("fit games.csv --features untitled.csv", 2).stderr


def test_next_takes_results_or_a_saved_fit():
    run("fit games.csv --prior normal:0.7 --save saved")
    expected = jp.load("saved").next_pairs(3, goal="best", newcomers=["new"]).to_dict("records")
    for source in "saved", "games.csv --prior normal:0.7":
        shown = run(f"next {source} -n 3 --goal best --newcomer new --format json").stdout
        assert json.loads(shown)["table"] == expected
    assert "saved fit" in run("next saved --home", 2).stderr


def test_the_printed_table_sets_the_inactive_apart():
    rows = pd.read_csv("games.csv").assign(year=2000 + np.arange(150) // 15)
    rows[(rows["year"] < 2003) | ~rows.isin(["s5"]).any(axis=1)].to_csv("left.csv", index=False)
    model = "left.csv --time year --prior normal:1 --drift 0.01"
    command = f"fit {model} --rank-chances --scale elo --base 1500"
    active, inactive = run(f"{command} --save left.fit").stdout.split("Inactive")
    assert ("s5" in active, "s5" in inactive, "at 1500" in active) == (False, True, True)
    table = pd.DataFrame(json.loads(run(f"{command} --format json").stdout)["table"])
    assert table["rank"].tolist() == [1, 2, 3, 4, 5, 6]
    assert table["subject"][table["chance_best"].isna()].tolist() == ["s5"]
    assert f"{table['chance_best'].max():.5f}" in active
    assert "null" not in run(f"{command} --among all --format json").stdout.split('"table"')[1]
    assert "s5" not in run("next left.fit").stdout
    assert "s5" in run("next left.fit --among s5 --among s1").stdout
    assert "--rank-chances" in run(f"fit {model} --among all", 2).stderr


@pytest.mark.parametrize("ties", ["half", "model"])
def test_anchors_are_on_the_scale_that_is_shown(ties):
    command = f"fit games.csv --ties {ties} --scale elo --anchor s1=2400 --anchor s4=2500"
    table = pd.DataFrame(json.loads(run(f"{command} --format json").stdout)["table"])
    assert table.set_index("subject")["merit"][["s1", "s4"]].tolist() == pytest.approx([2400, 2500])
    assert "'s1' at 2400 and 's4' at 2500" in run(command).stdout
    assert "two values" in run(f"{command} --anchor s1=0", 2).stderr


def test_help_lists_every_option_once_with_the_most_used_first():
    text = run("fit --help").stdout
    flags = re.findall(r"^  (?:-\w, )?(--[-a-z]+)", text, re.MULTILINE)
    declared = get_command(app).commands["fit"].params
    assert flags[:3] == ["--prior", "--home", "--ties"]
    assert sorted(flags) == sorted(["--help", *(each.opts[0] for each in declared[1:])])
