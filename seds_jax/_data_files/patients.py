"""A pilot study's patients, from a table whose rows are patients, visits or counts."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, unknown
from .._waiting import waiting
from . import suspicions
from .cells import holds_durations, listing, read_numbers, spelling
from .identifiers import repeated_ids
from .outcomes import COMPETING, EVENT, read_outcomes
from .reader import read_table
from .scores import read_scores
from .table import MAX_ROWS, Table, header_key
from .totals import without_totals
from .visits import KEEP, Visits, identities

_LINES_IN_A_NOTE = 200
_ROLES = ("score", "outcome", "time", "id", "count", "score_old", "cluster")


@dataclass(frozen=True)
class Layout:
    """The arguments of `pilot` that say what the table means."""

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
    score_old: str | None = None  # a second test's, and never with `time`
    cluster: str | None = None


class Patients(NamedTuple):
    score: np.ndarray
    event: np.ndarray
    competing: np.ndarray
    time: np.ndarray | None
    in_days: bool  # whether the times were durations
    levels: list[str] | None  # the names of scores that are ranks
    rows: int
    dropped: list[str]  # the lines of the rows with a missing value
    assumed: list[str]  # how the table was read
    notes: list[str]  # and what to look into
    score_old: np.ndarray | None = None
    levels_old: list[str] | None = None
    site: np.ndarray | None = None  # numbers from 0, if a column names the clusters


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _codes(missing: Any, headers: list[str]) -> list[set[str]]:
    """Each column's codes. A mapping, or text such as `marker=999`, gives them to one column."""
    keys, codes = list(map(header_key, headers)), [set[str]() for _ in headers]
    if isinstance(missing, Mapping):
        missing = [f"{header}={code}" for header in missing for code in _several(missing[header])]
    for code in _several(missing):
        header, _, values = str(code).partition("=") if str(code)[1:].count("=") else ("", "", code)
        if header.strip("<>") and header_key(header) not in keys:
            raise unknown("column for a missing code", header, headers)
        for key, own in zip(keys, codes, strict=True):
            if header_key(header) == key or not header.strip("<>"):
                own.update(map(spelling, str(values if header.strip("<>") else code).split(",")))
    return codes


def _check(layout: Layout) -> None:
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


def _read_tests(
    table: Table, columns: Mapping[str, tuple[int, set[str]]], levels: Any
) -> dict[str, tuple[np.ndarray, list[str] | None]]:
    """`read_scores` for each column and its missing codes. Of two, `levels` may fit only one."""
    tests, misfits = {}, 0
    for role, (column, codes) in columns.items():
        try:
            tests[role] = read_scores(table, column, _several(levels) or None, codes)
        except InputError:
            if (misfits := misfits + 1) == len(columns):
                raise
            tests[role] = read_scores(table, column, None, codes)
    return tests


def _read_times(table: Table, column: int, missing: set[str]) -> np.ndarray:
    times = read_numbers(table, column, missing)
    if (negative := np.flatnonzero(times < 0)).size:
        problem = (
            f"the time {times[negative[0]]:g} is negative: name a code with missing= (--missing)"
        )
        raise table.error(negative[0], column, problem)
    return times


def _read_counts(table: Table, column: int) -> np.ndarray:
    counts = read_numbers(table, column)
    if (wrong := np.flatnonzero(~(counts >= 0) | (counts != counts.round()))).size:
        raise table.error(wrong[0], column, "a count is a whole number of patients, 0 or more")
    if counts.sum() > MAX_ROWS:
        raise InputError(f"the counts add up to more than the limit of {MAX_ROWS:,} patients")
    return counts.astype(int)


def _plain_name(cell: Any) -> Any:
    """A typed name, without what a reader would not see or would pass over."""
    if not isinstance(cell, str):
        return cell
    return " ".join(unicodedata.normalize("NFKC", cell).split()).removesuffix(".")


def _read_sites(
    table: Table, column: int, visits: Visits | None, rows: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Each patient's site, as a number from 0. Each of the `rows` stands for its `copies`."""
    names = identities(list(map(_plain_name, table.columns[column])))
    sites = np.where(names < 0, np.nan, names)
    if visits is not None:
        sites = visits.agreed(sites, column, "cluster")
    if (blank := rows[np.isnan(sites) & (copies > 0)]).size:
        raise table.error(blank[0], column, "the cluster is missing: every patient needs one")
    return np.unique(sites.repeat(copies), return_inverse=True)[1]


@waiting("Reading the data")
def read_patients(data: Any, layout: Layout) -> Patients:
    _check(layout)
    roles = {r: getattr(layout, r) for r in _ROLES}
    roles = {role: header for role, header in roles.items() if header is not None}
    table = without_totals(read_table(data, roles.values(), layout.encoding))
    at = {role: table.index(header) for role, header in roles.items()}
    if len(set(at.values())) < len(at):
        raise InputError(f"{', '.join(at)} must be different columns")
    if not len(table.lines):
        raise InputError(f"{table.name} has no rows")
    timed, notes = "time" in at, table.notes
    measured: list[str] = [role for role in ("score", "outcome", "time", "score_old") if role in at]
    headers = [table.headers[at[role]] for role in measured]
    codes = _codes(layout.missing, headers)

    places = {role: place for place, role in enumerate(measured) if role.startswith("score")}
    tests = _read_tests(table, {r: (at[r], codes[p]) for r, p in places.items()}, layout.levels)
    grades = {role: levels for role, (_, levels) in tests.items()}
    scores = tests["score"][0]
    events, rivals = _several(layout.event), _several(layout.competing)
    kinds, event = read_outcomes(table, at["outcome"], events, rivals, codes[1], timed=timed)
    values = [scores, kinds, *([_read_times(table, at["time"], codes[2])] if timed else [])]
    values += [tests["score_old"][0]] if "score_old" in at else []
    in_days, assumed = timed and holds_durations(table, at["time"]), [f"the event is {event}"]
    for role, place in places.items():
        if levels := grades[role]:
            assumed.append(f"{headers[place]} rises through {', '.join(levels)}")
        elif labels := table.value_labels.get(at[role]):
            named = listing([f"{spelling(code)} = {label}" for code, label in labels.items()])
            assumed.append(f"{headers[place]} is read by its codes, {named}")
    if in_days:
        assumed.append(f"{headers[2]} and the horizon are in days")
    for place, role in enumerate(measured):
        if role != "outcome" and not grades.get(role):
            labelled = list(suspicions.labelled_codes(table, at[role], values[place]))
            notes += labelled or suspicions.likely_codes(headers[place], values[place])
    if "count" not in at:
        notes += suspicions.declared_weight(table)

    rows, weight, unit = np.arange(kinds.size), np.ones(kinds.size, int), "rows"
    visits = None
    if "id" in at:
        if any(grades.values()) and layout.keep == "mean":
            raise InputError(f"grades have no mean: choose keep from {', '.join(KEEP[:-1])}")
        visits = Visits(table, at["id"])
        for place in places.values():
            values[place] = visits.kept(values[place], layout.keep)
        if layout.ever:
            values[1 : 2 + timed] = visits.ever(kinds, values[2] if timed else None)
        else:
            for place, role in enumerate(("outcome", "time")[: 1 + timed], 1):
                values[place] = visits.agreed(values[place], at[role], role)
        rows, weight, unit = visits.first_rows, weight[: visits.first_rows.size], "patients"
        assumed.append(f"each {layout.id} counts once, by its {layout.keep or 'one'} score")
        assumed += ["an event on any of a patient's rows counts"] * bool(layout.ever)
        assumed += [f"{visits.blank:,} rows with no ID take the one above"] * bool(visits.blank)
    elif "count" in at:
        weight = _read_counts(table, at["count"])
        assumed.append(f"each row stands for {layout.count} patients")
    else:
        notes += repeated_ids(table, at.values(), scores, kinds)
        notes += suspicions.counts(table, at.values(), scores, kinds)

    incomplete = np.asarray(np.isnan(values).any(axis=0))
    dropped = [str(table.lines[row]) for row in rows[incomplete].tolist()]
    if dropped:
        more = ", ... (all are in the attribute dropped_rows)" * (len(dropped) > _LINES_IN_A_NOTE)
        lost = f"dropped {len(dropped):,} of {rows.size:,} {unit} with a missing value"
        assumed.append(lost)
        notes.append(f"{lost}: {table.row_word} {', '.join(dropped[:_LINES_IN_A_NOTE])}{more}")
        known = weight * ~np.isnan(values[1])
        notes += suspicions.lopsided_losses(values[1] == EVENT, known, incomplete)
    score, kind, *rest = (column.repeat(weight * ~incomplete) for column in values)
    if not score.size:
        raise InputError(f"{table.name} has no row with a value in each of {listing(headers)}")
    outcomes = kind == EVENT, kind == COMPETING, rest[0] if timed else None
    found = Patients(
        score, *outcomes, in_days, grades["score"], kinds.size, dropped, assumed, notes
    )
    if "cluster" in at:
        sites = _read_sites(table, at["cluster"], visits, rows, weight * ~incomplete)
        found = found._replace(site=sites)
    if "score_old" not in at:
        return found
    return found._replace(score_old=rest[-1], levels_old=grades["score_old"])
