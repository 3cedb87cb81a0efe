"""The names of a study of two tests on the same patients, and where its results are weak."""

from typing import Any

import numpy as np

from ..._vocabulary.flags import Goal, Status
from ..._vocabulary.inputs import MEASURES
from ..terms import Concerns, ResultCells, Terms

CLASSES = {"se": "cases", "sp": "non_cases"}  # among whom each rate is measured
AGREEMENT = ("se_discordance", "sp_discordance", "correlation")
NOISE = 1e-12  # rates that are so near each other are equal
MOST_SUMMED, MOST_SIMULATED = 200_000, 20_000  # patients
_FEW_FOR_DELONG = 20
_OWN_WORDS = {
    "binding_goal": "Claim that binds",
    "goals_met": "Every claim shown",
    **{f"{name}_p_value": f"One-sided p-value for {MEASURES[name]}" for name in CLASSES},
    **{f"{name}_goal_met": f"Claim for {MEASURES[name]} shown" for name in CLASSES},
}


def claims_in(inputs: Any) -> tuple[str, ...]:
    return tuple(measure for measure in (*CLASSES, "auc") if f"{measure}_old" in inputs)


def unsupported(measure: str) -> str:
    """Why a claim is infeasible."""
    margin = f" less {measure}_margin" * (measure in CLASSES)
    return f"the new test's {MEASURES[measure]} is not above {measure}_old{margin}"


def _smaller_class(cells: ResultCells) -> Any:
    """With `n` patients, or else at the size to plan with."""
    n = np.where(np.isnan(cells["n_verified"]), cells["n_paired"], cells["n_verified"])
    ratio = cells["controls_per_case"]
    share = np.where(np.isnan(ratio), cells["prevalence"], 1 / (1 + ratio))
    return np.where(np.isnan(cells["n"]), n, cells["n"]) * np.minimum(share, 1 - share)


class PairedTerms(Terms):
    function, formula_size, has_report = "compare", "n_paired", True
    marks = ("se_old", "sp_old", "auc_old", "n_paired")
    sizes = compared_sizes = ("n_verified", "n_paired")
    stated_inputs = ("analysis",)
    of_the_formula = ("n_paired", "n_enrol", "cost")
    at_n = (
        *("exact_power", "empirical_power", "empirical_power_mcse", "achieved_power"),
        *("cases", "non_cases"),
    )

    def attributes(self, name: str) -> dict[str, Any]:
        usual = super().attributes(name)
        return {**usual, "long_name": _OWN_WORDS[name]} if name in _OWN_WORDS else usual

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if cells.function == "optimize":
            words[Status.infeasible] = (
                "No threshold within the limits supports every claim, with this agreement."
            )
            return words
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
            fails = cells[measure] + margin <= cells[f"{measure}_old"] + NOISE
            if measure in CLASSES:
                fails = fails | (cells["binding_goal"] == Goal[measure])
            concerns[f"No study size is enough: {unsupported(measure)}."] = is_infeasible & fails
        is_given = [f"{measure}_discordance" in cells for measure in claims_in(cells)]
        return concerns | {
            "With no agreement given, the two tests are taken as independent. That is cautious "
            "if they tend to err on the same patients, as most do.": (
                "correlation" not in cells and not all(is_given)
            ),
            f"DeLong's test is for large samples, and here a class has under {_FEW_FOR_DELONG} "
            "patients.": "auc_old" in cells and _smaller_class(cells) < _FEW_FOR_DELONG,
        }

    def unwanted(self, cells: ResultCells) -> Concerns:
        return {
            "Tests with these rates cannot agree so. For rates a and b strictly between 0 and 1, "
            "the discordance lies between |a - b| and the less of a + b and 2 - a - b.": (
                any(name in cells for name in AGREEMENT)
                and "auc_old" not in cells
                and cells["status"] == Status.out_of_range
            )
        }


PAIRED_TERMS = PairedTerms()
