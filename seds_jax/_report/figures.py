"""A report's figures, each as an image with its heading and caption."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._studies.sentences import is_scaled
from .._words.layout import number
from .._words.phrases import Row
from ..plots import plot
from ..plots.panels import COLOURS, ROC_LABELS, STAR
from .subject import Subject

_TINT = "#8cbfdc"


def _figure() -> tuple[Figure, Any]:
    figure = Figure((4.2, 3.3), layout="constrained")
    return figure, figure.subplots()


def _image(figure: Figure) -> str:
    # The same inputs then give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "seds_jax"}):
        figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
    return base64.b64encode(drawn.getvalue()).decode()


def _plotted(result: xr.Dataset, n: float | None = None, **how: Any) -> str:
    figure, axes = _figure()
    plot(result, axes=axes, **how)
    axes.set_title("")
    if legend := axes.get_legend():
        legend.set_loc("lower right" if how else "center right")
    if n is not None:
        axes.axvline(n, color="0.4", linewidth=0.8, zorder=1)
    return _image(figure)


def _region(margin: xr.DataArray, row: Row) -> str:
    """Where the margin is not negative. It looks closer where only a high Sp will do."""
    figure, axes = _figure()
    se, fpr, values = margin["se"].values, 1 - margin["sp"].values, margin.values
    if (values >= 0).any():
        axes.contourf(fpr, se, values, [0, np.inf], colors=[_TINT])
        axes.contour(fpr, se, values, [0], colors=[COLOURS[0]], linewidths=1)
    widest = max(fpr[(values >= 0).any(axis=0)].max(initial=0), 1 - row["sp"])
    (chance,) = axes.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, linestyle="--")
    (star,) = axes.plot(1 - row["sp"], row["se"], "*", clip_on=False, **STAR)
    axes.set(xlim=(0, 1 if widest > 0.15 else 2 * widest), ylim=(0, 1), **ROC_LABELS)
    axes.spines[["top", "right"]].set_visible(False)
    key = {"Enough": Patch(color=_TINT), "The assumed test": star, "Chance": chance}
    axes.legend(key.values(), key, fontsize=8, loc="lower right")
    return _image(figure)


def figures(subject: Subject, row: Row, n: float) -> Iterator[dict[str, str]]:
    if subject.study.terms.picture:
        yield {
            "heading": "Enrolment and events",
            "image": _plotted(subject.result),
            "caption": "Hazards are taken as proportional throughout.",
        }
    curve = subject.power_curve(row, n)
    is_known = bool(curve.keys() & {"exact_power", "empirical_power"})
    yield {
        "heading": "Power against size",
        "image": _plotted(curve, n, kind="power"),
        "caption": f"The grey lines mark the target and {number(n)} evaluable patients."
        + " The true power is not known here." * (not is_known)
        + " The true power is that of a plain study that is as precise." * is_scaled(row),
    }
    if subject.words.advantages(row):  # other rates could not keep their agreement with that test
        return
    margin, truly = subject.power_margin(row, n)
    basis = "the true power" if truly else "the formula alone"
    basis += ", and without the covariates" * ("adjusted_effect" in row)
    yield {
        "heading": "Tests that would be enough",
        "image": _region(margin, row),
        "caption": f"With {number(n)} evaluable patients, by {basis}.",
    }
