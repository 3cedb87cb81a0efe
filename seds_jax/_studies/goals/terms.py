"""The names of a study against performance goals, and where its results are weak."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._vocabulary.flags import Goal, Status
from ..terms import UNDERPOWERED, Concerns, ResultCells, Terms

RATES = ("se", "sp", "ppv", "npv")


def goals_in(inputs: Collection[str]) -> list[str]:
    return [rate for rate in RATES if f"{rate}_goal" in inputs]


class GoalsTerms(Terms):
    function, formula_size, verified_size, has_report = "goals", "n_goals", "n_exact", True
    marks = (*(f"{rate}_goal" for rate in RATES), "n_goals")
    sizes = compared_sizes = ("n_exact", "n_goals")

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        words = super().status_cautions(cells)
        if "binding_goal" in cells and "threshold_low" not in cells:
            del words[Status.infeasible]  # `weaknesses` names the goal
        return words

    def weaknesses(self, cells: ResultCells) -> Concerns:
        return {
            f"No study size is enough: {rate}_goal is not below the expected rate.": (
                (cells["status"] == Status.infeasible) & (cells["binding_goal"] == Goal[rate])
            )
            for rate in RATES
        }

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        if "n_goals" not in cells:
            return {}
        return {
            "Not verified: the formula's size often lacks its power with exact tests.": (
                np.isfinite(cells["n_goals"]) & np.isnan(cells["n_exact"])
            ),
            UNDERPOWERED: "n" in cells and cells["exact_power"] < cells["power"],
        }

    def table_lines(self, result: Any, names: list[str]) -> dict[str, str]:
        lines = super().table_lines(result, names)
        if {"n_goals", "exact_power"} <= lines.keys():
            lines["exact_power"] = "Exact power at n, or at that size"
        return lines


GOALS_TERMS = GoalsTerms()
