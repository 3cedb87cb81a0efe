"""Accounts for the rows that are dropped because a value is missing."""

import numpy as np

from .table import Table

# A warning lists the lines of at most so many dropped rows. A judgement: about a screenful.
_MOST_LINES_IN_A_NOTE = 200
# Dropped rows differ from the rest if their risk is this far off, and a test at the two-sided
# level 0.01, whose normal quantile this is, agrees. The first is a judgement.
_LEAST_RISK_DIFFERENCE = 0.2
_CRITICAL_VALUE = 2.576


def list_lines(table: Table, lines: list[str]) -> str:
    """Return the lines of the dropped rows as a phrase, such as "line 5, 7"."""
    phrase = f"{table.row_word} {', '.join(lines[:_MOST_LINES_IN_A_NOTE])}"
    if len(lines) > _MOST_LINES_IN_A_NOTE:
        phrase += ", ... (all are in the attribute dropped_rows)"
    return phrase


def lopsided_losses(event: np.ndarray, patients: np.ndarray, dropped: np.ndarray) -> list[str]:
    """Warn if the rows that were dropped have a very different risk from the rest.

    `event` and `dropped` are masks over the rows. `patients` is the number of patients with a known
    outcome that each row stands for.
    """
    lost = patients[dropped].sum()
    kept = patients[~dropped].sum()
    if not (lost and kept):
        return []
    events_lost = patients[event & dropped].sum()
    events_kept = patients[event & ~dropped].sum()
    difference = abs(events_lost / lost - events_kept / kept)
    # The test of two proportions, with Yates's correction for continuity.
    pooled = (events_lost + events_kept) / (lost + kept)
    reciprocals = 1 / lost + 1 / kept
    standard_error = (pooled * (1 - pooled) * reciprocals) ** 0.5
    is_significant = difference - reciprocals / 2 > _CRITICAL_VALUE * standard_error
    if difference < _LEAST_RISK_DIFFERENCE or not is_significant:
        return []
    if events_lost == 0:
        of_the_dropped = "every dropped row is a non-event"
    elif events_lost == lost:
        of_the_dropped = "every dropped row is an event"
    else:
        of_the_dropped = f"{events_lost / lost:.0%} of the dropped rows have the event"
    return [
        f"{of_the_dropped}, while {events_kept / kept:.0%} of the rest have it: dropping them "
        "biases the risk, and may bias Se and Sp"
    ]
