"""What is particular to one format. Small files are sent the way of large ones as well."""

import io
import json

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from reading_helpers import parse, winners, with_warnings

from jaxpair import InputError, JaxpairWarning, read
from jaxpair.io.formats import delimited, json_records, opening

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "BULK_FROM", 0)
        monkeypatch.setattr(opening, "JSON_BULK_FROM", 0)
        monkeypatch.setattr(json_records, "BLOCK", 50)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["winner,loser", 'x, "y, z"', ' "y, z",x'], ["x", "y, z"]),
        (["winner,loser", '"x" ,y', "5'10\" Bo,y"], ["x", "5'10\" Bo"]),
        (["winner,loser,note", 'x,y,"one', 'two, three, four"', "y,x,"], ["x", "y"]),
        (["winner\tloser\tnote", 'x\ty\t"odd', "y\tx\tok", '"x"\ty\tend"'], ["x", "y", "x"]),
        (["winner\tloser\tnote", 'x\ty\t"odd', "y\tx\tok"], ["x", "y"]),
        (["winner\tloser\tnote", 'x\ty\t"two', 'lines"', "y\tx\tok"], ["x", "y"]),
        (["pgn,winner,loser", '"', '[White ""x""]', '[Black ""y""]",x,y'], ["x"]),
        (["pgn\twinner\tloser", '[Event "a"] [White "x"] 1. e4\tx\ty'], ["x"]),
    ],
)
def test_quotes(any_size, lines, expected):
    assert winners(parse(*lines)) == expected


@pytest.mark.parametrize("last", ['x,y,end"', 'x,y,"a" b', "x,y,ok"])
def test_a_stray_quote_swallows_no_rows(any_size, last):
    with pytest.raises(InputError, match=r"line 3 .*not closed"):
        parse("winner,loser,note", "y,x,", 'x,y,"odd', "y,x,ok", last)


def test_a_padded_quote_is_the_same_after_the_first_megabyte():
    games = parse("winner,loser", *["Oakington,Elmington"] * 60_000, 'Elmington, "Oakington"')
    assert games.names.tolist() == ["Elmington", "Oakington"]


def lines_of(*records):
    return [json.dumps(record) for record in records]


def test_json_lines_are_read_exactly(any_size):
    records = [{"winner": "2024-01-01", "loser": "y", "meta": {"id": 1}, "odd": 1}] * 250
    records += [
        {"loser": 7, "winner": "y", "odd": "a", "meta": {"id": [2]}, "neutral": True},
        {"winner": 2**70, "loser": "y", "day": "2024-01-02T10:00:00+09:00"},
        {"winner": "\ud800", "loser": "y"},
    ]
    games = parse(*lines_of(*records), "", '{"winner": "y", "loser": "z", "odd": 1, "odd": 2}')
    assert winners(games)[249:] == ["2024-01-01", "y", str(2**70), "\\ud800", "y"]
    assert games.neutral.nonzero()[0].tolist() == [250] and "7" in games.names


def test_json_lines_by_path(any_size):
    records = [{"a": "x", "b": "y", "vote": {"of": f"j{at % 2}", "for": "b"}} for at in range(9)]
    games = parse(*lines_of(*records), outcome="vote.for", cluster="vote.of")
    assert winners(games) == ["y"] * 9 and games.cluster.tolist() == [0, 1] * 4 + [0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"winner": "x"}', "missing"),
        ('{"winner": "x", "loser": }', "broken"),
        ('{"winner": "x", "winner": "z", "loser": "y"}', "two values"),
        ("null", "not an object"),
        pytest.param('{"deep": ' + "[" * 50_000 + "]" * 50_000 + "}", "recursion", id="deep"),
    ],
)
def test_a_bad_json_line_is_located(any_size, line, message):
    good = lines_of({"winner": "x", "loser": "y"}) * 300
    with pytest.raises(InputError, match=f"line 302 .*{message}"):
        parse(*good, "", line, *good)


def pgn(*tags, moves="1. e4 1-0"):
    pairs = (tag.split("=") for tag in tags)
    return "".join(f'[{name} "{value}"]\n' for name, value in pairs) + f"\n{moves}\n"


def test_repeated_pgn_tags_make_no_game():
    tags = ["Event=a", "White=x", "Black=y", "Result=1-0"]
    text = pgn(*tags, "Event=b", "Result=1-0") + pgn("Note=p", "Note=q", *tags)
    assert winners(parse(text)) == ["x", "x"]
    with pytest.raises(InputError, match=r"line 1 .*two different 'Event' tags"):
        parse(text, cluster="Event")
    for again in ("White=z", "Result=0-1"):
        with pytest.raises(InputError, match="two different"):
            parse(pgn(*tags, again))
    assert winners(parse(pgn(*tags, moves="") * 3)) == ["x"] * 3


def test_an_unknown_player_skips_the_game():
    with pytest.warns(JaxpairWarning, match="1 row with an unknown player"):
        games = parse(pgn("White=x", "Black=y") + pgn("White=x", "Black=?"))
    assert games.names.tolist() == ["x", "y"]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_comes_last(state):
    def workbook(shown):
        book, file = openpyxl.Workbook(), io.BytesIO()
        old = book.create_sheet("Old", 0)
        old.sheet_state, book.active = state, 1
        for sheet, rows in ((old, [["winner", "loser"], ["y", "x"]]), (book["Sheet"], shown)):
            for row in rows:
                sheet.append(row)
        book.save(file)
        return io.BytesIO(file.getvalue())

    shown = [["winner", "loser"], ["x", "y"]]
    assert winners(read(workbook(shown))) == ["x"]
    assert winners(read(workbook(shown), sheet="Old")) == ["y"]
    with pytest.warns(JaxpairWarning, match="'Old', which is hidden"):
        assert winners(read(workbook([["About"]]))) == ["y"]


@pytest.mark.parametrize(
    "kind", [pa.binary(), pa.binary(2), pa.dictionary(pa.int32(), pa.binary())]
)
def test_parquet_with_binary_names(kind):
    cells = {"a": ["é".encode()], "b": [b"\xff\xfe"], "winner": ["é".encode()]}
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({k: pa.array(v, kind) for k, v in cells.items()}), file)
    games = read(io.BytesIO(file.getvalue()))
    assert winners(games) == ["é"] and "\\xff\\xfe" in games.names


def test_parquet_in_a_folder_of_parts(tmp_path):
    frame = pd.DataFrame({"winner": list("xyz"), "loser": list("yzx"), "season": [1, 2, 2]})
    frame.to_parquet(tmp_path, partition_cols=["season"])
    (tmp_path / "_SUCCESS").touch()
    games = read(tmp_path, time="season")
    assert winners(games) == list("xyz") and games.time.tolist() == [1, 2, 2]
    frame[["loser", "winner"]].assign(neutral=True).to_parquet(tmp_path / "season=2" / "z.parquet")
    (tmp_path / "more.csv").write_text("winner,loser\nx,y")
    games, (warning,) = with_warnings(read, tmp_path)
    assert winners(games) == list("xyzxyz") and games.neutral.sum() == 3 and "'more.csv'" in warning
    (tmp_path / "cut.parquet").touch()
    with pytest.raises(InputError, match="as Parquet"):
        read(tmp_path)


@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": "), (" , ", " : ")])
def test_uniform_json_lines_hold_what_python_reads(separators):
    def record(at):
        return {"id": -at, "a.(b": f"é {at},:}}", "": "", "p": at * 1.5e-6, "ok": at % 3 == 0}

    def read_lines(lines):
        data = "".join(line + "\r\n" for line in lines).encode()
        return json_records._uniform_lines(data, slice(0, len(data)))

    lines = [json.dumps(record(at), separators=separators, ensure_ascii=False) for at in range(20)]
    assert read_lines(lines).to_pylist() == [json.loads(line) for line in lines]
    changes = ("-9", "-09"), ("-9", "1.5"), ("-9", "9" * 20), ("-9", "null"), ("é", r"\n")
    changes += ("é", "\t"), ("é", '"'), ("a.", "ax"), ("true", "True"), ("{", "{{"), ("e}", "e} 1")
    for old, new in changes:
        assert read_lines([*lines, lines[9].replace(old, new)]) is None, new
    assert read_lines(['{"a": 1, "a": 2}'] * 2) is None
