"""A plot and a section of the page for each model; and every other plot works or refuses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from report.drawn import assert_legible, ends
from report.pages import assert_fits_the_screen, column, figure, numbers, pick
from scipy import special

import jaxpair as jp
from jaxpair import plots

pytestmark = pytest.mark.slow
NAMES = ["<b>A</b>", "$x_1$", "_c", "d", "e", "f"]
REFUSALS = {
    "history": ("time=", {"football"}),
    "chances": ("rankings of many", {"football", "graded", "featured", "judged"}),
    "coefficients": ("no coefficients", {"football", "featured"}),
    "features": ("no features", {"featured"}),
}


@pytest.fixture(autouse=True)
def closes_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fits():
    random, merits = np.random.default_rng(0), np.linspace(1, -1, 6)
    first = random.integers(6, size=600)
    second = (first + random.integers(1, 6, 600)) % 6
    lead = merits[first] - merits[second] + random.logistic(size=600)
    sides, grade = np.array(NAMES)[[first, second]], np.round(lead / 1.5).clip(-2, 2).astype(int)
    won = np.where(lead > 0, sides, sides[::-1])
    dates = np.datetime64("2020-01-01") + np.arange(600) // 2
    football = jp.Comparisons.from_counts(*sides, *(1 * (np.sign(grade) == g) for g in (1, -1, 0)))
    judge = random.zipf(1.3, 600) % 40
    features = pd.DataFrame({"$size$": merits + random.normal(0, 0.5, 6)}, NAMES)
    orders = np.argsort(-merits - random.gumbel(size=(50, 6)))
    over_time = {"period": "month", "drift": 0.05, "prior": jp.Normal(1)}
    return {
        "football": jp.fit(replace(football, time=dates), ties="model", home=True, **over_time),
        "graded": jp.fit(jp.Comparisons.from_pairs(*sides, grade=grade)),
        "featured": jp.fit(jp.Comparisons.from_pairs(*won), features=features, prior=jp.Normal(1)),
        "judged": jp.fit(jp.Comparisons.from_pairs(*won, cluster=judge)),
        "ranked": jp.fit(jp.Rankings.from_orders(orders, names=NAMES)),
    }


@pytest.mark.parametrize("model", ["football", "graded", "featured", "judged", "ranked"])
def test_every_plot_is_legible_or_refuses_by_name(fits, model):
    for name in ["merits", "rank_intervals", "win_probabilities", "calibration", *REFUSALS]:
        message, suited = REFUSALS.get(name, ("", {model}))
        if model in suited:
            assert_legible(getattr(plots, name)(fits[model]))
        else:
            with pytest.raises(jp.InputError, match=message):
                getattr(plots, name)(fits[model])
            assert not pyplot.get_fignums()
        pyplot.close("all")


def test_history_draws_the_table(fits):
    fit = fits["football"]
    ax, table = plots.history(fit, subjects=["_c", "$x_1$"], level=0.8), fit.history(0.8)
    rows = table[table["subject"] == "_c"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), rows["merit"])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*rows["low"], *rows["high"]}
    assert [text.get_text() for text in ax.get_legend().texts] == ["_c", "$x_1$"]
    assert "80% credible interval" in ax.get_ylabel()
    assert len(plots.history(fit, subjects="d").lines) == 1
    with pytest.raises(jp.InputError, match="Unknown subject 'z'"):
        plots.history(fit, subjects=["z"])


def test_chances_are_the_closed_form_and_dots_the_results(fits):
    fit = fits["graded"]
    lines, cuts = plots.chances(fit).lines, fit.thresholds["estimate"].to_numpy()
    gaps = lines[0].get_xdata()
    np.testing.assert_allclose(lines[0].get_ydata(), special.expit(gaps - cuts[1]))
    np.testing.assert_allclose(lines[8].get_ydata(), special.expit(-gaps - cuts[1]))
    dots = np.array([line.get_ydata() for line in lines[1::2]])
    np.testing.assert_allclose(dots.sum(axis=0), 1)
    merits, games = fit.merits.to_numpy(), fit.games
    lead = merits[games.first] - merits[games.second]
    widest = (np.sign(lead) * games.grade)[abs(lead) > abs(lead).max() - 1e-9]
    assert lines[1].get_xdata()[-1] == pytest.approx(abs(lead).max())
    np.testing.assert_allclose(dots[:, -1], [np.mean(widest == g) for g in range(2, -3, -1)])


def test_features_are_drawn_against_merit(fits):
    fit = fits["featured"]
    table, ax = fit.coefficients, plots.coefficients(fit)
    np.testing.assert_array_equal(ends(ax.collections[0]), table[["low", "high"]])
    explained, merits = plots.features(fit).lines[0].get_data()
    np.testing.assert_array_equal(merits, fit.merits)
    scaled = plots.coefficients(fit, standardised=True).lines[0].get_xdata()
    assert np.std(explained) == pytest.approx(abs(np.asarray(scaled)[0]))


@pytest.mark.parametrize("model", ["football", "graded"])
def test_the_picker_gives_the_chance_of_each_result(visit, fits, model):
    fit, home = fits[model], model == "football"
    page = visit(fit)
    if home:
        page.select_option("#site", value="1")
    pick(page, fit, "e", "$x_1$")
    shown = page.eval_on_selector_all("#outcomes data", "(all) => all.map((one) => +one.value)")
    expected = fit.chances("e", "$x_1$", home=home)
    np.testing.assert_allclose(shown, expected if home else expected[::-1], atol=2e-6)
    assert figure(page, "chance") == pytest.approx(fit.predict("e", "$x_1$", home=home), abs=1e-6)
    assert page.locator("#results-chart polyline").count() == len(expected)
    assert_fits_the_screen(page)


def test_the_history_section_follows_the_chosen_subjects(visit, fits):
    fit = fits["football"]
    page, names = visit(fit), fit.table()["subject"].tolist()
    assert page.locator("#history-key button").all_text_contents() == names[:4]
    page.click("#history-key button")
    page.select_option("#history-add", label=names[5])
    assert page.locator("#history-key button").all_text_contents() == [names[5], *names[1:4]]
    points = page.get_attribute("#history-chart polyline", "points").split()
    heights = [float(point.split(",")[1]) for point in points]
    history = fit.history()
    assert np.corrcoef(heights, history["merit"][history["subject"] == names[5]])[0, 1] < -0.999
    text = page.inner_text("main")
    assert "95% credible interval" in text and "95% interval" not in text
    assert "95% confidence" not in text


def test_a_contender_who_stopped_playing_is_marked(visit, fits):
    games = fits["football"].games
    gone = (games.time > np.datetime64("2020-06-30")) & ((games.first == 1) | (games.second == 1))
    options = {"period": "month", "drift": 0.05, "prior": jp.Normal(1)}
    fit = jp.fit(games.take(~gone), ties="model", home=True, **options)
    page = visit(fit)
    assert "5 established subjects" in page.text_content("#lead")
    assert "<b>A</b>" not in page.text_content("#contenders")
    assert (
        page.locator("#board .apart:last-child [data-status=inactive]").inner_text() == "<b>A</b>"
    )
    page = visit(fit, among="all")
    marked = page.locator("#contenders th:has(.quiet)").all_text_contents()
    assert marked == ["<b>A</b> (last played: 2020-06)"]


def test_rankings_are_not_called_games(visit, fits):
    page = visit(fits["ranked"])
    assert {"Firsts", "Rankings"} < set(page.locator("#board thead button").all_text_contents())
    assert sum(numbers(column(page, "wins"))) == 50
    assert "comes ahead" in page.inner_text("#head-to-head")
    assert_fits_the_screen(page)


def test_features_have_their_section(visit, fits):
    page = visit(fits["featured"])
    assert (
        page.text_content("#features tbody th") == "$size$" and not page.locator("#terms").count()
    )
    titles = page.locator("#features-chart title").all_text_contents()
    assert titles == fits["featured"].table()["subject"].tolist()


def test_clusters_have_student_intervals_and_a_table_of_judges(visit, fits):
    fit = fits["judged"]
    page, gap = visit(fit), fit.compare("d", "_c")
    pick(page, fit, "d", "_c")
    reach = (figure(page, "gap-high") - gap.estimate) / gap.se
    assert reach > 2.05 and reach == pytest.approx((gap.high - gap.estimate) / gap.se, rel=0.1)
    judges = page.locator("#judges tbody th").all_text_contents()
    assert judges == fit.judges()["cluster"].astype(str).tolist()
    assert_fits_the_screen(page)
