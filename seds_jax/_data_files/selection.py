"""Keeps the rows that `where` asks for, and notices a table that pools several endpoints."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .cells import SAMPLE_ROWS, distinct_cells, label_of, listing, spelling
from .identifiers import squeezed
from .table import Table, option
from .visits import carried_down, identities

# The headers, without separators, under which CDISC's long tables say what a row measures.
_CDISC_HEADER = re.compile(r"param(cd|n)?|[a-z]{2}testcd")
# Headers that may say so too, but may also name each patient's one event.
_LOOSE_HEADER = re.compile(r"(endpoint|parameter|analyte|assay|test)(name|code|type)?|etype")
# The usual abbreviations of endpoints that are times to an event.
_ENDPOINTS = {"os", "pfs", "dfs", "rfs", "efs", "dss", "css", "dmfs", "mfs", "ttp", "dfi", "pfi"}


def _rows_with(table: Table, column: int, wanted: Sequence[Any]) -> np.ndarray:
    """Mark the rows whose cell in a column, or its label, is among those `wanted`."""
    positions, cells = distinct_cells(table, column)
    labels = table.value_labels.get(column, {})
    spellings = [{spelling(cell), spelling(labels.get(cell, cell))} for cell in cells]
    known = set().union(*spellings)
    values: list[Any] = []
    for entry in wanted:  # text that is not itself a value may list several, with commas
        is_a_list = isinstance(entry, str) and spelling(entry) not in known
        values += entry.split(",") if is_a_list else [entry]
    for value in values:
        if spelling(value) not in known:
            seen = listing([str(labels.get(cell, cell)) for cell in cells])
            raise InputError(f"no row has {table.headers[column]} = {value}: it holds {seen}")
    chosen = set(map(spelling, values))
    return np.array([bool(each & chosen) for each in spellings], bool)[positions]


def selected(
    table: Table, where: Mapping[Any, Sequence[Any]], id_column: int | None
) -> tuple[Table, str]:
    """Return the rows with a wanted value in each column of `where`, and a phrase for that."""
    is_kept = np.ones(len(table.lines), bool)
    conditions = []
    for header, wanted in where.items():
        column = table.index(header)
        is_kept &= _rows_with(table, column, wanted)
        conditions.append(f"{table.headers[column]} = {' or '.join(map(str, wanted))}")
    condition = " and ".join(conditions)
    if not is_kept.any():
        raise InputError(f"no row of {table.name} has {condition}")
    if id_column is not None:
        # A blank ID means the one above, which may be among the rows that go.
        blank = np.flatnonzero(is_kept & (identities(table.columns[id_column]) < 0))
        if blank.size:
            raise table.error(blank[0], id_column, "with where, every row needs its ID")
    phrase = f"only the {is_kept.sum():,} rows with {condition} count"
    return table.only(np.flatnonzero(is_kept)), phrase


def _names_endpoints(table: Table, column: int, id_column: int | None) -> bool:
    """Say whether a column seems to say which of several endpoints or assays each row is of."""
    header = squeezed(table.headers[column])
    cells = table.columns[column]
    if _CDISC_HEADER.fullmatch(header):
        return bool(identities(cells).max() > 0)
    if id_column is None:
        return False
    if not _LOOSE_HEADER.fullmatch(header):
        spread = cells[:: max(1, len(cells) // SAMPLE_ROWS)]
        texts = {cell for cell in (*cells[:SAMPLE_ROWS], *spread) if isinstance(cell, str)}
        if len(set(map(spelling, texts)) & _ENDPOINTS) < 2:
            return False
    values = pd.Series(identities(cells)).where(lambda numbers: numbers >= 0)
    patients = carried_down(identities(table.columns[id_column]))
    return bool((values.groupby(patients).nunique() > 1).mean() > 0.5)


def ask_about_endpoints(table: Table, used: Collection[int], id_column: int | None) -> None:
    """Stop and ask if a column that is not among those `used` shows rows of several endpoints.

    `id_column` holds the patients' IDs, if those repeat.
    """
    found = [
        column
        for column in range(len(table.headers))
        if column not in used and _names_endpoints(table, column, id_column)
    ]
    if not found or any(map(table.is_vouched_for, found)):
        return
    column = min(found, key=lambda each: not squeezed(table.headers[each]).endswith("cd"))
    header = table.headers[column]
    values = [str(cell).strip() for cell in distinct_cells(table, column)[1] if label_of(cell)]
    table.stop_and_ask(
        column,
        f"column {header!r} says that the rows are of several endpoints or assays, "
        f"{listing(values)}. Choose one, as by {option('where', f'{header}={values[0]}')}",
    )
