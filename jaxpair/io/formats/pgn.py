"""Chess games in Portable Game Notation. The tags are the columns; moves are passed over."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxpair._text import quoted
from jaxpair.data.limits import approximate_count, require_room, size_as_text
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.table import Conflict, Table, refusing_conflicts

_TOKEN = re.compile(
    r'\[\s*(?P<tag>\w+)\s*"(?P<value>[^\n]*?(?<!\\)(?:\\\\)*)"\s*\]'
    r"|(?P<comment>\{[^}]*\}?)"
    r"|(?:;|^%)[^\n]*"
    r"|(?P<moves>[^\s\[{;][^\[{;\n]*)"
    r"|(?P<broken>\[)",
    re.MULTILINE,
)
_ENDING = re.compile(r"(?:^|[\s)])(1-0|0-1|1/2-1/2|½-½|\*)\s*$")
_BLANK_LINE = re.compile(r"\n[ \t]*\n")
_REQUIRED = {"white": "White", "black": "Black", "result": "Result"}
_ESCAPE = re.compile(r'\\([\\"])')


@dataclass
class _Game:
    start: int
    tags: dict[str, str] = field(default_factory=dict)
    moves: str = ""
    """Only the last stretch, which ends in the result."""


class _Tag(NamedTuple):
    name: str
    value: str
    start: int
    apart: bool
    """Whether a blank line stands before it."""


def read_pgn(data: bytes, source: str, notes: Notes) -> Table:
    tags = approximate_count(data, b'"]')
    require_room(source, size_as_text(data) + 220 * tags)
    text = data.decode().replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")

    def line(offset: int) -> str:
        number = text.count("\n", 0, offset) + 1
        return f"line {number} of {source}"

    games = _games(text, line)
    for game in games:
        if problem := _settle_result(game):
            raise InputError(f"In the game at {line(game.start)}, {problem}. Correct it.")
    header = list(
        dict.fromkeys([*_REQUIRED.values(), *(tag for game in games for tag in game.tags)])
    )

    def where(row: int) -> str:
        return line(games[row].start)

    def cells(at: int) -> list[str | None]:
        found = refusing_conflicts([game.tags.get(header[at]) for game in games], where)
        # A question mark is the notation's word for "unknown". For a player, it skips the game.
        return found if at < 2 else [None if cell == "?" else cell for cell in found]

    return Table(header, len(games), cells, where, notes=notes)


def _games(text: str, line: Callable[[int], str]) -> list[_Game]:
    games: list[_Game] = []
    tags: list[_Tag] = []
    end = 0
    for token in _TOKEN.finditer(text):
        if token["tag"]:
            name = _REQUIRED.get(token["tag"].lower(), token["tag"])
            value = _ESCAPE.sub(r"\1", token["value"]).strip()
            tags.append(_Tag(name, value, token.start(), text.count("\n", end, token.start()) > 1))
        elif token["moves"]:
            games += _tagged(tags)
            tags = []
            if games:
                games[-1].moves = token["moves"]
        elif token["broken"]:
            raise InputError(
                f'At {line(token.start())}, a tag is broken. Write it as [Name "value"].'
            )
        elif (comment := token["comment"]) and (comment[-1] != "}" or _holds_a_game(comment)):
            raise InputError(f"At {line(token.start())}, a comment is never closed. Add its }}.")
        end = token.end()
    return games + _tagged(tags)


def _holds_a_game(comment: str) -> bool:
    """A comment that was left open ends at a later game's, and has swallowed that game's tags."""
    if '\n[White "' not in comment:
        return False
    parts = (f"\n{part}" for part in _BLANK_LINE.split(comment)[1:])
    return any(
        part.lstrip().startswith("[") and '\n[White "' in part and '\n[Black "' in part
        for part in parts
    )


def _tagged(tags: list[_Tag]) -> list[_Game]:
    """One game, whatever tags repeat; or several without moves, if both players' do."""
    names = [tag.name for tag in tags]
    several = min(names.count("White"), names.count("Black")) > 1
    games: list[_Game] = []
    for name, value, start, apart in tags:
        known = games[-1].tags if games else {}
        if not games or (several and name in known and (apart or _starts_anew(name, value, known))):
            games.append(_Game(start))
        if games[-1].tags.setdefault(name, value) != value:
            games[-1].tags[name] = Conflict(f"a game has two different {quoted(name)} tags")
    return games


def _starts_anew(name: str, value: str, known: dict[str, str]) -> bool:
    return {"White", "Black"} <= known.keys() and (
        name == next(iter(known)) or known[name] != value
    )


def _settle_result(game: _Game) -> str | None:
    """Take the result from the moves where the tag is absent; say what is wrong, if anything."""
    if isinstance(game.tags.get("Result"), Conflict):
        return None
    found = _ENDING.search(game.moves.rstrip()[-12:])
    ending = found[1].replace("½", "1/2") if found else "*"
    result = game.tags.setdefault("Result", ending).replace("½", "1/2")
    if result == "0-0":
        game.tags["Result"] = "*"  # both sides forfeited, which is no draw
    elif ending not in (result, "*"):
        return f"the Result tag is {quoted(result)} but the moves end in {quoted(ending)}"
    return None
