"""What the reader has to say about input that it accepts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jaxpair._text import counted, warn
from jaxpair.data.keywords import flag


@dataclass
class Notes:
    """Collected on the way, so that input which is refused in the end warns of nothing."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skipped(
        self, rows: np.ndarray, reason: str, where: Callable[[int], str], remedy: str = ""
    ) -> None:
        number = counted(int(rows.sum()), "row")
        self.warnings.append(f"Skipped {number} {reason} ({first_at(rows, where)}).{remedy}")

    def publish(self) -> tuple[str, ...]:
        """Every note. The warnings are also raised, at the user's own line."""
        warnings = dict.fromkeys(self.warnings)
        for warning in warnings:
            warn(warning)
        return (*dict.fromkeys(self.remarks), *warnings)


def first_at(rows: np.ndarray, where: Callable[[int], str]) -> str:
    """Where the first of the marked rows is."""
    place = where(int(rows.argmax()))
    return f"the first at {place}" if rows.sum() > 1 else f"at {place}"


def option(*keywords: str) -> str:
    """Keywords as both kinds of user type them: 'first= and second= (--first, --second)'."""
    flags = map(flag, keywords)
    return f"{' and '.join(name + '=' for name in keywords)} ({', '.join(flags)})"
