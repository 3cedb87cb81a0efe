"""A study against performance goals in words, for a protocol and a report."""

from collections.abc import Iterator

from ..._vocabulary.inputs import INPUTS, MEASURES
from ..._words.layout import percent, rate_percent
from ..._words.phrases import Row, TimeWords, as_seen, has, the_reference
from ..sampling import NESTED, SamplingScheme
from ..sentences import (
    in_unit,
    no_size,
    paragraphs,
    schedule_lines,
    the_event_times,
    the_schedule,
    the_size_by_classes,
)
from ..words import ReportWords
from .terms import goals_in
from .verdict import is_predictive


def the_assumptions(row: Row, times: TimeWords) -> Iterator[str]:
    """Yield the sentences on the test's rates and the prevalence."""
    horizon = in_unit(row["horizon"], times.unit) if "horizon" in row else times.horizon
    yield (
        f"We assume that the test has a sensitivity of {rate_percent(row['se'])} and a specificity "
        f"of {rate_percent(row['sp'])}, and that {rate_percent(row['prevalence'])} of patients "
        f"have the outcome{f' by the horizon of {horizon}' if horizon else ''}."
    )
    yield from the_reference(row)


def _follow_up(row: Row, unit: str | None) -> Iterator[str]:
    """Yield the sentences on the schedule or the censoring, if the study has either."""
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
    """Yield the sentences on the goals, the sampling and the test of each goal."""
    rates = goals_in(row)
    predictive = is_predictive(row)
    aims = []
    for rate in rates:
        expected = f", expected to be {rate_percent(row[rate])}," if rate.endswith("pv") else ""
        aims.append(f"the {MEASURES[rate]}{expected} is above {percent(row[f'{rate}_goal'])}")
    yield f"The study is to show that {' and that '.join(aims)}."
    test = "an exact binomial test"
    if row.get("interval") == "wilson":
        test = "the score test, whose interval is Wilson's,"
    if sampling.is_sample:
        among = " in the cohort, as far as its non-cases last" if sampling == NESTED else ""
        yield f"It samples {sampling.ratio_in_words(row)}{among}."
        if predictive:
            known = "estimated from the cohort" if sampling == NESTED else "taken as known"
            test = (
                "its lower limit on the logit scale (Zou and Donner's, from Wilson's limits of the "
                "sensitivity and the specificity with a continuity correction), with the "
                f"prevalence {known} and 1/4 added to every cell if the smallest is at most 1,"
            )
    level = f"{test} at the one-sided level {row['alpha'] / row['sides']:g}"
    if len(rates) > 1:
        yield f"The goals are co-primary: each must be met by {level}."
    else:
        yield f"The goal must be met by {level}."


class GoalsWords(ReportWords):
    """The words for a study against performance goals."""

    simulated_every = 4  # a judgement, as is the default

    def paragraph(self, row: Row, times: TimeWords) -> str:
        if not has(row, "n_goals"):
            unmet = f"{row['binding_goal']}_goal is not below the expected rate"
            raise no_size(row, unmet if row["status"] == "infeasible" else None)
        return paragraphs(
            the_assumptions(row, times),
            [*_analysis(self.study.sampling, row), *_follow_up(row, times.unit)],
            the_size_by_classes(self.study.sampling, as_seen(row), row["n_goals"]),
        )

    def aim(self, row: Row) -> str:
        rates = [MEASURES[rate] for rate in goals_in(row)]
        goals = "goals" if len(rates) > 1 else "goal"
        return f"To meet the {goals} for {' and '.join(rates)}"

    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        for rate in goals_in(row):
            yield INPUTS[f"{rate}_goal"].long_name, percent(row[f"{rate}_goal"])
        yield from schedule_lines(row, unit)
