"""The flags that describe a results file, for every command that reads one."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxpair as jp
from jaxpair._text import listed
from jaxpair.cli.output import note
from jaxpair.data.keywords import COMMAND, HELP, flag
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
        file = arguments.get("file") or arguments.get("schedule")
        before = COMMAND.set(_other_words(file, keywords))
        try:
            command(**arguments, reading=reading)
        finally:
            COMMAND.reset(before)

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


def _other_words(file: Path | None, keywords: Sequence[str]) -> list[str]:
    """The command as it was typed, without the reading flags, for a refusal to add its own to."""
    typed = sys.argv[1:]
    if file not in [Path(word) for word in typed] or "--" in typed:  # as when a program calls `app`
        path = str(file)
        return ["jaxpair", "fit", f"./{path}" if path[0] == "-" and path != "-" else path]
    flags = {flag(keyword): HELP[keyword] for keyword in keywords}
    words = ["jaxpair"]
    rest = iter(typed)
    for word in rest:
        if word in flags and flags[word].metavar:
            next(rest, None)
        elif word.partition("=")[0] not in flags:
            words.append(word)
    return words


def _parameter(keyword: str) -> inspect.Parameter:
    """Every flag collects a list, as the parser would otherwise keep the last value in silence."""
    described = HELP[keyword]
    text = f"{described.text} Repeatable." if described.repeatable else described.text
    option = Option(flag(keyword), metavar=described.metavar or None, help=text)
    return inspect.Parameter(
        keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[list[str] | None if described.metavar else bool | None, option],
    )


def _value(keyword: str, values: list[str] | bool) -> str | list[str] | bool:
    if isinstance(values, bool):
        return values
    if len(set(values)) == 1:
        return values[0]
    if not HELP[keyword].repeatable:
        raise InputError(
            f"{flag(keyword)} is given more than once, as {listed(values)}, and takes one "
            "value. Keep one."
        )
    return values
