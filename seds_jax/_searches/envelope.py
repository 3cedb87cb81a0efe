"""The least and the greatest verified size over a region of inputs.

That size is a noisy step function, so it is sampled and not climbed: on a lattice, where the
formula's size has its extremes, and then ever closer to the best that were found.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs, as_numbers
from .._kernels.envelope import RATES, VARIABLES, EnvelopeKernel, place_in_region
from .._studies.association.study import Association
from .._studies.verification import verified_sizes
from .._vocabulary.flags import Status
from ..core import Estimand

# The designs of the first lattice, and the best that are refined: where sums share work, and not.
_QUICK, _SLOW = (729, 4), (27, 1)
_REFINEMENTS = 5


def _lattice(free: list[bool], steps: np.ndarray) -> np.ndarray:
    """Points along the last axis. A rate that is fixed stays at 0."""
    return np.array(list(itertools.product(*(steps if each else [0.0] for each in free)))).T


class Region:
    """The designs that were tried, with their sizes: NaN for none, and infinite past a limit."""

    def __init__(self, sizes_of: Callable[[Inputs], np.ndarray], inputs: Inputs) -> None:
        self._sizes_of, self._inputs = sizes_of, inputs
        self._tried: dict[tuple[float, ...], float] = {}

    def _inside(self, rate: str, values: np.ndarray) -> list[float]:
        """A fixed rate, or an end of a range, comes back from the log odds with rounding error."""
        low, high = (
            self._inputs.get(rate, self._inputs.get(f"{rate}_{end}", otherwise))
            for end, otherwise in (("from", 0), ("to", 1))
        )
        return list(values.clip(low, high).tolist())

    def sizes_at(self, rates: np.ndarray) -> np.ndarray:
        points = list(zip(*map(self._inside, RATES, rates), strict=True))
        if new := [point for point in dict.fromkeys(points) if point not in self._tried]:
            designs = {**self._inputs, **dict(zip(RATES, np.transpose(new), strict=True))}
            self._tried.update(zip(new, self._sizes_of(designs).tolist(), strict=True))
        return np.array([self._tried[point] for point in points])

    def sizes(self, places: np.ndarray) -> np.ndarray:
        """At points of the unit cube, which is mapped onto the region."""
        unit = {f"{rate}_place": values for rate, values in zip(RATES, places, strict=True)}
        rates = for_each_design(place_in_region, RATES, {**self._inputs, **unit}, 1024)
        return self.sizes_at(np.array(list(rates.values())))

    def explore(self, ends: Sequence[str], designs: int, peaks: int) -> None:
        """A lattice of about so many designs, and then ever closer to the best at each end."""
        free = [rate not in self._inputs for rate in RATES]
        steps, step = np.linspace(0, 1, round(designs ** (1 / max(sum(free), 2))), retstep=True)
        places = _lattice(free, steps)
        sizes = self.sizes(places)
        for _ in range(_REFINEMENTS):
            orders = (np.argsort(sizes if end == "min" else -sizes) for end in ends)
            best = np.concatenate([order[:peaks] for order in orders])
            step /= 2
            around = _lattice(free, np.array([-step, 0, step]))
            near = (places[:, best, None] + around[:, None]).reshape(len(RATES), -1)
            places = np.unique(np.hstack([places, near.clip(0, 1)]), axis=1)
            sizes = self.sizes(places)

    def unsized(self) -> list[tuple[float, ...]]:
        return [point for point, n in self._tried.items() if np.isnan(n)]

    def status_of(self, answers: Answers) -> Status:
        """Whether the worst case is where the limits cut a confidence region."""
        rates = RATES[:2] * ("tp" in self._inputs)
        limits = [(rate, self._inputs[f"{rate}_{end}"]) for rate in rates for end in ("from", "to")]
        is_cut = any(answers[f"{rate}_at_max"] == limit for rate, limit in limits)
        return Status.at_bound if is_cut else Status.ok

    def extreme(self, end: str) -> Answers:
        sized = [(n, point) for point, n in self._tried.items() if not np.isnan(n)]
        # Sizes are whole and so often tied. Then the worst case is at the lowest rates.
        n, point = (min if end == "min" else max)(
            sized, key=lambda each: (each[0], -sum(each[1])), default=(np.nan, [np.nan] * 3)
        )
        return {f"n_{end}": n, **{f"{r}_at_{end}": x for r, x in zip(RATES, point, strict=True)}}


@dataclass(frozen=True)
class VerifiedEnvelope:
    """Takes one design at a time."""

    study: Association

    def _sizes(self, estimand: Estimand, analysis: str, designs: Inputs) -> np.ndarray:
        effect = self.study.closed_forms(estimand, designs, "n_final", "effect")["effect"]
        is_above, labels = (
            effect > designs.get("null", 0),
            {"estimand": estimand, "analysis": analysis},
        )
        sizes, by_formula = verified_sizes(self.study, designs, is_above, simulate=False, **labels)
        return np.where(np.isnan(sizes) & is_above & ~np.isnan(by_formula), np.inf, sizes)

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        inputs = as_numbers(inputs)
        formula = EnvelopeKernel(self.study, "final")
        found = for_each_design(formula, (*VARIABLES, "status"), inputs, estimand=estimand)
        answers = {name: values[0] for name, values in found.items()}
        ends = [end for end in ("min", "max") if np.isfinite(answers[f"n_{end}"])]
        if not ends:
            return answers
        region = Region(functools.partial(self._sizes, estimand, analysis), inputs)
        region.sizes_at(np.array([[answers[f"{rate}_at_{end}"] for end in ends] for rate in RATES]))
        region.explore(ends, *(_QUICK if self.study.shares_work(estimand, analysis) else _SLOW))
        for end in ends:
            answers |= region.extreme(end)
        if "max" in ends:
            answers["status"] = region.status_of(answers)
        for end in (end for end in ends if np.isinf(answers[f"n_{end}"])):
            answers[f"n_{end}"] = np.nan
            answers["status"] = Status.too_large if "max" in ends else answers["status"]
        return answers
