"""Reads a column of outcomes. Each is the event, a competing outcome that prevents it, or neither.

A value's code is its own `spelling`. Its name is the spelling of its label in an SPSS, Stata or SAS
file, and is otherwise the same as its code.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .cells import NO, YES, distinct_cells, label_of, listing, says_no_value, spelling
from .codes import ask_about_outcome_codes
from .table import Table

NEITHER, EVENT, COMPETING = 0, 1, 2
FIRST_CLASS = 3  # the outcome of the first further class of cases; the others follow
# Words that suggest that 1 means censored, as it does in CDISC's column CNSR.
_CENSORING = re.compile(r"cnsr|censor|censur|zensi|(?<![a-z])cens(?![a-z])", re.IGNORECASE)


def _yes_and_no_codes(names: dict[str, str]) -> tuple[set[str], set[str]] | None:
    """Return the codes that mean yes and those that mean no, or None if some code means neither.

    `names` has each code's name. The names decide if they can, and otherwise the codes do.
    """
    for words in (names, {code: code for code in names}):
        if set(words.values()) <= YES | NO:
            yes = {code for code, word in words.items() if word in YES}
            return yes, names.keys() - yes
    return None


def read_outcomes(
    table: Table,
    column: int,
    event: Sequence[Any],
    competing: Sequence[Any],
    missing: Collection[str],
    *,
    timed: bool,
    classes: Sequence[str] = (),
) -> tuple[np.ndarray, str]:
    """Return each row's outcome, and a phrase such as "died = 1" that says which is the event.

    An outcome is `EVENT`, `COMPETING`, `NEITHER` or NaN. `event`, `competing` and `missing` hold
    the user's values for those; a column of yes and no needs no `event`. `timed` says whether the
    table has times of follow-up. The values in `classes` get the outcomes from `FIRST_CLASS` on.
    """
    header = table.headers[column]
    labels = table.value_labels.get(column, {})
    positions, cells = distinct_cells(table, column)
    codes = list(map(label_of, cells))
    all_names = {
        code: spelling(labels.get(cell, cell))
        for cell, code in zip(cells, codes, strict=True)
        if code is not None
    }
    named_by_user = set(map(spelling, [*event, *competing, *classes]))
    names = {}
    for code, name in sorted(all_names.items()):
        is_kept = table.is_vouched_for(column) or bool({code, name} & named_by_user)
        if code not in missing and name not in missing and (is_kept or not says_no_value(name)):
            names[code] = name
    where = f"column {header!r}"
    seen = listing(list(names.values()))
    yes_and_no = _yes_and_no_codes(names)

    def codes_of(values: Sequence[Any], what: str) -> set[str]:
        """Return the codes that the user's `values` mean. In a binary column, "yes" means 1 too."""
        meant = set()
        for value in values:
            wanted = spelling(value)
            found = {code for code, name in names.items() if wanted in (code, name)}
            if yes_and_no and not (found and labels):
                if wanted in YES:
                    found |= yes_and_no[0]
                elif wanted in NO:
                    found |= yes_and_no[1]
            if not found:
                raise InputError(f"the {what} {value!r} is not in {where}, which has {seen}")
            meant |= found
        return meant

    event_codes = codes_of(event, "event")
    competing_codes = codes_of(competing, "competing outcome")
    class_of = {
        code: FIRST_CLASS + number
        for number, name in enumerate(classes)
        for code in codes_of([name], "class")
    }
    if not event:
        if yes_and_no is None:
            raise InputError(f"{where} holds {seen}: say which is the event with event= (--event)")
        event_codes = yes_and_no[0]
        if any(map(_CENSORING.search, [header, *(names[code] for code in event_codes)])):
            raise InputError(
                f"{where} may mark the censored patients, not the events: say which of "
                f"{seen} is the event with event= (--event)"
            )
    if both := event_codes & class_of.keys():
        raise InputError(f"{names[min(both)]!r} is both the event and a further class")
    if both := event_codes & competing_codes:
        raise InputError(f"{names[min(both)]!r} is both the event and a competing outcome")
    others = {
        code: name
        for code, name in names.items()
        if code not in {*event_codes, *competing_codes, *class_of}
    }
    if len(others) > 1 and yes_and_no is None:
        ask_about_outcome_codes(table, column, others, names.keys())
        listed = listing(list(others.values()))
        if not timed:
            table.notes.append(f"{listed} in {where} all count as no event")
        elif header.casefold() != "cnsr":  # whose codes above 0 are all reasons for censoring
            table.notes.append(
                f"{listed} in {where} are all treated as censored: if one of them prevents the "
                "event, as a death from another cause does, name it with competing= (--competing)"
            )
    outcome_of = dict.fromkeys(names, NEITHER)
    outcome_of |= dict.fromkeys(event_codes, EVENT) | dict.fromkeys(competing_codes, COMPETING)
    outcome_of |= class_of
    of_each_cell = [np.nan if code is None else outcome_of.get(code, np.nan) for code in codes]
    outcomes = np.array(of_each_cell, float)[positions]
    event_names = " or ".join(names[code] for code in sorted(event_codes))
    return outcomes, f"{header} = {event_names or 1}"
