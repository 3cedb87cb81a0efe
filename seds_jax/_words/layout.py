"""Numbers and tables as plain text."""

import math
import numbers
import textwrap
from collections.abc import Sequence
from typing import Any

from .._errors import printable

WIDTH = 88


def number(value: Any, digits: int = 4) -> str:
    """Whole numbers in full, others to `digits` figures, and a dash for no answer."""
    if not isinstance(value, numbers.Real):
        return printable(value)
    value = float(value)
    if math.isnan(value):
        return "-"
    if abs(value) < 1e12 and (value == round(value) or abs(value) >= 10**digits):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def fixed(value: float, decimals: int) -> str:
    """So many decimals, unless they would hide the value's size."""
    if math.isnan(value) or not 10**-decimals <= abs(value) < 1e9:
        return number(value, 2)
    return f"{value:,.{decimals}f}"


def percent(value: float) -> str:
    return f"{100 * value:.6g}%"


def rounded_percent(fraction: float) -> str:
    if fraction > 0.9995:
        return "over 99.9%" if fraction > 0.999995 else f"{100 * fraction:.3f}%"
    return f"{fixed(100 * fraction, 1)}%"


def rate_percent(rate: float) -> str:
    """With the decimals that were typed, or two figures of its distance from 0 or from 100%."""
    distance = 100 * min(rate, 1 - rate)
    decimals = min(max(1, 1 - math.floor(math.log10(distance))), 14) if distance > 0 else 1
    text = f"{100 * rate:.{max(decimals, 4) if round(rate, 6) == rate else decimals}f}".rstrip("0")
    return f"{text}{'0' * text.endswith('.')}%"


def assumed_percent(rate: float) -> str:
    """A rate that was typed is repeated as it is, and one that was computed is rounded."""
    return (percent if round(rate, 6) == rate else rate_percent)(rate)


def size_in_words(size: float) -> str:
    """Of so many bytes."""
    unit, scale = next(((u, s) for u, s in (("GB", 1e9), ("MB", 1e6)) if size >= s), ("kB", 1e3))
    return f"{size / scale:,.1f} {unit}"


def exactly(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0")


def columns(rows: Sequence[Sequence[str]], *, labelled: bool = True) -> str:
    """Right-aligned columns; the first is left-aligned if it holds labels."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if labelled and not i else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
