import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from r_models import assert_matches
from references import random_results
from scipy import special

import jaxpair as jp

FRAME = random_results(12, 200, seed=6)
FEATURES = pd.DataFrame(np.random.default_rng(0).normal(size=(14, 2)), columns=["size", "age"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "prior", "tolerance"),
    [("covariates", 0, 1e-7), ("covariates_random", jp.Normal(), 1e-4)],
)
def test_chameleons_match_r(model, prior, tolerance, r_models, shared_data):
    entry = r_models[model]["chameleons_logit"]
    features = pd.read_csv(shared_data / "chameleons_predictors.csv", index_col=0)
    features = features[list(entry["beta"])]
    fit = jp.fit(shared_data / "chameleons.csv", features=features, prior=prior, centre="none")
    assert_matches(fit, entry, tolerance)
    assert fit.prior_sd == pytest.approx(entry.get("sd"), abs=tolerance)


def test_features_are_a_regression_on_their_differences():
    # Far from 0 and on unlike scales, as years and prices are.
    features = FEATURES * [1e6, 1e-3] + [0, 2000]
    fit = jp.fit(FRAME, features=features)
    X = features.to_numpy()[FRAME["first"]] - features.to_numpy()[FRAME["second"]]
    theirs = sm.Logit(FRAME["outcome"], X / [1e6, 1e-3]).fit(disp=0)
    ours = fit.coefficients[["estimate", "se"]].T * [1e6, 1e-3]
    np.testing.assert_allclose(ours, [theirs.params, theirs.bse], rtol=1e-6)

    # Subjects 12 and 13 never played.
    assert len(fit.merits) == 12
    difference = (FEATURES.loc[13] - FEATURES.loc[0]).to_numpy()
    assert fit.predict(13, 0) == pytest.approx(special.expit(difference @ theirs.params))
    assert fit.compare(13, 0).se ** 2 == pytest.approx(
        difference @ theirs.cov_params() @ difference
    )


@pytest.mark.slow
def test_a_newcomer_keeps_the_whole_spread_of_the_residual():
    twins = FEATURES.copy()
    twins.loc[13] = twins.loc[12]
    gap = jp.fit(FRAME, features=twins, prior=jp.Normal(0.7)).compare(12, 13)
    assert gap.estimate == 0 and gap.se == pytest.approx(0.7 * 2**0.5)


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        (FEATURES.drop(index=[3, 4]), "no row for 3, 4"),
        (FEATURES.assign(age=FEATURES["age"].where(FEATURES.index != 5)), "'age' is missing.* 5"),
        (FEATURES.assign(age=7), "'age' is constant"),
        (FEATURES.assign(age="old"), "'age' is not a number"),
        (FEATURES.assign(age=1 - 3 * FEATURES["size"]), "'size', 'age': they are collinear"),
        (FEATURES.rename(index={1: 0}), "subject 0 more than once"),
    ],
)
def test_bad_features_are_named(features, cause):
    with pytest.raises(jp.JaxpairError, match=cause):
        jp.fit(FRAME, features=features)


def test_a_feature_that_predicts_every_result_is_named():
    size = FEATURES["size"].to_numpy()
    frame = FRAME.assign(outcome=1.0 * (size[FRAME["first"]] > size[FRAME["second"]]))
    with pytest.raises(jp.NotIdentifiedError, match=r"No finite value.*'size'"):
        jp.fit(frame, features=FEATURES)
