"""The values that each numeric input may take, and what to tell a user who strays."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError


class Domain(NamedTuple):
    words: str
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False  # whether `low` itself is allowed
    whole: bool = False

    def admits(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self.low if self.closed else values > self.low) & (values < self.high)
        return inside & (values == np.floor(values)) if self.whole else inside


_FRACTION = Domain("strictly between 0 and 1", 0, 1)
_LOSS = Domain("at least 0 and below 1", 0, 1, closed=True)
_POSITIVE = Domain("positive and finite", 0)
_AMOUNT = Domain("at least 0 and finite", 0, closed=True)

DOMAINS = {
    **dict.fromkeys(
        (
            *("se", "sp", "auc", "prevalence", "power", "half_width", "min_ppv", "min_npv"),
            *("anchor_se", "anchor_sp", "source_prevalence", "confidence", "target"),
            *(f"{rate}_{end}" for rate in ("se", "sp", "prevalence") for end in ("from", "to")),
        ),
        _FRACTION,
    ),
    **dict.fromkeys(("dropout", "censoring"), _LOSS),
    **dict.fromkeys(("sd_ratio", "weibull_shape", "cost_per_patient", "horizon"), _POSITIVE),
    **dict.fromkeys(("min_events", "cost_per_screen", "tp", "fn", "fp", "tn"), _AMOUNT),
    **dict.fromkeys(("threshold", "null"), Domain("a finite number")),
    "alpha": Domain("strictly between 0 and 0.5", 0, 0.5),
    "sides": Domain("1 or 2", 0, 3, whole=True),
    "n": Domain("a whole number of patients, at least 1", 0, whole=True),
    "prior": Domain("from 0.25 to 1e6", 0.25, 1e6 + 1, closed=True),
    "replicates": Domain("a whole number from 2 to 10,000,000", 1, 1e7 + 1, whole=True),
    "bootstrap": Domain("a whole number from 20 to 10,000", 19, 1e4 + 1, whole=True),
    "seed": Domain("a whole number from 0 to 2^32 - 1", -1, 2**32, whole=True),
}


def shown_name(name: str) -> str:
    """An input as the user gave it: `se_from` is an end of `se_range`."""
    rate, _, end = name.rpartition("_")
    return f"{rate}_range" if end in ("from", "to") else name.removeprefix("anchor_")


def complaint(name: str, value: float) -> str:
    """Why a value is refused, and the likely mend."""
    domain = DOMAINS[name]
    text = f"{shown_name(name)} must be {domain.words}, not {value:.15g}"
    if domain.high <= 1 and 1 < value < 100 * domain.high:
        return f"{text}: did you mean {value / 100:.15g}?"
    if domain is _FRACTION and value in (0, 1, 100):
        return f"{text}: use a value just inside, such as {0.999 if value else 0.001}"
    return text


def checked(name: str, given: Any) -> np.ndarray:
    """`given` as float64, if every value is in the input's domain."""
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
    domain = DOMAINS[name]
    # NaN survives min and max, so the two ends speak for an axis of any length.
    if not domain.admits(values if domain.whole else np.array([values.min(), values.max()])).all():
        raise InputError(complaint(name, values[~domain.admits(values)].flat[0]))
    return values


def single(name: str, given: Any) -> float:
    """`checked`, for an input that cannot be an axis."""
    values = checked(name, given)
    if values.ndim:
        raise InputError(f"{shown_name(name)} takes one value here, not a sequence")
    return float(values)
