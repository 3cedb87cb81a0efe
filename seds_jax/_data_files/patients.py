"""Reads a study's patients from a table whose rows are patients, visits or counts.

A column's role is the argument that names it, such as "score" or "time". Here `columns` maps each
role to its column, and `values` maps each measured role to its numbers, with NaN for no value.
"""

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
from .scores import Scores, read_scores
from .table import MAX_ROWS, Table, header_key
from .totals import without_totals
from .visits import KEEP, Visits, identities

# A warning lists the lines of at most so many dropped rows. A judgement: about a screenful.
_MOST_LINES_IN_A_NOTE = 200
_ROLES = ("score", "outcome", "time", "id", "count", "score_old", "cluster")
_MEASURED_ROLES = ("score", "outcome", "time", "score_old")
_SCORE_ROLES = ("score", "score_old")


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


class Patients(NamedTuple):
    """Holds arrays with a value for each complete patient, and an account of how they were read."""

    score: np.ndarray
    event: np.ndarray  # whether the patient had the event
    competing: np.ndarray  # whether the patient had an outcome that prevents it
    time: np.ndarray | None
    in_days: bool  # whether the times were durations, which are given in days
    levels: list[str] | None  # if the scores are grades, the names of 0, 1, 2, ...
    rows: int  # how many rows the table has
    dropped: list[str]  # the lines of the rows with a missing value
    assumed: list[str]  # phrases that say how the table was understood
    notes: list[str]  # warnings for the user
    score_old: np.ndarray | None = None  # a second test's scores
    levels_old: list[str] | None = None  # the names of that test's grades
    site: np.ndarray | None = None  # each patient's cluster, numbered from 0


def _as_list(given: Any) -> list[Any]:
    """Return an argument that may be None, one value or several values as a list."""
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _missing_codes(missing: Any, headers: dict[str, str]) -> dict[str, set[str]]:
    """Return the `spelling` of the user's codes for no value, for each role in `headers`.

    A code in `missing` is for every column. A mapping, or text such as "marker=998,999", gives
    codes to one column.
    """
    if isinstance(missing, Mapping):
        missing = [f"{header}={code}" for header in missing for code in _as_list(missing[header])]
    codes: dict[str, set[str]] = {role: set() for role in headers}
    for entry in map(str, _as_list(missing)):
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


def _check_layout(layout: Layout) -> None:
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


def _open_table(data: Any, layout: Layout) -> tuple[Table, dict[str, int]]:
    """Return the table in `data`, and the column of each role that `layout` names."""
    named = {role: getattr(layout, role) for role in _ROLES if getattr(layout, role) is not None}
    table = without_totals(read_table(data, named.values(), layout.encoding))
    columns = {role: table.index(header) for role, header in named.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{', '.join(columns)} must be different columns")
    if not len(table.lines):
        raise InputError(f"{table.name} has no rows")
    return table, columns


def _read_tests(
    table: Table, columns: dict[str, int], missing: dict[str, set[str]], levels: Any
) -> dict[str, Scores]:
    """Return the scores of the table's one or two tests, by role. `levels` need fit only one."""
    roles = [role for role in _SCORE_ROLES if role in columns]
    tests = {}
    misfits = 0
    for role in roles:
        try:
            tests[role] = read_scores(table, columns[role], _as_list(levels) or None, missing[role])
        except InputError:
            misfits += 1
            if misfits == len(roles):
                raise
            tests[role] = read_scores(table, columns[role], None, missing[role])
    return tests


def _read_times(table: Table, column: int, missing: set[str]) -> np.ndarray:
    """Return a column of times of follow-up. Raise `InputError` if one is negative."""
    times = read_numbers(table, column, missing)
    negative = np.flatnonzero(times < 0)
    if negative.size:
        row = negative[0]
        problem = f"the time {times[row]:g} is negative: name a code with missing= (--missing)"
        raise table.error(row, column, problem)
    return times


def _read_counts(table: Table, column: int) -> np.ndarray:
    """Return the column of an aggregated table that says how many patients each row stands for."""
    counts = read_numbers(table, column)
    wrong = np.flatnonzero(np.isnan(counts) | (counts < 0) | (counts != counts.round()))
    if wrong.size:
        raise table.error(wrong[0], column, "a count is a whole number of patients, 0 or more")
    if counts.sum() > MAX_ROWS:
        raise InputError(f"the counts add up to more than the limit of {MAX_ROWS:,} patients")
    return counts.astype(int)


def _plain_site_name(cell: Any) -> Any:
    """Return a site's name without differences that a person would pass over, as a final stop."""
    if not isinstance(cell, str):
        return cell
    return " ".join(unicodedata.normalize("NFKC", cell).split()).removesuffix(".")


def _read_sites(
    table: Table, column: int, visits: Visits | None, rows: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Return each patient's site, numbered from 0. Each of `rows` stands for `copies` patients."""
    ids = identities(list(map(_plain_site_name, table.columns[column])))
    sites = np.where(ids < 0, np.nan, ids)
    if visits is not None:
        sites = visits.agreed(sites, column, "cluster")
    blank = rows[np.isnan(sites) & (copies > 0)]
    if blank.size:
        raise table.error(blank[0], column, "the cluster is missing: every patient needs one")
    return np.unique(sites.repeat(copies), return_inverse=True)[1]


def _describe_scales(table: Table, columns: dict[str, int], tests: dict[str, Scores]) -> list[str]:
    """Return a phrase for each test that was read as grades, or by its labelled codes."""
    phrases = []
    for role, scores in tests.items():
        header = table.headers[columns[role]]
        labels = table.value_labels.get(columns[role])
        if scores.levels:
            phrases.append(f"{header} rises through {', '.join(scores.levels)}")
        elif labels:
            codes = listing([f"{spelling(code)} = {label}" for code, label in labels.items()])
            phrases.append(f"{header} is read by its codes, {codes}")
    return phrases


def _suspect_codes(table: Table, column: int, numbers: np.ndarray) -> list[str]:
    """Return a warning if a column's numbers seem to include codes for no value."""
    labelled = suspicions.labelled_codes(table, column, numbers)
    return labelled or suspicions.likely_codes(table.headers[column], numbers)


def _one_value_a_patient(
    visits: Visits, values: dict[str, np.ndarray], columns: dict[str, int], layout: Layout
) -> dict[str, np.ndarray]:
    """Reduce `values` from one for each visit to one for each patient, as `layout` asks."""
    reduced = {
        role: visits.kept(values[role], layout.keep) for role in _SCORE_ROLES if role in values
    }
    if layout.ever:
        reduced["outcome"] = visits.outcome_ever(values["outcome"])
        if "time" in values:
            reduced["time"] = visits.time_ever(values["outcome"], values["time"])
    else:
        for role in ("outcome", "time"):
            if role in values:
                reduced[role] = visits.agreed(values[role], columns[role], role)
    return reduced


def _describe_visits(visits: Visits, layout: Layout) -> list[str]:
    """Return the phrases that say how visits were reduced to patients."""
    phrases = [f"each {layout.id} counts once, by its {layout.keep or 'one'} score"]
    if layout.ever:
        phrases.append("an event on any of a patient's rows counts")
    if visits.blank_count:
        phrases.append(f"{visits.blank_count:,} rows with no ID take the one above")
    return phrases


def _list_lines(table: Table, lines: list[str]) -> str:
    """Return the lines of the dropped rows as a phrase, such as "line 5, 7"."""
    phrase = f"{table.row_word} {', '.join(lines[:_MOST_LINES_IN_A_NOTE])}"
    if len(lines) > _MOST_LINES_IN_A_NOTE:
        phrase += ", ... (all are in the attribute dropped_rows)"
    return phrase


@waiting("Reading the data")
def read_patients(data: Any, layout: Layout) -> Patients:
    """Return the patients in `data`, a path or a table, whose columns `layout` explains.

    Patients with a missing value are dropped. Whatever cannot be understood raises `InputError`.
    """
    _check_layout(layout)
    table, columns = _open_table(data, layout)
    notes = table.notes
    timed = "time" in columns
    headers = {role: table.headers[columns[role]] for role in _MEASURED_ROLES if role in columns}
    missing = _missing_codes(layout.missing, headers)

    # Read each measured column, with a value for each row.
    tests = _read_tests(table, columns, missing, layout.levels)
    graded_roles = [role for role, scores in tests.items() if scores.levels]
    values = {role: scores.values for role, scores in tests.items()}
    values["outcome"], event_in_words = read_outcomes(
        table,
        columns["outcome"],
        _as_list(layout.event),
        _as_list(layout.competing),
        missing["outcome"],
        timed=timed,
    )
    if timed:
        values["time"] = _read_times(table, columns["time"], missing["time"])
    in_days = timed and holds_durations(table, columns["time"])
    assumed = [f"the event is {event_in_words}", *_describe_scales(table, columns, tests)]
    if in_days:
        assumed.append(f"{headers['time']} and the horizon are in days")
    for role in headers:
        if role != "outcome" and role not in graded_roles:
            notes += _suspect_codes(table, columns[role], values[role])
    if "count" not in columns:
        notes += suspicions.declared_weight(table)

    # Find the rows that stand for patients, and for how many each.
    rows = np.arange(len(table.lines))
    counts = np.ones(rows.size, int)
    visits = None
    if "id" in columns:
        if graded_roles and layout.keep == "mean":
            choices = ", ".join(keep for keep in KEEP if keep != "mean")
            raise InputError(f"grades have no mean: choose keep from {choices}")
        visits = Visits(table, columns["id"])
        values = _one_value_a_patient(visits, values, columns, layout)
        rows = visits.first_rows
        counts = np.ones(rows.size, int)
        assumed += _describe_visits(visits, layout)
    elif "count" in columns:
        counts = _read_counts(table, columns["count"])
        assumed.append(f"each row stands for {layout.count} patients")
    else:
        used = columns.values()
        notes += repeated_ids(table, used, values["score"], values["outcome"])
        notes += suspicions.unused_counts(table, used, values["score"], values["outcome"])

    # Drop those with a missing value.
    incomplete = np.asarray(np.isnan(list(values.values())).any(axis=0))
    dropped = [str(table.lines[row]) for row in rows[incomplete].tolist()]
    if dropped:
        unit = "rows" if visits is None else "patients"
        loss = f"dropped {len(dropped):,} of {rows.size:,} {unit} with a missing value"
        assumed.append(loss)
        notes.append(f"{loss}: {_list_lines(table, dropped)}")
        with_outcome = np.where(np.isnan(values["outcome"]), 0, counts)
        notes += suspicions.lopsided_losses(values["outcome"] == EVENT, with_outcome, incomplete)
    copies = np.where(incomplete, 0, counts)
    if not copies.any():
        listed = listing(list(headers.values()))
        raise InputError(f"{table.name} has no row with a value in each of {listed}")
    values = {role: numbers.repeat(copies) for role, numbers in values.items()}

    sites = None
    if "cluster" in columns:
        sites = _read_sites(table, columns["cluster"], visits, rows, copies)
    return Patients(
        score=values["score"],
        event=values["outcome"] == EVENT,
        competing=values["outcome"] == COMPETING,
        time=values.get("time"),
        in_days=in_days,
        levels=tests["score"].levels,
        rows=len(table.lines),
        dropped=dropped,
        assumed=assumed,
        notes=notes,
        score_old=values.get("score_old"),
        levels_old=tests["score_old"].levels if "score_old" in tests else None,
        site=sites,
    )
