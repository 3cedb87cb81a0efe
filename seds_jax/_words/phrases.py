"""Words the phrases about a design that tables, paragraphs and reports share."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from .._vocabulary.inputs import ANALYSES, REFERENCE
from .._vocabulary.variables import APPARENT
from .layout import number, percent, rate_percent

Row = Mapping[str, Any]  # one design's inputs and results, by name

DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25, "hours": 1 / 24}  # in each
ESTIMAND_WORDS = {
    "RD": "risk difference",
    "logRR": "risk ratio",
    "logOR": "odds ratio",
    "logHR": "hazard ratio",
}
CITATION = 'Zhong, Hartman and Zhang, "From Test Performance to Risk-Based Effect Sizes"'
# The variables that hold a ratio's logarithm, with the words for each once it is made `natural`.
ON_LOG_SCALE = {
    "effect": "Ratio, or risk difference",
    "ci_low": "Its lower confidence limit",
    "ci_high": "Its upper confidence limit",
    "adjusted_effect": "Adjusted ratio, or risk difference",
    "null": "Null ratio, or risk difference",
}


def natural(row: Row, working: float) -> float:
    """Turn an effect on the working scale into the difference or ratio of the row's estimand."""
    if row["estimand"] == "RD":
        return working
    return math.inf if working > 700 else math.exp(working)  # which overflows from 709.8


def scalars(result: Any) -> dict[str, Any]:
    """Return, by name, the inputs that are the same throughout a result."""
    return {str(name): coord.item() for name, coord in result.coords.items() if not coord.ndim}


def has(row: Row, name: str) -> bool:
    """Say whether the row holds a number of this name, other than NaN."""
    return not math.isnan(row.get(name, math.nan))


def the_test(row: Row) -> str:
    """Name the row's test, with its sides and its alpha."""
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    return f"{sides} {ANALYSES.get(row['analysis'], 'tests')} at alpha {row['alpha']:g}"


def the_p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def disagreement(row: Row, interval: str, is_of_the_test: bool) -> str:
    """Write a sentence on why a confidence interval and the row's test disagree.

    `interval` is the interval's name. It `is_of_the_test` if it inverts that very test.
    """
    if is_of_the_test:
        reason = "the interval is two-sided and the test is one-sided"
    else:
        reason = f"{interval} is a large-sample approximation"
        if row["sides"] == 1:
            reason += " and is two-sided, while the test is one-sided"
    return f"The interval and the test disagree because {reason}; the planned test decides."


def null_in_words(null: float, estimands: Iterable[str]) -> str:
    """Write a null on the working scale, and what it means for any estimands that are ratios."""
    names = list(estimands)
    if not set(names) - {"RD"}:
        return f"{null:.4g}"
    ratio = f"a ratio of {number(natural({'estimand': 'ratio'}, null))}"
    if "RD" in names:
        ratio += ", except for RD"
    return f"{null:.4g} ({ratio})"


def the_covariates(row: Row) -> Iterator[str]:
    """Yield a sentence on the allowance for covariates, if the row has one."""
    if "r_squared" in row:
        yield (
            f"The variance allows for covariates that explain {percent(row['r_squared'])} of the "
            "variance of the test result; this is an approximation."
        )


def as_seen(row: Row) -> Row:
    """Return the row with the rates that an imperfect reference standard would show, if any."""
    return {
        **row,
        **{name.removeprefix("apparent_"): row[name] for name in APPARENT if name in row},
    }


def the_reference(row: Row) -> Iterator[str]:
    """Yield a passage on the imperfect reference standard, if the row has one."""
    if "apparent_se" in row:
        se, sp = (percent(row.get(name, 1)) for name in REFERENCE)
        seen = [rate_percent(row[f"apparent_{name}"]) for name in ("se", "sp", "prevalence")]
        yield (
            f"The reference standard has a sensitivity of {se} and a specificity of {sp}, and errs "
            f"independently of the test. The study is sized on what it will see: a sensitivity of "
            f"{seen[0]}, a specificity of {seen[1]} and a prevalence of {seen[2]}."
        )


def on_the_curve(row: Row) -> str:
    """Name the binormal ROC curve that a row's test lies on."""
    return f"on a binormal ROC curve with AUC {row['auc']:g} and SD ratio {row['sd_ratio']:g}"


def the_null(row: Row) -> str:
    """Name the row's null on its natural scale, such as "hazard ratio of 1.5"."""
    return f"{ESTIMAND_WORDS[row['estimand']]} of {number(natural(row, row['null']))}"


def days_in(unit: str | None) -> float | None:
    """Return the days in a unit of time, such as "month" or "Years"; None for any other word."""
    return DAYS.get(f"{str(unit).lower().removesuffix('s')}s")


def number_and_unit(text: str) -> tuple[float, str | None] | None:
    """Read the number and any unit from a time such as "24 months"; None for other text."""
    found = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([^\W\d].*?)?\s*", text)
    return (float(found[1]), found[2]) if found else None


class TimeWords(NamedTuple):
    """The user's words for a study's times. Either may be unknown."""

    horizon: str | None = None  # such as "24 months", or "discharge"
    unit: str | None = None  # of its accrual and its follow-up, such as "months"


def time_words(horizon: str | None, unit: str | None = None) -> TimeWords:
    """Gather the user's words for a horizon and for the unit of a study's other times.

    A horizon that is a bare number is in `unit`. With no `unit`, the horizon's own is taken.
    """
    found = number_and_unit(horizon or "")
    if found is None:
        return TimeWords(horizon, unit)
    if found[1] is None and unit:
        return TimeWords(f"{horizon} {unit}", unit)
    return TimeWords(horizon, unit or found[1])
