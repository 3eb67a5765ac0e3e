"""Rank subjects from paired comparisons, and say how sure the ranking is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxpair.errors import (
    ConvergenceError,
    InputError,
    JaxpairError,
    JaxpairWarning,
    LinkError,
    NotIdentifiedError,
)

if TYPE_CHECKING:
    from jaxpair.data.comparisons import Comparisons
    from jaxpair.data.reading import read

__version__ = "0.1.0"

# Imported on first use, so that `jaxpair --help` loads neither JAX nor pandas.
_HOMES = {
    "Comparisons": "data.comparisons",
    "read": "data.reading",
}

__all__ = [
    "Comparisons",
    "ConvergenceError",
    "InputError",
    "JaxpairError",
    "JaxpairWarning",
    "LinkError",
    "NotIdentifiedError",
    "read",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxpair' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"jaxpair.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
