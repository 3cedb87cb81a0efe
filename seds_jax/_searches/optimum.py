"""The threshold with the least verified size, alone or together with the prevalence.

That size is a noisy step function and is costly, so it is sampled and not climbed. It is never
under the formula's, which is cheap, and so rules out most thresholds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._engine.call import for_each_design
from .._engine.problem import Answers
from .._kernels.curves import Curve
from .._kernels.optimize import PlaceKernel, anchor_of
from .._studies.association.study import Association
from .._studies.common import to_enrol
from .._studies.study import SizeSought
from .._studies.verification import Verifier, verified_sizes
from .._vocabulary.flags import Status
from ..core import Estimand

_PLACES = 1024
_NEAR_BEST = 1.05
_FIRST_SAMPLES, _REFINEMENTS = 17, 3
_FACTS = (*Association.power_needs, "slack", "efficiency", "chance")


class _Best(NamedTuple):
    status: Status
    answers: Answers

    @property
    def size(self) -> float:
        return float(self.answers.get("n_verified", np.inf))


def _between(known: np.ndarray, position: int, direction: int) -> np.ndarray:
    """A few positions from this one to the next that is known."""
    beyond = known[known * direction > position * direction]
    end = beyond[0 if direction > 0 else -1] if beyond.size else position
    return np.linspace(position, end, 5)[1:-1].round().astype(int)


class _Thresholds:
    """The allowed thresholds of one ROC curve, at one prevalence."""

    def __init__(
        self, study: Association, curve: Curve, inputs: Mapping[str, Any], estimand: Estimand
    ) -> None:
        self._study, self._curve, self._inputs, self._estimand = study, curve, inputs, estimand
        places, limits = (np.linspace(0, 1, curve.rows), []) if curve.rows else self._scan()
        self.places, self.facts = places, self.at(places)
        self.on_limit = np.isin(places, limits)
        self.floor = np.where(self.facts["slack"] >= 0, self.facts["n_least"], np.nan)
        if curve.rows:  # where a limit keeps out a neighbour that is better by the formula
            kept_out = np.pad(
                np.where(np.isnan(self.floor), self.facts["n_least"], np.inf), 1, "edge"
            )
            self.on_limit = np.fmin(kept_out[:-2], kept_out[2:]) < self.floor

    def _scan(self) -> tuple[np.ndarray, list[float]]:
        """Even places, with those at which a limit is met."""
        places = np.linspace(0, 1, _PLACES)
        slack = np.nan_to_num(self.at(places)["slack"], nan=-np.inf)
        if slack.max() < 0:  # the limits may leave a stretch narrower than the scan
            places = np.clip(places[slack.argmax()] + np.linspace(-1, 1, _PLACES) / _PLACES, 0, 1)
            slack = self.at(places)["slack"]
        allowed = slack >= 0
        pairs = ((i, i + 1) if allowed[i] else (i + 1, i) for i in np.flatnonzero(np.diff(allowed)))
        limits = [0, 1, *(self._edge(*places[[inside, outside]]) for inside, outside in pairs)]
        return np.union1d(places, limits), limits

    def at(self, places: Any, names: tuple[str, ...] = _FACTS) -> dict[str, np.ndarray]:
        kernel = PlaceKernel(self._study, self._curve, "efficiency", names)
        inputs = {**self._inputs, "place": places}
        return for_each_design(kernel, names, inputs, _PLACES, estimand=self._estimand)

    def _edge(self, inside: float, outside: float) -> float:
        for _ in range(3):
            places = np.linspace(inside, outside, _PLACES)
            first_out = max(int((self.at(places)["slack"] >= 0).argmin()), 1)
            inside, outside = places[first_out - 1 : first_out + 1]
        return inside

    def best(self, analysis: str, limit: float = np.inf) -> _Best:
        facts, sizes = self.facts, np.full(self.floor.size, np.nan)
        if facts["chance"][0] or np.isnan(self.floor).all():
            status = Status.no_better_than_chance if facts["chance"][0] else Status.infeasible
            return _Best(status, {})
        # Among equal sizes, as on the events floor, the most efficient threshold is the best.
        tie_break = -1e-3 * np.nan_to_num(facts["efficiency"] / (1 + facts["efficiency"]))

        def look_at(positions: np.ndarray) -> None:
            bound = min(limit, _NEAR_BEST * np.nanmin(sizes, initial=np.inf))
            new = np.unique(positions[np.isnan(sizes[positions])])
            rates = {name: facts[name][new] for name in self._study.power_needs}
            labels = {"estimand": self._estimand, "analysis": analysis}
            verifier = Verifier(self._study, {**self._inputs, **rates}, False, **labels)
            found = verifier.size(SizeSought(self.floor[new], limit=bound))
            sizes[new] = np.where(np.isnan(found.n), np.inf, found.n)
            sizes[~(self.floor <= min(limit, _NEAR_BEST * np.nanmin(sizes)))] = np.inf

        def around_best() -> tuple[int, int, int]:
            best = int(np.nanargmin(sizes + tie_break))
            near = np.flatnonzero(sizes <= _NEAR_BEST * sizes[best])
            far = np.flatnonzero(sizes > _NEAR_BEST * sizes[best])
            near = near[
                (near > far[far < best].max(initial=-1))
                & (near < far[far > best].min(initial=sizes.size))
            ]
            return near[0], best, near[-1]

        look_at(np.array([np.nanargmin(self.floor + tie_break)]))
        if self._curve.rows:  # a table's sizes follow no trend that sampling could rely on
            look_at(np.arange(sizes.size))
        elif (left := np.flatnonzero(np.isnan(sizes))).size:
            evenly = left[np.linspace(0, left.size - 1, _FIRST_SAMPLES).round().astype(int)]
            look_at(np.append(evenly, left[self.on_limit[left]]))
        if np.nanmin(sizes) == np.inf:
            return _Best(Status.too_large, {})
        for _ in range(_REFINEMENTS):
            (low, best, high), known = around_best(), np.flatnonzero(~np.isnan(sizes))
            gaps = (low, -1), (best, -1), (best, 1), (high, 1)
            look_at(np.concatenate([_between(known, *gap) for gap in gaps]))
        low, best, high = around_best()
        answers = {"n_verified": sizes[best], "places": self.places[[best, low, high]]}
        return _Best(Status.at_bound if self.on_limit[best] else Status.ok, answers)


def _best_prevalence(
    study: Association, curve: Curve, inputs: Mapping[str, Any], estimand: Estimand, analysis: str
) -> float:
    """The best of a scan along the log odds, and then of ever closer neighbours."""
    low, high = (inputs[f"prevalence_{end}"].item() for end in ("from", "to"))
    scan, step = np.linspace(logit(low), logit(high), 9, retstep=True)
    tried: dict[float, float] = {}
    candidates = [low, high, *expit(scan[1:-1])]
    for _ in range(5):
        curves = {
            p: _Thresholds(study, curve, {**inputs, "prevalence": p}, estimand)
            for p in candidates
            if p not in tried
        }
        # The most promising come first, since each size found rules out much of the rest.
        for p in sorted(curves, key=lambda p: np.nanmin(curves[p].floor, initial=np.inf)):
            tried[p] = curves[p].best(analysis, min(tried.values(), default=np.inf)).size
        best = min(
            tried,
            key=lambda p: (tried[p], p not in curves or not np.isfinite(curves[p].floor).any()),
        )
        step /= 2
        candidates = np.clip(expit(logit(best) + np.array([-step, step])), low, high).tolist()
    return best


@dataclass(frozen=True)
class VerifiedOptimum:
    """Takes one design at a time."""

    study: Association
    curve: Curve
    variables: tuple[str, ...]

    def __call__(self, inputs: Mapping[str, Any], estimand: Estimand, analysis: str) -> Answers:
        study, curve, ends = self.study, self.curve, []
        if "prevalence_from" in inputs:
            ends = [inputs["prevalence_from"], inputs["prevalence_to"]]
            best = _best_prevalence(study, curve, inputs, estimand, analysis)
            inputs = {**inputs, "prevalence": best}
        thresholds = _Thresholds(study, curve, inputs, estimand)
        status, answers = thresholds.best(analysis)
        of_the_curve, position = curve.variables(inputs), curve.position
        if status not in (Status.ok, Status.at_bound):
            blank = {**dict.fromkeys(self.variables, np.nan), "sparse": 0, "binding": 0}
            return {**blank, **thresholds.at(0.0, (*of_the_curve, "slack")), "status": status}
        offered = (
            *study.variables(()),
            "fnr",
            "fpr",
            "n_least",
            "prevalence",
            "sparse",
            *of_the_curve,
        )
        names = [position, *(name for name in offered if name in self.variables)]
        found = thresholds.at(
            answers["places"], (*names, *["unit_cost"] * ("cost" in self.variables))
        )
        answers |= {name: values[0] for name, values in found.items()}
        answers[f"{position}_low"], answers[f"{position}_high"] = found[position][1:]
        answers["n_verified_enrol"] = to_enrol(answers["n_verified"], inputs["dropout"])
        answers["cost"] = answers["n_verified_enrol"] * answers.get("unit_cost", np.nan)
        if "gain" in self.variables:
            labels = {"estimand": estimand, "analysis": analysis}
            before, _ = verified_sizes(study, anchor_of(inputs), simulate=False, **labels)
            answers["gain"] = before / answers["n_verified"]
        status = Status.at_bound if inputs["prevalence"] in ends else status
        return {**answers, "status": status}
