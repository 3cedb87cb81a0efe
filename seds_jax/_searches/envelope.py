"""The least and the greatest verified size over a region of inputs.

That size is a noisy step function, so it is sampled and not climbed: on a lattice, where the
formula's size has its extremes, and then ever closer to the best that were found.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._kernels.envelope import RATES, VARIABLES, EnvelopeKernel, place_in_region
from .._studies.association.study import Association
from .._vocabulary.flags import Status
from ..core import Estimand

# The designs of the first lattice, and the best that are refined: where sums share work, and not.
_QUICK, _SLOW = (729, 4), (27, 1)
_REFINEMENTS = 5


def _lattice(free: list[bool], steps: np.ndarray) -> np.ndarray:
    """Points along the last axis. A rate that is fixed stays at 0."""
    return np.array(list(itertools.product(*(steps if each else [0.0] for each in free)))).T


class _Region:
    """The designs that were tried, with their verified sizes: infinite if past the limit."""

    def __init__(self, study: Association, inputs: Inputs, **labels: Any) -> None:
        self._study, self._inputs, self._labels = study, inputs, labels
        self._tried: dict[tuple[float, ...], float] = {}

    def sizes_at(self, rates: np.ndarray) -> np.ndarray:
        """NaN for a design that is no better than the null."""
        points = list(map(tuple, rates.T.tolist()))
        if new := [point for point in dict.fromkeys(points) if point not in self._tried]:
            designs = {**self._inputs, **dict(zip(RATES, np.transpose(new), strict=True))}
            found = self._study.closed_forms(self._labels["estimand"], designs, "n_final", "effect")
            start = np.where(found["effect"] > designs.get("null", 0), found["n_final"], np.nan)
            truth = self._study.true_power(designs, **self._labels)
            sizes = truth.least_size(designs["power"], start, simulate=False).n
            sizes[np.isnan(sizes) & ~np.isnan(start)] = np.inf
            self._tried.update(zip(new, sizes.tolist(), strict=True))
        return np.array([self._tried[point] for point in points])

    def sizes(self, places: np.ndarray) -> np.ndarray:
        """At points of the unit cube, which is mapped onto the region."""
        unit = {f"{rate}_place": values for rate, values in zip(RATES, places, strict=True)}
        rates = for_each_design(place_in_region, RATES, {**self._inputs, **unit}, 1024)
        return self.sizes_at(np.array(list(rates.values())))

    def extreme(self, end: str) -> Answers:
        sized = [(n, point) for point, n in self._tried.items() if not np.isnan(n)]
        n, point = (min if end == "min" else max)(sized, default=(np.nan, [np.nan] * len(RATES)))
        return {f"n_{end}": n, **{f"{r}_at_{end}": x for r, x in zip(RATES, point, strict=True)}}


@dataclass(frozen=True)
class VerifiedEnvelope:
    """Takes one design at a time."""

    study: Association

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        inputs = {name: float(np.ravel(value)[0]) for name, value in inputs.items()}
        formula = EnvelopeKernel(self.study, "final")
        found = for_each_design(formula, (*VARIABLES, "status"), inputs, estimand=estimand)
        answers = {name: values[0] for name, values in found.items()}
        ends = [end for end in ("min", "max") if np.isfinite(answers[f"n_{end}"])]
        if not ends:
            return answers
        region = _Region(self.study, inputs, estimand=estimand, analysis=analysis)
        region.sizes_at(np.array([[answers[f"{rate}_at_{end}"] for end in ends] for rate in RATES]))
        free = [rate not in inputs for rate in RATES]
        designs, peaks = _QUICK if self.study.shares_work(estimand, analysis) else _SLOW
        steps, step = np.linspace(0, 1, round(designs ** (1 / max(sum(free), 2))), retstep=True)
        places = _lattice(free, steps)
        sizes = region.sizes(places)
        for _ in range(_REFINEMENTS):
            orders = (np.argsort(sizes if end == "min" else -sizes) for end in ends)
            best = np.concatenate([order[:peaks] for order in orders])
            step /= 2
            around = _lattice(free, np.array([-step, 0, step]))
            near = (places[:, best, None] + around[:, None]).reshape(len(RATES), -1)
            places = np.unique(np.hstack([places, near.clip(0, 1)]), axis=1)
            sizes = region.sizes(places)
        for end in ends:
            answers |= region.extreme(end)
        if "max" in ends:
            limits = [
                (r, inputs[f"{r}_{e}"])
                for r in RATES[:2] * ("tp" in inputs)
                for e in ("from", "to")
            ]
            is_cut = any(answers[f"{rate}_at_max"] == limit for rate, limit in limits)
            answers["status"] = Status.at_bound if is_cut else Status.ok
        for end in (end for end in ends if np.isinf(answers[f"n_{end}"])):
            answers[f"n_{end}"] = np.nan
            answers["status"] = Status.too_large if "max" in ends else answers["status"]
        return answers
