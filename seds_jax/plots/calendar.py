"""Draws a time-to-event study over calendar time."""

import numpy as np

from .._studies.survival.course import share_with_events
from .panels import COLOURS, Request, finish, hold_the_rest, make_axes, need


def calendar(request: Request) -> np.ndarray:
    """Draw the patients enrolled and the events expected, from the first entry to the readout."""
    need(request.result, "calendar", "se", "sp", "accrual_time", "accrual_rate", "duration")
    result, title = hold_the_rest(request.result)
    design = {
        str(name): float(values)
        for name, values in result.compute().variables.items()
        if values.dtype.kind == "f"
    }
    axes = make_axes(request, 1, 1, title)
    ax = axes[0, 0]
    accrual = design["accrual_time"]
    end = design["duration"]
    if np.isnan(end):
        ax.text(0.5, 0.5, "No answer", ha="center", transform=ax.transAxes)
        return finish(request, axes)
    enrolled = design["accrual_rate"] * accrual
    time = np.union1d(np.linspace(0, end, 81), accrual)
    shares = [share_with_events(design, accrual, now) for now in time[1:]]
    events = enrolled * (1 - design["dropout"]) * np.array([0, *shares])
    entered = enrolled * np.minimum(time / accrual, 1)
    for words, values, count, colour in (
        ("Enrolled", entered, f"{np.ceil(entered[-1] - 1e-6):,.0f}", COLOURS[0]),
        ("Expected events", events, f"{events[-1]:,.1f}", COLOURS[1]),
    ):
        ax.plot(time, values, color=colour, label=words)
        ax.annotate(count, (end, values[-1]), (-3, 3), textcoords="offset points", ha="right")
    ax.axvline(end, color="0.4", linewidth=0.8, linestyle=":", label=f"Reads out at {end:.3g}")
    ax.set(xlabel="Time from the first entry", ylabel="Patients", xlim=0, ylim=(0, 1.12 * enrolled))
    ax.grid(alpha=0.25)
    return finish(request, axes)
