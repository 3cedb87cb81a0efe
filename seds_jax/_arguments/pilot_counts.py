"""Reads a cutoff, and the counts at it, from the result of `pilot`."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._data_files.cells import spelling
from .._errors import InputError, unknown
from .._vocabulary.inputs import COUNTS


def score_of(levels: Sequence[str] | None, cutoff: float | str) -> float:
    """Return a cutoff as a score. A grade's is its place among the `levels`."""
    if not isinstance(cutoff, str):
        return cutoff
    grades = [spelling(level) for level in levels or ()]
    if spelling(cutoff) in grades:
        return grades.index(spelling(cutoff))
    if levels:
        raise unknown("grade", cutoff, levels)
    raise InputError(f"the cutoff {cutoff!r} is not a number")


def levels_of(pilot: xr.Dataset) -> list[str] | None:
    """Return the grades of a pilot's test, the lowest first; None if its scores are numbers."""
    return json.loads(pilot.attrs.get("levels", "null"))


def counts_at(pilot: Any, cutoff: float | str | None) -> dict[str, Any]:
    """Return a pilot's four counts at a cutoff, with its prevalence if that was given."""
    if not isinstance(pilot, xr.Dataset) or pilot.attrs.get("function") != "pilot":
        raise InputError("pilot takes the result of seds_jax.pilot")
    if cutoff is not None:
        cutoff = score_of(levels_of(pilot), cutoff)
    elif pilot.sizes.get("cutoff") == 1:
        pilot = pilot.isel(cutoff=0)
    if "cutoff" in pilot.dims:
        if cutoff is None or np.ndim(cutoff) or not np.isfinite(cutoff):
            raise InputError("a pilot needs one cutoff to take its counts at")
        # A cutoff between two observed scores divides the patients as the next one inwards does.
        inwards = "bfill" if ">=" in pilot.attrs["positive"] else "ffill"
        try:
            pilot = pilot.sel(cutoff=float(cutoff), method=inwards)
        except KeyError:
            raise InputError(f"no patient of the pilot is positive at {float(cutoff):g}") from None
    fixed = ("prevalence",) if pilot.attrs["prevalence_from"] == "given" else ()
    return {name: float(pilot[name]) for name in (*COUNTS, *fixed)}
