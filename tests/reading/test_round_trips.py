"""Seeded properties: what is written comes back, and what is damaged is refused in good order."""

import csv
import io
import json
import random
from collections import Counter
from contextlib import suppress

import pandas as pd
import pytest
from reading_helpers import with_warnings

from jaxpair import Comparisons, InputError, read
from jaxpair.io.formats import delimited, json_records, opening

NAMES = ["Oak", "São Paulo", "Smith, J", 'the "Ox"', "a;b", "x|y", "007", "NA", "李", "Elm\tII"]


def mark(game, won, lost, drawn):
    return won if game["x"] > game["y"] else lost if game["x"] < game["y"] else drawn


def from_a_side(game, turned):
    own = (
        {**game, "a": game["b"], "b": game["a"], "x": game["y"], "y": game["x"]} if turned else game
    )
    return {"game_id": own["n"], "team": own["a"], "venue": "HA"[turned], "goals": own["x"]}, own


def scoreline(game, order):
    ours_first = order.index("home") < order.index("away")
    return "{x}-{y}".format(**game) if ours_first else "{y}-{x}".format(**game)


def ranked(game):
    one, other = ("a", "b") if game["x"] >= game["y"] else ("b", "a")
    scores = sorted([game["x"], game["y"]])
    return {"Winner/tie": game[one], "Loser/tie": game[other], "PtsW": scores[1], "PtsL": scores[0]}


# Each gives a game's rows. A cell may be a function of the columns' order.
LAYOUTS = {
    "scores": lambda g: [{"home": g["a"], "away": g["b"], "home_pts": g["x"], "away_pts": g["y"]}],
    "scoreline": lambda g: [{"home": g["a"], "away": g["b"], "result": lambda o: scoreline(g, o)}],
    "letters": lambda g: [{"HomeTeam": g["a"], "AwayTeam": g["b"], "FTR": mark(g, "H", "A", "D")}],
    "won": lambda g: [{"team1": g["a"], "team2": g["b"], "result": mark(g, "W", "L", "T")}],
    "points": lambda g: [{"red": g["a"], "blue": g["b"], "outcome": mark(g, 1, 0, 0.5)}],
    "owned": lambda g: [{"home": g["a"], "away": g["b"], "away_result": mark(g, "L", "W", "D")}],
    "chess": lambda g: [{"White": g["a"], "Black": g["b"], "Result": mark(g, "1-0", "0-1", "½-½")}],
    "go": lambda g: [{"white": g["a"], "black": g["b"], "result": mark(g, "W+R", "B+2.5", "Draw")}],
    "names": lambda g: [
        {"left": g["a"], "right": g["b"], "winner": mark(g, g["a"], g["b"], "tie")}
    ],
    "arena": lambda g: [
        {"model_a": g["a"], "model_b": g["b"], "winner": mark(g, "model_a", "model_b", "tie")}
    ],
    "grades": lambda g: [{"first": g["a"], "second": g["b"], "grade": g["x"] - g["y"]}],
    "tallies": lambda g: [
        {
            "p1": g["a"],
            "p2": g["b"],
            "wins": mark(g, 1, 0, 0),
            "losses": mark(g, 0, 1, 0),
            "draws": mark(g, 0, 0, 1),
        }
    ],
    "winners": lambda g: [ranked(g)],
    "a row a side": lambda g: [from_a_side(g, turned)[0] for turned in (False, True)],
    "both sides": lambda g: [
        {**row, "opponent": own["b"], "opp_goals": own["y"]}
        for row, own in (from_a_side(g, turned) for turned in (False, True))
    ],
}


def some_games(draw, size):
    games = [
        dict(
            zip(
                "abxyn",
                [*draw.sample(NAMES, 2), draw.randrange(4), draw.randrange(4), n],
                strict=True,
            )
        )
        for n in range(size)
    ]
    # One win for each side, so that no column of grades lies on one side of 0.
    games[0] |= {"x": 3, "y": 1}
    games[1] |= {"x": 0, "y": 2}
    return games


def written(draw, rows):
    """The rows in some format, with their columns in some order, and one more that is not used."""
    order = draw.sample([*rows[0], "remark"], len(rows[0]) + 1)
    remarks = draw.choice([["", "fine"], ["", 'so, "odd"'], ["", "two\nlines"]])
    rows = [{**row, "remark": draw.choice(remarks)} for row in rows]
    cells = [[row[c](order) if callable(row[c]) else row[c] for c in order] for row in rows]
    form = draw.choice([",", "\t", ";", "|", "jsonl", "json", "parquet", "frame"])
    if form in ("parquet", "frame"):
        frame = pd.DataFrame(cells, columns=order)
        return frame if form == "frame" else io.BytesIO(frame.to_parquet())
    if form in ("json", "jsonl"):
        records = [json.dumps(dict(zip(order, row, strict=True))) for row in cells]
        return io.StringIO("\n".join(records) if form == "jsonl" else f"[{','.join(records)}]")
    file = io.StringIO(newline="")
    quoting, ending = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), draw.choice(["\n", "\r\n"])
    csv.writer(file, delimiter=form, quoting=quoting, lineterminator=ending).writerows(
        [order, *cells]
    )
    return io.BytesIO(file.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"])))


def told(games):
    sides = zip(games.names[games.first], games.names[games.second], strict=True)
    return results(sides, games.first_wins - games.second_wins)


def results(sides, margins):
    return Counter(
        (*sorted(pair), "drew") if not margin else pair if margin > 0 else pair[::-1]
        for pair, margin in zip(sides, margins, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_table_reads_back_as_the_same_games_or_warns(layout):
    draw, quiet = random.Random(layout), 0
    for size in [2, 3, 10, 40] * 6 + [4000] * 2:
        games = some_games(draw, size)
        source = written(draw, [row for game in games for row in LAYOUTS[layout](game)])
        build = Comparisons.from_frame if isinstance(source, pd.DataFrame) else read
        found, warnings = with_warnings(build, source)
        assert all("outcome_for=" in warning for warning in warnings), warnings
        if not warnings:
            quiet += 1
            margins = [game["x"] - game["y"] for game in games]
            assert told(found) == results([(game["a"], game["b"]) for game in games], margins)
    one_reading = layout not in ("scoreline", "won", "points", "chess", "grades", "tallies")
    assert quiet == 26 if one_reading else quiet > 5


SEEDS = {
    "csv": 'winner,loser,note\nOak,Elm,"a, b"\n"Elm",Ash,\nAsh,Oak,c\r\nOak,Ash,"d ""e"""\n',
    "tsv": "home\taway\tresult\tdate\nOak\tElm\t2-1\t1/2/24\nElm\tAsh\t0-0\t13/2/24\n",
    "jsonl": '{"a": "x", "b": "y", "winner": "a", "m": {"k": [1, 2]}}\n' * 4,
    "pgn": '[Event "a"]\n[White "x"]\n[Black "y"]\n[Result "1-0"]\n\n1. e4 {c} ; d\n1-0\n\n' * 3,
    "preflib": "# DATA TYPE: toi\n# ALTERNATIVE NAME 1: x\n# ALTERNATIVE NAME 2: y\n"
    "3: 1,2\n1: 2,{1}\n",
    "matrix": ",x,y,z,Total\nx,0,2,3,5\ny,1,0,2,3\nz,1,1,0,2\nTotal,2,3,5,10\n",
    "long": "race,driver,place\n1,x,1\n1,y,2\n2,y,1\n2,x,DNF\n",
}
DAMAGE = [*'"",,\t\n\n\r ;|[]{}\\%?*:-1é\0\ufeff', '""', ', "', "null", "1e999", "\n\n"]


def damaged(draw, text):
    for _ in range(draw.randint(1, 4)):
        at, length = draw.randrange(len(text) + 1), draw.choice([0, 0, 1, 1, 8])
        text = text[:at] + draw.choice(["", *DAMAGE, text[at : at + 20]]) + text[at + length :]
    return text


def outcome(text):
    """What a file gives, in a form that can be compared. Any other error fails the test."""
    try:
        found, warnings = with_warnings(read, io.BytesIO(text.encode()))
    except InputError:
        return None
    return found.to_frame().to_dict("list"), warnings


@pytest.mark.slow
@pytest.mark.parametrize("kind", SEEDS)
def test_damage_gives_no_traceback_and_the_same_reading_at_any_size(kind, monkeypatch, rounds=150):
    draw = random.Random(kind)
    texts = [damaged(draw, SEEDS[kind]) for _ in range(rounds)]
    small = [*map(outcome, texts)]
    assert None in small and any(small)
    monkeypatch.setattr(delimited, "BULK_FROM", 0)
    monkeypatch.setattr(opening, "JSON_BULK_FROM", 0)
    monkeypatch.setattr(json_records, "BLOCK", 60)
    for text, expected in zip(texts, small, strict=True):
        assert outcome(text) == expected, text


@pytest.mark.parametrize("kind", ["csv", "pgn", "preflib"])
@pytest.mark.parametrize("piece", ['"', '" ', "\\", '[a "', "{", "{\n\n[", " ", "1,", '\n[White "'])
def test_long_runs_of_one_thing_end(kind, piece):
    """A pattern that backtracks would take hours over these."""
    text = SEEDS[kind]
    for at in (len(text) // 4, len(text)):
        with suppress(InputError):
            assert len(with_warnings(read, io.StringIO(text[:at] + piece * 20_000 + text[at:]))[0])
