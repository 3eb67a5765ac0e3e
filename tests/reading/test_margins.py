"""Scores are kept as margins wherever a table surely gives them."""

import io

import numpy as np
import pytest

import jaxpair as jp


def read(text, **keywords):
    return jp.read(io.StringIO(text.replace(" | ", "\n")), **keywords)


@pytest.mark.parametrize(
    ("text", "margins"),
    [
        ("home,away,home_score,away_score | a,b,3,1 | b,c,0,4 | c,a,2,2", [2, -4, 0]),
        ("away,home,result | b,a,1-3 | c,b,4-0 | a,c,2-2", [2, -4, 0]),
        ("team,opponent,result | a,b,W 3-1 | b,c,L 4-0 | c,a,T 2-2", [2, -4, 0]),
        ("game,team,score | 1,a,3 | 1,b,1 | 2,b,0 | 2,c,4", [2, -4]),
        ("gid,tm,opp,ha,pf,pa | 1,b,a,A,1,3 | 1,a,b,H,3,1 | 2,b,c,H,0,4 | 2,c,b,A,4,0", [2, -4]),
        ("winner,loser,winner_points,loser_points | a,b,9,3 | b,c,5,8 | a,c,4,2", [6, -3, 2]),
        ("winner,loser,winner_games,loser_games" + " | a,b,12,4 | b,c,13,9" * 5, [8, 4] * 5),
        ("winner,loser,score | a,b,3-1 | c,b,4-0", [2, 4]),
        ("HomeTeam,AwayTeam,HTHG,HTAG,FTHG,FTAG,FTR | a,b,0,1,3,1,H | b,c,0,0,0,4,A", [2, -4]),
    ],
)
def test_every_layout_with_scores_keeps_them(text, margins):
    games = read(text)
    assert games.margin.tolist() == margins
    assert games.take([1]).margin.tolist() == margins[1:2]
    again = jp.Comparisons.from_frame(games.to_frame())
    assert again.margin.tolist() == margins
    np.testing.assert_array_equal(again.first_wins, games.first_wins)


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("white,black,result | a,b,1-0 | b,c,1/2-1/2", {}),
        ("winner,loser,score | a,b,6-4 6-3 | b,c,6-0 6-1", {}),
        ("winner,loser,winner_score,loser_score | a,b,3,1 | b,c,,", {}),
        ("winner,loser,winner_points,loser_points" + " | a,b,900,700 | b,a,700,900" * 5, {}),
        ("first,second,outcome,margin | a,b,first,3 | b,c,second,2", {}),
        ("game,team,place | 1,a,1 | 1,b,2", {"game": "game", "subject": "team", "place": "place"}),
    ],
)
def test_a_margin_is_never_guessed(text, keywords):
    assert read(text, **keywords).margin is None


def test_from_scores():
    games = jp.Comparisons.from_scores(["a", "b", "c"], ["b", "c", "a"], [3, 0, 2], [1, 4.5, 2])
    assert games.margin.tolist() == [2, -4.5, 0]
    assert (games.first_wins.tolist(), games.draws.tolist()) == ([1, 0, 0], [0, 0, 1])
    with pytest.raises(jp.InputError, match=r"second_score.*finite"):
        jp.Comparisons.from_scores(["a"], ["b"], [1], [np.nan])


def test_the_example_has_margins():
    assert jp.datasets.nfl2018().margin[:2].tolist() == [6 - 24, 47 - 3]
