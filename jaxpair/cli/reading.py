"""The flags that describe a results file, for every command that reads one."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxpair as jp
from jaxpair._text import listed
from jaxpair.cli.output import note
from jaxpair.data.keywords import HELP, flag
from jaxpair.exceptions import InputError


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Puts every reading flag in place of the command's last parameter, `reading`.

    `reading` then holds the keywords of `read` that were given. Where the command has a parameter
    of its own by a flag's name, it keeps it.
    """
    signature = inspect.signature(command)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    keywords = [keyword for keyword in HELP if keyword not in signature.parameters]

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


def _parameter(keyword: str) -> inspect.Parameter:
    """Every flag collects a list, as the parser would otherwise keep the last value in silence."""
    described = HELP[keyword]
    text = f"{described.text} Repeatable." if described.repeatable else described.text
    option = Option(flag(keyword), metavar=described.metavar, help=text)
    return inspect.Parameter(
        keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[list[str] | None, option],
    )


def _value(keyword: str, values: list[str]) -> str | list[str]:
    if len(set(values)) == 1:
        return values[0]
    if not HELP[keyword].repeatable:
        raise InputError(
            f"{flag(keyword)} is given more than once, as {listed(values)}, and takes one "
            "value. Keep one."
        )
    return values
