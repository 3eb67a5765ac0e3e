"""The user's own statement of what the labels in an outcome column mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxpair.data.names import folded
from jaxpair.data.notes import option
from jaxpair.data.numerals import parse_number
from jaxpair.errors import InputError
from jaxpair.text import quoted

# A meaning is the first side's share of the win, or one of these.
DRAW, SKIP = -1.0, -2.0

_MEANINGS = {"first": 1.0, "second": 0.0, "draw": DRAW, "tie": DRAW, "skip": SKIP}
# Only a meaning ends an entry, so a label may itself hold commas and equals signs.
_ENTRY = re.compile(r"(.*?)=\s*([a-z]+|[\d.]+)\s*(?:[,;]|$)", re.IGNORECASE | re.DOTALL)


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


def parse_coding(coding: str | Mapping[Any, Any] | None) -> Coding:
    if coding is None:
        return Coding()
    if isinstance(coding, Mapping):
        entries = list(coding.items())
    elif not isinstance(coding, str):
        raise _unreadable(coding)
    elif folded(coding) == "names":
        return Coding(names=True)
    elif not coding.strip() or _ENTRY.sub("", coding).strip():
        raise _unreadable(coding)
    else:
        entries = _ENTRY.findall(coding)
    meanings: dict[str | float, float] = {}
    for label, word in entries:
        share = parse_number(str(word))
        if folded(word) not in _MEANINGS and not 0 <= share <= 1:
            raise _unreadable(f"{label}={word}")
        meaning = _MEANINGS.get(folded(word), share)
        if meanings.setdefault(label_key("" if label is None else label), meaning) != meaning:
            raise InputError(f"{option('coding')} gives {quoted(label)} two meanings. Keep one.")
    return Coding(meanings)


def _unreadable(coding: Any) -> InputError:
    return InputError(
        f"Cannot understand {quoted(coding)} in {option('coding')}. Write LABEL=MEANING for each "
        "label, as in 'W=first,L=second,T=draw,void=skip', or 'names' for the winner's own name. "
        "A meaning may also be the first side's share of the win, from 0 to 1."
    )
