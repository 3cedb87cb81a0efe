"""A result as an Excel workbook: its cells, its inputs and its cautions, each on a sheet."""

import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from .._errors import InputError, import_extra
from .._files import check_target, refuse_an_input, writing
from .._vocabulary.variables import in_words
from .._waiting import waiting
from .export import read_from, tidy
from .rates import with_rates_as_labels

MAX_ROWS = 1_048_575  # Excel's, less the header
_LONGEST_TEXT, _WIDEST = 32_767, 60
# What XML cannot hold, and text that Excel would take for its way of writing that.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_sheet(rows: int) -> None:
    import_extra("openpyxl", "excel")
    if rows > MAX_ROWS:
        raise InputError(
            f"a sheet of {rows:,} rows is past Excel's limit of {MAX_ROWS:,}: "
            "select a slice, or write a .csv table"
        )


def _add_sheet(
    book: Any, title: str, header: Sequence[Any], rows: Iterable[Any], widths: Any
) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell_of(value: Any) -> Any:
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if pd.isna(value) or value == "":
            return None
        text = _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        if len(text) > _LONGEST_TEXT:
            raise InputError(f"a text is over the {_LONGEST_TEXT:,} characters that Excel holds")
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # or text that starts with = would be a formula
        return cell

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    heads = [cell_of(str(name)) for name in header]
    for cell in filter(None, heads):
        cell.font = Font(bold=True)
    sheet.append(heads)
    for row in rows:
        sheet.append(list(map(cell_of, row)))


def _width(name: Any, column: pd.Series) -> int:
    texts = [value for value in column.head(200) if isinstance(value, str)]
    return min(max(10, *map(len, [str(name), *texts])), _WIDEST) + 3


def _inputs(result: xr.Dataset) -> Iterator[tuple[Any, Any, str]]:
    for name, coord in result.coords.items():
        value = f"{coord.size:,} values, on the first sheet" if coord.ndim else coord.item()
        yield name, value, in_words(coord)
    made_by = {name: result.attrs.get(name) for name in ("function", "package_version")}
    for name, value in {**json.loads(result.attrs.get("settings", "{}")), **made_by}.items():
        yield name, value, ""


@waiting("Writing the workbook")
def to_workbook(
    result: xr.Dataset, path: str | os.PathLike[str], cautions: Sequence[str], *, overwrite: bool
) -> None:
    refuse_an_input(path, *read_from(result))
    target = check_target(path, overwrite)
    check_sheet(math.prod(result.sizes.values()))
    result = with_rates_as_labels(result)
    table = tidy(
        result.drop_vars([name for name, coord in result.coords.items() if not coord.ndim])
    )
    book = import_extra("openpyxl", "excel").Workbook(write_only=True)
    widths = [_width(name, column) for name, column in table.items()]
    rows = zip(*(column.tolist() for _, column in table.items()), strict=True)
    _add_sheet(book, "Results", list(table), rows, widths)
    _add_sheet(book, "Inputs", ("input", "value", "meaning"), _inputs(result), (24, 32, 48))
    _add_sheet(
        book, "Cautions", ["caution"], ([text] for text in cautions or ["None applies."]), [160]
    )
    book.save(content := io.BytesIO())
    with writing(target) as file:
        file.write(content.getvalue())
