"""Phrases that the plots and the page share."""

from typing import Any

from jaxpair._text import printable
from jaxpair.data.rankings import Rankings
from jaxpair.estimation.result import Fit


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def scale_name(fit: Fit, scale: str) -> str:
    return "Elo scale" if scale == "elo" else f"{printable(fit.link.name)} scale"


def interval_name(fit: Fit, level: float) -> str:
    return f"{percent(level)} {'credible ' * (fit.interval_kind == 'credible')}interval"


def is_ranked(fit: Fit) -> bool:
    """Whether the results are rankings of many, and not games."""
    return isinstance(fit.games, Rankings)


def result_name(result: Any) -> str:
    """A column of `Fit.chances`."""
    if isinstance(result, str):
        return result.capitalize()
    return f"Grade {result:+d}".replace("-", "−") if result else "Grade 0"
