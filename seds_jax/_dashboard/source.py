"""Reads from the cube only what a view needs."""

import functools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._cube.folders import folder_at
from .._cube.inventory import take_inventory
from .._cube.manifest import NotOursError, read_manifest
from .._cube.overlays import doubts, needed_for
from .._cube.rates import with_rates
from .._cube.reader import open_cube
from .._cube.slicing import in_order, thinned
from .._errors import CubeError
from .._vocabulary.variables import in_words
from .view import View, drawable

MOST_READ = 1024  # along each axis of a slice
_SIZES = (
    *("n_verified_enrol", "n_verified", "n_exact_enrol", "n_enrol", "n_final", "n_max"),
    *("n_assurance", "n_exact", "n_goals", "n_needed", "n_logrank", "n_wald", "n"),
)
_MORE_IS_BETTER = ("efficiency", "power", "assurance", "gain")


class Fit(NamedTuple):
    inside: np.ndarray  # the cells of the slice that meet the limits
    best: tuple[int, int] | None  # (y, x) in the slice
    criterion: str


class Source:
    def __init__(self, store: str) -> None:
        self._folder = folder_at(store)
        self.name = self._folder.name.rstrip("/").rpartition("/")[2]
        try:
            self.finished = read_manifest(self._folder).finished
        except NotOursError:
            self.finished = True
        cube = open_cube(store, partial=not self.finished)
        if "status" not in cube:
            raise CubeError(f"{self._folder.name} has no variable status, which the page needs")
        self.cube = in_order(cube)
        # A picture needs two dimensions, so fixed inputs stand in as axes of one value.
        fixed = [
            n
            for n in ("estimand", "measure", "prevalence", "power", "alpha", "youden")
            if n in cube.coords
        ]
        lifted = [name for name in fixed if not cube[name].ndim][: max(2 - cube["status"].ndim, 0)]
        if lifted:
            full = self.cube[drawable(self.cube)].expand_dims(lifted)
            self.cube = self.cube.drop_vars(lifted).assign(full)
        self.size = next((name for name in _SIZES if name in cube.variables), None)
        self.has_rates = {"se", "sp"} <= self.cell(
            dict.fromkeys(self.cube.dims, 0)
        ).variables.keys()
        self._chunks_done = 0
        self._read = functools.lru_cache(maxsize=10)(self._read_variable)

    def progress(self) -> tuple[int, int]:
        """Chunks done and in all. Slices read before the last of them came are forgotten."""
        done = take_inventory(self._folder, read_manifest(self._folder)).done
        if done.sum() != self._chunks_done:
            self._chunks_done = int(done.sum())
            self._read.cache_clear()
        return self._chunks_done, done.size

    def cell(self, at: dict) -> xr.Dataset:
        return with_rates(self.cube.isel(at).compute())

    def _lazy(self, x: str, y: str, held: tuple[tuple[str, int], ...]) -> xr.Dataset:
        return thinned(self.cube.isel(dict(held)), MOST_READ, x, y)

    def _read_variable(
        self, name: str, x: str, y: str, held: tuple[tuple[str, int], ...]
    ) -> xr.Variable:
        return self._lazy(x, y, held)[name].variable.compute()

    def plane(self, view: View, names: list[str] | None = None) -> xr.Dataset:
        """The slice through the selected cell: these variables, or those that the picture needs."""
        held = tuple((dim, i) for dim, i in view.at.items() if dim not in (view.x, view.y))
        if names is None:
            names = needed_for(self.cube, view.variable, view.y) + ["status"] * (not self.finished)
            if view.limits:
                names += [self.size or "", "se", "sp"]
        read = {n: self._read(n, view.x, view.y, held) for n in names if n in self.cube.data_vars}
        return xr.Dataset(read, self._lazy(view.x, view.y, held).coords)

    def profile(self, view: View, along: str) -> xr.DataArray:
        line = self.cube[[view.variable]].isel({d: i for d, i in view.at.items() if d != along})
        return thinned(line, MOST_READ, along)[view.variable].compute()

    def stride(self, dim: str) -> int:
        return math.ceil(self.cube.sizes[dim] / MOST_READ)

    def fit(self, view: View, plane: xr.Dataset) -> Fit:
        """Which cells meet the limits, and the best of those."""
        known = with_rates(plane) if view.limits else plane
        shown = known[view.variable].transpose(view.y, view.x)

        def field(name: str) -> np.ndarray:
            return known[name].variable.set_dims(dict(shown.sizes)).values

        inside, doubtful = np.isfinite(shown.values), doubts(known, shown)
        if "budget" in view.limits and self.size:
            # A cube without n_enrol still says what dropout adds to its size.
            dropout = (
                field("dropout") if not self.size.endswith("_enrol") and "dropout" in known else 0
            )
            inside &= field(self.size) <= np.floor(view.limits["budget"]) * (1 - dropout) + 1e-9
        for rate in ("se", "sp"):
            if f"min_{rate}" in view.limits and self.has_rates:
                inside &= field(rate) >= view.limits[f"min_{rate}"] - 1e-12
        if view.variable.endswith(_MORE_IS_BETTER):
            name, sign = view.variable, -1
        elif view.variable in (*_SIZES, "cost") or view.variable.endswith("_min"):
            name, sign = view.variable, 1
        elif self.size and self.size in known.data_vars:
            name, sign = self.size, 1
        else:
            return Fit(inside, None, "")
        criterion = f'{"least" if sign > 0 else "greatest"} value of "{in_words(known[name])}"'
        eligible = inside & np.isfinite(field(name)) & ~doubtful.get("short", np.False_)
        if (checked := eligible & ~doubtful.get("unchecked", np.False_)).any():
            eligible = checked
        elif eligible.any():
            criterion += ", with its power unchecked"
        merit = np.where(eligible, sign * field(name), np.inf)
        row, column = np.unravel_index(merit.argmin(), merit.shape)
        return Fit(inside, (int(row), int(column)) if np.isfinite(merit.min()) else None, criterion)
