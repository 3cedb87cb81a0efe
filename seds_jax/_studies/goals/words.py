"""A study against performance goals in words, for a protocol and a report."""

from collections.abc import Iterator

from ..._vocabulary.inputs import INPUTS, MEASURES
from ..._words.layout import assumed_percent, fixed, number, percent, rate_percent, rounded_percent
from ..._words.phrases import Row, as_seen, has, the_reference
from ...core.sampled import cases_among
from ..sampling import CASE_CONTROL, NESTED, SamplingScheme
from ..sentences import (
    CREDIT,
    if_underpowered,
    in_unit,
    no_size,
    paragraphs,
    power_of,
    schedule_lines,
    the_clusters,
    the_dropout,
    the_event_times,
    the_schedule,
    the_size,
    with_error,
)
from ..words import ReportWords
from .terms import goals_in


def _assumptions(row: Row, horizon: str | None) -> Iterator[str]:
    if "horizon" in row:
        horizon = in_unit(row["horizon"], horizon)
    yield (
        f"We assume that the test has a sensitivity of {rate_percent(row['se'])} and a specificity "
        f"of {rate_percent(row['sp'])}, and that {assumed_percent(row['prevalence'])} of patients "
        f"have the outcome{f' by the horizon of {horizon}' if horizon else ''}."
    )
    yield from the_reference(row)


def _follow_up(row: Row, unit: str | None) -> Iterator[str]:
    if "horizon" in row:
        if "accrual_rate" in row:
            each = (unit or "time unit").removesuffix("s")
            yield f"We expect to enrol {row['accrual_rate']:g} patients per {each}."
        else:
            yield f"Enrolment takes {in_unit(row['accrual_time'], unit)}."
        yield from the_schedule(row, unit)
    elif row.get("censoring"):
        lost = percent(row["censoring"])
        yield f"We allow for a {lost} chance of independent censoring before the horizon."
    else:
        return
    yield (
        f"{the_event_times(row)} The rates will come from the Kaplan-Meier risk in each test "
        "group, and each test will use the counts of a fully followed study with the same variance."
    )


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


def _size(sampling: SamplingScheme, row: Row) -> Iterator[str]:
    n = row["n_goals"]
    yield f"For {percent(row['power'])} power the normal formula gives {number(n)} patients."
    if has(row, "n_verified"):
        n, reached = row["n_verified"], rounded_percent(row["n_verified_power"])
        over = (
            "" if sampling == CASE_CONTROL else ", over the random numbers that a cohort will have,"
        )
        yield (
            f"The exact power{over} reaches that target and stays there from {number(n)} "
            f"patients, where it is {reached}."
            if not has(row, "n_verified_power_mcse")
            else f"With {number(n)} patients the simulated power is "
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
        kind = "simulated" if has(row, "empirical_power") else "exact" if truly else "formula's"
        yield f"At that size the {kind} power is {rounded_percent(power)}."
        yield from if_underpowered(row)
    yield from the_clusters(sampling, row, n)
    yield from (the_dropout(row, n), CREDIT)


class GoalsWords(ReportWords):
    simulated_every = 4

    def paragraph(self, row: Row, horizon: str | None) -> str:
        if not has(row, "n_goals"):
            unmet = f"{row['binding_goal']}_goal is not below the expected rate"
            raise no_size(row, unmet if row["status"] == "infeasible" else None)
        return paragraphs(
            _assumptions(row, horizon),
            [*_analysis(self.study.sampling, row), *_follow_up(row, horizon)],
            _size(self.study.sampling, as_seen(row)),
        )

    def aim(self, row: Row) -> str:
        rates = [MEASURES[rate] for rate in goals_in(row)]
        goals = "goals" if len(rates) > 1 else "goal"
        return f"To meet the {goals} for {' and '.join(rates)}"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        for rate in goals_in(row):
            yield INPUTS[f"{rate}_goal"].long_name, percent(row[f"{rate}_goal"])
        yield from schedule_lines(row)
