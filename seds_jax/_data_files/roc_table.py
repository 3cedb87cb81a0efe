"""Reads an ROC table as papers and statistical programs write it.

Those are scikit-learn, pROC, yardstick, cutpointr, SPSS, SAS, Stata and MedCalc.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .cells import listing, read_numbers, spelling
from .header import is_blank
from .reader import read_table
from .table import Table

MOST_CUTOFFS = 1_000_000  # rows; a judgement, since a search scores every one

# Each column's headers, as `plain_header` gives them. Of two in one table, the earlier is taken.
_CUTOFF = (
    *("cutoff", "cutoffs", "threshold", "thresholds", "cutpoint", "criterion", "cutoffvalue"),
    *("xsorted", "prob", "problevel"),  # cutpointr's, and SAS's
    *(
        f"positiveif{way}thanorequalto{mark}"
        for way in ("greater", "less")
        for mark in ("", "a", "b")
    ),
)
_PROBABILITIES = ("prob", "problevel")
# A header that starts with "!" here is of one minus the rate. "se" is last: it may be an error's.
_RATES = {
    "se": (
        *("sensitivity", "sensitivities", "sens", "sensit", "tpr", "tpf", "truepositiverate"),
        *("recall", "!fnr", "!falsenegativerate", "!1sensitivity", "se"),
    ),
    "sp": (
        *("specificity", "specificities", "spec", "sp", "tnr", "truenegativerate"),
        *("!fpr", "!fpf", "!falsepositiverate", "!1specificity", "!1spec", "!1sp", "!1mspec"),
        *("!100specificity", "!x1specificity", "!oneminusspecificity"),
    ),
}
# Headers as they are usually spelt, by which the header is told from the titles above it.
_USUAL_HEADERS = (*_CUTOFF, *_RATES["se"], *_RATES["sp"], "fpr", "1 - specificity")
# A cutoff with its comparison, as in Stata's "( >= 4 )" and MedCalc's ">4 *".
_COMPARISON = re.compile(r"\(? ?(>=|<=|[<>\u2264\u2265]) ?(.*?)[ *)]*")
_STRICT = {">": 1, "<": -1}  # the way in which the next score that is positive lies
_MOST_DECIMALS = 12  # beyond which a float cannot be trusted to hold what was written


class RocTable(NamedTuple):
    """Holds an ROC table's columns in the order of its rows. A score at a cutoff is positive."""

    cutoff: np.ndarray
    se: np.ndarray
    sp: np.ndarray
    table: Table  # as it was read, without any footnotes
    columns: tuple[int, ...]  # those of the table that the three are from


def plain_header(header: str) -> str:
    """Return a header's letters and digits in lower case, without any mention of per cent."""
    return re.sub(r"[^a-z0-9]|percent|pct", "", spelling(header))


def _find(table: Table, name: str, headers: Iterable[str]) -> tuple[int, str]:
    """Return the column that has the first possible one of these headers, and that header."""
    plain = list(map(plain_header, table.headers))
    for header in headers:
        found = [column for column, own in enumerate(plain) if own == header.removeprefix("!")]
        if len(found) > 1:
            raise InputError(f"{table.name} has {len(found)} columns for {name}: remove or rename")
        if found:
            return found[0], header
    raise InputError(
        f"{table.name} has no column {name}: an ROC table has cutoff, se and sp, and this one "
        f"has {listing(table.headers)}"
    )


def _without_footnotes(table: Table, rate_columns: Iterable[int]) -> Table:
    """Return a table without the rows of words at its foot, such as SPSS and MedCalc write."""
    rate_columns = list(rate_columns)
    count = len(table.lines)
    while count > 1:
        cells = [column[count - 1] for column in table.columns]
        has_words = any(
            isinstance(cell, str) and re.search(r"[a-z]{3} |---", cell) for cell in cells
        )
        if not (has_words and all(is_blank(cells[column]) for column in rate_columns)):
            break
        count -= 1
    return table if count == len(table.lines) else table.only(np.arange(count))


def _read_rates(table: Table, columns: dict[str, int]) -> dict[str, np.ndarray]:
    """Read the two columns of rates as fractions, whether or not they are in per cent."""
    rates = {}
    for name, column in columns.items():
        rates[name] = read_numbers(table, column)
        if np.isnan(rates[name]).any():
            raise table.error(int(np.isnan(rates[name]).argmax()), column, f"{name} is missing")
    are_over_one = {name: bool(values.max() > 1) for name, values in rates.items()}
    is_in_per_cent = all(
        are_over_one[name] or re.search("%|percent|100", spelling(table.headers[column]))
        for name, column in columns.items()
    )
    scale = 100 if is_in_per_cent and any(are_over_one.values()) else 1
    for name, column in columns.items():
        wrong = np.flatnonzero((rates[name] < 0) | (rates[name] > scale))
        if wrong.size:
            problem = (
                f"{name} is {rates[name][wrong[0]]:g}: give both rates from 0 to 1, or both in "
                "per cent"
            )
            raise table.error(wrong[0], column, problem)
    if scale == 1:
        return rates
    return {name: (values / scale).round(15) for name, values in rates.items()}


def _last_place(values: np.ndarray) -> int:
    """Return the number of decimals with which these numbers were written."""
    finite = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS):
        if (finite.round(decimals) == finite).all():
            return decimals
    return _MOST_DECIMALS


def _read_cutoffs(table: Table, column: int) -> np.ndarray:
    """Read the cutoffs, with NaN where there is none. One such as ">4" becomes the next score."""
    cells: Any = table.columns[column]
    strictness = np.zeros(len(cells))
    if not isinstance(cells, np.ndarray) or cells.dtype.hasobject:
        cells = list(cells)
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and (found := _COMPARISON.fullmatch(spelling(cell))):
                strictness[row] = _STRICT.get(found[1], 0)
                cells[row] = found[2]
    columns = [*table.columns[:column], cells, *table.columns[column + 1 :]]
    # A workbook cannot hold an infinity, and R writes #NUM! in its place.
    values = read_numbers(replace(table, columns=columns), column, {"#num!"}, may_be_infinite=True)
    if not strictness.any():
        return values
    decimals = _last_place(values)
    moved = (values + strictness * 10.0**-decimals).round(decimals)
    if (
        np.count_nonzero(strictness) > 1
    ):  # Stata's last row alone is strict, and has nobody positive
        row = np.flatnonzero(strictness)[0]
        written = str(table.columns[column][row]).strip()
        table.notes.append(
            f"a score at a cutoff is positive here, so {written} in {table.name} is given as "
            f"{moved[row]:.15g}, and so on: that is the same if scores are multiples of "
            f"{10.0**-decimals:g}"
        )
    return moved


def _with_infinite_ends(cutoff: np.ndarray, se: np.ndarray, sp: np.ndarray) -> np.ndarray:
    """Return the cutoffs, with an infinity for each that is absent at an end of the curve."""
    known = np.flatnonzero(~np.isnan(cutoff))
    if known.size < 2:
        return cutoff
    lowest, highest = known[cutoff[known].argmin()], known[cutoff[known].argmax()]
    everyone_positive = -np.inf if (se - sp)[lowest] > (se - sp)[highest] else np.inf
    ends = np.select(
        [(se == 1) & (sp == 0), (se == 0) & (sp == 1)],
        [everyone_positive, -everyone_positive],
        np.nan,
    )
    return np.where(np.isnan(cutoff), ends, cutoff)


def _refuse_standard_errors(table: Table, column: int, se: np.ndarray, sp: np.ndarray) -> None:
    """Raise if a column "SE" holds a rate's standard errors. Those are never over a half."""
    if se.max() <= 0.5 and np.median(se + sp) < 1:
        raise InputError(
            f"{table.name}: column {table.headers[column]!r} looks like a standard error, since as "
            "a sensitivity it is worse than chance. Name the right column sensitivity"
        )


def read_roc_table(source: Any) -> RocTable:
    """Return the ROC table in a file or a table. Raise `InputError` if a value cannot be used."""
    table = read_table(source, _USUAL_HEADERS)
    if not 0 < len(table.lines) <= MOST_CUTOFFS:
        raise InputError(f"an ROC table has from 1 to {MOST_CUTOFFS:,} rows")
    cutoff_column, cutoff_header = _find(table, "cutoff", _CUTOFF)
    columns, headers = {}, {}
    for name, spellings in _RATES.items():
        columns[name], headers[name] = _find(table, name, spellings)
    table = _without_footnotes(table, columns.values())

    rates = _read_rates(table, columns)
    se, sp = ((1 - rates[r]).round(15) if headers[r][0] == "!" else rates[r] for r in _RATES)
    if headers["se"] == "se":
        _refuse_standard_errors(table, columns["se"], se, sp)
    cutoff = _with_infinite_ends(_read_cutoffs(table, cutoff_column), se, sp)
    if np.isnan(cutoff).any():
        raise table.error(int(np.isnan(cutoff).argmax()), cutoff_column, "cutoff is missing")
    if cutoff_header in _PROBABILITIES:
        table.notes.append(f"the cutoffs of {table.name} are a model's probabilities, not scores")
    return RocTable(cutoff, se, sp, table, (cutoff_column, *columns.values()))
