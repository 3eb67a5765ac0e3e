"""Time cut into periods, and a merit for each subject and period in which it played."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpair._choices import PERIODS

_UNITS = {"day": "D", "month": "M", "year": "Y"}
# NumPy counts days from a Thursday, and weeks start on Monday.
_DAYS_AFTER_MONDAY = 3
_FEWEST_PERIODS = 5


def period_numbers(time: np.ndarray, period: str | None) -> np.ndarray:
    """Consecutive periods differ by 1. Numeric times are their own periods."""
    if period is None:
        return time
    if period == "week":
        return (time.astype(np.int64) + _DAYS_AFTER_MONDAY) // 7
    return time.astype(f"datetime64[{_UNITS[period]}]").astype(np.int64)


def natural_period(time: np.ndarray) -> str:
    """The longest period that cuts these dates into several."""
    ends = np.array([time.min(), time.max()])
    enough = (
        name for name in PERIODS[::-1] if np.ptp(period_numbers(ends, name)) >= _FEWEST_PERIODS
    )
    return next(enough, "day")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The merits, sorted by subject and then period. Everybody has one in the last period."""

    subject: np.ndarray
    when: np.ndarray
    period: str | None

    @classmethod
    def of(
        cls, sides: np.ndarray, when: np.ndarray, subjects: int, period: str | None
    ) -> tuple["Timeline", np.ndarray]:
        """For rows of `sides` that play in the periods `when`; and each side's merit."""
        code, periods = pd.factorize(when, sort=True)
        played = sides.astype(np.int64) * len(periods) + code
        last = np.arange(1, subjects + 1) * len(periods) - 1
        merit, keys = pd.factorize(np.r_[played.ravel(), last], sort=True)
        subject, code = np.divmod(keys, len(periods))
        return cls(subject, periods[code], period), merit[: sides.size].reshape(sides.shape)

    def __len__(self) -> int:
        return len(self.subject)

    @property
    def latest(self) -> np.ndarray:
        """Each subject's merit in the last period."""
        return np.flatnonzero(np.diff(self.subject, append=-1))

    @property
    def span(self) -> float:
        return float(np.ptp(self.when))

    @property
    def elapsed(self) -> np.ndarray:
        """Periods since the same subject's last merit, or 0."""
        same = np.diff(self.subject, prepend=-1) == 0
        return np.where(same, np.diff(self.when, prepend=self.when[0]), 0).astype(float)

    def labels(self, when: np.ndarray) -> np.ndarray:
        """Years and numeric times as numbers; other periods by their first day."""
        if self.period is None:
            whole = (when == when.round()).all() and abs(when).max() < 2**53
            return when.astype(np.int64) if whole else when
        if self.period == "year":
            return when + 1970
        if self.period == "week":
            return (7 * when - _DAYS_AFTER_MONDAY).astype("datetime64[D]").astype("datetime64[s]")
        return when.astype(f"datetime64[{_UNITS[self.period]}]").astype("datetime64[s]")

    def name_of(self, when: float) -> str:
        """One period in words."""
        label = str(self.labels(np.array([when], self.when.dtype))[0])
        if self.period in ("day", "week"):
            return f"the week of {label[:10]}" if self.period == "week" else label[:10]
        return label[:7] if self.period == "month" else label
