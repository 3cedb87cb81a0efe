"""Writes numbers and tables as plain text."""

import math
import numbers
import textwrap
from collections.abc import Sequence
from typing import Any

from .._errors import printable

WIDTH = 88  # characters in a line of wrapped text; a choice, to suit a terminal or a notebook


def number(value: Any, digits: int = 4) -> str:
    """Write a number in full if it is whole or large, or else to `digits` figures.

    NaN, which means no answer, is a dash. What is not a number is written as it is.
    """
    if not isinstance(value, numbers.Real):
        return printable(value)
    value = float(value)
    if math.isnan(value):
        return "-"
    if abs(value) < 1e12 and (value == round(value) or abs(value) >= 10**digits):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def fixed(value: float, decimals: int) -> str:
    """Write a number to so many decimals, or to two figures if it is tiny or huge."""
    if math.isnan(value) or not 10**-decimals <= abs(value) < 1e9:
        return number(value, 2)
    return f"{value:,.{decimals}f}"


def percent(value: float) -> str:
    """Write a fraction as a percentage, with up to six figures."""
    return f"{100 * value:.6g}%"


def rounded_percent(fraction: float) -> str:
    """Write a fraction as a percentage with one decimal, and never as a certainty."""
    if fraction > 0.999:
        return "over 99.9%"
    return f"{fixed(100 * fraction, 1)}%"


def rate_percent(rate: float) -> str:
    """Write a rate as a percentage that is never rounded to 0% or to 100%.

    A rate of up to six decimals was probably typed, and keeps them. Any other gets at least one
    decimal, and two figures of its distance from the nearer end.
    """
    if round(rate, 6) == rate:
        return percent(rate)
    distance = 100 * min(rate, 1 - rate)
    decimals = min(max(1, 1 - math.floor(math.log10(distance))), 14) if distance > 0 else 1
    text = f"{100 * rate:.{decimals}f}".rstrip("0")
    if text.endswith("."):
        text += "0"
    return f"{text}%"


def size_in_words(size: float) -> str:
    """Write a number of bytes in kB, MB or GB."""
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    if size >= 1e6:
        return f"{size / 1e6:,.1f} MB"
    return f"{size / 1e3:,.1f} kB"


def exactly(value: float) -> str:
    """Write a number as the shortest text that reads back as that very number."""
    return repr(float(value)).removesuffix(".0")


def columns(rows: Sequence[Sequence[str]], *, labelled: bool = True) -> str:
    """Lay out rows of text in right-aligned columns. If `labelled`, the first is left-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if labelled and not i else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def wrapped(text: str, indent: str = "") -> str:
    """Break a paragraph into lines of `WIDTH`, with `indent` before all but the first."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
