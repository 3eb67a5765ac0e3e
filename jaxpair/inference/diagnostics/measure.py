"""One line of the diagnostics."""

from typing import NamedTuple


class Measure(NamedTuple):
    name: str
    value: float
    """NaN where the measure was skipped; `meaning` then says why."""
    meaning: str
