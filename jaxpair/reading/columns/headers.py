"""What people call their columns, and which two columns belong together."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

Markers = tuple[str, str]

WINNER_MARKERS = (("winner", "loser"), ("winning", "losing"), ("chosen", "rejected"))
HOME_MARKERS = (("home", "away"), ("home", "visitor"), ("home", "visiting"), ("home", "road"))
SIDE_MARKERS = (
    *HOME_MARKERS,
    ("host", "guest"),
    ("left", "right"),
    ("white", "black"),
    ("red", "blue"),
    ("first", "second"),
    ("one", "two"),
    ("a", "b"),
    ("1", "2"),
    ("0", "1"),
    ("x", "y"),
)

_KINDS = "team|player|p|model|condition|item|subject|option|system|fighter|candidate|side|club"
SUBJECT = re.compile(f"({_KINDS})?(name)?")
SUBJECT_ID = re.compile(f"({_KINDS})?(id|code)")
SCORE = re.compile(f"({_KINDS})?(final|ft)?(scores?|goals?|points|pts|runs)(ft)?")
WINS = re.compile(f"({_KINDS})?(n|num)?(wins?|won|votes|count)|winner({_KINDS})?")
OUTCOME = re.compile(
    "(match|game|final|fulltime|ft)?(outcome|result|winner)(name|id|team|player)?"
    "|ftr|res|wins?|won|choice|chosen|selected|preferred|preference|vote|verdict|label"
    "|p|prob|probability"
)
SIDE_WON = re.compile(
    f"(is|did|p|prob|probability)?({_KINDS})?(wins?|won|selected|chosen|preferred|better)(prob)?"
)
DRAWS = re.compile("(is|n|num|winner)?(draws?|drawn|ties?|tied)")
NEUTRAL = re.compile("(is)?neutral(site|venue|ground|field|location)?")
WEIGHT = re.compile("weights?|counts?|freq|frequency|n")
# Full-time goals in football results; the half-time columns beside them are HTHG and HTAG.
HOME_GOALS = (("fthg", "ftag"), ("hg", "ag"))


class Pair(NamedTuple):
    """Two columns whose names differ by a marker alone, such as home_score and away_score."""

    first: int
    second: int
    markers: Markers
    stem: str


def key(name: Any) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def stems(name: str, marker: str) -> Iterator[tuple[str, str]]:
    """What stands before and after each occurrence of the marker in a key."""
    for found in re.finditer(marker, name):
        yield name[: found.start()], name[found.end() :]


def pairs(keys: Sequence[str], markers: Sequence[Markers]) -> list[Pair]:
    places = {name: at for at, name in enumerate(keys)}
    return [
        Pair(at, places[before + other + after], (one, other), before + after)
        for one, other in markers
        for name, at in places.items()
        for before, after in stems(name, one)
        if before + other + after in places
    ]


def orientation(first: str, second: str) -> tuple[Markers | None, bool]:
    """The markers in two keys, and whether they stand in reverse, as away before home does."""
    for pair in pairs([first, second], SIDE_MARKERS):
        return pair.markers, pair.first == 1
    for one, other in SIDE_MARKERS:
        usual, reverse = one in first and other in second, other in first and one in second
        if len(one) > 3 and usual != reverse:
            return (one, other), reverse
    return None, False


def looks_like_header(row: Sequence[Any], named: Sequence[Any]) -> bool:
    """Whether a row holds the columns that the user named, or two that name subjects."""
    keys = [key(cell) for cell in row]
    if len(named) > 1 and all(key(name) in keys for name in named):
        return True
    found = pairs(keys, (*WINNER_MARKERS, *SIDE_MARKERS))
    return any(
        (SUBJECT.fullmatch(pair.stem) or SUBJECT_ID.fullmatch(pair.stem))
        # A and B, or 1 and 2, are as likely to be subjects or scores in a row of results.
        and (pair.stem or len(pair.markers[0]) > 1 or any(map(OUTCOME.fullmatch, keys)))
        for pair in found
    )
