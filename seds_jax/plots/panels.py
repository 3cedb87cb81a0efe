"""What every picture shares: its request, its panels, its words and its colours."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

from .._cube.slicing import is_geometric, label
from .._errors import InputError
from .._vocabulary.inputs import LABELS
from .._vocabulary.variables import in_words

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
ROC_LABELS = {"xlabel": "1 \N{MINUS SIGN} specificity", "ylabel": "Sensitivity"}

# These are chosen for their look.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
NO_ANSWER = "#d9d9d9"  # the grey of a cell that has none
STAR: dict[str, Any] = {"markersize": 13, "mfc": "white", "mec": "black", "zorder": 5}
_LEGEND_WIDTH = 70  # characters that fit side by side under one panel
_PANEL_INCHES = (3.3, 2.7)
_PANEL_SCALES = {1: 1.45, 2: 1.15}  # so many panels are each drawn this much larger


@dataclass(frozen=True)
class Request:
    """The arguments of `plot`, once they are checked and the selection is made."""

    result: xr.Dataset
    variable: str | None
    x: str | None
    y: str | None
    mark: Mapping[str, Any]
    axes: Any
    left_out: list[str] = field(default_factory=list)  # what the picture has no room for


def literal(text: object) -> str:
    """Escape text so that matplotlib will not read it as mathematics."""
    return str(text).replace("$", r"\$")


def words(array: xr.DataArray, width: int = 34) -> str:
    """Return the label of a variable or a coordinate, in lines of at most `width` characters."""
    return literal(textwrap.fill(in_words(array), width))


def named(array: xr.DataArray) -> str:
    """Write a scalar coordinate as a heading, such as `AUC 0.8`."""
    if array.name in LABELS:
        return literal(label(array.values))
    name = array.attrs.get("long_name", array.name) if array.name != "n" else "n ="
    return literal(f"{str(name).partition(' (')[0]} {label(array.values)}")


def need(result: xr.Dataset, picture: str, *names: str) -> None:
    """Refuse to draw this kind of picture of a result that lacks any of these variables."""
    if absent := [name for name in names if name not in result.variables]:
        raise InputError(
            f"the {picture} picture needs {', '.join(absent)}, which this result lacks"
        )


def few(request: Request, result: xr.Dataset, dim: str | None, most: int) -> xr.Dataset:
    """Keep at most `most` evenly spread values of `dim`, and note in the request that it did."""
    if dim is None or result.sizes[dim] <= most:
        return result
    size = result.sizes[dim]
    result = result.isel({dim: np.linspace(0, size - 1, most).round().astype(int)})
    kept = ", ".join(map(label, result[dim].values))
    request.left_out.append(
        f"Only {most} of the {size:,} values of {dim} are drawn ({kept}); the rest are left out."
    )
    return result


def spare_dims(result: xr.Dataset, *used: str | None) -> list[str]:
    """Name a result's dimensions other than those that are `used`."""
    return [str(dim) for dim in result["status"].dims if dim not in used]


def hold_the_rest(result: xr.Dataset, *used: str | None) -> tuple[xr.Dataset, str]:
    """Hold each dimension that is not `used` at its middle. Return that slice, and its title."""
    rest = spare_dims(result, *used)
    held = result.isel({dim: result.sizes[dim] // 2 for dim in rest})
    usual = [name for name in ("auc", "se", "sp", "prevalence", "n") if name in held.coords]
    said = [n for n in dict.fromkeys([*rest, *usual]) if n != "estimand" and not held[n].ndim]
    return held, ", ".join(named(held[name]) for name in said)


def make_axes(request: Request, rows: int, columns: int, title: str, **sharing: Any) -> np.ndarray:
    """Return a grid of Axes under this title: those in the request, or a new figure's."""
    if request.axes is not None:
        axes = np.asarray(request.axes, object)
        if axes.size != rows * columns:
            raise InputError(f"this picture needs {rows} x {columns} axes, not {axes.size}")
        if axes.size == 1:
            axes.flat[0].set_title(title, fontsize=10)
        return axes.reshape(rows, columns)
    scale = _PANEL_SCALES.get(rows * columns, 1)
    size = (scale * _PANEL_INCHES[0] * columns + 1.1, scale * _PANEL_INCHES[1] * rows + 0.9)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    if request.left_out:
        notes = literal(" ".join(request.left_out))
        title = f"{title}. {notes}" if title else notes
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=11)
    return axes


def facets(
    request: Request, result: xr.Dataset, dims: Sequence[str], title: str
) -> tuple[np.ndarray, list[tuple[Axes, xr.Dataset]]]:
    """Make a panel for each combination of the values of up to two dimensions.

    Return the grid of Axes, and each of them paired with its part of the result.
    """
    sizes = [result.sizes[dim] for dim in dims]
    if len(sizes) == 2:
        rows, columns = sizes
    elif sizes == [4]:
        rows, columns = 2, 2
    else:
        rows, columns = 1, math.prod(sizes)
    if "estimand" in result.coords and not result["estimand"].ndim:
        title = ", ".join(filter(None, [named(result["estimand"]), title]))
    axes = make_axes(request, rows, columns, title, sharex=True, sharey=True)
    panels = []
    for ax, index in zip(axes.flat, itertools.product(*map(range, sizes)), strict=True):
        part = result.isel(dict(zip(dims, index, strict=True)))
        if dims:
            ax.set_title(", ".join(named(part[dim]) for dim in dims), fontsize=10)
        panels.append((ax, part))
    return axes, panels


def series(result: xr.Dataset, dim: str | None) -> Iterator[tuple[xr.Dataset, str, str]]:
    """Yield the part of a result at each value of `dim`, with its legend entry and its colour."""
    if dim is None:
        yield result, "", COLOURS[0]
        return
    for position, colour in zip(range(result.sizes[dim]), itertools.cycle(COLOURS)):
        part = result.isel({dim: position})
        yield part, named(part[dim]), colour


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Give a log axis from `low` to `high` ticks such as 200 and 1,000, as many as fit."""
    decades = np.log10(high / low)
    if decades > 3:
        axis.set_major_locator(ticker.LogLocator(subs=(1,)))
    elif decades > 0.8:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    elif decades > 0.3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
    else:
        axis.set_major_locator(ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: label(float(value))))
    axis.set_minor_formatter(ticker.NullFormatter())


def label_axes(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    """Name a panel's two axes, and make either logarithmic if its coordinate is geometric."""
    ax.set(xlabel=words(x), ylabel=words(y, 26))
    for array, scale, axis in ((x, ax.set_xscale, ax.xaxis), (y, ax.set_yscale, ax.yaxis)):
        if array.dims == (array.name,) and is_geometric(array):
            scale("log")
            plain_log_ticks(axis, float(array.min()), float(array.max()))


def log_scale(axes: Iterable[Axes], values: np.ndarray, most: float) -> None:
    """Give these panels a logarithmic y axis that covers `values`.

    It stops at `most` times their median, so that a few huge ones leave the rest readable.
    """
    top = min(values.max(), most * np.median(values))
    for ax in axes:
        ax.set(yscale="log", ylim=(values.min() / 1.2, top * 1.2))
        plain_log_ticks(ax.yaxis, values.min(), top)


def marked(request: Request, x: str, y: str) -> tuple[float, float]:
    """Return the values of the inputs `x` and `y` in the design that is to be marked."""
    try:
        return float(request.mark[x]), float(request.mark[y])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"mark needs one number for each axis, {x} and {y}") from None


def finish(request: Request, axes: np.ndarray, extra: Sequence[Any] = ()) -> np.ndarray:
    """Add one legend for all the panels, with any `extra` entries; label only the outer ones."""
    entries = {handle.get_label(): handle for handle in extra}
    for ax in axes.flat:
        handles, names = ax.get_legend_handles_labels()
        entries = {**dict(zip(names, handles, strict=True)), **entries}
        ax.spines[["top", "right"]].set_visible(False)
        if request.axes is None and len(ax.get_shared_x_axes().get_siblings(ax)) > 1:
            ax.label_outer()
    if entries and request.axes is None:
        columns = min(len(entries), 2 if axes.shape[1] == 1 else axes.shape[1] + 1)
        if axes.shape[1] == 1 and sum(sorted(map(len, entries))[-2:]) > _LEGEND_WIDTH:
            columns = 1
        axes.flat[0].figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )
    elif entries:
        axes.flat[0].legend(entries.values(), entries, fontsize=8)
    return axes
