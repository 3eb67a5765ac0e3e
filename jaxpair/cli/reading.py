"""The flags that describe a results file, for every command that reads one."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

import jaxpair as jp
from jaxpair._text import listed
from jaxpair.cli.output import note
from jaxpair.exceptions import InputError


class _Flag(NamedTuple):
    help: str
    metavar: str = "COLUMN"
    repeatable: bool = False


# By keyword of `read`.
_FLAGS = {
    "winner": _Flag("Winners.", repeatable=True),
    "loser": _Flag("Losers.", repeatable=True),
    "first": _Flag(
        "One side, such as home or model A. Repeat it to join columns.", repeatable=True
    ),
    "second": _Flag("The other side.", repeatable=True),
    "outcome": _Flag("Which side won, or the first side's chance."),
    "outcome_for": _Flag("The side whose result the outcome or grade states."),
    "first_score": _Flag("The first side's score; the higher wins."),
    "second_score": _Flag("The second side's score."),
    "level_scores": _Flag("What equal scores beside winner and loser are.", "draw|win"),
    "first_wins": _Flag("Counts of the first side's wins."),
    "second_wins": _Flag("Counts of the second side's wins."),
    "draws": _Flag("Counts of draws."),
    "grade": _Flag("Preferences around 0; a positive one favours the first side."),
    "game": _Flag("Joins the two rows of a game, one for each side.", repeatable=True),
    "subject": _Flag(
        "The subject of a row. Repeated alone: columns that are subjects, holding their places.",
        repeatable=True,
    ),
    "score": _Flag("The score of a row's subject; higher is better."),
    "mirrored": _Flag("Whether each game stands twice, once from each side.", "yes|no"),
    "ranking": _Flag("Groups rows into rankings of many.", repeatable=True),
    "place": _Flag(
        "The place of a row's subject. Repeated: columns that are places, best first.",
        repeatable=True,
    ),
    "sides": _Flag("Each of several sides, of which the outcome names the best.", repeatable=True),
    "ranked": _Flag("How many leading places are in order; the rest are only behind.", "COUNT"),
    "unlisted": _Flag("What became of those whom a ranking leaves out.", "absent|behind"),
    "weight": _Flag("How many times each row counts."),
    "neutral": _Flag("Marks games at a neutral site."),
    "venue": _Flag("Home, away or neutral, as seen by the first side."),
    "time": _Flag("Dates, or numbers that are their own periods."),
    "date_order": _Flag("For dates that do not show their order.", "dmy|mdy|ymd"),
    "cluster": _Flag("The judge or prompt that rows depend on."),
    "covariates": _Flag("Numbers that count towards the first side. Repeatable.", repeatable=True),
    "coding": _Flag('What labels mean, as in "W=first,L=second,void=skip" or "A>B=1".', "TEXT"),
    "encoding": _Flag("The file's encoding, such as cp1250.", "TEXT"),
    "delimiter": _Flag('The character between cells, or "tab".', "TEXT"),
    "decimal": _Flag('The decimal mark: "." or ",".', "TEXT"),
    "sheet": _Flag("A workbook's sheet, by name or number from 1.", "TEXT"),
    "input_format": _Flag("csv, tsv, json, jsonl, parquet, xlsx, pgn or preflib.", "TEXT"),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Puts every reading flag in place of the command's last parameter, `reading`.

    `reading` then holds the keywords of `read` that were given. Where the command has a parameter
    of its own by a flag's name, it keeps it.
    """
    signature = inspect.signature(command)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    keywords = [keyword for keyword in _FLAGS if keyword not in signature.parameters]

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {keyword: arguments.pop(keyword, None) for keyword in keywords}
        reading = {name: _value(name, values) for name, values in given.items() if values}
        command(**arguments, reading=reading)

    parameters = [*own, *map(_parameter, keywords)]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def read_games(file: Path | None, reading: Mapping[str, Any] | None = None) -> Any:
    """The file's Comparisons or Rankings, or else the example, with the reader's notes shown."""
    if file is None and reading:
        raise InputError("Column flags describe a file of your own. Leave them out with --example.")
    games = jp.datasets.nfl2018() if file is None else jp.read(str(file), **(reading or {}))
    for message in games.notes:
        note(message)
    return games


def _spelled(keyword: str) -> str:
    return "--" + keyword.replace("_", "-").replace("covariates", "covariate").replace(
        "sides", "side"
    )


def _parameter(keyword: str) -> inspect.Parameter:
    """Every flag collects a list, as the parser would otherwise keep the last value in silence."""
    flag = _FLAGS[keyword]
    option = Option(_spelled(keyword), metavar=flag.metavar, help=flag.help)
    return inspect.Parameter(
        keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[list[str] | None, option],
    )


def _value(keyword: str, values: list[str]) -> str | list[str]:
    if len(set(values)) == 1:
        return values[0]
    if not _FLAGS[keyword].repeatable:
        raise InputError(
            f"{_spelled(keyword)} is given more than once, as {listed(values)}, and takes one "
            "value. Keep one."
        )
    return values
