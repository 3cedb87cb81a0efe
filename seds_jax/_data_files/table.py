"""A table of raw cells that remembers where each row came from."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import InputError, unknown

# The longest table that is read. A judgement: far above any clinical study, and within a laptop's
# memory.
MAX_ROWS = 5_000_000


def header_key(header: object) -> str:
    """Return a header in a form that ignores case, and takes spaces, hyphens and dots for `_`."""
    plain = unicodedata.normalize("NFKC", str(header)).replace("\u200b", "").strip().casefold()
    return re.sub(r"[\s_.\-]+", "_", plain)


def check_length(rows: int, name: object) -> None:
    """Raise `InputError` if the table `name`, with this many rows, is too long to read."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows")


def option(name: str, value: str) -> str:
    """Write an argument with its value for a message, both as Python and as the command take it."""
    joint = "=" if value.startswith("-") else " "
    return f"{name}={value!r} (--{name.replace('_', '-')}{joint}{shlex.quote(value)})"


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell whose value is not known. It is an error only if its column is used."""

    problem: str

    def __str__(self) -> str:
        return ""


@dataclass(frozen=True)
class Table:
    """Holds a file's cells by column, before they are read as numbers or labels.

    A `row` or a `column` in this package is a position in such a table, counted from 0.
    """

    name: str  # what messages call the table: usually its path
    headers: list[str]
    columns: Sequence[Sequence[Any]]
    lines: Sequence[Any]  # each row's line in the file, or its label in a DataFrame
    delimiter: str | None = None  # only a text file has one
    notes: list[str] = field(default_factory=list)  # warnings for the user
    # For each ordered categorical column, its categories from the lowest upwards.
    orders: dict[int, list[Any]] = field(default_factory=dict)
    # For each labelled column of an SPSS, Stata or SAS file, the label of each code.
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    weight: str | None = None  # the header of the column that the file says to weight the rows by
    # What the file's reader doubts of a column, as `stop_and_ask` takes it.
    doubts: dict[int, str] = field(default_factory=dict)
    # The columns that the user vouches for with `as_is`; None if the caller has no such argument.
    vouched: frozenset[int] | None = None

    @property
    def row_word(self) -> str:
        """Messages speak of a "line" of a text file, and of a "row" of any other table."""
        return "line" if self.delimiter else "row"

    def find(self, header: object) -> int | None:
        """Return the column with this header, or None. An exact spelling wins over a loose one."""
        loose = [i for i, own in enumerate(self.headers) if header_key(own) == header_key(header)]
        exact = [i for i in loose if self.headers[i] == str(header)]
        found = exact or loose
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(loose)} columns named {header!r}: rename one")
        return found[0] if found else None

    def index(self, header: object) -> int:
        """Return the column with this header. Raise `InputError` if there is none."""
        column = self.find(header)
        if column is None:
            raise unknown("column", header, filter(None, self.headers))
        return column

    def error(
        self, row: int, column: int | None, problem: str, kind: type[InputError] = InputError
    ) -> InputError:
        """Return an error that states `problem` after the table's name, the line and the header."""
        place = "" if column is None else f", column {self.headers[column]!r}"
        return kind(f"{self.name}, {self.row_word} {self.lines[row]}{place}: {problem}")

    def is_vouched_for(self, column: int) -> bool:
        """Say whether the user has asked for this column to be taken as it is."""
        return column in (self.vouched or ())

    def stop_and_ask(self, column: int, doubt: str) -> None:
        """Raise `InputError` for a doubt about a column, unless the user vouches for that column.

        `doubt` says what was seen and how to mend it. The error adds the other way on, `as_is`.
        """
        if self.is_vouched_for(column):
            return
        message = f"{self.name}: {doubt}"
        if self.vouched is not None:
            message += (
                f". If it is right as it stands, give {option('as_is', self.headers[column])}"
            )
        raise InputError(message)

    def only(self, rows: np.ndarray) -> "Table":
        """Return a table with just the rows at these positions."""

        def taken(cells: Any) -> Any:
            return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells[rows]

        lines = taken(list(self.lines))
        return replace(self, columns=list(map(taken, self.columns)), lines=lines)
