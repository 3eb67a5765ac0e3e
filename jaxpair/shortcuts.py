"""Convenience methods whose work is done by a later package, such as `Fit.plot`.

They are listed here and looked up when called, so that no class imports what depends on it.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

_WORK = {
    "Comparisons.from_frame": ("io.read", "comparisons_from_frame"),
    "Rankings.from_frame": ("io.read", "rankings_from_frame"),
    "Fit.plot": ("report.plots", "merits"),
    "Fit.report": ("report.page", "write_page"),
    "Study.plot": ("report.plots", "coverage"),
    "Sweep.plot": ("report.plots", "sweep"),
    "Plan.plot": ("report.plots", "power"),
}


def shortcut(method: str) -> Callable[..., Any]:
    module, function = _WORK[method]
    return getattr(import_module(f"jaxpair.{module}"), function)
