"""A time-to-event study as a paragraph for a protocol."""

import math
from collections.abc import Callable, Iterator

from ..._errors import InputError
from ..._words.layout import fixed, number, percent, rate_percent
from ..._words.phrases import Row, has, the_test
from ..sentences import (
    CREDIT,
    if_underpowered,
    no_size,
    paragraphs,
    the_dropout,
    the_size,
    with_error,
)
from .terms import PROPORTIONAL
from .trials import REPLICATES


def _simulated(row: Row, power: str, prefix: str) -> str:
    text = (
        f"{REPLICATES:,} simulated studies (seed {row['seed']:.0f}) give a power of "
        + with_error(row[power], row[f"{power}_mcse"])
    )
    if has(row, f"{prefix}type1_upper"):
        error, level = row[f"{prefix}type1_upper"], row["alpha"] / row["sides"]
        text += f", and a type I error in the test's favour of {error:.1%}"
        text += f" for a nominal {percent(level)}"
    return text


Time = Callable[[float], str]


def _assumptions(row: Row, time: Time) -> Iterator[str]:
    se, sp, p, tau, p1, p0 = (
        rate_percent(row[n]) for n in ("se", "sp", "prevalence", "tau", "p1", "p0")
    )
    yield (
        f"We assume that {p} of patients have the event within {time(row['horizon'])}, and that "
        f"the test has a sensitivity of {se} and a specificity of {sp} for it."
    )
    shape = row["weibull_shape"]
    times = "exponential" if shape == 1 else f"Weibull, of shape {shape:g}"
    yield (
        f"Then {tau} test positive, the risk by that horizon is {p1} after a positive result and "
        f"{p0} after a negative one, and the hazard ratio is {number(math.exp(row['effect']), 3)}. "
        f"Event times are {times}. {PROPORTIONAL}"
    )


def _analysis(row: Row, time: Time) -> Iterator[str]:
    greater = ", the alternative being a greater value" * (row["sides"] == 1)
    null = number(math.exp(row["null"]))
    yield f"A null hazard ratio of {null} will be tested by a {the_test(row)}{greater}."
    cap = (
        f", and nobody is followed for over {time(row['max_follow_up'])}"
        if "max_follow_up" in row
        else ""
    )
    yield (
        f"Entry is uniform, and the analysis comes {time(row.get('follow_up', row['horizon']))} "
        f"after the last entry{cap}."
    )
    if row["loss"]:
        per = time(row.get("loss_per", row["horizon"]))
        yield f"We allow for an independent loss to follow-up of {percent(row['loss'])} in {per}."


def _size(row: Row, time: Time) -> Iterator[str]:
    yield (
        f"For {percent(row['power'])} power Yung and Liu's formula for the log-rank test gives "
        f"{number(row['n_logrank'])} patients, Schoenfeld's {number(row['n_schoenfeld'])}, and a "
        f"floor of {row['min_events']:g} expected events {number(row['n_epv'])}."
    )
    n = max(row["n_logrank"], row["n_epv"])
    if has(row, "n_verified"):
        n = row["n_verified"]
        yield f"With {number(n)} patients, {_simulated(row, 'n_verified_power', 'n_verified_')}."
    n = row.get("n", n)
    yield f"{the_size(row, n)}, among whom {fixed(row['events'], 1)} events are expected."
    if "n" in row and has(row, "empirical_power"):
        yield f"At that size {_simulated(row, 'empirical_power', '')}."
        yield from if_underpowered(row)
    yield the_dropout(row, n)
    yield (
        f"Enrolment takes {time(row['accrual_time'])}, and the study reads out "
        f"{time(row['duration'])} after its first entry. {CREDIT}"
    )


def paragraph(row: Row, unit: str | None) -> str:
    if row["status"] != "ok":
        raise no_size(row)
    if row["effect"] < row["null"]:
        raise InputError("the hazard ratio is below the null, which is given on the log scale")

    def time(value: float) -> str:
        return f"{number(value, 3)} {unit or 'time units'}"

    return paragraphs(*(part(row, time) for part in (_assumptions, _analysis, _size)))
