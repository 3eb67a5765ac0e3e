"""A refusal offers calls that work, and a choice of columns that makes no sense is questioned."""

import io
import random
import re
from types import SimpleNamespace

import pandas as pd
import pytest
from reading_helpers import parse, winners, with_warnings

import jaxpair as jp
from jaxpair import InputError, JaxpairWarning

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")

NAMES = ["Ash", "Elm", "Fir", "Oak", "Yew", "Box"]
RANDOM = random.Random(0)
GAMES = [(*RANDOM.sample(NAMES, 2), *RANDOM.sample(range(6), 2)) for _ in range(30)]
WINNERS = [a if x > y else b for a, b, x, y in GAMES]
ORDERS = [RANDOM.sample(NAMES, 3) for _ in range(8)]


def lines_of(header, template):
    rows = []
    for n, (a, b, x, y) in enumerate(GAMES):
        w, lost = (a, b) if x > y else (b, a)
        a_said, b_said = ("win", "abandoned") if x > y else (["timeout", "abandoned"][n % 2], "win")
        cells = {"a": a, "b": b, "x": x, "y": y, "w": w, "l": lost, "n": n, "won": int(x > y)}
        rows.append(template.format(**cells, a_said=a_said, b_said=b_said, at=int(x < y)))
    return [header, *rows] if header else rows


def refusal(lines, **keywords):
    with pytest.raises(InputError) as caught:
        parse(*lines, **keywords)
    return str(caught.value)


def offered(lines, **keywords):
    """What each call in the refusal gives, when it is run as it is written."""
    message = refusal(lines, **keywords)
    assert "--" not in message
    calls = re.findall(r"^jaxpair\..*", message, re.MULTILINE)
    assert len(calls) <= 3
    return [eval(call, {"jaxpair": jp, "file": io.StringIO("\n".join(lines))}) for call in calls]


def orders(rankings):
    return [rankings.spelled(at).split(" > ") for at in range(len(rankings))]


@pytest.mark.parametrize(
    ("header", "template", "keywords"),
    [
        ("Tag;Heim;Gast;Tore Heim;Tore Gast", "{n};{a};{b};{x};{y}", {}),
        ("local,visitante,goles_visitante,goles_local", "{a},{b},{y},{x}", {}),
        ("domicile,exterieur,vainqueur", "{a},{b},{w}", {}),
        ("Sieger,Verlierer", "{w},{l}", {}),
        ("Heim,Gast,T1,T2", "{a},{b},{x}.0E+00,{y}.0E+00", {}),
        ("Begegnung,Ergebnis", "{a} vs {b},{x}:{y}", {}),
        ("img_l,img_r,choice", "{a},{b},{at}", {}),
        ("white,black,white_result,black_result", "{a},{b},{a_said},{b_said}", {}),
        ("black_result,white_result,white,black", "{b_said},{a_said},{a},{b}", {}),
        ("partie,equipe,buts", "p{n},{a},{x}\np{n},{b},{y}", {}),
        ("Heim,Gast,T1,T2", "{a},{b},{x},{y}", {"first": "Haim", "second": "Gast"}),
        ("x,x,,\tz\t", "{a},{b},{x},{y}", {"delimiter": ","}),
        (None, "{w} {l}", {}),
        (None, "{a},{x},{b},{y}", {}),
        (None, "2024-01-02,{a},{b},{won}", {}),
        (None, "{w},{l}", {"winner": 1, "loser": 2}),
    ],
)
def test_the_first_offer_gives_the_games(header, template, keywords):
    assert winners(offered(lines_of(header, template), **keywords)[0]) == WINNERS


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("text_1,model_1,text_2,model_2,winner", "one {n},{a},two {n},{b},{w}"),
        ("reply_a,maker_a,reply_b,maker_b,winner", "one {n},{a},two {n},{b},{w}"),
        ("blau,rot,winner", "{a},{b},{w}"),
        ("Script Not Selected,Script Selected", "{l},{w}"),
        ("Paarung,result", "{a} vs. {b},{x}-{y}"),
    ],
)
def test_values_settle_what_titles_do_not(header, template):
    assert winners(parse(*lines_of(header, template))) == WINNERS


def shuffled_with_places(order):
    shown = sorted(order)
    return ",".join([*shown, *(str(order.index(name) + 1) for name in shown)])


@pytest.mark.parametrize(
    ("lines", "keywords"),
    [
        (["erster,zweiter,dritter", *map(",".join, ORDERS)], {}),
        (["s1,s2,s3,r1,r2,r3", *map(shuffled_with_places, ORDERS)], {}),
        (["u,v,w,p,q,r", *map(shuffled_with_places, ORDERS)], {"place": ["u", "v", "w"]}),
        (
            [
                "jahr,lauf,ziel,fahrer",
                *(
                    f"{2020 + n // 4},{n % 4 + 1},{at + 1},{name}"
                    for n, order in enumerate(ORDERS)
                    for at, name in enumerate(order)
                ),
            ],
            {},
        ),
    ],
)
def test_the_first_offer_gives_the_rankings(lines, keywords):
    assert orders(offered(lines, **keywords)[0]) == ORDERS


def test_a_frame_is_offered_a_call_and_no_flags():
    frame = pd.read_csv(io.StringIO("\n".join(lines_of("Heim,Gast,Ergebnis", "{a},{b},{x}:{y}"))))
    with pytest.raises(InputError) as caught:
        jp.Comparisons.from_frame(frame)
    *_, call, example = str(caught.value).splitlines()
    assert winners(eval(call, {"jaxpair": jp, "frame": frame})) == WINNERS
    assert f"index 0, {WINNERS[0]} beat" in example and type(caught.value) is InputError


def test_what_is_unsound_is_not_offered():
    teams = ["p,q,r,s,pq,rs", *(",".join([*RANDOM.sample(NAMES, 4), "10", "7"]) for _ in range(12))]
    assert not offered(teams) and "probably teams" in refusal(teams)
    assert not offered(lines_of("home,away,date", "{a},{b},2024-01-02"))


def test_the_fallback_runs():
    lines = lines_of("home,away,note", "{a},{b},{w} took game {n}")
    first, _, last = (line.strip() for line in refusal(lines).splitlines()[-3:])
    fitless = SimpleNamespace(Comparisons=jp.Comparisons, fit=winners)
    names = {"pandas": pd, "jaxpair": fitless, "file": io.StringIO("\n".join(lines))}
    exec(first, names)
    frame = names["frame"]
    won = frame.note.str.split().str[0]
    names["frame"] = frame.assign(winner=won, loser=frame.home.where(frame.home != won, frame.away))
    assert eval(last, names) == WINNERS


def test_a_bad_cell_that_stops_every_trial_is_shown():
    lines = [*lines_of("Heim,Gast,Tore Heim,Tore Gast", "{a},{b},{x},{y}"), "Oak,Elm,2,drei"]
    assert "line 32 of the input, 'Tore Gast' is 'drei'" in refusal(lines)


@pytest.mark.parametrize("title", ["n wins", "Anzahl"])
def test_counts_beside_winner_and_loser_are_not_passed_over(title):
    lines = [f"winner,loser,{title}", "x,y,9", "y,x,1", "y,z,7", "z,y,2", "x,z,6", "z,x,1"]
    counted, single = offered(lines)
    assert counted.weight.sum() == 26 and single.weight is None
    assert parse("winner,loser,margin", *lines[1:]).weight is None


@pytest.mark.parametrize(
    ("lines", "keywords", "said"),
    [
        (
            lines_of("p,q,s,t,r", "{a},{b},{x},{y},{won}"),
            {"first": "s", "second": "t", "outcome": "r"},
            "'p', 'q' hold names",
        ),
        (lines_of("left,right,result", "{a},{b},{won}"), {}, "two ways"),
        (lines_of("winner,loser", "{w} {n},{l} {n}"), {}, "occurs twice"),
        (["game_url,winner,loser", *lines_of(None, "u/{n},{w},{l}") * 3], {}, "60 rows repeat"),
        (
            lines_of("white,black,w_res,b_res", "{a},{b},{a_said},{b_said}"),
            {"outcome": "w_res", "coding": "win=first,timeout=second,abandoned=skip"},
            "favours one side",
        ),
        (
            ["a,b,p,q,t", "x,y,4.5,2.5,3"],
            {"first_wins": "p", "second_wins": "q", "draws": "t"},
            "counts twice",
        ),
        (["Q1,Q2,Q3", "1,2,3", "2,3,1"], {"place": ["Q1", "Q2", "Q3"]}, "subject="),
    ],
)
def test_an_implausible_reading_is_warned_of(lines, keywords, said):
    assert any(said in text for text in with_warnings(parse, *lines, **keywords)[1])


def test_draws_that_the_counts_hold_are_not_added():
    lines = ["a,b,won,ties,p,q", "x,y,3,4,5,3"]
    assert parse(*lines, first_wins="p", second_wins="q").draws is None
    assert parse(*lines, first_wins="won", second_wins="q").draws.tolist() == [4]


def test_a_header_is_not_doubted_for_being_a_label():
    lines = ["wine_a,wine_b,pick", *["x,y,wine_a", "x,z,wine_b"] * 10]
    assert winners(parse(*lines, outcome="pick")) == ["x", "z"] * 10
    assert len(parse("Oak,Elm", "Oak,Elm", "Elm,Oak", winner=1, loser=2, header_rows=1)) == 2


@pytest.mark.parametrize("copies", [1, 400], ids=["by row", "in bulk"])
def test_rows_of_titles(copies):
    rows = lines_of(None, "{a},{b},{x},{y}") * copies
    columns = {"first": 1, "second": "#2", "first_score": "3", "second_score": 4}
    assert winners(parse(*rows, header_rows=0, **columns)) == WINNERS * copies
    titles = ["home,away,home_score,away_score", "Host,Guest,Goals for,Goals against"]
    assert winners(parse(*titles, *rows, header_rows=2)) == WINNERS * copies
    with pytest.warns(JaxpairWarning, match="1 row of titles"):
        assert winners(parse(*titles, *rows)) == WINNERS * copies


def test_missing_names_are_skipped_on_request():
    lines = ["winner,loser", "x,y", "x,", ",y", "y,x"]
    assert "skip_missing=True" in refusal(lines)
    with pytest.warns(JaxpairWarning, match="Skipped 2 rows with a missing name.*line 3"):
        assert winners(parse(*lines, skip_missing=True)) == ["x", "y"]
    with pytest.warns(JaxpairWarning, match="Skipped 1 row with a missing name"):
        race = parse("race,driver,place", "1,x,1", "1,,2", "1,y,3", skip_missing=True)
    assert orders(race) == [["x", "y"]]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("cup=FA", ["x", "z"]),
        (["cup=fa", "year=2024.0"], ["z"]),
        (["cup=FA", "cup="], ["x", "z", "w"]),
        ("cup!=FA", ["y", "w"]),
        ({"year": 2024, "cup": ["FA", "A=B"]}, ["y", "z"]),
    ],
)
def test_where(where, expected):
    lines = ["cup,year,winner,loser", "FA,2023,x,y", "A=B,2024,y,z", "FA,2024,z,x", ",2024,w,x"]
    assert winners(parse(*lines, where=where)) == expected


def test_where_reaches_into_nested_values():
    record = '{"m": {"cup": "%s"}, "teams": ["x", "y", "-"], "result": "%s"}'
    lines = [record % ("FA", "1-0"), record % ("EFL", "0-1")]
    assert winners(parse(*lines, first="teams.0", second="teams.1", where="m.cup=EFL")) == ["y"]


def test_a_subject_is_taken_from_part_of_a_cell():
    lines = lines_of("white,black,winner", "{a} ({n}),{b} ({n}),{w} ({n})")
    assert winners(parse(*lines, subject_pattern=r"^[^(]+")) == WINNERS
    titles = ["Rank - Oak", "Rank - Elm"]
    ballots = parse(",".join(titles), "2,1", subject=titles, subject_pattern="- (.*)")
    assert orders(ballots) == [["Elm", "Oak"]]


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"where": "winner"}, "COLUMN=VALUE"),
        ({"where": "winner=q"}, "No row has 'q'.*'x'"),
        ({"where": "winer=x"}, "Did you mean 'winner'"),
        ({"where": ["winner=x", "loser=x"]}, "No row meets"),
        ({"subject_pattern": "("}, "regular expression"),
        ({"subject_pattern": "x"}, "line 3.*finds no subject"),
        ({"header_rows": -1}, "0 to 99"),
        ({"header_rows": 9}, "no comparisons"),
        ({"winner": 1, "loser": 3}, "no column 3"),
    ],
)
def test_the_tools_refuse_bad_input(keywords, said):
    assert re.search(said, refusal(["winner,loser", "x,y", "y,x"], **keywords))


def test_a_first_game_is_no_header_though_its_names_come_late():
    lines = ["Ann,Bo", *(f"p{n}q,p{n + 1}q" for n in range(80)), "Bo,Ann"]
    assert len(offered(lines, winner="Ann", loser="Bo")[0]) == 82


@pytest.mark.parametrize("kind", ["parquet", "jsonl"])
def test_large_files_of_other_formats_are_sampled(kind):
    text = "\n".join(lines_of("Heim,Gast,Tore Heim,Tore Gast", "{a},{b},{x},{y}"))
    frame = pd.concat([pd.read_csv(io.StringIO(text))] * 200, ignore_index=True)
    data = (
        frame.to_json(orient="records", lines=True).encode()
        if kind == "jsonl"
        else frame.to_parquet()
    )
    with pytest.raises(InputError, match="first_score='Tore Heim', second_score='Tore Gast'"):
        jp.read(io.BytesIO(data), where="Gast!=Oak")
