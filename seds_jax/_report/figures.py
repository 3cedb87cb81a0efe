"""Draws a report's figures, each as an image with its heading and caption."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._power.columns import without
from .._studies.goals.classes import from_text
from .._studies.sentences import is_scaled
from .._words.layout import number
from .._words.phrases import Row
from ..plots import plot
from ..plots.panels import COLOURS, ROC_LABELS, STAR
from .subject import Subject, with_odds

_TINT = "#8cbfdc"  # a paler shade of the first of `COLOURS`


def _figure() -> tuple[Figure, Any]:
    figure = Figure((4.2, 3.3), layout="constrained")
    return figure, figure.subplots()


def _image(figure: Figure) -> str:
    """Return a figure as SVG in base 64. The same figure always gives the same text."""
    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "seds_jax"}):
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    return base64.b64encode(drawn.getvalue()).decode()


def _plotted(result: xr.Dataset, kind: str, legend_place: str, n: float | None = None) -> str:
    """Return the image of this kind of picture of a result, with a line at the size `n`, if any."""
    figure, axes = _figure()
    plot(result, kind=kind, axes=axes)
    axes.set_title("")
    if legend := axes.get_legend():
        legend.set_loc(legend_place)
    if n is not None:
        axes.axvline(n, color="0.4", linewidth=0.8, zorder=1)
    return _image(figure)


def _region(margin: xr.DataArray, row: Row) -> str:
    """Return an image of ROC space that is tinted where the power's `margin` is not negative."""
    figure, axes = _figure()
    se = margin["se"].values
    fpr = 1 - margin["sp"].values
    values = margin.values
    if (values >= 0).any():
        axes.contourf(fpr, se, values, [0, np.inf], colors=[_TINT])
        axes.contour(fpr, se, values, [0], colors=[COLOURS[0]], linewidths=1)
    # Where only a high Sp will do, the picture looks closer.
    widest = max(fpr[(values >= 0).any(axis=0)].max(initial=0), 1 - row["sp"])
    (chance,) = axes.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, linestyle="--")
    (star,) = axes.plot(1 - row["sp"], row["se"], "*", clip_on=False, **STAR)
    axes.set(xlim=(0, 1 if widest > 0.15 else 2 * widest), ylim=(0, 1), **ROC_LABELS)
    axes.spines[["top", "right"]].set_visible(False)
    key = {"Enough": Patch(color=_TINT), "The assumed test": star, "Chance": chance}
    axes.legend(key.values(), key, fontsize=8, loc="lower right")
    return _image(figure)


def _against_prevalence(subject: Subject, row: Row, n: float) -> Iterator[dict[str, str]]:
    """Yield the figures that set a wait for cases beside the study of a fixed size."""
    of_fixed_size = without(subject.inputs, ("enrol_until", "n"))
    fixed_n = float(subject.sized(of_fixed_size, "n_verified")["n_verified"])
    room = 1 - sum(each.prevalence for each in from_text(row.get("case_classes", "")))
    prevalence = room * with_odds(row["prevalence"] / room, np.geomspace(0.5, 2, 13))
    same = subject.same_plan(n, prevalence=prevalence)
    waiting = subject.sized(same, "exact_power")["exact_power"]
    curves = {
        "Evaluable patients": [same["n"], np.full(prevalence.size, fixed_n)],
        "Power": [waiting, np.nan * waiting],
    }
    if fixed_n > 0:
        changed = {**of_fixed_size, "n": fixed_n, "prevalence": prevalence}
        curves["Power"][1] = subject.sized(changed, "exact_power")["exact_power"]
    labels = "Until enough cases", f"A fixed {number(fixed_n)}"
    for name, lines in curves.items():
        figure, axes = _figure()
        for values, label, colour in zip(lines, labels, COLOURS, strict=False):
            axes.plot(100 * prevalence, values, label=label, color=colour)
        axes.axvline(100 * row["prevalence"], color="0.4", linewidth=0.8, zorder=1)
        axes.set(xlabel="Prevalence (%)", ylabel=name, ylim=(0, 1.02 if name == "Power" else None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(fontsize=8, loc="lower right")
        what = "Power" if name == "Power" else "Mean size"
        yield {
            "heading": f"{what} against the prevalence",
            "image": _image(figure),
            "caption": "The grey line marks the prevalence that is assumed.",
        }


def figures(subject: Subject, row: Row, n: float) -> Iterator[dict[str, str]]:
    """Yield the heading, image and caption of each figure of a subject that has `n` patients."""
    if picture := subject.study.terms.picture:
        yield {
            "heading": "Enrolment and events",
            "image": _plotted(subject.result, picture, "center right"),
            "caption": "Hazards are taken as proportional throughout.",
        }
    if subject.words.cases_awaited(row, n) is not None:
        yield from _against_prevalence(subject, row, n)
    curve = subject.power_curve(row, n)
    caption = f"The grey lines mark the target and {number(n)} evaluable patients."
    if "exact_power" not in curve and "empirical_power" not in curve:
        caption += " The true power is not known here."
    if is_scaled(row):
        caption += " The true power is that of a plain study that is as precise."
    yield {
        "heading": "Power against size",
        "image": _plotted(curve, "power", "lower right", n),
        "caption": caption,
    }
    if subject.words.advantages(row):
        return  # in a comparison, other rates could not keep their agreement with the old test
    margin, is_true_power = subject.power_margin(row, n)
    basis = "the true power" if is_true_power else "the formula alone"
    if "adjusted_effect" in row:
        basis += ", and without the covariates"
    yield {
        "heading": "Tests that would be enough",
        "image": _region(margin, row),
        "caption": f"With {number(n)} evaluable patients, by {basis}.",
    }
