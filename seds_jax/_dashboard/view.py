"""What the visitor has chosen, and its form in a URL."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlencode

import xarray as xr

from .._cube.slicing import default_axes, is_numeric, position
from .._errors import InputError
from .._vocabulary.variables import headline

LIMITS = ("budget", "min_se", "min_sp")


@dataclass(frozen=True)
class View:
    variable: str
    x: str
    y: str
    at: dict[str, int]  # the selected cell's position along every dimension
    limits: dict[str, float]
    ticks: str = "threshold"  # or the rate that labels a threshold axis


def drawable(cube: xr.Dataset) -> list[str]:
    return [str(name) for name, array in cube.items() if array.dims == cube["status"].dims]


def make_view(
    cube: xr.Dataset, variable: Any, x: Any, y: Any, at: Any, limits: Any, ticks: Any = None
) -> View:
    """A valid view from whatever a URL or a request holds; defaults stand in for nonsense."""
    dims = [str(dim) for dim in cube["status"].dims]
    x = x if x in dims else None
    x, y = default_axes(cube, x, y if y in dims and y != x else None)
    by_size = sorted(dims, key=lambda dim: -cube.sizes[dim])
    x = x or next(dim for dim in by_size if dim != y)
    y = y or next(dim for dim in by_size if dim != x)
    positions = {
        dim: at[dim]
        if type(at.get(dim)) is int and 0 <= at[dim] < cube.sizes[dim]
        else (cube.sizes[dim] // 2 if is_numeric(cube[dim]) else 0)
        for dim in dims
    }
    kept = {
        name: float(value)
        for name, value in limits.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }
    names = drawable(cube)
    return View(
        variable if variable in names else headline(names),
        x,
        y,
        positions,
        kept,
        ticks if ticks in ("se", "sp") else "threshold",
    )


def from_query(cube: xr.Dataset, query: str) -> View:
    asked = dict(parse_qsl(query.lstrip("?")))
    at, limits = {}, {}
    for dim in cube["status"].dims:
        with contextlib.suppress(KeyError, InputError):
            at[dim] = position(cube[dim], asked[f"at.{dim}"])
    for name in LIMITS:
        with contextlib.suppress(KeyError, ValueError):
            limits[name] = float(asked[name])
    return make_view(
        cube, asked.get("variable"), asked.get("x"), asked.get("y"), at, limits, asked.get("ticks")
    )


def to_query(cube: xr.Dataset, view: View) -> str:
    at = {f"at.{dim}": cube[dim].values[index] for dim, index in view.at.items()}
    return "?" + urlencode(
        {
            "variable": view.variable,
            "x": view.x,
            "y": view.y,
            "ticks": view.ticks,
            **at,
            **view.limits,
        }
    )
