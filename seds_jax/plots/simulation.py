"""Draws the result of `simulate`."""

from typing import Any

import numpy as np
import xarray as xr

from .._vocabulary.inputs import ANALYSES
from .panels import MARKERS, Request, finish, hold_the_rest, literal, make_axes, need, series, words

_ROWS = ("relative_bias", "se_calibration", "coverage", "empirical_power")


def _references(part: xr.Dataset, name: str) -> np.ndarray:
    """Return the values that the variable `name` would have if the analysis were ideal."""
    ideal: dict[str, Any] = {"relative_bias": 0, "se_calibration": 1, "coverage": 1 - part["alpha"]}
    return np.unique(ideal.get(name, part["power"]))


def simulation(request: Request) -> np.ndarray:
    """Draw each simulated design's bias, calibration, coverage and power against its effect."""
    rows = [request.variable] if request.variable else list(_ROWS)
    need(request.result, "simulation", "effect", "empirical_power", *rows)
    result = request.result.compute()
    _, title = hold_the_rest(result, *map(str, result.dims))
    for dim in ("estimand", "analysis"):
        if dim not in result.dims and not result[dim].ndim:
            result = result.expand_dims(dim)
    columns = list(series(result, "estimand" if "estimand" in result.dims else None))
    axes = make_axes(request, len(rows), len(columns), title, sharex="col", sharey="row")
    for column, (part, heading, _) in enumerate(columns):
        axes[0, column].set_title(heading, fontsize=10)
        for ax, name in zip(axes[:, column], rows, strict=True):
            for (run, entry, colour), marker in zip(
                series(part, "analysis"), MARKERS, strict=False
            ):
                if run[name].notnull().any():
                    error = run[f"{name}_mcse"].values.ravel() if f"{name}_mcse" in run else 0
                    ax.errorbar(
                        run["effect"].values.ravel(),
                        run[name].values.ravel(),
                        1.96 * error,
                        fmt=marker,
                        color=colour,
                        markersize=3 if run[name].size > 20 else 5,
                        elinewidth=0.5,
                        alpha=0.7,
                        label=ANALYSES[entry],
                    )
            for level in _references(part, name):
                ax.axhline(level, color="0.2", linewidth=0.8, linestyle="--")
            ax.set(xlabel=literal(f"True {heading or 'effect'}"), ylabel=words(part[name], 22))
            ax.grid(alpha=0.25)
    return finish(request, axes)
