"""What is particular to one format. Small files are sent the way of large ones as well."""

import gzip
import io
import json
import re
import subprocess
import sys
import zipfile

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


def parquet_of(table):
    file = io.BytesIO()
    pyarrow.parquet.write_table(table, file, row_group_size=1)
    return file.getvalue()


def workbook_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_repeated_title_keeps_its_own_column(any_size, tmp_path):
    header = ["Visitor", "PTS", "Home", "PTS"]
    rows = [["Oak", 99, "Elm", 90], ["Oak", 80, "Ash", 85]]
    parquet = parquet_of(pa.table([list(cells) for cells in zip(*rows, strict=True)], header))
    text = "\n".join(",".join(map(str, row)) for row in [header, *rows])
    (tmp_path / "part.parquet").write_bytes(parquet)
    files = map(io.BytesIO, [parquet, text.encode(), workbook_of([header, *rows])])
    for source in [*files, tmp_path]:
        assert winners(read(source)) == ["Oak", "Ash"]


def test_a_parquet_title_is_not_taken_for_a_path():
    cells = {"side": [{"won": "inner"}], "side.won": ["x"], "loser": ["y"]}
    assert winners(
        read(io.BytesIO(parquet_of(pa.table(cells))), winner="side.won", loser="loser")
    ) == ["x"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"winner": {"0": "x", "0": "z"}, "loser": {"0": "y"}}', "two values"),
        ("# ALTERNATIVE NAME 1: x\n# ALTERNATIVE NAME 1: z\n1: 1", "named both 'x' and 'z'"),
    ],
)
def test_a_key_with_two_values_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "names", [["007", "010", "7"], ["a/b", "50% é", "x=y"], ["1e3", "1.0", "1"]]
)
def test_names_stay_as_written_in_every_format(any_size, tmp_path, names):
    frame = pd.DataFrame({"winner": names, "loser": [*names[1:], names[0]]})
    frame.to_parquet(tmp_path, partition_cols=["winner"])
    texts = frame.to_csv(index=False), frame.to_json(), frame.to_json(orient="records", lines=True)
    binary = frame.to_parquet(), workbook_of([list(frame), *frame.to_numpy().tolist()])
    for source in [tmp_path, *map(io.StringIO, texts), *map(io.BytesIO, binary)]:
        games = read(source)
        assert sorted(winners(games)) == sorted(games.names) == sorted(names)


def test_parquet_parts_of_several_types(tmp_path):
    frame = pd.DataFrame({"winner": ["x", "y"], "loser": ["y", "x"], "judge": ["j", None]})
    frame.assign(weight=1).to_parquet(tmp_path, partition_cols=["judge"])
    with pytest.raises(InputError, match="'judge' is empty"):
        read(tmp_path, cluster="judge")
    frame.assign(weight=0.5).astype({"winner": "category"}).to_parquet(tmp_path / "a.parquet")
    assert sorted(read(tmp_path, weight="weight").weight) == [0.5, 0.5, 1, 1]
    frame.assign(winner=[7, 8]).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"'winner' as 'int64'.*one type"):
        read(tmp_path)


def packed_workbook(size):
    with zipfile.ZipFile(file := io.BytesIO(workbook_of([])), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(size))
    return file.getvalue()


# Each would take over 100 MB to read, though most are a small fraction of that.
TOO_LARGE = {
    "csv": lambda: b"winner,loser\n" + b"A,B\n" * 3_000_000,
    "ragged csv": lambda: b"winner,loser,n\nA,B\n" + b"A,B,1\n" * 400_000,
    "a row a side": lambda: b"game_id,team,score\n" + b"1,A,1\n1,B,2\n" * 200_000,
    "long rankings": lambda: b"race,driver,place\n" + b"1,A,1\n1,B,2\n" * 250_000,
    "gzip": lambda: gzip.compress(b"winner,loser\n") + 20 * gzip.compress(b"A,B\n" * 2_000_000),
    "utf-16": lambda: ("winner,loser\n" + "A,B\n" * 4_000_000).encode("utf-16"),
    "json": lambda: b"[" + b'{"winner":"A","loser":"B"},' * 400_000 + b"{}]",
    "json lines": lambda: b'{"winner":"A","loser":"B"}\n' * 1_500_000,
    "pgn": lambda: b'[White "A"]\n[Black "B"]\n[Result "1-0"]\n\n1-0\n\n' * 200_000,
    "preflib": lambda: b"# DATA TYPE: soc\n" + b"1: 1,2,3,4,5,6,7,8,9\n" * 150_000,
    "parquet": lambda: pd.DataFrame({"winner": 0, "loser": 1}, range(4_000_000)).to_parquet(),
    "xlsx": lambda: packed_workbook(40_000_000),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_file_beyond_the_jobs_memory_is_refused(kind, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "250")
    with pytest.raises(InputError, match=r"Reading .* needs about .* this job"):
        read(io.BytesIO(TOO_LARGE[kind]()))
    assert len(parse("winner,loser", *["A,B"] * 100_000)) == 100_000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("kind", ["csv", "ragged csv", "json"])
def test_a_job_too_small_for_the_real_peak_is_refused(kind, tmp_path, monkeypatch):
    (path := tmp_path / "games").write_bytes(TOO_LARGE[kind]().replace(b",{}]", b"]"))
    script = (
        "import sys, jaxpair; jaxpair.read(sys.argv[1]); print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    megabytes = int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) // 1024
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(megabytes))
    with pytest.raises(InputError, match="needs about"):
        read(path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(3 * megabytes))
    assert len(read(path)) >= 400_000
