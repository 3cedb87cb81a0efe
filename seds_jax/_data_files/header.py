"""Tells a table's header from the titles and notes above it."""

import collections
from collections.abc import Sequence
from typing import Any

from .table import header_key

Row = tuple[int, Sequence[Any]]
HEAD_ROWS = 60


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def width_of(cells: Sequence[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if not is_blank(cell)), default=0)


def best_header(head: list[Row], wanted: set[str]) -> tuple[tuple[int, ...], int]:
    """The row most like a header, with its merit: wanted names first, then the usual width."""
    if not head:
        return (0, 0), 0
    widths = [width_of(cells) for _, cells in head]
    usual = collections.Counter(widths[len(head) // 2 :]).most_common(1)[0][0]
    merits = [
        (len(wanted & set(map(header_key, cells))), min(width, usual) * (width >= usual - 1))
        for (_, cells), width in zip(head, widths, strict=True)
    ]
    return max(merits), merits.index(max(merits))
