"""Turns results into tidy tables: a row for each cell, a column for each input and variable."""

import itertools
import json
import math
import os
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError, import_extra
from .._files import check_target, refuse_an_input, writing
from .._vocabulary.flags import FLAGS
from .._vocabulary.variables import attributes
from .._waiting import waiting
from .._words.layout import exactly
from .labelled import spread
from .rates import with_rates

# Judgements: a longer table is gigabytes of text and better kept as a cube; and a table is
# formatted in pieces of so many rows, so that it needs little memory.
_MOST_ROWS = 10_000_000
_ROWS_AT_ONCE = 200_000


def _flag_words(variable: xr.DataArray) -> np.ndarray | None:
    """Return the word for each code of a flag such as `status`; None for any other variable.

    A value that xarray has masked becomes empty text.
    """
    attrs = attributes(str(variable.name)) if variable.name in FLAGS else {}
    meanings = {**attrs, **variable.attrs}.get("flag_meanings", "").split()
    if not meanings or variable.dtype.kind not in "fiu":
        return None
    codes = np.nan_to_num(variable.values, nan=len(meanings))
    if not np.isin(codes, range(len(meanings) + 1)).all():
        raise InputError(
            f"{variable.name} holds values that are not its codes, as after a mean: drop it"
        )
    return np.array([*meanings, ""], object)[codes.astype(int)]


def check_rows(rows: int) -> None:
    """Raise `InputError` if a table with this many rows is too long to write."""
    if rows > _MOST_ROWS:
        raise InputError(
            f"a table of {rows:,} rows is past the limit of {_MOST_ROWS:,}: "
            "select a slice, or write a .zarr cube"
        )


def _dimensions(result: xr.Dataset) -> dict[Hashable, int]:
    """Return the size of each of a result's dimensions, in the order of its widest variable."""
    widest = max(result.data_vars.values(), key=lambda variable: variable.ndim)
    return {dim: result.sizes[dim] for dim in (*widest.dims, *result.dims)}


def tidy(result: xr.Dataset) -> pd.DataFrame:
    """Return a result as a table with a row for each cell, and with its flags in words.

    The columns are the dimensions, then the other inputs, then the variables.
    """
    sizes = _dimensions(result)
    check_rows(math.prod(sizes.values()))
    columns = {}
    for name in dict.fromkeys([*sizes, *result.coords, *result.data_vars]):
        array = result[name]
        words = _flag_words(array)
        values = np.asarray(array.values if words is None else words)
        columns[name] = spread(xr.Variable(array.dims, values, fastpath=True), sizes).ravel()
    return pd.DataFrame(columns)


def rows_of(result: xr.Dataset, most: int | None = None) -> list[dict[str, Any]]:
    """Return a result's `tidy` rows as dictionaries: all, or at least the first `most`."""
    if most is not None and most < result["status"].size:
        for dim in result["status"].dims:
            cells_per_step = result["status"].size // result.sizes[dim]
            result = result.isel({dim: slice(math.ceil(most / cells_per_step))})
    table = tidy(result)
    columns = [table[name].tolist() for name in table]
    return [dict(zip(table, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _never_a_formula(value: Any) -> Any:
    """Return a value, after an apostrophe if it is text that a spreadsheet would run."""
    if not isinstance(value, str):
        return value
    if not (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return value
    try:
        is_number = math.isfinite(float(value))
    except ValueError:
        is_number = False
    return value if is_number else "'" + value


def _csv_text(table: pd.DataFrame, *, header: bool) -> str:
    """Return a table as CSV whose numbers read back exactly, and whose text is never a formula."""
    columns = {
        name: column.map(_never_a_formula) if column.dtype.kind == "O" else column
        for name, column in table.items()
    }
    safe = pd.DataFrame(columns).rename(columns=_never_a_formula)
    return str(safe.to_csv(index=False, header=header, float_format=exactly, lineterminator="\r\n"))


def _pieces(result: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield a result in slices of at most `_ROWS_AT_ONCE` cells, in the order of its table."""
    rows = math.prod(result.sizes.values())
    if rows <= _ROWS_AT_ONCE:
        yield result
        return
    dim = next(dim for dim, size in _dimensions(result).items() if size > 1)
    size = result.sizes[dim]
    # A dimension with no coordinate gets its positions as one, or each piece would count from 0.
    numbered = result.assign_coords({dim: result[dim].variable})
    step = max(1, _ROWS_AT_ONCE * size // rows)
    for start in range(0, size, step):
        yield from _pieces(numbered.isel({dim: slice(start, start + step)}))


def read_from(result: Any) -> list[str]:
    """Return the paths of the cube that a result was opened from and of its data file, if any."""
    encoding = getattr(result, "encoding", {})
    return [encoding[key] for key in ("source", "data_file") if key in encoding]


def as_dataset(result: Any) -> xr.Dataset:
    """Return a Dataset, or one that holds a DataArray. Anything else raises `InputError`."""
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError("a table is made of a Dataset with at least one variable, or a DataArray")
    return result


def _tables(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield a result's table in pieces. Any warnings about its file stand in the very first row."""
    notes = str(result.attrs.get("file_notes", "")).replace("\n", "; ")
    for number, piece in enumerate(_pieces(result)):
        table = tidy(with_rates(piece))
        if notes:
            is_first = (table.index == 0) & (number == 0)
            table.insert(table.shape[1], "file_notes", np.where(is_first, notes, ""), True)
        yield table


@waiting("Writing the table")
def to_csv(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, or a slice of a cube, as a tidy UTF-8 table of at most 10 million rows.

    Flags are written as words and NaN as an empty field. Text that a spreadsheet would run as
    a formula gets a leading apostrophe.
    """
    refuse_an_input(path, *read_from(result))
    target = check_target(path, overwrite)
    result = as_dataset(result)
    check_rows(math.prod(result.sizes.values()))
    with writing(target) as file:
        for number, table in enumerate(_tables(result)):
            file.write(_csv_text(table, header=number == 0).encode(errors="replace"))


@waiting("Writing the table")
def to_parquet(result: xr.Dataset, target: Path, cautions: Sequence[str]) -> None:
    """Write a result's tidy table as Parquet, to a path from `check_target`.

    The result's attributes and its `cautions` go where pandas finds a DataFrame's `attrs`.
    """
    arrow = import_extra("pyarrow", "formats")
    parquet = import_extra("pyarrow.parquet", "formats")
    check_rows(math.prod(result.sizes.values()))
    attrs = json.dumps({**result.attrs, "cautions": list(cautions)}, default=str)
    pieces = (
        arrow.Table.from_pandas(table.rename(columns=str), preserve_index=False)
        for table in _tables(result)
    )
    first = next(pieces)
    schema = first.schema.with_metadata({**first.schema.metadata, b"PANDAS_ATTRS": attrs})
    with writing(target) as file, parquet.ParquetWriter(file, schema) as writer:
        for piece in itertools.chain([first], pieces):
            writer.write_table(piece)
