"""Finishes the optimum of the refined size: its near rivals are verified, and the least wins."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Inputs, Kernel
from .._power.method import rows_of
from .._studies.common import to_enrol
from .._studies.study import SizeSought, Study
from .._studies.verification import Verifier, verified_sizes
from .._vocabulary.flags import FLAGS, Status
from .curves import Curve
from .optimum import RIVALS, PlaceKernel, anchor_of

# What the search itself finds, and no one place has.
OF_THE_SEARCH = ("prevalence", "threshold_low", "threshold_high", "cutoff_low", "cutoff_high")


@dataclass(frozen=True)
class FinishedOptimum:
    """A kernel of flat arrays. `smooth` gives the `RIVALS`, and the variables `OF_THE_SEARCH`."""

    study: Study
    curve: Curve
    smooth: Kernel
    variables: tuple[str, ...]

    def _at(self, designs: Inputs, names: tuple[str, ...], **labels: Any) -> dict[str, np.ndarray]:
        kernel = PlaceKernel(self.study, self.curve, "efficiency", names)
        return for_each_design(kernel, names, designs, **labels)

    def _best_rival(self, designs: Inputs, rivals: np.ndarray, **labels: Any) -> list[np.ndarray]:
        """For each design, the column of `rivals` with the least verified size, and that size."""
        each = {name: values.repeat(rivals.shape[1]) for name, values in designs.items()}
        at = self._at({**each, "x": rivals.ravel()}, (*self.study.power_needs, "slack"), **labels)
        start = np.where(at.pop("slack") >= -1e-9, at["n_least"], np.nan)
        sizes = Verifier(self.study, {**each, **at}, False, **labels).size(SizeSought(start)).n
        sizes = np.where(np.isnan(sizes), np.inf, sizes).reshape(rivals.shape)
        return [sizes.argmin(axis=1), sizes.min(axis=1)]

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = in_python(self.smooth).function(inputs, **labels)
        status, position = found["status"].copy(), self.curve.position
        answers = {
            name: np.full(status.size, 0 if name in FLAGS else np.nan) for name in self.variables
        }
        answers |= {name: found[name] for name in self.curve.variables(inputs)} | {"status": status}
        if not (rows := np.flatnonzero(np.isin(status, (Status.ok, Status.at_bound)))).size:
            return answers
        searched = {name: found[name] for name in OF_THE_SEARCH if name in found}
        designs = {**inputs, "prevalence": searched.get("prevalence", inputs.get("prevalence"))}
        designs = rows_of(designs, rows)
        rivals = np.column_stack([found[name][rows] for name in RIVALS])
        column, n = self._best_rival(designs, rivals, **labels)

        own = {*searched, "n_verified", "n_verified_enrol", "gain", "cost", "status"}
        names = dict.fromkeys([position, *(name for name in self.variables if name not in own)])
        names |= dict.fromkeys(["unit_cost"] * ("cost" in self.variables))
        best = self._at({**designs, "x": rivals[np.arange(rows.size), column]}, (*names,), **labels)
        best |= rows_of(searched, rows)
        for end, outermost in (("low", np.minimum), ("high", np.maximum)):
            best[f"{position}_{end}"] = outermost(best[f"{position}_{end}"], best[position])
        best |= {"n_verified": n, "n_verified_enrol": to_enrol(n, designs["dropout"])}
        best["cost"] = best["n_verified_enrol"] * best.get("unit_cost", np.nan)
        if "gain" in self.variables:
            before, _ = verified_sizes(self.study, anchor_of(designs), simulate=False, **labels)
            best["gain"] = before / n
        for name in answers.keys() & best.keys():
            answers[name][rows[n < np.inf]] = best[name][n < np.inf]
        status[rows[n == np.inf]] = Status.too_large
        return answers
