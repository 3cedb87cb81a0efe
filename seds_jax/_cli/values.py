"""Parses the text of a flag: a number, an axis, a range, a list of names or a selection."""

import itertools
import math
import re
from typing import Any

import click

from .._errors import warn
from .._vocabulary.domains import Domain
from .._vocabulary.inputs import INPUTS

_MAX_AXIS = 50_000_000  # values, which fill 400 MB; a judgement


def parse_number(text: str) -> float:
    """Read a number or a percentage. An error says how to rewrite one that has separators."""
    text = text.strip().replace("\u2212", "-")
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        hint = ""
        if re.fullmatch(r"[1-9]\d{0,2}([,' ]\d{3})+", text):
            hint = f": write {re.sub(r'[^0-9]', '', text)}"
        elif re.fullmatch(r"-?\d+,\d+", text):
            hint = f", since it has a decimal comma: write {text.replace(',', '.')}"
        raise ValueError(f"{text!r} is not a number{hint}") from None


def spaced(start: float, stop: float, count: float, *, log: bool) -> Any:
    """Return evenly spaced values, rounded so that 0.6:0.9:4 holds the 0.7 that one would type."""
    import numpy as np

    if not (1 <= count <= _MAX_AXIS and count == int(count)):
        raise ValueError(
            "an axis is start:stop:count, and the count is a whole number from 1 to "
            f"{_MAX_AXIS:,}, not {count:g}"
        )
    if not (math.isfinite(start) and math.isfinite(stop)) or (count == 1 and start != stop):
        raise ValueError(f"{count:g} values cannot run from {start:g} to {stop:g}")
    if log and min(start, stop) <= 0:
        raise ValueError("a log axis needs a positive start and stop")
    values = (np.geomspace if log else np.linspace)(start, stop, int(count))
    size = values if log else max(abs(start), abs(stop), 1e-200)
    scale = 10.0 ** (13 - np.floor(np.log10(size)))  # keeps 14 figures; adding 0 turns -0 into 0
    values[1:-1] = (np.round(values * scale) / scale + 0.0)[1:-1]
    return values


def parse_axis(text: str) -> Any:
    """Read one number, a list with commas, start:stop:count or log:start:stop:count."""
    if ":" not in text:
        values = [parse_number(part) for part in text.split(",")]
        return values if len(values) > 1 else values[0]
    parts = text.strip().removeprefix("log:").split(":")
    if len(parts) != 3:
        raise ValueError(f"{text!r} is not an axis: write 0.7, or 0.7,0.8, or start:stop:count")
    start, stop, count = map(parse_number, parts)
    return spaced(start, stop, count, log=text.strip().startswith("log:"))


def parse_range(text: str) -> tuple[float, ...]:
    """Read the two ends of low:high, or of low,high."""
    parts = text.replace(",", ":").split(":")
    if len(parts) != 2:
        raise ValueError(f"{text!r} is not a range: write low:high")
    return tuple(map(parse_number, parts))


def parse_cutoff(text: str) -> float | str:
    """Read a number. Other text is kept as a grade's name, which only the pilot can check."""
    try:
        return parse_number(text)
    except ValueError:
        return text


def parse_time(text: str) -> float | str:
    """Read a number. Text with a unit, such as "2 years", is kept for the function to read."""
    return text if re.search(r"[a-zA-Z]{2}", text) else parse_number(text)


def parse_names(text: str) -> str | list[str]:
    """Read one name, or a list of names with commas."""
    return [part.strip() for part in text.split(",")] if "," in text else text


def parse_selection(text: str) -> dict[str, Any]:
    """Read `auc=0.7,0.8` or `auc=0.8,estimand=logHR` as the text, or texts, for each name."""
    chosen: dict[str, list[str]] = {}
    for part in text.split(","):
        name, equals, value = part.partition("=")
        if equals:
            values = chosen.setdefault(name.strip().replace("-", "_"), [])
        elif not chosen:
            raise ValueError(f"{text!r} is not a selection: write name=value")
        values.append((value if equals else name).strip())
    for name, found in chosen.items():
        if name in INPUTS and INPUTS[name].domain:
            check_separators(",".join(found), INPUTS[name].domain)
    return {name: found if len(found) > 1 else found[0] for name, found in chosen.items()}


def _admits(domain: Domain | None, values: Any) -> bool:
    """Say whether all these values are in the domain. With no domain, any are."""
    import numpy as np

    return domain is None or bool(domain.admits(np.array(values, float)).all())


def _without_separators(parts: list[str]) -> list[str]:
    """Rejoin the parts of a list wherever the comma between two could separate thousands."""
    # The most digits that may lead. In a longer list, such as 50,100,200, only a leap is a sign.
    is_rising = all(float(a) < float(b) for a, b in itertools.pairwise(parts))
    if len(parts) == 2:
        most_digits = 3
    elif is_rising:
        most_digits = 1
    else:
        most_digits = 2
    numbers = parts[:1]
    for before, part in itertools.pairwise(parts):
        digits = 3 if part[0] == "0" else most_digits  # a part such as 050 is no number by itself
        begins_a_number = re.fullmatch(rf"[+-]?[1-9]\d{{0,{digits - 1}}}", before)
        continues_a_number = numbers[-1] != before and before.isdecimal()
        if (begins_a_number or continues_a_number) and re.fullmatch(r"\d{3}(\.\d*)?", part):
            numbers[-1] += part
        else:
            numbers.append(part)
    return numbers


def _is_a_round_list(parts: list[str]) -> bool:
    """Say whether a list is like 100,200, which is seldom meant as one number."""
    return all(re.fullmatch(r"[1-9]\d[05]", part) for part in parts)


def check_separators(text: str, domain: Domain | None) -> None:
    """Refuse an axis whose commas or point could also mark decimals or thousands.

    Another reading counts only if its values are in the input's `domain`.
    """
    text = text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text) and domain and domain.whole:
        thousands = text.replace(".", "")
        units = text.partition(".")[0]
        if _admits(domain, int(thousands)):
            raise ValueError(
                f"{text!r} may be either of two numbers: write {thousands}, or {units}"
            )
    if not re.fullmatch(r"[+-]?[\d.]+(,[\d.]+)+ ?%?", text):
        return
    values = parse_axis(text)
    parts = text.rstrip(" %").split(",")
    joined = _without_separators(parts)
    spaced_out = ", ".join(parts)
    if joined != parts and "%" not in text and _admits(domain, joined):
        if not _is_a_round_list(parts):
            advice = f"write {','.join(joined)}"
            if not any(re.match(r"0\d", part) for part in parts):
                advice += f", or '{spaced_out}' for {len(parts)} values"
            raise ValueError(
                f"{text!r} may have separators of thousands, but commas separate values: {advice}"
            )
        warn(f"{text} is read as two values, {spaced_out}: for one number, write {joined[0]}")
    elif len(parts) == 2 and "." not in text and not _admits(domain, values):
        meant = text.replace(",", ".")
        if _admits(domain, parse_number(meant)):
            raise ValueError(
                f"{text!r} has a decimal comma, but commas separate values: write {meant}"
            )


class Parsed(click.ParamType):
    """The type of a flag whose text one of `PARSERS` reads. Its `name` shows in the help."""

    def __init__(self, name: str, parse: Any, domain: Domain | None = None) -> None:
        self.name = name
        self._parse = parse
        self._domain = domain

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            if self._domain is not None and self._parse is parse_axis:
                check_separators(value, self._domain)
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


# For each kind of input: its name in the help, and its parser.
PARSERS = {
    "axis": ("axis", parse_axis),
    "number": ("number", parse_number),
    "cutoff": ("score", parse_cutoff),
    "time": ("time", parse_time),
    "counts": ("a,b,c,d", lambda text: list(map(parse_number, text.split(",")))),
    "range": ("low:high", parse_range),
    "names": ("names", parse_names),
    "selections": ("name=value", parse_selection),
}
