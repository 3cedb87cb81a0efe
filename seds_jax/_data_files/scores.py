"""A column of test results as numbers, whether it holds numbers, words or grades."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .cells import NO, YES, Unparsed, distinct_cells, label_of, listing, read_numbers, spelling
from .table import Table

_POSITIVE = {"positive", "pos", "pos.", "+", "+ve", "(+)", "p", "reactive", "detected", "present"}
_NEGATIVE = {"negative", "neg", "neg.", "-ve", "(-)", "non-reactive", "nonreactive", "absent"}
_NEGATIVE |= {"non reactive", "not reactive", "not detected", "undetected"}
_POSITIVE |= {"positiv", "positif", "positivo", "positief"}
_NEGATIVE |= {"negativ", "négatif", "negatif", "negativo", "negatief"}
_LOOKED_AT = 2000
_ADVICE = "; name a code with missing= (--missing), or order grades with levels= (--levels)"


def _two_valued(table: Table, column: int) -> dict[str, int] | None:
    """The rank of each word for a positive or a negative result, if the column has such words."""
    cells, labels = table.columns[column][:_LOOKED_AT], table.value_labels.get(column, {})
    seen = (
        {spelling(labels.get(cell, cell)) for cell in cells}
        if labels
        else set(map(spelling, cells))
    )
    # A dash is a missing value, except beside a plus sign.
    negative = NO | _NEGATIVE | ({"-", "\u2013"} if "+" in seen else set())
    ranks = dict.fromkeys(negative, 0) | dict.fromkeys(YES | _POSITIVE, 1)
    words = (seen & ranks.keys()) - {"0", "1"}
    numbers = [word for word in seen - ranks.keys() if word[:1].isdigit()]
    return ranks if words and not numbers else None


def _own_order(table: Table, column: int) -> list[Any] | None:
    """An ordered categorical's levels, unless they are rising numbers."""
    levels = table.orders.get(column)
    try:
        rising = all(a < b for a, b in itertools.pairwise(float(str(x)) for x in levels or ()))
    except ValueError:
        rising = False
    return None if rising else levels


def read_scores(
    table: Table, column: int, levels: Sequence[Any] | None, missing: Collection[str]
) -> tuple[np.ndarray, list[str] | None]:
    """The scores; and if they are ranks from 0, the names of the levels."""
    levels = levels or _own_order(table, column)
    if levels is not None:
        ranks = {spelling(level): rank for rank, level in enumerate(levels)}
        if len(ranks) < max(len(levels), 2):
            raise InputError("levels are two or more distinct grades, from the lowest upwards")
    elif found := _two_valued(table, column):
        ranks, levels = found, ["negative", "positive"]
    else:
        try:
            return read_numbers(table, column, missing), None
        except Unparsed as error:
            raise InputError(f"{error}{_ADVICE}") from None
    positions, cells = distinct_cells(table, column)
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        names = [spelling(table.value_labels.get(column, {}).get(cell, cell)), spelling(cell)]
        if not set(names).isdisjoint(missing):
            continue
        known = [
            name
            for name in names[: 1 if levels == ["negative", "positive"] else 2]
            if name in ranks
        ]
        if known:
            values[position] = ranks[known[0]]
        elif label_of(cell) is not None:
            problem = f"{names[0]!r} is not among the levels {listing(levels)}{_ADVICE}"
            raise table.error(int((positions == position).argmax()), column, problem)
    return values[positions], list(map(str, levels))
