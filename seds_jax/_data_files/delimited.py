"""Finds the delimiter, the header and the rows in CSV and other delimited text."""

import array
import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

from .._errors import InputError
from .header import HEAD_ROWS, Merit, Row, best_header, width_of
from .table import Table, check_length

_DELIMITERS = (",", ";", "\t", "|", " ")  # of two that fit equally well, the earlier is taken
# Judgements that bound the search for the header: how much of the text it looks at, and over how
# many lines a header with quoted line breaks may run.
_HEAD_CHARACTERS = 1 << 20
_MOST_HEADER_LINES = 9
_DITTO = "\u3003"  # Unicode's own ditto mark, which no parser takes for a quote


def _count_swallowed_rows(cells: list[str], delimiter: str) -> int:
    """Count the lines inside a row's quoted cells that look like rows themselves.

    Two ditto marks or inch signs pair up as quotes, and swallow the rows between them.
    """
    count = 0
    for cell in cells:
        if "\n" not in cell:
            continue
        first, *whole, last = cell.split("\n")
        for line in (*whole, first + last):
            fields = line.split(delimiter)
            has_number = any(re.fullmatch(r"\s*-?[\d.,]+\s*", field) for field in fields)
            if has_number and len(fields) >= max(len(cells) - 1, 2):
                count += 1
    return count


def _text_rows(
    text: str, delimiter: str, name: str, swallowed: dict[int, int]
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row of the text that is not blank.

    If a row's quotes swallow other rows, their count is put in `swallowed`, under the row's line.
    """
    lines = map(re.Match.group, re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            if reader.line_num > line:
                count = _count_swallowed_rows(cells, delimiter)
                if count:
                    swallowed[line] = count
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quote is out of place ({error})") from None


def _head_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the row that would start on each of the text's early lines.

    Each is parsed afresh, so that an unclosed quote in a title cannot hide the header.
    """
    lines = [line + "\n" for line in text[:_HEAD_CHARACTERS].split("\n")]
    for start in range(len(lines)):
        window = lines[start : start + _MOST_HEADER_LINES]
        try:
            cells = next(csv.reader(window, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        if width_of(cells):
            yield start + 1, cells


def _find_header(text: str, name: str, wanted: set[str]) -> tuple[str, int]:
    """Return the delimiter that gives the text its best header, and that header's line."""
    merits: dict[str, Merit] = {}
    header_lines = {}
    for delimiter in _DELIMITERS:
        head = list(itertools.islice(_head_rows(text, delimiter), HEAD_ROWS))
        if not head:
            raise InputError(f"{name} is empty")
        merit, position = best_header(head, wanted)
        # Spaces delimit only where nothing else finds as many of the wanted headers.
        if delimiter != " " or merit.matches > max(merits.values()).matches:
            merits[delimiter] = merit
            header_lines[delimiter] = head[position][0]
    best = max(merits, key=lambda delimiter: merits[delimiter])
    return best, header_lines[best]


def _are_row_names(cells: list[Any]) -> bool:
    """Say whether a column could be R's row names: rising numbers, or distinct words."""
    if all(str(cell).isdecimal() for cell in cells):
        return all(int(a) < int(b) for a, b in itertools.pairwise(cells)) and int(cells[0]) > 0
    return len(set(cells)) == len(cells) and all(re.search(r"[^\W\d]", str(c)) for c in cells)


def _assemble(name: str, rows: Iterator[Row], delimiter: str) -> Table:
    """Return the table whose header is the first of `rows`.

    Short rows are padded. A row may be one cell longer than the header only if all are, and their
    first cells are R's row names.
    """
    _, first = next(rows)
    headers = [cell.strip() for cell in first[: width_of(first)]]
    width = len(headers)
    cells: list[Any] = []  # `width + 1` for each row, in one list, which is quicker than many
    lines = array.array("q")
    long_lines = array.array("q")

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
        if len(row) > width:
            extra = width_of(row) - width
            if extra > 1:
                raise too_long(line)
            if extra == 1:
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


def _with_ditto_marks(text: str, delimiter: str, name: str) -> Table | None:
    """Return the table in a text whose lone quotes are ditto marks; None if they are not.

    They are if every row is then exactly as wide as the header. Each means the cell above it.
    """
    mark = re.escape(delimiter)
    lone_quote = rf'"(?<![^{mark}\n ]")(?= *(?:{mark}|\n|\Z))'
    marked, count = re.subn(lone_quote, _DITTO, text)
    if not count:
        return None
    swallowed: dict[int, int] = {}
    try:
        rows = list(_text_rows(marked, delimiter, name, swallowed))
    except InputError:
        return None
    dittos = 0
    for (_, above), (_, cells) in itertools.pairwise(rows):
        if len(cells) != len(above):
            return None
        for column, cell in enumerate(cells):
            if cell.strip() == _DITTO:
                cells[column] = "" if above is rows[0][1] else above[column]
                dittos += 1
    if swallowed or dittos < count:
        return None
    table = _assemble(name, iter(rows), delimiter)
    table.notes.append(f'each ditto mark (") in {name} was read as the cell above it')
    return table


def _doubt_swallowed_rows(table: Table, swallowed: dict[int, int]) -> None:
    """Record a doubt on each column whose quotes hold rows. `swallowed` is from `_text_rows`."""
    for row, line in enumerate(table.lines):
        if line not in swallowed:
            continue
        for column, cells in enumerate(table.columns):
            if "\n" in cells[row]:
                table.doubts.setdefault(
                    column,
                    f"from line {line}, quotes in column {table.headers[column]!r} enclose text "
                    f'that looks like rows ({swallowed[line]:,} of them). If a quote (") there '
                    "is a ditto mark, inches or a slip, remove it",
                )


def from_text(text: str, name: str, wanted: set[str]) -> Table:
    """Return the table in delimited text. `wanted` has the `header_key` of each expected column."""
    check_length(text.count("\n") - HEAD_ROWS, name)
    delimiter, header_line = _find_header(text, name, wanted)
    # Blank out the title: its quotes and delimiters follow no rule.
    title_lines = header_line - 1
    body = "\n" * title_lines + text.split("\n", title_lines)[-1]
    table = _with_ditto_marks(body, delimiter, name)
    if table is not None:
        return table
    swallowed: dict[int, int] = {}
    table = _assemble(name, _text_rows(body, delimiter, name, swallowed), delimiter)
    if swallowed:
        _doubt_swallowed_rows(table, swallowed)
    return table
