"""Reads a study's patients from a table whose rows are patients, visits or counts.

A column's role is the argument that names it, such as "score" or "time". Here `columns` maps each
role to its column, and `values` maps each measured role to its numbers, with NaN for no value.
"""

import hashlib
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._waiting import waiting
from .cells import codes_for_no_value, listing, spelling
from .codes import ask_about_codes
from .counts import ask_about_unused_counts, declared_counts, read_counts
from .direction import ask_about_direction, trend_deviate
from .dropped import list_lines, lopsided_losses
from .identifiers import ask_about_visits, find_id_column
from .layout import DIRECTIONS, Layout, as_list, check_layout, conditions, missing_codes
from .outcomes import COMPETING, EVENT, FIRST_CLASS, read_outcomes
from .reader import read_table
from .scores import Scores, read_scores
from .selection import ask_about_endpoints, selected
from .table import Table
from .times import horizon_among, read_times
from .totals import without_totals
from .visits import KEEP, Visits, identities

_ROLES = ("score", "outcome", "time", "entry", "id", "count", "score_old", "cluster")
_MEASURED_ROLES = ("score", "outcome", "time", "entry", "score_old")
_SCORE_ROLES = ("score", "score_old")


class Patients(NamedTuple):
    """Holds arrays with a value for each complete patient, and an account of how they were read."""

    score: np.ndarray
    event: np.ndarray  # whether the patient had the event
    competing: np.ndarray  # whether the patient had an outcome that prevents it
    time: np.ndarray | None
    in_days: bool  # whether the times were durations or dates, which are given in days
    levels: list[str] | None  # if the scores are grades, the names of 0, 1, 2, ...
    rows: int  # how many rows the table has
    dropped: list[str]  # the lines of the rows with a missing value
    assumed: list[str]  # phrases that say how the table was understood
    notes: list[str]  # warnings for the user
    score_old: np.ndarray | None = None  # a second test's scores
    levels_old: list[str] | None = None  # the names of that test's grades
    site: np.ndarray | None = None  # each patient's cluster, numbered from 0
    horizon: float | None = None  # in the unit of `time`
    case_class: np.ndarray | None = (
        None  # the number of each one's further class; negative for none
    )

    @property
    def digest(self) -> str:
        """This text differs between any two studies whose patients differ in a value."""
        hashed = hashlib.sha256()
        for values in (
            self.score,
            self.event,
            self.competing,
            self.time,
            self.score_old,
            self.site,
            self.case_class,
        ):
            hashed.update(b"none" if values is None else (values + 0.0).tobytes())
        return f"{self.score.size} patients (digest {hashed.hexdigest()[:16]})"


def _open_table(data: Any, layout: Layout) -> tuple[Table, dict[str, int]]:
    """Return the table in `data`, and the column of each role that `layout` names."""
    named = {role: getattr(layout, role) for role in _ROLES if getattr(layout, role) is not None}
    table = read_table(data, named.values(), layout.encoding, as_list(layout.as_is))
    table = without_totals(table)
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
            tests[role] = read_scores(table, columns[role], as_list(levels) or None, missing[role])
        except InputError:
            misfits += 1
            if misfits == len(roles):
                raise
            tests[role] = read_scores(table, columns[role], None, missing[role])
    return tests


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
        no_value = codes_for_no_value(table, columns[role])
        labels = table.value_labels.get(columns[role], {})
        if scores.levels:
            phrases.append(f"{header} rises through {', '.join(scores.levels)}")
        elif no_value:
            phrases.append(
                f"in {header}, the codes labelled {listing([*no_value.values()])} are no value"
            )
        elif labels:
            codes = listing([f"{spelling(code)} = {label}" for code, label in labels.items()])
            phrases.append(f"{header} is read by its codes, {codes}")
    return phrases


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
        if "entry" in values:
            reduced["entry"] = visits.kept(values["entry"], "min")
    else:
        for role in ("outcome", "time", "entry"):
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


class _Units(NamedTuple):
    """Holds the rows that stand for patients, with their values."""

    values: dict[str, np.ndarray]
    rows: np.ndarray  # the position of each in the table
    counts: np.ndarray  # how many patients each stands for
    visits: Visits | None
    assumed: list[str]


def _units(
    table: Table, columns: dict[str, int], values: dict[str, np.ndarray], layout: Layout
) -> _Units:
    """Find out whether the rows are patients, visits or counts. `values` has a value for each."""
    used = columns.values()
    rows = np.arange(len(table.lines))
    counts = None
    if "count" in columns:
        counts = read_counts(table, columns["count"])
    elif table.weight is not None:
        counts = declared_counts(table, has_visits="id" in columns)
    id_column = columns.get("id")
    if id_column is None and counts is None:
        id_column = find_id_column(table, used, values["score"], values["outcome"])
    ask_about_endpoints(table, used, id_column)

    if counts is not None:
        phrase = f"each row stands for {layout.count or table.weight} patients"
        return _Units(values, rows, counts, None, [phrase])
    if "id" in columns:
        visits = Visits(table, columns["id"])
        values = _one_value_a_patient(visits, values, columns, layout)
        counts = np.ones(visits.first_rows.size, int)
        return _Units(values, visits.first_rows, counts, visits, _describe_visits(visits, layout))
    if id_column is not None:
        ask_about_visits(table, id_column)
    ask_about_unused_counts(table, used, values["score"], values["outcome"])
    return _Units(values, rows, np.ones(rows.size, int), None, [])


def _count_from_entry(table: Table, columns: dict[str, int], units: _Units) -> None:
    """Replace the units' "entry" and "time" by the time between them."""
    units.values["time"] = units.values["time"] - units.values.pop("entry")
    backwards = units.rows[units.values["time"] < 0]
    if backwards.size:
        problem = f"the follow-up ends before the entry in {table.headers[columns['entry']]!r}"
        raise table.error(backwards[0], columns["time"], problem)


def _ask_about_directions(
    table: Table, columns: dict[str, int], patients: Patients, layout: Layout, is_finished: bool
) -> None:
    """Stop and ask about any score that does clearly worse than chance."""
    time = np.zeros(patients.score.size) if patients.time is None else patients.time
    is_case = patients.event & (time <= (patients.horizon or np.inf))
    ends = np.where(patients.competing, np.inf, time)  # they stay non-cases for good
    for role, argument in zip(_SCORE_ROLES, ("direction", "direction_old"), strict=True):
        if role in columns:
            direction = layout.directions[role]
            deviate = DIRECTIONS[direction] * trend_deviate(getattr(patients, role), is_case, ends)
            is_planned = is_finished and role == "score"
            ask_about_direction(
                table, columns[role], deviate, argument, direction, is_planned=is_planned
            )


@waiting("Reading the data")
def read_patients(data: Any, layout: Layout, *, is_finished: bool = False) -> Patients:
    """Return the patients in `data`, a path or a table, whose columns `layout` explains.

    Patients with a missing value are dropped. Whatever cannot be understood raises `InputError`,
    and so does whatever is in doubt, unless `layout.as_is` names its column. `is_finished` tells
    a finished study from a pilot.
    """
    check_layout(layout)
    table, columns = _open_table(data, layout)
    row_count = len(table.lines)
    assumed = []
    if where := conditions(layout.where):
        table, phrase = selected(table, where, columns.get("id"))
        assumed.append(phrase)
    headers = {role: table.headers[columns[role]] for role in _MEASURED_ROLES if role in columns}
    missing = missing_codes(layout.missing, headers)

    # Read each measured column, with a value for each row.
    tests = _read_tests(table, columns, missing, layout.levels)
    values = {role: scores.values for role, scores in tests.items()}
    for role, scores in tests.items():
        if not scores.levels:
            ask_about_codes(table, columns[role], scores.values)
        elif layout.keep == "mean":
            choices = ", ".join(keep for keep in KEEP if keep != "mean")
            raise InputError(f"grades have no mean: choose keep from {choices}")
    values["outcome"], event_in_words = read_outcomes(
        table,
        columns["outcome"],
        as_list(layout.event),
        as_list(layout.competing),
        missing["outcome"],
        timed="time" in columns,
        classes=layout.classes,
    )
    assumed += [f"the event is {event_in_words}", *_describe_scales(table, columns, tests)]
    kind_of_times = ""
    if "time" in columns:
        times, kind_of_times = read_times(table, columns, missing)
        values |= times

    units = _units(table, columns, values, layout)
    if "entry" in columns:
        _count_from_entry(table, columns, units)
        assumed.append(f"follow-up runs from {headers['entry']} to {headers['time']}")
    if kind_of_times:
        assumed.append("times are in days")
    assumed += units.assumed
    if table.vouched:
        vouched = ", ".join(table.headers[column] for column in sorted(table.vouched))
        assumed.append(f"taken as it is: {vouched}")

    # Drop those with a missing value.
    outcomes = units.values["outcome"]
    incomplete = np.asarray(np.isnan(list(units.values.values())).any(axis=0))
    dropped = [str(table.lines[row]) for row in units.rows[incomplete].tolist()]
    if dropped:
        unit = "rows" if units.visits is None else "patients"
        loss = f"dropped {len(dropped):,} of {units.rows.size:,} {unit} with a missing value"
        assumed.append(loss)
        table.notes.append(f"{loss}: {list_lines(table, dropped)}")
        with_outcome = np.where(np.isnan(outcomes), 0, units.counts)
        table.notes.extend(lopsided_losses(outcomes == EVENT, with_outcome, incomplete))
    copies = np.where(incomplete, 0, units.counts)
    if not copies.any():
        listed = listing(list(headers.values()))
        raise InputError(f"{table.name} has no row with a value in each of {listed}")
    values = {role: numbers.repeat(copies) for role, numbers in units.values.items()}

    sites = None
    if "cluster" in columns:
        sites = _read_sites(table, columns["cluster"], units.visits, units.rows, copies)
    horizon = None
    if layout.horizon is not None:
        horizon = horizon_among(
            table, columns["time"], kind_of_times, values["time"], layout.horizon
        )
    patients = Patients(
        score=values["score"],
        event=values["outcome"] == EVENT,
        competing=values["outcome"] == COMPETING,
        time=values.get("time"),
        in_days=bool(kind_of_times),
        levels=tests["score"].levels,
        rows=row_count,
        dropped=dropped,
        assumed=assumed,
        notes=table.notes,
        score_old=values.get("score_old"),
        levels_old=tests["score_old"].levels if "score_old" in tests else None,
        site=sites,
        horizon=horizon,
        case_class=values["outcome"] - FIRST_CLASS if layout.classes else None,
    )
    _ask_about_directions(table, columns, patients, layout, is_finished)
    return patients
