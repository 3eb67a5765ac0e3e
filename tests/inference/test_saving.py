import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from references import random_results

import jaxpair as jp
from jaxpair.estimation.serialization import FORMAT
from jaxpair.storage import write_archive

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.slow
def test_a_fit_comes_back_whole(tmp_path):
    frame = random_results(8, 300, 0, ties=0.2)
    frame.loc[0, ["first", "outcome"]] = 99, 1
    games = jp.Comparisons.from_frame(frame, covariates="length", cluster="judge")
    options = {"se": "cluster", "home": True, "prior": 0.5, "largest_component": True}
    fit = jp.fit(games, jp.sinh_arcsinh(-0.3), reference=3, **options)
    fit.save(tmp_path / "fit")
    loaded = jp.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit) and list(tmp_path.iterdir()) == [tmp_path / "fit"]
    for ask in (jp.Fit.table, jp.Fit.covariance, lambda f: f.left_out, lambda f: f.influence(1, 2)):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))


def test_format_1_still_opens():
    fit = jp.load(FIXTURES / "fit_format1.npz")
    assert (fit.link.name, fit.method, fit.reference) == ("probit", "mle", "Arizona Cardinals")
    # R's BradleyTerry2, on the same season.
    assert fit.merits["Baltimore Ravens"] == pytest.approx(1.61250793215, abs=1e-8)
    home = fit.coefficients.loc["home"]
    assert (home.estimate, home.se) == pytest.approx((0.338887346518, 0.0905227148395), abs=1e-8)
    assert len(fit.games) == 256 and fit.games.neutral.sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clusters", "clusters_ignored", "prior", "large"])
def test_format_1_keeps_its_errors_intervals_and_tests(name, tmp_path):
    saved = json.loads((FIXTURES / "format1_errors.json").read_text())[name]
    jp.load(FIXTURES / f"format1_{name}.npz").save(tmp_path / "again")
    fit = jp.load(tmp_path / "again")
    found = {
        "table": fit.table().sort_values("subject")[["se", "low", "high"]][:8],
        "ranks": fit.rank_intervals().sort_values("subject")[["best", "worst"]][:8],
        "compare": fit.compare(0, 3),
        "test_equal": fit.test_equal([3, 0, 1, 2, 4, 5, 6]),
        "coefficients": fit.coefficients.to_numpy().tolist(),
    }
    if "bootstrap" in saved:
        found["bootstrap"] = fit.bootstrap(3, seed=4).merits
    assert fit.se_kind == saved.pop("se_kind") and found.keys() == saved.keys()
    for question, answer in saved.items():
        np.testing.assert_allclose(found[question], answer, atol=1e-8, err_msg=question)


def test_a_custom_link_must_be_given_again(nfl, tmp_path):
    def logit(x, scale):
        return jax.nn.sigmoid(x / scale)

    fit, path = jp.fit(nfl, jp.Link(logit, scale=2.0)), tmp_path / "fit"
    fit.save(path)
    with pytest.raises(jp.LinkError, match=r"load\(path, link="):
        jp.load(path)
    with pytest.raises(jp.LinkError, match="differs"):
        jp.load(path, link=jp.Link(logit, scale=2.001))
    pd.testing.assert_frame_equal(
        jp.load(path, link=jp.Link(logit, scale=2.0)).table(), fit.table()
    )


def test_other_files_are_refused(tmp_path):
    path, whole = tmp_path / "file.npz", (FIXTURES / "fit_format1.npz").read_bytes()
    with pytest.raises(jp.InputError, match="Cannot read"):
        jp.load(path)
    for content in (b"", b"winner,loser", whole[:900], whole[:900] + b"?" + whole[901:]):
        path.write_bytes(content)
        with pytest.raises(jp.InputError, match="damaged"):
            jp.load(path)
    np.savez(path, header=np.array([{}], object))
    with pytest.raises(jp.InputError, match="not a jaxpair saved fit"):
        jp.load(path)
    write_archive(path, "saved fit", FORMAT + 1, {}, {}, compress=False)
    with pytest.raises(jp.InputError, match="Upgrade"):
        jp.load(path)


def test_a_failed_save_leaves_the_old_file(nfl, tmp_path, monkeypatch):
    def run_out_of_space(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", run_out_of_space)
    with pytest.raises(jp.InputError, match="No space"):
        jp.fit(nfl).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
