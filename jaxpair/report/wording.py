"""Phrases and checks that the plots and the page share."""

from typing import Any

from jaxpair.errors import InputError
from jaxpair.inference.result import Fit
from jaxpair.text import printable


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def scale_name(fit: Fit, scale: str) -> str:
    return "Elo scale" if scale == "elo" else f"{printable(fit.link.name)} scale"


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"This shows a Fit, not {type(fit).__name__}. Pass what jaxpair.fit returns."
        )
