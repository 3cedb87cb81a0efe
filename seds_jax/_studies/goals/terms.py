"""The names of a study against performance goals, and where its results are weak."""

from collections.abc import Collection
from types import MappingProxyType

from ..._vocabulary.flags import Goal, Status
from ..._vocabulary.inputs import CLUSTERS, GOALS, OF_A_TEST, SAMPLING
from ..terms import INFLATED_WORDS, Concerns, ResultCells, Terms

RATES = ("se", "sp", "ppv", "npv")  # those that may have a goal


def goals_in(inputs: Collection[str]) -> list[str]:
    """Name the rates that have a goal among inputs with these names."""
    return [rate for rate in RATES if f"{rate}_goal" in inputs]


class GoalsTerms(Terms):
    """The terms of `goals`."""

    name = function = "goals"
    formula_size = "n_goals"
    chosen_by = GOALS
    question_inputs = (*OF_A_TEST, *GOALS, *SAMPLING, *CLUSTERS)
    objectives = ("n_goals",)
    has_pilot = has_report = True
    short_by_formula = "This is by the normal formula, and lacks its power with exact tests."
    sizes = compared_sizes = ("n_verified", "n_exact", "n_goals")
    of_the_formula = ("n_goals",)
    own_long_names = MappingProxyType({"duration": "Time to enrol, and to follow any horizon"})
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
            "No study size is enough: as the reference sees it, the Se of a further class is not "
            "above its goal.": (
                (cells["status"] == Status.infeasible) & (cells["binding_goal"] >= len(Goal))
            ),
            INFLATED_WORDS: cells["type1_inflated"] == 1,
        }


GOALS_TERMS = GoalsTerms()
