"""`export`: a result as a table, a workbook or a page, by the ending of the file's name."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from ._cautions import cautions
from ._cube.export import as_dataset, check_rows, read_from, to_csv, to_parquet
from ._cube.workbook import check_sheet, to_workbook
from ._errors import import_extra
from ._files import check_target, refuse_an_input

TABLES = (".csv", ".xlsx", ".parquet")


def check_table(path: str | os.PathLike[str], rows: int, *, overwrite: bool) -> None:
    """Raise `InputError` if a table of so many rows cannot be written at `path`."""
    check_target(path, overwrite, *TABLES)
    name = os.fspath(path).lower()
    if name.endswith(".xlsx"):
        check_sheet(rows)
    elif name.endswith(".parquet"):
        import_extra("pyarrow", "formats")
    check_rows(rows)


def write_table(
    result: xr.Dataset, path: str | os.PathLike[str], said: Sequence[str], *, overwrite: bool
) -> None:
    """Write a result as one of the `TABLES`, with the cautions `said` where there is room."""
    refuse_an_input(path, *read_from(result))
    target = check_target(path, overwrite, *TABLES)
    name = os.fspath(path).lower()
    if name.endswith(".csv"):
        to_csv(result, path, overwrite=overwrite)
    elif name.endswith(".xlsx"):
        to_workbook(result, target, said)
    else:
        to_parquet(result, target, said)


def export(
    result: xr.Dataset | xr.DataArray | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write a result, a slice of one, or the cube at a path, as `seds export` does.

    The ending of `path` chooses the format: .csv or .parquet for a tidy table, .xlsx for a workbook
    with the inputs and the cautions, or .html for a page that explores the result offline.
    """
    target = check_target(path, overwrite, *TABLES, ".html")
    if isinstance(result, str | os.PathLike):
        from ._cube.reader import open_cube  # zarr is slow to import

        result = open_cube(result)
    refuse_an_input(path, *read_from(result))
    result = as_dataset(result)
    if os.fspath(path).lower().endswith(".html"):
        from ._explorer.page import export_page
        from ._explorer.source import Source

        export_page(Source(result, Path(path).stem), target, overwrite=overwrite)
    else:
        check_table(path, math.prod(result.sizes.values()), overwrite=overwrite)
        needs_cautions = "status" in result and not os.fspath(path).lower().endswith(".csv")
        write_table(result, path, cautions(result) if needs_cautions else [], overwrite=overwrite)
