"""What the reader has to say about its input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxpair._text import counted, warn
from jaxpair.data.keywords import COMMAND, flag
from jaxpair.exceptions import InputError

Answer = Mapping[str, Any]
"""Keywords of `read` to add to those given. None takes one away."""


class UnclearError(InputError):
    """A table has no sure reading. The answers are tried before any is offered to the user."""

    def __init__(self, question: object, *answers: Answer, search: bool = False) -> None:
        super().__init__(str(question))
        self.answers = answers
        self.search = search
        """Whether to try other layouts too, as the table's values suggest them."""


@dataclass
class Notes:
    """Collected on the way, so that input which is refused in the end warns of nothing."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[UnclearError] = field(default_factory=list)
    """The warnings that question the reading itself. One that has any is never offered."""
    example: str = ""
    """One row as it was understood."""
    silent: bool = False
    """Whether this is a trial, whose warnings are not for the user."""

    def doubt(self, doubt: str | UnclearError, *answers: Answer) -> None:
        self.warnings.append(str(doubt))
        self.doubts.append(UnclearError(doubt, *answers) if isinstance(doubt, str) else doubt)

    def skipped(
        self, rows: np.ndarray, reason: str, where: Callable[[int], str], remedy: str = ""
    ) -> None:
        number = counted(int(rows.sum()), "row")
        self.warnings.append(f"Skipped {number} {reason} ({first_at(rows, where)}).{remedy}")

    def publish(self) -> tuple[str, ...]:
        """Every note. The warnings are also raised, at the user's own line."""
        warnings = dict.fromkeys(self.warnings)
        for warning in () if self.silent else warnings:
            warn(warning)
        return (*dict.fromkeys(self.remarks), *warnings)


def first_at(rows: np.ndarray, where: Callable[[int], str]) -> str:
    """Where the first of the marked rows is."""
    place = where(int(rows.argmax()))
    return f"the first at {place}" if rows.sum() > 1 else f"at {place}"


def option(*keywords: str) -> str:
    """Keywords as this user types them: 'first= and second=', or '--first and --second'."""
    if COMMAND.get() is None:
        return " and ".join(f"{name}=" for name in keywords)
    return " and ".join(map(flag, keywords))
