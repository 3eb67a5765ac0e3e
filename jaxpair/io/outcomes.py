"""What the labels in an outcome column mean. One convention must explain the whole column."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.assembly import Fields
from jaxpair.data.codes import look_up
from jaxpair.data.column import Column, shared_codes
from jaxpair.data.names import folded, index_labels
from jaxpair.data.notes import Answer, UnclearError, option
from jaxpair.exceptions import InputError
from jaxpair.io.conventions import (
    Doubt,
    Reading,
    agreement,
    conventions,
    names_the_loser,
    owner,
    reverse,
    two_readings,
)
from jaxpair.io.evidence import TableSample
from jaxpair.io.headers import OWN_VIEW, key, means
from jaxpair.io.labels import DRAW, SKIP, Coding, Labels, label_key, shares
from jaxpair.io.layout import TableLayout
from jaxpair.io.table import UNPLAYED, cell_text

_NO_GAME = re.compile(
    "void(ed)?|abandon(ed)?|abd|abort(ed)?|annulled|suspended|nc(nc)?|nocontest|nr|noresult|ppd"
    "|invalid|error|failed|skip(ped)?|bye|pending|scheduled|unknown|unsure|dontknow|cant(tell|decide)"
)
_EVEN = re.compile(
    "(about)?(the)?same|both(good|equal)?|neither|even|level|nopreference|nodifference|stalemate"
    "|equally(good|bad)|remis|unentschieden|nul|empate|pareggio|(draw|tie).*|agreed|repetition"
)
_GRADED = re.compile("much|slight|strong|somewhat|significant|>>")
_WORDS = {1.0: "first", 0.0: "second", DRAW: "draw", SKIP: "skip"}
_THREE_MEANINGS = ("first", "second", "draw")
# The labels for each of those, in the orders that are in use.
_THREE_WAYS: dict[tuple[str, ...], list[list[str]]] = {
    ("0", "1", "2"): [["1", "2", "0"], ["0", "1", "2"], ["2", "0", "1"]],
    ("1", "2", "3"): [["1", "2", "3"], ["1", "3", "2"], ["3", "1", "2"]],
}
_MOST_LABELS = 101
_MOST_LISTED = 8


def no_result(column: Column, coding: Coding, sides: list[Column]) -> np.ndarray:
    """Which rows were not played. A word such as None may also be the name of the winner."""
    words = {word for word in UNPLAYED if label_key(word) not in coding.meanings}
    unplayed = column.empty(words)
    empty = column.empty()
    if (unplayed != empty).any():
        for word in words:
            if (marked := column.empty([word]) & ~empty).any():
                for side in sides:
                    unplayed &= ~(marked & side.empty([word]) & ~side.empty())
    return unplayed & ~empty if "" in coding.meanings else unplayed


def skipped_by_coding(column: Column, coding: Coding) -> np.ndarray:
    if SKIP not in coding.meanings.values():
        return np.zeros(len(column), dtype=bool)
    labels = Labels(column)
    return (labels.stated(coding) == SKIP)[labels.codes]


class Decoded(NamedTuple):
    results: Fields
    how: str
    """In a few words, how the labels were read."""
    doubt: UnclearError | None = None


def choose_outcome(layout: TableLayout, coding: Coding) -> int:
    """Among columns with an outcome's title, the one whose labels say who won."""
    table = layout.table
    found = layout.outcomes
    if len(found) > 1:
        told = {at: _leanings(at, layout, coding) for at in found}
        read = {at: leanings for at, leanings in told.items() if leanings is not None}
        if read:
            fullest = max(read, key=lambda at: int(np.isfinite(read[at]).sum()))
            if all((np.isnan(own) | (own == read[fullest])).all() for own in read.values()):
                return fullest
        raise UnclearError(
            f"The outcome could be in any of {listed([table.header[at] for at in read or found])}. "
            f"Name one with {option('outcome')}.",
            *({"outcome": table.name(at)} for at in read or found),
        )
    return found[0]


def _leanings(at: int, layout: TableLayout, coding: Coding) -> np.ndarray | None:
    """Above 0 where the first side won, and NaN without a result. None if it is no outcome."""
    table = layout.table
    sides = [table.column(layout.roles[side], as_names=True) for side in ("first", "second")]
    try:
        column = table.column(at)
        gaps = no_result(column, coding, sides) | skipped_by_coding(column, coding)
        rows = np.flatnonzero(~(gaps | sides[0].empty() | sides[1].empty()))
        if not len(rows):
            return None
        names, (first, second) = index_labels([side.take(rows) for side in sides])
        subjects = {"names": names, "first": first, "second": second}
        results = decode(column.take(rows), subjects, layout, coding, None).results
    except InputError:
        return None
    leanings = np.full(table.size, np.nan)
    leanings[rows] = results["first_wins"] - results["second_wins"]
    return leanings


def decode(
    column: Column,
    subjects: Fields,
    layout: TableLayout,
    coding: Coding,
    margins: np.ndarray | None,
) -> Decoded:
    """The results of each row. `margins` are the first side's lead by the scores beside, if any."""
    labels = Labels(column, subjects["names"])
    stated = labels.stated(coding)
    if coding.decides:
        meanings = np.where(np.isnan(stated), labels.draws(), stated)
        if np.isnan(meanings).any():
            row = int(np.isnan(meanings)[labels.codes].argmax())
            raise unknown_label(labels, row, meanings, subjects, layout)
        return Decoded(labels.results(meanings), labels.describe(meanings))
    # Under winner_id, 1 and 2 are subjects, even where the sides are given by name.
    names_only = coding.names or key(column.name) == "winnerid"
    readings = [
        reading._replace(written=np.where(np.isnan(stated), reading.written, stated))
        for reading in (() if names_only else conventions(labels, layout, stated))
    ]
    fitting = [reading for reading in readings if not np.isnan(reading.written).any()]
    evident = [reading for reading in fitting if reading.evident]
    by_name = None if labels.continuous else _by_name(labels, stated, subjects, bool(fitting))
    if by_name is not None and not np.isnan(by_name).any():
        loser = names_the_loser(column.name)
        by_name = reverse(by_name) if loser else by_name
        if any((reading.meanings[labels.codes] != by_name).any() for reading in evident):
            raise ambiguous_labels(labels, layout, "the winner's name (coding 'names') or a side")
        return Decoded(shares(by_name), f"the {'loser' if loser else 'winner'}'s name")
    if by_name is not None and fitting and not evident:
        raise unknown_label(labels, int(np.isnan(by_name).argmax()), None, subjects, layout)
    if not fitting:
        raise _misfit(labels, readings, by_name, subjects, layout)
    best, *others = evident or fitting
    if not best.clear or any((other.meanings != best.meanings).any() for other in others):
        raise ambiguous_labels(labels, layout, "read in more than one way")
    # A lone W beside black and white names a side, whichever way a view would have it.
    best = next((reading for reading in fitting if reading.certain and reading.evident), best)
    return _directed(best, labels, layout, margins)


def _directed(
    reading: Reading, labels: Labels, layout: TableLayout, margins: np.ndarray | None
) -> Decoded:
    """The reading, once the scores have had their say on its direction."""
    meanings = reading.meanings
    turn, doubt = reading.direction
    title = labels.column.name
    decisive = (meanings >= 0) & (meanings != 0.5)
    agrees = None
    if margins is not None and not reading.certain and layout.stated_side is None:
        agrees = agreement(np.where(decisive, meanings - 0.5, 0)[labels.codes], margins)
    if doubt is not Doubt.NONE and agrees is not None:
        meanings = meanings if agrees else reverse(meanings)
        return Decoded(labels.results(meanings), f"{labels.describe(meanings)}; as the scores show")
    if doubt is Doubt.REFUSE and decisive.any():
        ways = f"read for either side, which {option('outcome_for')} can name"
        raise ambiguous_labels(labels, layout, ways)
    question = None
    if (doubt is Doubt.WARN or agrees is False) and decisive.any():
        best = int(np.where(decisive, reading.written, -1).argmax())
        label = quoted(cell_text(labels.values[best]))
        label = label if reading.written[best] > 0.5 else f"the opposite of {label}"
        why = ", and the scores beside it favour the other" if agrees is False else ""
        question = two_readings(title, layout, turn, label, why)
    return Decoded(labels.results(meanings), labels.describe(meanings), question)


def _misfit(
    labels: Labels,
    readings: list[Reading],
    by_name: np.ndarray | None,
    subjects: Fields,
    layout: TableLayout,
) -> InputError:
    """The first row that the closest convention, or the winners' names, cannot explain."""
    rows = np.bincount(labels.codes, minlength=len(labels.values))
    options = [reading.meanings for reading in readings] or [labels.blank()]
    closest = min(options, key=lambda meanings: rows[np.isnan(meanings)].sum())
    missed = np.isnan(closest)[labels.codes]
    if by_name is not None and np.isnan(by_name).sum() <= missed.sum():
        return unknown_label(labels, int(np.isnan(by_name).argmax()), None, subjects, layout)
    # A convention that explains half of the rows or fewer is no ground for advice.
    trusted = closest if 2 * missed.sum() < len(missed) else labels.draws()
    return unknown_label(labels, int(missed.argmax()), trusted, subjects, layout)


def _by_name(
    labels: Labels, stated: np.ndarray, subjects: Fields, explained: bool
) -> np.ndarray | None:
    """The meaning of each row if the labels are winners' names; None if no label is a name."""
    names = subjects["names"]
    places = names.get_indexer(labels.values)
    if (places < 0).any() and not (explained and len(names) > 10_000):
        places = np.where(places < 0, _loose_places(names.tolist(), labels.values), places)
    places[~np.isnan(stated)] = -1
    if (places < 0).all():
        return None
    otherwise = np.where(np.isnan(stated) & (places < 0), labels.draws(), stated)
    winners = look_up(places.astype(np.int32), labels.codes)
    meanings = look_up(otherwise, labels.codes)
    won = winners == subjects["first"]
    np.copyto(meanings, won, where=won | (winners == subjects["second"]))
    return meanings


def _loose_places(names: list[object], values: np.ndarray) -> list[int]:
    """Where each value is among the names, if just one has the same letters."""
    places: dict[str, int] = {}
    for at, name in enumerate(map(folded, names)):
        places[name] = -1 if name in places else at
    return [places.get(folded(cell_text(value)), -1) for value in values]


def unknown_label(
    labels: Labels, row: int, closest: np.ndarray | None, subjects: Fields, layout: TableLayout
) -> InputError:
    """`closest` is the convention that explains most rows; None if winners' names do."""
    text = cell_text(labels.values[labels.codes[row]])
    sides = [subjects["names"][subjects[side][row]] for side in ("first", "second")]
    numbers = labels.numbers[~np.isnan(labels.numbers)]
    if _likely_meaning(text):
        advice = f"Correct it, or say what it means with {option('coding')}."
    elif closest is None:
        advice = _about_a_name(text, sides, subjects)
    elif len(numbers) > len(labels.words) + 1:
        advice = (
            f"The numbers run from {numbers.min():g} to {numbers.max():g}. Shares of the win run "
            f"from 0 to 1, and margins or grades are named with {option('grade')}."
        )
    else:
        advice = _about_words(labels, closest, layout)
    error = labels.column.error(
        row, f"that is neither of the two sides, {listed(sides)}, nor a known outcome. {advice}"
    )
    # If most rows are not understood, this may be the wrong column.
    search = closest is not None and np.isnan(closest)[labels.codes].mean() > 0.5
    return UnclearError(error, *_codings(labels, closest, layout), search=bool(search))


def _codings(labels: Labels, closest: np.ndarray | None, layout: TableLayout) -> Iterator[Answer]:
    """What the labels that are not understood may mean."""
    texts = [cell_text(value) for value in labels.values[:_MOST_LABELS]]
    if implied := implied_coding(layout):
        yield {"coding": _written(implied)}
        return
    known = {text: meaning for text in texts if (meaning := _likely_meaning(text))}
    if known:
        yield {"coding": _written(known)}
    if closest is None or len(labels.values) > _MOST_LABELS:
        return
    grade = {"outcome": None, "winner": None, "grade": labels.column.name}
    steps = np.sort(labels.numbers)
    if any(_GRADED.search(text.lower()) for text in texts) or (steps[0] < 0 < steps[-1]):
        yield grade
    elif not labels.words and 4 <= len(steps) <= 11 and (steps % 1 == 0).all():
        yield from ({**grade, "coding": scale} for scale in centred_scales(steps))
    if layout.markers == OWN_VIEW and {*map(key, texts)} & {"h", "home"}:
        yield {"outcome_for": "home"}
        return
    drawn = labels.draws() == DRAW
    decisive = [text for at, text in enumerate(texts) if text not in known and not drawn[at]]
    if len(decisive) == 2:
        # A label that is understood, or that is part of a side's title, sets the likelier way.
        second = closest[texts.index(decisive[0])] == 0 or closest[texts.index(decisive[1])] == 1
        if second or key(decisive[1]) in key(layout.titles[0]):
            decisive.reverse()
        for won, lost in (decisive, decisive[::-1]):
            yield {"coding": _written({won: "first", lost: "second", **known})}


def centred_scales(steps: np.ndarray) -> list[str]:
    """Codings of a scale as grades around 0, with its low end for the first side and the second."""
    centred = (steps[0] + steps[-1]) / 2 - steps
    centred = np.sign(centred) * np.ceil(np.abs(centred))
    return [
        ",".join(f"{step:g}={sign * grade:zg}" for step, grade in zip(steps, centred, strict=True))
        for sign in (1, -1)
    ]


def _written(meanings: dict[str, str]) -> str:
    return ",".join(f"{label}={meaning}" for label, meaning in meanings.items())


def implied_coding(layout: TableLayout) -> dict[str, str]:
    """Where each side has a result, what the outcome's labels mean, by which side's says 'win'."""
    table = layout.table
    at = layout.roles.get("outcome")
    if at is None or layout.row_a_side:
        return {}
    sample = TableSample(table)
    other = next((own for own in sample.columns if own != at and sample.are_results(at, own)), None)
    if other is None:
        return {}
    side = owner(table.header[at], layout)
    second = (at > other) != layout.reordered if side is None else side == 1
    winners = ("second", "first") if second else ("first", "second")
    # The whole of both columns, as a label may be rare.
    codes, values = shared_codes([table.column(at), table.column(other)])
    texts = [cell_text(value) for value in values]
    implied: dict[str, str] = {}
    for own, beside in np.unique(codes[:, (codes >= 0).all(axis=0)], axis=1).T:
        won = [means("word for a win", key(texts[code])) for code in (own, beside)]
        meaning = winners[won.index(True)] if any(won) else _likely_meaning(texts[own]) or "draw"
        if implied.setdefault(texts[own], meaning) != meaning:
            return {}
    return implied


def doubt_skips(layout: TableLayout, coding: Coding) -> None:
    """Skipping one side's word for a loss, such as 'abandoned', takes wins from the other."""
    if SKIP not in coding.meanings.values():
        return
    for label, meaning in implied_coding(layout).items():
        if meaning in ("first", "second") and coding.meanings.get(label_key(label)) == SKIP:
            layout.table.notes.doubt(
                f"The coding skips {quoted(label)}, though the other side's result says that it "
                f"won those games. That favours one side. Code it as {meaning}."
            )


def _likely_meaning(text: str) -> str | None:
    if _NO_GAME.fullmatch(key(text)):
        return "skip"
    return "draw" if _EVEN.fullmatch(key(text)) else None


def _about_a_name(text: str, sides: Sequence[object], subjects: Fields) -> str:
    from difflib import get_close_matches

    if text in subjects["names"]:
        return "It is a subject of other rows. Correct this one."
    close = get_close_matches(text[:200], [str(side)[:200] for side in sides], n=1)
    guess = f" Did you mean {quoted(close[0])}?" if close else ""
    return f"The other rows hold the winner's name.{guess} Correct it."


def _about_words(labels: Labels, closest: np.ndarray, layout: TableLayout) -> str:
    """A coding to complete, as only the user knows what the remaining labels mean."""
    if not labels.words:  # an odd number throws doubt on the others, as 3 does on 1 and 0
        closest = labels.blank()
    entries = {
        re.sub(r"(?<=\w\+).*", "*", text): _WORDS.get(meaning) or _likely_meaning(text) or "MEANING"
        for text, meaning in zip(map(cell_text, labels.values[:1000]), closest, strict=False)
    }
    if len(entries) > 2 * _MOST_LISTED:
        return f"Correct it, or name another column with {option('outcome')}."
    return (
        f"Correct it, or give {option('coding')} as {quoted(_written(entries)[:400])}, where each "
        f"MEANING is first ({quoted(layout.titles[0])} won), second, draw or skip."
    )


def ambiguous_labels(labels: Labels, layout: TableLayout, ways: str) -> InputError:
    found = sorted(map(cell_text, labels.values[:1000]))
    drawn = {cell_text(value) for value in labels.values[labels.draws() == DRAW]}
    decisive = [label for label in found if label not in drawn]
    orders = [decisive, decisive[::-1]] if len(decisive) == 2 else _THREE_WAYS.get((*decisive,), [])
    codings = [_written(dict(zip(order, _THREE_MEANINGS, strict=False))) for order in orders]
    return UnclearError(
        f"The outcomes {listed(found)} in {quoted(labels.column.name)} could be {ways}. Say what "
        f"they mean with {option('coding')}: first ({quoted(layout.titles[0])} won), second, draw "
        "or skip.",
        *({"coding": coding} for coding in (["names", *codings] if "'names'" in ways else codings)),
        *({"outcome_for": title} for title in layout.titles),
    )
