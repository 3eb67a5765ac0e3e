"""When games were played: dates as people write them, or numbers that are their own periods."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxpair._text import counted, quoted
from jaxpair.data.column import Column, parse_number
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError, require_choice

_DAY = "datetime64[D]"
_NO_DATE = "it must be a date, such as 2024-03-31, or a number like those in the other rows."
_SEASON = re.compile(r"(\d{4})\s*[-–/]\s*(\d\d|\d{4})")
_NUMBERED = re.compile(r"([^\W\d_]+)\.?\s*(\d+)")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Ticks a second. From 1979 to 2103, a count of them is too large to be anything else.
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
ORDERS = ("dmy", "mdy", "ymd")
# English, German, French and Spanish. Any start of three letters or more will do.
_MONTHS = (
    "january januar jänner janvier enero",
    "february februar février fevrier febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre",
)
_FILLER = re.compile(
    "(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|at|de|the|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?:t|(?<!\d))\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\b\.?)?"
    r"(?:\s*(?:z|utc|gmt|[a-z]{1,3}t)\b)?(?:\s*[+-]\d\d(?::?\d\d)?)?"
    r"|(?<=\d{8})t\d{4,6}(?:z|[+-]\d+)?"
)
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})")
_LONGEST = 80


class WrittenDate(NamedTuple):
    numbers: tuple[int, int, int]
    order: str | None = "ymd"
    """None where the numbers could stand in more than one."""
    vague: bool = False
    """Whether the month or day was given as unknown."""

    def year_month_day(self, order: str) -> tuple[int, int, int]:
        """`order` counts only where the date does not show its own."""
        parts = dict(zip(self.order or order, self.numbers, strict=True))
        return parts["y"], parts["m"], parts["d"]


def as_times(column: Column, order: str | None, notes: Notes) -> np.ndarray:
    """A new array of datetime64[D] or float64. A time of day and its zone are passed over."""
    if order is not None:
        require_choice(option("date_order"), order, ORDERS)
    column.refuse(column.empty(), "every game needs a time. Fill it in or remove the row.")
    if column.data.dtype.kind == "M":
        return column.data.astype(_DAY)
    if column.values is None:
        return _from_numbers(column, column.numbers(signed=True), notes)
    if (days := _iso_days(column.values)) is not None:
        return days[column.data]
    texts = [str(value).strip() for value in column.values]
    if all(np.isfinite(parse_number(text, mark)) for text, mark in _with_marks(texts)):
        return _from_numbers(column, column.numbers(signed=True), notes)
    if (periods := _named_periods(texts)) is not None:
        return periods[column.data]
    return _from_text(column, texts, order, notes)[column.data]


def _with_marks(texts: list[str]) -> list[tuple[str, str]]:
    return [(text, "," if "," in text else ".") for text in texts]


def _iso_days(values: np.ndarray) -> np.ndarray | None:
    """Logs hold millions of distinct ISO times, which Arrow reads without a loop."""
    try:
        texts = pa.array(values, pa.string())
        if pc.all(pc.match_substring_regex(texts, r"^\d{4}-\d\d-\d\d($|[T ]\d)")).as_py():
            days = pc.utf8_slice_codeunits(texts, 0, 10).cast(pa.date32())
            return days.to_numpy(zero_copy_only=False)
    except (pa.ArrowException, UnicodeError):
        pass
    return None


def _from_numbers(column: Column, numbers: np.ndarray, notes: Notes) -> np.ndarray:
    low = numbers.min()
    high = numbers.max()
    title = column.name.lower()
    if (numbers == numbers.round()).all():
        for clock in (1, 1e2, 1e4, 1e6):  # 20230102, with or without hours, minutes and seconds
            if 1500_00_00 * clock <= low <= high < 2200_00_00 * clock:
                days = _packed_days(numbers // clock)
                if clock == 1:
                    column.refuse(np.isnat(days), "there is no such day. Correct it.")
                if not np.isnat(days).any():
                    return days
        if 1500_00 <= low <= high < 2200_00 and re.search("date|month", title):
            days = _packed_days(100 * numbers + 1)
            if not np.isnat(days).any():
                return days
    for unit, ticks in _UNIX_UNITS.items():
        if 3e8 * ticks <= low <= high < 4.2e9 * ticks:
            notes.remarks.append(f"Read {quoted(column.name)} as {unit} since 1970, in UTC.")
            return (numbers // (86_400 * ticks)).astype(np.int64).astype(_DAY)
    if 10_000 <= low <= high < 80_000 and re.search("dat[eu]", title):
        notes.remarks.append(f"Read {quoted(column.name)} as a spreadsheet's day numbers.")
        return np.datetime64("1899-12-30") + numbers.astype(np.int64)
    return numbers


def _packed_days(numbers: np.ndarray) -> np.ndarray:
    whole = numbers.astype(np.int64)
    return _days(whole // 10_000, whole // 100 % 100, whole % 100)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaT where the calendar has no such day."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype(_DAY) + (day - 1)
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _named_periods(texts: list[str]) -> np.ndarray | None:
    """Seasons such as 2018-19 by their first year, and 'Week 3' by its number."""
    seasons = [found for text in texts if (found := _SEASON.fullmatch(text))]
    if len(seasons) == len(texts) and all(
        (int(found[1]) + 1 - int(found[2])) % 100 == 0 for found in seasons
    ):
        return np.array([float(found[1]) for found in seasons])
    counts = [found for text in texts if (found := _NUMBERED.fullmatch(text.lower()))]
    one_word = len(counts) == len(texts) and len({found[1] for found in counts}) == 1
    if one_word and parse_date(texts[0]) is None:
        return np.array([float(found[2]) for found in counts])
    return None


def _from_text(column: Column, texts: list[str], order: str | None, notes: Notes) -> np.ndarray:
    parsed = [parse_date(text) for text in texts]
    column.refuse(np.array([found is None for found in parsed])[column.data], _NO_DATE)
    written = [found for found in parsed if found is not None]
    readings = {way: _in_order(written, way) for way in ((order,) if order else ORDERS)}
    possible = {way: days for way, days in readings.items() if not np.isnat(days).any()}
    if not possible:
        way = min(readings, key=lambda way: int(np.isnat(readings[way])[column.data].sum()))
        how = (
            f" with the {_ORDER_WORDS[way]}"
            if any(found.order is None for found in written)
            else ""
        )
        raise column.error(
            np.isnat(readings[way])[column.data].argmax(),
            f"there is no such day{how}. Correct it, and write all dates in one order.",
        )
    way = _only_order(column, possible)
    if any(found.order is None for found in written):
        notes.remarks.append(
            f"Read the dates in {quoted(column.name)} with the {_ORDER_WORDS[way]}: they run from "
            f"{possible[way].min()} to {possible[way].max()}."
        )
    if vague := int(np.array([found.vague for found in written])[column.data].sum()):
        notes.warnings.append(
            f"Took the first day of the month or year for {counted(vague, 'date')} with '??' in "
            f"{quoted(column.name)}."
        )
    return possible[way]


def _in_order(written: list[WrittenDate], order: str) -> np.ndarray:
    """Results lie in the past, so a year of two digits is the latest that is not after next."""
    year, month, day = np.array([found.year_month_day(order) for found in written]).T
    latest = date.today().year + 1
    return _days(np.where(year < 100, latest - (latest - year) % 100, year), month, day)


def _only_order(column: Column, possible: dict[str, np.ndarray]) -> str:
    spans = {way: np.ptp(days) for way, days in possible.items()}
    # 13/08/18 could be in 2013, but a column misread so has its days spread over thirty years.
    if "ymd" in spans and any(span <= spans["ymd"] for way, span in spans.items() if way != "ymd"):
        del spans["ymd"]
    one, *others = spans
    for other in others:
        if (differ := possible[one] != possible[other]).any():
            raise _either_order(column, possible, (one, other), differ)
    return one


def _either_order(
    column: Column, possible: dict[str, np.ndarray], ways: tuple[str, str], differ: np.ndarray
) -> InputError:
    row = differ[column.data].argmax()
    one, other = (
        f"{possible[way][column.data[row]]} ({_ORDER_WORDS[way]}, {quoted(way)})" for way in ways
    )
    return column.error(
        row,
        f"that could be {one} or {other}, and no other date settles it. "
        f"Say which with {option('date_order')}.",
    )


def parse_date(text: str) -> WrittenDate | None:
    if len(text) > _LONGEST:
        return None
    text = _CLOCK.sub(" ", text.lower()).strip()
    if found := _WEEK.fullmatch(text):
        try:
            day = date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        except ValueError:
            return None
        return WrittenDate((day.year, day.month, day.day))
    if found := _QUARTER.fullmatch(text):
        return WrittenDate((int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1))
    parts = re.findall(r"\d+|\?+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if any(len(part) not in (1, 2, 4) for part in parts):
        return None
    return _with_month_name(words, parts) if words else _in_figures(parts)


def _with_month_name(words: list[str], parts: list[str]) -> WrittenDate | None:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(words[0]) > 2 and any(name.startswith(words[0]) for name in names.split())
    ]
    if len(words) > 1 or len(months) != 1 or not all(map(str.isdecimal, parts)):
        return None
    if len(parts) == 1 and len(parts[0]) == 4:
        parts = ["1", *parts]
    if len(parts) != 2:
        return None
    day, year = parts[::-1] if len(parts[0]) == 4 else parts
    return WrittenDate((int(year), months[0], int(day)))


def _in_figures(parts: list[str]) -> WrittenDate | None:
    lengths = [len(part) for part in parts]
    if lengths in ([1, 4], [2, 4]):
        parts = parts[::-1]
        lengths = lengths[::-1]
    if lengths in ([4, 1], [4, 2]):
        parts = [*parts, "1"]
    if len(parts) != 3:
        return None
    vague = not all(map(str.isdecimal, parts))
    one, two, three = (int(part) if part.isdecimal() else 1 for part in parts)
    if lengths[0] == 4 and parts[0].isdecimal():
        return WrittenDate((one, two, three), vague=vague)
    return None if vague or lengths[2] == 1 else WrittenDate((one, two, three), order=None)
