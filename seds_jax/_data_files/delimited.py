"""Finds the delimiter, the header and the rows in CSV and its kin."""

import array
import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

from .._errors import InputError
from .header import HEAD_ROWS, Row, best_header, width_of
from .table import Table, check_length

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_CHARACTERS = 1 << 20


def _rows_within(cells: list[str], delimiter: str) -> int:
    """How many lines inside quotes look like rows, as when two ditto marks pair up."""
    count = 0
    for cell in cells:
        if "\n" in cell:
            first, *whole, last = cell.split("\n")
            for line in (*whole, first + last):
                fields = line.split(delimiter)
                has_number = any(re.fullmatch(r"\s*-?[\d.,]+\s*", field) for field in fields)
                count += has_number and len(fields) >= max(len(cells) - 1, 2)
    return count


def _text_rows(text: str, delimiter: str, name: str, swallowed: dict[int, int]) -> Iterator[Row]:
    """`swallowed` gets the count of `_rows_within`, by the line on which they begin."""
    lines = map(re.Match.group, re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            if reader.line_num > line and (count := _rows_within(cells, delimiter)):
                swallowed[line] = count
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
            if width_of(cells):
                yield start + 1, cells


def _are_row_names(cells: list[Any]) -> bool:
    """R writes row names with no header above them: rising numbers, or distinct words."""
    if all(str(cell).isdecimal() for cell in cells):
        return all(int(a) < int(b) for a, b in itertools.pairwise(cells)) and int(cells[0]) > 0
    return len(set(cells)) == len(cells) and all(re.search("[^\\W\\d]", str(c)) for c in cells)


def _assemble(name: str, rows: Iterator[Row], delimiter: str) -> Table:
    """The table whose header is the first of `rows`."""
    first = next(rows)[1]
    headers = [cell.strip() for cell in first[: width_of(first)]]
    width = len(headers)
    cells: list[Any] = []
    lines, long_lines = array.array("q"), array.array("q")

    def too_long(line: int) -> InputError:
        return InputError(
            f"{name}, line {line} has more fields than the header's {width}: "
            "look for a stray delimiter, or a decimal comma outside quotes"
        )

    for line, row in rows:
        lines.append(line)
        if len(row) == width:
            cells += row
            cells.append("")
            continue
        if len(row) > width and (used := width_of(row)) > width:
            if used > width + 1:
                raise too_long(line)
            long_lines.append(line)
        cells.extend(row[: width + 1])
        cells.extend([""] * (width + 1 - len(row)))
    check_length(len(lines), name)
    if not lines:
        raise InputError(f"{name} has a header but no rows")
    columns = [cells[i :: width + 1] for i in range(width + 1)]
    if not long_lines:
        return Table(name, headers, columns[:-1], lines, delimiter)
    if len(long_lines) < len(lines) or not _are_row_names(columns[0]):
        raise too_long(long_lines[0])
    return Table(name, ["", *headers], columns, lines, delimiter)


def from_text(text: str, name: str, wanted: set[str]) -> Table:
    check_length(text.count("\n") - HEAD_ROWS, name)
    found: dict[str, tuple[tuple[int, ...], int]] = {}
    for delimiter in _DELIMITERS:
        head = list(itertools.islice(_head_rows(text, delimiter), HEAD_ROWS))
        merit, position = best_header(head, wanted)
        # Spaces delimit only where nothing else finds as many of the wanted names.
        if head and (delimiter != " " or merit[0] > max(m[0] for m, _ in found.values())):
            found[delimiter] = merit, head[position][0]
        elif not head:
            raise InputError(f"{name} is empty")
    delimiter = max(found, key=lambda delimiter: found[delimiter][0])
    # Blank out the title: its quotes and delimiters follow no rule.
    above = found[delimiter][1] - 1
    body = "\n" * above + text.split("\n", above)[-1]
    swallowed: dict[int, int] = {}
    table = _assemble(name, _text_rows(body, delimiter, name, swallowed), delimiter)
    if count := sum(swallowed.values()):
        fields = "a quoted field spans" if len(swallowed) == 1 else "quoted fields span"
        lines = (
            "1 line that looks like a row" if count == 1 else f"{count:,} lines that look like rows"
        )
        table.notes.append(
            f"{name}, from line {min(swallowed)}: {fields} {lines}, read as its text: if the "
            'quotes (") are ditto marks or inches, remove them'
        )
    return table
