"""In every table here, Oak beats Elm and then loses to Ash. Oak's column stands first."""

import io
import json
import re

import pytest
from reading_helpers import parse, parse_frame, winners, with_warnings

from jaxpair import InputError, read

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")

RIGHT, REVERSED = ["Oak", "Ash"], ["Elm", "Oak"]


def table(header, labels):
    won, lost = labels.split("|")
    return header, f"Oak,Elm,{won}", f"Oak,Ash,{lost}"


ONE_READING = [
    ("visitor,home,result", "22-14|10-19", {}),
    ("Away,Home,Score", "2:1|0:3", {}),
    ("road_team,home_team,FT", "2–1 (1-0)|0–1 aet", {}),
    ("away,home,result", "1-0|0-1", {}),
    ("team2,team1,result", "3-1|1-3", {}),
    ("Black,White,Result", "2½-1½|1-3", {}),
    ("Away,Home,Final", "3-1|1-3", {"first": "Home", "second": "Away", "outcome": "Final"}),
    ("top,bottom,result", "3-1|1-3", {"first": "bottom", "second": "top"}),
    ("home,away,score (away-home)", "1-3|3-1", {"outcome": "score (away-home)"}),
    ("away,home,result", "A|H", {}),
    ("away,home,winner", "AWAY_TEAM|HOME_TEAM", {}),
    ("away,home,home_win", "0|1", {}),
    ("home,away,away_result", "L|W", {}),
    ("home,visitor,AwayResult", "loss|win", {}),
    ("HomeTeam,AwayTeam,resultaway", "0|1", {}),
    ("home,away,visitor_points", "0|1", {"outcome": "visitor_points"}),
    (
        "home,away,final outcome for the away side",
        "L|W",
        {"outcome": "final outcome for the away side"},
    ),
    ("home,away,home_lost", "false|true", {}),
    ("home,away,away_loss", "1|0", {"outcome": "away_loss"}),
    ("model_a,model_b,b_share", "0.2|0.9", {}),
    ("model_a,model_b,win_rate_b", "20%|90%", {}),
    ("model_a,model_b,prob_b", "0.2|0.9", {"outcome": "prob_b"}),
    ("model_a,model_b,b_beats_a", "0|1", {"outcome": "b_beats_a"}),
    ("model_a,model_b,verdict", "[[A>>B]]|B>A", {}),
    ("model_b,model_a,verdict", "B>A|A>B", {}),
    ("player1,player2,p2_result", "L|W", {}),
    ("player1,player2,score2", "0|1", {"outcome": "score2"}),
    ("player2,player1,result", "2|1", {}),
    ("white,black,black_result", "0|1", {}),
    ("white,black,white_result,black_result", "1,0|0,1", {}),
    ("black,white,winner", "black|white", {}),
    ("black,white,result", "B+R|W+0.5", {}),
    ("PB,PW,RE", "B+Resign|W+", {}),
    ("left,right,right_chosen", "0|1", {}),
    ("left,right,loser", "Elm|Oak", {}),
    ("left,right,worse", "right|left", {"outcome": "worse"}),
    ("R_fighter,B_fighter,Winner", "Red|Blue", {}),
    ("challenger,champion,champion_won", "no|yes", {"first": "challenger", "second": "champion"}),
    ("team,opponent,result", "W 24-17|L 24-17", {}),
    ("Tm,Opp,W/L", "W-wo|L (OT)", {}),
    ("opponent,team,result", "L|W", {}),
    ("player,opponent,opponent_won", "0|1", {}),
    ("generator_1,generator_2,preference", "1.2|1.9", {}),
    ("blue_team,red_team,result,blue_score,red_score", "1,9,3|0,2,5", {}),
    ("away,home,result,away_pts,home_pts", "W,9,3|L,2,5", {"outcome": "result"}),
    ("away,home,result,away_pts,home_pts", "L,9,3|W,2,5", {"outcome": "result"}),
    ("away,home,result,score", "W,9-3|L,2-5", {}),
    ("left,right,preference,left_score,right_score", "-1,9,3|1,2,5", {"outcome": "preference"}),
    ("a,b,choice", "0|1", {"outcome_for": "b"}),
    ("f1,f2,result,winner", "KO,Oak|Decision,Ash", {}),
    ("home,away,home_score,away_score,probability", "2,1,0.3|0,1,0.8", {}),
]


@pytest.mark.parametrize("build", [parse, parse_frame])
@pytest.mark.parametrize(("header", "labels", "keywords"), ONE_READING)
def test_a_file_with_one_reading_gets_it_without_a_warning(build, header, labels, keywords):
    games = build(*table(header, labels), **keywords)
    assert winners(games) == RIGHT
    assert re.search(r"(line 2|index 0), Oak beat Elm", games.notes[0])


TWO_READINGS = [
    ("away_team,home_team,result", "W|L", {}, REVERSED),
    ("visitor,home,won", "true|false", {}, REVERSED),
    ("away,home,result", "1|2", {}, REVERSED),
    ("away,home,result", "first|second", {}, REVERSED),
    ("away,home,result", "W|L", {"first": "away", "second": "home"}, RIGHT),
    ("away,home,result", "W|L", {"first": "home", "second": "away"}, REVERSED),
    ("Black,White,Result", "1-0|0-1", {}, REVERSED),
    ("blue,red,result", "1|0", {}, REVERSED),
    ("right,left,outcome", "0.8|0.1", {}, REVERSED),
    ("model_b,model_a,outcome", "1|-1", {}, REVERSED),
    ("team2,team1,result", "A|B", {}, REVERSED),
    ("top,bottom,result", "1|0", {"first": "bottom", "second": "top"}, REVERSED),
    ("left,right,preference", "1|-1", {}, RIGHT),
    ("a,b,rating", "1|-1", {"outcome": "rating"}, RIGHT),
    ("model_1,model_2,judge_2", "1|0", {"outcome": "judge_2"}, RIGHT),
    ("condition_1,condition_2,selection", "1|0", {}, RIGHT),
    ("home,away,result,home_pts,away_pts", "W,1,3|L,5,2", {"outcome": "result"}, RIGHT),
]


@pytest.mark.parametrize("build", [parse, parse_frame])
@pytest.mark.parametrize(("header", "labels", "keywords", "kept"), TWO_READINGS)
def test_two_readings_are_both_named_and_either_can_be_chosen(
    build, header, labels, keywords, kept
):
    lines = table(header, labels)
    games, (warning,) = with_warnings(build, *lines, **keywords)
    one, other = header.split(",")[:2]
    assert winners(games) == kept
    assert all(part in warning for part in ("outcome_for=", repr(one), repr(other)))
    assert winners(build(*lines, **keywords, outcome_for=one)) == RIGHT
    assert winners(build(*lines, **keywords, outcome_for=other)) == REVERSED


def test_an_outcome_may_speak_for_whoever_is_white_or_at_home():
    lines = ["player,opponent,color,result", "Oak,Elm,black,0-1", "Oak,Ash,white,0-1"]
    games, (warning,) = with_warnings(parse, *lines)
    assert winners(games) == winners(parse(*lines, outcome_for="player")) == ["Elm", "Ash"]
    assert "as player or white" in warning and winners(parse(*lines, outcome_for="white")) == RIGHT
    lines = ["team,opponent,venue,result", "Oak,Elm,Away,A", "Oak,Ash,Away,H"]
    with pytest.raises(InputError, match=r"outcome_for='home'"):
        parse(*lines)
    assert winners(parse(*lines, outcome_for="home")) == RIGHT


def test_grades_under_preference_are_a_doubt():
    lines = table("response1,response2,overall_preference", "-2|3")
    games, (warning,) = with_warnings(parse, *lines, grade="overall_preference")
    assert winners(games) == REVERSED and "as response1 or response2" in warning
    assert winners(parse(*lines, grade="overall_preference", outcome_for="response2")) == RIGHT


def test_a_coding_silences_the_warning():
    games = parse(*table("left,right,preference", "-1|1"), coding="-1=first,1=second")
    assert winners(games) == RIGHT


def test_the_order_of_keys_in_json_settles_nothing():
    records = [{"away": "Oak", "home": "Elm", "result": "2-1"}]
    games, (warning,) = with_warnings(read, io.StringIO(json.dumps(records)))
    assert winners(games) == ["Elm"] and "outcome_for=" in warning


def test_a_side_that_did_not_win_may_have_drawn():
    lines = ["home,away,home_score,away_score,home_win", "x,y,1,1,0", "x,y,2,1,1"]
    assert winners(parse(*lines)) == [None, "x"]


@pytest.mark.parametrize(
    ("lines", "keywords", "message"),
    [
        (table("a,b,result", "1|0"), {"outcome_for": "result"}, "'a' or 'b'"),
        (table("a,b,result", "1|0"), {"outcome_for": "a", "coding": "1=first"}, "Use one"),
        (table("a,b,score_a,score_b", "1,0|0,1"), {"outcome_for": "a"}, "outcome="),
        (table("home,away,result,home_pts,away_pts", "W,1,3|L,5,2"), {}, "scores say otherwise"),
    ],
)
def test_contradictions_are_refused(lines, keywords, message):
    with pytest.raises(InputError, match=message):
        parse(*lines, **keywords)


def advice(header, *labels, **keywords):
    lines = [header, *(f"Oak,Elm,{label}" for label in labels)]
    with pytest.raises(InputError) as caught:
        parse(*lines, **keywords)
    message = str(caught.value)
    proposed = re.search(r"coding=(?: as )?'([^']*)'", message)
    return lines, message, proposed and proposed[1]


@pytest.mark.parametrize(
    ("odd", "expected"),
    [("abandoned", ["Oak", "Elm"]), ("No Contest", ["Oak", "Elm"]), ("same", ["Oak", "Elm", None])],
)
def test_advice_followed_to_the_letter_is_right(odd, expected):
    lines, _, coding = advice("a,b,winner", "Oak", "Elm", odd)
    assert winners(with_warnings(parse, *lines, coding=coding)[0]) == expected


def test_advice_on_a_scale_leads_to_grades():
    lines, message, coding = advice("a,b,result", *"12345")
    assert "from 1 to 5" in message
    assert parse(*lines, grade="result", coding=coding).grade.tolist() == [2, 1, 0, -1, -2]


def test_advice_on_unknown_words_leaves_their_meaning_open():
    lines, _, coding = advice("p1,p2,result", "B+3.5", "W+R", "B+T")
    assert coding == "B+*=MEANING,W+*=MEANING"
    coding = coding.replace("MEANING", "first", 1).replace("MEANING", "second")
    assert winners(parse(*lines, coding=coding)) == ["Oak", "Elm", "Oak"]


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (["Oak", "Elm", "Oakk"], "Did you mean 'Oak'"),
        (["-2", "3", "0", "1"], "grade="),
        (["14", "-30", "7"], "margins"),
        (["55.5", "20", "80"], "from 20 to 80"),
        (["much better", "slightly worse"], "grade="),
        (["H", "A", "H", "forfeit"], "'H=first,A=second,forfeit=MEANING'"),
        (["1-0", "0-2", "1-1 (4-3 p)"], "1-1 (4-3 p)=MEANING"),
    ],
)
def test_advice_says_what_was_seen_and_never_guesses_a_draw(labels, said):
    _, message, _ = advice("home,away,result", *labels)
    assert said in message and "=draw" not in message
