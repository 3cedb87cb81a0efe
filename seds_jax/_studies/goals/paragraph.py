"""A study against performance goals as a paragraph for a protocol."""

from collections.abc import Iterator

from ..._vocabulary.inputs import MEASURES
from ..._words.layout import assumed_percent, fixed, number, percent, rate_percent, rounded_percent
from ..._words.phrases import Row, as_seen, has, the_clusters, the_inflation, the_reference
from ...core.sampled import cases_among
from ..sampling import CASE_CONTROL, NESTED, SamplingScheme
from ..sentences import (
    CREDIT,
    if_underpowered,
    is_scaled,
    no_size,
    paragraphs,
    power_of,
    the_dropout,
    the_size,
    with_error,
)
from .terms import goals_in


def _assumptions(row: Row, horizon: str | None) -> Iterator[str]:
    yield (
        f"We assume that the test has a sensitivity of {rate_percent(row['se'])} and a specificity "
        f"of {rate_percent(row['sp'])}, and that {assumed_percent(row['prevalence'])} of patients "
        f"have the outcome{f' by the horizon of {horizon}' if horizon else ''}."
    )
    yield from the_reference(row)


def _analysis(sampling: SamplingScheme, row: Row) -> Iterator[str]:
    rates, said = goals_in(row), {rate: rate_percent(row[rate]) for rate in goals_in(row)}
    predictive = rates[0] in ("ppv", "npv")
    aims = (
        f"the {MEASURES[rate]}{f', expected to be {said[rate]},' * predictive} is above "
        + percent(row[f"{rate}_goal"])
        for rate in rates
    )
    yield f"The study is to show that {' and that '.join(aims)}."
    test = "an exact binomial test"
    if row.get("interval") == "wilson":
        test = "the score test, whose interval is Wilson's,"
    if sampling.is_sample:
        among = " in the cohort, as far as its non-cases last" * (sampling == NESTED)
        yield f"It samples {sampling.ratio_in_words(row)}{among}."
        if predictive:
            known = "estimated from the cohort" if sampling == NESTED else "taken as known"
            test = (
                "its lower limit on the logit scale (Zou and Donner's, from Wilson's limits of the "
                "sensitivity and the specificity with a continuity correction), with the "
                f"prevalence {known} and 1/4 added to every cell if the smallest is at most 1,"
            )
    level = f"{test} at the one-sided level {row['alpha'] / row['sides']:g}"
    yield (
        f"The goals are co-primary: each must be met by {level}."
        if rates[1:]
        else f"The goal must be met by {level}."
    )
    yield from the_clusters(row)


def _size(sampling: SamplingScheme, row: Row) -> Iterator[str]:
    n = row["n_goals"]
    yield f"For {percent(row['power'])} power the normal formula gives {number(n)} patients."
    yield from the_inflation(row)
    if has(row, "n_verified"):
        n, reached = row["n_verified"], rounded_percent(row["n_verified_power"])
        over = (
            "" if sampling == CASE_CONTROL else ", over the random numbers that a cohort will have,"
        )
        plain = " of a study with no clusters that is as precise" * is_scaled(row)
        yield (
            f"The exact power{plain}{over} reaches that target and stays there from {number(n)} "
            f"patients, where it is {reached}."
            if not has(row, "n_verified_power_mcse")
            else f"With {number(n)} patients the simulated power{plain} is "
            f"{with_error(row['n_verified_power'], row['n_verified_power_mcse'])}."
        )
    else:
        yield "That size rests on the formula alone: its true power was not verified."
    n = row.get("n", n)
    cases = (
        f"{number(cases_among(n, row['controls_per_case']))} are cases"
        if sampling == CASE_CONTROL
        else f"{fixed(n * row['prevalence'], 1)} cases are expected"
    )
    yield f"{the_size(row, n)}, among whom {cases}."
    if "n" in row:
        power, truly = power_of(row)
        kind = (
            "approximate"
            if is_scaled(row)
            else "simulated"
            if has(row, "empirical_power")
            else "exact"
            if truly
            else "formula's"
        )
        yield f"At that size the {kind} power is {rounded_percent(power)}."
        yield from if_underpowered(row)
    yield from (the_dropout(row, n), CREDIT)


def paragraph(sampling: SamplingScheme, row: Row, horizon: str | None) -> str:
    if not has(row, "n_goals"):
        unmet = f"{row['binding_goal']}_goal is not below the expected rate"
        raise no_size(row, unmet if row["status"] == "infeasible" else None)
    return paragraphs(
        _assumptions(row, horizon), _analysis(sampling, row), _size(sampling, as_seen(row))
    )
