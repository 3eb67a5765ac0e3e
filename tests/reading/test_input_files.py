import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from jaxpair import Comparisons, InputError, JaxpairWarning, read
from jaxpair.datasets import nfl2018

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")

CLEAN = "home,away,result\nSão Paulo,007,0.25\nNA,None,1\n007,Köln,0\n"
ROWS = [["São Paulo", "007", 0.25], ["NA", "None", 1], ["007", "Köln", 0]]
FRAME = pd.DataFrame(ROWS, columns=["home", "away", "result"])


def load(content, **keywords):
    return read(io.BytesIO(content.encode() if isinstance(content, str) else content), **keywords)


def rows(games):
    columns = games.names[games.first], games.names[games.second], games.first_wins
    return [list(row) for row in zip(*columns, strict=True)]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "padding": CLEAN.replace(",", ", "),
    "padded quotes": CLEAN.replace(",007", ', "007"'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "header case": CLEAN.replace("home,away,result", " HOME ,Away,Result "),
    "no-break space": CLEAN.replace(" ", "\u00a0"),
    "row numbers from R": "home,away,result\n" + FRAME.set_axis([1, 2, 3]).to_csv(header=False),
    "json records": FRAME.to_json(orient="records"),
    "json columns": FRAME.to_json(),
    "json lists": json.dumps(FRAME.to_dict("list")),
    "json wrapped": FRAME.to_json(orient="table"),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(About=[["Results", 2024]], Games=[[], list(FRAME), *ROWS]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form):
    assert rows(load(SAVED[form])) == ROWS


def test_paths_and_standard_input(tmp_path, monkeypatch):
    (path := tmp_path / "games.csv").write_text(CLEAN, encoding="utf-8")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert rows(read(path)) == rows(read(str(path))) == rows(read("-")) == ROWS
    for missing in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot open"):
            read(missing)


def test_titles_above_the_header_are_counted():
    with pytest.warns(JaxpairWarning, match=r"2 rows above the header \(line 4"):
        assert rows(load("League, 2024\nSource: us\n\n" + CLEAN)) == ROWS


def test_a_guessed_code_page_is_said():
    with pytest.warns(JaxpairWarning, match="cp1252, which gives 'São'.*encoding="):
        assert rows(load(CLEAN.encode("cp1252"))) == ROWS
    russian = "winner,loser\nСпартак Москва,Зенит Петербург\nДинамо Москва,Локомотив Москва\n"
    with pytest.warns(JaxpairWarning, match="cp1251"):
        assert "Спартак Москва" in load(russian.encode("cp1251")).names
    assert "Łódź" in load("winner,loser\nŁódź,x".encode("cp1250"), encoding="cp1250").names


def test_padding_that_merges_names_is_said():
    with pytest.warns(JaxpairWarning, match="read as one: 'x'"):
        assert load("winner,loser\nx ,y\ny,x").names.tolist() == ["x", "y"]


def test_numbers_that_are_names_become_text():
    numbered = pd.DataFrame({"p1": [7, 10], "p2": [10, 7], "winner": [10, 10]})
    cells = [list(numbered), *numbered.to_numpy().tolist()]
    for content in (numbered.to_parquet(), numbered.to_json(), workbook(Games=cells)):
        assert rows(load(content)) == [["7", "10", 0], ["10", "7", 1]]


@pytest.mark.parametrize(("mark", "wins"), [(",", 1200), (".", 1.2)])
def test_an_ambiguous_number_needs_the_decimal_mark(mark, wins):
    text = "a;b;wins_a;wins_b\nx;y;1.200;3"
    for content in (text, workbook(Games=[line.split(";") for line in text.splitlines()])):
        with pytest.raises(InputError, match=r" 2 of .*decimal="):
            load(content)
        assert load(content, decimal=mark).first_wins[0] == wins


@pytest.mark.parametrize("header", [",y,x", "y,x", "team,Y,X"])
def test_win_matrices(header):
    assert rows(load(f"{header}\nx,2,NA\ny,-,1")) == [["x", "y", 2], ["y", "x", 1]]


def test_sheets():
    content = workbook(A=[["winner", "loser"], ["x", "y"]], B=[["winner", "loser"], ["y", "x"]])
    with pytest.raises(InputError, match=r"'A', 'B'.*sheet="):
        load(content)
    assert rows(load(content, sheet="b")) == rows(load(content, sheet="2")) == [["y", "x", 1]]


def game(result, moves, white="x"):
    return f'[Event "?"]\n[White "{white}"]\n[Black "y"]\n[Result "{result}"]\n\n{moves}\n\n'


def test_pgn_ignores_what_comments_say():
    moves = '1. e4 {\n[White "z"] 0-1 ; } e5 ; { 0-1\n% {\n2. f4 1-0'
    with pytest.warns(JaxpairWarning, match="1 row with no result"):
        games = load(game("1-0", moves, r"a \"b\"") + game("*", "*") + game("0-1", "0-1"))
    assert rows(games) == [['a "b"', "y", 1], ["x", "y", 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b,result,note\nx,y,a,"one\ntwo"\n\nx,y,oops,', "line 5 .*'oops'"),
        ("title\r\ra,b,result\rx,y,a\r\rx,y,oops", "line 6 .*'oops'"),
        ('winner,loser\nx,"y\nx,z\n', "line 2 .*not closed"),
        ('winner,loser\nx,y\nx,"z\n', "line 3 .*not closed"),
        ("winner,loser\nx,y\nSmith, J,y", "line 3 .*3 cells"),
        ("winner,loser\nx,y\nx\0,y", "line 3 .*NUL"),
        ("winner,loser\né,y\n".encode() + b"\xff,y", "line 3 .*utf-8"),
        ('{"winner":"x","loser":"y"}\n\n{"winner":"x"}', "line 3 .*missing"),
        ('{"winner":"x","loser":"y"}\n{"winner":\n{"winner":"x"}', "line 2 .*broken"),
        ('{"n": 1, "games": [\n{"winner":"x","loser":"y"},\n{"winner":"x"}]}', "record 2, line 3"),
        ('[{"winner":"x","winner":"z","loser":"y"}]', "two values"),
        ('[{"winner":["x"],"loser":"y"}]', "one name or number"),
        ('{"models":["x","y"],"X":[[0,1]],"Y":[[3,4]]}', "from_counts"),
        (game("1-0", "1-0") + game("1-0", "1. e4 0-1"), "line 8 .*moves end in '0-1'"),
        (game("1-0", "{ 1-0") + game("1-0", "{} 1-0"), "line 6 .*never closed"),
        (game("1-0", "1-0", "?"), "unknown player"),
        (SAVED["gzip"][:-9], "Cannot unpack"),
        (SAVED["parquet"][:-9], "as Parquet"),
        (SAVED["xlsx"][:-99], "as a workbook"),
        (workbook(S=[[], ["winner", "loser"], ["x", None]]), "row 3 of sheet 'S'"),
        (" \n", "is empty"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_damaged_files_are_explained(content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize("keyword", ["encoding", "delimiter", "decimal", "sheet", "input_format"])
def test_a_wrong_option_is_named(keyword):
    with pytest.raises(InputError, match=f"{keyword}="):
        load(CLEAN, **{keyword: "wrong"})


def test_the_bundled_season():
    games = nfl2018()
    assert (len(games), len(games.names), games.draws.sum(), games.neutral.sum()) == (256, 32, 2, 3)


def test_clean_csv_imports_nothing_heavy():
    script = "import sys; from jaxpair.datasets import nfl2018; nfl2018(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"jax", "scipy", "python_calamine", "charset_normalizer"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "size", "subjects", "first_wins"),
    [
        ("arena_hard_battles.jsonl", 2136, 5, 347),
        ("atp_matches_2023.csv", 2986, 440, 2986),
        ("baseball.csv", 42, 7, 154),
        ("bonobos.csv", 20, 6, 739),
        ("chameleons.csv", 106, 35, 106),
        ("citations.csv", 6, 4, 1676),
        ("epl_2018-19.csv", 380, 20, 181),
        ("food.csv", 30, 5, 13),
        ("international_results.csv", 49520, 337, 24265),
        ("llmfao.csv", 8931, 59, 2911),
        ("tcec_s20_qualification.pgn", 42, 7, 18),
        ("tmo_cmp_data.csv", 1213, 7, 640),
    ],
)
def test_real_files_need_no_options(shared_data, name, size, subjects, first_wins):
    games = read(shared_data / name)
    assert (len(games), len(games.names), games.first_wins.sum()) == (size, subjects, first_wins)


def test_a_filled_diagonal_is_skipped(shared_data):
    with pytest.warns(JaxpairWarning, match="4 cells on the diagonal"):
        matrix = read(shared_data / "citations_matrix.csv")
    counts = read(shared_data / "citations.csv")
    assert matrix.first_wins.sum() == counts.first_wins.sum() + counts.second_wins.sum()


def test_arena_counts_go_through_from_counts(shared_data):
    path = shared_data / "chatbotarena_20240814.json"
    with pytest.raises(InputError, match="from_counts"):
        read(path)
    arena = json.loads(path.read_text())
    wins, losses, ties, _ = zip(*arena["Y"], strict=True)
    first, second = zip(*arena["X"], strict=True)
    games = Comparisons.from_counts(first, second, wins, losses, ties, names=arena["models"])
    assert games.names.tolist() == arena["models"]
    assert games.first_wins.sum() == sum(wins)
