"""Errors about outcomes. Each says what was seen, and proposes only what fits it."""

import re
from collections.abc import Sequence

import numpy as np

from jaxpair._text import counted, listed, quoted
from jaxpair.data.assembly import Fields
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import key
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import OWN_VIEW
from jaxpair.io.outcomes.distinct_labels import Labels
from jaxpair.io.outcomes.user_coding import DRAW, SKIP
from jaxpair.io.table import cell_text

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
_MOST_LISTED = 8


def unknown_label(
    labels: Labels, row: int, closest: np.ndarray | None, subjects: Fields, layout: Layout
) -> InputError:
    """`closest` is the convention that explains most rows; None if winners' names do."""
    text = cell_text(labels.values[labels.codes[row]])
    sides = [subjects["names"][subjects[side][row]] for side in ("first", "second")]
    if likely := _likely_meaning(text):
        what = "no result" if likely == "skip" else "a draw"
        advice = f"If it means {what}, give {option('coding')} as {quoted(f'{text}={likely}')}."
    elif closest is None:
        advice = _about_a_name(text, sides, subjects)
    else:
        advice = _about_numbers(labels, layout) or _about_words(labels, closest, layout)
    return labels.column.error(
        row,
        f"that is neither of the two sides, {listed(sides)}, nor an outcome that goes with the "
        f"rest of the column. {advice}",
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


def _about_numbers(labels: Labels, layout: Layout) -> str | None:
    numbers = np.unique(labels.numbers[~np.isnan(labels.numbers)])
    if len(numbers) < 2 or len(labels.words) > len(numbers):
        return None
    low, high = numbers[0], numbers[-1]
    seen = f"The column holds numbers from {low:g} to {high:g}."
    whole = bool((numbers == numbers.round()).all())
    first = quoted(layout.titles[0])
    if whole and low < 0 < high and high - low <= 20:
        return (
            f"{seen} If they are grades of preference, name it with {option('grade')}: a positive "
            f"one then favours {first}, or the side that {option('outcome_for')} names."
        )
    if low < 0:
        return (
            f"{seen} If they are margins, keep their sign: 1 where {first} won, -1 where it lost "
            "and 0 for a draw."
        )
    if whole and 4 <= len(numbers) <= 11 and high - low <= 10 and (high - low) % 2 == 0:
        scale = ",".join(f"{step:g}={(low + high) / 2 - step:g}" for step in numbers)
        return (
            f"{seen} If they are a scale on which {low:g} favours {first} most, name it with "
            f"{option('grade')} and give {option('coding')} as {quoted(scale)}; if {high:g} does, "
            "change the signs."
        )
    if not whole or len(numbers) > _MOST_LISTED:
        return (
            f"{seen} One side's share of the win runs from 0 to 1: rescale the column to that, or "
            f"if it is a score, name both sides' with {option('first_score', 'second_score')}."
        )
    return None


def _about_words(labels: Labels, closest: np.ndarray, layout: Layout) -> str:
    texts = [cell_text(value)[:80] for value in labels.values[:1000]]
    seen = f"The column holds {listed(texts, _MOST_LISTED)}."
    if any(_GRADED.search(text.lower()) for text in texts):
        return f"{seen} If these are grades of preference, name it with {option('grade')}."
    if layout.markers == OWN_VIEW and {*map(key, texts)} & {"h", "home"}:
        return (
            f"{seen} If they say whether the side at home won, set {option('outcome_for')} to home."
        )
    if not labels.words:  # an odd number throws doubt on the others, as 3 does on 1 and 0
        closest = labels.blank()
    entries = {
        re.sub(r"(?<=\w\+).*", "*", text): _WORDS.get(meaning) or _likely_meaning(text) or "MEANING"
        for text, meaning in zip(texts, closest, strict=False)
    }
    if len(entries) > 2 * _MOST_LISTED:
        odd = int(np.isnan(closest).sum())
        return (
            f"{seen} Of these, {counted(odd, 'label is', 'labels are')} not understood. Correct "
            f"them, or name another column with {option('outcome')}."
        )
    template = ",".join(f"{text}={meaning}" for text, meaning in entries.items())
    return (
        f"{seen} Correct it, or give {option('coding')} as {quoted(template)}, where each MEANING "
        f"is {_meanings(layout)}, draw or skip."
    )


def _meanings(layout: Layout) -> str:
    return "first ({} won), second ({} won)".format(*map(quoted, layout.titles))


def ambiguous_labels(labels: Labels, layout: Layout, ways: str) -> InputError:
    found = sorted(map(cell_text, labels.values[:1000]))
    if found == ["0", "1"]:
        how = f"{quoted('1=first,0=second')} or {quoted('0=first,1=second')}"
    else:
        how = quoted(",".join(f"{label}=MEANING" for label in found[:_MOST_LISTED]))
    return InputError(
        f"The outcomes {listed(found)} in {quoted(labels.column.name)} could be {ways}. Say what "
        f"they mean with {option('coding')}, as {how}. The meanings are {_meanings(layout)}, "
        "draw and skip."
    )
