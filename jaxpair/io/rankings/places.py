"""The labels of rankings: places as people write them, and which of several sides was best."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.column import Column
from jaxpair.data.names import folded
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import key
from jaxpair.io.outcomes.direction import names_the_loser
from jaxpair.io.outcomes.distinct_labels import Labels
from jaxpair.io.outcomes.interpreting import UNPLAYED
from jaxpair.io.outcomes.user_coding import DRAW, SKIP, Coding
from jaxpair.io.table import cell_text

_PLACE = re.compile(r"[t=#p]?-?(\d+)(?:st|nd|rd|th|[.=t°])?")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")
_BEHIND = re.compile(r"dnf|dsq|dq|ret(ired)?|nc|cut|mc|wd|pu|ur|f|r|otl|unplaced|unranked|\\n")
_ABSENT = re.compile("dns|dnq|dnp|scr(atched)?|absent")


def read_places(column: Column, *, scores: bool = False, blank: float = np.inf) -> np.ndarray:
    """Lower is better. Infinite for a subject that did not finish, NaN if it did not start."""
    sign = -1.0 if scores else 1.0
    if column.values is None:
        gaps = column.empty()
        if not gaps.any():
            return sign * column.numbers(signed=True)
        places = np.full(len(column), blank)
        places[~gaps] = (
            sign * column.take(np.flatnonzero(~gaps)).numbers(signed=True) if not gaps.all() else []
        )
        return places
    places = sign * column.distinct_numbers()
    for at in np.flatnonzero(~np.isfinite(places)):
        text = str(column.values[at]).strip().lower()
        if not scores and (found := _PLACE.fullmatch(text)):
            places[at] = float(found[1])
        elif found := _CLOCK.fullmatch(text):
            places[at] = sign * (
                3600 * float(found[1] or 0) + 60 * float(found[2]) + float(found[3])
            )
        elif _BEHIND.fullmatch(text) or text in UNPLAYED:
            places[at] = blank if text in UNPLAYED else np.inf
        elif _ABSENT.fullmatch(text):
            places[at] = np.nan
        else:
            raise column.error(
                (column.data == at).argmax(),
                "it must be a number, DNF for a subject behind all others, or DNS for one that did "
                "not take part. Correct it.",
            )
    return np.append(places, blank)[column.data]


def best_sides(
    outcome: Column, subjects: Column, titles: Sequence[str], coding: Coding, notes: Notes
) -> np.ndarray:
    """The position of each row's best side, and -1 for a row that is skipped.

    `subjects` holds the sides row after row.
    """
    if names_the_loser(outcome.name):
        raise InputError(
            f"{quoted(outcome.name)} names the worst side. Name a column with the best."
        )
    labels, size = Labels(outcome), len(titles)
    sides, names = subjects.encoded()
    sides = sides.reshape(-1, size)
    texts = [cell_text(value) for value in labels.values]
    known = {folded(cell_text(name)): at for at, name in enumerate(names)}
    known |= {cell_text(name): at for at, name in enumerate(names)}
    winners = np.array([known.get(text, known.get(folded(text), -2)) for text in texts])
    hits = sides == winners[labels.codes, None]
    stated = labels.stated(coding)
    unplayed = np.isnan(stated) & [not text or text.lower() in UNPLAYED for text in texts]
    idle = {
        "that the coding leaves out": stated == SKIP,
        "with no result": unplayed & (winners < 0),
    }
    needed = ~np.logical_or(*idle.values())
    counted = needed[labels.codes]
    by_name = np.where(hits.any(axis=1), hits.argmax(axis=1), -1)
    by_title = _by_title(labels, texts, titles, stated, needed)[labels.codes]
    fits = [(found >= 0)[counted].all() for found in (by_name, by_title)]
    if np.isfinite(stated).any() or coding.names:
        best = by_name if coding.names else by_title
    elif all(fits) and (by_name != by_title)[counted].any():
        raise InputError(
            f"{quoted(outcome.name)} could hold the best subject's name or its side. Give "
            f"{option('coding')} as 'names', or each label's side by number, as in 'A=1,B=2'."
        )
    else:
        best = by_name if (by_name >= 0).sum() >= (by_title >= 0).sum() else by_title
    if (lost := counted & ((best < 0) | (sides[np.arange(len(best)), best] < 0))).any():
        raise _no_side(labels, int(lost.argmax()), titles)
    for reason, skipped in idle.items():
        if skipped.any():
            notes.skipped(skipped[labels.codes], reason, outcome.where)
    return np.where(counted, best, -1)


def _by_title(
    labels: Labels,
    texts: Sequence[str],
    titles: Sequence[str],
    stated: np.ndarray,
    needed: np.ndarray,
) -> np.ndarray:
    """By a column's title, by what sets it apart, as the c of model_c, or by its number."""
    keys = [key(title) for title in titles]
    start = _shared_start(keys)
    end = _shared_start([name[start:][::-1] for name in keys])
    marks = [name[start : len(name) - end] for name in keys]
    known = {name: at for names in (marks, keys) for at, name in enumerate(names) if name}
    if not all(map(str.isdecimal, marks)):
        numbers = labels.numbers[needed]
        # Without a 0 or a last number, it cannot be told whether they count from 0 or from 1.
        if (0 in numbers) != (len(keys) in numbers):
            known |= {str(at + (0 not in numbers)): at for at in range(len(keys))}
    sides = np.array([-1 if text[:1] == "-" else known.get(key(text), -1) for text in texts])
    coded = (stated >= 1) & (stated <= len(keys))
    return np.where(np.isfinite(stated), np.where(coded, stated - 1, -1), sides).astype(int)


def _shared_start(texts: Sequence[str]) -> int:
    return len([*takewhile(lambda letters: len({*letters}) == 1, zip(*texts, strict=False))])


def _no_side(labels: Labels, row: int, titles: Sequence[str]) -> InputError:
    text = cell_text(labels.values[labels.codes[row]])
    if labels.draws()[labels.codes[row]] == DRAW:
        advice = (
            f"A tie has no best side: leave such rows out by giving "
            f"{option('coding')} as {quoted(f'{text}=skip')}."
        )
    else:
        advice = (
            f"Correct it, or give {option('coding')} as LABEL=NUMBER for each label, counting the "
            "sides from 1, or as LABEL=skip."
        )
    return labels.column.error(row, f"that is none of this row's sides, {listed(titles)}. {advice}")
