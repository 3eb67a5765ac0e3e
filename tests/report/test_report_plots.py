import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from report.drawn import assert_legible, ends
from scipy import special, stats

import jaxpair as jp
from jaxpair import plots

BY_SUBJECT = [plots.merits, plots.rank_intervals, plots.win_probabilities]


@pytest.fixture(autouse=True)
def leaves_settings_alone():
    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.fixture(scope="module")
def simulate(awkward_names):
    def run(merits=(1, 0.5, 0, -0.5, -1), **options):
        truth = dict(zip(awkward_names, merits, strict=True))
        pairs = [(4, 2), (0, 1)]
        return jp.simulate(jp.RoundRobin(3), truth, replicates=600, pairs=pairs, **options)

    return run


@pytest.fixture(scope="module")
def study(simulate):
    study = simulate()
    assert 0 < study.failure_rate < 1
    return study


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("options", [{}, {"level": 0.8, "scale": "elo"}])
def test_merits_draws_the_table(season, options):
    table, ax = season.table(**options), season.plot(**options)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), table["merit"])
    np.testing.assert_array_equal(ends(ax.collections[0]), table[["low", "high"]])
    assert row_labels(ax) == [f"{row.subject} ({row.rank})" for row in table.itertuples()]
    assert ax.yaxis_inverted()
    expected = "80% interval\nElo scale" if options else "95% interval\nlogit scale"
    assert expected in ax.get_xlabel()


def test_rank_intervals_draws_the_table(awkward):
    table, ax = awkward.rank_intervals(0.5), plots.rank_intervals(awkward, level=0.5)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), table["rank"])
    np.testing.assert_array_equal(ends(ax.collections[0]), table[["best", "worst"]])


def test_the_heat_map_is_row_beats_column(season):
    names, ax = season.table()["subject"][:4], plots.win_probabilities(season, top=4)
    expected = [[np.nan if a == b else season.predict(a, b) for b in names] for a in names]
    np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), expected, rtol=1e-12)
    assert ax.texts[0].get_position() == (1, 0)
    assert ax.texts[0].get_text() == f"{expected[0][1]:.0%}"


@pytest.mark.slow
@pytest.mark.parametrize("plot", BY_SUBJECT)
def test_top_keeps_the_best_and_says_so(crowd, plot):
    ax = plot(crowd, top=3)
    assert [label.split(" (")[0] for label in row_labels(ax)] == list(crowd.table()["subject"][:3])
    assert "3 of 5,000" in ax.get_ylabel()


def test_a_crowd_is_drawn_whole_and_named_in_part(crowd):
    ax, table = crowd.plot(), crowd.table()
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), table["merit"])
    named = table.iloc[ax.get_yticks()]
    assert row_labels(ax) == [f"{row.subject} ({row.rank:,})" for row in named.itertuples()]
    assert named.index[[0, -1]].tolist() == [0, 4999]


@pytest.mark.slow
@pytest.mark.parametrize("plot", [*BY_SUBJECT, plots.calibration])
@pytest.mark.parametrize("name", ["awkward", "season", "crowd"])
def test_labels_neither_overlap_nor_leave_the_figure(request, name, plot):
    assert_legible(plot(request.getfixturevalue(name)))


@pytest.mark.parametrize("plot", BY_SUBJECT)
def test_small_axes_get_fewer_names(season, plot):
    ax = Figure((6, 4), layout="constrained").subplots()
    assert plot(season, ax) is ax
    assert len(row_labels(ax)) < 32 and not pyplot.get_fignums()
    assert_legible(ax)


@pytest.mark.parametrize("plot", BY_SUBJECT)
def test_names_are_literal(awkward, awkward_names, plot):
    ax = plot(awkward)
    assert row_labels(ax)[:4] == [f"{name} ({at})" for at, name in enumerate(awkward_names[:4], 1)]
    ax.figure.draw_without_rendering()
    texts = [text for text in ax.findobj(matplotlib.text.Text) if "$" in text.get_text()]
    assert texts and not any(text.get_parse_math() for text in texts)


def test_calibration_draws_the_diagnostics(season):
    diagnostics = season.diagnostics()
    table = diagnostics.calibration
    half = stats.norm.ppf(0.95) * table["se"]
    ranges = np.clip([table["predicted"] - half, table["predicted"] + half], 0, 1).T
    for source in (season, diagnostics):
        ax = plots.calibration(source, level=0.9)
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["predicted", "observed"]])
        np.testing.assert_allclose(ends(ax.collections[0], 1), ranges)


def test_links_draws_each_cdf_under_a_literal_label():
    ax = plots.links({"_hidden": "logit", "$\\nonsense$": "probit"})
    for line, cdf in zip(ax.lines, [special.expit, special.ndtr], strict=True):
        np.testing.assert_allclose(line.get_ydata(), cdf(line.get_xdata()), rtol=1e-12)
    assert [text.get_text() for text in ax.get_legend().texts] == ["_hidden", "$\\nonsense$"]
    assert_legible(ax)


def test_a_log_scale_shows_the_tails_of_links():
    ax = plots.links(["probit", "logit"], log=True)
    gaps, chances = ax.lines[0].get_data()
    np.testing.assert_allclose(chances, special.ndtr(gaps), rtol=1e-10)
    assert ax.get_yscale() == "log" and 0 < ax.get_ylim()[0] <= chances.min() < 1e-4


def test_matched_links_lose_their_scale():
    def elo(gap):
        return 1 / (1 + 10 ** (-gap / 400))

    for given in ("logit", [elo]):
        (line,) = plots.links(given, matched=True).lines
        expected = special.expit(np.log(3) * line.get_xdata())
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-5)


@pytest.mark.slow
def test_qq_draws_order_statistics_with_both_tails(study):
    ax = plots.qq(study)
    for column, line in enumerate(ax.lines[:2]):
        z = np.sort(study.z[study.status == jp.Status.CONVERGED, column])
        order = np.rint(special.ndtr(line.get_xdata()) * len(z) - 0.5).astype(int)
        np.testing.assert_array_equal(line.get_ydata(), z[order])
        assert order[[0, -1]].tolist() == [0, len(z) - 1]
    assert ax.get_legend().texts[0].get_text().startswith("_Wordy")
    assert_legible(ax)

    chosen = plots.qq(study, pairs=[("<b>A</b>", "[red]")])
    np.testing.assert_array_equal(chosen.lines[0].get_xydata(), ax.lines[1].get_xydata())
    with pytest.raises(jp.InputError, match="did not measure"):
        plots.qq(study, pairs=[(1, 2)])


@pytest.mark.slow
def test_coverage_draws_the_summary_over_a_binomial_band(study):
    ax, solved = study.plot(), study.replicates - study.no_solution - study.not_converged
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), study.summary()["coverage"])
    band = np.array(stats.binom.interval(0.95, solved, study.level)) / solved
    np.testing.assert_allclose(ax.patches[0].get_bbox().intervalx, band)
    assert row_labels(ax)[1] == "<b>A</b> vs [red]"
    assert f"{solved} solved of 600" in ax.get_title("left")
    assert_legible(ax)


@pytest.mark.slow
@pytest.mark.parametrize("plot", [plots.qq, plots.coverage])
def test_a_study_without_estimates_is_refused(simulate, plot):
    with pytest.warns(jp.JaxpairWarning):
        hopeless = simulate([80, 60, 40, 20, 0])
    with pytest.raises(jp.InputError, match="Every replicate failed"):
        plot(hopeless)
    with pytest.raises(jp.InputError, match="without connectivity_only"):
        plot(simulate(connectivity_only=True))
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.plot(top=0), "top must be"),
        (lambda fit: fit.plot(level=95), "level must"),
        (lambda fit: fit.plot(scale="odds"), "scale must"),
        (lambda fit: fit.plot(Figure()), "one matplotlib Axes"),
        (lambda fit: plots.merits(fit.table()), "Fit, not DataFrame"),
        (lambda fit: plots.calibration(fit.games), "not Comparisons"),
        (lambda fit: plots.qq(fit), "Study, not Fit"),
        (lambda fit: plots.links([]), "no links"),
    ],
)
def test_bad_arguments_leave_no_empty_figure(awkward, call, message):
    with pytest.raises(jp.InputError, match=message):
        call(awkward)
    assert not pyplot.get_fignums()
