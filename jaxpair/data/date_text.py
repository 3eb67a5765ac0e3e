"""One date as a person wrote it. Whether day or month comes first is left to its column."""

import re
from datetime import date
from typing import NamedTuple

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


class Written(NamedTuple):
    numbers: tuple[int, int, int]
    order: str | None = "ymd"
    """None where the numbers could stand in more than one."""
    vague: bool = False
    """Whether the month or day was given as unknown."""

    def year_month_day(self, order: str) -> tuple[int, int, int]:
        """`order` counts only where the date does not show its own."""
        parts = dict(zip(self.order or order, self.numbers, strict=True))
        return parts["y"], parts["m"], parts["d"]


def parse_date(text: str) -> Written | None:
    if len(text) > _LONGEST:
        return None
    text = _CLOCK.sub(" ", text.lower()).strip()
    if found := _WEEK.fullmatch(text):
        try:
            day = date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        except ValueError:
            return None
        return Written((day.year, day.month, day.day))
    if found := _QUARTER.fullmatch(text):
        return Written((int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1))
    parts = re.findall(r"\d+|\?+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if any(len(part) not in (1, 2, 4) for part in parts):
        return None
    return _with_month_name(words, parts) if words else _in_figures(parts)


def _with_month_name(words: list[str], parts: list[str]) -> Written | None:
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
    return Written((int(year), months[0], int(day)))


def _in_figures(parts: list[str]) -> Written | None:
    lengths = [len(part) for part in parts]
    if lengths in ([1, 4], [2, 4]):
        parts, lengths = parts[::-1], lengths[::-1]
    if lengths in ([4, 1], [4, 2]):
        parts = [*parts, "1"]
    if len(parts) != 3:
        return None
    vague = not all(map(str.isdecimal, parts))
    one, two, three = (int(part) if part.isdecimal() else 1 for part in parts)
    if lengths[0] == 4 and parts[0].isdecimal():
        return Written((one, two, three), vague=vague)
    return None if vague or lengths[2] == 1 else Written((one, two, three), order=None)
