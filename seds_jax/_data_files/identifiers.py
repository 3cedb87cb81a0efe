"""Finds a column of patients' IDs that repeat, which means that the rows are visits.

Such a column is known by its header, or by how the rows with one ID behave. Here `ids` is always an
array from `visits.identities`, with a number for each row.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .table import Table, header_key, option
from .visits import carried_down, identities

# The usual headers of a patient's ID, without separators: "patientid", "usubjid", "mrn" and so on.
_PERSON = "patient(en)?|pat|pt|p|u?subj(ect)?|sub|participant|person|individual|record|case|child"
_NUMBER = "id|identifier|no|nr|num|number|nummer|code|key|name|#"
_ID = re.compile(
    rf"(unique)?(({_PERSON})({_NUMBER})?|id({_PERSON})?|mrn|(nhs|hospital)(no|number))"
)

# The limits below are judgements, which lean towards silence over a false alarm.
# A column whose header is no sign is judged by so many rows, which keeps a wide table quick.
_ROWS_EXAMINED = 5000
# Fewer distinct values than this, or more rows for each, suggest sites or arms and not patients.
_LEAST_PATIENTS = 5
_MOST_VISITS = 200
# Alike scores or numbered visits count as a sign only among so many patients.
_LEAST_PATIENTS_TO_COMPARE = 15
# A column that numbers the visits has at most so many values: fewer than a plate's 24 wells.
_MOST_VISIT_NUMBERS = 20
# A pattern counts if chance would give it less often than this. The number of standard errors is
# the normal quantile of the same chance.
_CHANCE = 1e-6
_STANDARD_ERRORS = 4.75
# One mean difference between ranks is clearly less than another if it is under this share of it.
_CLEARLY_LESS = 0.6


def squeezed(header: str) -> str:
    """Return a header in lower case with no separators, so "Patient ID" gives "patientid"."""
    return header_key(header).replace("_", "")


def names_a_patient(header: str) -> bool:
    """Say whether a header is one of the usual ones for a patient's ID."""
    return bool(_ID.fullmatch(squeezed(header)))


def _keeps_its_outcome(ids: np.ndarray, outcome: np.ndarray) -> bool:
    """Say whether the outcome never changes within an ID, and chance cannot explain that."""
    known = ~np.isnan(outcome)
    order = np.argsort(ids[known], kind="stable")
    id_changes = np.diff(ids[known][order]) != 0
    outcome_changes = np.diff(outcome[known][order]) != 0
    if not outcome_changes.any() or (outcome_changes & ~id_changes).any():
        return False
    return bool(id_changes.mean() ** outcome_changes.sum() < _CHANCE)


def _in_order_of_value(ids: np.ndarray, cells: Sequence[Any]) -> np.ndarray:
    """Renumber `ids` in the rising order of the `cells` that they stand for."""
    first_rows = np.unique(ids, return_index=True)[1]
    texts = pd.Series([str(cells[row]) for row in first_rows.tolist()])
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    values = texts if numbers.isna().any() else numbers
    return values.rank(method="first").to_numpy()[ids]


def _has_alike_scores(ids: np.ndarray, score: np.ndarray) -> bool:
    """Say whether each ID's scores are close to each other, and not to those of the next ID.

    They would be close to those too if the column were a measurement that goes with the score.
    """
    random = np.random.default_rng(0)
    known = random.permutation(np.flatnonzero(~np.isnan(score)))  # the file may be sorted by score
    order = np.argsort(ids[known], kind="stable")
    ranks = pd.Series(score[known][order]).rank(pct=True).to_numpy()
    id_changes = np.diff(ids[known][order]) != 0
    if id_changes.all() or not id_changes.any():
        return False
    steps = np.abs(np.diff(ranks))
    within = steps[~id_changes].mean()
    across = steps[id_changes].mean()
    unrelated = np.abs(ranks - random.permutation(ranks)).mean()
    standard_error = steps.std() * np.sqrt(1 / id_changes.sum() + 1 / (~id_changes).sum())
    return bool(
        across - within > _STANDARD_ERRORS * standard_error
        and within < _CLEARLY_LESS * across
        and across > _CLEARLY_LESS * unrelated
    )


def _numbers_the_visits(ids: np.ndarray, visits: np.ndarray) -> bool:
    """Say whether no value in `visits` repeats within an ID, and chance cannot explain that."""
    earlier_rows = pd.Series(ids).groupby(ids).cumcount().to_numpy()
    value_count = visits.max() + 1
    if earlier_rows.max() >= value_count:
        return False
    log_chance_of_no_repeat = np.log1p(-earlier_rows / value_count).sum()
    if log_chance_of_no_repeat >= np.log(_CHANCE):
        return False
    return np.unique(ids * value_count + visits).size == ids.size


def _ids_of(cells: Sequence[Any]) -> np.ndarray:
    """Return the `identities` of any column. Cells that cannot be hashed, as lists, all differ."""
    try:
        return identities(cells)
    except TypeError:
        return np.arange(len(cells))


def _repeat_as_visits_do(ids: np.ndarray) -> bool:
    """Say whether some IDs repeat or are blank, with a likely number of patients and of visits."""
    patients = np.unique(ids[ids >= 0]).size
    return _LEAST_PATIENTS <= patients < ids.size <= patients * _MOST_VISITS


def find_id_column(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> int | None:
    """Return a column, not among those `used`, that seems to hold repeated IDs; or None.

    `score` and `outcome` have a value for each row of the table.
    """
    unused = [c for c, header in enumerate(table.headers) if header and c not in used]
    named = [column for column in unused if names_a_patient(table.headers[column])]
    has_data = ~(np.isnan(score) & np.isnan(outcome))  # as a row of units or a footnote has not
    repeating = [c for c in named if _repeat_as_visits_do(_ids_of(table.columns[c])[has_data])]
    if repeating:
        return min(repeating, key=table.is_vouched_for)
    top_ids = {column: _ids_of(table.columns[column][:_ROWS_EXAMINED]) for column in unused}
    # A copy of the outcome cannot number visits: it never repeats within a matched pair either.
    possible_visit_numbers = [
        values
        for values in top_ids.values()
        if values.min() >= 0
        and values.max() < _MOST_VISIT_NUMBERS
        and pd.Series(outcome[:_ROWS_EXAMINED]).groupby(values).nunique().max() > 1
    ]
    for column in unused:
        cells = table.columns[column]
        ends_in_id = squeezed(table.headers[column]).endswith("id")
        ids = _ids_of(cells) if ends_in_id else top_ids[column]
        if not _repeat_as_visits_do(ids) or ids[0] < 0:
            continue
        ids = carried_down(ids)
        rows_are_grouped = (np.diff(ids) >= 0).all()
        if (ends_in_id or rows_are_grouped) and _keeps_its_outcome(ids, outcome[: ids.size]):
            return column
        ids = ids[:_ROWS_EXAMINED]
        if ids.max() + 1 < _LEAST_PATIENTS_TO_COMPARE:
            continue
        if any(_numbers_the_visits(ids, visits) for visits in possible_visit_numbers):
            return column
        if _has_alike_scores(_in_order_of_value(ids, cells), score[: ids.size]):
            return column
    return None


def ask_about_visits(table: Table, column: int) -> None:
    """Stop and ask about a column that `find_id_column` has found."""
    header = table.headers[column]
    table.stop_and_ask(
        column,
        f"column {header!r} looks like a patient's ID, and it repeats or is blank. If the rows are "
        f"visits, give {option('id', header)} with keep= (--keep), and ever=True (--ever) if "
        "outcomes change; or choose one row a patient with where= (--where)",
    )
