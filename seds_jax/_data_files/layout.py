"""Holds and checks the arguments that say what a table's rows and columns mean."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, unknown
from .cells import spelling
from .table import header_key
from .visits import KEEP

DIRECTIONS = {"higher": 1, "lower": -1}  # the sign that makes a positive test's scores the higher


@dataclass(frozen=True)
class Layout:
    """Holds the arguments of `pilot` and `analyse` that say what a table's columns mean."""

    score: str
    outcome: str
    event: Any = None
    time: str | None = None
    competing: Any = None
    id: str | None = None
    keep: str | None = None
    ever: bool | None = None
    count: str | None = None
    missing: Any = None
    levels: Any = None
    encoding: str | None = None
    score_old: str | None = None  # the column of a second test, which never comes with `time`
    cluster: str | None = None
    entry: str | None = None
    where: Any = None
    as_is: Any = None
    horizon: float | datetime.timedelta | None = None
    classes: tuple[str, ...] = ()  # the outcomes that are further classes of cases
    direction: str = "higher"
    direction_old: str | None = None  # which is `direction` unless it is given

    @property
    def directions(self) -> dict[str, str]:
        """This says which scores are positive, in the columns "score" and "score_old"."""
        return {"score": self.direction, "score_old": self.direction_old or self.direction}


def as_list(given: Any) -> list[Any]:
    """Return an argument that may be None, one value or several values as a list."""
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def missing_codes(missing: Any, headers: dict[str, str]) -> dict[str, set[str]]:
    """Return the `spelling` of the user's codes for no value, for each role in `headers`.

    A code in `missing` is for every column. A mapping, or text such as "marker=998,999", gives
    codes to one column.
    """
    if isinstance(missing, Mapping):
        missing = [f"{header}={code}" for header in missing for code in as_list(missing[header])]
    codes: dict[str, set[str]] = {role: set() for role in headers}
    for entry in map(str, as_list(missing)):
        header, equals, listed = entry.partition("=")
        if equals and header.strip("<>"):  # "<=0.1" is a code, and names no column
            roles = [role for role in headers if header_key(headers[role]) == header_key(header)]
            if not roles:
                raise unknown("column for a missing code", header, headers.values())
        else:
            roles = list(headers)
            listed = entry
        for role in roles:
            codes[role].update(map(spelling, listed.split(",")))
    return codes


def conditions(where: Any) -> dict[Any, list[Any]]:
    """Return the values to keep in each column, from a mapping or from text such as "visit=1"."""
    if isinstance(where, Mapping):
        return {header: as_list(values) for header, values in where.items()}
    found: dict[Any, list[Any]] = {}
    for entry in as_list(where):
        header, equals, value = str(entry).partition("=")
        if not equals or not isinstance(entry, str):
            raise InputError(f"where is a column and its value, as in PARAMCD=OS, not {entry!r}")
        found.setdefault(header.strip(), []).append(value)
    return found


def check_layout(layout: Layout) -> None:
    """Raise `InputError` if the arguments in `layout` cannot be meant, whatever the table holds."""
    if layout.keep is not None and layout.keep not in KEEP:
        raise unknown("keep", layout.keep, KEEP)
    if layout.keep is not None and layout.id is None:
        raise InputError("keep chooses among a patient's rows, so it needs id")
    if not isinstance(layout.ever, bool | np.bool_ | None):
        raise InputError(f"ever is True or False, not {layout.ever!r}")
    if layout.ever and layout.id is None:
        raise InputError("ever looks through a patient's rows, so it needs id")
    if layout.id is not None and layout.count is not None:
        raise InputError("give id for a table of visits, or count for an aggregated one, not both")
    if isinstance(layout.levels, set | frozenset):
        raise InputError("levels need an order, which a set does not have: give a list")
    if isinstance(layout.as_is, bool | np.bool_):
        raise InputError("as_is names the columns that you vouch for: it is not True or False")
    if layout.entry is not None and layout.time is None:
        raise InputError("entry needs time, the column of the dates on which follow-up ends")
    if layout.direction_old is not None and layout.score_old is None:
        raise InputError("direction_old is that of an old test, so it needs score_old")
    if layout.keep in ("max", "min") and len(set(layout.directions.values())) > 1:
        raise InputError(
            f"keep={layout.keep!r} would take one test's most positive score and the other's "
            "least, since they run opposite ways: choose first, last or mean"
        )
