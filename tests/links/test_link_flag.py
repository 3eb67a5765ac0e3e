import json
import shlex
import sys

import numpy as np
import pytest
from scipy.special import expit
from typer.testing import CliRunner

import jaxpair as jp
from jaxpair.cli.main import app
from jaxpair.storage import read_archive, write_archive

SOURCE = """
import pathlib
import jax
import jaxpair
from link_settings import SCALE

print("chatter")
pathlib.Path("ran").touch()
wide = lambda x: jax.nn.sigmoid(x / SCALE)
narrow = jaxpair.Link(lambda x, scale: jax.nn.sigmoid(x / scale), scale=0.5)
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "mine.py").write_text(SOURCE)
    (tmp_path / "own" / "link_settings.py").write_text("SCALE = 3.0")
    (tmp_path / "syntax.py").write_text("def f(x:")
    (tmp_path / "raises.py").write_text("\nimport absent_module")
    (tmp_path / "exits.py").write_text("raise SystemExit(0)")


def run(command, status=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "scale"), [("own/mine.py:wide", 3), ("own/mine.py:narrow", 0.5), ("jax:nn.sigmoid", 1)]
)
def test_fit_and_predict_take_a_link_from_code(nfl, link, scale):
    logit = jp.fit(nfl).merits
    fitted = run(f"fit --example nfl2018 --link {link} --format json --save f.npz")
    merits = {row["subject"]: row["merit"] for row in json.loads(fitted.stdout)["table"]}
    np.testing.assert_allclose([merits[name] for name in logit.index], logit * scale, atol=1e-8)
    predict = "predict f.npz 'Chicago Bears' 'New York Jets' --format json"
    (row,) = json.loads(run(f"{predict} --link {link}").stdout)["table"]
    assert row["probability"] == pytest.approx(
        expit(logit["Chicago Bears"] - logit["New York Jets"])
    )
    assert "--link" in run(predict, 2).stderr
    assert "differs" in run(f"{predict} --link probit", 2).stderr


@pytest.mark.slow
def test_simulate_takes_both_links_from_code():
    study = "simulate --subjects 6 --trials 8 --replicates 20 --dtype float64 --format csv"
    own, named = (
        run(f"{study} --link {link} --fitted-link {link}").stdout
        for link in ("jax.nn:sigmoid", "logit")
    )
    own, named = (np.array(text.splitlines()[1].split(",")[2:], float) for text in (own, named))
    np.testing.assert_allclose(own, named, rtol=1e-6)


@pytest.mark.parametrize(
    ("link", "complaint"),
    [
        ("absent.py:f", "Cannot read the link's file"),
        ("own/mine.py", "as in own/mine.py:NAME"),
        ("own/mine.py:", "as in own/mine.py:NAME"),
        ("own/mine.py:wied", "Choose from wide, narrow."),
        ("own/mine.py:SCALE", "of type float"),
        ("absent.links:f", "as in absent/links.py:NAME"),
        ("syntax.py:f", "SyntaxError"),
        ("raises.py:f", "at line 2 (ModuleNotFoundError"),
        ("exits.py:f", "SystemExit"),
        ("math:erf", "not traceable"),
        ("jax.numpy:tanh", "outside [0, 1]"),
        ("t:0", "degrees of freedom"),
    ],
)
def test_a_link_that_does_not_load_is_explained(link, complaint):
    result = run(f"fit --example nfl2018 --link {link}", 2)
    assert complaint in result.stderr and not result.stdout


def test_only_the_flag_runs_code(nfl, tmp_path):
    jp.fit(nfl).save("f.npz")
    header, arrays = read_archive("f.npz", "saved fit", 99, "")
    header["link"]["name"] = "own/mine.py:wide"
    write_archive("f.npz", "saved fit", header["format"], header, arrays, compress=False)
    assert "no link called" in run("predict f.npz a b", 2).stderr
    with pytest.raises(jp.LinkError, match="no link called"):
        jp.fit(nfl, "own/mine.py:wide")
    assert not (tmp_path / "ran").exists()
