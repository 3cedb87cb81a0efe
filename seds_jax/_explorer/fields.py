"""All that the page shows for a cell: the cube's variables, and what Python derives from them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from .._cautions import cautions_by_cell
from .._commands import rates_of_counts
from .._cube.overlays import DOUBTED_BY, doubtful_cells
from .._cube.rates import with_rates
from .._vocabulary.variables import SIZES_BY_FORMULA

# No variable of a cube has a space in its name.
CAUTIONS, MARKS, TO_ENROL, RATIO = "its cautions", "its marks", "to enrol", "natural effect"
MARK_BITS = {"short": 1, "unchecked": 2, "inflated": 4}
# The size that a budget is held against is the first of these that a cube has.
SIZES = (
    *("n_verified_enrol", "n_verified", "n_exact_enrol", "n_exact", "n_enrol", "n_refined"),
    *("n_final", "n_max", "n_assurance", *SIZES_BY_FORMULA, "n_wald", "n"),
)
_OF_THE_RATES = ("threshold", "se", "sp", "auc", "tp", "fn", "fp", "tn")


def size_of(cube: xr.Dataset) -> str | None:
    return next((name for name in SIZES if name in cube.variables), None)


def budgeted(cube: xr.Dataset) -> str | None:
    """The field that has the patients to enrol."""
    size = size_of(cube)
    has_dropout = "dropout" in cube.coords and cube["dropout"].values.any()
    return TO_ENROL if size and has_dropout and not size.endswith("_enrol") else size


def needed_for(cube: xr.Dataset, names: Collection[str]) -> list[Any]:
    """The variables that must be read for these fields."""
    needs: dict[str, Collection[Any]] = {
        CAUTIONS: cube.data_vars,
        MARKS: DOUBTED_BY,
        TO_ENROL: [size_of(cube)],
        RATIO: ["effect"],
        **{rate: _OF_THE_RATES for rate in ("se", "sp") if rate not in cube.variables},
    }
    wanted = {each for name in names for each in needs.get(name, [name])}
    return [name for name in cube.data_vars if name in wanted]


def with_every_rate(part: xr.Dataset) -> xr.Dataset:
    return rates_of_counts(with_rates(part))


def fields_of(part: xr.Dataset, names: Collection[str]) -> tuple[dict[str, xr.Variable], list[Any]]:
    """Also the lists of cautions, among which the field `CAUTIONS` is a position."""
    known: dict[Any, Any] = dict(with_every_rate(part).variables)
    cautions: list[Any] = []
    if CAUTIONS in names:
        codes, cautions = cautions_by_cell(part)
        known[CAUTIONS] = xr.Variable(part["status"].dims, codes.astype("i4"))
    if MARKS in names:
        marks = (
            cells.variable * np.uint8(MARK_BITS[n]) for n, cells in doubtful_cells(part).items()
        )
        known[MARKS] = sum(marks, xr.Variable((), np.uint8(0))).astype("u1")
    if TO_ENROL in names:
        known[TO_ENROL] = np.ceil(known[size_of(part)] / (1 - known["dropout"]) - 1e-9)
    if RATIO in names:
        effect, is_ratio = part["effect"], part["estimand"].isin(["logRR", "logOR", "logHR"])
        known[RATIO] = xr.where(is_ratio, np.exp(effect.clip(max=700)), effect).variable
    return {name: known[name] for name in names if name in known}, cautions
