"""Finds the header and the rows in a CSV, TSV or .xlsx file, or in a DataFrame."""

import array
import collections
import contextlib
import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from .._errors import InputError, import_extra
from .table import Table, check_length, header_key
from .text import decode, read_bytes

Row = tuple[int, Sequence[Any]]

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_ROWS = 60
_HEAD_CHARACTERS = 1 << 20


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _width(cells: Sequence[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if not _is_blank(cell)), default=0)


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quote is out of place ({error})") from None


def _head_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The record that would start on each early line, so that no title's quote hides the header."""
    lines = [line + "\n" for line in text[:_HEAD_CHARACTERS].split("\n")]
    for start in range(len(lines)):
        with contextlib.suppress(csv.Error):
            cells = next(
                csv.reader(lines[start : start + 9], delimiter=delimiter, skipinitialspace=True)
            )
            if _width(cells):
                yield start + 1, cells


def _best_header(head: list[Row], wanted: set[str]) -> tuple[tuple[int, ...], int]:
    """The row most like a header, with its merit: wanted names first, then the usual width."""
    if not head:
        return (0, 0), 0
    usual = collections.Counter(_width(cells) for _, cells in head[len(head) // 2 :]).most_common(1)
    merits = [
        (
            len(wanted & {header_key(cell) for cell in cells}),
            min(_width(cells), usual[0][0]) if _width(cells) >= usual[0][0] - 1 else 0,
        )
        for _, cells in head
    ]
    return max(merits), merits.index(max(merits))


def _are_row_names(cells: list[Any]) -> bool:
    """R writes row names with no header above them: rising numbers, or distinct words."""
    if all(str(cell).isdecimal() for cell in cells):
        return all(int(a) < int(b) for a, b in itertools.pairwise(cells)) and int(cells[0]) > 0
    return len(set(cells)) == len(cells) and all(re.search("[^\\W\\d]", str(c)) for c in cells)


def _assemble(name: str, rows: Iterator[Row], delimiter: str | None) -> Table:
    """The table whose header is the first of `rows`."""
    first = next(rows)[1]
    headers = ["" if cell is None else str(cell).strip() for cell in first[: _width(first)]]
    width = len(headers)
    cells: list[Any] = []
    lines, long_lines = array.array("q"), array.array("q")
    word = "line" if delimiter else "row"

    def too_long(line: int) -> InputError:
        return InputError(
            f"{name}, {word} {line} has more fields than the header's {width}: "
            "look for a stray delimiter, or a decimal comma outside quotes"
        )

    for line, row in rows:
        if len(row) > width and (used := _width(row)) > width:
            if used > width + 1:
                raise too_long(line)
            long_lines.append(line)
        cells.extend(row[: width + 1])
        cells.extend([""] * (width + 1 - len(row)))
        lines.append(line)
        check_length(len(lines), name)
    if not lines:
        raise InputError(f"{name} has a header but no rows")
    columns = [cells[i :: width + 1] for i in range(width + 1)]
    if not long_lines:
        return Table(name, headers, columns[:-1], lines, delimiter)
    if len(long_lines) < len(lines) or not _are_row_names(columns[0]):
        raise too_long(long_lines[0])
    return Table(name, ["", *headers], columns, lines, delimiter)


def _from_text(text: str, name: str, wanted: set[str]) -> Table:
    check_length(text.count("\n") - _HEAD_ROWS, name)
    found: dict[str, tuple[tuple[int, ...], int]] = {}
    for delimiter in _DELIMITERS:
        head = list(itertools.islice(_head_rows(text, delimiter), _HEAD_ROWS))
        merit, position = _best_header(head, wanted)
        # Spaces delimit only where nothing else finds as many of the wanted names.
        if head and (delimiter != " " or merit[0] > max(m[0] for m, _ in found.values())):
            found[delimiter] = merit, head[position][0]
        elif not head:
            raise InputError(f"{name} is empty")
    delimiter = max(found, key=lambda delimiter: found[delimiter][0])
    # Blank out the title: its quotes and delimiters follow no rule.
    above = found[delimiter][1] - 1
    body = "\n" * above + text.split("\n", above)[-1]
    return _assemble(name, _text_rows(body, delimiter, name), delimiter)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers record them wrongly, and rows would be lost
    numbered: Iterable[Row] = enumerate(sheet.iter_rows(values_only=True), 1)
    return ((line, cells) for line, cells in numbered if _width(cells))


def _from_excel(content: bytes, name: str, wanted: set[str]) -> Table:
    openpyxl = import_extra("openpyxl", "excel")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        except (zipfile.BadZipFile, KeyError, OSError, ValueError):
            raise InputError(f"{name} is not an .xlsx workbook: save it as .xlsx or CSV") from None
        found = {
            sheet.title: _best_header(
                list(itertools.islice(_sheet_rows(sheet), _HEAD_ROWS)), wanted
            )
            for sheet in book.worksheets
        }
        title = max(found, key=lambda title: found[title][0])
        (matches, width), position = found[title]
        rivals = [other for other, (merit, _) in found.items() if merit[0] == matches > 0]
        if len(rivals) > 1:
            raise InputError(
                f"{name} has these columns on the sheets {', '.join(map(repr, rivals))}: "
                "save the one you mean as a file of its own"
            )
        if not matches and not width:
            raise InputError(f"{name} is empty")
        return _assemble(name, itertools.islice(_sheet_rows(book[title]), position, None), None)


def read_table(source: str | os.PathLike[str] | pd.DataFrame, wanted: Collection[object]) -> Table:
    """The table in `source`. The `wanted` headers tell the header from any title above it."""
    if isinstance(source, pd.DataFrame):
        check_length(len(source), "the DataFrame")
        columns = [column.to_numpy() for _, column in source.items()]
        return Table("the DataFrame", list(map(str, source.columns)), columns, source.index)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data is a path or a pandas DataFrame, not a {type(source).__name__}")
    content, name = read_bytes(source), os.fspath(source)
    keys = set(map(header_key, wanted))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or protected Excel file: save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _from_excel(content, name, keys)
    return _from_text(decode(content, name), name, keys)
