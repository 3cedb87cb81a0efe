"""Checks numeric inputs against their domains, and says what to mend."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._vocabulary.domains import FRACTION, Domain
from .._vocabulary.inputs import INPUTS

DOMAINS = {name: record.domain for name, record in INPUTS.items() if record.domain}


def shown_name(name: str) -> str:
    """Return an input's name as the user gave it: `se_from` is an end of `se_range`."""
    rate, _, end = name.rpartition("_")
    return f"{rate}_range" if end in ("from", "to") else name.removeprefix("anchor_")


def complaint(name: str, value: float, domain: Domain | None = None) -> str:
    """Say why an input's value is refused, and how it can probably be mended."""
    domain = domain or DOMAINS[name]
    text = f"{shown_name(name)} must be {domain.words}, not {value:.15g}"
    if domain.high < 1.001 and 1 < value < 100 * domain.high:
        return f"{text}: did you mean {value / 100:.15g}?"
    if domain is FRACTION and value in (0, 1, 100):
        return f"{text}: use a value just inside, such as {0.999 if value else 0.001}"
    return text


def checked(name: str, given: Any, domain: Domain | None = None) -> np.ndarray:
    """Return an input as float64, or refuse it if it leaves its domain or the one given here."""
    shown = shown_name(name)
    if given is None:
        raise InputError(f"{shown} is required")
    try:
        values = np.asarray(given)
        if values.dtype.kind == "O" and not any(isinstance(v, str | bool) for v in values.flat):
            values = values.astype(float)
    except (TypeError, ValueError):
        values = np.asarray("")
    if values.size == 0:
        raise InputError(f"{shown} is empty: give at least one value")
    if values.dtype.kind not in "fiu":
        raise InputError(f"{shown} must be a number or a sequence of numbers, not {given!r:.60}")
    if np.ma.is_masked(given):
        raise InputError(f"{shown} has masked values")
    values = values.astype(np.float64)
    domain = domain or DOMAINS[name]
    # NaN survives min and max, so the two ends speak for an axis of any length.
    tested = values if domain.whole else np.array([values.min(), values.max()])
    if not domain.admits(tested).all():
        raise InputError(complaint(name, values[~domain.admits(values)].flat[0], domain))
    return values


def is_default(value: Any, default: Any) -> bool:
    """Say whether an argument equals its default throughout. It never equals a default of None."""
    return default is not None and not np.any(np.not_equal(value, default))


def single(name: str, given: Any) -> float:
    """Return an input that cannot be an axis as one `checked` number."""
    values = checked(name, given)
    if values.ndim:
        raise InputError(f"{shown_name(name)} takes one value here, not a sequence")
    return float(values)
