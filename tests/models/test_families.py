"""Families written with public names only, against a dense reference that shares no code."""

import pickle
import subprocess
import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats
from scipy import optimize, special

import jaxpair as jp

SIZE, GAMES, JUDGES = 8, 240, 16


def normal_log_prob(gap, margin, log_scale):
    return stats.norm.logpdf(margin, gap, jnp.exp(log_scale))


NORMAL = jp.Family(
    normal_log_prob,
    win=lambda gap, log_scale: stats.norm.cdf(gap / jnp.exp(log_scale)),
    sample=lambda key, gap, log_scale: gap + jnp.exp(log_scale) * jax.random.normal(key),
    log_scale=0.0,
)
# Not log-concave, so single games have negative information.
STUDENT = jp.Family(
    lambda gap, margin, log_scale, log_df: stats.t.logpdf(
        margin, jnp.exp(log_df), gap, jnp.exp(log_scale)
    ),
    log_scale=0.0,
    log_df=1.5,
)
WINS = jp.Family(lambda gap, margin: jax.nn.log_sigmoid(jnp.sign(margin) * gap), win=jax.nn.sigmoid)
FAMILIES = pytest.mark.parametrize("family", [NORMAL, STUDENT], ids=["normal", "student"])


def season(scale=7.0, seed=0):
    random = np.random.default_rng(seed)
    first = random.integers(SIZE, size=GAMES)
    second = (first + random.integers(1, SIZE, GAMES)) % SIZE
    merits = np.linspace(-0.8, 0.8, SIZE)
    margin = scale * (merits[first] - merits[second] + 0.3 + random.standard_t(4, GAMES))
    return pd.DataFrame({"first": first, "second": second, "margin": margin}).assign(
        judge=random.integers(JUDGES, size=GAMES), period=np.arange(GAMES) * 3 // GAMES
    )


def games_of(rows, **options):
    return jp.Comparisons.from_scores(
        rows["first"], rows["second"], rows["margin"], np.zeros(len(rows)), **options
    )


ROWS = season()
SIDES = np.eye(SIZE)[ROWS["first"]] - np.eye(SIZE)[ROWS["second"]]


@dataclass
class Dense:
    """The peak of the posterior, with every game's score and Hessian written out."""

    family: jp.Family
    X: np.ndarray
    precision: np.ndarray

    def __post_init__(self):
        log_prob = dict(self.family._functions)["log_prob"]
        names, count = list(self.family.parameters), self.X.shape[1]
        self.precision = np.pad(self.precision, (0, count + len(names) - len(self.precision)))

        def loss(point, row, margin):
            return -log_prob(row @ point[:count], margin, **dict(zip(names, point[count:])))  # noqa: B905

        with jax.enable_x64():
            every = [
                jax.jit(jax.vmap(each, (None, 0, 0)))
                for each in (loss, jax.grad(loss), jax.hessian(loss))
            ]
            value, slope, curve = (
                lambda point, each=each: np.asarray(each(point, self.X, ROWS["margin"].to_numpy()))
                for each in every
            )
            found = optimize.minimize(
                lambda x: value(x).sum() + x @ self.precision @ x / 2,
                np.r_[np.zeros(count), np.full(len(names), 2.0)],
                jac=lambda x: slope(x).sum(axis=0) + self.precision @ x,
                hess=lambda x: curve(x).sum(axis=0) + self.precision,
                method="trust-exact",
                options={"gtol": 1e-9},
            )
            self.point, self.scores, self.hessians = found.x, slope(found.x), curve(found.x)
        self.V = self.hessians.sum(axis=0) + self.precision
        self.inverse = np.linalg.inv(self.V)


def against_first(family):
    """With home advantage, and subject 0 as the reference."""
    return Dense(family, np.c_[SIDES[:, 1:], np.ones(GAMES)], np.zeros((0, 0)))


def estimates(fit):
    """Merits but the reference's, home and the parameters: their values, and standard errors."""
    rest = pd.concat([fit.coefficients, fit.family_parameters])
    return np.r_[fit.merits[1:], rest["estimate"]], np.r_[fit.se[1:], rest["se"]]


@FAMILIES
def test_the_table_under_every_kind_of_error(family):
    dense, games = against_first(family), games_of(ROWS, cluster=ROWS["judge"])
    moves = [
        np.linalg.solve(dense.V - dense.hessians[own].sum(axis=0), dense.scores[own].sum(axis=0))
        for own in (ROWS["judge"].to_numpy() == np.arange(JUDGES)[:, None])
    ]
    expected = {
        "sandwich": (dense.inverse.diagonal(), 1e-6),
        "sampled": (dense.inverse.diagonal(), 0.1),
        "robust": (np.square(dense.scores @ dense.inverse).sum(axis=0), 1e-6),
        "cluster": (np.square(moves).sum(axis=0), 1e-4),
    }
    for se, (variances, tolerance) in expected.items():
        values, errors = estimates(jp.fit(games, family=family, home=True, reference=0, se=se))
        np.testing.assert_allclose(values, dense.point, atol=1e-6)
        np.testing.assert_allclose(errors, np.sqrt(variances), rtol=tolerance)
    own = 1 / (np.square(SIDES).T @ dense.hessians[:, SIZE - 1, SIZE - 1])
    fit = jp.fit(games, family=family, home=True, reference=0, se="diagonal")
    np.testing.assert_allclose(fit.se[1:], np.sqrt(own[1:] + own[0]), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_the_units_of_the_scores_do_not_matter(scale):
    rows = ROWS.assign(margin=scale * ROWS["margin"])
    fit = jp.fit(games_of(rows), family=NORMAL, home=True, reference=0)
    X = np.c_[SIDES[:, 1:], np.ones(GAMES)]
    least_squares, squares, *_ = np.linalg.lstsq(X, rows["margin"])
    np.testing.assert_allclose(estimates(fit)[0][:-1], least_squares, rtol=1e-7)
    assert np.exp(2 * fit.family.parameters["log_scale"]) == pytest.approx(squares[0] / GAMES)


@pytest.mark.slow
@FAMILIES
def test_a_normal_prior_over_time(family):
    period = ROWS["period"].to_numpy()
    X = (SIDES[:, :, None] * np.eye(3)[period][:, None]).reshape(GAMES, -1)
    steps = np.diff(np.eye(3), axis=0)
    precision = np.kron(np.eye(SIZE), np.diag([1 / 16, 0, 0]) + steps.T @ steps / 2)
    dense = Dense(family, X, precision)
    fit = jp.fit(games_of(ROWS, time=period), family=family, prior=jp.Normal(4), drift=2.0)
    history = fit.history()
    np.testing.assert_allclose(history["merit"], dense.point[: 3 * SIZE], atol=1e-6)
    np.testing.assert_allclose(history["se"] ** 2, dense.inverse.diagonal()[: 3 * SIZE], rtol=1e-6)


@pytest.mark.slow
def test_the_estimated_prior_maximises_the_exact_marginal_likelihood():
    def loss(logs):
        covariance = np.exp(2 * logs[0]) * SIDES @ SIDES.T + np.exp(2 * logs[1]) * np.eye(GAMES)
        margin = ROWS["margin"].to_numpy()
        return np.linalg.slogdet(covariance)[1] + margin @ np.linalg.solve(covariance, margin)

    expected = optimize.minimize(loss, [1.0, 2.0], method="Nelder-Mead", tol=1e-7).x
    fit = jp.fit(games_of(ROWS), family=NORMAL, prior=jp.Normal())
    found = np.log(fit.prior_sd), fit.family.parameters["log_scale"]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_family_of_wins_is_bradley_terry():
    games = games_of(ROWS)
    own, built_in = jp.fit(games, family=WINS), jp.fit(games)
    pd.testing.assert_frame_equal(own.table(), built_in.table(), atol=1e-7)
    assert own.predict(0, 7) == pytest.approx(built_in.predict(0, 7))
    unbeaten = ROWS.assign(margin=np.where(SIDES[:, 3], SIDES[:, 3], ROWS["margin"]))
    with pytest.raises(jp.NotIdentifiedError, match="Unbeaten: 3"):
        jp.fit(games_of(unbeaten), family=WINS)
    assert np.isfinite(jp.fit(games_of(unbeaten), family=NORMAL).merits).all()


@pytest.mark.slow
def test_predictions_the_bootstrap_influence_and_the_report(tmp_path):
    dense = against_first(NORMAL)
    fit = jp.fit(games_of(ROWS), family=NORMAL, home=True, reference=0)
    merit, home, log_scale = dense.point[-3:]
    chance = special.ndtr((merit + home) / np.exp(log_scale))
    assert fit.predict(7, 0, home=True) == pytest.approx(chance)
    assert fit.chances(7, 0, home=True).tolist() == pytest.approx([chance, 0, 1 - chance])
    pulls = fit.influence(7, 0).sort_values("row")["influence"]
    np.testing.assert_allclose(pulls, -dense.scores @ dense.inverse[SIZE - 2], atol=1e-7)
    robust = np.sqrt(np.square(dense.scores @ dense.inverse).sum(axis=0))
    resamples = fit.bootstrap(600)
    np.testing.assert_allclose(resamples.merits.std()[1:], robust[: SIZE - 1], rtol=0.12)
    assert resamples.family_parameters["log_scale"].std() == pytest.approx(robust[-1], rel=0.15)
    assert len(fit.next_pairs(3)) == 3
    fit.report(tmp_path / "page.html")
    assert "log_scale" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_the_gradient_in_the_margins_is_that_of_least_squares(float64):
    edges = jp.Edges(*ROWS[["first", "second"]].to_numpy().T, np.zeros(GAMES), np.ones(GAMES), SIZE)

    def lead(margins):
        solution = jp.solve(edges, family=NORMAL, margins=margins)
        return solution.merits[7] - solution.merits[0], solution.family_parameters["log_scale"]

    gradient, log_scale = jax.grad(lead, has_aux=True)(ROWS["margin"].to_numpy())
    hat = np.linalg.pinv(SIDES)
    np.testing.assert_allclose(gradient, hat[7] - hat[0], atol=1e-8)
    assert np.exp(2 * log_scale) == pytest.approx(
        np.mean((ROWS["margin"] - SIDES @ hat @ ROWS["margin"]) ** 2)
    )


@pytest.mark.slow
def test_a_study_has_the_closed_form_errors_and_its_samples_refit():
    truth = jax.tree.map(lambda _: np.log(3.0), NORMAL)
    options = {"family": truth, "home": 1.0, "se": "sandwich", "replicates": 2000}
    study = jp.simulate(jp.RoundRobin(trials=6), np.linspace(0, 4, SIZE), **options)
    row = study.summary().iloc[0]
    assert study.failure_rate == 0
    assert abs(row["rmse"] - 3 * np.sqrt(2 / (6 * SIZE))) < 3 * row["rmse_se"]
    assert abs(row["bias"]) < 3 * row["bias_se"] and 0.925 < row["coverage"] < 0.96
    refit = jp.fit(study.sample(5), family=NORMAL, home=True)
    found = refit.coefficients["estimate"]["home"], refit.family.parameters["log_scale"]
    np.testing.assert_allclose(study.coefficients.iloc[5], found, atol=1e-3)


def test_what_a_family_does_not_supply_raises_by_name():
    games = games_of(ROWS)
    fit = jp.fit(games, family=STUDENT)
    for ask in (lambda: fit.predict(0, 1), lambda: fit.chances(0, 1), fit.diagnostics):
        with pytest.raises(jp.InputError, match="has no `win`"):
            ask()
    with pytest.raises(jp.InputError, match="has no `sample`"):
        jp.simulate(jp.RoundRobin(), fit)
    with pytest.raises(jp.InputError, match="Elo"):
        fit.table(scale="elo")
    refused = {"prior": "firth", "link": "probit", "ties": "model"}
    for name, value in [*refused.items(), ("prior", 0.5)]:
        with pytest.raises(jp.InputError, match=name):
            jp.fit(games, family=STUDENT, **{name: value})
    with pytest.raises(jp.InputError, match="first_score"):
        jp.fit(jp.Comparisons.from_pairs([0, 1], [1, 0]), family=STUDENT)


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (jp.Family(lambda gap, margin: -((margin - gap - 1) ** 2)), "asymmetric"),
        (jp.Family(lambda gap, margin: -abs(margin - gap)), "no curvature"),
        (jp.Family(lambda gap, margin: jnp.log(jnp.maximum(1 - (margin - gap) ** 2, 0))), "-inf"),
        (jp.Family(lambda gap, margin: -np.square(np.asarray(margin - gap))), "trace"),
        (jp.Family(lambda gap, margin: jnp.stack([gap, margin])), "one number"),
        (jp.Family(normal_log_prob, win=lambda gap, log_scale: 1 - gap, log_scale=0), "`win`"),
        (jp.Family(normal_log_prob, log_scale="wide"), "finite number"),
    ],
)
def test_a_faulty_family_is_refused_with_its_cause(family, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.fit(games_of(ROWS), family=family)


@pytest.mark.slow
def test_parameters_with_no_finite_estimate_are_named():
    twice = jp.Family(lambda gap, margin, a, b: normal_log_prob(gap, margin, a + b), a=0.0, b=0.0)
    with pytest.raises(jp.NotIdentifiedError, match="'a', 'b'"):
        jp.fit(games_of(ROWS), family=twice)
    with pytest.raises(jp.NotIdentifiedError, match="log_scale"):
        jp.fit(jp.Comparisons.from_scores([0, 1], [1, 2], [3, 5], [1, 1]), family=NORMAL)


def test_a_family_is_frozen_pickled_and_saved(tmp_path):
    scale = 5.0
    family = jp.Family(lambda gap, margin: stats.norm.logpdf(margin, gap, scale))
    fit, copy = jp.fit(games_of(ROWS), family=family), pickle.dumps(family)
    fit.save(tmp_path / "fit.npz")
    scale = 50.0
    expected = 5 * np.sqrt(np.linalg.pinv(SIDES.T @ SIDES).diagonal())
    loaded = jp.load(tmp_path / "fit.npz", family=pickle.loads(copy))
    for each in fit, pickle.loads(pickle.dumps(fit)), loaded:
        np.testing.assert_allclose(each.se, expected)
    for given, cause in (None, "Give it again"), (family, "differs"):
        with pytest.raises(jp.InputError, match=cause):
            jp.load(tmp_path / "fit.npz", family=given)


@pytest.mark.slow
def test_the_flag_loads_a_family(tmp_path, nfl):
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp, jaxpair as jp\nfrom jax.scipy.stats import norm\n"
        "points = jp.Family(lambda g, m, s: norm.logpdf(m, g, jnp.exp(s)), s=0.0)\n"
    )
    command = ["fit", "--example", "nfl2018", "--family", "mine.py:points", "-o", "out.csv"]
    subprocess.run([sys.executable, "-m", "jaxpair", *command], cwd=tmp_path, check=True)
    X = np.eye(32)[nfl.first] - np.eye(32)[nfl.second]
    merits = pd.read_csv(tmp_path / "out.csv", index_col="subject")["merit"][nfl.names]
    np.testing.assert_allclose(merits, np.linalg.pinv(X) @ nfl.margin, atol=1e-6)
