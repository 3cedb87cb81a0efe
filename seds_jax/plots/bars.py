"""Draws a single design as bars: its sizes, or its elasticities."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._errors import InputError
from .._recorded import every_terms_of
from .._vocabulary.variables import headline
from .panels import Request, finish, hold_the_rest, make_axes, named, series, words

# The variables that are drawn together if a result has no sizes, in order of preference.
_OTHER_GROUPS = (
    ("exact_power", "formula_power", "achieved_power", "type1_error"),
    ("se_min", "se_max", "sp_min", "sp_max", "auc_min", "best_power"),
)


def _bar_label(value: float) -> str:
    if np.isnan(value):
        return "no answer"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _draw(request: Request, names: Sequence[str], x_label: str, ticks: Sequence[str]) -> np.ndarray:
    """Draw a group of bars for each named variable, with a bar for each estimand or measure."""
    dim = next((name for name in ("estimand", "measure") if name in request.result.dims), None)
    result, title = hold_the_rest(request.result, dim)
    groups = list(series(result[list(names)].compute(), dim))
    if dim is None and "estimand" in result.coords:
        title = f"{named(result['estimand'])}, {title}"
    axes = make_axes(request, 1, 1, title)
    ax = axes[0, 0]
    height = 0.8 / len(groups)
    for number, (part, entry, colour) in enumerate(groups):
        values = np.array([float(part[name]) for name in names])
        places = np.arange(len(names)) - 0.4 + height * (number + 0.5)
        drawn = ax.barh(places, np.nan_to_num(values), height * 0.92, color=colour, label=entry)
        ax.bar_label(drawn, list(map(_bar_label, values)), fontsize=7, padding=2)
    ax.set_yticks(range(len(names)), ticks)
    ax.set(xlabel=x_label, ylim=(len(names) - 0.5, -0.5))
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.margins(x=0.12)
    return finish(request, axes)


def _usual_variables(result: xr.Dataset) -> list[str]:
    """Name the variables to draw if none is asked for: the sizes, if the result has any."""
    sizes = dict.fromkeys(name for terms in every_terms_of(result) for name in terms.sizes)
    for group in (("n_min", "n_max"), sizes, *_OTHER_GROUPS):
        if present := [name for name in group if name in result.data_vars]:
            return present
    return [headline(result.data_vars)]


def bars(request: Request) -> np.ndarray:
    """Draw one design's sizes, or the variable that is asked for."""
    result = request.result
    names = [request.variable] if request.variable else _usual_variables(result)
    units = result[names[0]].attrs.get("units", "").capitalize()
    return _draw(request, names, units, [words(result[name], 22) for name in names])


def elasticity(request: Request) -> np.ndarray:
    """Draw by what percentage one design's size changes for a 1% rise in each input."""
    names = [str(name) for name in request.result.data_vars if str(name).startswith("elasticity_")]
    if not names:
        raise InputError(
            "the elasticity picture needs elasticity variables, which this result lacks"
        )
    ticks = [request.result[name].attrs["long_name"].rpartition(" in ")[2] for name in names]
    ticks = [tick[0].upper() + tick[1:] for tick in ticks]
    return _draw(request, names, "Change in N (%) for a 1% rise in the input", ticks)
