"""Anchors, against dense fits that hold the same merits fixed."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, log_expit, logsumexp

import jaxpair as jp

NAMES = list("abcdefg")
ANCHORS = {"e": 1.0, "b": 3.0, "c": 2.2}
HELD = np.array([ANCHORS.get(name, 0.0) for name in NAMES])
FREE = np.array([name not in ANCHORS for name in NAMES])


@pytest.fixture(scope="module")
def rows():
    """Two groups, a to d and e to g, that only the anchors link."""
    random = np.random.default_rng(0)
    pairs = [*zip(*np.triu_indices(4, 1), strict=True), (4, 5), (4, 6), (5, 6)]
    first, second = np.tile(np.array(pairs).T, 20)
    lead = 0.3 * (second - first) + random.logistic(size=len(first))
    names = np.array(NAMES)
    return pd.DataFrame(
        {
            "first": names[first],
            "second": names[second],
            "outcome": 1.0 * (lead > 0),
            "lead": lead,
            "judge": random.integers(15, size=len(first)),
        }
    )


def games_of(rows, **options):
    return jp.Comparisons.from_frame(
        rows, first="first", second="second", outcome="outcome", **options
    )


def design_of(rows):
    return 1.0 * (rows[["first"]].to_numpy() == NAMES) - (rows[["second"]].to_numpy() == NAMES)


def merits_at(point):
    return HELD + np.eye(len(NAMES))[:, FREE] @ point[: FREE.sum()]


def peak(loss, *others):
    start = np.r_[np.full(FREE.sum(), 2.0), others]
    return optimize.minimize(loss, start, method="BFGS", jac="3-point", tol=1e-9).x


def assert_merits(fit, point):
    assert fit.merits[NAMES].to_numpy() == pytest.approx(merits_at(point), abs=2e-6)
    assert fit.merits[list(ANCHORS)].to_dict() == ANCHORS
    assert not fit.se[list(ANCHORS)].any()


def logit_loss(rows):
    X, sign = design_of(rows), 2 * rows["outcome"].to_numpy() - 1
    return lambda point: -log_expit(sign * (X @ merits_at(point))).sum()


def information(rows, point):
    X = design_of(rows)
    gap = X @ merits_at(point)
    return X[:, FREE].T * expit(gap) * expit(-gap) @ X[:, FREE]


@pytest.fixture(scope="module")
def fit(rows):
    return jp.fit(games_of(rows), anchors=ANCHORS)


def test_merits_and_every_kind_of_error(rows, fit):
    assert_merits(fit, point := peak(logit_loss(rows)))
    inverse, X = np.linalg.inv(information(rows, point)), design_of(rows)
    free = np.array(NAMES)[FREE]
    assert fit.covariance().loc[free, free].to_numpy() == pytest.approx(inverse, abs=1e-6)
    scores = (rows["outcome"].to_numpy() - expit(X @ merits_at(point)))[:, None] * X[:, FREE]
    V = information(rows, point)
    steps = [
        np.linalg.solve(V - information(own, point), scores[own.index].sum(axis=0))
        for _, own in rows.groupby("judge")
    ]
    expected = {
        "robust": (np.sqrt((inverse @ scores.T @ scores @ inverse).diagonal()), 0.03),
        "sampled": (np.sqrt(inverse.diagonal()), 0.1),
        "cluster": (np.linalg.norm(steps, axis=0), 1e-4),
        "diagonal": (np.sqrt(1 / V.diagonal() + 1 / V.sum()), 1e-4),
    }
    for se, (wanted, within) in expected.items():
        other = jp.fit(games_of(rows, cluster="judge"), anchors=ANCHORS, se=se)
        assert_merits(other, point)
        assert other.se[free].to_numpy() == pytest.approx(wanted, rel=within)
        assert other.table().notna().all(axis=None)


def test_answers_hold_the_anchors(fit, tmp_path):
    gap = fit.compare("b", "e")
    assert (gap.estimate, gap.se) == pytest.approx((2, 0))
    assert fit.compare("a", "e").se == pytest.approx(fit.se["a"])
    assert fit.predict("f", "c") == pytest.approx(expit(fit.merits["f"] - 2.2))
    assert fit.rank_chances().set_index("subject").loc["c", "best"] == 0
    assert fit.rank_intervals().set_index("subject").loc["c", "best"] >= 2
    assert fit.diagnostics()["df"] == 9 - FREE.sum()
    drawn = fit.bootstrap(200)
    assert (len(drawn.merits), drawn.merits["b"].std()) == pytest.approx((200, 0))
    assert drawn.merits.mean().to_numpy() == pytest.approx(fit.merits, abs=0.1)
    assert drawn.merits.std().to_numpy() == pytest.approx(fit.se, rel=0.2, abs=1e-9)
    fit.save(tmp_path / "held.fit")
    pd.testing.assert_frame_equal(jp.load(tmp_path / "held.fit").table(), fit.table())


def test_draws_at_home_under_probit(rows):
    level = np.digitize(rows["lead"], [-0.5, 0.5])
    X = design_of(rows)

    def loss(point):
        cuts, gap = np.array([-np.inf, -point[-1], point[-1], np.inf]), X @ merits_at(point)
        upper, lower = (stats.norm.cdf(cuts[level + side] - gap - point[-2]) for side in (1, 0))
        return -np.log(np.maximum(upper - lower, 1e-300)).sum()

    games = games_of(rows.assign(outcome=level / 2))
    assert_merits(
        jp.fit(games, "probit", ties="model", home=True, anchors=ANCHORS), peak(loss, 0, 1)
    )


def test_margins(rows):
    def log_prob(gap, margin, log_sd):
        return -(((margin - gap) / np.e**log_sd) ** 2) / 2 - log_sd

    margin = rows["lead"].to_numpy()
    games = jp.Comparisons.from_scores(rows["first"], rows["second"], 20 + margin, 20 + 0 * margin)
    X = design_of(rows)
    least_squares = np.linalg.lstsq(X[:, FREE], margin - X @ HELD)[0]
    family = jp.Family(log_prob, log_sd=0.0)
    assert_merits(jp.fit(games, family=family, anchors=ANCHORS), least_squares)


def test_rankings():
    random = np.random.default_rng(0)
    orders = np.array([random.permutation(7)[:4] for _ in range(40)])

    def loss(point):
        merits = merits_at(point)[orders]
        return sum((logsumexp(merits[:, at:], axis=1) - merits[:, at]).sum() for at in range(3))

    fit = jp.fit(jp.Rankings.from_orders(np.array(NAMES)[orders].tolist()), anchors=ANCHORS)
    assert_merits(fit, peak(loss))
    assert len(fit.bootstrap(10).merits) == 10


def test_a_normal_prior_takes_the_anchors_for_one_subject(rows):
    def loss(point):
        merits = np.r_[point, np.mean([*ANCHORS.values()])]
        return logit_loss(rows)(point) + ((merits - merits.mean()) ** 2).sum() / (2 * 0.5**2)

    fit = jp.fit(games_of(rows), prior=jp.Normal(0.5), anchors=ANCHORS)
    assert_merits(fit, point := peak(loss))
    precision = information(rows, point) + (np.eye(4) - 1 / 5) / 0.5**2
    assert fit.se[NAMES][FREE].to_numpy() == pytest.approx(
        np.linalg.inv(precision).diagonal() ** 0.5
    )
    assert not fit.notes


def test_firth(rows):
    def loss(point):
        return logit_loss(rows)(point) - np.linalg.slogdet(information(rows, point))[1] / 2

    assert_merits(jp.fit(games_of(rows), prior="firth", anchors=ANCHORS), peak(loss))


def test_one_anchor_is_a_reference_with_an_offset(nfl):
    held = jp.fit(nfl, prior=jp.Normal(1), anchors={"Chicago Bears": 2.5}).table()
    plain = jp.fit(nfl, prior=jp.Normal(1), reference="Chicago Bears").table()
    plain[["merit", "low", "high"]] += 2.5
    pd.testing.assert_frame_equal(held, plain)


def test_existence_follows_from_the_anchors():
    games = jp.Comparisons.from_pairs(["top", "x", "y", "p", "q"], ["x", "low", "low", "q", "p"])
    anchors = {"top": 3.0, "low": 1.0}
    with pytest.raises(jp.NotIdentifiedError, match=r"some anchor.*'y'.*largest_component"):
        jp.fit(games, anchors=anchors)
    fit = jp.fit(games, anchors=anchors, largest_component=True)
    assert fit.merits.to_dict() == pytest.approx(anchors | {"x": 2.0})
    assert set(fit.left_out["subject"]) == {"y", "p", "q"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anchors": {"z": 1}}, "Unknown anchor 'z'"),
        ({"anchors": {"a": np.nan}}, "finite merit"),
        ({"anchors": ["a"]}, "each name one merit"),
        ({"anchors": {"a": 1500, "b": 1700}}, "Elo points"),
        ({"anchors": dict.fromkeys(NAMES, 1)}, "Every subject"),
        ({"anchors": ANCHORS, "reference": "a"}, "set the zero"),
        ({"anchors": ANCHORS, "features": pd.DataFrame({"x": range(7)}, NAMES)}, "features="),
        ({"anchors": ANCHORS, "drift": 0.1}, "over time"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.fit(games_of(rows, time="judge"), **{"drift": 0} | options)


def test_the_guarded_spread_follows_the_scale_of_the_link(nfl):
    def spread(scale):
        link = jp.Link(lambda x, scale: jax.nn.sigmoid(x / scale), scale=scale)
        anchors = {"Chicago Bears": scale, "New York Jets": -scale}
        return jp.fit(nfl, link, prior="auto", anchors=anchors).prior_sd

    assert spread(8.0) == pytest.approx(8 * spread(1.0), rel=1e-4)
