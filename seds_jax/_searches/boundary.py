"""The tests with which a study of a given size has its true power."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, logit, ndtr, ndtri

from .._engine.call import for_each_design
from .._engine.problem import Answers
from .._kernels.boundary import boundary_variables, point_kernel, sought_rate
from .._studies.association.study import Association
from .._vocabulary.flags import Reason, Status
from ..core import Estimand

_FACTS = ("se", "sp", "least_cell", "slack", "effect", "formula_power", "auc", "n_epv")
# With this many in every cell, a formula that is this far from the target is on the right side.
_FULL_CELL, _DECISIVE = 50, 0.15
_ON_LIMIT = 1e-6
_PATIENTS = 10  # `slope_n` is over this many either way, since true power is jagged in n
Margin = Callable[[np.ndarray, bool], np.ndarray]


class _PowerCriterion:
    def __init__(
        self, study: Association, inputs: Mapping[str, Any], estimand: Estimand, analysis: str
    ) -> None:
        self.inputs = {name: np.ravel(value)[0] for name, value in inputs.items()}
        self._study, self._estimand, self._analysis = study, estimand, analysis
        self.most_patients = study.most_summed(estimand, analysis)

    def facts(self, **point: Any) -> dict[str, np.ndarray]:
        return for_each_design(
            point_kernel,
            _FACTS,
            {**self.inputs, **point},
            study=self._study,
            estimand=self._estimand,
        )

    def power(self, facts: Mapping[str, np.ndarray], n: Any, left_out: float) -> np.ndarray:
        designs = {**self.inputs, "se": facts["se"], "sp": facts["sp"]}
        truth = self._study.true_power(designs, estimand=self._estimand, analysis=self._analysis)
        return truth.at(n, left_out, simulate=False).either

    def margin(self, rough: bool = False, **point: Any) -> np.ndarray:
        """Power less its target; but the slack of the limits where that is less.

        The sign is always right. The size is right near the target, unless it is `rough`.
        """
        facts, target = self.facts(**point), self.inputs["power"]
        n, margin = point.get("n", self.inputs["n"]), facts["formula_power"] - target
        full = n * facts["least_cell"] >= _FULL_CELL
        unsure = (facts["slack"] >= 0) & ~(full & (np.abs(margin) > _DECISIVE))
        for left_out in (0.01, 1e-9) if rough else (1e-9,):
            margin[unsure] = (self.power(facts, np.where(unsure, n, 0), left_out) - target)[unsure]
            unsure &= (margin < 0) & (margin > -left_out)
        return np.where(
            facts["slack"] >= 0,
            np.fmin(margin, facts["slack"] * 1e3),
            np.fmin(facts["slack"], -1e-300) - 1,
        )


class _Stretch(NamedTuple):
    low: float
    high: float
    intervals: int
    peak: float  # where the margin is greatest


def _peak(function: Callable[[float], float], nodes: np.ndarray, values: np.ndarray) -> float:
    """The best node, or a better place between its neighbours."""
    best = int(values.argmax())
    bounds = nodes[max(best - 1, 0)], nodes[min(best + 1, nodes.size - 1)]
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=bounds, method="bounded", options={"xatol": 2e-3}
    )
    return float(found.x if -found.fun > values[best] else nodes[best])


def _first_stretch(margin: Margin, nodes: np.ndarray, *, low_only: bool = False) -> _Stretch:
    """The first stretch on which the margin is not negative. Its ends are just inside it."""

    def at(x: float) -> float:
        return float(margin(np.array([x]), False)[0])

    def end(inside: int, outside: int) -> float:
        if not 0 <= outside < nodes.size:
            return float(nodes[inside])
        root = optimize.brentq(at, nodes[inside], nodes[outside], xtol=1e-8)
        return float(root + np.clip(nodes[inside] - root, -2e-8, 2e-8))

    values = margin(nodes, True)
    peak = float(nodes[values.argmax()])
    if -_DECISIVE < values.max() < 0:  # a stretch may be narrower than the scan
        peak = _peak(at, nodes, values)
        place = np.searchsorted(nodes, peak)
        nodes, values = np.insert(nodes, place, peak), np.insert(values, place, at(peak))
    holds = np.pad(values >= 0, 1)
    starts, stops = (np.flatnonzero(np.diff(holds.astype(int)) == change) for change in (1, -1))
    if not starts.size:
        return _Stretch(np.nan, np.nan, 0, peak)
    high = np.nan if low_only else end(stops[0] - 1, stops[0])
    return _Stretch(end(starts[0], starts[0] - 1), high, starts.size, peak)


def _slope(criterion: _PowerCriterion, point: dict[str, float], sought: str, given: str) -> float:
    """How the sought rate moves with the given input while the margin stays 0."""

    def change(name: str) -> float:
        value = {**criterion.inputs, **point}[name]
        step = min(_PATIENTS, value // 4 + 1) if name == "n" else 1e-4 * min(value, 1 - value)
        limits = (1, criterion.most_patients) if name == "n" else (0, 1)
        ends = np.clip(value + np.array([-step, step]), *limits)
        facts = criterion.facts(**{**point, name: ends})
        on_limit = criterion.facts(**point)["slack"][0] < _ON_LIMIT
        margin = (
            facts["slack"]
            if on_limit
            else criterion.power(facts, ends if name == "n" else criterion.inputs["n"], 1e-10)
        )
        return float(np.diff(margin)[0] / np.diff(ends)[0])

    return -change(given) / change(sought)


def _best_power(
    criterion: _PowerCriterion, point_at: Callable[[np.ndarray], dict[str, Any]], nodes: np.ndarray
) -> float:
    """The most true power along a line of tests; NaN if the limits allow none."""

    def power(places: np.ndarray, left_out: float) -> np.ndarray:
        facts = criterion.facts(**point_at(places))
        n = np.where(facts["slack"] >= 0, criterion.inputs["n"], 0)
        return np.nan_to_num(criterion.power(facts, n, left_out), nan=-1)

    facts = criterion.facts(**point_at(nodes))
    strongest = np.where(facts["slack"] >= 0, facts["formula_power"], -1).argmax()
    if (best := power(nodes[[strongest]], 1e-9)[0]) < 1 - 1e-6:
        place = _peak(lambda x: power(np.array([x]), 1e-6)[0], nodes, power(nodes, 0.01))
        best = max(best, power(np.array([place]), 1e-9)[0])
    return best if best >= 0 else np.nan


def _rate_boundary(criterion: _PowerCriterion, sought: str) -> tuple[Answers, bool]:
    inputs, other = criterion.inputs, "sp" if sought == "se" else "se"
    least, most = (inputs[f"{sought}_{end}"] for end in ("from", "to"))
    nodes = np.linspace(logit(min(max(least, 1 - inputs[other]), most)), logit(most), 48)

    def point_at(x: Any) -> dict[str, Any]:
        # A limit is returned as it was given, not as its log odds round back.
        return {sought: np.where(x < nodes[-1], np.clip(expit(x), least, most), most)}

    found = _first_stretch(lambda x, rough: criterion.margin(rough, **point_at(x)), nodes)
    answers = {"best_power": _best_power(criterion, point_at, nodes), "intervals": found.intervals}
    if not found.intervals:
        return answers, False
    ends = point_at(np.array(found[:2]))
    facts, low = criterion.facts(**ends), {sought: ends[sought][0]}
    answers |= {f"{sought}_min": ends[sought][0], f"{sought}_max": ends[sought][1]}
    answers["effect"] = facts["effect"][0]
    for name, given in (("slope", other), ("slope_n", "n")):
        answers[name] = 0 if found.low == nodes[0] else _slope(criterion, low, sought, given)
    return answers, found.low == nodes[0] or found.high == nodes[-1] or facts[
        "slack"
    ].min() < _ON_LIMIT


def _auc_boundary(criterion: _PowerCriterion) -> tuple[Answers, bool]:
    """The threshold whose least sufficient Se lies on the lowest curve."""
    inputs = criterion.inputs
    se_low, se_high, sp_low, sp_high = (
        inputs[f"{r}_{e}"] for r in ("se", "sp") for e in ("from", "to")
    )

    def point_at(threshold: Any, probit_se: Any) -> dict[str, Any]:
        return {
            "se": np.clip(ndtr(probit_se), se_low, se_high),
            "sp": np.clip(ndtr(threshold), sp_low, sp_high),
        }

    def least_se(threshold: float) -> float:
        start = min(max(ndtri(se_low), -threshold), ndtri(se_high))
        return _first_stretch(
            lambda x, rough: criterion.margin(rough, **point_at(threshold, x)),
            np.linspace(start, ndtri(se_high), 16),
            low_only=True,
        ).low

    def merit(threshold: float) -> float:
        return float(np.nan_to_num(-threshold - inputs["sd_ratio"] * least_se(threshold), nan=-1e3))

    nodes = np.linspace(ndtri(sp_low), ndtri(sp_high), 21)
    merits = np.array([merit(threshold) for threshold in nodes])
    # The strongest tests are at the greatest Se or the greatest Sp, or else at neither limit.
    lattice = point_at(
        *(x.ravel() for x in np.meshgrid(nodes, np.linspace(ndtri(se_low), ndtri(se_high), 21)))
    )
    facts = criterion.facts(**lattice)
    strongest = np.argsort(np.where(facts["slack"] >= 0, -facts["formula_power"], 1))[:32]
    facts = {name: values[strongest] for name, values in facts.items()}
    powers = criterion.power(facts, np.where(facts["slack"] >= 0, inputs["n"], 0), 1e-6)
    answers: Answers = {"best_power": np.fmax.reduce(powers), "intervals": merits.max() > -1e3}
    if not answers["intervals"]:
        return answers, False
    threshold = _peak(merit, nodes, merits)
    probit_se = least_se(threshold)
    point = point_at(threshold, probit_se)
    near = criterion.facts(**point_at(threshold, probit_se + np.array([0, -1e-5, 1e-5])))
    on_se_limit = min(abs(probit_se - ndtri([se_low, se_high]))) < 1e-2 or near["slack"][0] < 1e-4
    # Where a second limit holds the point in place, the threshold would move with n as well.
    rise = np.diff(near["auc"][1:])[0] / np.diff(ndtr(probit_se + np.array([-1e-5, 1e-5])))[0]
    slope = np.nan if on_se_limit else rise * _slope(criterion, point, "se", "n")
    answers |= {**point, "threshold": threshold, "auc_min": near["auc"][0], "slope_n": slope}
    return {**answers, "effect": near["effect"][0]}, on_se_limit or threshold in nodes[[0, -1]]


@dataclass(frozen=True)
class ExactBoundary:
    """Takes one design at a time."""

    study: Association

    def __call__(self, inputs: Mapping[str, Any], estimand: Estimand, analysis: str) -> Answers:
        criterion, sought = (
            _PowerCriterion(self.study, inputs, estimand, analysis),
            sought_rate(inputs),
        )
        answers, on_limit = (
            _auc_boundary(criterion) if sought == "auc" else _rate_boundary(criterion, sought)
        )
        floor = criterion.facts(se=0.9, sp=0.9)["n_epv"][0]
        if answers["intervals"] and criterion.inputs["n"] >= floor:
            return {
                **answers,
                "reason": Reason.none,
                "status": Status.at_bound if on_limit else Status.ok,
            }
        reason = Reason.events_floor if answers["intervals"] else Reason.too_little_power
        return {
            **dict.fromkeys(boundary_variables(inputs), np.nan),
            "intervals": 0,
            "best_power": answers["best_power"],
            "reason": Reason.outside_limits if np.isnan(answers["best_power"]) else reason,
            "status": Status.infeasible,
        }
