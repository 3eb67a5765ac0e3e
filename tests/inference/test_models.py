import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from references import design_matrix, random_results

import jaxpair as jp

from_frame = jp.Comparisons.from_frame


@pytest.mark.slow
def test_every_maximum_likelihood_fit_of_r(shared_data, r_fits):
    models = {name: model for name, model in r_fits.items() if not name.endswith("_br")}
    assert len(models) == 14
    for name, model in models.items():
        frame = pd.read_csv(shared_data / model["data"])
        frame = frame.drop(columns="neutral") if "all_home" in name else frame
        options = {"reference": model["baseline"], "home": "home" in model, "ties": "drop"}
        fit = jp.fit(frame, model["link"], method="mle", **options)
        assert fit.merits.to_dict() == pytest.approx(model["ability"], abs=1e-8), name
        assert fit.se.to_dict() == pytest.approx(model["se"], abs=1e-8), name
        if "home" in model:
            found = fit.coefficients.loc["home", ["estimate", "se"]].tolist()
            assert found == pytest.approx(
                [model["home"]["estimate"], model["home"]["se"]], abs=1e-8
            )
        checks = fit.diagnostics()
        for measure in ("deviance", "pearson_x2", "df"):
            assert checks[measure] == pytest.approx(model["fit_pooled"][measure], abs=1e-6), name


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_robust_errors_match_statsmodels(link):
    frame = random_results(8, 500, 1, ties=0.2)
    games = from_frame(frame, covariates="length", cluster="judge")
    fit = jp.fit(games, link, method="mle", se="robust", home=True, reference=0)
    design = np.column_stack([design_matrix(frame, 8), np.ones(500), frame.length])
    family = sm.families.Binomial(getattr(sm.families.links, link.title())())
    glm = sm.GLM(frame.outcome, design, family).fit(tol=1e-14, atol=0, maxiter=100, cov_type="HC0")
    np.testing.assert_allclose([*fit.merits[1:], *fit.coefficients.estimate], glm.params, atol=1e-7)
    np.testing.assert_allclose([*fit.se[1:], *fit.coefficients.se], glm.bse, atol=1e-7)
    wald = glm.wald_test(np.eye(9)[:3], scalar=True)
    assert fit.test_equal([0, 1, 2, 3]) == pytest.approx((wald.statistic, 3, wald.pvalue), rel=1e-5)
    expected = glm.predict([[1, -1, 0, 0, 0, 0, 0, 1, 0.5]])[0]
    assert fit.predict(1, 2, home=True, covariates={"length": 0.5}) == pytest.approx(expected)


def test_each_term_adds_a_moment_equation_at_any_scale():
    frame = random_results(8, 500, 2, ties=0.1).assign(length=lambda f: 1e6 * f.length)
    fit = jp.fit(from_frame(frame, covariates="length"), "cauchit", home=True)
    chances = fit.predict(
        frame["first"], frame["second"], home=True, covariates={"length": frame.length}
    )
    design = np.column_stack([design_matrix(frame, 8), np.ones(500), frame.length / 1e6])
    np.testing.assert_allclose((chances - frame.outcome) @ design, 0, atol=1e-8)


@pytest.mark.parametrize("se", ["sandwich", "robust"])
def test_weights_and_counts_stand_for_repeated_rows(se):
    frame = random_results(6, 120, 3, ties=0.2).assign(times=np.arange(120) % 3)
    repeated = jp.fit(frame.loc[frame.index.repeat(frame.times)], se=se).table()
    pd.testing.assert_frame_equal(
        jp.fit(from_frame(frame, weight="times"), se=se).table(), repeated
    )
    tallies = [(frame.outcome == score) * frame.times for score in (1, 0, 0.5)]
    counts = jp.Comparisons.from_counts(frame["first"], frame["second"], *tallies)
    pd.testing.assert_frame_equal(jp.fit(counts, se=se).table(), repeated)


def test_the_elo_scale():
    games = jp.Comparisons.from_counts(["a"], ["b"], [10], [1])
    assert jp.fit(games).table(scale="elo")["merit"].tolist() == pytest.approx([1200, 800])
    with pytest.raises(jp.InputError, match="log odds"):
        jp.fit(games, "probit").table(scale="elo")


@pytest.mark.parametrize(
    ("ask", "complaint"),
    [
        (lambda fit: fit.predict("Chicago Bears", "Detroit Lions", home=True), "no term 'home'"),
        (lambda fit: fit.predict(["Chicago Bears"] * 2, ["Detroit Lions"] * 3), "one length"),
        (lambda fit: fit.predict(["Chicago Bears", "Nobody"], "Detroit Lions"), "Unknown subject"),
        (lambda fit: fit.test_equal(["Chicago Bears"] * 2), "different subjects"),
        (lambda fit: fit.table(level=95), "between 0 and 1"),
        (lambda fit: fit.bootstrap(0), "replicates"),
    ],
)
def test_bad_questions(nfl, ask, complaint):
    with pytest.raises(jp.InputError, match=complaint):
        ask(jp.fit(nfl))


@pytest.mark.slow
def test_the_arena_counts(shared_data):
    arena = json.loads((shared_data / "chatbotarena_20240814.json").read_text())
    sides, counts = np.transpose(arena["X"]), np.transpose(arena["Y"])
    games = jp.Comparisons.from_counts(
        *sides, *counts[:2], counts[2:].sum(0), names=arena["models"]
    )
    table = jp.fit(games, se="robust").table(scale="elo")
    assert table["subject"][0] == "chatgpt-4o-latest" and table["games"].sum() == 2 * counts.sum()
