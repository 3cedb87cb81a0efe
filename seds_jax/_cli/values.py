"""What the text of a flag means: an axis, a range, a list of names, a selection."""

import math
import re
from typing import Any

import click

from .._vocabulary.domains import Domain

MAX_AXIS = 50_000_000


def parse_number(text: str) -> float:
    text = text.strip().replace("\u2212", "-")
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def spaced(start: float, stop: float, count: float, *, log: bool) -> Any:
    """Evenly spaced values, rounded so that 0.6:0.9:4 holds exactly the 0.7 that one would type."""
    import numpy as np

    if not (1 <= count <= MAX_AXIS and count == int(count)):
        raise ValueError(
            f"an axis is start:stop:count, and the count is a whole number from 1 to {MAX_AXIS:,}, "
            f"not {count:g}"
        )
    if not (math.isfinite(start) and math.isfinite(stop)) or (count == 1 and start != stop):
        raise ValueError(f"{count:g} values cannot run from {start:g} to {stop:g}")
    if log and min(start, stop) <= 0:
        raise ValueError("a log axis needs a positive start and stop")
    values = (np.geomspace if log else np.linspace)(start, stop, int(count))
    size = values if log else max(abs(start), abs(stop), 1e-200)
    scale = 10.0 ** (13 - np.floor(np.log10(size)))
    values[1:-1] = (np.round(values * scale) / scale + 0.0)[1:-1]
    return values


def parse_axis(text: str) -> Any:
    if ":" not in text:
        return (
            [parse_number(part) for part in text.split(",")] if "," in text else parse_number(text)
        )
    parts = text.strip().removeprefix("log:").split(":")
    if len(parts) != 3:
        raise ValueError(f"{text!r} is not an axis: write 0.7, or 0.7,0.8, or start:stop:count")
    start, stop, count = map(parse_number, parts)
    return spaced(start, stop, count, log=text.strip().startswith("log:"))


def parse_range(text: str) -> tuple[float, ...]:
    if len(parts := text.replace(",", ":").split(":")) != 2:
        raise ValueError(f"{text!r} is not a range: write low:high")
    return tuple(map(parse_number, parts))


def parse_names(text: str) -> str | list[str]:
    return [part.strip() for part in text.split(",")] if "," in text else text


def parse_selection(text: str) -> dict[str, Any]:
    """`auc=0.7,0.8` or `auc=0.8,estimand=logHR`."""
    chosen: dict[str, list[str]] = {}
    for part in text.split(","):
        name, equals, value = part.partition("=")
        if equals:
            values = chosen.setdefault(name.strip().replace("-", "_"), [])
        elif not chosen:
            raise ValueError(f"{text!r} is not a selection: write name=value")
        values.append((value if equals else name).strip())
    return {name: found if len(found) > 1 else found[0] for name, found in chosen.items()}


def refuse_decimal_comma(text: str, domain: Domain | None) -> None:
    """`0,82` is two values, unless they are impossible and 0.82 is not."""
    if domain and re.fullmatch(r"\s*-?\d+,\d+ ?%?\s*", text):
        import numpy as np

        meant = text.replace(",", ".")
        if not domain.admits(np.array(parse_axis(text))).all() and domain.admits(
            np.array(parse_number(meant))
        ):
            raise ValueError(
                f"{text!r} has a decimal comma, but commas separate values: write {meant}"
            )


class Parsed(click.ParamType):
    def __init__(self, name: str, parse: Any, domain: Domain | None = None) -> None:
        self.name, self._parse, self._domain = name, parse, domain

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            refuse_decimal_comma(value, self._domain)
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


# For each kind of input: its name in the help, and its parser.
PARSERS = {
    "axis": ("axis", parse_axis),
    "number": ("number", parse_number),
    "range": ("low:high", parse_range),
    "names": ("names", parse_names),
    "selections": ("name=value", parse_selection),
}
