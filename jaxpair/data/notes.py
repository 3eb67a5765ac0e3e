"""What the reader has to say about input that it accepts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jaxpair._text import counted, warn

# A flag that is given once for each column is in the singular.
_REPEATED = {"covariates": "covariate", "sides": "side"}


@dataclass
class Notes:
    """Collected on the way, so that input which is refused in the end warns of nothing."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skipped(
        self, rows: np.ndarray, reason: str, where: Callable[[int], str], remedy: str = ""
    ) -> None:
        number = int(rows.sum())
        at = f"{'the first ' * (number > 1)}at {where(int(rows.argmax()))}"
        self.warnings.append(f"Skipped {counted(number, 'row')} {reason} ({at}).{remedy}")

    def publish(self) -> tuple[str, ...]:
        """Every note. Cautions are also raised as warnings, at the user's own line."""
        warnings = dict.fromkeys(self.warnings)
        for warning in warnings:
            warn(warning)
        return (*dict.fromkeys(self.remarks), *warnings)


def option(*keywords: str) -> str:
    """Keywords as both kinds of user type them: 'first= and second= (--first, --second)'."""
    flags = ("--" + _REPEATED.get(name, name).replace("_", "-") for name in keywords)
    return f"{' and '.join(name + '=' for name in keywords)} ({', '.join(flags)})"
