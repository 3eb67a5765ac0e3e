"""Renaming subjects, reordering rows and swapping sides change no result, under any model."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm

import jaxpair as jp

MARGINS = jp.Family(
    lambda gap, margin, log_scale: norm.logpdf(margin, gap, jnp.exp(log_scale)), log_scale=0.0
)
NORMAL_PRIORS = "auto", jp.Normal(), jp.Normal(0.8)
# By model: subjects, rows, the keywords of `fit`, and its priors.
MODELS = {
    "wins": (8, 200, {}, (0, 0.5, "firth", *NORMAL_PRIORS)),
    "draws": (8, 200, {"ties": "model"}, (0, "firth", "auto")),
    "features": (8, 200, {}, (0, "auto")),
    "margins": (8, 200, {"family": MARGINS}, (0, "auto")),
    "rankings": (8, 60, {}, (0, "firth", "auto")),
    # Enough merits for a sparse factorisation.
    "time": (120, 3000, {}, ("auto", jp.Normal(0.8))),
}


def fitted(model, prior, disguise):
    """To the same seeded results, in the `disguise` that this seed gives; and each one's name."""
    subjects, count, options, _ = MODELS[model]
    random, shuffler = np.random.default_rng(0), np.random.default_rng(disguise)
    feature = random.normal(size=subjects)
    merits = feature / 2 + random.normal(0, 0.7, subjects)
    fields = random.random((count, subjects)).argsort(axis=1)[:, :4]
    when = random.integers(0, 12, count)
    walks = random.normal(0, 0.3, (subjects, 12)).cumsum(axis=1) * (model == "time")
    shown = merits[fields] + walks[fields, when[:, None]] + random.gumbel(size=fields.shape)

    names, rows = shuffler.permutation(subjects), shuffler.permutation(count)
    sides = shuffler.permuted(np.tile([0, 1], (count, 1)), axis=1)
    fields, shown, when = names[fields[rows]], shown[rows], when[rows]
    if model == "rankings":
        games = jp.Rankings.from_orders(np.take_along_axis(fields, (-shown).argsort(), 1).tolist())
    else:
        first, second = np.take_along_axis(fields, sides, 1).T
        scores = np.take_along_axis(shown, sides, 1).T
        scores = 20 + (scores.round() if model == "draws" else scores)
        games = jp.Comparisons.from_scores(
            first, second, *scores, time=when if model == "time" else None
        )
    if model == "features":
        options = {"features": pd.DataFrame({"x": feature}, names)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.JaxpairWarning)
        return jp.fit(games, prior=prior, **options), names


def results(fit, names):
    spreads = np.log([fit.prior_sd or 1, fit.drift or 1])
    others = [table["estimate"] for table in (fit.coefficients, fit.family_parameters)]
    gap = fit.compare(names[0], names[1])
    return np.concatenate([fit.merits[names], fit.se[names], spreads, *others, [gap.z]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "prior"), [(model, prior) for model in MODELS for prior in MODELS[model][3]], ids=str
)
def test_results_do_not_depend_on_names_order_or_sides(model, prior):
    first, *others = (results(*fitted(model, prior, disguise)) for disguise in range(3))
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)
