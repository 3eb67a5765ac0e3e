"""The choices of a fit: each checked, defaults filled in, and senseless combinations refused."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.rankings import Rankings
from jaxpair.data.timeline import PERIODS, natural_period, period_numbers
from jaxpair.exceptions import InputError, require_choice
from jaxpair.models.pair_design import TIES
from jaxpair.models.priors import Prior, as_prior, is_normal

CENTRES = ("mean", "games", "none")


@dataclass(frozen=True, eq=False)
class Options:
    ties: str = "half"
    home: bool = False
    prior: Prior = 0.0
    largest_component: bool = False
    centre: str | None = None
    period: str | None = None
    drift: float | str | None = None
    features: Any = None
    """A DataFrame by subject."""

    def __post_init__(self) -> None:
        require_choice("ties", self.ties, TIES)
        for name, choices in ("centre", CENTRES), ("period", PERIODS):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        for flag in ("home", "largest_component"):
            if getattr(self, flag) not in (True, False):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}.")
            object.__setattr__(self, flag, bool(getattr(self, flag)))
        object.__setattr__(self, "prior", as_prior(self.prior))
        object.__setattr__(self, "drift", _as_drift(self.drift))

    @property
    def pseudo_games(self) -> float:
        return self.prior if isinstance(self.prior, float) else 0.0

    @property
    def named_prior(self) -> bool:
        """Whether the prior is a density that is added to the likelihood."""
        return not isinstance(self.prior, float)

    def suited_to(self, games: Comparisons | Rankings) -> "Options":
        """With what the data imply filled in."""
        options = self._for_rankings() if isinstance(games, Rankings) else self._for_pairs(games)
        if options.pseudo_games and (model := options._beyond_wins(games)):
            raise InputError(
                f"A numeric prior adds wins and losses against a phantom, which has no meaning "
                f"with {model}. Use prior='auto' (--prior auto) or jaxpair.Normal(sd)."
            )
        if options.centre == "none" and not is_normal(options.prior) and options.features is None:
            raise InputError(
                "centre='none' needs a normal prior or features: without them merits have no zero "
                "of their own. Use centre='mean' or 'games'."
            )
        return replace(
            options, centre=options.centre or ("games" if options.named_prior else "mean")
        )

    def _beyond_wins(self, games: Comparisons | Rankings) -> str:
        models = {
            "rankings": isinstance(games, Rankings),
            "draws or grades in the model": self.ties == "model",
            "merits over time": bool(self.drift),
            "features": self.features is not None,
        }
        return next((name for name, used in models.items() if used), "")

    def _for_rankings(self) -> "Options":
        refused = {
            "home=True (--home)": self.home,
            "ties= (--ties)": self.ties != "half",
            "drift= or period= (--drift, --period)": bool(self.drift or self.period),
        }
        for option, given in refused.items():
            if given:
                raise InputError(f"Rankings of many cannot be fitted with {option}. Leave it out.")
        return replace(self, drift=0.0)

    def _for_pairs(self, games: Comparisons) -> "Options":
        if games.grade is not None and self.ties == "drop":
            raise InputError(
                "ties='drop' (--ties drop) does not go with grades, where 0 has a chance of its "
                "own. Leave it out, or read the column as the outcome and not as grade=."
            )
        options = self if games.grade is None else replace(self, ties="model")
        if games.time is None and (self.drift or self.period):
            raise InputError(
                "Merits over time need the time of each game: name its column with time= (--time) "
                "when reading the results."
            )
        if self.drift == 0 and self.period:
            raise InputError("drift=0 holds merits constant, so period= (--period) has no use.")
        if games.time is None or self.drift == 0:
            return replace(options, drift=0.0)
        return options._over_time(games.time)

    def _over_time(self, time: np.ndarray) -> "Options":
        if self.prior == "firth" or self.features is not None:
            other = "prior='firth'" if self.prior == "firth" else "features= (--features)"
            raise InputError(
                f"Merits over time do not go with {other}. Leave it out, or hold merits constant "
                "with drift=0 (--drift 0)."
            )
        dated = time.dtype.kind == "M"
        if dated and self.period is None and isinstance(self.drift, float):
            raise InputError(
                "drift is the variance of a step from one period to the next. Say how long that "
                f"is with period= (--period): {', '.join(PERIODS)}."
            )
        period = (self.period or natural_period(time)) if dated else None
        if not np.ptp(period_numbers(time, period)):
            raise InputError(
                f"All games fall in one {period or 'period'}, so merits cannot change over time. "
                "Choose a shorter period= (--period), or hold merits constant with drift=0."
            )
        return replace(self, period=period, drift=self.drift or "auto", prior=self.prior or "auto")


def _as_drift(drift: Any) -> float | str | None:
    if drift is None or (isinstance(drift, str) and drift == "auto"):
        return drift
    try:
        variance = float(drift) if isinstance(drift, Real | str) else math.nan
    except ValueError:
        variance = math.nan
    if isinstance(drift, bool) or not 0 <= variance < math.inf:
        raise InputError(
            f"drift must be 'auto', or the variance of a merit's step, 0 or more, not {drift!r}."
        )
    return variance
