"""Supplies the explorer's fields: a cube's variables, and what Python derives from them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from .._cautions import cautions_by_cell
from .._commands import rates_of_counts
from .._cube.overlays import DOUBTED_BY, doubtful_cells, has_given_size
from .._cube.rates import with_rates
from .._vocabulary.variables import SIZES_BY_FORMULA
from .._words.phrases import ON_LOG_SCALE

# The derived fields. Each name has a space, which no variable of a cube has.
CAUTIONS = "its cautions"  # which list of cautions applies to the cell
MARKS = "its marks"  # the sum of the `MARK_BITS` of the doubts about the cell
TO_ENROL = "to enrol"  # the size with its allowance for dropout
NATURAL = "natural "  # before each of `ON_LOG_SCALE`: the same as a ratio, if it is a log
MARK_BITS = {"short": 1, "unchecked": 2, "inflated": 4, "reversed": 8}
# The size that a budget is held against is the first of these that a cube has.
SIZES = (
    *("n_verified_enrol", "n_verified", "n_exact_enrol", "n_exact", "n_enrol", "n_refined"),
    *("n_final", "n_max", "n_assurance", *SIZES_BY_FORMULA, "n_wald", "n"),
)
_OF_THE_RATES = ("threshold", "se", "sp", "auc", "tp", "fn", "fp", "tn")


def size_of(cube: xr.Dataset) -> str | None:
    """Name the most trusted size that a cube has; None if it has no size."""
    if has_given_size(cube):
        return "n"
    return next((name for name in SIZES if name in cube.variables), None)


def budgeted(cube: xr.Dataset) -> str | None:
    """Name the field that a budget is held against, which is the patients to enrol."""
    size = size_of(cube)
    has_dropout = "dropout" in cube.coords and cube["dropout"].values.any()
    return TO_ENROL if size and has_dropout and not size.endswith("_enrol") else size


def needed_for(cube: xr.Dataset, names: Collection[str]) -> list[Any]:
    """Name the variables that must be read from a cube to give the fields with these names."""
    needs: dict[str, Collection[Any]] = {
        CAUTIONS: cube.data_vars,
        MARKS: (*DOUBTED_BY, "effect"),
        TO_ENROL: [size_of(cube)],
        **{NATURAL + name: [name] for name in ON_LOG_SCALE},
        **{rate: _OF_THE_RATES for rate in ("se", "sp") if rate not in cube.variables},
    }
    wanted = {each for name in names for each in needs.get(name, [name])}
    return [name for name in cube.data_vars if name in wanted]


def with_every_rate(part: xr.Dataset) -> xr.Dataset:
    """Add to a part of a cube the rates that its thresholds or its counts imply."""
    return rates_of_counts(with_rates(part))


def fields_of(part: xr.Dataset, names: Collection[str]) -> tuple[dict[str, xr.Variable], list[Any]]:
    """Return these fields of a part of a cube, and the lists that the field `CAUTIONS` numbers."""
    known: dict[Any, Any] = dict(with_every_rate(part).variables)
    cautions: list[Any] = []
    if CAUTIONS in names:
        codes, cautions = cautions_by_cell(part)
        known[CAUTIONS] = xr.Variable(part["status"].dims, codes.astype("i4"))
    if MARKS in names:
        doubts = doubtful_cells(part)
        if "effect" in part and "null" in part.coords:  # its size is to show that the test is worse
            doubts["reversed"] = part["effect"] < part["null"]
        marks = (cells.variable * np.uint8(MARK_BITS[doubt]) for doubt, cells in doubts.items())
        known[MARKS] = sum(marks, xr.Variable((), np.uint8(0))).astype("u1")
    if TO_ENROL in names:
        known[TO_ENROL] = np.ceil(known[size_of(part)] / (1 - known["dropout"]) - 1e-9)
    for name in ON_LOG_SCALE:
        if NATURAL + name in names:
            is_ratio = part["estimand"].isin(["logRR", "logOR", "logHR"])
            ratio = np.exp(part[name].clip(max=700))  # which overflows from 709.8
            known[NATURAL + name] = xr.where(is_ratio, ratio, part[name]).variable
    return {name: known[name] for name in names if name in known}, cautions
