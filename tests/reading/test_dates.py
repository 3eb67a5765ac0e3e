"""Dates are read right or refused, never misread. `strftime` writes them, and `date` judges."""

import calendar
import random
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from reading_helpers import parse

from jaxpair import Comparisons, InputError, JaxpairWarning

pytestmark = pytest.mark.filterwarnings("error::jaxpair.JaxpairWarning")

# By the order that a user would give. %-d and %-m are without their zero, and %N is German.
SPELLINGS = {
    "dmy": "%d/%m/%Y|%-d.%-m.%Y|%d-%m-%y|%d/%m/%y|%-d.%-m.%y|%d-%b-%y|%-d %B %Y|%d%b%Y|%d%b%y"
    "|%a, %d %b %Y|%-d. %N %Y|%d %N %y",
    "mdy": "%m/%d/%Y|%-m/%-d/%y|%m-%d-%y|%b %-d, %Y|%A, %B %d %Y|%b. %d, %y|%N %-d %Y",
    "ymd": "%Y-%m-%d|%Y/%-m/%-d|%y-%m-%d|%y/%m/%d|%y.%-m.%-d|%y-%b-%d|%Y %b %-d|%y年%-m月%-d日",
}
DIGITS = {
    "dmy": "%d%m%Y|%d%m%y",
    "mdy": "%m%d%Y|%m%d%y",
    "ymd": "%Y%m%d|%y%m%d|%Y%m%d%H|%Y%m%d%H%M|%Y%m%d%H%M%S|%Y%m%d%H%M%S000|%Y%m%dT%H%M%SZ",
}
CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S%p", "%I %p"]
ZONES = ["", "", " UTC", " EST", " CEST", " MSK", " +0200", "-08:00", " GMT+2"]
PLACINGS = [
    "{day}",
    "{day}",
    "{day} {clock}",
    "{day} at {clock}",
    "{clock} {day}",
    "{clock}, {day}",
]
GERMAN = [
    "Jan",
    "Februar",
    "März",
    "April",
    "Mai",
    "Juni",
    "Juli",
    "Aug",
    "Sept",
    "Okt",
    "Nov",
    "Dez",
]


def times(cells, title="date", **keywords):
    rows = (f"x\ty\t{cell}" for cell in cells)
    found = parse(f"winner\tloser\t{title}", *rows, time=title, **keywords).time
    return found.astype(str).tolist() if found.dtype.kind == "M" else found.tolist()


def spelled(moment, pattern):
    own = {"%-d": moment.day, "%-m": moment.month, "%N": GERMAN[moment.month - 1]}
    return re.sub("%-?.", lambda code: str(own.get(code[0]) or moment.strftime(code[0])), pattern)


def moments(chance):
    """Of a weekend, a season or decades; few or many."""
    span = timedelta(chance.choice([3, 60, 300, 3000, 9000]))
    start = datetime(1985, 1, 1) + chance.random() * (timedelta(40 * 365) - span)
    return [start + chance.random() * span for _ in range(chance.choice([4, 8, 40]))]


def assert_round_trip(written, pattern, order):
    cells = [spelled(moment, pattern) for moment in written]
    days = [str(moment.date()) for moment in written]
    try:
        assert times(cells) == days, cells
    except InputError as error:
        assert "date_order" in str(error), cells
        assert any(day in str(error) for day in days), cells
    except JaxpairWarning as warning:
        assert pattern in ("%y%m%d", "%d%m%y") and "as months" in str(warning), cells
    assert times(cells, date_order=order) == days, cells


@pytest.mark.parametrize("order", SPELLINGS)
def test_every_spelling_is_read_right_or_asked_about(order):
    chance = random.Random(order)
    for day in 8 * SPELLINGS[order].split("|"):
        clock = chance.choice(CLOCKS) + chance.choice(ZONES)
        pattern = chance.choice(PLACINGS).format(day=day, clock=clock)
        assert_round_trip(moments(chance), pattern, order)
    for pattern in 8 * DIGITS[order].split("|"):
        assert_round_trip(moments(chance), pattern, order)


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_unix_times_are_read_right(ticks):
    chance = random.Random(ticks)
    lookalikes = [datetime.fromtimestamp(at, UTC) for at in (1701010800, 1701011700, 1701012300)]
    since_1950 = [datetime(1950, 6, 1, 12), datetime(1975, 2, 3), datetime(2020, 1, 1)]
    for written in [lookalikes, since_1950, *(moments(chance) for _ in range(10))]:
        counts = [ticks * calendar.timegm(moment.timetuple()) + ticks - 1 for moment in written]
        assert times(counts) == [str(moment.date()) for moment in written]


def test_the_last_nanosecond_belongs_to_its_day():
    last = np.datetime64("2023-01-02T23:59:59.999999999").astype(np.int64)
    assert times([last]) == ["2023-01-02"]
    assert str(Comparisons.from_pairs(["x"], ["y"], time=[last]).time[0]) == "2023-01-02"


@pytest.mark.parametrize(
    "cell",
    [
        "7:30 PM Oct 5, 2023",
        "19:30 Okt 5 2023",
        "05OCT23:19:30:00|06OCT23:01:00:00",
        "05/Oct/2023:19:30:00 +0000",
        "Thu Oct 05 2023 19:30:00 GMT+0200 (Central European Summer Time)",
        "2023/10/05 19:30:00+02:00[Europe/Paris]",
    ],
)
def test_a_clock_takes_nothing_from_its_date(cell):
    assert times(cell.split("|"))[0] == "2023-10-05"


@pytest.mark.parametrize(
    "cell", ["19:30-05 Oct 2023", "19:30 ott 5 2023", "Oct 5 19:30 GMT+2", "12-14 Oct", "1/2/3"]
)
def test_a_date_with_a_part_missing_is_refused(cell):
    with pytest.raises(InputError, match="must be a date"):
        times([cell])


@pytest.mark.parametrize(
    "cells", ["21-10-05|22-11-06|23-12-07", "21/10/05|22/11/06", "23-Jan-02|23-Feb-03"]
)
def test_a_year_that_could_come_first_is_asked_about(cells):
    with pytest.raises(InputError, match=r"year first.*date.order"):
        times(cells.split("|"))


@pytest.mark.parametrize("pattern", ["%y/%m/%d", "%d/%m/%y"])
def test_the_first_of_each_month_is_not_taken_for_the_year_2001(pattern):
    months = [datetime(year, month, 1) for year in range(2001, 2026) for month in range(1, 13)]
    assert_round_trip(months, pattern, "".join(re.findall("[dmy]", pattern)))


@pytest.mark.parametrize("pattern", ["%d/%m/%y", "%d-%b-%y", "%m/%d/%y", "%y-%m-%d", "%y%m%d"])
def test_a_whole_season_settles_its_own_order(pattern):
    season = [date(2018, 8, 11) + timedelta(7 * week) for week in range(38)]
    assert times([day.strftime(pattern) for day in season]) == list(map(str, season))


def test_months_in_digits():
    assert times(["03.2023", "01.2024"]) == times([202303, 202401]) == ["2023-03-01", "2024-01-01"]
    with pytest.warns(JaxpairWarning, match="as months, from 2010-05"):
        assert times([201005, 201106]) == ["2010-05-01", "2011-06-01"]
    assert times([201005, 201106], "month") == ["2010-05-01", "2011-06-01"]


def test_numbers_that_are_no_dates_are_not_made_so():
    assert times([231005, 231112], "round") == [231005, 231112]
    with pytest.warns(JaxpairWarning, match="period of its own"):
        assert times([1672660800, 1679745600000]) == [1672660800, 1679745600000]
    with pytest.raises(InputError, match="2025-10-05 with a time of day, or 2049"):
        times([2510051930, 2511061200])
