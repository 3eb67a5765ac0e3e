"""Status, `among=`, and Elo points."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import jaxpair as jp
from jaxpair.estimation import status

PRIOR = jp.Normal(1.0)
LEAGUE = list("abcdef")


def league(each=10):
    first, second = np.triu_indices(6, 1)
    wins = np.round(each * expit(0.2 * (second - first)))
    sides = {"first": np.array(LEAGUE)[first], "second": np.array(LEAGUE)[second]}
    return pd.DataFrame(sides | {"first_wins": wins, "second_wins": each - wins})


def league_with(*rows):
    return pd.concat([league(), pd.DataFrame(rows, columns=league().columns)])


def statuses(fit):
    return fit.table().set_index("subject")["status"].to_dict()


def seasons(weeks):
    """Everybody meets once a week. "gone" wins three in four, and stops after two weeks."""
    parts = [league(4).assign(week=week) for week in weeks]
    gone = pd.DataFrame({"first": "gone", "second": LEAGUE, "first_wins": 3, "second_wins": 1})
    rows = pd.concat([*parts, *(gone.assign(week=week) for week in weeks[:2])])
    return jp.Comparisons.from_frame(rows, time="week")


@pytest.fixture(scope="module")
def lucky():
    return jp.fit(league_with(("lucky", "a", 2, 0)), prior=PRIOR)


def test_status_depends_on_neither_the_errors_nor_the_zero(lucky):
    expected = dict.fromkeys(LEAGUE, "established") | {"lucky": "provisional"}
    assert statuses(lucky) == expected
    assert lucky.table().columns[-1] == "status"
    for options in {"se": "diagonal"}, {"se": "robust"}, {"reference": "lucky"}, {"centre": "none"}:
        assert statuses(jp.fit(lucky.games, prior=PRIOR, **options)) == expected
    assert "status" not in jp.fit(league()).table()


def test_games_among_outsiders_do_not_establish_them():
    found = statuses(jp.fit(league_with(("x", "y", 60, 40)), prior=PRIOR))
    assert (found["x"], found["y"], found["a"]) == ("provisional", "provisional", "established")


def test_a_long_unbeaten_run_does():
    rows = pd.concat([league(200), league().iloc[:1].assign(first="star", first_wins=60)])
    fit = jp.fit(rows.assign(second_wins=[*league(200)["second_wins"], 0]), prior=jp.Normal(0.5))
    assert statuses(fit)["star"] == "established"
    assert fit.rank_chances()["best"].iloc[0] > 0.99


@pytest.mark.parametrize("games", [48, 100, 128, 150, 180, 256])
def test_a_league_is_never_split_by_its_byes(nfl, games):
    fit = jp.fit(nfl.take(np.arange(games)), prior=jp.Normal(0.7))
    assert fit.table()["status"].nunique() == 1
    assert fit.rank_chances()["best"].sum(skipna=False) == pytest.approx(1)


def test_chances_are_among_the_contenders(lucky):
    chances = lucky.rank_chances().set_index("subject")
    assert chances.loc["lucky"].isna().all()
    assert chances.sum().tolist() == pytest.approx([1, 3, 21])
    assert lucky.rank_chances(among="all").set_index("subject").loc["lucky", "best"] > 0.3
    two = lucky.rank_chances(among=["b", "c"]).set_index("subject")["best"].dropna()
    assert two["b"] == pytest.approx(ndtr(lucky.compare("b", "c").z), abs=0.01)
    for among, message in ("best", "one of"), ([], "nobody"), (["a", "z"], "Unknown subject"):
        with pytest.raises(jp.InputError, match=message):
            lucky.rank_chances(among=among)


def test_the_idle_are_inactive_and_not_proposed():
    fit = jp.fit(seasons(range(12)), prior=PRIOR, drift=0.01)
    assert statuses(fit) == dict.fromkeys(LEAGUE, "established") | {"gone": "inactive"}
    assert fit.table()["subject"][0] == "gone"
    assert "gone" not in repr(fit)

    def proposed(**options):
        return set(fit.next_pairs(4, goal="best", **options)[["first", "second"]].to_numpy().flat)

    assert "gone" not in proposed()
    assert "gone" in proposed(among="all")
    assert proposed(among=["c", "d"], newcomers=["new"]) == {"c", "d", "new"}
    with pytest.raises(jp.InputError, match="two or more"):
        proposed(among=["c"])


def test_a_promoted_side_is_established_after_a_season_like_the_others():
    parts = [league(4).assign(year=year) for year in range(12)]
    parts[-1] = parts[-1].replace("c", "promoted")
    games = jp.Comparisons.from_frame(pd.concat(parts), time="year")
    assert statuses(jp.fit(games, prior=jp.Normal(0.7), drift=0.3))["promoted"] == "established"


def test_a_break_between_seasons_makes_nobody_inactive():
    fit = jp.fit(seasons([0, 1, 500]), prior=PRIOR, drift=0.001)
    assert "inactive" not in statuses(fit).values()


def test_variances_of_large_fits_follow_each_subject_through_time():
    fit = jp.fit(seasons(range(12)), prior=PRIOR, drift=0.01)
    gap = fit._solved.edge_terms.gap[: fit._design.cells]
    meetings, gone = fit._design.meetings, fit.merits.index.get_loc("gone")
    own = (meetings.first == gone) | (meetings.second == gone)
    weekly = (4 * expit(gap) * expit(-gap))[own].sum() / 2
    kalman = 1 / (1 / (1 / (1 + weekly) + 0.01) + weekly) + 10 * 0.01
    found = status._conditional_variances(fit._solved)[fit._design.timeline.latest[gone]]
    assert found == pytest.approx(kalman, rel=1e-3)


def test_football_is_not_led_by_sides_that_hardly_played(shared_data):
    fit = jp.fit(jp.read(shared_data / "international_results.csv"), prior="auto")
    chances = fit.rank_chances().merge(fit.table())
    assert chances["best"][chances["games"] <= 5].sum() == 0
    assert chances["subject"][chances["best"].idxmax()] == "Brazil"


@pytest.mark.parametrize("draws", [0, 200, 600, 790])
def test_a_score_of_60_percent_is_70_elo_points(draws):
    games = jp.Comparisons.from_counts(["A"], ["B"], [600 - draws / 2], [400 - draws / 2], [draws])
    merits = jp.fit(games, ties="model").table(scale="elo", base=1500)["merit"]
    half = 200 * np.log10(1.5)
    assert merits.tolist() == pytest.approx([1500 + half, 1500 - half])


def test_elo_gaps_of_grades_give_their_expected_scores():
    random, (first, second) = np.random.default_rng(0), np.tile(np.triu_indices(6, 1), 60)
    lead = 0.4 * (second - first) + random.logistic(size=len(first))
    grade = np.digitize(lead, [-2.5, -1.2, 1.2, 2.5]) - 2
    rows = pd.DataFrame({"first": first, "second": second, "grade": grade})
    fit = jp.fit(jp.Comparisons.from_frame(rows, grade="grade"))
    table = fit.table(scale="elo")
    by_elo = 1 / (1 + 10 ** ((table["merit"] - table["merit"][0]) / 400))
    expected = fit.predict(table["subject"][0], table["subject"])
    assert by_elo.to_numpy() == pytest.approx(expected, abs=0.015)


def test_base_goes_with_elo(lucky):
    assert "at 1500;" in lucky.describe("elo", base=1500)[-2]
    for options in {"base": 1500}, {"scale": "elo", "base": np.nan}:
        with pytest.raises(jp.InputError, match="--base"):
            lucky.table(**options)
