"""Writes a result as an Excel workbook, with a sheet each for its cells, inputs and cautions."""

import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from .._errors import InputError, import_extra
from .._files import naming_the_temporary_folder, writing
from .._vocabulary.variables import in_words
from .._waiting import waiting
from .export import tidy
from .rates import with_rates_as_labels

_MOST_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_LONGEST_TEXT = 32_767  # Excel's limit for one cell
# The widths of columns, in characters, are chosen for their look. A column of results fits the text
# in its first rows, within these bounds.
_NARROWEST = 10
_WIDEST = 60
_PADDING = 3
_ROWS_MEASURED = 200
_INPUT_WIDTHS = (24, 32, 48)
_CAUTION_WIDTH = 160
# What XML cannot hold, and text that Excel would take for its way of writing that.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_sheet(rows: int) -> None:
    """Raise `InputError` if openpyxl is not installed, or a sheet cannot hold this many rows."""
    import_extra("openpyxl", "excel")
    if rows > _MOST_SHEET_ROWS:
        raise InputError(
            f"a sheet of {rows:,} rows is past Excel's limit of {_MOST_SHEET_ROWS:,}: "
            "select a slice, or write a .csv table"
        )


def _add_sheet(
    book: Any, title: str, header: Sequence[Any], rows: Iterable[Any], widths: Sequence[int]
) -> None:
    """Add a sheet to a write-only openpyxl workbook, with a bold header that stays in view."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell_of(value: Any) -> Any:
        """Return a number as it is, None for no value, and anything else as a cell of text."""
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
    """Return the width, in characters, for a column of results with the header `name`."""
    texts = [value for value in column.head(_ROWS_MEASURED) if isinstance(value, str)]
    longest = max(map(len, [str(name), *texts]))
    return min(max(longest, _NARROWEST), _WIDEST) + _PADDING


def _inputs(result: xr.Dataset) -> Iterator[tuple[Any, Any, str]]:
    """Yield the name, the value and the meaning of each of a result's inputs and settings."""
    for name, coord in result.coords.items():
        value = f"{coord.size:,} values, on the first sheet" if coord.ndim else coord.item()
        yield name, value, in_words(coord)
    made_by = {name: result.attrs.get(name) for name in ("function", "package_version")}
    for name, value in {**json.loads(result.attrs.get("settings", "{}")), **made_by}.items():
        yield name, value, ""
    if result.attrs.get("assumed"):
        yield "assumed", result.attrs["assumed"], "How the file was read"


@waiting("Writing the workbook")
def to_workbook(result: xr.Dataset, target: Path, cautions: Sequence[str]) -> None:
    """Write a result, and the sentences in `cautions`, as .xlsx to a path from `check_target`."""
    check_sheet(math.prod(result.sizes.values()))
    result = with_rates_as_labels(result)
    fixed_inputs = [name for name, coord in result.coords.items() if not coord.ndim]
    table = tidy(result.drop_vars(fixed_inputs))
    book = import_extra("openpyxl", "excel").Workbook(write_only=True)
    widths = [_width(name, column) for name, column in table.items()]
    rows = zip(*(column.tolist() for _, column in table.items()), strict=True)
    caution_rows = [[text] for text in cautions or ["None applies."]]
    content = io.BytesIO()
    with naming_the_temporary_folder("write a workbook"):  # where openpyxl puts each sheet
        _add_sheet(book, "Results", list(table), rows, widths)
        _add_sheet(book, "Inputs", ("input", "value", "meaning"), _inputs(result), _INPUT_WIDTHS)
        _add_sheet(book, "Cautions", ["caution"], caution_rows, [_CAUTION_WIDTH])
        book.save(content)
    with writing(target) as file:
        file.write(content.getvalue())
