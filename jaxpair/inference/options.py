"""The choices of a fit, checked."""

import math
from dataclasses import dataclass
from numbers import Real

from jaxpair.data.tallies import TIES
from jaxpair.errors import InputError, require_choice


@dataclass(frozen=True)
class Options:
    """Those that decide the graph and the model."""

    ties: str = "half"
    home: bool = False
    prior: float = 0.0
    largest_component: bool = False

    def __post_init__(self) -> None:
        require_choice("ties", self.ties, TIES)
        if not isinstance(self.prior, Real) or not 0 <= float(self.prior) < math.inf:
            raise InputError(f"prior must be a number of games, 0 or more, not {self.prior!r}.")
        for flag in ("home", "largest_component"):
            if getattr(self, flag) not in (True, False):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}.")
            object.__setattr__(self, flag, bool(getattr(self, flag)))
        object.__setattr__(self, "prior", float(self.prior))
