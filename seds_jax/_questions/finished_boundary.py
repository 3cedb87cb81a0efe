"""Finishes a boundary of the smooth power: each end is moved until the sum puts it on target."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Inputs, Kernel
from .._power.method import Columns, rows_of
from .._studies.study import Study
from .._studies.verification import true_power_at
from .._vocabulary.flags import Reason, Status
from ..core.normal import normal_quantile
from .boundary import STRONGEST, has_too_few_events, sought_rate
from .criteria import BySmoothPower, Setting
from .limits import within

_ON_TARGET = 2e-6  # an end's true power is at most this far above the target
_FIRST_LEFT_OUT, _LEFT_OUT = 1e-4, 1e-7  # by the first sum, which only aims, and by the others
_MOST_SUMS, _LONGEST_STEP, _NARROWEST = 40, 0.5, 1e-7  # the last two in log odds
_SURE = 1 - 1e-6
_RATES = ("se", "sp")


def _point(inputs: Inputs, step: Array) -> core.OperatingPoint:
    """The test that is `step` in log odds from (se, sp), in a direction, but within the limits."""
    rates = []
    for rate in _RATES:
        move = step * inputs[f"{rate} direction"]
        moved = jnp.where(move == 0, inputs[rate], expit(logit(inputs[rate]) + move))
        rates.append(within(inputs, rate, moved))
    return core.operating_point(*rates)


def _point_kernel(inputs: Inputs, criterion: BySmoothPower) -> Answers:
    point, study = _point(inputs, inputs["step"]), criterion.study
    s, estimand = core.strata(point, inputs["prevalence"]), criterion.estimand
    return {
        **{"se": point.se, "sp": point.sp, "threshold": normal_quantile(point.sp)},
        "auc_min": core.binormal_auc(point.se, point.sp, inputs.get("sd_ratio", 1.0)),
        "effect": jnp.nan if estimand is None else estimand.effect(s),
        "slack": criterion.slack(point, Setting(inputs, study.plan(inputs))),
        "too few events": has_too_few_events(study, inputs),
    }


def _steepness_kernel(inputs: Inputs, criterion: BySmoothPower) -> Answers:
    """How fast the smooth power rises along the direction."""
    setting = Setting(inputs, criterion.study.plan(inputs))

    def power(step: Array) -> Array:
        rates = (expit(logit(inputs[r]) + step * inputs[f"{r} direction"]) for r in _RATES)
        return criterion.power(core.operating_point(*rates), setting)

    return {"slope": jax.jvp(power, (jnp.zeros(()),), (jnp.ones(()),))[1]}


class _End(NamedTuple):
    step: np.ndarray  # NaN where no test has the power, or where no sum reaches
    power: np.ndarray
    is_summed: np.ndarray


class _Rays:
    """For each design, the tests that are reached by moving its Se, its Sp or both in log odds.

    The columns "se direction" and "sp direction" are 1 to raise that rate, -1 to lower it, and 0
    to hold it. A `step` is the distance moved.
    """

    def __init__(
        self, criterion: BySmoothPower, designs: Columns, labels: Mapping[str, Any]
    ) -> None:
        self._criterion, self._designs, self._labels = criterion, designs, labels

    def at(self, rows: np.ndarray, step: Any) -> dict[str, np.ndarray]:
        names = ("se", "sp", "threshold", "auc_min", "effect", "slack", "too few events")
        inputs = {**rows_of(self._designs, rows), "step": step}
        return for_each_design(_point_kernel, names, inputs, 1024, criterion=self._criterion)

    def true_power(self, rows: np.ndarray, at: Columns, left_out: float = _LEFT_OUT) -> np.ndarray:
        designs = {**rows_of(self._designs, rows), **{rate: at[rate] for rate in _RATES}}
        return true_power_at(self._criterion.study, designs, left_out, **self._labels)

    def end(self, rows: np.ndarray, farthest: np.ndarray) -> _End:
        """The least step up to `farthest` that has the power, by secant steps from 0."""
        designs = rows_of(self._designs, rows)
        slope = for_each_design(_steepness_kernel, ("slope",), designs, criterion=self._criterion)
        slope, target = np.fmax(slope["slope"], 1e-3), designs["power"]
        step, short, enough = np.zeros(rows.size), *np.full((2, rows.size), [[-np.inf], [np.inf]])
        last_step, last_miss, power = np.full((3, rows.size), np.nan)
        is_summed, going = np.ones(rows.size, bool), np.arange(rows.size)
        for count in range(_MOST_SUMS):
            here, at = step[going], self.at(rows[going], step[going])
            found = self.true_power(rows[going], at, _LEFT_OUT if count else _FIRST_LEFT_OUT)
            is_summed[going] = ~np.isnan(found)
            # A limit that is all but met counts as a power that is all but on target.
            miss = np.minimum(found - target[going], at["slack"])
            is_enough = (found >= target[going]) & (at["slack"] >= -1e-9)
            enough[going[is_enough]], power[going[is_enough]] = here[is_enough], found[is_enough]
            if count:
                short[going[~is_enough]] = here[~is_enough]
            with np.errstate(all="ignore"):
                chord = (miss - last_miss[going]) / (here - last_step[going])
            has_moved = np.abs(miss - last_miss[going]) != 0
            slope[going] = np.where(chord > 0, chord, slope[going])
            last_step[going], last_miss[going] = here, miss
            move = np.clip((_ON_TARGET / 2 - miss) / slope[going], -_LONGEST_STEP, _LONGEST_STEP)
            aim, low, high = np.minimum(here + move, farthest[going]), short[going], enough[going]
            with np.errstate(invalid="ignore"):
                step[going] = np.where((aim > low) & (aim < high), aim, (low + high) / 2)
            is_done = is_enough & ((miss <= _ON_TARGET * bool(count)) | ~has_moved)
            is_done |= ~is_summed[going] | (low >= farthest[going]) | (high - low < _NARROWEST)
            if not (going := going[~is_done]).size:
                break
        return _End(np.where(enough < np.inf, enough, np.nan), power, is_summed)


@dataclass(frozen=True)
class FinishedBoundary:
    """A kernel of flat arrays. Without `moves_ends` it only gives the true power at the lower end.

    Where no sum reaches, the smooth answer stands, and `exact_power` is NaN.
    """

    study: Study
    smooth: Kernel
    moves_ends: bool

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = {k: v.copy() for k, v in in_python(self.smooth).function(inputs, **labels).items()}
        criterion = BySmoothPower(labels.get("estimand"), self.study, labels.get("analysis"))
        sought, is_feasible = sought_rate(inputs), found["status"] != Status.infeasible
        found["exact_power"] = np.full(is_feasible.size, np.nan)
        strongest = dict(zip(_RATES, (found[name] for name in STRONGEST), strict=True))
        strongest = {rate: inputs.get(rate, values) for rate, values in strongest.items()}

        def rays_from(end: str, direction: int) -> _Rays:
            """Where the smooth power has no boundary, the sum starts from the strongest test."""
            designs = dict(inputs)
            for rate in _RATES:
                is_sought = sought in (rate, "auc")
                designs[f"{rate} direction"] = np.full(is_feasible.size, direction * is_sought)
                if is_sought:
                    own = found[rate if sought == "auc" else f"{rate}_{end}"]
                    designs[rate] = np.where(is_feasible, own, strongest[rate])
            return _Rays(criterion, designs, labels)

        lower = rays_from("min", 1)
        if not self.moves_ends:
            if (rows := np.flatnonzero(is_feasible)).size:
                found["exact_power"][rows] = lower.true_power(rows, lower.at(rows, 0.0))
            return found
        if (rows := np.flatnonzero(found["best_power"] < _SURE)).size:
            best = lower.true_power(rows, rows_of(strongest, rows))
            found["best_power"][rows] = np.where(np.isnan(best), found["best_power"][rows], best)
        has_power = found["best_power"] >= inputs["power"]
        too_few_events = lower.at(np.arange(has_power.size), 0.0)["too few events"] > 0
        rows = np.flatnonzero(has_power & ~too_few_events)
        upper = None if criterion.only_rises or sought == "auc" else rays_from("max", -1)
        _give_up(found, ~has_power | too_few_events, has_power)
        if rows.size:
            _move_ends(found, rows, inputs, strongest, lower, upper)
        return found


def _give_up(found: Answers, where: np.ndarray, has_power: np.ndarray) -> None:
    """Mark these cells as having no boundary, and say why."""
    reason = np.where(has_power, Reason.events_floor, Reason.too_little_power)
    reason = np.where(np.isnan(found["best_power"]), Reason.outside_limits, reason)
    for name in found.keys() - {"best_power", "reason", "status", *STRONGEST}:
        found[name][where] = 0 if name == "intervals" else np.nan
    found["reason"][where], found["status"][where] = reason[where], Status.infeasible


def _move_ends(
    found: Answers,
    rows: np.ndarray,
    inputs: Inputs,
    strongest: Columns,
    lower: _Rays,
    upper: _Rays | None,
) -> None:
    """Replace the smooth ends in `found` by those at which the sum is on target.

    In these `rows` the most powerful test within the limits, `strongest`, has the target power, so
    no end moves past it. `upper` is None where the upper end is simply the rate's limit.
    """
    sought = sought_rate(inputs)

    def steps_to_strongest(rays: _Rays) -> np.ndarray:
        start = rays.at(rows, 0.0)
        odds = [
            (strongest[r][rows] / (1 - strongest[r][rows]), start[r] / (1 - start[r]))
            for r in _RATES
        ]
        return np.max([np.abs(np.log(a / b)) for a, b in odds], axis=0)

    end = lower.end(rows, steps_to_strongest(lower))
    is_new = end.is_summed & (found["status"][rows] == Status.infeasible)
    found["status"][rows[is_new]], found["reason"][rows[is_new]] = Status.ok, Reason.none
    moved, at = rows[end.is_summed], lower.at(rows, end.step)
    at[f"{sought}_min"] = at["auc_min" if sought == "auc" else sought]
    for name in found.keys() & at.keys():
        found[name][moved] = at[name][end.is_summed]
    found["exact_power"][moved] = end.power[end.is_summed]
    if sought != "auc":
        found["intervals"][rows[is_new]] = 1
        limit = inputs[f"{sought}_to"][rows]
        if upper is None:
            found[f"{sought}_max"][moved] = limit[end.is_summed]
        else:
            top = upper.at(rows, upper.end(rows, steps_to_strongest(upper)).step)[sought]
            found[f"{sought}_max"][moved] = top[end.is_summed]
        is_on_limit = (end.power > inputs["power"][rows] + 10 * _ON_TARGET) | (
            (upper is not None) & (found[f"{sought}_max"][rows] == limit)
        )
        found["status"][moved] = np.where(is_on_limit, Status.at_bound, Status.ok)[end.is_summed]
    is_lost = np.zeros(found["status"].size, bool)
    is_lost[moved] = np.isnan(end.step[end.is_summed])
    _give_up(found, is_lost, ~is_lost)
