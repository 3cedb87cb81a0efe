"""Results as tidy tables: one row a cell, one column for each input and variable."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from .._files import check_target, refuse_an_input, writing
from .._vocabulary.flags import FLAGS
from .._vocabulary.variables import attributes
from .._waiting import waiting
from .._words.layout import exactly
from .labelled import spread
from .rates import with_rates

MAX_ROWS = 10_000_000
_ROWS_AT_ONCE = 200_000


def flag_names(variable: xr.DataArray) -> np.ndarray | None:
    """A flag variable's values as its CF meanings; empty where xarray has masked them."""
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
    if rows > MAX_ROWS:
        raise InputError(
            f"a table of {rows:,} rows is past the limit of {MAX_ROWS:,}: "
            "select a slice, or write a .zarr cube"
        )


def tidy(result: xr.Dataset) -> pd.DataFrame:
    """Dimensions first, then the other inputs, then the variables, with flags spelt out."""
    widest = max(result.data_vars.values(), key=lambda variable: variable.ndim)
    sizes = {dim: result.sizes[dim] for dim in (*widest.dims, *result.dims)}
    check_rows(math.prod(sizes.values()))
    columns = {}
    for name in dict.fromkeys([*sizes, *result.coords, *result.data_vars]):
        array = result[name]
        values = array.values if (names := flag_names(array)) is None else names
        columns[name] = spread(
            xr.Variable(array.dims, np.asarray(values), fastpath=True), sizes
        ).ravel()
    return pd.DataFrame(columns)


def rows_of(result: xr.Dataset, most: int | None = None) -> list[dict[str, Any]]:
    """The result's cells as mappings: all of them, or at least the first `most`."""
    if most is not None and most < result["status"].size:
        for dim in result["status"].dims:
            inner = result["status"].size // result.sizes[dim]
            result = result.isel({dim: slice(-(-most // inner))})
    table = tidy(result)
    columns = [table[name].tolist() for name in table]
    return [dict(zip(table, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _as_text(value: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or not (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return value
    try:
        is_number = math.isfinite(float(value))
    except ValueError:
        is_number = False
    return value if is_number else "'" + value


def csv_text(table: pd.DataFrame, *, header: bool = True) -> str:
    """CSV whose numbers read back exactly and whose text cannot act as a formula."""
    text = {
        name: column.map(_as_text) for name, column in table.items() if column.dtype.kind == "O"
    }
    safe = pd.DataFrame({**dict(table.items()), **text}).rename(columns=_as_text)
    return str(safe.to_csv(index=False, header=header, float_format=exactly, lineterminator="\r\n"))


def _pieces(result: xr.Dataset) -> Iterator[xr.Dataset]:
    rows = math.prod(result.sizes.values())
    if rows <= _ROWS_AT_ONCE:
        yield result
        return
    widest = max(result.data_vars.values(), key=lambda variable: variable.ndim)
    dim = next(dim for dim in (*widest.dims, *result.dims) if result.sizes[dim] > 1)
    size = result.sizes[dim]
    numbered = result.assign_coords({dim: result[dim].variable})
    step = max(1, _ROWS_AT_ONCE * size // rows)
    for start in range(0, size, step):
        yield from _pieces(numbered.isel({dim: slice(start, start + step)}))


def read_from(result: Any) -> list[str]:
    """The cube that a result was opened from, and the file that it was computed from, if any."""
    encoding = getattr(result, "encoding", {})
    return [encoding[key] for key in ("source", "data_file") if key in encoding]


@waiting("Writing the table")
def to_csv(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, or a slice of a cube, as a tidy UTF-8 table of at most 10 million rows.

    Flags are written as words and NaN as an empty field. Text that a spreadsheet would run as
    a formula gets a leading apostrophe.
    """
    refuse_an_input(path, *read_from(result))
    target = check_target(path, overwrite)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError("to_csv takes a Dataset with at least one variable, or a DataArray")
    check_rows(math.prod(result.sizes.values()))
    with writing(target) as file:
        for number, piece in enumerate(_pieces(result)):
            file.write(
                csv_text(tidy(with_rates(piece)), header=number == 0).encode(errors="replace")
            )
