"""A table of raw cells that remembers where each row came from."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError, unknown

MAX_ROWS = 5_000_000


def header_key(header: object) -> str:
    """What two spellings of one header share: case, spaces, hyphens and dots do not count."""
    plain = unicodedata.normalize("NFKC", str(header)).replace("\u200b", "").strip().casefold()
    return re.sub(r"[\s_.\-]+", "_", plain)


def check_length(rows: int, name: object) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows")


@dataclass(frozen=True)
class Unreadable:
    """A cell that is an error if its column is used."""

    problem: str

    def __str__(self) -> str:
        return ""


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    columns: Sequence[Sequence[Any]]
    lines: Sequence[Any]  # each row's line in the file, or its label in a DataFrame
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)  # what its reader should look into
    orders: dict[int, list[Any]] = field(default_factory=dict)  # of ordered categorical columns
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    weight: str | None = None  # the column that the file itself says to weight the rows by

    @property
    def row_word(self) -> str:
        return "line" if self.delimiter else "row"

    def find(self, header: object) -> int | None:
        found = [i for i, own in enumerate(self.headers) if header_key(own) == header_key(header)]
        exact = [i for i in found if self.headers[i] == str(header)]
        if len(exact or found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {header!r}: rename one")
        return next(iter(exact or found), None)

    def index(self, header: object) -> int:
        if (column := self.find(header)) is None:
            raise unknown("column", header, filter(None, self.headers))
        return column

    def error(
        self, row: int, column: int | None, problem: str, kind: type[InputError] = InputError
    ) -> InputError:
        place = "" if column is None else f", column {self.headers[column]!r}"
        return kind(f"{self.name}, {self.row_word} {self.lines[row]}{place}: {problem}")
