"""The names of a study of association, and where its results are weak."""

from typing import Any

import numpy as np

from ..._vocabulary.flags import (
    INFLATED,
    SPARSE_CELL,
    UNSTABLE_CORRECTION,
    Status,
    VerifiedBy,
)
from ..._vocabulary.inputs import CLUSTERS, OF_A_TEST, OF_AN_EFFECT, SAMPLING
from ..._words.layout import number
from ..terms import INFLATED_WORDS, NOT_VERIFIED, REFINED_WORDS, Concerns, ResultCells, Terms

_INFLATED = (
    "The type I error is well above its level, in all or in the test's favour: this analysis "
    "rejects too often here. Fisher's test"
)
_MOST_LISTED = 4  # sizes in one sentence: one for each built-in estimand


def _by_fisher(cells: ResultCells, where: np.ndarray) -> str:
    """Return the clause that gives the size by Fisher's test in these cells; "" if unknown."""
    if not where.any() or "n_verified_fisher" not in cells:
        return ""
    sizes = cells["n_verified_fisher"][where]
    if not np.isfinite(sizes).all():
        return ""
    if np.ptp(sizes) == 0:
        return f", and needs {number(sizes[0])} patients"
    estimands = cells["estimand"][where]
    if sizes.size > _MOST_LISTED or len(set(estimands)) < sizes.size:
        return f", and needs {number(sizes.min())} to {number(sizes.max())} patients"
    groups = (f"{number(n)} for {', '.join(estimands[sizes == n])}" for n in dict.fromkeys(sizes))
    return f", and needs {'; '.join(groups)}".replace(" for", " patients for", 1)


def _is_wald(cells: ResultCells) -> Any:
    return np.asarray(cells["analysis"] == "wald")


class AssociationTerms(Terms):
    """The terms of `design`, and of the other functions that test an estimand."""

    name = "association"
    function = "design"
    formula_size = "n_final"
    is_refined = True
    chosen_by = ("estimand",)
    question_inputs = (*OF_A_TEST, *OF_AN_EFFECT, "censoring", *SAMPLING, *CLUSTERS)
    objectives = ("efficiency", "d_efficiency", "n_final", "n_refined")
    has_pilot = has_report = True
    never_shown = ("refined_power", "elasticity_")  # they would be half of the start-up
    quoted = ("n_verified_fisher",)
    sizes = (
        *("n_wald", "n_cc", "n_epv", "n_final"),
        *("n_refined", "n_verified", "n_exact", "n_assurance"),
    )
    compared_sizes = ("n_verified", "n_refined", "n_exact", "n_final")
    of_the_formula = (
        *("n_final", "n_assays", "n_wald", "n_cc", "n_epv", "binding"),
        *("min_cell", "gain"),
    )
    at_n = (
        *("exact_power", "empirical_power", "empirical_power_mcse", "formula_power"),
        *("type1_error", "type1_upper", "std_error", "ci_low", "ci_high"),
    )

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if "n_wald" in cells and "sparse" not in cells:
            words[Status.infeasible] = (
                "No study size is enough: the effect is not beyond the null on a side that is "
                "tested."
            )
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        final = cells["n_final"]
        is_optimum = "sparse" in cells
        if "n" in cells:
            n = cells["n"]
        else:
            n = np.fmax(np.fmax(cells["n_verified"], cells["n_refined"]), final)
        least_cell = cells["min_cell"] * n / final
        is_followed = ~(cells["censoring"] > 0)
        is_rd = np.asarray(cells["estimand"] == "RD")
        inflated = cells["type1_inflated"] == 1
        if "type1_inflated" not in cells:
            inflated = cells["n_verified_type1_upper"] > INFLATED * cells["alpha"] / cells["sides"]
        by_fisher = inflated & (cells["null"] == 0) & is_followed
        by_fisher &= ~(cells["design_effect"] > 1) & ("adjusted_effect" not in cells)
        by_fisher &= "clusters" not in cells
        by_fisher &= _is_wald(cells) | (cells["analysis"] == "score")
        # The formula is Wald's, so its weaknesses matter only for that test, or if unchecked.
        by_formula = np.isnan(cells["n_verified"]) & np.isnan(cells["n_refined"])
        is_unverified = by_formula & np.isnan(cells["exact_power"])
        is_wald = _is_wald(cells)
        return {
            f"Sparse cells: fewer than {SPARSE_CELL} patients are expected in a cell of the 2x2 "
            "table, so the large-sample formula is rough.": (
                not is_optimum and (least_cell < SPARSE_CELL) & (is_wald | is_unverified)
            ),
            "Very large effect: above a ratio of about 12 the formula's standard error is far too "
            "large, and an unpenalised regression may not converge.": (
                ~is_rd & (cells["effect"] > 2.5) & (is_wald | ("adjusted_effect" in cells))
            ),
            "Very large effect: the Wald test of such a risk difference rejects too easily.": (
                is_rd & (cells["effect"] > 0.6) & is_wald
            ),
            "The continuity correction more than triples the Wald size. It is unstable here, and a "
            "small change of input may change the size greatly.": (
                (cells["n_cc"] > UNSTABLE_CORRECTION * cells["n_wald"])
                & (cells["n_cc"] == final)
                & by_formula
            ),
            f"{_INFLATED} holds its level{_by_fisher(cells, by_fisher)}. The default analysis "
            "holds it too.": by_fisher,
            INFLATED_WORDS: inflated & ~by_fisher,
        }

    def unwanted(self, cells: ResultCells) -> Concerns:
        adjusted, null = cells["adjusted_effect"], cells["null"]
        tested = adjusted if "adjusted_effect" in cells else cells["effect"]
        return {
            "The effect is below the null: this is the size to show that the test is worse than "
            "the null, not better. A ratio's null is given on the log scale.": (
                ("effect" in cells or "adjusted_effect" in cells)
                and (tested < null) & (cells["status"] == Status.ok)
            ),
            f"sparse cells at the optimum: under {SPARSE_CELL} patients are expected in a cell, so "
            "the formula is rough there.": (
                "sparse" in cells
                and cells.objective != "n_verified"
                and (cells["sparse"] == 1)
                & (_is_wald(cells) | np.isnan(np.fmax(cells["n_verified"], cells["n_refined"])))
            ),
            "The adjusted effect is above the unadjusted one. That cannot be verified, so it does "
            "not lower the verified size. A ratio's adjusted_effect is given on the log scale.": (
                "adjusted_effect" in cells and adjusted > cells["effect"] + 1e-9
            ),
        }

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        if "assurance" in cells:
            return {}
        is_scaled = cells["verified_by"] == VerifiedBy.scaling
        is_raised = (cells["n_verified"] > cells["n_final"]) & _is_wald(cells)
        return {
            "Plan with the verified size: the paper's final size does not hold its power here.": (
                is_raised & ~is_scaled
            ),
            "Plan with the verified size: the paper's final size may not hold its power here.": (
                is_raised & is_scaled
            ),
        } | super().doubts_on_power(cells)

    def unread_caution(self, result: Any, *, only_unwanted: bool) -> str | None:
        has_null = "effect" in result and result["null"].values.any()
        if only_unwanted and not (has_null or "sparse" in result):
            return None
        if "n_refined" in result and "n_verified" not in result:
            return f"{NOT_VERIFIED} {REFINED_WORDS}"
        if "n_final" in result and "n_verified" not in result:
            return f"{NOT_VERIFIED} its sizes are the formula's, and may fall short."
        return ""


ASSOCIATION_TERMS = AssociationTerms()
