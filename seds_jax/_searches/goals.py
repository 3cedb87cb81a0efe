"""The boundary, envelope and assurance of a study whose power only rises with Se and with Sp.

Each kernel takes one design at a time.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._engine import task
from .._engine.problem import Answers, Inputs, as_numbers
from .._kernels.assurance import expected_design, observed_design, posteriors
from .._kernels.boundary import sought_rate
from .._kernels.envelope import RATES
from .._power.method import PowerMethod, Powers, least_size, without
from .._power.scaling import for_whole_counts, scaled_down, scaled_up
from .._studies.goals.study import Goals
from .._studies.goals.verdict import meets_binomial_tests
from .._studies.verification import verified_sizes
from .._vocabulary.flags import Method, Reason, Status
from .._vocabulary.inputs import INFLATING
from .assurance import FirstCrossing
from .envelope import Region

_HALVINGS, _ABOVE_CHANCE, _ON_LIMIT = 32, 1e-9, 1e-6
_SCANS, _SCANNED = 5, 13  # of the threshold, for the least AUC
_LATTICE = 125
_DRAWS, _MOST_ASSURED = 200_000, 1e9


def true_power_of(study: Goals, designs: Inputs) -> np.ndarray:
    found = study.formula_at(designs, *study.power_needs)
    return study.true_power({**designs, **found}).at(designs["n"]).either


@dataclass(frozen=True)
class RisingBoundary:
    study: Goals
    rule: str

    def _power(self, designs: Inputs) -> np.ndarray:
        """NaN where a limit on a predictive value is broken."""
        found = self.study.formula_at(designs, "formula_power", "ppv", "npv")
        power = (
            true_power_of(self.study, designs) if self.rule == "exact" else found["formula_power"]
        )
        allowed = [found[rate] >= designs.get(f"min_{rate}", 0) for rate in ("ppv", "npv")]
        return np.where(allowed[0] & allowed[1], power, np.nan)

    def _least(self, designs: Inputs, sought: str) -> np.ndarray:
        """For arrays of the other rate, or of n; NaN where none is enough."""
        other = designs["sp" if sought == "se" else "se"] + 0 * designs["n"]
        low = logit(
            np.maximum(designs[f"{sought}_from"], np.minimum(1 - other + _ABOVE_CHANCE, 1 - 1e-15))
        )
        high = np.full(low.shape, logit(designs[f"{sought}_to"]))

        def is_enough(x: np.ndarray) -> np.ndarray:
            return self._power({**designs, sought: expit(x)}) >= designs["power"]

        exists = (low <= high) & is_enough(high)
        for _ in range(_HALVINGS * bool(exists.any())):
            enough = is_enough(middle := (low + high) / 2)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(exists, expit(high), np.nan)

    def _rate(self, inputs: dict[str, float], sought: str) -> Answers:
        other = "sp" if sought == "se" else "se"
        step = 1e-3 * min(inputs[other], 1 - inputs[other])
        rates = inputs[other] + step * np.array([0, -1, 1, 0, 0])
        sizes = np.maximum(inputs["n"] + np.array([0, 0, 0, -10, 10]), 1)
        least = self._least({**inputs, other: rates, "n": sizes}, sought)
        return {
            **{
                sought: least[0],
                f"{sought}_min": least[0],
                f"{sought}_max": inputs[f"{sought}_to"],
            },
            "slope": (least[2] - least[1]) / (2 * step),
            "slope_n": (least[4] - least[3]) / (sizes[4] - sizes[3]),
        }

    def _area(self, inputs: dict[str, float]) -> Answers:
        """Ever finer scans of the threshold, which is the normal quantile of Sp."""
        low, high = ndtri([inputs["sp_from"], inputs["sp_to"]])
        ratio = inputs["sd_ratio"]

        def area(threshold: Any, n: Any) -> tuple[np.ndarray, np.ndarray]:
            se = self._least({**inputs, "sp": ndtr(threshold), "n": n}, "se")
            return ndtr((threshold + ratio * ndtri(se)) / np.hypot(1, ratio)), se

        for _ in range(_SCANS):
            thresholds = np.linspace(low, high, _SCANNED)
            aucs, se = area(thresholds, inputs["n"])
            best = int(np.nan_to_num(aucs, nan=2).argmin())
            low, high = thresholds[np.clip([best - 1, best + 1], 0, _SCANNED - 1)]
        sizes = np.maximum(inputs["n"] + np.array([-10, 10]), 1)
        return {
            **{"auc_min": aucs[best], "threshold": thresholds[best]},
            **{"se": se[best], "sp": ndtr(thresholds[best])},
            "slope_n": (np.diff(area(thresholds[best], sizes)[0]) / np.diff(sizes))[0],
        }

    def __call__(self, inputs: Inputs) -> Answers:
        inputs, sought = as_numbers(inputs), sought_rate(inputs)
        best = {rate: inputs.get(rate, inputs[f"{rate}_to"]) for rate in ("se", "sp")}
        inside = all(inputs[f"{r}_from"] <= best[r] <= inputs[f"{r}_to"] for r in best)
        (power,) = (
            self._power({**inputs, **best}) if inside and sum(best.values()) > 1 else [np.nan]
        )
        found = self._area(inputs) if sought == "auc" else self._rate(inputs, sought)
        if not power >= inputs["power"]:
            return {
                **dict.fromkeys([*found, "exact_power"], np.nan),
                **{"intervals": 0, "best_power": power, "status": Status.infeasible},
                "reason": Reason.outside_limits if np.isnan(power) else Reason.too_little_power,
            }
        there = {**inputs, **{rate: found[rate] for rate in found.keys() & best}}
        margins = [there[rate] - inputs[f"{rate}_from"] for rate in found.keys() & best]
        margins.append(there["se"] + there["sp"] - 1)
        on_limit = min(margins) < _ON_LIMIT or self._power(there)[0] > inputs["power"] + 1e-4
        return {
            **found,
            **{"intervals": 1, "best_power": power, "reason": Reason.none},
            "exact_power": true_power_of(self.study, there)[0],
            "status": Status.at_bound if on_limit else Status.ok,
        }


def sizes_for(study: Goals, designs: Inputs, *, verified: bool) -> np.ndarray:
    """NaN where a goal is out of reach, and infinite past the limit of verification."""
    if not verified:
        return study.formula_at(designs, "n_goals")["n_goals"]
    sizes, by_formula = verified_sizes(study, designs)
    return np.where(np.isnan(sizes) & ~np.isnan(by_formula), np.inf, sizes)


@dataclass(frozen=True)
class SampledEnvelope:
    study: Goals
    rule: str

    def __call__(self, inputs: Inputs) -> Answers:
        inputs = as_numbers(inputs)
        region = Region(
            functools.partial(sizes_for, self.study, verified=self.rule == "exact"), inputs
        )
        region.explore(("min", "max"), _LATTICE, 1)
        answers = region.extreme("min") | region.extreme("max")
        answers |= {"status": region.status_of(answers), "exact_power": np.nan}
        if unsized := region.unsized():
            worst = {f"{rate}_at_max": x for rate, x in zip(RATES, min(unsized), strict=True)}
            answers |= {**worst, "n_max": np.nan, "status": Status.infeasible}
        for name in (name for name in ("n_min", "n_max") if np.isinf(answers[name])):
            answers |= {name: np.nan, "status": Status.infeasible if unsized else Status.too_large}
        if answers["n_max"] > 0:
            there = {**inputs, **{rate: answers[f"{rate}_at_max"] for rate in RATES}}
            answers["exact_power"] = true_power_of(self.study, {**there, "n": answers["n_max"]})[0]
        return answers


def _lasting_random(*seed: int) -> np.random.RandomState:
    """NumPy keeps these draws the same in every version, which it does not for a Generator."""
    return np.random.RandomState(np.random.PCG64(seed))


class SimulatedAssurance(PowerMethod):
    """Each study is drawn from rates of its own, which are drawn from a pilot's posteriors."""

    rule = FirstCrossing

    def __init__(self, study: Goals, inputs: Inputs) -> None:
        super().__init__({name: np.atleast_1d(v) for name, v in inputs.items()}, _MOST_ASSURED)
        random, self._study, self._inputs = _lasting_random(0), study, inputs
        se, sp, p = (random.beta(a, b, _DRAWS) for a, b in posteriors(inputs).values())
        p = inputs.get("prevalence", p)
        self._rates = se, sp, p
        cells = np.stack([se * p, (1 - sp) * (1 - p), (1 - se) * p, sp * (1 - p)])
        self.ceiling = float(study.are_above_goals(cells, inputs).mean())
        self.favour_at = functools.cache(self._simulated)  # of a study without clusters
        self._factor = max(inputs.get("design_effect", 1), 1)

    def _simulated(self, n: float) -> float:
        task.stop_if_asked()
        patients = int(n)
        random, (se, sp, p) = _lasting_random(1, patients), self._rates
        cases = random.binomial(patients, p, _DRAWS)
        tp, tn = random.binomial(cases, se), random.binomial(patients - cases, sp)
        tables = np.stack([tp, patients - cases - tn, cases - tp, tn])
        return float(meets_binomial_tests(tables, self._inputs, self._study.interval).mean())

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: Any = 0) -> Powers:
        favour = np.array(list(map(self.favour_at, n.tolist())))
        return Powers(favour, favour, 0 * favour)

    def at(self, n: float) -> float:
        return self.favour_at(float(scaled_down(n, self._factor)))

    def size_for(self, target: float, design: Inputs) -> float:
        """NaN if even an unlimited study has too little assurance. The search starts at `design`'s.

        It is the same search with clusters as without, so that its noise cannot lower the size.
        """
        start = 1 if self.ceiling > target else np.nan
        (guess,) = self._study.formula_at(without(design, INFLATING), "n_goals")["n_goals"]
        (size,) = least_size(self, target, start, np.fmin(guess, 10_000))
        verified = functools.partial(sizes_for, self._study, verified=True)
        more = for_whole_counts(verified, expected_design(self._inputs, target))
        return float(scaled_up(size, self._factor * more))


@dataclass(frozen=True)
class GoalsAssurance:
    study: Goals

    def __call__(self, inputs: Inputs) -> Answers:
        inputs = as_numbers(inputs)
        observed = observed_design(inputs)
        size, status = (v[0] for v in self.study.formula_at(observed, "n_goals", "status").values())
        posterior, n = SimulatedAssurance(self.study, inputs), inputs.get("n", size)
        found = {
            "assurance": posterior.at(n) if n <= _MOST_ASSURED else np.nan,
            "n_assurance": posterior.size_for(inputs["target"], observed),
        }
        status = Status.ok if "n" in inputs else status
        return {
            **found,
            **{
                f"{name}_method": Method.none if np.isnan(v) else Method.simulation
                for name, v in found.items()
            },
            **{"n_goals": size, "max_assurance": posterior.ceiling},
            "status": Status.infeasible if np.isnan(found["n_assurance"]) else status,
        }
