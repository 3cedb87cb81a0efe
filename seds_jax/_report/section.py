"""Writes what a report says of one aim."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._studies.common import to_enrol
from .._studies.schedule import is_censored
from .._studies.sentences import in_unit, is_scaled, power_of, rounded_up
from .._studies.words import SideTable
from .._vocabulary.inputs import CLUSTERS, INPUTS, REFERENCE
from .._words.layout import fixed, number, percent, rate_percent, rounded_percent
from .._words.phrases import Row, as_seen, has
from .figures import figures
from .subject import Subject
from .what_if import what_if


def _assumptions(subject: Subject) -> Iterator[tuple[str, str]]:
    """Yield the name and the value of each line in a subject's table of assumptions."""
    row = subject.row
    for name in ("se", "sp", "prevalence"):
        if name in row:
            yield INPUTS[name].long_name, rate_percent(row[name])
    if subject.times.horizon and "horizon" not in row:
        yield "Horizon", subject.times.horizon
    if "threshold" in row:
        yield "AUC; threshold", f"{row['auc']:g}; {row['threshold']:.4g}"
    for name in REFERENCE:
        if name in row:
            yield INPUTS[name].long_name, percent(row[name])
    yield from subject.words.hypotheses(row, subject.times.unit)
    yield "Significance level", subject.words.level(row)
    yield "Target power", percent(row["power"])
    sampling = subject.study.sampling
    if sampling.is_sample:
        yield sampling.in_words.capitalize(), sampling.ratio_in_words(row)
    for name in ("dropout", "censoring"):
        if row.get(name):
            yield INPUTS[name].long_name, percent(row[name])
    for name in ("r_squared", *CLUSTERS):
        if name in row:
            yield INPUTS[name].long_name, f"{row[name]:g}"


def _expected(subject: Subject, row: Row, n: float) -> SideTable | None:
    """Return the 2x2 table that `n` patients are expected to give; None if the row has no PPV."""
    if "ppv" not in row:
        return None
    sampling = subject.study.sampling
    seen = as_seen(row)
    classes = [n * share for share in sampling.assayed(seen, seen["prevalence"])]
    cells = np.array([[seen["se"], 1 - seen["sp"]], [1 - seen["se"], seen["sp"]]]) * classes
    lines = [["", "With the outcome", "Without", "All"]]
    groups = {"Test positive": cells[0], "Test negative": cells[1], "All": cells.sum(axis=0)}
    for name, counts in groups.items():
        lines.append([name, *(fixed(count, 1) for count in (*counts, counts.sum()))])
    among = sampling.whose_table
    if is_censored(subject.design):
        among += ", before any censoring"
    source = subject.piloted.source if subject.piloted else ""
    note = (
        f"Among {among}. In the population the positive predictive value is "
        f"{rate_percent(row['ppv'])}, and the negative {rate_percent(row['npv'])}. {source}"
    )
    return SideTable("Expected results", lines, note)


def headline(subject: Subject, n: float, *, is_short: bool) -> dict[str, str]:
    """Word how many patients to enrol so that `n` are evaluable, and the line that goes beneath.

    If the study `is_short` of its power, the words say so, and advise nobody to enrol.
    """
    dropout = subject.row["dropout"]
    groups = subject.study.sampling.fixed_groups(subject.row, n)
    if dropout:
        evaluable = f"For {number(n)} evaluable patients"
        allowance = f"This allows for {percent(dropout)} dropout"
        if groups:
            allowance += ", in each group"
    else:
        evaluable = f"All {number(n)} must be evaluable"
        allowance = "No dropout is allowed for"
    if groups:
        evaluable += f": {number(groups[0])} cases and {number(groups[1])} controls"
    cases = subject.words.cases_awaited(subject.row, n)
    if cases is not None:
        lead = "Underpowered with" if is_short else "Enrol until"
        return {
            "enrol": f"{lead} {number(cases)} cases",
            "evaluable": f"That takes {rounded_up(n, dropout)} patients on average. {allowance}.",
        }
    lead = "Underpowered with" if is_short else "Enrol"
    return {
        "enrol": f"{lead} {rounded_up(n, dropout)} patients",
        "evaluable": f"{evaluable}. {allowance}.",
    }


def _summary(subject: Subject, row: Row, n: float, at_n: Row) -> Iterator[str]:
    """Yield the sentences on a subject's power and size. `at_n` is its row with `n` patients."""
    power, is_true_power = power_of(at_n)
    if not is_true_power:
        yield f"The formula gives a power of {rounded_percent(power)}, which was not verified."
    elif is_scaled(at_n):
        yield f"The power is about {rounded_percent(power)}: that of a plain study as precise."
    else:
        how = "by simulation" if has(at_n, "empirical_power") else "exactly"
        yield f"The power is {rounded_percent(power)}, computed {how}."
    needed = subject.needed
    assured = subject.piloted.size if subject.piloted else np.nan
    recommended = np.fmax(assured, needed)
    if subject.together:
        yield f"By itself this aim needs {number(recommended)} evaluable."
    elif n == assured:
        yield "The size allows for the pilot's uncertainty."
        if needed < n:
            yield f"If its rates were true, {number(needed)} would do."
    elif n != recommended:
        yield f"This size was given; the recommended one is {number(recommended)} evaluable."
    assays = subject.study.sampling.assays_apart(as_seen(row), n)
    if assays is not None:
        yield f"About {rounded_up(assays)} of them are assayed."
    if subject.words.cases_awaited(row, n) is None:
        kind = "events" if "events" in row else "cases"
        yield f"It expects {fixed(subject.expected_cases(at_n), 1)} {kind}."
    if has(at_n, "duration"):
        duration = in_unit(at_n["duration"], subject.times.unit)
        yield (
            f"It reads out after {duration}."
            if "horizon" in row
            else f"Enrolment takes {duration}."
        )
    if has(row, "cost"):
        each = row["cost"] / row["n_enrol"]
        yield f"It costs {number(round(each * float(to_enrol(n, row['dropout'])[0])))}."
    if has(row, "net_benefit"):
        risk = percent(row["risk_threshold"])
        yield f"At a risk threshold of {risk} the net benefit is {number(row['net_benefit'], 3)}."


def section(subject: Subject) -> dict[str, Any]:
    """Return all that the report's template shows of one subject."""
    row = subject.row
    n = subject.size
    protocol = subject.protocol  # first, since it may refuse the study
    at_n = subject.row_with(n)
    power, is_true_power = power_of(at_n)
    is_short = power < row["power"]
    if subject.together:  # the plan's own box gives the size
        heading = {"enrol": "Underpowered" if is_short else "", "evaluable": ""}
    else:
        heading = headline(subject, n, is_short=is_short)
    return {
        **heading,
        "aim": subject.words.aim(row),
        "summary": " ".join(_summary(subject, row, n, at_n)),
        "is_short": is_short,
        "doubtful": is_short or not is_true_power or is_scaled(at_n),
        "assumptions": list(_assumptions(subject)),
        "expected": _expected(subject, row, n),
        "beside": subject.words.side_table(row, n),
        "figures": list(figures(subject, row, n)),
        "what_if": what_if(subject, row, n),
        "cautions": subject.cautions,
        "protocol": protocol.split("\n\n"),
    }
