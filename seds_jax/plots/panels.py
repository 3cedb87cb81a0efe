"""What every picture shares: its request, its panels, its words and its colours."""

import itertools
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
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
NO_ANSWER = "#d9d9d9"
_LEGEND_WIDTH = 70  # characters that fit side by side under one panel
STAR: dict[str, Any] = {"markersize": 13, "mfc": "white", "mec": "black", "zorder": 5}
ROC_LABELS = {"xlabel": "1 \N{MINUS SIGN} specificity", "ylabel": "Sensitivity"}
_PANEL_INCHES = (3.3, 2.7)


@dataclass(frozen=True)
class Request:
    result: xr.Dataset
    variable: str | None
    x: str | None
    y: str | None
    mark: Mapping[str, Any]
    axes: Any
    left_out: list[str] = field(default_factory=list)  # what the picture has no room for


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def words(array: xr.DataArray, width: int = 34) -> str:
    return literal(textwrap.fill(in_words(array), width))


def named(array: xr.DataArray) -> str:
    """A scalar coordinate as a heading, such as `AUC 0.8`."""
    if array.name in LABELS:
        return literal(label(array.values))
    name = array.attrs.get("long_name", array.name) if array.name != "n" else "n ="
    return literal(f"{str(name).partition(' (')[0]} {label(array.values)}")


def need(result: xr.Dataset, picture: str, *names: str) -> None:
    if absent := [name for name in names if name not in result.variables]:
        raise InputError(
            f"the {picture} picture needs {', '.join(absent)}, which this result lacks"
        )


def few(request: Request, result: xr.Dataset, dim: str | None, most: int) -> xr.Dataset:
    """At most so many values of a dimension, its ends among them."""
    if dim is None or (size := result.sizes[dim]) <= most:
        return result
    result = result.isel({dim: np.linspace(0, size - 1, most).round().astype(int)})
    kept = ", ".join(map(label, result[dim].values))
    request.left_out.append(
        f"Only {most} of the {size:,} values of {dim} are drawn ({kept}); the rest are left out."
    )
    return result


def spare_dims(result: xr.Dataset, *used: str | None) -> list[str]:
    return [str(dim) for dim in result["status"].dims if dim not in used]


def hold_the_rest(result: xr.Dataset, *used: str | None) -> tuple[xr.Dataset, str]:
    """The result at the middle of every dimension that is not drawn, and words that say so."""
    rest = spare_dims(result, *used)
    held = result.isel({dim: result.sizes[dim] // 2 for dim in rest})
    usual = [name for name in ("auc", "se", "sp", "prevalence", "n") if name in held.coords]
    said = [n for n in dict.fromkeys([*rest, *usual]) if n != "estimand" and not held[n].ndim]
    return held, ", ".join(named(held[name]) for name in said)


def make_axes(request: Request, rows: int, columns: int, title: str, **sharing: Any) -> np.ndarray:
    if request.axes is not None:
        axes = np.asarray(request.axes, object)
        if axes.size != rows * columns:
            raise InputError(f"this picture needs {rows} x {columns} axes, not {axes.size}")
        if axes.size == 1:
            axes.flat[0].set_title(title, fontsize=10)
        return axes.reshape(rows, columns)
    scale = 1.45 if rows * columns == 1 else 1.15 if rows * columns == 2 else 1
    size = (scale * _PANEL_INCHES[0] * columns + 1.1, scale * _PANEL_INCHES[1] * rows + 0.9)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    title = " ".join(
        filter(
            None,
            [title and f"{title}." if request.left_out else title, *map(literal, request.left_out)],
        )
    )
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=11)
    return axes


def facets(
    request: Request, result: xr.Dataset, dims: Sequence[str], title: str
) -> tuple[np.ndarray, list[tuple[Axes, xr.Dataset]]]:
    """A panel for each combination of up to two dimensions, with its part of the result."""
    sizes = [result.sizes[dim] for dim in dims]
    shape = sizes if len(sizes) == 2 else (2, 2) if sizes == [4] else (1, *(sizes or [1]))
    if "estimand" in result.coords and not result["estimand"].ndim:
        title = ", ".join(filter(None, [named(result["estimand"]), title]))
    axes = make_axes(request, shape[0], shape[1], title, sharex=True, sharey=True)
    panels = []
    for ax, index in zip(axes.flat, itertools.product(*map(range, sizes)), strict=True):
        part = result.isel(dict(zip(dims, index, strict=True)))
        if dims:
            ax.set_title(", ".join(named(part[dim]) for dim in dims), fontsize=10)
        panels.append((ax, part))
    return axes, panels


def series(result: xr.Dataset, dim: str | None) -> Iterator[tuple[xr.Dataset, str, str]]:
    """Each line of a panel, with its legend entry and its colour."""
    if dim is None:
        yield result, "", COLOURS[0]
        return
    for position, colour in zip(range(result.sizes[dim]), itertools.cycle(COLOURS)):
        part = result.isel({dim: position})
        yield part, named(part[dim]), colour


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Ticks such as 200 and 1,000, as many as the span has room for."""
    decades = np.log10(high / low)
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else (1, 1.5, 2, 3, 4, 5, 7)
    locator = ticker.LogLocator(subs=steps) if decades > 0.3 else ticker.MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: label(float(value))))
    axis.set_minor_formatter(ticker.NullFormatter())


def label_axes(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    ax.set(xlabel=words(x), ylabel=words(y, 26))
    for array, scale, axis in ((x, ax.set_xscale, ax.xaxis), (y, ax.set_yscale, ax.yaxis)):
        if array.dims == (array.name,) and is_geometric(array):
            scale("log")
            plain_log_ticks(axis, float(array.min()), float(array.max()))


def log_scale(axes: Iterable[Axes], values: np.ndarray, most: float) -> None:
    """Up to `most` times the median, so that a pole leaves the rest readable."""
    top = min(values.max(), most * np.median(values))
    for ax in axes:
        ax.set(yscale="log", ylim=(values.min() / 1.2, top * 1.2))
        plain_log_ticks(ax.yaxis, values.min(), top)


def marked(request: Request, x: str, y: str) -> tuple[float, float]:
    try:
        return float(request.mark[x]), float(request.mark[y])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"mark needs one number for each axis, {x} and {y}") from None


def finish(request: Request, axes: np.ndarray, extra: Sequence[Any] = ()) -> np.ndarray:
    """One legend for the whole picture, and labels on the outer panels only."""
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
