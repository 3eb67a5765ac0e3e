"""What a check gives: findings in words, and measures."""

import math
from typing import NamedTuple

VERDICTS = ("warning", "advice", "passed", "skipped")


class Measure(NamedTuple):
    name: str
    value: float
    """NaN where the measure was skipped; `meaning` then says why."""
    meaning: str


class Finding(NamedTuple):
    check: str
    verdict: str
    """One of `VERDICTS`. "advice" means that nothing is wrong, but more can be had."""
    finding: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


def skipped(names: str, why: str) -> list[Measure]:
    return [Measure(name, math.nan, f"Skipped: {why}") for name in names.split()]


def untested(check: str, name: str, what: str, why: str) -> tuple[Finding, Measure]:
    return Finding(check, "skipped", f"{what} not tested: {why}"), skipped(name, why)[0]
