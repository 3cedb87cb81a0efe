"""Notices a score that runs the other way from what the user has said."""

import numpy as np
import pandas as pd

from .table import Table, option

# A score does clearly worse than chance if a two-sided test at 0.05, of this quantile, says so.
_CLEARLY_WORSE = 1.96
# A finished study's own test had its direction fixed beforehand, and gains nothing by a wrong one.
# So it takes more to doubt that: a useless marker is asked about once in 10,000 studies.
_CLEARLY_WORSE_IF_PLANNED = 3.72


def trend_deviate(score: np.ndarray, is_case: np.ndarray, ends: np.ndarray) -> float:
    """Return a normal deviate that is positive if the cases have the higher scores.

    It is the log-rank test for a trend in the scores' ranks, in which each patient is at risk up to
    their time in `ends`. If all those are equal it is Mann and Whitney's test of the AUC.
    """
    ranks = pd.Series(score).rank(pct=True).to_numpy()
    moment = np.unique(ends, return_inverse=True)[1]
    at_risk, total, squares = (
        np.bincount(moment, ranks**power)[::-1].cumsum()[::-1] for power in (0, 1, 2)
    )
    events = np.bincount(moment, is_case)
    mean = total / at_risk
    spread = np.maximum(squares / at_risk - mean**2, 0)
    variance = (events * spread * (at_risk - events) / np.maximum(at_risk - 1, 1)).sum()
    excess = ranks[is_case].sum() - events @ mean
    return float(excess / np.sqrt(variance)) if variance > 1e-9 else 0.0


def ask_about_direction(
    table: Table, column: int, deviate: float, argument: str, direction: str, *, is_planned: bool
) -> None:
    """Stop and ask if a score is clearly worse than chance, by its `trend_deviate`.

    The score was read in the `direction`, "higher" or "lower", that the user's `argument` sets.
    `is_planned` is said of the test that a finished study was planned for.
    """
    header = table.headers[column]
    other = "lower" if direction == "higher" else "higher"
    remedy = f"{other} scores mean the event, give {option(argument, other)}"
    if deviate < -(_CLEARLY_WORSE_IF_PLANNED if is_planned else _CLEARLY_WORSE):
        table.stop_and_ask(
            column,
            f"with {direction} scores as positive, {header!r} does clearly worse than chance. "
            f"Check which outcome is the event; and if {remedy}",
        )
    if deviate < 0 and argument == "direction_old":  # which makes it easy to beat
        table.notes.append(f"the old test {header!r} does worse than chance: if {remedy}")
