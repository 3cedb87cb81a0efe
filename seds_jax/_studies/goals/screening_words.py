"""A screening study in words, for a protocol and a report."""

from collections.abc import Iterator

from ..._words.layout import fixed, number, percent, rate_percent, rounded_percent
from ..._words.phrases import Row, TimeWords, as_seen, has
from ..sentences import (
    CREDIT,
    if_underpowered,
    no_size,
    paragraphs,
    power_of,
    rounded_up,
    schedule_lines,
    the_size_by_classes,
)
from ..words import SideTable
from .classes import CaseClass, from_text
from .words import GoalsWords, the_assumptions


def _classes(row: Row) -> tuple[CaseClass, ...]:
    return from_text(row.get("case_classes", ""))


def _goals(row: Row) -> Iterator[tuple[str, str, float]]:
    """Yield each goal's key, the words for its rate, and the goal itself."""
    if "se_goal" in row:
        yield (
            "se",
            "sensitivity for the outcome" if _classes(row) else "sensitivity",
            row["se_goal"],
        )
    for each in _classes(row):
        yield each.key, f"sensitivity for {each.name}", each.se_goal
    if "sp_goal" in row:
        yield "sp", "specificity", row["sp_goal"]


def _further_assumptions(row: Row) -> Iterator[str]:
    """Yield the sentences on the further classes, if there are any."""
    for each in _classes(row):
        yield (
            f"A further {rate_percent(each.prevalence)} have {each.name}, for which the "
            f"sensitivity is taken as {rate_percent(each.se)}."
        )
    if _classes(row):
        yield "The specificity is that among the patients in none of these classes."
    if _classes(row) and "apparent_se" in row:
        yield (
            "The reference standard is taken to miss each class alike, and to put its false cases "
            "into the classes in proportion to their prevalences."
        )


def _analysis(row: Row) -> Iterator[str]:
    """Yield the sentences on the goals and their test."""
    aims = [f"the {words} is above {percent(goal)}" for _, words, goal in _goals(row)]
    yield f"The study is to show that {'; and that '.join(aims)}."
    test = f"an exact binomial test at the one-sided level {row['alpha'] / row['sides']:g}"
    if len(aims) > 1:
        yield f"The goals are co-primary: each must be met by {test}."
    else:
        yield f"The goal must be met by {test}."


def _the_wait(row: Row, cases: float, mean: float, high: float, high_enrol: float) -> Iterator[str]:
    """Yield the sentences on a study that enrols until it has so many `cases`."""
    yield f"Enrolment will go on until {number(cases)} evaluable patients have the outcome."
    if "n" in row:
        yield f"The exact power is then {rounded_percent(power_of(row)[0])}."
        yield from if_underpowered(row)
    else:
        yield (
            f"That is the least number from which the exact power stays at {percent(row['power'])} "
            f"or more; it is {rounded_percent(row['n_verified_power'])}, over the random numbers "
            "of other patients who will be enrolled meanwhile."
        )
    yield (
        f"This takes {number(mean)} evaluable patients on average, and at most {number(high)} in "
        "nine studies of ten."
    )
    if row["dropout"]:
        yield (
            f"Allowing for {percent(row['dropout'])} dropout, {rounded_up(mean, row['dropout'])} "
            f"will be enrolled on average, and at most {number(high_enrol)} in nine of ten."
        )
    else:
        yield "No allowance is made for dropout."
    yield CREDIT


class ScreeningWords(GoalsWords):
    """The words for a screening study, with a side table of each goal's own power."""

    def cases_awaited(self, row: Row, n: float) -> float | None:
        from .screening_sums import cases_to_wait_for  # SciPy is slow to import

        if "enrol_until" not in row:
            return None
        return float(cases_to_wait_for(n, as_seen(row)["prevalence"]))

    def paragraph(self, row: Row, times: TimeWords) -> str:
        from .screening_sums import patients_at_most

        if not has(row, "n_verified"):
            is_unmet = row["status"] == "infeasible"
            raise no_size(row, "a goal is not below its expected rate" if is_unmet else None)
        seen = as_seen(row)
        n = row.get("n", row["n_verified"])
        cases = self.cases_awaited(row, n)
        if cases is None:
            size = the_size_by_classes(self.study.sampling, seen, row["n_goals"])
        else:
            chances = seen["prevalence"], seen["prevalence"] * (1 - row["dropout"])
            size = _the_wait(row, cases, n, *(patients_at_most(cases, each) for each in chances))
        further = [
            f"About {row[f'{each.key}_cases']:,.0f} patients are expected with {each.name}."
            for each in _classes(row)
        ]
        *sized, credit = size
        return paragraphs(
            [*the_assumptions(row, times), *_further_assumptions(row)],
            _analysis(row),
            [*sized, *further, credit],
        )

    def aim(self, row: Row) -> str:
        if not _classes(row):
            return super().aim(row)
        return f"To meet all {len(list(_goals(row)))} goals"

    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        for each in _classes(row):
            rates = f"{rate_percent(each.prevalence)}; {rate_percent(each.se)}"
            yield f"Prevalence and sensitivity, {each.name}", rates
        for _, words, goal in _goals(row):
            yield f"Goal for {words}", percent(goal)
        yield from schedule_lines(row, unit)

    def side_table(self, row: Row, n: float) -> SideTable | None:
        if not any(has(row, f"{key}_power") for key, _, _ in _goals(row)):
            return None
        expected = {each.key: row[f"{each.key}_cases"] for each in _classes(row)}
        expected["se"] = self.cases_awaited(row, n) or n * as_seen(row)["prevalence"]
        expected["sp"] = n - sum(expected.values())
        lines = [["", "Goal", "Patients", "Power"]]
        for key, words, goal in _goals(row):
            power = rounded_percent(row[f"{key}_power"])
            lines.append(
                [words[0].upper() + words[1:], percent(goal), fixed(expected[key], 1), power]
            )
        binding = next(words for key, words, _ in _goals(row) if key == row["binding_goal"])
        return SideTable("Each goal by itself", lines, f"The goal that binds is the {binding}.")
