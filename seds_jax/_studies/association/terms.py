"""The names of a study of association, and where its results are weak."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._vocabulary.flags import MAX_VERIFIED, SHORT_BY, SPARSE_CELL, Status
from ..._vocabulary.inputs import INFLATING
from ..terms import UNDERPOWERED, Concerns, ResultCells, Terms, long_names

_UNVERIFIED = "Not verified: the final size is the formula's, and its true power may be lower."
_INFLATED = (
    "The exact type I error is well above its level, in all or in the test's favour: "
    "this analysis rejects too often here. Fisher's test"
)


class AssociationTerms(Terms):
    function, formula_size, has_report = "design", "n_final", True
    marks = ("estimand", "n_final", "n_wald", "effect")
    sizes = ("n_wald", "n_cc", "n_epv", "n_final", "n_verified", "n_exact", "n_assurance")
    compared_sizes = ("n_verified", "n_exact", "n_final")

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if "n_wald" in cells and "sparse" not in cells:
            words[Status.infeasible] = (
                "No study size is enough: the effect is not beyond the null on a side that is "
                "tested."
            )
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        final, is_optimum = cells["n_final"], "sparse" in cells
        least_cell = cells["min_cell"] * cells["n" if "n" in cells else "n_final"] / final
        is_rd, inflated = np.asarray(cells["estimand"] == "RD"), cells["type1_inflated"] == 1
        return {
            f"Sparse cells: fewer than {SPARSE_CELL} patients are expected in a cell of the 2x2 "
            "table, so the large-sample formula is rough.": (
                not is_optimum and least_cell < SPARSE_CELL
            ),
            "Very large effect: above a ratio of about 12 the formula's standard error is far too "
            "large, and an unpenalised regression may not converge.": (
                ~is_rd & (cells["effect"] > 2.5)
            ),
            "Very large effect: the Wald test of such a risk difference rejects too easily.": (
                is_rd & (cells["effect"] > 0.6)
            ),
            "The continuity correction more than triples the Wald size. It is unstable here, and a "
            "small change of input may change the size greatly.": (
                (cells["n_cc"] > 3 * cells["n_wald"]) & (cells["n_cc"] == final)
            ),
            f"{_INFLATED} (--analysis fisher) holds its level.": inflated & (cells["null"] == 0),
            f"{_INFLATED} holds its level, but only for a null of 0.": (
                inflated & (cells["null"] != 0)
            ),
        }

    def unwanted(self, cells: ResultCells) -> Concerns:
        if "effect" not in cells and "sparse" not in cells:
            return {}
        return {
            "The effect is below the null: this is the size to show that the test is worse than "
            "the null, not better. A ratio's null is given on the log scale.": (
                (cells["effect"] < cells["null"]) & (cells["status"] == Status.ok)
            ),
            f"sparse cells at the optimum: under {SPARSE_CELL} patients are expected in a cell, so "
            "the formula is rough there.": "n_verified" not in cells and cells["sparse"] == 1,
        }

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        if "n_final" not in cells or "assurance" in cells:
            return {}
        final, verified = cells["n_final"], cells["n_verified"]
        unverified = np.isfinite(final) & np.isnan(verified)
        beyond = (final > MAX_VERIFIED) | (cells["censoring"] > 0) | ("n_verified" in cells)
        ask = "Ask for n_verified" if cells.function == "exact" else "Check it with seds exact"
        power = np.fmax(cells["exact_power"], cells["empirical_power"])
        short = np.where(np.isnan(power), cells["achieved_power"], power) < cells["power"]
        return {
            "Plan with the verified size: the paper's final size does not hold its power here.": (
                verified > final
            ),
            "To second order, this size lacks the power that was asked for.": (
                np.isnan(verified) & (cells["refined_power"] < cells["power"] - SHORT_BY)
            ),
            f"{_UNVERIFIED} {ask}.": unverified & ~beyond,
            f"{_UNVERIFIED} Check it with seds simulate.": unverified & beyond,
            UNDERPOWERED: "n" in cells and short,
        }

    def unread_caution(self, result: Any, *, only_unwanted: bool) -> str | None:
        may_be_unwanted = "sparse" in result or ("effect" in result and result["null"].values.any())
        if only_unwanted and not may_be_unwanted:
            return None
        return _UNVERIFIED if "n_final" in result else ""

    def cube_notes(self, summary: Mapping[str, Any]) -> list[str]:
        names = summary["variables"]
        sizes_by_formula = summary["function"] in ("sweep", "design", "optimize")
        if not sizes_by_formula or "n_final" not in names or "n_verified" in names:
            return []
        if summary["inputs"].keys() & {"sampling", *INFLATING}:
            return ["n_final is not verified"]
        return ["n_final is not verified: the variable n_verified would be"]

    def table_lines(self, result: Any, names: list[str]) -> dict[str, str]:
        """The verified size leads. One size to enrol is enough, and none without dropout."""
        if "n_verified" not in names:
            return long_names(result, names)
        left_out = {"n_verified"}
        if "dropout" not in result.coords or not result["dropout"].values.any():
            left_out |= {"n_enrol", "n_verified_enrol"}
        elif np.isfinite(result["n_verified"].values).all():
            left_out.add("n_enrol")
        return long_names(result, ["n_verified", *(n for n in names if n not in left_out)])


ASSOCIATION_TERMS = AssociationTerms()
