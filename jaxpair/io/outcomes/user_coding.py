"""The user's own statement of what the labels in an outcome column mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxpair._text import quoted
from jaxpair.data.names import folded
from jaxpair.data.notes import option
from jaxpair.data.numerals import parse_number
from jaxpair.exceptions import InputError

# A meaning is the first side's share of the win, or one of these. In grades it is one, or SKIP.
DRAW, SKIP = -1.0, -np.inf

_MEANINGS = {"first": 1.0, "second": 0.0, "draw": DRAW, "tie": DRAW, "skip": SKIP}
_GRADES = {"first": 1.0, "second": -1.0, "draw": 0.0, "tie": 0.0, "skip": SKIP}
# Only a meaning ends an entry, so a label may itself hold commas and equals signs.
_ENTRY = re.compile(r"(.*?)=\s*([a-z]+|[+-]?[\d.]+)\s*(?:[,;]|$)", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Coding:
    meanings: dict[str | float, float] = field(default_factory=dict)
    """By `label_key`; an empty cell is ''."""
    names: bool = False
    """Whether the column is known to hold the winner's name."""

    @property
    def decides(self) -> bool:
        """Whether it says who won. If so, no other label is given a side by convention."""
        return any(meaning >= 0 for meaning in self.meanings.values())


def label_key(label: Any) -> str | float:
    """Labels match whatever their case and spacing, and numbers by their value."""
    number = parse_number(str(label).strip().lower())
    return folded(label) if np.isnan(number) else number


def parse_coding(coding: str | Mapping[Any, Any] | None, *, graded: bool = False) -> Coding:
    if coding is None:
        return Coding()
    if isinstance(coding, Mapping):
        entries = list(coding.items())
    elif not isinstance(coding, str):
        raise _unreadable(coding, graded)
    elif folded(coding) == "names":
        return Coding(names=True)
    elif not coding.strip() or _ENTRY.sub("", coding).strip():
        raise _unreadable(coding, graded)
    else:
        entries = _ENTRY.findall(coding)
    meanings: dict[str | float, float] = {}
    for label, word in entries:
        number, named = parse_number(str(word).strip()), _GRADES if graded else _MEANINGS
        if folded(word) not in named and not (number.is_integer() if graded else 0 <= number <= 1):
            raise _unreadable(f"{label}={word}", graded)
        meaning = named.get(folded(word), number)
        if meanings.setdefault(label_key("" if label is None else label), meaning) != meaning:
            raise InputError(f"{option('coding')} gives {quoted(label)} two meanings. Keep one.")
    return Coding(meanings)


def _unreadable(coding: Any, graded: bool) -> InputError:
    start = f"Cannot understand {quoted(coding)} in {option('coding')}."
    if graded:
        return InputError(
            f"{start} Write LABEL=NUMBER for each label, with whole numbers, as in "
            "'much better=2,better=1,same=0,worse=-1,much worse=-2,void=skip'."
        )
    return InputError(
        f"{start} Write LABEL=MEANING for each label, as in 'W=first,L=second,T=draw,void=skip', "
        "or 'names' for the winner's own name. A meaning may also be the first side's share of the "
        f"win, from 0 to 1. For grades around 0, name the column with {option('grade')}."
    )
