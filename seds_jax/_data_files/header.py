"""Tells a table's header from the titles and notes above it."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

from .table import header_key

Row = tuple[int, Sequence[Any]]  # a line's number in the file, and its cells
# The header is sought among this many rows at the top. A judgement: longer than any title block.
HEAD_ROWS = 60


class Merit(NamedTuple):
    """Says how much a row looks like a header. A larger tuple is more like one."""

    matches: int  # how many of the wanted headers the row has
    width: int  # its width, up to that of the usual row; 0 if it is clearly narrower


def is_blank(cell: Any) -> bool:
    """Say whether a cell holds nothing, or only white space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def width_of(cells: Sequence[Any]) -> int:
    """Count a row's cells, up to the last that is not blank."""
    return max((i + 1 for i, cell in enumerate(cells) if not is_blank(cell)), default=0)


def best_header(head: list[Row], wanted: set[str]) -> tuple[Merit, int]:
    """Return the merit and the position of the row in `head` that is most like a header.

    `head` is the top rows of a file, and `wanted` holds the `header_key` of each expected column.
    """
    if not head:
        return Merit(0, 0), 0
    widths = [width_of(cells) for _, cells in head]
    usual_width = collections.Counter(widths[len(head) // 2 :]).most_common(1)[0][0]
    merits = []
    for (_, cells), width in zip(head, widths, strict=True):
        matches = len(wanted & set(map(header_key, cells)))
        # A header may be one short, since R writes none above its row names.
        is_wide_enough = width >= usual_width - 1
        merits.append(Merit(matches, min(width, usual_width) if is_wide_enough else 0))
    best = max(merits)
    return best, merits.index(best)
