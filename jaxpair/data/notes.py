"""What the reader has to say about input that it accepts."""

import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from jaxpair.errors import JaxpairWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


@dataclass
class Notes:
    """Collected on the way, so that input which is refused in the end warns of nothing."""

    remarks: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def publish(self) -> tuple[str, ...]:
        """Every note. Cautions are also raised as warnings, at the user's own line."""
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            level, frame = level + 1, frame.f_back
        for caution in self.cautions:
            warnings.warn(caution, JaxpairWarning, stacklevel=level)
        return (*self.remarks, *self.cautions)


def option(*keywords: str) -> str:
    """Keywords as both kinds of user type them: 'first= and second= (--first, --second)'."""
    flags = ("--" + name.replace("_", "-").replace("covariates", "covariate") for name in keywords)
    return f"{' and '.join(name + '=' for name in keywords)} ({', '.join(flags)})"
