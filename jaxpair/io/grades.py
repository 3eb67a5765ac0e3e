"""Grades of preference, as numbers around 0 or as words."""

import re

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.assembly import Fields, graded
from jaxpair.data.codes import look_up
from jaxpair.data.column import Column
from jaxpair.data.names import folded
from jaxpair.data.notes import UnclearError, option
from jaxpair.exceptions import InputError
from jaxpair.io import headers
from jaxpair.io.conventions import (
    Direction,
    Doubt,
    agreement,
    of_a_position,
    of_a_view,
    owner,
    two_readings,
)
from jaxpair.io.headers import means
from jaxpair.io.labels import Coding, Labels
from jaxpair.io.layout import TableLayout
from jaxpair.io.outcomes import centred_scales
from jaxpair.io.table import cell_text

_STRENGTHS = {
    **dict.fromkeys(["slight", "slightly", "somewhat", "weak", "weakly", "marginally"], 1),
    **dict.fromkeys(["much", "strong", "strongly", "significantly", "far", "clearly"], 3),
}
_SIGNS = {**dict.fromkeys(["better", "prefer", "preferred"], 1), "worse": -1}
_LEVEL = {"same", "equal", "tie", "draw", "neutral", "neither", "nopreference", "nodifference"}
_FILLER = {"is", "the", "about", "model", "response", "option", "answer", "item", "assistant"}


def read_grades(
    column: Column, layout: TableLayout, coding: Coding, margins: np.ndarray | None
) -> tuple[Fields, str]:
    """The results of each row, and in a few words how they were read."""
    labels = Labels(column)
    stated = labels.stated(coding)
    known, way = _known_grades(labels, layout)
    if np.isfinite(stated).any():
        grades = _completed(stated, known, labels, coding)
        way = Direction(bool(layout.stated_side))
    else:
        grades = known
    if np.isnan(grades).any():
        raise _unknown(labels, grades, layout)
    by_row = Column(column.name, look_up(grades, labels.codes), None, column.where).grades()
    if not np.isfinite(stated).any():
        _refuse_one_sided_scale(labels, grades, layout)
    if way.doubt is not Doubt.NONE:
        if (agrees := agreement(-by_row if way.turn else by_row, margins)) is None:
            doubt = two_readings(column.name, layout, way.turn, "a positive grade")
            layout.table.notes.doubt(doubt)
        else:
            way = Direction(way.turn == agrees)
    by_row = -by_row if way.turn else by_row
    how = f"{by_row.min()} to {by_row.max()}; a positive one favours {quoted(layout.titles[0])}"
    return graded(by_row), how


def _known_grades(labels: Labels, layout: TableLayout) -> tuple[np.ndarray, Direction]:
    """Without a coding: numbers, Arena-Hard's A>>B, or words such as 'B is slightly better'."""
    title = labels.column.name
    view = of_a_view(title, layout) if layout.sided else Direction()
    if not labels.words:
        # On a scale of preference from left to right, the negative end is the first side's.
        scale = means("slider", headers.key(title)) and owner(title, layout) is None
        return labels.numbers, view.doubted(Doubt.WARN) if scale and layout.sided else view
    if ((arrows := labels.arrows()) == arrows).any():
        own = layout.markers == ("a", "b")
        way = Direction(layout.swapped) if own else of_a_position(title, layout)
        return np.where(np.isnan(arrows), 0 * labels.draws(), arrows), way
    worded = labels.blank()
    sided = False
    for at, text in labels.words.items():
        worded[at], names_side = _worded(text, layout)
        sided |= names_side
    # Much and slightly are two steps if no plain "better" stands between them.
    steps = np.unique(np.append(0, np.abs(worded[~np.isnan(worded)])))
    worded = np.sign(worded) * np.searchsorted(steps, np.abs(worded))
    if np.isnan(worded).all():
        return labels.numbers, view
    return worded, Direction() if sided else view


def _worded(text: str, layout: TableLayout) -> tuple[float, bool]:
    """The grade, and whether the words name a side."""
    words = [word for word in headers.words(text) if word not in _FILLER]
    if "".join(words) in _LEVEL:
        return 0.0, False
    markers = layout.side_words()
    sides = [side for word in words for side in (0, 1) if word in markers[side]]
    signs = [_SIGNS[word] for word in words if word in _SIGNS]
    strengths = [_STRENGTHS[word] for word in words if word in _STRENGTHS]
    parts = [len(sides), len(signs), len(strengths)]
    if sum(parts) != len(words) or max(parts) > 1 or not (sides or signs):
        return np.nan, False
    sign = (signs[0] if signs else 1) * (-1 if sides == [1] else 1)
    return sign * (strengths[0] if strengths else 2), bool(sides)


def _completed(stated: np.ndarray, known: np.ndarray, labels: Labels, coding: Coding) -> np.ndarray:
    """A coding of A>>B also settles B>>A, and one of 'much better' settles 'much worse'."""
    grades = np.where(np.isnan(stated) & ~np.isnan(labels.draws()), 0, stated)
    worded = np.isnan(labels.numbers)
    for at in np.flatnonzero(np.isnan(grades) & worded & ~np.isnan(known)).tolist():
        coded = [
            coding.meanings[text]
            for text in _opposites(labels.words[at])
            if text in coding.meanings
        ]
        grades[at] = 0 if known[at] == 0 else -coded[0] if coded else np.nan
    grades[np.isinf(grades)] = np.nan  # the opposite of a label that is skipped
    # Numbers stay as they are beside a coding that explains words alone.
    return (
        grades if np.isfinite(stated[~worded]).any() else np.where(worded, grades, labels.numbers)
    )


def _opposites(label: str) -> list[str]:
    text = folded(label)
    return [
        text.replace("worse", "better"),
        text.replace("better", "worse"),
        text.translate(str.maketrans("<>", "><")),
        re.sub(r"(?<![a-z])[ab](?![a-z])", lambda side: "ba"["ab".index(side[0])], text),
    ]


def _refuse_one_sided_scale(labels: Labels, grades: np.ndarray, layout: TableLayout) -> None:
    steps = np.unique(grades)
    if labels.words or not layout.sided or steps[0] < 0 or len(steps) < 2:
        return
    raise UnclearError(
        f"The grades in {quoted(labels.column.name)} run from {steps[0]:g} to {steps[-1]:g}, and "
        f"not around 0. Say which end favours {quoted(layout.titles[0])} with {option('coding')}. "
        f"If that side never lost, name the sides with {option('winner', 'loser')}.",
        *({"coding": scale} for scale in centred_scales(steps)),
    )


def _unknown(labels: Labels, grades: np.ndarray, layout: TableLayout) -> InputError:
    texts = [cell_text(value)[:80] for value in labels.values[:20]]
    template = ",".join(
        f"{text}={'GRADE' if np.isnan(grade) else format(grade, 'zg')}"
        for text, grade in zip(texts, grades, strict=False)
    )
    how = f"as {quoted(template)}" if len(labels.values) < 20 else "each label's GRADE"
    return labels.column.error(
        np.isnan(grades)[labels.codes].argmax(),
        f"that is no grade. The column holds {listed(texts, 8)}. Correct it, or give "
        f"{option('coding')} {how}, where a GRADE is skip or a whole number around 0, and a "
        f"positive one favours {quoted(layout.titles[0])}.",
    )
