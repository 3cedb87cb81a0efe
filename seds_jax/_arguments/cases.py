"""Reads `worst_over` and `mean_over`, and folds the axes that they name into cases."""

import hashlib
import math
from typing import Any

import numpy as np
import xarray as xr

from .._cube.labelled import spread
from .._engine.problem import InputArray
from .._errors import InputError, unknown
from .._questions.cases import WORST, Cases, case_name
from .._questions.curves import OWN_INPUT
from .._vocabulary.inputs import LABELS
from .._words.layout import number
from .call import Arguments
from .choices import listed
from .grid import LabelledGrid

MOST_CASES = 1000  # a judgement, since each is verified at dozens of thresholds
# What a protocol fixes, and so cannot be uncertain.
_CHOSEN = ("max_enrol", "power", "target", "alpha", "sides", "null", "dropout", "seed", *LABELS)


def _axes(given: Arguments, argument: str, grid: LabelledGrid[Any]) -> list[str]:
    """Return the grid's dimensions that an argument names."""
    axes = []
    for name in listed(argument, given[argument]) if argument in given else ():
        dim = f"anchor_{name}" if name in ("se", "sp") else name
        if dim not in grid.sizes:
            if not grid.sizes or dim in grid.inputs:
                raise InputError(
                    f"{argument} names {name!r}, which is no axis: give it several values"
                )
            raise unknown(f"axis in {argument}", name, grid.sizes)
        axes.append(str(dim))
    return axes


def _in_words(grid: LabelledGrid[Any], axes: list[str]) -> str:
    """Word some axes with their extents, for a result's settings."""
    phrases = []
    for dim in axes:
        labels = grid.coords[dim].values if dim in grid.coords else np.arange(grid.sizes[dim])
        ends = (labels.min(), labels.max()) if labels.dtype.kind in "fiu" else labels[[0, -1]]
        low, high = (number(end.item() if hasattr(end, "item") else end, 6) for end in ends)
        phrases.append(f"{dim} ({labels.size} from {low} to {high})")
    return " and ".join(phrases)


def _fold(grid: LabelledGrid[Any], name: str, sizes: dict[str, int]) -> bytes:
    """Replace an input by its value in each case along the axes in `sizes`. Return its bytes."""
    dims, values = grid.inputs[name]
    kept = {dim: size for dim, size in zip(dims, values.shape, strict=True) if dim not in sizes}
    cases_first: Any = sizes | kept
    by_case = spread(xr.Variable(dims, values), cases_first).reshape(-1, *kept.values())
    for case, own in enumerate(by_case):
        grid.inputs[case_name(name, case)] = InputArray(tuple(kept), np.array(own))
    grid.inputs[name] = grid.inputs[case_name(name, 0)]
    return by_case.tobytes()


def fold_cases(given: Arguments, grid: LabelledGrid[Any]) -> tuple[Cases, dict[str, str]]:
    """Take the axes that `worst_over` and `mean_over` name out of the grid, and count their cases.

    Also return the variables that say which case binds, each with the input that it is taken from.
    """
    worst, mean = (_axes(given, argument, grid) for argument in ("worst_over", "mean_over"))
    sizes = {dim: grid.sizes[dim] for dim in (*worst, *mean)}
    if len(sizes) < len(worst) + len(mean):
        raise InputError("worst_over and mean_over name each axis once between them")
    cases = Cases(*(math.prod(sizes[dim] for dim in axes) for axes in (worst, mean)))
    if cases.size > MOST_CASES:
        raise InputError(f"{cases.size:,} cases are past the limit of {MOST_CASES:,}")
    if not sizes:
        return cases, {}
    for argument, axes in (("worst_over", worst), ("mean_over", mean)):
        if axes:
            grid.settings[argument] = _in_words(grid, axes)

    # An axis that is no input is told by its label if that is a number, and else by its position.
    words = {}
    for dim, size in sizes.items():
        if dim not in grid.inputs and OWN_INPUT + dim not in grid.inputs:
            labels = grid.coords[dim].values if dim in grid.coords else np.arange(size)
            is_numeric = labels.dtype.kind in "fiu"
            grid.add_hidden(OWN_INPUT + dim, (dim,), labels if is_numeric else np.arange(size))
            listing = ", ".join(f"{place} {label}" for place, label in enumerate(labels))
            words[dim] = dim if is_numeric else f"{dim} ({listing})"

    reported = {}
    hashed = hashlib.sha256()
    for name in [n for n, each in grid.inputs.items() if not sizes.keys().isdisjoint(each.dims)]:
        if name in _CHOSEN:
            raise InputError(f"one study has one {name}, so it cannot differ between the cases")
        hashed.update(_fold(grid, name, sizes))
        shown = name.removeprefix(OWN_INPUT)
        if shown in words or shown in grid.coords:
            long_name = words.get(shown) or grid.coords[shown].attrs["long_name"]
            case = "the worst case" if worst else "the case that needs most patients"
            grid.add_variable(WORST + shown, {"long_name": f"{long_name} in {case}"})
            reported[WORST + shown] = name
    grid.digests["cases"] = hashed.hexdigest()[:16]
    grid.sizes = {dim: size for dim, size in grid.sizes.items() if dim not in sizes}
    grid.coords = {n: each for n, each in grid.coords.items() if sizes.keys().isdisjoint(each.dims)}
    return cases, reported
