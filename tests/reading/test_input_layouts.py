import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading_helpers import parse, winners

from jaxpair import Comparisons, InputError, JaxpairWarning
from jaxpair.io.read import as_comparisons

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("left,right,winner", "left|Right|tie"),
        ("model_a,model_b,winner", "model_a|model_b|tie (bothbad)"),
        ("model_a,model_b,winner", "A|B|both_bad"),
        ("Home Team,Away Team,Result", "H|A|D"),
        ("home,visitor,result", "home|away|draw"),
        ("player1,player2,winner", "Ann|bo|Draw"),
        ("player1,player2,outcome", "1|0|0.5"),
        ("player1,player2,outcome", "1|-1|0"),
        ("player1,player2,outcome", "1|2|X"),
        ("player1,player2,outcome", "W|L|T"),
        ("white,black,result", "1-0|0-1|½-½"),
        ("white,black,result", "white|black|1/2-1/2"),
        ("home,away,result", "10:9|0 – 3|0-0"),
        ("a,b,a_won", "TRUE|false|tie"),
        ("a,b,b_wins", "0|1|0.5"),
        ("wine_a,wine_b,preferred", "wine_a|wine_b|="),
        ("home,away,home_score,away_score", "10,9|-1,0|2,2"),
        ("team1,team2,score2,score1", "0,1|1,0|0,0"),
    ],
)
def test_outcomes_as_people_write_them(header, labels):
    games = parse(header, *(f"Ann,Bo,{label}" for label in labels.split("|")))
    assert winners(games) == ["Ann", "Bo", None]
    assert games.sided and len(games.notes) == 1


@pytest.mark.parametrize(
    ("columns", "cells"),
    [("result", "H"), ("result", "2-1"), ("home_win", "1"), ("home_score,away_score", "2,1")],
)
def test_naming_the_sides_in_reverse_keeps_the_winner(columns, cells):
    games = parse(f"home,away,{columns}", f"Ann,Bo,{cells}", first="away", second="home")
    assert games.names[games.first[0]] == "Bo"
    assert winners(games) == ["Ann"]


def test_a_lone_a_follows_the_header():
    assert winners(parse("home,away,result", "x,y,A")) == ["y"]
    assert winners(parse("model_a,model_b,result", "x,y,A")) == ["x"]


def test_winners_may_be_called_like_labels():
    rows = ["A,B,B", "B,A,B", "D,A,D", "None,A,None"]
    assert winners(parse("team1,team2,winner", *rows)) == ["B", "B", "D", "None"]


@pytest.mark.parametrize("size", [3, 500])
def test_probabilities(size):
    chances = np.linspace(0.1, 0.9, size)
    games = Comparisons.from_frame(pd.DataFrame({"a": "x", "b": "y", "probability": chances}))
    assert games.first_wins.tolist() == chances.tolist()
    assert games.second_wins.tolist() == (1 - chances).tolist()
    assert games.draws is None


def test_one_hot_winners_are_counts():
    games = parse("model_a,model_b,winner_model_a,winner_model_b,winner_tie", "x,y,0,0,1")
    assert (games.first_wins[0], games.second_wins[0], games.draws[0]) == (0, 0, 1)


@pytest.mark.parametrize(
    ("lines", "message", "keywords", "expected"),
    [
        (
            ["a,b,result", "x,y,0", "x,y,1", "x,y,2"],
            "coding=",
            {"coding": "0=draw"},
            [None, "x", "y"],
        ),
        (["a,b,choice", "x,y,0", "x,y,1"], "coding=", {"coding": "0=first,1=second"}, ["x", "y"]),
        (["a,b,winner", "A,B,A", "B,A,A"], "'names'", {"coding": "names"}, ["A", "A"]),
        (["p1,p2,result", "x,y,A"], "coding=", {"coding": {"a": "second"}}, ["y"]),
        (
            ["a,b,result", "x,y,a", 'x,y,"so, a=b"'],
            "line 3",
            {"coding": "so, a=b=draw"},
            ["x", None],
        ),
        (["a,b,result,winner", "x,y,a,b"], "outcome=", {"winner": "winner"}, ["y"]),
        (
            ["a,b,score_a,score_b,winner", "x,y,1,1,y"],
            "line 2.*outcome=",
            {"outcome": "winner"},
            ["y"],
        ),
        (["a,b,left,right,result", "p,q,x,y,1"], "first=", {"first": "a", "second": "b"}, ["p"]),
        (["top,bottom", "x,y"], "winner=", {"winner": "Bottom", "loser": "top"}, ["y"]),
        (
            ["home,away,score1,score2", "x,y,1,2"],
            "first_score=",
            {"first_score": "score2", "second_score": "score1"},
            ["x"],
        ),
    ],
)
def test_the_option_named_in_an_error_settles_it(lines, message, keywords, expected):
    with pytest.raises(InputError, match=message):
        parse(*lines)
    assert winners(parse(*lines, **keywords)) == expected


@pytest.mark.parametrize(
    ("lines", "keywords", "message"),
    [
        (["a,b,winner", "x,y,x", "", "x,z,y"], {}, "line 4 .*'y'"),
        (["p1,p2,winner", "A,B,B", "C,D,A"], {}, "line 3 .*'A'"),
        (["a,b,result", "x,y,0.3", "x,y,1.2"], {}, "line 3 .*'1.2'"),
        (["a,b,result", "x,y,1", "x,y,0"], {"coding": "1=second"}, "line 3 .*'0'"),
        (["white,black,result", "x,y,1-0", "x,y,0-0"], {}, "line 3"),
        (["a,b,result", "x,y,1"], {"coding": "1=best"}, "LABEL=MEANING"),
        (["a,b,result", "x,y,1"], {"first": "b", "second": "a"}, "coding="),
        (["a,b,score_a,score_b", "x,y,1,"], {}, "line 2 .*'score_b' is empty"),
        (["a,b,wins_a,wins_b", "x,y,1,-2"], {}, "line 2 .*negative"),
        (["winner,loser", "x,y", "x,"], {}, "line 3 .*name is missing"),
        (["winner,loser,Loser", "x,y,z"], {}, "More than one column"),
        (["winner,loser", "x,y"], {"weight": "lose"}, "Did you mean 'loser'"),
        (["winner,loser", "x,y"], {"first": "winner"}, "go together"),
        (["winner,loser", "x,y"], {"coding": "x=first"}, "outcome="),
        (["winner,loser"], {}, "no comparisons"),
        ([",x,y,Coach", "x,0,1,1", "y,2,0,2"], {}, "win matrix.*'Coach'"),
    ],
)
def test_bad_tables_are_explained(lines, keywords, message):
    with pytest.raises(InputError, match=message):
        parse(*lines, **keywords)


def test_rows_that_are_no_results_are_counted():
    header = "home,away,result"
    rows = ["x,y,H", "x,z,", "q,,postponed", "x,x,D", ",,", header, "x,y,void", "y,x,H"]
    with pytest.warns(JaxpairWarning) as caught:
        games = parse(header, *rows, coding="void=skip")
    assert winners(games) == ["x", "y"]
    assert games.names.tolist() == ["x", "y"]
    assert games.notes[1:] == tuple(str(warning.message) for warning in caught)
    assert [note.split(" of the input")[0] for note in games.notes[1:]] == [
        "Skipped 1 row repeating the header (at line 7",
        "Skipped 2 rows with no result (the first at line 3",
        "Skipped 1 row that the coding leaves out (at line 8",
        "Skipped 1 row with the same subject on both sides (at line 5",
    ]


def test_empty_outcomes_can_be_draws():
    assert winners(parse("a,b,winner", "x,y,y", "x,y,", coding="=draw")) == ["y", None]


def test_a_draw_column_beside_an_outcome_is_pointed_out():
    with pytest.warns(JaxpairWarning, match="'draw' is not used"):
        parse("home,away,home_win,draw", "x,y,1,0", "x,y,0,1")


def test_a_winners_id_is_not_a_side():
    header = "player1_id,player1_name,player2_id,player2_name,winner_id"
    assert winners(parse(header, "1,x,2,y,2", "2,y,1,x,2")) == ["2", "2"]
    with pytest.raises(InputError, match="line 2"):
        parse(header, "1,x,2,y,2", first="player1_name", second="player2_name")


def test_extras_are_used_only_when_named():
    lines = ["winner,loser,weight,judge,gap,Neutral", "x,y,2,q,-1,yes", "y,x,3,p,0.5,no"]
    plain = parse(*lines)
    assert (plain.weight, plain.cluster, plain.covariates) == (None, None, {})
    assert plain.neutral.tolist() == [True, False]
    assert "weight=" in plain.notes[1]
    games = parse(*lines, weight="weight", cluster="judge", covariates=["gap"])
    assert games.weight.tolist() == [2, 3]
    assert games.cluster.tolist() == [1, 0]
    assert games.covariates["gap"].tolist() == [-1, 0.5]


FRAMES = [
    pd.DataFrame,
    lambda columns: pd.DataFrame(columns, dtype=object),
    lambda columns: pd.DataFrame(columns).convert_dtypes(),
    lambda columns: pd.DataFrame(columns).astype("category"),
    pl.DataFrame,
    pl.LazyFrame,
    lambda columns: pl.DataFrame(columns).cast({pl.String: pl.Categorical}),
    pa.table,
    lambda columns: pa.concat_tables([pa.table(columns)[:1], pa.table(columns)[1:]]),
]


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("names", [("x", "y", "z"), (10, 20, 30)])
def test_every_kind_of_frame(frame, names):
    x, y, z = names
    with pytest.warns(JaxpairWarning, match="index 1"):
        games = as_comparisons(frame({"a": [y, z, x], "b": [x, x, y], "winner": [x, None, x]}))
    assert games.names.tolist() == [x, y]
    assert winners(games) == [x, x]


def test_unused_categories_are_no_subjects():
    frame = pd.DataFrame({"winner": ["x", "z"], "loser": ["y", "y"]}, dtype="category")
    assert Comparisons.from_frame(frame[:1]).names.tolist() == ["x", "y"]


@pytest.mark.parametrize("chunks", [1, 2])
def test_rare_names_in_a_long_column_are_found(chunks):
    common = pa.table({"winner": ["x", "y"] * 70_000, "loser": ["y", "x"] * 70_000})
    rare = pa.table({"winner": ["x", "rare", None], "loser": ["y", "odd", None]})
    table = pa.concat_tables([common, rare])
    games = Comparisons.from_frame(table.combine_chunks() if chunks == 1 else table)
    assert games.names[games.first].tolist() == table["winner"].to_pylist()[:-1]
    assert games.names[games.second[-1]] == "odd"


@pytest.mark.parametrize("thing", [[("x", "y")], pl.Series([1]), pd.Series([1]), None])
def test_other_things_are_not_frames(thing):
    with pytest.raises(InputError, match="from_pairs"):
        as_comparisons(thing)
