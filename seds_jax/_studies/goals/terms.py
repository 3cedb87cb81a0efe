"""The names of a study against performance goals, and where its results are weak."""

from collections.abc import Collection

from ..._vocabulary.flags import SHORT_BY, Goal, Status
from ..terms import INFLATED_WORDS, Concerns, ResultCells, Terms

RATES = ("se", "sp", "ppv", "npv")


def goals_in(inputs: Collection[str]) -> list[str]:
    return [rate for rate in RATES if f"{rate}_goal" in inputs]


class GoalsTerms(Terms):
    function, formula_size, has_report = "goals", "n_goals", True
    marks = (*(f"{rate}_goal" for rate in RATES), "n_goals")
    sizes = compared_sizes = ("n_verified", "n_exact", "n_goals")
    of_the_formula = ("n_goals",)
    at_n = (
        "exact_power",
        "empirical_power",
        "empirical_power_mcse",
        "formula_power",
        "cases",
        "non_cases",
    )

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if "binding_goal" in cells and cells.function != "optimize":
            del words[Status.infeasible]  # `weaknesses` names the goal
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        return {
            f"No study size is enough: {rate}_goal is not below the expected rate.": (
                (cells["status"] == Status.infeasible) & (cells["binding_goal"] == Goal[rate])
            )
            for rate in RATES
        } | {
            "No study size is enough: nobody is followed to the horizon.": (
                "horizon" in cells
                and (cells["status"] == Status.infeasible) & (cells["binding_goal"] == Goal.none)
            ),
            INFLATED_WORDS: cells["type1_inflated"] == 1,
        }

    def unwanted(self, cells: ResultCells) -> Concerns:
        return {
            "This is by the normal formula, and lacks its power with exact tests. The rule "
            '"exact" goes by the true power.': (
                cells.function in ("boundary", "envelope")
                and cells["exact_power"] < cells["power"] - SHORT_BY
            )
        }

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        return {} if "assurance" in cells else super().doubts_on_power(cells)


GOALS_TERMS = GoalsTerms()
