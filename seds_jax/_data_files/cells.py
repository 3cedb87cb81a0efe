"""Reads a column as numbers or as labels. A cell is understood, missing, or an error."""

import contextlib
import datetime
import math
import numbers
import re
import string
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .table import Table, Unreadable

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "missing", "\\n"}
MISSING |= {".", "-", "--", "\u2013", "\u2014", "?"}
MISSING |= {
    "#null!",
    "._",
    *(f".{letter}" for letter in string.ascii_lowercase),
}  # SPSS, Stata, SAS
YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_EVIDENCE_ROWS = 2000
_LISTED = 8
_INFINITIES = {
    f"{sign}{word}": float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_DURATIONS = np.timedelta64, datetime.timedelta
_GROUPED = r"[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(marks=others)})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d{1,3})?(?: ?%)?",
        re.ASCII,
    )
    for mark, others in ((".", ", '"), (",", ". '"))
}


class Unparsed(InputError):
    """Text stands where a number should."""


def listing(labels: Sequence[Any]) -> str:
    return ", ".join(map(repr, labels[:_LISTED])) + (", ..." if len(labels) > _LISTED else "")


def _plain(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    text = unicodedata.normalize("NFC", str(cell)).replace("\u2212", "-").replace("\u2019", "'")
    return " ".join(text.replace("\u200b", "").split()).casefold()


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def _value(text: str, mark: str) -> float:
    digits = re.sub(r"[ '%]", "", text).replace("," if mark == "." else ".", "").replace(",", ".")
    return float(Decimal(digits).scaleb(-2 if text.endswith("%") else 0))


def _evidence(cells: Iterable[Any]) -> set[str]:
    return {
        marks for cell in cells if isinstance(cell, str) and len(marks := _marks(_plain(cell))) == 1
    }


def _decimal_mark(table: Table, column: int, texts: dict[int, str], marks: dict[int, str]) -> str:
    """The column's own evidence, then the other columns', then what the delimiter implies."""
    certain = {mark: row for row, mark in reversed(marks.items()) if len(mark) == 1}
    if len(certain) == 2:
        first, second = sorted(certain.values())
        problem = f"{texts[second]!r} and the earlier {texts[first]!r} use different decimal marks"
        raise table.error(second, column, problem)
    doubtful = [row for row, text in texts.items() if "," in text or "." in text]
    if certain or not doubtful:
        return next(iter(certain), ".")
    elsewhere = _evidence(cell for cells in table.columns for cell in cells[:_EVIDENCE_ROWS])
    written = {mark for row in doubtful for mark in ".," if mark in texts[row]}
    usual = "," if table.delimiter == ";" else "."
    if written == {usual} and elsewhere <= {usual}:
        return usual
    if len(elsewhere) == 1 and (written == elsewhere or elsewhere == {usual}):
        return elsewhere.pop()
    if written == {usual} == {"."} or (len(written) == 1 and len(doubtful) == len(texts) > 9):
        return written.pop()
    raise table.error(
        doubtful[0],
        column,
        f"{texts[doubtful[0]]!r} may be a decimal or have a thousands separator: "
        "save the numbers without thousands separators, or as .xlsx",
    )


def _is_typed_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.bool_)


def in_days(duration: Any) -> float:
    own = isinstance(duration, np.timedelta64)
    return float(duration / (np.timedelta64(1, "D") if own else datetime.timedelta(days=1)))


def holds_durations(table: Table, column: int) -> bool:
    return any(isinstance(cell, _DURATIONS) for cell in table.columns[column][:_EVIDENCE_ROWS])


def _quickly(table: Table, column: int) -> np.ndarray | None:
    """The column, if it is plainly numbers throughout."""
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


def _carefully(
    table: Table, column: int, missing: Collection[str], words: dict[str, float]
) -> np.ndarray:
    cells = table.columns[column]
    values, texts, marks = np.full(len(cells), np.nan), {}, {}
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            if isinstance(cell, Unreadable):
                raise table.error(row, column, cell.problem)
            # NumPy counts a duration as an integer, of whatever ticks it has.
            cell = in_days(cell) if isinstance(cell, _DURATIONS) else cell
        if not isinstance(cell, str) and _is_typed_number(cell):
            values[row] = cell
        elif words and _plain(cell) in words:
            values[row] = words[_plain(cell)]
        elif (text := _plain(cell)) not in MISSING and text != "none" and text not in missing:
            texts[row], marks[row] = text, _marks(text)
            if not marks[row]:
                problem = f"{str(cell).strip()!r} is not a number"
                if text[0] in "<>\u2264\u2265":
                    problem += ": replace values beyond a detection limit by a number"
                    raise table.error(row, column, problem)
                raise table.error(row, column, problem, Unparsed)
    mark = _decimal_mark(table, column, texts, marks)
    percent = np.zeros(len(cells), bool)
    for row, text in texts.items():
        values[row], percent[row] = _value(text, mark), text.endswith("%")
    if percent.any() and (bare := np.flatnonzero(~percent & (np.abs(values) > 1))).size:
        problem = f"{values[bare[0]]:g} has no % sign, though other values in the column do"
        raise table.error(bare[0], column, problem)
    return values


def read_numbers(
    table: Table, column: int, missing: Collection[str] = (), *, may_be_infinite: bool = False
) -> np.ndarray:
    """The column as floats, with NaN for missing cells and for the codes in `missing`."""
    if (values := _quickly(table, column)) is None:
        values = _carefully(table, column, missing, _INFINITIES if may_be_infinite else {})
    labelled = table.value_labels.get(column, {}).items()
    for code in (*missing, *(code for code, label in labelled if spelling(label) in missing)):
        with contextlib.suppress(ValueError):
            # Stata keeps most numbers in single precision.
            values[(values == float(code)) | (values == np.float32(code))] = np.nan
    if not may_be_infinite and (infinite := np.flatnonzero(np.isinf(values))).size:
        raise table.error(infinite[0], column, "the value is infinite")
    return values


def spelling(cell: Any) -> str:
    """The same for `Poor` and ` poor`, and for 1 and 1.0."""
    text = _plain(cell)
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return repr(number).removesuffix(".0")
    return text


def label_of(cell: Any) -> str | None:
    """A category's spelling; None if it is missing."""
    return None if (text := spelling(cell)) in MISSING else text


def distinct_cells(table: Table, column: int) -> tuple[np.ndarray, Sequence[Any]]:
    """Each row's position in a list of the column's distinct cells, and that list."""
    positions, cells = pd.factorize(
        np.asarray(table.columns[column], object), use_na_sentinel=False
    )
    for position, cell in enumerate(cells):
        if isinstance(cell, Unreadable):
            raise table.error(int((positions == position).argmax()), column, cell.problem)
    return positions, cells
