import numpy as np
import pandas as pd
import pytest
from references import DISTRIBUTIONS, run_python

import jaxpair as jp
from jaxpair.solvers import selected_inverse as frontal
from jaxpair.uncertainty import sandwich as exact
from jaxpair.uncertainty import standard_errors as choosing
from jaxpair.uncertainty import stochastic as guess

SUBJECTS, ROWS = 480, 14_000


def regions(away, seed=0):
    """Regions of 20, with this share of games against the next region."""
    random = np.random.default_rng(seed)
    first = random.integers(0, SUBJECTS, ROWS)
    region = first // 20 + (random.random(ROWS) < away)
    second = (20 * region + (first + random.integers(1, 20, ROWS)) % 20) % SUBJECTS
    outcome = random.choice([0, 0.5, 1], ROWS)
    return pd.DataFrame({"first": first, "second": second, "outcome": outcome})


def by_pseudoinverse(frame, fit, link):
    design = np.eye(SUBJECTS)[frame["first"]] - np.eye(SUBJECTS)[frame["second"]]
    gap, law = design @ fit.merits.sort_index(), DISTRIBUTIONS[link]
    squares = (frame.outcome.to_numpy() - law.cdf(gap)) ** 2
    variance = squares if fit.se_kind == "robust" else law.cdf(gap) * law.sf(gap)
    bread = np.linalg.inv(design.T * law.pdf(gap)[None] @ design + 1) - 1 / SUBJECTS**2
    return bread @ (design.T * variance[None] @ design) @ bread


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "se"), [("logit", "auto"), ("probit", "auto"), ("logit", "robust")]
)
def test_dense_and_frontal_inverses_are_exact(link, se, monkeypatch):
    frame = regions(0.02)
    fit = jp.fit(frame, link, se=se)
    expected = by_pseudoinverse(frame, fit, link)
    for most in 5000, 100:
        monkeypatch.setattr(exact, "MOST_SUBJECTS_FOR_AUTO", most)
        fit = jp.fit(frame, link, se=se)
        np.testing.assert_allclose(fit.se.sort_index() ** 2, expected.diagonal(), rtol=1e-8)
        assert (fit._uncertainty.exact.factorised is None) == (most == 5000)
        covariance = fit.covariance().sort_index().sort_index(axis=1)
        np.testing.assert_allclose(covariance, expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("options", [{}, {"reference": 7}])
def test_sampled_errors_hold_where_diagonal_ones_fail(link, options, monkeypatch):
    monkeypatch.setattr(guess, "_MOST_GROUPS", 100)
    frame = regions(0.02)
    truth, sampled, diagonal = (
        jp.fit(frame, link, se=se, **options).se.drop(7) for se in ("auto", "sampled", "diagonal")
    )
    assert np.mean(abs(sampled / truth - 1) < 0.1) >= 0.95 and (diagonal / truth).median() < 0.6
    assert not np.allclose(sampled, truth, rtol=1e-4)


def test_quasi_errors_warn_where_they_cannot_describe_the_gaps():
    with pytest.warns(jp.JaxpairWarning, match="do not suit"):
        assert (jp.fit(regions(0.02)).quasi_se > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Quasi errors")
def test_ranks_and_quasi_errors_follow_sampled_errors():
    frame = regions(0.2)
    sampled, truth = jp.fit(frame, se="sampled"), jp.fit(frame)
    np.testing.assert_allclose(sampled.quasi_se, truth.quasi_se, rtol=0.15)
    np.testing.assert_allclose(
        sampled.rank_chances()["top"], truth.rank_chances()["top"], atol=0.05
    )


@pytest.mark.slow
def test_merits_over_time_are_sampled_when_too_many_subjects_play(monkeypatch):
    frame = regions(0.2).assign(when=np.arange(ROWS) % 3 * 2)
    games, options = jp.Comparisons.from_frame(frame, time="when"), {"prior": jp.Normal(1)}
    truth = jp.fit(games, drift=0.1, **options).history()
    monkeypatch.setattr(choosing, "MOST_SUBJECTS_FOR_AUTO", 1000)
    monkeypatch.setattr(frontal, "MOST_WORK", 0)
    fit = jp.fit(games, drift=0.1, **options)
    assert fit.se_kind == "sampled" and len(truth) == 5 * SUBJECTS
    assert np.mean(abs(fit.history()["se"] / truth["se"] - 1) < 0.1) >= 0.95


@pytest.mark.slow
def test_a_small_table_needs_no_scipy():
    run_python(
        "import sys, jaxpair as jp\n"
        "fit = jp.fit(jp.datasets.nfl2018(), 'probit')\n"
        "fit.table(), fit.compare(*fit.merits.index[:2]), fit.rank_chances(), fit.quasi_se\n"
        "assert not {'scipy.linalg', 'scipy.sparse'} & set(sys.modules)"
    )
