"""Phrases about a design, shared by the table, the cautions and the protocol."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .._vocabulary.inputs import ANALYSES, INFLATING
from .._words.layout import number, percent

Row = Mapping[str, Any]

ESTIMAND_WORDS = {
    "RD": "risk difference",
    "logRR": "risk ratio",
    "logOR": "odds ratio",
    "logHR": "hazard ratio",
}
CITATION = 'Zhong, Hartman and Zhang, "From Test Performance to Risk-Based Effect Sizes"'


def natural(row: Row, working: float) -> float:
    """A value on the working scale, as the difference or the ratio that a reader thinks in."""
    if row["estimand"] == "RD":
        return working
    return math.inf if working > 700 else math.exp(working)


def scalars(result: Any) -> dict[str, Any]:
    """The inputs that are the same throughout a result."""
    return {str(name): coord.item() for name, coord in result.coords.items() if not coord.ndim}


def has(row: Row, name: str) -> bool:
    return not math.isnan(row.get(name, math.nan))


def the_test(row: Row) -> str:
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    return f"{sides} {ANALYSES.get(row.get('analysis', 'wald'), 'tests')} at alpha {row['alpha']:g}"


def null_in_words(null: float, estimands: Iterable[str]) -> str:
    """A null other than 0, with what it means for the estimands that are ratios."""
    names = list(estimands)
    ratio = f"a ratio of {number(natural({'estimand': 'ratio'}, null))}"
    meaning = f" ({ratio}{', except for RD' * ('RD' in names)})" if set(names) - {"RD"} else ""
    return f"{null:.4g}{meaning}"


def conditions(row: Row, estimands: Iterable[str]) -> str:
    """The test, its null, the target power and any censoring."""
    null = f"an effect of {null_in_words(row['null'], estimands)}" if row["null"] else "no effect"
    censoring = f", with {percent(row['censoring'])} censoring" if row["censoring"] else ""
    test, more = the_test(row), [f", {name} {row[name]:g}" for name in INFLATING if name in row]
    if sampled(row):
        more.insert(0, f", {row['sampling'].replace('_', '-')} with {the_ratio(row)}")
    aim = f"for {percent(row['power'])} power{censoring}{''.join(more)}"
    return f"{test[0].upper()}{test[1:]} against {null}, {aim}"


def sampled(row: Row) -> bool:
    return "sampling" in row


def the_ratio(row: Row) -> str:
    return (
        f"{row['controls_per_case']:g} control{'s' * (row['controls_per_case'] != 1)} for each case"
    )


def the_inflation(row: Row) -> Iterator[str]:
    causes = {
        "r_squared": "covariates that explain {} of the variance of the test result",
        "design_effect": "clusters with a design effect of {}",
    }
    said = [
        w.format(percent(row[n]) if n == "r_squared" else f"{row[n]:g}")
        for n, w in causes.items()
        if n in row
    ]
    if said:
        yield f"The variance allows for {' and for '.join(said)}; this is an approximation."


def is_simulated(row: Row) -> bool:
    return bool(row["censoring"]) or has(row, "n_verified_power_mcse")


def the_null(row: Row) -> str:
    return f"{ESTIMAND_WORDS[row['estimand']]} of {number(natural(row, row['null']))}"


def recommended(row: Row) -> float:
    """The verified size, or the formula's where nothing verified one."""
    return float(row["n_verified" if has(row, "n_verified") else "n_final"])


def assays(row: Row) -> float:
    """Those of a sampled study of the recommended size."""
    return float(row["n_verified_assays" if has(row, "n_verified") else "n_assays"])


def planned(row: Row) -> float:
    """The evaluable patients that the study will have."""
    return float(row["n"]) if "n" in row else recommended(row)
