"""Taking headers apart, and telling which two belong together."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxpair.io.columns.vocabulary import (
    HOME_MARKERS,
    OPPONENT_MARKERS,
    OTHER_MARKERS,
    OWN_VIEW,
    PLACE_TITLES,
    SIDE_MARKERS,
    WINNER_MARKERS,
    Markers,
    means,
)

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
# How pandas, polars and R rename the second column of a name.
_RENAMED = re.compile(r"(\.+\d+|_duplicated_\d+)$")
_LONGEST = 200


class Pair(NamedTuple):
    """Two columns whose names differ by a marker alone, such as home_score and away_score."""

    first: int
    second: int
    markers: Markers
    stem: str


def key(name: Any) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def words(name: str) -> list[str]:
    """The lower-case words of homeTeam, home_team or HOME TEAM."""
    return [word.casefold() for word in _WORD.findall(name)]


def original_key(name: str) -> str:
    return key(_RENAMED.sub("", name))


def stems(name: str, marker: str) -> Iterator[tuple[str, str]]:
    """What stands before and after each occurrence of the marker in a key."""
    at = name.find(marker) if len(name) <= _LONGEST else -1
    while at >= 0:
        yield name[:at], name[at + len(marker) :]
        at = name.find(marker, at + 1)


def pairs(keys: Sequence[str], markers: Iterable[Markers]) -> list[Pair]:
    places = {name: at for at, name in enumerate(keys)}
    return [
        Pair(at, places[before + other + after], (one, other), before + after)
        for one, other in markers
        for name, at in places.items()
        if one in name
        for before, after in stems(name, one)
        if before + other + after in places
    ]


def family(markers: Markers | None) -> Markers | None:
    """One pair of markers for all that say the same: home and away for home and visitor."""
    if markers in (*HOME_MARKERS, ("host", "guest")):
        return HOME_MARKERS[0]
    if markers in WINNER_MARKERS:
        return WINNER_MARKERS[0]
    return OTHER_MARKERS.get(markers, markers) if markers else None


def synonyms(markers: Markers | None) -> list[Markers]:
    known = (*WINNER_MARKERS, *SIDE_MARKERS, *OTHER_MARKERS)
    return [other for other in known if family(other) == family(markers)]


def opponent_pairs(keys: Sequence[str], *meanings: str) -> list[Pair]:
    """Such as team and opponent, or pts and opp_pts. The stem is the first column's whole key."""
    own = [at for at, name in enumerate(keys) if any(means(what, name) for what in meanings)]
    others = [
        (at, before + after)
        for at, name in enumerate(keys)
        for marker in OPPONENT_MARKERS
        for before, after in stems(name, marker)
    ]
    return [
        Pair(one, other, OWN_VIEW, keys[one])
        for one in own
        for other, rest in others
        if one != other and _same_kind(keys[one], rest, bare="lone subject" in meanings)
    ]


def _same_kind(own: str, rest: str, *, bare: bool) -> bool:
    """team_id goes with opp_id, and team_name with opponent; `rest` is without the marker."""
    if not bare:
        return bool(rest) and own.endswith(rest) and means("subject", own.removesuffix(rest))
    return any(means(what, own) and means(what, rest) for what in ("subject", "subject id")) or (
        means("subject", rest) and not own.endswith(("id", "code"))
    )


def orientation(first: str, second: str) -> tuple[Markers | None, bool]:
    """The markers in two keys, and whether they stand in reverse, as away before home does."""
    for pair in pairs([first, second], SIDE_MARKERS):
        return pair.markers, pair.first == 1
    for one, other in SIDE_MARKERS:
        usual, reverse = one in first and other in second, other in first and one in second
        if len(one) > 3 and usual != reverse:
            return (one, other), reverse
    for pair in other_pairs([first, second], ranked=False):
        return pair.markers, pair.first == 1
    opposing = [name.startswith(OPPONENT_MARKERS) for name in (first, second)]
    return (OWN_VIEW, opposing[0]) if sum(opposing) == 1 else (None, False)


def other_pairs(keys: Sequence[str], *, ranked: bool) -> list[Pair]:
    """Subjects under the rarer markers. A lone W and L are tallies, not subjects."""
    markers = [short for short in OTHER_MARKERS if (family(short) in WINNER_MARKERS) == ranked]
    return [
        pair
        for pair in pairs(keys, markers)
        if (pair.stem or len(pair.markers[0]) > 3)
        and (means("subject", pair.stem) or means("subject id", pair.stem))
    ]


def place_columns(keys: Sequence[str], fewest: int = 3) -> list[int]:
    """The columns that are places in order, such as 1st, 2nd and 3rd, with the best first."""
    for pattern in PLACE_TITLES:
        found = {
            at: match[1] for at, name in enumerate(keys) if (match := re.fullmatch(pattern, name))
        }
        spelled = re.findall("[a-z]+", pattern)
        places = {
            at: int(word) if word.isdecimal() else spelled.index(word) + 1
            for at, word in found.items()
        }
        if len(places) >= fewest and sorted(places.values()) == list(range(1, len(places) + 1)):
            return sorted(places, key=places.__getitem__)
    return []


def names_two_sides(keys: Sequence[str]) -> bool:
    marked = any(
        any(means(what, pair.stem) for what in ("subject", "subject id", "likely subject"))
        # A and B, or 1 and 2, are as likely to be subjects or scores in a row of results.
        and (pair.stem or len(pair.markers[0]) > 1 or any(means("outcome", name) for name in keys))
        for pair in pairs(keys, (*WINNER_MARKERS, *SIDE_MARKERS))
    )
    return (
        marked
        or any((other_pairs(keys, ranked=True), other_pairs(keys, ranked=False)))
        or bool(opponent_pairs(keys, "lone subject"))
    )


def looks_like_header(row: Sequence[Any], named: Sequence[Any]) -> bool:
    """Whether a row holds the columns that the user named, or titles of a layout that we know."""
    keys = [key(cell) for cell in row]
    if len(named) > 1 and all(key(name) in keys for name in named):
        return True
    return names_two_sides(keys) or all(
        any(means(what, name) for what in meanings for name in keys)
        for meanings in (("ranking",), ("lone subject",), ("place", "score"))
    )
