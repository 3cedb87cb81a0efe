"""Finds a column of patients' IDs that repeat, by its name or by how the rows behave around it."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .table import Table, header_key
from .visits import carried_down, identities

_PERSON = "patient(en)?|pat|pt|p|u?subj(ect)?|sub|participant|person|individual|record|case|child"
_NUMBER = "id|identifier|no|nr|num|number|nummer|code|key|name|#"
_ID = re.compile(
    rf"(unique)?(({_PERSON})({_NUMBER})?|id({_PERSON})?|mrn|(nhs|hospital)(no|number))"
)
_LOOKED_AT = 5000  # rows, of a column whose name is no sign
_LEAST_PATIENTS, _MOST_VISITS = 5, 200
# Behaviour alone counts only among so many groups. A column that numbers the visits has at most so
# many values, which is fewer than a plate has wells.
_MANY_PATIENTS, _MOST_NUMBERED = 15, 20
_CHANCE, _STANDARD_ERRORS = 1e-6, 4.75


def squeezed(header: str) -> str:
    return header_key(header).replace("_", "")


def names_a_patient(header: str) -> bool:
    return bool(_ID.fullmatch(squeezed(header)))


def _keeps_its_outcome(ids: np.ndarray, outcome: np.ndarray) -> bool:
    """The outcome never changes within an ID, and that is not by chance."""
    known = ~np.isnan(outcome)
    order = np.argsort(ids[known], kind="stable")
    borders, changes = np.diff(ids[known][order]) != 0, np.diff(outcome[known][order]) != 0
    agreed = changes.any() and not (changes & ~borders).any()
    return bool(agreed and borders.mean() ** changes.sum() < _CHANCE)


def _in_order_of_value(ids: np.ndarray, cells: Sequence[Any]) -> np.ndarray:
    """The IDs, renumbered as their values rise."""
    values = pd.Series([str(cells[row]) for row in np.unique(ids, return_index=True)[1].tolist()])
    numbers = pd.to_numeric(values.str.replace(",", "."), errors="coerce")
    return (values if numbers.isna().any() else numbers).rank(method="first").to_numpy()[ids]


def _has_alike_scores(ids: np.ndarray, score: np.ndarray) -> bool:
    """An ID's scores are close to each other, and not to those of the next ID.

    They would be close to those too if the column were a measurement that goes with the score.
    """
    random = np.random.default_rng(0)
    known = random.permutation(np.flatnonzero(~np.isnan(score)))  # the file may be sorted by score
    order = np.argsort(ids[known], kind="stable")
    ranks = pd.Series(score[known][order]).rank(pct=True).to_numpy()
    borders, steps = np.diff(ids[known][order]) != 0, np.abs(np.diff(ranks))
    if borders.all() or not borders.any():
        return False
    within, across = steps[~borders].mean(), steps[borders].mean()
    unrelated = np.abs(ranks - random.permutation(ranks)).mean()
    error = steps.std() * np.sqrt(1 / borders.sum() + 1 / (~borders).sum())
    is_clear = across - within > _STANDARD_ERRORS * error
    return bool(is_clear and within < 0.6 * across and across > 0.6 * unrelated)


def _has_numbered_visits(ids: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Some other column never repeats within an ID, and that is not by chance."""
    earlier = pd.Series(ids).groupby(ids).cumcount().to_numpy()
    for visits in others:
        count = visits.max() + 1
        if (
            earlier.max() < count
            and np.log1p(-earlier / count).sum() < np.log(_CHANCE)
            and np.unique(ids * count + visits).size == ids.size
        ):
            return True
    return False


def _identities(cells: Sequence[Any]) -> np.ndarray:
    try:
        return identities(cells)
    except TypeError:  # cells that are lists, or the like
        return np.arange(len(cells))


def _repeat(given: np.ndarray) -> bool:
    count = int(given.max()) + 1
    return _LEAST_PATIENTS <= count < given.size <= count * _MOST_VISITS


def _candidates(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> Iterator[int]:
    others = [c for c, header in enumerate(table.headers) if header and c not in used]
    for column in others:
        if names_a_patient(table.headers[column]) and _repeat(_identities(table.columns[column])):
            yield column
    early = {column: _identities(table.columns[column][:_LOOKED_AT]) for column in others}
    # A copy of the outcome never repeats within a matched pair, which is no patient.
    numbering = [
        given
        for given in early.values()
        if given.min() >= 0
        and given.max() < _MOST_NUMBERED
        and pd.Series(outcome[:_LOOKED_AT]).groupby(given).nunique().max() > 1
    ]
    for column, given in early.items():
        if is_some_id := squeezed(table.headers[column]).endswith("id"):
            given = _identities(table.columns[column])
        if not _repeat(given) or given[0] < 0:
            continue
        ids = carried_down(given)
        if (is_some_id or (np.diff(ids) >= 0).all()) and _keeps_its_outcome(
            ids, outcome[: ids.size]
        ):
            yield column
        ids = ids[:_LOOKED_AT]
        if ids.max() + 1 >= _MANY_PATIENTS and (
            _has_numbered_visits(ids, numbering)
            or _has_alike_scores(_in_order_of_value(ids, table.columns[column]), score[: ids.size])
        ):
            yield column


def repeated_ids(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> Iterator[str]:
    if (column := next(_candidates(table, used, score, outcome), None)) is not None:
        header = table.headers[column]
        yield (
            f"column {header!r} looks like a patient's ID, and it repeats or is blank, yet each of "
            f"the {outcome.size:,} rows was taken as a patient: if they are visits, use "
            f"id={header!r} with keep= (--id, --keep), and ever=True (--ever) if outcomes change"
        )
