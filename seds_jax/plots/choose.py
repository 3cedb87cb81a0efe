"""Picks the picture that suits a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._cube import slicing
from .._errors import InputError, unknown
from .._recorded import terms_of
from .bars import bars, elasticity
from .calendar import calendar
from .curves import MOST_LINES, criteria, lines, power
from .decisions import decision, frontier
from .panels import Request, spare_dims
from .pilot import pilot
from .region import region
from .simulation import simulation
from .surface import surface

_KINDS = {
    "surface": surface,
    "lines": lines,
    "bars": bars,
    "power": power,
    "criteria": criteria,
    "elasticity": elasticity,
    "region": region,
    "simulation": simulation,
    "pilot": pilot,
    "calendar": calendar,
    "frontier": frontier,
    "decision": decision,
}
_POWERS = ("exact_power", "achieved_power", "formula_power", "assurance", "empirical_power")


def _kind(request: Request) -> str:
    """Name the kind of picture that suits a request's result, and any axes that it chooses."""
    result = request.result
    function = result.attrs.get("function")
    if function == "pilot" and "cutoff" in result.dims:
        return "pilot"
    x, y = slicing.default_axes(result, request.x, request.y)
    if (request.variable, request.x, request.y) == (None, None, None):
        if result["status"].size == 1 and terms_of(result).picture:
            return terms_of(result).picture
        if "max_enrol" in result.dims and {"se", "sp"} <= result.variables.keys():
            return "frontier"
        if "risk_threshold" in result.dims and "net_benefit" in result:
            return "decision"
        if function == "simulate":
            return "simulation"
        if ("se_min" in result and "sp" in result.dims) or (
            "sp_min" in result and "se" in result.dims
        ):
            return "region"
        if "n" in result.dims and any(name in result for name in _POWERS):
            return "power"
    sizes = [result.sizes[dim] for dim in (x, y) if dim and slicing.is_numeric(result[dim])]
    if len(sizes) == 2 and (request.y or min(sizes) > MOST_LINES):
        return "surface"
    others = [dim for dim in spare_dims(result, "estimand", "measure") if result.sizes[dim] > 1]
    return "lines" if x or others else "bars"


def _drawable(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return the result with the variable `name` as a number in every cell, or else refuse it.

    A variable that a user has added may lack some of the dimensions, or hold no numbers.
    """
    own = result[name].variable
    cells = result["status"].sizes
    if own.dtype.kind not in "fiub":
        raise InputError(f"{name} holds no numbers, and so cannot be drawn")
    if extra := [dim for dim in own.dims if dim not in cells]:
        raise InputError(f"{name} runs along {extra[0]}, which status does not: select one value")
    if own.dims == tuple(cells) and own.dtype.kind != "b":
        return result
    return result.assign({name: own.astype(float).set_dims(cells)})


def plot(
    result: xr.Dataset,
    *,
    kind: str | None = None,
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    select: Mapping[str, Any] | None = None,
    mark: Mapping[str, Any] | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Draw a result or an open cube, and return the panels as a 2-D array of Axes.

    Dimensions that are not drawn become panels, or are held at their middle value, which the
    title states. Only the slices that are drawn are read.

    Args:
        kind: "surface", "lines", "bars", "power", "criteria", "elasticity", "region",
            "simulation", "pilot", "calendar", "frontier" or "decision"; by default the one that
            suits the result.
        variable: the variable to draw.
        x, y: the dimensions across and up. For lines, `y` is the one shown in colours.
        select: for each named dimension, the value, or list of values, to keep.
        mark: a design to mark on a surface or region, such as {"se": 0.82, "prevalence": 0.072}.
            If it names a dimension of the panels too, only the nearest panel is marked.
        axes: an Axes, or an array of them, with one for each panel.
    """
    panels, _ = draw(
        result, kind=kind, variable=variable, x=x, y=y, select=select, mark=mark, axes=axes
    )
    return panels


def draw(
    result: xr.Dataset,
    *,
    kind: str | None,
    variable: str | None,
    x: str | None,
    y: str | None,
    select: Mapping[str, Any] | None,
    mark: Mapping[str, Any] | None,
    axes: Any = None,
) -> tuple[np.ndarray, list[str]]:
    """Draw as `plot` does, and return the panels with sentences on what they had no room for."""
    if not isinstance(result, xr.Dataset) or "status" not in result:
        raise InputError("plot takes a Dataset from seds_jax, with its status variable")
    if not result["status"].size:
        raise InputError("the result has no cells to draw")
    if variable is not None and variable not in result.data_vars:
        raise unknown("variable", variable, result.data_vars)
    if kind is not None and kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    result = slicing.in_order(slicing.select(result, select or {}))
    if variable is not None:
        result = _drawable(result, variable)
    request = Request(result, variable, x, y, mark or {}, axes)
    kind = kind or _kind(request)
    if mark and kind not in ("surface", "region"):
        raise InputError(f"mark applies to a surface or a region, and this picture is {kind}")
    return _KINDS[kind](request), request.left_out
