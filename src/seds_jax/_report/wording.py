"""Phrases about a design, shared by the table, the cautions and the protocol."""

import math
from collections.abc import Mapping
from typing import Any

from .layout import number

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


def the_test(row: Row) -> str:
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    return f"{sides} Wald test at alpha {row['alpha']:g}"


def the_null(row: Row) -> str:
    return f"{ESTIMAND_WORDS[row['estimand']]} of {number(natural(row, row['null']))}"


def analysed(row: Row) -> float:
    """The number of patients at which power is given."""
    return float(row.get("n", row["n_final"]))
