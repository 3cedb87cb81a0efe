"""Reads a column as numbers or as labels. Each cell is understood, is missing, or is an error."""

import contextlib
import datetime
import math
import numbers
import re
import string
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .table import Table, Unreadable

# The spellings of no value, in lower case.
MISSING = {
    *("", "n/a", "n.a.", "missing", "-", "--", "\u2013", "\u2014", "?"),  # as people type it
    *("na", "<na>", "nan", "#n/a", "#na", "null", "\\n"),  # R, pandas, Excel and databases
    *(
        "#null!",
        ".",
        "._",
        *(f".{letter}" for letter in string.ascii_lowercase),
    ),  # SPSS, Stata, SAS
}
# Words that can only mean no value, as text or as a code's label. TCGA puts them in brackets.
_NO_VALUE_WORDS = re.compile(
    r"[\[(<']?(missing( data| value)?|unknown|unk|refused|(don't|do not) know|n/?a|--|discrepancy"
    r"|no (answer|data|result)|unavailable|fehlend|keine angabe|unbekannt|manquant"
    r"|not[ _](asked|measured|done|tested|applicable|available|recorded|collected|assessed"
    r"|evaluable|evaluated|reported|known|stated))[\])>.]?"
)
YES = {"1", "true", "t", "yes", "y"}
NO = {"0", "false", "f", "no", "n"}
# So many rows at the top of a column are taken to show what kind of values it has. A judgement.
SAMPLE_ROWS = 2000
# A message lists at most so many values, to fit on a line or two.
_MOST_LISTED = 8
# If every one of so many numbers has the same mark, it is a decimal mark: with a thousands
# separator some would be under 1,000. A judgement.
_LEAST_NUMBERS_TO_AGREE = 10
_INFINITIES = {
    f"{sign}{word}": float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_DURATIONS = (np.timedelta64, datetime.timedelta)


def _number_pattern(decimal_mark: str, separators: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and these separators of thousands."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+)"
    return re.compile(rf"[+-]?{digits}(?:e[+-]?\d{{1,3}})?(?: ?%)?", re.ASCII)


_NUMBER_PATTERNS = {".": _number_pattern(".", ", '"), ",": _number_pattern(",", ". '")}


class NotANumberError(InputError):
    """A cell holds text where a number should be."""


def listing(labels: Sequence[Any]) -> str:
    """Return the first few labels, quoted and separated by commas, for a message."""
    shown = ", ".join(map(repr, labels[:_MOST_LISTED]))
    return f"{shown}, ..." if len(labels) > _MOST_LISTED else shown


def _plain_text(cell: Any) -> str:
    """Return a cell as text in lower case, with single spaces and no typographic minus or quote."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    text = unicodedata.normalize("NFC", str(cell)).replace("\u2212", "-").replace("\u2019", "'")
    return " ".join(text.replace("\u200b", "").split()).casefold()


def says_no_value(cell: Any) -> bool:
    """Say whether a cell or a label states in words that there is no value, as "Refused" does."""
    return bool(_NO_VALUE_WORDS.fullmatch(_plain_text(cell)))


def codes_for_no_value(table: Table, column: int) -> dict[Any, str]:
    """Return the codes, with their labels, that the file itself says are no value in a column."""
    if table.is_vouched_for(column):
        return {}
    labels = table.value_labels.get(column, {})
    return {code: label for code, label in labels.items() if says_no_value(label)}


def is_missing(text: str, missing: Collection[str]) -> bool:
    """Say whether the `spelling` of a cell among numbers or dates is no value.

    `missing` holds the user's own codes. "none" counts only here, since it may also be a grade.
    """
    return text in MISSING or text == "none" or text in missing or says_no_value(text)


def _possible_marks(text: str) -> str:
    """Return the decimal marks with which the text is a number: ".", ",", both or neither."""
    return "".join(mark for mark, pattern in _NUMBER_PATTERNS.items() if pattern.fullmatch(text))


def _parse_number(text: str, decimal_mark: str) -> float:
    """Return the value of a number that may have thousands separators and a per cent sign."""
    separator = "," if decimal_mark == "." else "."
    digits = re.sub(r"[ '%]", "", text).replace(separator, "").replace(",", ".")
    return float(Decimal(digits).scaleb(-2 if text.endswith("%") else 0))


def _certain_marks(table: Table) -> set[str]:
    """Return the decimal marks of the numbers in a table's top rows that have only one reading."""
    found = {
        _possible_marks(_plain_text(cell))
        for cells in table.columns
        for cell in cells[:SAMPLE_ROWS]
        if isinstance(cell, str)
    }
    return found & {".", ","}


def _decimal_mark(table: Table, column: int, texts: dict[int, str], marks: dict[int, str]) -> str:
    """Return a column's decimal mark, or raise `InputError` if it is in doubt, as in "1,234".

    `texts` has the column's numbers by row, and `marks` the `_possible_marks` of each. They decide
    if they can; then the other columns do, and then the delimiter.
    """
    first_certain_row = {mark: row for row, mark in reversed(marks.items()) if len(mark) == 1}
    if len(first_certain_row) == 2:
        first, second = sorted(first_certain_row.values())
        problem = f"{texts[second]!r} and the earlier {texts[first]!r} use different decimal marks"
        raise table.error(second, column, problem)
    if first_certain_row:
        return next(iter(first_certain_row))
    doubtful = [row for row, text in texts.items() if "," in text or "." in text]
    if not doubtful:
        return "."
    written = {mark for row in doubtful for mark in ".," if mark in texts[row]}
    elsewhere = _certain_marks(table)
    usual = "," if table.delimiter == ";" else "."
    if written == {usual} and elsewhere <= {usual}:
        return usual
    if len(elsewhere) == 1 and elsewhere in (written, {usual}):
        return elsewhere.pop()
    if written == {"."} and usual == ".":
        return "."
    if len(written) == 1 and len(doubtful) == len(texts) >= _LEAST_NUMBERS_TO_AGREE:
        return written.pop()
    raise table.error(
        doubtful[0],
        column,
        f"{texts[doubtful[0]]!r} may be a decimal or have a thousands separator: "
        "save the numbers without thousands separators, or as .xlsx",
    )


def _is_typed_number(cell: Any) -> bool:
    """Say whether a cell is stored as a number, and not as text or a boolean."""
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.bool_)


def in_days(duration: Any) -> float:
    """Return the length in days of a duration from NumPy, pandas or `datetime`."""
    if isinstance(duration, np.timedelta64):
        return float(duration / np.timedelta64(1, "D"))
    return float(duration / datetime.timedelta(days=1))


def holds_durations(table: Table, column: int) -> bool:
    """Say whether a column holds durations, which `read_numbers` gives in days."""
    return any(isinstance(cell, _DURATIONS) for cell in table.columns[column][:SAMPLE_ROWS])


def _read_plain_numbers(table: Table, column: int) -> np.ndarray | None:
    """Return a column as floats, quickly, if every cell is plainly a number; otherwise None."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        return cells.astype(float)
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "D")
    # Python's float would take 1_0, nan and inf; beside semicolons a point may mean thousands.
    doubtful = "[_nN.]" if table.delimiter == ";" else "[_nN]"
    if table.delimiter and not re.search(doubtful, "".join(cells)):
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    return None


def _read_cell_by_cell(
    table: Table, column: int, missing: Collection[str], words: dict[str, float]
) -> np.ndarray:
    """Return a column of mixed cells as floats.

    Text in `missing` is NaN, as the usual spellings of no value are. Text in `words` has the value
    that is given there.
    """
    cells = table.columns[column]
    values = np.full(len(cells), np.nan)
    texts = {}
    marks = {}
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            if isinstance(cell, Unreadable):
                raise table.error(row, column, cell.problem)
            if isinstance(cell, _DURATIONS):  # first, since NumPy counts a duration as an integer
                values[row] = in_days(cell)
                continue
            if _is_typed_number(cell):
                values[row] = cell
                continue
        text = _plain_text(cell)
        if text in words:
            values[row] = words[text]
        elif text not in missing and (possible := _possible_marks(text)):
            texts[row] = text
            marks[row] = possible
        elif not is_missing(text, missing):
            problem = f"{str(cell).strip()!r} is not a number"
            if text[0] in "<>\u2264\u2265":
                problem += ": replace values beyond a detection limit by a number"
                raise table.error(row, column, problem)
            raise table.error(row, column, problem, NotANumberError)
    decimal_mark = _decimal_mark(table, column, texts, marks)
    is_percentage = np.zeros(len(cells), bool)
    for row, text in texts.items():
        values[row] = _parse_number(text, decimal_mark)
        is_percentage[row] = text.endswith("%")
    bare = np.flatnonzero(~is_percentage & (np.abs(values) > 1))
    if is_percentage.any() and bare.size:
        problem = f"{values[bare[0]]:g} has no % sign, though other values in the column do"
        raise table.error(bare[0], column, problem)
    return values


def read_numbers(
    table: Table, column: int, missing: Collection[str] = (), *, may_be_infinite: bool = False
) -> np.ndarray:
    """Return a column as floats, with NaN for each cell that has no value.

    `missing` holds the `spelling` of each of the user's codes for no value, or of the code's label.
    """
    values = _read_plain_numbers(table, column)
    if values is None:
        values = _read_cell_by_cell(table, column, missing, _INFINITIES if may_be_infinite else {})
    labels = table.value_labels.get(column, {})
    labelled_codes = [code for code, label in labels.items() if spelling(label) in missing]
    for code in (*missing, *labelled_codes, *codes_for_no_value(table, column)):
        with contextlib.suppress(ValueError):
            # Stata keeps most numbers in single precision.
            values[(values == float(code)) | (values == np.float32(code))] = np.nan
    infinite = np.flatnonzero(np.isinf(values))
    if infinite.size and not may_be_infinite:
        raise table.error(infinite[0], column, "the value is infinite")
    return values


def spelling(cell: Any) -> str:
    """Return a cell as text that is the same for "Poor" and " poor", and for 1 and "1.0"."""
    text = _plain_text(cell)
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    return repr(number).removesuffix(".0") if math.isfinite(number) else text


def label_of(cell: Any) -> str | None:
    """Return the `spelling` of a cell that names a category, or None if the cell has no value."""
    text = spelling(cell)
    return None if text in MISSING else text


def distinct_cells(table: Table, column: int) -> tuple[np.ndarray, Sequence[Any]]:
    """Return each row's position in a list of the column's distinct cells, and that list."""
    positions, cells = pd.factorize(
        np.asarray(table.columns[column], object), use_na_sentinel=False
    )
    for position, cell in enumerate(cells):
        if isinstance(cell, Unreadable):
            raise table.error(int((positions == position).argmax()), column, cell.problem)
    return positions, cells
