"""A column of outcomes: the event, what prevents it, or neither."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .cells import NO, YES, distinct_cells, label_of, listing, spelling
from .table import Table

NEITHER, EVENT, COMPETING = 0, 1, 2
_CENSORING = re.compile(r"cnsr|censor|censur|zensi|(?<![a-z])cens(?![a-z])", re.IGNORECASE)


def read_outcomes(
    table: Table,
    column: int,
    event: Sequence[Any],
    competing: Sequence[Any],
    missing: Collection[str],
    *,
    timed: bool,
) -> tuple[np.ndarray, str]:
    """Each row's kind of outcome, NaN if it has none; and which values are the event, in words."""
    positions, cells = distinct_cells(table, column)
    codes, texts = list(map(label_of, cells)), table.value_labels.get(column, {})
    # What each value is called: its value label, if it has one.
    names = {
        code: spelling(texts.get(cell, cell))
        for cell, code in zip(cells, codes, strict=True)
        if code is not None
    }
    names = {code: name for code, name in sorted(names.items()) if not {code, name} & {*missing}}
    where, seen = f"column {table.headers[column]!r}", list(names.values())
    answers = names if set(seen) <= YES | NO else {code: code for code in names}
    binary = set(answers.values()) <= YES | NO

    def matching(what: str, value: Any) -> set[str]:
        label = spelling(value)
        found = {code for code, name in names.items() if label in (code, name)}
        if binary and not (found and texts):
            same = next((kin for kin in (YES, NO) if label in kin), set())
            found |= {code for code, answer in answers.items() if answer in same}
        if not found:
            raise InputError(f"the {what} {value!r} is not in {where}, which has {listing(seen)}")
        return found

    events = set().union(*(matching("event", value) for value in event))
    rivals = set().union(*(matching("competing outcome", value) for value in competing))
    if not event:
        if not binary:
            raise InputError(
                f"{where} holds {listing(seen)}: say which is the event with event= (--event)"
            )
        events = {code for code, answer in answers.items() if answer in YES}
        if any(map(_CENSORING.search, [table.headers[column], *(names[c] for c in events)])):
            raise InputError(
                f"{where} may mark the censored patients, not the events: say which of "
                f"{listing(seen)} is the event with event= (--event)"
            )
    if both := events & rivals:
        raise InputError(f"{names[min(both)]!r} is both the event and a competing outcome")
    others = [name for code, name in names.items() if code not in events | rivals]
    if len(others) > 1 and not binary:
        table.notes.append(
            f"{listing(others)} in {where} are all treated as censored: if one of them prevents "
            "the event, as a death from another cause does, name it with competing= (--competing)"
            if timed
            else f"{listing(others)} in {where} all count as no event"
        )
    kinds = dict.fromkeys(names, NEITHER) | dict.fromkeys(events, EVENT)
    kinds |= dict.fromkeys(rivals, COMPETING)
    values = np.array([kinds.get(code or "", np.nan) for code in codes], float)[positions]
    return values, f"{table.headers[column]} = {' or '.join(names[c] for c in sorted(events)) or 1}"
