import datetime as dt
import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from reading_helpers import parse, parse_frame, winners

from jaxpair import Comparisons, InputError, JaxpairWarning, read
from jaxpair.io.features import read_features

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")


def graded(labels, build=parse, header="model_a,model_b,g", **keywords):
    return build(header, *(f"x,y,{label}" for label in labels.split("|")), grade="g", **keywords)


@pytest.mark.parametrize("build", [parse, parse_frame])
@pytest.mark.parametrize(
    ("labels", "keywords"),
    [
        ("2|1|0|-1|-2", {}),
        ("+2|1.0|0|−1|-2", {}),
        ("-2|-1|0|1|2", {"outcome_for": "model_b"}),
        ("A>>B|A>B|A=B|B>A|B>>A", {}),
        ("[[A>>B]]|a > b|tie|A<B|A<<B", {}),
        ("A>>B|A>B|A=B|B>A|B>>A", {"coding": "A>>B=2,A>B=1,A=B=0"}),
        ("A>>B|A>B|A=B|B>A|B>>A", {"coding": "A>>B=2, A>B=1, A=B=0, B>A=-1, B>>A=-2"}),
        ("much better|better|same|worse|much worse", {}),
        ("much better|better|same|worse|much worse", {"coding": "much better=2,better=1"}),
        (
            "A is much better|A is slightly better|About the same|B slightly better|B much better",
            {},
        ),
        ("1|2|3|4|5", {"coding": {1: 2, 2: 1, 3: 0, 4: -1, 5: -2}}),
        ("++|+|o|-|--", {"coding": "++=2,+=1,o=0,-=-1,--=-2"}),
    ],
)
def test_grades(build, labels, keywords):
    games = graded(labels, build, **keywords)
    assert games.grade.tolist() == [2, 1, 0, -1, -2]
    assert winners(games) == ["x", "x", None, "y", "y"] and not games.tallied


def test_grades_that_are_no_result_are_skipped():
    with pytest.warns(JaxpairWarning, match="Skipped 1 row"):
        assert graded("-2|-100||3", coding="-100=skip").grade.tolist() == [-2, 3]


def test_grades_beside_sides_in_an_unusual_order_are_a_doubt():
    with pytest.warns(JaxpairWarning, match="outcome_for="):
        graded("2|-1", header="right,left,g")
    assert winners(graded("2|-1", header="right,left,g", outcome_for="right")) == ["x", "y"]
    assert winners(graded("B>>A|A>B", header="model_b,model_a,g")) == ["x", "y"]


def test_a_grade_beside_a_winner_is_its_margin():
    games = graded("2|0|1", header="winner,loser,g", winner="winner", loser="loser")
    assert games.grade.tolist() == [2, 0, 1] and not games.sided


@pytest.mark.parametrize(
    ("labels", "keywords", "message"),
    [
        ("1|2|3|4|5", {}, "'1=2,2=1,3=0,4=-1,5=-2'"),
        ("1|-0.5", {}, "line 3.*whole number"),
        ("1|-100", {}, "line 3"),
        ("good|bad", {}, "good=GRADE,bad=GRADE"),
        ("1|-1|oops", {}, "line 4.*'oops'"),
        ("1|2|3", {"coding": "1=1,2=0"}, "line 4"),
        ("a|b", {"coding": "a=0.5,b=-1"}, "whole numbers"),
        ("1|-1", {"outcome": "g"}, "two ways"),
    ],
)
def test_bad_grades_are_explained(labels, keywords, message):
    with pytest.raises(InputError, match=message):
        graded(labels, **keywords)


def test_the_ribbon_table(shared_data):
    games, frame = read(shared_data / "ribbon.csv"), pd.read_csv(shared_data / "ribbon.csv")
    assert games.grade.tolist() == frame["grade"].tolist()
    assert games.weight.tolist() == frame["count"].tolist()


def times(cells, title="date", **keywords):
    rows = (f"x\ty\t{cell}" for cell in cells.split("|"))
    return parse(f"winner\tloser\t{title}", *rows, time=title, **keywords).time


@pytest.mark.parametrize(
    "cells",
    [
        "2023-01-02|2023-03-25",
        "20230102|20230325",
        "2023010200|2023032513",
        "2023.01.02|2023.03.25",
        "2023/1/2|2023/3/25",
        "2023-01-02T23:30:00-08:00|2023-03-25T00:10:00.123Z",
        "2023-01-02 23:30|25 March 2023",
        "20230102T233000Z|2023-W12-6",
        "02/01/2023|25/03/2023",
        "1/2/2023 7:05 PM|3/25/2023 11:00 am EST",
        "02.01.2023|25.03.2023",
        "02/01/23|25/03/23",
        "1/2/23|3/25/23",
        "2-Jan-23|25-MAR-23",
        "Mon, Jan 2, 2023|Saturday, March 25th, 2023",
        "02Jan2023|2023 Mar 25",
        "Mon Jan 02 10:00:00 +0000 2023|Sat, 25 Mar 2023 10:00:00 GMT",
        "2. Januar 2023|25 de marzo de 2023",
        "2023年1月2日|2023年3月25日",
        "44928|45010.75",
        "1672660800|1679745600.5",
        "1672660800000|1679745600000",
    ],
)
def test_dates_as_people_write_them(cells):
    found = times(cells)
    assert found.dtype == "datetime64[D]"
    assert found.astype(str).tolist() == ["2023-01-02", "2023-03-25"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1|2.5|-3", [1, 2.5, -3]),
        ("2018|2019", [2018, 2019]),
        ("2011-12|1999/00|2018–2019", [2011, 1999, 2018]),
        ("Week 3|week 10", [3, 10]),
        ("44928|45010", [44928, 45010]),
    ],
)
def test_numbers_are_their_own_periods(cells, expected):
    found = times(cells, "period")
    assert found.dtype == np.float64 and found.tolist() == expected


def test_months_and_old_years():
    assert times("2023-02|Mar 2023|04/2023").astype(str).tolist() == [
        f"2023-0{m}-01" for m in "234"
    ]
    assert str(times("30/07/66")[0]) == "1966-07-30"
    with pytest.warns(JaxpairWarning, match=r"1 date with '\?\?'"):
        assert str(times("1972.??.??|1972.07.11")[0]) == "1972-01-01"


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        ("01/02/2024|03/04/2024", "dmy", "2024-02-01"),
        ("01/02/2024|03/04/2024", "mdy", "2024-01-02"),
        ("23-01-15|23-03-28|23-04-02", "ymd", "2023-01-15"),
    ],
)
def test_an_order_that_the_column_does_not_settle_must_be_given(cells, order, first):
    with pytest.raises(InputError, match=f"line 2.*{first}.*date_order="):
        times(cells)
    assert str(times(cells, date_order=order)[0]) == first


@pytest.mark.parametrize(
    ("cells", "keywords", "message"),
    [
        ("13/01/2024|14/01/2024|01/13/2024", {}, "line 4.*no such day"),
        ("2023-02-28|2023-02-30", {}, "line 3.*no such day"),
        ("20230228|20231345", {}, "line 3.*no such day"),
        ("2023-02-28|soon", {}, "line 3.*'soon'"),
        ("2023.02.28|????.??.??", {}, "line 3"),
        ("2023-02-28| ", {}, "line 3.*needs a time"),
        ("13/01/2024", {"date_order": "mdy"}, "month first"),
        ("13/01/2024", {"date_order": "uk"}, "dmy, mdy, ymd"),
    ],
)
def test_bad_times_are_explained(cells, keywords, message):
    with pytest.raises(InputError, match=message):
        times(cells, **keywords)


def test_typed_dates_keep_their_local_day():
    late = pd.Series(pd.to_datetime(["2023-01-02 23:30"])).dt.tz_localize("US/Pacific")
    frame = pd.DataFrame({"winner": ["x"], "loser": ["y"], "t": late})
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(list(frame))
    book.active.append(["x", "y", dt.datetime(2023, 1, 2, 23, 30)])
    book.save(file)
    found = [
        Comparisons.from_frame(frame, time="t"),
        Comparisons.from_frame(pl.from_pandas(frame), time="t"),
        read(io.BytesIO(frame.to_parquet()), time="t"),
        read(io.BytesIO(file.getvalue()), time="t"),
        Comparisons.from_pairs(["x"], ["y"], time=[dt.date(2023, 1, 2)]),
        Comparisons.from_counts(["x"], ["y"], [1], [2], time=np.array(["2023-01-02T05"], "M8[h]")),
        Comparisons.from_pairs(["x"], ["y"], time=pd.period_range("2023-01-02", periods=1)),
    ]
    assert [str(games.time[0]) for games in found] == ["2023-01-02"] * len(found)


@pytest.mark.parametrize("time", [["2023-01-02", "2024-05-06", "2024-05-07"], [1.5, 2, 7]])
def test_grades_and_times_survive(time):
    games = Comparisons.from_pairs(list("abc"), list("bca"), grade=[2, 0, -1], time=time)
    assert winners(games) == ["a", None, "a"]
    copies = [pickle.loads(pickle.dumps(games)), games.take([0, 1, 2])]
    for copy in [*copies, Comparisons.from_frame(games.to_frame(), grade="grade", time="time")]:
        for name in ("grade", "time", "first", "draws"):
            np.testing.assert_array_equal(getattr(copy, name), getattr(games, name), strict=True)
    assert games.take([2]).grade.tolist() == [-1] and games.take([2]).time == games.time[2]


@pytest.mark.parametrize(
    ("name", "column", "earliest"),
    [
        ("atp_matches_2023.csv", "tourney_date", "2023-01-02"),
        ("international_results.csv", "date", "1872-11-30"),
        ("tcec_s20_qualification.pgn", "Date", "2020-1"),
    ],
)
def test_real_dates(shared_data, name, column, earliest):
    assert str(read(shared_data / name, time=column).time.min()).startswith(earliest)


def test_features_from_a_file():
    text = "size;Name;wild;kind\n1,5;007;yes;cat\n\nNA;x ;no;dog\n"
    features = read_features(io.StringIO(text))
    assert features.index.tolist() == ["007", "x"]
    np.testing.assert_array_equal(features[["size", "wild"]], [[1.5, 1], [np.nan, 0]])
    assert features["kind"].tolist() == ["cat", "dog"]


def test_features_from_frames():
    frame = pd.DataFrame({"who": ["x", "y"], "size": [1.0, 2.0]})
    for given in (frame, frame.set_index("who"), pl.from_pandas(frame)):
        assert read_features(given)["size"].to_dict() == {"x": 1, "y": 2}
    assert read_features(frame[["size"]])["size"].to_dict() == {0: 1, 1: 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subject,size\nx,1\nx,2", "line 3.*a row already"),
        ("subject,size\nx,1\n,2", "line 3.*missing"),
        ("subject\nx", "each feature"),
        ("subject,size\n" + "".join(f"s{at},{at}\n" for at in range(9)) + "x,1O", "'1O'"),
    ],
)
def test_bad_features_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        read_features(io.StringIO(text))


def test_the_chameleons_features(shared_data):
    path = shared_data / "chameleons_predictors.csv"
    pd.testing.assert_frame_equal(read_features(path), pd.read_csv(path, index_col=0))
