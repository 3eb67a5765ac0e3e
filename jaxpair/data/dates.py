"""When games were played: dates as people write them, or numbers that are their own periods."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxpair._text import counted, quoted
from jaxpair.data.column import Column, parse_number
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import require_choice

_DAY = "datetime64[D]"
_NO_DATE = "it must be a date, such as 2024-03-31, or a number like those in the other rows."
_SEASON = re.compile(r"(\d{4})\s*[-–/]\s*(\d\d|\d{4})")
_NUMBERED = re.compile(r"([^\W\d_]+)\.?\s*(\d+)")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Ticks a second. From 1979 to 2103, a count of them is too large to be anything else.
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_UNIX_FROM = 3e8
_UNIX_TO = 4.2e9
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
    r"(?:(?:(?<=\d)t|(?<!\d))[0-2]?\d:[0-5]\d(?::\d\d(?:[.,]\d+)?)?(?!:?\d)(?:\s*[ap]\.?m\b\.?)?"
    r"|(?<![\d:.])[01]?\d\s*[ap]\.?m\b\.?|(?<=\d{8})t\d{4,6}(?:\.\d+)?)"
    r"(?:\s*(?P<zone>[a-z]{1,5})\b)?(?:\s*[+-]\d\d?(?::?\d\d)?)?(?:\s*[(\[][a-z_/ ]+[)\]]$)?"
)
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})")
_MONTH_DOT_YEAR = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")
_DATE_TITLE = re.compile("dat[eu]|fecha")
_UNIX_TITLE = re.compile("dat[eu]|fecha|stamp|epoch|unix")
_LONGEST = 80
# Days from 1 to 25 would be a quarter of a century, if they were years.
_FULL_MONTH = 25
_OVERWHELMING_ODDS = 1e6


class WrittenDate(NamedTuple):
    """One date as a person wrote it. The order of its parts may be left to its column."""

    readings: dict[str, tuple[int, int, int]]
    """Year, month and day, by each order in which it could be written."""
    shows_order: bool = False
    vague: bool = False
    """Whether the month or day was given as unknown."""


def _evident(year: int, month: int, day: int, vague: bool = False) -> WrittenDate:
    return WrittenDate(dict.fromkeys(ORDERS, (year, month, day)), True, vague)


def as_times(column: Column, order: str | None, notes: Notes) -> np.ndarray:
    """A new array of datetime64[D] or float64. A time of day and its zone are passed over."""
    if order is not None:
        require_choice(option("date_order"), order, ORDERS)
    column.refuse(column.empty(), "every game needs a time. Fill it in or remove the row.")
    if column.data.dtype.kind == "M":
        return column.data.astype(_DAY)
    if column.values is None:
        return _from_numbers(column, order, notes)
    if (days := _iso_days(column.values)) is not None:
        return days[column.data]
    texts = [str(value).strip() for value in column.values]
    numeric = all(np.isfinite(parse_number(text, "," if "," in text else ".")) for text in texts)
    if numeric and not all(map(_MONTH_DOT_YEAR.fullmatch, texts)):
        return _from_numbers(column, order, notes)
    if (periods := _named_periods(texts)) is not None:
        return periods[column.data]
    return _from_text(column, texts, order, notes)[column.data]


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


def _from_numbers(column: Column, order: str | None, notes: Notes) -> np.ndarray:
    """Dates, if the size of the numbers or the title says so; otherwise the numbers themselves."""
    numbers = column.numbers(signed=True)
    title = column.name.lower()
    if (numbers == numbers.round()).all() and numbers.min() > 100:
        days = _from_digits(column, numbers, order, notes)
        if days is not None:
            return days
    if (unit := _unix_unit(numbers, title)) is not None:
        notes.remarks.append(f"Read {quoted(column.name)} as {unit} since 1970, in UTC.")
        return _unix_days(column, numbers, unit)
    if _DATE_TITLE.search(title):
        if 10_000 <= numbers.min() <= numbers.max() < 80_000:
            notes.remarks.append(f"Read {quoted(column.name)} as a spreadsheet's day numbers.")
            return np.datetime64("1899-12-30") + numbers.astype(np.int64)
        if abs(numbers).max() >= 80_000:
            notes.warnings.append(
                f"The numbers in {quoted(column.name)} fit no one way to write dates, so each is a "
                "period of its own. If they are dates, write them as 2024-03-31."
            )
    return numbers


def _unix_unit(numbers: np.ndarray, title: str) -> str | None:
    """Times before 1979 count only beside later ones, and under a title that announces dates."""
    for unit, ticks in _UNIX_UNITS.items():
        if _UNIX_FROM * ticks <= numbers.max() < _UNIX_TO * ticks:
            early = numbers[numbers < _UNIX_FROM * ticks] / ticks
            # In a column of mixed units, the coarser times would fall in the first weeks of 1970.
            mixed = (early > 0) & (early < _UNIX_TO / 1000)
            sound = _UNIX_TITLE.search(title) and not (mixed | (early < -_UNIX_TO)).any()
            return unit if sound or not len(early) else None
    return None


def _unix_days(column: Column, numbers: np.ndarray, unit: str) -> np.ndarray:
    if column.values is None:
        numbers = column.data
    elif unit == "nanoseconds":  # A float would round the last instant of a day up to the next.
        with suppress(ValueError):
            numbers = column.values.astype(np.int64)[column.data]
    return (numbers // np.int64(86_400 * _UNIX_UNITS[unit])).astype(np.int64).astype(_DAY)


def _from_digits(
    column: Column, numbers: np.ndarray, order: str | None, notes: Notes
) -> np.ndarray | None:
    """Dates without separators, such as 20230102, 02012023, 230102 and 202301."""
    if numbers.max() >= 1e8:
        return _with_clock_digits(column, numbers)
    if numbers.min() < 1e6:
        return _from_six_digits(column, numbers, order, notes)
    if not np.isnat(days := _year_first(numbers)).any():
        return days
    year = numbers % 10_000
    if 1800 <= year.min() <= year.max() < 2200:
        encoded, texts = _separated(column, numbers, 8)
        if _fits_an_order(texts):
            return _from_text(encoded, texts, order, notes)[encoded.data]
    if 1500_00_00 <= numbers.min() <= numbers.max() < 2200_00_00:
        column.refuse(np.isnat(days), "there is no such day. Correct it.")
    return None


def _from_six_digits(
    column: Column, numbers: np.ndarray, order: str | None, notes: Notes
) -> np.ndarray | None:
    """They are as likely ids or weeks, unless the title or a given order says that they are not."""
    title = column.name.lower()
    if numbers.max() >= 1e6 or not (order or _DATE_TITLE.search(title) or "month" in title):
        return None
    encoded, texts = _separated(column, numbers, 6)
    fit_days = "month" not in title and _fits_an_order(texts, order)
    if not (order and fit_days) and not np.isnat(months := _year_first(100 * numbers + 1)).any():
        if fit_days:
            notes.warnings.append(
                f"Read {quoted(column.name)} as months, from {months.min().astype('M8[M]')} on. If "
                f"they are days with a year of two digits, give {option('date_order')}."
            )
        return months
    # Five digits are a spreadsheet's day number, or a date that has lost its leading zero.
    padded = numbers.max() >= 1e5 or str(column.cell(0)).strip().startswith("0")
    if fit_days and (order or padded):
        return _from_text(encoded, texts, order, notes)[encoded.data]
    return None


def _with_clock_digits(column: Column, numbers: np.ndarray) -> np.ndarray | None:
    """20230102 and then hours, minutes, seconds or milliseconds. Ten digits may be Unix time."""
    digits = len(f"{numbers.max():.0f}")
    if digits not in (10, 12, 14, 17):
        return None
    day, clock = np.divmod(numbers, 10.0 ** (digits - 8))
    days = _year_first(day)
    fits = not np.isnat(days).any() and clock.max() < 25 * 10 ** (digits - 10)
    if digits != 10:
        return days if fits else None
    # Results lie in the past, and nobody noted the hour of a game before 1900 in this way.
    unix = (numbers // 86_400).astype(np.int64).astype(_DAY)
    future = unix.max().item().year > date.today().year + 1
    if fits and future:
        return days
    if fits and day.max() >= 1900_00_00:
        other = days[0]
    elif future and not np.isnat(short := _year_first(2000_00_00 + numbers // 10_000)).any():
        other = short[0]
    else:
        return None
    raise column.error(
        0,
        f"that could be {other} with a time of day, or {unix[0]} in seconds since 1970. Write the "
        "dates as 2024-03-31.",
    )


def _separated(column: Column, numbers: np.ndarray, digits: int) -> tuple[Column, list[str]]:
    """The column by its distinct values, and each of them written as 02-01-23 or 02-01-2023."""
    distinct, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
    cells = np.array([column.cell(row) for row in first], dtype=object)
    padded = (f"{number:0{digits}.0f}" for number in distinct)
    texts = [f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in padded]
    return replace(column, data=codes, values=cells), texts


def _fits_an_order(texts: list[str], order: str | None = None) -> bool:
    written = [found for found in map(parse_date, texts) if found is not None]
    ways = (order,) if order else ORDERS
    return any(not np.isnat(_in_order(written, way)).any() for way in ways)


def _year_first(numbers: np.ndarray) -> np.ndarray:
    """From numbers such as 20230102. NaT for those that are no day from 1500 to 2199."""
    whole = numbers.astype(np.int64)
    whole[(whole < 1500_00_00) | (whole >= 2200_00_00)] = 0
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
    open_order = not all(found.shows_order for found in written)
    readings = {way: _in_order(written, way) for way in ((order,) if order else ORDERS)}
    possible = {way: days for way, days in readings.items() if not np.isnat(days).any()}
    if not possible:
        way = min(readings, key=lambda way: int(np.isnat(readings[way])[column.data].sum()))
        how = f" with the {_ORDER_WORDS[way]}" if open_order else ""
        raise column.error(
            np.isnat(readings[way])[column.data].argmax(),
            f"there is no such day{how}. Correct it, and write all dates in one order.",
        )
    way = _only_order(column, texts, possible)
    if open_order:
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
    year, month, day = np.array([found.readings.get(order, (0, 0, 0)) for found in written]).T
    latest = date.today().year + 1
    return _days(np.where(year < 100, latest - (latest - year) % 100, year), month, day)


def _only_order(column: Column, texts: list[str], possible: dict[str, np.ndarray]) -> str:
    """The one order that fits, or any of several that agree. Otherwise the user is asked."""
    ways = [
        way
        for way, days in possible.items()
        if not any(_outweighs(other, days) for other in possible.values())
    ]
    if len(ways) > 1 and "ymd" in ways and _ends_in_one_year(texts, possible["ymd"]):
        ways.remove("ymd")
    differ = np.any([possible[way] != possible[ways[0]] for way in ways], axis=0)
    if differ.any():
        row = differ[column.data].argmax()
        way_of = {possible[way][column.data[row]]: way for way in reversed(ways)}
        choices = (f"{day} ({_ORDER_WORDS[way]}, {quoted(way)})" for day, way in way_of.items())
        raise column.error(
            row,
            f"that could be {' or '.join(sorted(choices, reverse=True))}, and no other date "
            f"settles it. Say which with {option('date_order')}.",
        )
    return ways[0]


def _days_of_month(days: np.ndarray) -> np.ndarray:
    return (days - days.astype("datetime64[M]")).astype(int) + 1


def _outweighs(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the first reading is overwhelmingly likelier, if games fall on any day of a month.

    A season written 13/08/18, if read with the year first, is played on the 18th and 19th alone.
    """
    wide = np.ptp(_days_of_month(one)) + 1
    narrow = np.ptp(_days_of_month(other)) + 1
    log_odds = len(np.unique(one)) * np.log(wide / narrow)
    monthly = _days_of_month(other).max() == 1
    return bool(wide >= _FULL_MONTH and log_odds > np.log(_OVERWHELMING_ODDS) and not monthly)


def _ends_in_one_year(texts: list[str], year_first: np.ndarray) -> bool:
    """Whether the dates, as in 02/01/23 and 25/03/23, differ at the start and agree at the end.

    That is not enough for 21-10-05, which often has the year first, or for the first of a month.
    """
    ends = _days_of_month(year_first)
    return (
        ends.min() == ends.max() > 1
        and len(np.unique(year_first.astype("datetime64[Y]"))) > 1
        and not re.search(r"\d-\d\d?-\d", texts[0])
    )


def parse_date(text: str) -> WrittenDate | None:
    if len(text) > _LONGEST:
        return None
    text, clocks = _CLOCK.subn(_without_clock, text.lower())
    text = text.strip()
    if found := _WEEK.fullmatch(text):
        try:
            day = date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        except ValueError:
            return None
        return _evident(day.year, day.month, day.day)
    if found := _QUARTER.fullmatch(text):
        return _evident(int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1)
    parts = [part for part in re.findall(r"\d+|\?+|[^\W\d_]+", text) if not _FILLER.fullmatch(part)]
    if len(parts) == 1 and re.fullmatch(r"\d{8}", digits := parts[0]):
        cuts = (4, 6) if digits[4:6] <= "12" else (2, 4)
        parts = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    figures = [part for part in parts if not part.isalpha()]
    if any(len(part) not in (1, 2, 4) for part in figures):
        return None
    # A month and its year. Beside a clock, the day must have been taken for a part of the clock.
    if len(parts) == 2 and not clocks:
        parts = sorted(parts, key=lambda part: not re.fullmatch(r"\d{4}", part))
        parts = [*parts, "1"] if re.fullmatch(r"\d{4}", parts[0]) else []
    if len(parts) != 3:
        return None
    if any(map(str.isalpha, parts)):
        return _with_month_name(parts)
    return _in_figures(parts, year_first=bool(re.match(r"\d+\s*[年년]", text)))


def _without_clock(clock: re.Match[str]) -> str:
    """A short word after a clock is its zone, unless it is a month, as in 7:30 PM Oct 5."""
    if clock["zone"] and _month(clock["zone"]):
        return " " + clock.string[clock.start("zone") : clock.end()]
    return " "


def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _with_month_name(parts: list[str]) -> WrittenDate | None:
    figures = [part for part in parts if part.isdecimal()]
    at = next(at for at, part in enumerate(parts) if part.isalpha())
    if len(figures) != 2 or (month := _month(parts[at])) is None:
        return None
    one, two = figures
    if len(one) == 4:
        return _evident(int(one), month, int(two))
    if len(two) == 4 or (at == 0 and len(two) == 2):
        return _evident(int(two), month, int(one))
    if at != 1:
        return None
    readings = {}
    if len(two) == 2:
        readings["dmy"] = readings["mdy"] = int(two), month, int(one)
    if len(one) == 2:
        readings["ymd"] = int(one), month, int(two)
    return WrittenDate(readings) if readings else None


def _in_figures(parts: list[str], year_first: bool) -> WrittenDate | None:
    vague = not all(map(str.isdecimal, parts))
    one, two, three = (int(part) if part.isdecimal() else 1 for part in parts)
    if (year_first or len(parts[0]) == 4) and parts[0].isdecimal():
        return _evident(one, two, three, vague)
    readings: dict[str, tuple[int, int, int]] = {}
    if len(parts[2]) > 1:  # No year has one digit.
        readings |= {"dmy": (three, two, one), "mdy": (three, one, two)}
    if len(parts[0]) > 1:
        readings["ymd"] = one, two, three
    return WrittenDate(readings) if readings and not vague else None
