"""Recognises dates, and reads a column of them as days.

Spreadsheets and statistical programs keep a date as a typed value, as text, or as a bare number of
days or seconds since a day of their own. That day cancels when an entry is subtracted.
"""

import datetime
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import SAMPLE_ROWS, distinct_cells, is_missing, spelling
from .table import Table, header_key

_TYPED = (datetime.date, np.datetime64)
# Three parts, of which a month may be a word, and then perhaps a time of day. SAS writes 14DEC2022.
_WRITTEN = re.compile(
    r"(?:(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2})(?:[-/. ]|, )+(\d{1,4})"
    r"|(\d{1,2})[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d{2}))"
    r"(?:[t :]+(\d{1,2}:\d\d.*))?"
)
# The orders that those parts may have.
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
)
_EPOCH = pd.Timestamp("1970-01-01", tz="UTC")
_DAY = np.timedelta64(1, "D")
# A date outside these years is a code for no value, as 1900-01-01 and 9999-12-31 are.
_FIRST_YEAR, _LAST_YEAR = 1901, 2098

# Times of follow-up start near 0, and dates do not. These judgements tell them apart: nearly all
# the values are over ten years of days, and the greatest is under so many times the least.
_LEAST_DAY_NUMBER = 3650
_MOST_SPREAD = 3
_STRAY_SHARE = 0.05  # which may be codes for no value
_NAMES_A_DATE = re.compile(r"(.*_)?(date|datum|dt)|date_(of_)?.*|[a-z]*(dtm?|date)")
# The ticks in a day, for date numbers from each size on: nanoseconds, microseconds, Stata's
# milliseconds, the seconds of SPSS, SAS and Unix, and the days of Excel, SAS, Stata and R.
_TICKS = {1e17: 864e11, 1e14: 864e8, 1e11: 864e5, 1e8: 86400, _LEAST_DAY_NUMBER: 1}


class Dates(NamedTuple):
    """Holds a column of dates as days since 1970, in each of the ways that it can be read."""

    readings: dict[str, np.ndarray]  # by the order of day, month and year; NaN for no date
    example: int  # a row that the readings differ on, or else the first


def holds_dates(table: Table, column: int) -> bool:
    """Say whether a column holds dates, typed or as text."""
    return any(
        (isinstance(cell, _TYPED) and not pd.isna(cell))
        or (isinstance(cell, str) and _WRITTEN.fullmatch(spelling(cell)))
        for cell in table.columns[column][:SAMPLE_ROWS]
    )


def _bulk(numbers: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of some numbers, leaving out a few strays at each end."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        return 0, 0
    low, high = np.quantile(known, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    return low, high


def are_date_numbers(header: str, numbers: np.ndarray) -> bool:
    """Say whether a column's numbers look like dates or calendar years, and not like durations."""
    low, high = _bulk(numbers)
    if not 0 < high < _MOST_SPREAD * low:
        return False
    are_years = 1950 <= low < high <= _LAST_YEAR and low >= np.nanmin(numbers) >= _FIRST_YEAR
    is_named = bool(_NAMES_A_DATE.fullmatch(header_key(header)))
    return low >= _LEAST_DAY_NUMBER or are_years or is_named


def _days(stamps: Any) -> np.ndarray:
    """Return pandas' timestamps, in UTC, as days since 1970."""
    return np.array((stamps - _EPOCH) / _DAY, float)


def date_numbers_in_days(table: Table, column: int, numbers: np.ndarray) -> tuple[np.ndarray, str]:
    """Return date numbers as days, and a name for their kind. The name is "" for other numbers."""
    low, high = _bulk(numbers)
    if _FIRST_YEAR * 10**4 < low <= high < _LAST_YEAR * 10**4:  # written like 20221214
        digits = pd.Series(numbers).map("{:.0f}".format)
        days = _days(pd.to_datetime(digits, format="%Y%m%d", errors="coerce", utc=True))
        wrong = np.flatnonzero(np.isnan(days) & ~np.isnan(numbers))
        if wrong.size:
            raise table.error(wrong[0], column, _not_a_date(digits[wrong[0]]))
        return days, "dates"
    for least, ticks in _TICKS.items():
        if low >= least:
            return numbers / ticks, f"numbers of {'days' if ticks == 1 else f'1/{ticks:.0f} days'}"
    return numbers, ""


def _not_a_date(text: object) -> str:
    return f"{str(text)!r} is not a date like the others: name a code with missing= (--missing)"


def _time_of_day(text: str | None) -> float:
    """Return a written time of day, with any time zone, in days from midnight UTC; NaN if wrong."""
    if text is None:
        return 0.0
    stamp = pd.to_datetime(f"1970-01-01 {text.upper()}", errors="coerce", utc=True)
    return np.nan if pd.isna(stamp) else (stamp - _EPOCH) / _DAY


def _readings_of_text(texts: list[str]) -> dict[str, np.ndarray]:
    """Return the days that each of `_FORMATS` makes of these texts, with NaN where it fails."""
    dates = []
    clocks = []
    for text in texts:
        found = _WRITTEN.fullmatch(text)
        *parts, clock = found.groups() if found else (None, None)
        dates.append(" ".join(filter(None, parts)))
        clocks.append(clock)
    time_of = {clock: _time_of_day(clock) for clock in set(clocks)}
    times = np.array([time_of[clock] for clock in clocks], float)
    return {
        form: _days(pd.to_datetime(dates, format=form, errors="coerce", utc=True)) + times
        for form in _FORMATS
    }


def read_dates(table: Table, column: int, missing: Collection[str]) -> Dates:
    """Read a column that `holds_dates`. `missing` has the user's codes for no value.

    Raise `InputError` if no one order of day, month and year fits all its text.
    """
    positions, cells = distinct_cells(table, column)
    typed = {}
    written = {}
    for place, cell in enumerate(cells):
        text = spelling(cell)
        if pd.isna(cell) or is_missing(text, missing):
            continue
        if not isinstance(cell, _TYPED):
            written[place] = text
        elif text[:10] not in missing:
            typed[place] = cell

    def row_of(place: int) -> int:
        return int((positions == place).argmax())

    readings = _readings_of_text(list(written.values()))
    if typed:
        # A spreadsheet that has typed only some of 01/02 and 13/02 has swapped their day and month.
        readings = {
            form: days for form, days in readings.items() if form[:5] not in ("%d %m", "%m %d")
        }
    failures = {form: int(np.isnan(days).sum()) for form, days in readings.items()}
    typed_days = _days(pd.to_datetime(list(typed.values()), errors="coerce", utc=True))
    earliest, latest = (np.array([_FIRST_YEAR, _LAST_YEAR]) - 1970) * 365.25
    found = {}
    for form, days in readings.items():
        if failures[form] > min(failures.values()):
            continue
        by_cell = np.full(len(cells), np.nan)
        by_cell[[*typed, *written]] = [*typed_days, *days]
        for place in (*typed, *written):
            if not earliest < by_cell[place] < latest:
                raise table.error(row_of(place), column, _not_a_date(cells[place]))
        found[form] = by_cell[positions]
    first, *others = found.values()
    differs = np.any([np.abs(first - other) > 0 for other in (first, *others)], axis=0)
    return Dates(found, int(differs.argmax()))
