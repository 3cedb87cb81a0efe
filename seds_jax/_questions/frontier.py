"""The optimum within a budget of patients, and the one that serves several cases."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.columns import as_columns, rows_of, without
from .._studies.common import to_enrol
from .._studies.study import Study, labelled
from .._vocabulary.flags import FLAGS, Status
from .._vocabulary.variables import is_an_amount
from .budget import Choice, Frontier, picked
from .cases import N_FOUND, Cases
from .curves import Curve
from .objectives import MORE_IS_BETTER
from .places import NODES, Places
from .scoring import OwnObjective


@dataclass(frozen=True)
class FrontierOptimum:
    """A kernel of flat arrays, whose inputs may have `max_enrol` and several `cases`."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    cases: Cases
    reported: tuple[tuple[str, str], ...]  # each variable that names a case, and its input
    verifies: bool  # or else the smooth size stands for the verified one
    variables: tuple[str, ...]

    @property
    def _sign(self) -> int:
        """This turns a `signed_value` back into the objective."""
        return 1 if self.objective in MORE_IS_BETTER else -1

    def _binding_cases(self, places: Places, rows: np.ndarray, place: np.ndarray) -> Answers:
        """Return the "value" at each place, its "worst" row of cases, and two cases by number.

        The "largest" needs most patients, and the "binding" one needs most within the worst row.
        """
        found = places.by_case(("value", "size"), rows, place=place)
        means = self.cases.means(found["value"])
        worst = means.argmin(axis=1)
        is_in_worst = np.arange(self.cases.size) // self.cases.mean == worst[:, None]
        return {
            "value": means.min(axis=1),
            "worst": worst,
            "largest": found["size"].argmax(axis=1),
            "binding": np.where(is_in_worst, found["size"], -np.inf).argmax(axis=1),
        }

    def _described(self, places: Places, rows: np.ndarray, choice: Choice) -> Answers:
        """Describe each chosen place by the case that binds, with sizes that serve every case."""
        own = ("n_verified", "n_verified_enrol", N_FOUND, "objective_value", "slope", "least_enrol")
        names = [name for name in self.variables if name not in (*own, *dict(self.reported))]
        at = {"place": choice.place}
        if self.verifies and self.study.terms.describes_the_verified_size:
            at["n"] = choice.size
        by_case = places.by_case([*names, "status"], rows, **at)
        binding = worst = largest = np.zeros(rows.size, int)
        answers: Answers = {}
        if self.cases.size > 1 or "objective_value" in self.variables:
            found = self._binding_cases(places, rows, choice.place)
            binding, worst, largest = found["binding"], found["worst"], found["largest"]
            answers["objective_value"] = self._sign * found["value"]
        for name, values in by_case.items():
            if is_an_amount(name) and name.startswith(("n_", "cost")):
                answers[name] = values.max(axis=1)
            elif name == self.objective:
                answers[name] = picked(self.cases.means(values), worst)
            else:
                answers[name] = picked(values, binding)
        for name, source in self.reported:
            answers[name] = places.inputs[source][rows, binding]
        if "slope" in self.variables:
            slopes = places.by_case(("value slope", "size slope"), rows, place=choice.place)
            gain = picked(self.cases.means(slopes["value slope"]), worst)
            enrolled = choice.size / (1 - places.inputs["dropout"][rows, 0])
            with np.errstate(all="ignore"):
                slope = gain / (enrolled * picked(slopes["size slope"], largest))
            slope = np.where(slope > 0, self._sign * slope, np.nan)
            answers["slope"] = np.where(choice.is_on_budget, slope, 0)
        return answers

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        cells = as_columns(without(inputs, ["n"]))
        budget = cells.pop("max_enrol", np.inf)
        most = np.floor(budget * (1 - cells["dropout"]) + 1e-9)
        varying = [values for values in cells.values() if (values != values[0]).any()]
        keys = np.column_stack([np.zeros(most.size), *varying])
        _, first, rows = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows = rows.ravel()

        seeks_least = self.objective == "n_verified"
        objective = "n_refined" if seeks_least else self.objective
        problems = self.cases.unfolded(rows_of(cells, first))
        places = Places(labelled(self.study, labels), self.curve, objective, self.cases, problems)
        nodes, is_at_chance = places.first_scan()
        frontier = Frontier(places, nodes, verifies=self.verifies)
        choice = frontier.choose(rows, most, seeks_least=seeks_least)

        answers = {n: np.full(most.size, 0 if n in FLAGS else np.nan) for n in self.variables}
        status = np.where(is_at_chance[rows], Status.no_better_than_chance, Status.infeasible)
        placed = np.flatnonzero(~np.isnan(choice.place) & ~is_at_chance[rows])
        if placed.size:
            there = Choice(*(each[placed] for each in choice))
            there = there._replace(size=np.where(np.isinf(there.size), np.nan, there.size))
            found = self._described(places, rows[placed], there)
            found["n_verified"] = found[N_FOUND] = there.size
            if "n_verified_enrol" in self.variables:
                found["n_verified_enrol"] = to_enrol(there.size, cells["dropout"][placed])
            if seeks_least:
                found["objective_value"] = there.size
            for name in answers.keys() & found.keys():
                answers[name][placed] = found[name]
            status[placed] = np.select(
                [
                    found["status"] != Status.ok,
                    np.isnan(there.size),
                    there.is_on_budget | there.is_on_limit,
                ],
                [Status.out_of_range, Status.too_large, Status.at_bound],
                Status.ok,
            )
        if "least_enrol" in self.variables:
            answers["least_enrol"] = to_enrol(np.ceil(choice.least_size), cells["dropout"])
        return answers | {"status": status.astype(np.uint8)}


_MOST_AT_ONCE = 1024  # cells in one call, where they are the budgets of few problems
_MOST_SCORES = 1 << 22  # places times cases in one call, which keeps it within about 1 GB
_SECONDS_EACH = 0.01  # roughly; it decides only whether to show progress


def frontier_kernel(function: FrontierOptimum, inputs: Collection[str]) -> Kernel:
    """Return the kernel of this function, for a grid whose inputs have these names."""
    scores_each = max(function.curve.rows, NODES) * function.cases.size
    at_once = _MOST_AT_ONCE if "max_enrol" in inputs else _MOST_AT_ONCE // 16
    at_once = max(min(at_once, _MOST_SCORES // scores_each), 1)
    return Kernel(
        function,
        function.variables,
        Convention.NUMPY_ARRAYS,
        tile_points=at_once,
        chunk_points=at_once,
        seconds_each=_SECONDS_EACH,
    )
