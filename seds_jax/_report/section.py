"""What a report says of one aim."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._cube.export import rows_of
from .._studies.schedule import is_censored
from .._studies.sentences import is_scaled, power_of, rounded_up
from .._studies.words import SideTable
from .._vocabulary.inputs import CLUSTERS, INFLATING, INPUTS, REFERENCE
from .._words.layout import fixed, number, percent, rate_percent, rounded_percent
from .._words.phrases import Row, as_seen, has
from .figures import figures
from .subject import Subject
from .what_if import what_if


def _assumptions(subject: Subject) -> Iterator[tuple[str, str]]:
    study, row, horizon = subject.study, subject.row, subject.horizon
    for name in (name for name in ("se", "sp", "prevalence") if name in row):
        yield INPUTS[name].long_name, rate_percent(row[name])
    if horizon and "horizon" not in row:
        yield "Horizon", horizon
    if "threshold" in row:
        yield "AUC; threshold", f"{row['auc']:g}; {row['threshold']:.4g}"
    yield from ((INPUTS[name].long_name, percent(row[name])) for name in REFERENCE if name in row)
    yield from subject.words.hypotheses(row)
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    yield "Significance level", f"{row['alpha']:g}, {sides}"
    yield "Target power", percent(row["power"])
    if study.sampling.is_sample:
        yield study.sampling.in_words.capitalize(), study.sampling.ratio_in_words(row)
    yield from (
        (INPUTS[n].long_name, percent(row[n])) for n in ("dropout", "censoring") if row.get(n)
    )
    yield from (
        (INPUTS[name].long_name, f"{row[name]:g}")
        for name in (*INFLATING, *CLUSTERS)
        if name in row
    )


def _expected(subject: Subject, row: Row, n: float) -> SideTable | None:
    if "ppv" not in row:
        return None
    study, seen = subject.study, as_seen(row)
    classes = [n * share for share in study.sampling.assayed(seen, seen["prevalence"])]
    cells = np.array([[seen["se"], 1 - seen["sp"]], [1 - seen["se"], seen["sp"]]]) * classes
    lines = zip(("Test positive", "Test negative", "All"), (*cells, cells.sum(axis=0)), strict=True)
    body = [
        [name, *(fixed(count, 1) for count in (*counts, counts.sum()))] for name, counts in lines
    ]
    return SideTable(
        "Expected results",
        [["", "With the outcome", "Without", "All"], *body],
        f"Among {study.sampling.whose_table}"
        f"{', before any censoring' * bool(is_censored(subject.design))}. In the population the "
        f"positive predictive value is {rate_percent(row['ppv'])}, and the negative "
        f"{rate_percent(row['npv'])}. {subject.piloted.source if subject.piloted else ''}",
    )


def headline(subject: Subject, n: float) -> dict[str, str]:
    """The patients to enrol, and beneath it those who are to be evaluable."""
    lost, sampling, row = subject.row["dropout"], subject.study.sampling, subject.row
    evaluable = (
        f"For {number(n)} evaluable patients" if lost else f"All {number(n)} must be evaluable"
    )
    enrol = f"Enrol {rounded_up(n, lost)} patients"
    if groups := sampling.fixed_groups(row, n):
        evaluable += f": {number(groups[0])} cases and {number(groups[1])} controls"
    allowance = f"This allows for {percent(lost)} dropout" if lost else "No dropout is allowed for"
    if groups and lost:
        allowance += ", in each group"
    return {"enrol": enrol, "evaluable": f"{evaluable}. {allowance}."}


def _summary(subject: Subject, row: Row, n: float, at_n: Row) -> Iterator[str]:
    power, truly = power_of(at_n)
    needed = subject.needed
    how = "by simulation" if has(at_n, "empirical_power") else "exactly"
    if truly and is_scaled(at_n):
        yield f"The power is about {rounded_percent(power)}: that of a plain study as precise."
    elif truly:
        yield f"The power is {rounded_percent(power)}, computed {how}."
    else:
        yield f"The formula gives a power of {rounded_percent(power)}, which was not verified."
    allowing = subject.piloted.size if subject.piloted else np.nan
    if subject.together:
        yield f"By itself this aim needs {number(np.fmax(allowing, needed))} evaluable."
    elif n == allowing:
        yield "The size allows for the pilot's uncertainty."
        yield from [f"If its rates were true, {number(needed)} would do."] * (needed < n)
    elif n != (recommended := np.fmax(allowing, needed)):
        yield f"This size was given; the recommended one is {number(recommended)} evaluable."
    if (assays := subject.study.sampling.assays_apart(as_seen(row), n)) is not None:
        yield f"About {rounded_up(assays)} of them are assayed."
    if has(at_n, "duration"):
        duration = f"{number(at_n['duration'], 3)} {subject.horizon or 'time units'}"
        yield f"It expects {fixed(at_n['events'], 1)} events, and reads out after {duration}."


def section(subject: Subject) -> dict[str, Any]:
    words, row, n, protocol = subject.words, subject.row, subject.size, subject.protocol
    (at_n,) = rows_of(subject.sized({**subject.inputs, "n": n}))
    (power, truly), piloted = power_of(at_n), subject.piloted
    return {
        **({"enrol": "", "evaluable": ""} if subject.together else headline(subject, n)),
        "aim": words.aim(row),
        "summary": " ".join(_summary(subject, row, n, at_n)),
        "doubtful": not truly or is_scaled(at_n) or power < row["power"],
        "assumptions": list(_assumptions(subject)),
        "expected": _expected(subject, row, n),
        "beside": words.side_table(row, n),
        "figures": list(figures(subject, row, n)),
        "what_if": what_if(subject, row, n),
        "cautions": [*subject.cautions, *(piloted.notes if piloted else ())],
        "protocol": protocol.split("\n\n"),
    }
