"""The priors that a user can name, and putting one on a likelihood."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.exceptions import InputError
from jaxpair.models.base import Model

NAMED_PRIORS = ("auto", "firth")
# Beyond these, a variance or its reciprocal would swamp the games in rounding.
_LEAST_SD, _MOST_SD = 1e-6, 1e6


@dataclass(frozen=True)
class Normal:
    """Merits are normal around 0, with the standard deviation `sd` on the link's scale.

    >>> Normal(0.7)
    Normal(sd=0.7)
    """

    sd: Any

    def __post_init__(self) -> None:
        if isinstance(self.sd, jax.core.Tracer):
            return
        sd = self.sd.item() if hasattr(self.sd, "item") and np.ndim(self.sd) == 0 else self.sd
        if (
            isinstance(sd, bool)
            or not isinstance(sd, Real)
            or not _LEAST_SD <= float(sd) <= _MOST_SD
        ):
            raise InputError(
                f"A normal prior needs a positive standard deviation, from {_LEAST_SD:g} to "
                f"{_MOST_SD:g}, not {self.sd!r}. prior='auto' (--prior auto) estimates it."
            )
        object.__setattr__(self, "sd", float(sd))

    def __str__(self) -> str:
        return f"normal:{self.sd!r}"


Prior = float | str | Normal
"""A number is that many wins and losses against a phantom, and 0 is no prior."""


def as_prior(prior: Any) -> Prior:
    """Checked. Text is as on the command line: "auto", "firth", "normal:0.7" or "0.5"."""
    given = prior
    if isinstance(prior, str):
        name, colon, spread = prior.strip().lower().partition(":")
        if name in NAMED_PRIORS and not colon:
            return name
        if name == "normal" and (sd := _number(spread)) is not None:
            return Normal(sd)
        prior = _number(prior)
    if isinstance(prior, Normal):
        return prior
    if not isinstance(prior, Real) or not 0 <= float(prior) < math.inf:
        raise InputError(
            "prior must be 'auto', 'firth', jaxpair.Normal(sd) (--prior normal:SD), or a number "
            f"of games, 0 or more, not {given!r}."
        )
    return float(prior)


def is_normal(prior: Prior) -> bool:
    return prior == "auto" or isinstance(prior, Normal)


def variance_of(prior: Prior, dtype: Any) -> Any:
    """A placeholder, where it is to be estimated."""
    sd = prior.sd if isinstance(prior, Normal) else 1.0
    return (np if isinstance(sd, float) else jnp).asarray([sd**2], dtype)


def with_prior(likelihood: Model, prior: Prior) -> Model:
    """A number changes nothing here: a phantom's games are among the edges."""
    if prior == "firth":
        from jaxpair.models.firth import Firth

        return Firth(likelihood)
    if is_normal(prior):
        from jaxpair.models.gaussian import GaussianPrior

        return GaussianPrior(likelihood, variance_of(prior, likelihood.dtype), (prior == "auto",))
    return likelihood


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
