"""A design as a paragraph for a study protocol."""

import math
from collections.abc import Iterator

from .._cube.flags import STATUS_WORDS, Status
from .._errors import InputError
from .._version import __version__
from .layout import fixed, number, percent
from .wording import CITATION, ESTIMAND_WORDS, Row, analysed, natural, the_null, the_test

_GOVERNS = {
    "wald": "the Wald size",
    "continuity_correction": "the continuity-corrected size",
    "events_floor": "the events floor",
}


def _rounded(fraction: float) -> str:
    if fraction > 0.9995:
        return "over 99.9%" if fraction > 0.999995 else f"{100 * fraction:.3f}%"
    return f"{fixed(100 * fraction, 1)}%"


def _sentences(row: Row) -> Iterator[str]:
    name = ESTIMAND_WORDS[row["estimand"]]
    se, sp = (_rounded(row[r]) if "auc" in row else percent(row[r]) for r in ("se", "sp"))
    curve = ""
    if "auc" in row:
        curve = (
            f" (on a binormal ROC curve with AUC {row['auc']:g} and SD ratio {row['sd_ratio']:g})"
        )
    yield (
        f"We assume that the test has a sensitivity of {se} and a specificity of {sp}{curve}, "
        f"and that {percent(row['prevalence'])} of patients have the outcome."
    )
    yield (
        f"Then {_rounded(row['tau'])} test positive, and the risk of the outcome is "
        f"{_rounded(row['p1'])} after a positive result and {_rounded(row['p0'])} "
        "after a negative one."
    )
    horizon = " at the fixed horizon" * (row["estimand"] == "logHR")
    yield (
        f"The estimand is the {name}{horizon} between test-positive and test-negative patients, "
        f"expected to be {number(natural(row, row['effect']), 3)}."
    )
    scale = "" if row["estimand"] == "RD" else " on the log scale"
    greater = ", the alternative being a greater value" * (row["sides"] == 1)
    yield (
        f"It will be compared with a null {the_null(row)} by a {the_test(row)}{scale}{greater}, "
        "adding 1/4 to every cell of the 2x2 table if the smallest is at most 1."
    )
    if row["censoring"]:
        yield (
            f"Risks will be Kaplan-Meier estimates, and we allow for a {percent(row['censoring'])} "
            "chance of independent censoring before the horizon."
        )
    yield (
        f"For {percent(row['power'])} power the Wald formula gives {number(row['n_wald'])} "
        f"patients, its continuity-corrected form {number(row['n_cc'])}, and a floor of "
        f"{row['min_events']:g} expected events {number(row['n_epv'])}; we take the largest, "
        f"{_GOVERNS[row['binding']]}."
    )
    yield (
        f"The study therefore needs {number(row['n_final'])} evaluable patients, among whom "
        f"{fixed(row['events'], 1)} events are expected."
    )
    if row["dropout"]:
        yield (
            f"Allowing for {percent(row['dropout'])} dropout, {number(row['n_enrol'])} patients "
            "will be enrolled."
        )
    else:
        yield "No allowance is made for dropout."
    if "n" in row:
        yield (
            f"With the planned {number(row['n'])} evaluable patients the formula gives a power of "
            f"{_rounded(row['achieved_power'])}."
        )
    if math.isnan(row.get("exact_power", math.nan)):
        yield "Power is from the large-sample formula; exact power was not computed."
    else:
        error = row["type1_error"]
        size = "" if math.isnan(error) else f" and a type I error of {100 * error:.2f}%"
        yield (
            f"With {number(analysed(row))} evaluable patients, enumeration of the possible 2x2 "
            f"tables gives an exact power of {_rounded(row['exact_power'])}{size}."
        )
    yield f"The calculation follows {CITATION}, and was made with seds_jax {__version__}."


def protocol(row: Row) -> str:
    if row["status"] != "ok":
        why = STATUS_WORDS[Status[row["status"]]]
        raise InputError(f"there is no study size to write up for {row['estimand']}: {why}")
    if row["effect"] < row["null"]:
        raise InputError(
            f"the expected {row['estimand']} is below the null, so the study could not validate "
            "the test: a ratio's null is given on the log scale"
        )
    return " ".join(_sentences(row))
