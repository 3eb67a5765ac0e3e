"""Chess games in Portable Game Notation. The tags are the columns; moves are passed over."""

import re
from dataclasses import dataclass, field

from jaxpair.data.notes import Notes
from jaxpair.errors import InputError
from jaxpair.reading.table import Table
from jaxpair.text import quoted

_TOKEN = re.compile(
    r'\[\s*(?P<tag>\w+)\s*"(?P<value>[^\n]*?(?<!\\)(?:\\\\)*)"\s*\]'
    r"|(?P<comment>\{[^}]*\}?)"
    r"|(?:;|^%)[^\n]*"
    r"|(?P<moves>[^\s\[{;][^\[{;\n]*)"
    r"|(?P<broken>\[)",
    re.MULTILINE,
)
_ENDING = re.compile(r"(?:^|[\s)])(1-0|0-1|1/2-1/2|½-½|\*)\s*$")
_SWALLOWED_GAME = re.compile(r'\n\s*\n(?:\[.*\n)*\[White ".*\n(?:\[.*\n)*\[Black "')
_REQUIRED = {"white": "White", "black": "Black", "result": "Result"}
_ESCAPE = re.compile(r'\\([\\"])')


@dataclass
class _Game:
    start: int
    tags: dict[str, str] = field(default_factory=dict)
    moves: str = ""
    """Only the last stretch, which ends in the result."""


def read_pgn(data: bytes, source: str, notes: Notes) -> Table:
    text = data.decode().replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")

    def line(offset: int) -> str:
        number = text.count("\n", 0, offset) + 1
        return f"line {number} of {source}"

    games: list[_Game] = []
    for token in _TOKEN.finditer(text):
        if token["tag"]:
            tag = _REQUIRED.get(token["tag"].lower(), token["tag"])
            if not games or games[-1].moves or tag in games[-1].tags:
                games.append(_Game(token.start()))
            games[-1].tags[tag] = _ESCAPE.sub(r"\1", token["value"]).strip()
        elif token["moves"] and games:
            games[-1].moves = token["moves"]
        elif token["broken"]:
            raise InputError(
                f'At {line(token.start())}, a tag is broken. Write it as [Name "value"].'
            )
        elif (comment := token["comment"]) and (
            comment[-1] != "}" or _SWALLOWED_GAME.search(comment)
        ):
            raise InputError(f"At {line(token.start())}, a comment is never closed. Add its }}.")
    for game in games:
        if problem := _settle_result(game):
            raise InputError(f"In the game at {line(game.start)}, {problem}. Correct it.")
    header = list(
        dict.fromkeys([*_REQUIRED.values(), *(tag for game in games for tag in game.tags)])
    )

    def cells(at: int) -> list[str | None]:
        # A question mark is the notation's word for "unknown".
        return [None if (cell := game.tags.get(header[at])) == "?" else cell for game in games]

    return Table(header, len(games), cells, lambda row: line(games[row].start), notes=notes)


def _settle_result(game: _Game) -> str | None:
    """Take the result from the moves where the tag is absent; say what is wrong, if anything."""
    found = _ENDING.search(game.moves)
    ending = found[1].replace("½", "1/2") if found else "*"
    result = game.tags.setdefault("Result", ending).replace("½", "1/2")
    if result == "0-0":
        game.tags["Result"] = "*"  # both sides forfeited, which is no draw
    elif ending not in (result, "*"):
        return f"the Result tag is {quoted(result)} but the moves end in {quoted(ending)}"
    return None
