"""Reads times of follow-up, as durations or from an entry, and puts the horizon in their unit."""

import datetime
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .cells import holds_durations, in_days, read_numbers
from .codes import ask_about_codes
from .dates import are_date_numbers, date_numbers_in_days, holds_dates, read_dates
from .table import Table

_GIVE_THE_ENTRY = "name the column of entry dates with entry= (--entry)"


class Times(NamedTuple):
    """Holds the columns "time" and perhaps "entry" as numbers, with NaN for no value."""

    values: dict[str, np.ndarray]
    kind: str  # "durations" or "dates", both of which are in days; or "" for bare numbers


def _read_durations(table: Table, column: int, missing: Collection[str]) -> Times:
    """Read a column of times that are counted from each patient's entry."""
    header = table.headers[column]
    if holds_dates(table, column):
        raise InputError(
            f"{table.name}: column {header!r} holds dates, not durations: {_GIVE_THE_ENTRY}"
        )
    times = read_numbers(table, column, missing)
    has_units = holds_durations(table, column)
    if not has_units and are_date_numbers(header, times):
        table.stop_and_ask(
            column,
            f"column {header!r} runs from {np.nanmin(times):.15g} to {np.nanmax(times):.15g}, as "
            f"dates do and durations do not. For dates, {_GIVE_THE_ENTRY}",
        )
    negative = np.flatnonzero(times < 0)
    if negative.size:
        row = negative[0]
        problem = f"the time {times[row]:g} is negative: name a code with missing= (--missing)"
        raise table.error(row, column, problem)
    ask_about_codes(table, column, times)
    return Times({"time": times}, "durations" if has_units else "")


def _read_moments(
    table: Table, column: int, missing: Collection[str]
) -> tuple[dict[str, np.ndarray], str, int]:
    """Read a column of entries or of ends.

    Return its possible readings, a name for its kind of value, and a row that shows any doubt.
    """
    if holds_dates(table, column):
        dates = read_dates(table, column, missing)
        return dates.readings, "dates", dates.example
    numbers = read_numbers(table, column, missing)
    if holds_durations(table, column):
        return {"": numbers}, "durations", 0
    ask_about_codes(table, column, numbers)
    kind = ""
    if are_date_numbers(table.headers[column], numbers):
        if np.nanmin(numbers) <= 0:
            problem = "this is no date like the others: name a code with missing= (--missing)"
            raise table.error(int(np.nanargmin(numbers)), column, problem)
        numbers, kind = date_numbers_in_days(table, column, numbers)
    return {"": numbers}, kind or "plain numbers", 0


def _read_entries_and_ends(
    table: Table, columns: Mapping[str, int], missing: Mapping[str, Collection[str]]
) -> Times:
    """Read the columns "entry" and "time", which are on one clock."""
    readings, kinds, examples = {}, {}, {}
    for role in ("entry", "time"):
        readings[role], kinds[role], examples[role] = _read_moments(
            table, columns[role], missing[role]
        )
    if kinds["entry"] != kinds["time"]:
        entry, time = (f"{table.headers[columns[role]]!r} holds {kinds[role]}" for role in kinds)
        raise InputError(
            f"{table.name}: {entry}, but {time}. Save both alike; or if the times are already "
            "counted from entry, leave out entry"
        )
    # Where 01/02/2020 may be read in two ways, the other column may tell.
    shared = readings["entry"].keys() & readings["time"].keys()
    values = {}
    for role, own in readings.items():
        first, *others = (own[form] for form in shared or own)
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            text = str(table.columns[columns[role]][examples[role]])
            problem = f"{text!r} may have its day or its month first: save dates as 2020-01-31"
            raise table.error(examples[role], columns[role], problem)
        values[role] = first
    kind = {"plain numbers": "", "durations": "durations"}.get(kinds["time"], "dates")
    return Times(values, kind)


def read_times(
    table: Table, columns: Mapping[str, int], missing: Mapping[str, Collection[str]]
) -> Times:
    """Read the column "time" in `columns`, with "entry" if it is there.

    `missing` has the user's codes for no value under the same keys.
    """
    if "entry" in columns:
        return _read_entries_and_ends(table, columns, missing)
    return _read_durations(table, columns["time"], missing["time"])


def horizon_among(
    table: Table, column: int, kind: str, follow_up: np.ndarray, horizon: float | datetime.timedelta
) -> float:
    """Return the horizon in the unit of the `follow_up` from a column of this `Times.kind`.

    If only one of the two has a unit, that is an error or a question for the user.
    """
    header = table.headers[column]
    if isinstance(horizon, datetime.timedelta):
        if not kind:
            raise InputError(
                f"the horizon is a duration, but {header!r} has no units: give a number"
            )
        return in_days(horizon)
    # Between dates, a number can only be of days if so many weeks would be past all follow-up.
    can_only_be_days = kind == "dates" and horizon <= follow_up.max() < 7 * horizon
    if kind and not can_only_be_days:
        table.stop_and_ask(
            column,
            f"column {header!r} holds {kind}, which are read in days, but the horizon {horizon:g} "
            f"has no unit. Give it one, as in horizon='{horizon:g} days' (--horizon "
            f"'{horizon:g} days'), or weeks, months or years",
        )
    return horizon
