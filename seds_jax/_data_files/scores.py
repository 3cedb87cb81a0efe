"""Reads a column of test results as scores, whether it holds numbers, words or grades."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .cells import (
    NO,
    SAMPLE_ROWS,
    YES,
    NotANumberError,
    distinct_cells,
    label_of,
    listing,
    read_numbers,
    says_no_value,
    spelling,
)
from .table import Table

# The usual words for a two-valued test's results, in English and then in other European languages.
_POSITIVE = {
    *("positive", "pos", "pos.", "+", "+ve", "(+)", "p", "reactive", "detected", "present"),
    *("positiv", "positif", "positivo", "positief"),
}
_NEGATIVE = {
    *("negative", "neg", "neg.", "-ve", "(-)", "absent", "not detected", "undetected"),
    *("non-reactive", "nonreactive", "non reactive", "not reactive"),
    *("negativ", "négatif", "negatif", "negativo", "negatief"),
}
_TWO_LEVELS = ["negative", "positive"]
_ADVICE = "; name a code with missing= (--missing), or order grades with levels= (--levels)"


class Scores(NamedTuple):
    """Holds a test's results as numbers."""

    values: np.ndarray  # NaN where there is no result
    levels: list[str] | None  # if the results are grades, the names of the values 0, 1, 2, ...


def _two_valued_ranks(table: Table, column: int) -> dict[str, int] | None:
    """Return 1 for each word for positive and 0 for negative; None if the column has no such word.

    A column that also holds numbers other than 0 and 1 gives None too.
    """
    cells = table.columns[column][:SAMPLE_ROWS]
    labels = table.value_labels.get(column)
    if labels:
        cells = [labels.get(cell, cell) for cell in cells]
    seen = set(map(spelling, cells))
    negative = NO | _NEGATIVE
    if "+" in seen:  # anywhere else a dash is a missing value
        negative |= {"-", "\u2013"}
    ranks = dict.fromkeys(negative, 0) | dict.fromkeys(YES | _POSITIVE, 1)
    words = (seen & ranks.keys()) - {"0", "1"}
    has_numbers = any(text[:1].isdigit() for text in seen - ranks.keys())
    return ranks if words and not has_numbers else None


def _categorical_levels(table: Table, column: int) -> list[Any] | None:
    """Return an ordered categorical column's levels. Rising numbers need none, and give None."""
    levels = table.orders.get(column, [])
    try:
        if all(a < b for a, b in itertools.pairwise(float(str(level)) for level in levels)):
            return None
    except ValueError:
        pass
    return levels


def read_scores(
    table: Table, column: int, levels: Sequence[Any] | None, missing: Collection[str]
) -> Scores:
    """Return a column of test results as numbers. Grades and two-valued results become 0, 1, ...

    `levels` is the user's list of grades from the lowest upwards, if any. `missing` holds the
    `spelling` of each of the user's codes for no value.
    """
    levels = levels or _categorical_levels(table, column)
    if levels is not None:
        ranks = {spelling(level): rank for rank, level in enumerate(levels)}
        if len(ranks) < max(len(levels), 2):
            raise InputError("levels are two or more distinct grades, from the lowest upwards")
    elif two_valued := _two_valued_ranks(table, column):
        ranks = two_valued
        levels = _TWO_LEVELS
    else:
        try:
            return Scores(read_numbers(table, column, missing), None)
        except NotANumberError as error:
            raise InputError(f"{error}{_ADVICE}") from None
    positions, cells = distinct_cells(table, column)
    labels = table.value_labels.get(column, {})
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        code = spelling(cell)
        name = spelling(labels.get(cell, cell))
        if name in missing or code in missing:
            continue
        if name in ranks:
            values[position] = ranks[name]
        elif says_no_value(name):
            continue
        elif code in ranks and levels != _TWO_LEVELS:  # a 1 labelled "Equivocal" is not positive
            values[position] = ranks[code]
        elif label_of(cell) is not None:
            problem = f"{name!r} is not among the levels {listing(levels)}{_ADVICE}"
            raise table.error(int((positions == position).argmax()), column, problem)
    return Scores(values[positions], list(map(str, levels)))
