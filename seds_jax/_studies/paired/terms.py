"""The names of a study of two tests on the same patients, and where its results are weak."""

from typing import Any

import numpy as np

from ..._vocabulary.flags import ROUNDING_ERROR, Goal, Status
from ..._vocabulary.inputs import CLAIMS, MEASURES, OF_A_TEST, SAMPLING
from ..terms import INFLATED_WORDS, Concerns, ResultCells, Terms

CLASSES = {"se": "cases", "sp": "non_cases"}  # among whom each rate is measured
AGREEMENT = ("se_discordance", "sp_discordance", "correlation")
_OWN_WORDS = {
    "duration": "Time to enrol",
    "binding_goal": "Claim that binds",
    "goals_met": "Every claim shown",
    **{f"{name}_p_value": f"One-sided p-value for {MEASURES[name]}" for name in CLASSES},
    **{f"{name}_goal_met": f"Claim for {MEASURES[name]} shown" for name in CLASSES},
}


def claims_in(inputs: Any) -> tuple[str, ...]:
    """Name the measures for which these inputs give the old test's value."""
    return tuple(measure for measure in (*CLASSES, "auc") if f"{measure}_old" in inputs)


def unsupported(measure: str) -> str:
    """Say why no size can show the claim about this measure."""
    margin = f" less {measure}_margin" if measure in CLASSES else ""
    return f"the new test's {MEASURES[measure]} is not above {measure}_old{margin}"


class PairedTerms(Terms):
    """The terms of `compare`."""

    name = "paired"
    function = "compare"
    formula_size = "n_paired"
    chosen_by = ("se_old", "sp_old", "auc_old")
    question_inputs = (*OF_A_TEST, *CLAIMS, *SAMPLING, "analysis")
    objectives = ("n_paired",)
    has_report = True
    own_long_names = _OWN_WORDS
    sizes = compared_sizes = ("n_verified", "n_paired")
    stated_inputs = ("analysis",)
    of_the_formula = ("n_paired",)
    at_n = (
        *("exact_power", "empirical_power", "empirical_power_mcse", "formula_power"),
        *("cases", "non_cases"),
    )

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if cells.function == "optimize":
            words[Status.infeasible] = (
                "No threshold within the limits supports every claim, with this agreement."
            )
            return words
        if cells.function == "envelope":
            words[Status.infeasible] = (
                "No size covers this region: somewhere in it a claim is false, or the two tests "
                "cannot agree as was given."
            )
        if "auc_old" in cells or "binding_goal" in cells:
            del words[Status.infeasible]  # `weaknesses` names the claim
        if any(name in cells for name in AGREEMENT) and "auc_old" not in cells:
            del words[Status.out_of_range]  # `unwanted` gives the range
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        is_infeasible = (cells["status"] == Status.infeasible) & (cells.function != "optimize")
        concerns = {}
        for measure in claims_in(cells):
            margin = np.nan_to_num(cells[f"{measure}_margin"])
            fails = cells[measure] + margin <= cells[f"{measure}_old"] + ROUNDING_ERROR
            if measure in CLASSES:
                fails = fails | (cells["binding_goal"] == Goal[measure])
            concerns[f"No study size is enough: {unsupported(measure)}."] = is_infeasible & fails
        return concerns | {INFLATED_WORDS: cells["type1_inflated"] == 1}

    def unwanted(self, cells: ResultCells) -> Concerns:
        # An assurance with an answer is out of range for its pilot's rates, not for the agreement.
        has_no_assurance = np.isnan(cells["max_assurance"])
        return {
            "Tests with these rates cannot agree so. For rates a and b strictly between 0 and 1, "
            "the discordance lies between |a - b| and the less of a + b and 2 - a - b.": (
                any(name in cells for name in AGREEMENT)
                and "auc_old" not in cells
                and (cells["status"] == Status.out_of_range) & has_no_assurance
            )
        }


PAIRED_TERMS = PairedTerms()
