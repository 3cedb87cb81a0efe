"""What is written of a kind of study: its text for a protocol, and its parts of a report."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._words.phrases import Row, TimeWords
from .sentences import paragraphs
from .study import Study


class SideTable(NamedTuple):
    """A small table of text, with its heading and the note beneath it."""

    heading: str
    lines: list[list[str]]  # the first heads the columns
    note: str


@dataclass(frozen=True)
class Words(abc.ABC):
    """The words for one study. A `row` is one cell of its result, with the inputs."""

    study: Study

    @abc.abstractmethod
    def paragraph(self, row: Row, times: TimeWords) -> str:
        """Write the design for a protocol, in one paragraph or several."""

    def protocol(self, row: Row, times: TimeWords, more: Sequence[str] = ()) -> str:
        """Write the design, and then a paragraph of any `more` sentences. It has no cautions."""
        return paragraphs([self.paragraph(row, times)], more)

    def table(self, rows: Sequence[Row]) -> str | None:
        """Lay out one design for a terminal; None if the table that every result has will do."""
        return None

    def side_table(self, row: Row, n: float) -> SideTable | None:
        """Return any table that the terminal and the report show beside a study of `n` patients."""
        return None


class ReportWords(Words):
    """The further words of a study that has a report."""

    # A report draws the power at 37 sizes. Where that is simulated, it takes every so many of them.
    simulated_every = 6

    @abc.abstractmethod
    def aim(self, row: Row) -> str:
        """Return the heading of the study's section, such as "For the hazard ratio"."""

    @abc.abstractmethod
    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        """Yield its own lines for the table of assumptions, with times in this `unit`."""

    def level(self, row: Row) -> str:
        """Word the level of its tests, as its paragraph does. By default each is one-sided."""
        return f"one-sided, {row['alpha'] / row['sides']:g}"

    def advantages(self, row: Row) -> dict[str, float]:
        """Say how far each measure is above another test's, if the study compares two tests."""
        return {}

    def cases_awaited(self, row: Row, n: float) -> float | None:
        """Return the cases that a study of the mean size `n` waits for; None if `n` is fixed."""
        return None
