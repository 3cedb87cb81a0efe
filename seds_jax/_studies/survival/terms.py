"""The names of a time-to-event study, and where its results are weak."""

from types import MappingProxyType

import numpy as np

from ..._vocabulary.flags import Status
from ..._vocabulary.inputs import OF_A_TEST, OF_AN_EFFECT, SCHEDULE
from ..._words.phrases import Row
from ..terms import INFLATED_WORDS, Concerns, ResultCells, Terms


class SurvivalTerms(Terms):
    """The terms of `survival`."""

    name = function = "survival"
    formula_size = "n_logrank"
    chosen_by = ("accrual_time", "accrual_rate")
    question_inputs = (*OF_A_TEST, *OF_AN_EFFECT, *SCHEDULE, "seed")
    objectives = ("n_logrank",)
    has_report = True
    picture = "calendar"
    own_long_names = MappingProxyType({"n_verified_events": "Events to wait for"})
    sizes = compared_sizes = ("n_verified", "n_logrank", "n_schoenfeld")
    of_the_formula = ("n_logrank", "n_schoenfeld", "n_epv")
    at_n = (
        *("events", "duration", "accrual_time", "accrual_rate", "empirical_power"),
        *("empirical_power_mcse", "type1_upper", "formula_power"),
    )
    describes_the_verified_size = True

    def size_to_plan_with(self, row: Row) -> float:
        """Allow for the events floor too, which the formula's size ignores."""
        return max(super().size_to_plan_with(row), row["n_epv"])

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if cells.function in ("survival", None):
            words[Status.infeasible] = (
                "No study size is enough: the hazard ratio is not beyond the null on a side that "
                "is tested."
            )
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        return {
            INFLATED_WORDS: cells["type1_inflated"] == 1,
            "The expected events are under the floor, min_events.": (
                "n" in cells and cells["events"] < cells["min_events"]
            ),
            "Few patients are followed to the horizon, so Se and Sp cannot be estimated there.": (
                np.fmin(cells["duration"], cells["max_follow_up"]) < cells["horizon"]
            ),
        }

    def unwanted(self, cells: ResultCells) -> Concerns:
        return {
            "The effect is below the null: this is the size to show that the test is worse than "
            "the null, not better. The null is given on the log scale.": (
                "effect" in cells
                and (cells["effect"] < cells["null"]) & (cells["status"] == Status.ok)
            )
        }


SURVIVAL_TERMS = SurvivalTerms()
