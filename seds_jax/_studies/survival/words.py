"""A time-to-event study in words, for a protocol and a report."""

import math
from collections.abc import Iterator

from ..._errors import InputError
from ..._power.simulator import REPLICATES
from ..._vocabulary.inputs import ANALYSES
from ..._words.layout import fixed, number, percent, rate_percent
from ..._words.phrases import Row, TimeWords, has, the_test
from ..sentences import (
    CREDIT,
    if_underpowered,
    in_unit,
    no_size,
    paragraphs,
    schedule_lines,
    the_alternative,
    the_dropout,
    the_event_times,
    the_level,
    the_schedule,
    the_size,
    with_error,
)
from ..words import ReportWords


def _simulated(row: Row, power: str, prefix: str) -> str:
    """Word the simulated power in the variable `power`, and the type I error with this `prefix`."""
    text = (
        f"{REPLICATES:,} simulated studies (seed {row['seed']:.0f}) give a power of "
        + with_error(row[power], row[f"{power}_mcse"])
    )
    if has(row, f"{prefix}type1_upper"):
        error, level = row[f"{prefix}type1_upper"], row["alpha"] / row["sides"]
        text += f", and a type I error in the test's favour of {100 * error:.2f}%"
        text += f" for a nominal {percent(level)}"
    return text


def _assumptions(row: Row, unit: str | None) -> Iterator[str]:
    """Yield the sentences on the test's rates, and the risks and hazard ratio that follow."""
    se, sp, p, tau, p1, p0 = (
        rate_percent(row[n]) for n in ("se", "sp", "prevalence", "tau", "p1", "p0")
    )
    yield (
        f"We assume that {p} of patients have the event within {in_unit(row['horizon'], unit)}, "
        f"and that the test has a sensitivity of {se} and a specificity of {sp} for it."
    )
    yield (
        f"Then {tau} test positive, the risk by that horizon is {p1} after a positive result and "
        f"{p0} after a negative one, and the hazard ratio is {number(math.exp(row['effect']), 3)}. "
        f"{the_event_times(row)} Hazards are taken as proportional, beyond the horizon as well as "
        "up to it."
    )


def _analysis(row: Row, unit: str | None) -> Iterator[str]:
    """Yield the sentences on the planned test, and on the study's schedule."""
    greater = the_alternative(row)
    null = number(math.exp(row["null"]))
    yield f"A null hazard ratio of {null} will be tested by a {the_test(row)}{greater}."
    yield from the_schedule(row, unit)


def _size(row: Row, unit: str | None) -> Iterator[str]:
    """Yield the sentences on the study's size, its events and its calendar."""
    yield (
        f"For {percent(row['power'])} power Yung and Liu's formula for the log-rank test gives "
        f"{number(row['n_logrank'])} patients, Schoenfeld's {number(row['n_schoenfeld'])}, and a "
        f"floor of {row['min_events']:g} expected events {number(row['n_epv'])}."
    )
    n = max(row["n_logrank"], row["n_epv"])
    if has(row, "n_verified"):
        n = row["n_verified"]
        yield f"With {number(n)} patients, {_simulated(row, 'n_verified_power', 'n_verified_')}."
    if has(row, "n_verified_events") and "n" not in row:
        yield (
            "If the analysis is to be timed by its events, it needs "
            f"{number(row['n_verified_events'])} of them."
        )
    n = row.get("n", n)
    yield f"{the_size(row, n)}, among whom {fixed(row['events'], 1)} events are expected."
    if "n" in row and has(row, "empirical_power"):
        yield f"At that size {_simulated(row, 'empirical_power', '')}."
        yield from if_underpowered(row)
    yield the_dropout(row, n)
    yield (
        f"Enrolment takes {in_unit(row['accrual_time'], unit)}, and the study reads out "
        f"{in_unit(row['duration'], unit)} after its first entry. {CREDIT}"
    )


class SurvivalWords(ReportWords):
    """The words for a time-to-event study."""

    def paragraph(self, row: Row, times: TimeWords) -> str:
        if row["status"] != "ok":
            raise no_size(row)
        if row["effect"] < row["null"]:
            raise InputError("the hazard ratio is below the null, which is given on the log scale")
        unit = times.unit
        return paragraphs(_assumptions(row, unit), _analysis(row, unit), _size(row, unit))

    def aim(self, row: Row) -> str:
        return f"For the {ANALYSES[row['analysis']]}"

    def level(self, row: Row) -> str:
        return the_level(row)

    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        yield "Expected hazard ratio", number(math.exp(row["effect"]), 3)
        yield "Null hazard ratio", number(math.exp(row["null"]))
        yield from schedule_lines(row, unit)
        yield "Expected events", fixed(row["events"], 1)
        yield "Time to read out", in_unit(row["duration"], unit)
