"""The boundary: the least test performance with which a study of `n` patients has its power.

`SmoothBoundary` finds it in pure JAX, as the root of a margin along Se or Sp; with neither given,
it finds the least AUC. `FinishedBoundary` then moves each end until the true power is on target.
"""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs, Kernel
from .._power.columns import Columns, rows_of
from .._studies.common import first_that_holds, only_if
from .._studies.schedule import expected_events, is_followed_in_time
from .._studies.study import Study, Traits, labelled
from .._vocabulary.flags import ROUNDING_ERROR, Reason, Status
from .._vocabulary.inputs import FORMULA_RULES
from ..core import OperatingPoint, Plan
from ..core.normal import normal_quantile
from ..core.numerics import traced_once
from ..core.roc import auc_of, point_at
from ..solvers import Interval, Optimum, feasible_interval, maximize
from ..solvers.box import maximize_in_cube
from ..solvers.climb import once
from ..solvers.zoom import zoom
from .finishing import (
    PowerAtN,
    exceeds_its_level,
    finishing_kernel,
    is_finished,
    power_at_n,
    smooth_answers,
)
from .limits import PREDICTIVE_LIMITS, predictive_slack, within

_SE_AND_SP = ("se", "sp")
_STRONGEST = ("strongest se", "strongest sp")  # the test with the most power within the limits
_ABOVE_CHANCE = 1e-9  # in log odds: where the search along a rate begins
# An answer with less slack than these is on its limit. Each is ten times its search's error.
_ON_LIMIT, _ON_LIMIT_OF_AUC = 1e-6, 1e-5
_SURE = 1e-6  # a power so near 1 is not worth a sum; one ten times nearer has no useful quantile
_SLACK_SCALE = 100  # a limit then shapes the margin only where it is all but broken


def _sought(inputs: Collection[str]) -> str:
    """Name what is to be found: the rate that is not given, or else the AUC."""
    if "sp" in inputs:
        return "se"
    return "sp" if "se" in inputs else "auc"


def _floor_moves(inputs: Collection[str]) -> bool:
    """Say whether the events that are seen depend on the test, so that their floor is a limit."""
    return "min_events" in inputs and is_followed_in_time(inputs)


def _has_too_few_events(study: Study, inputs: Inputs) -> Array:
    """Say whether n patients expect under `min_events`, whatever the test."""
    if "horizon" in inputs:  # events beyond the horizon count too, and depend on the test
        return jnp.asarray(False)
    cases, _ = study.sampling.assayed(inputs, inputs["prevalence"])
    return inputs["n"] < core.round_up(inputs.get("min_events", 0) / cases)


# The smooth boundary


class _Setting(NamedTuple):
    """What one design holds fixed while its test moves."""

    inputs: Inputs
    test: Plan


# The operating point at a place on a line of tests, where a greater place is a better test.
_Line = Callable[[Array, _Setting], OperatingPoint]


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Enough:
    """What makes a test enough: the smooth power is on target; or the paper's size is at most n."""

    study: Study
    traits: Traits
    paper_rule: str | None = None

    @property
    def is_slow(self) -> bool:
        """Whether each point needs a refined power, so that the scans must be coarse."""
        return self.study.terms.is_refined and not self.paper_rule

    @property
    def only_rises(self) -> bool:
        """Whether power does, so that an interval that ends at the rate's limit is no surprise."""
        return self.traits.only_rises and not self.paper_rule

    @property
    def best_is_enough(self) -> bool:
        """Whether any test that is better than one that is enough, is enough."""
        return self.only_rises and not self.traits.is_capped

    @traced_once
    def power(self, point: OperatingPoint, setting: _Setting) -> Array:
        design = self.study.design(setting.inputs, point, setting.test)
        return self.study.smooth_power(design, setting.inputs["n"], self.paper_rule or "refined")

    def _study_slack(self, point: OperatingPoint, setting: _Setting) -> Array:
        design = self.study.design(setting.inputs, point, setting.test)
        return jnp.minimum(point.youden - ROUNDING_ERROR, self.study.slack(design).limits)

    def limits_slack(self, point: OperatingPoint, setting: _Setting) -> Array:
        """Return how far the test is within the study's limits and the clinical ones."""
        return predictive_slack(setting.inputs, point, self._study_slack(point, setting))

    def slack(self, point: OperatingPoint, setting: _Setting) -> Array:
        """Return `limits_slack`, or the events to spare if those are fewer and can move."""
        inputs, slack = setting.inputs, self.limits_slack(point, setting)
        if not _floor_moves(inputs):
            return slack
        events = expected_events(inputs, core.strata(point, inputs["prevalence"]), inputs["n"])
        return jnp.minimum(slack, events - inputs["min_events"])

    @traced_once
    def margin(self, point: OperatingPoint, setting: _Setting) -> Array:
        """Return a number that is nearly straight along a line, and negative where not enough."""
        inputs, test = setting
        if self.paper_rule:
            if not _floor_moves(inputs):  # it is checked once, and would flatten the margin
                test = test._replace(min_events=0.0)
            size = self.study.smooth_size(self.study.design(inputs, point, test), self.paper_rule)
            slack = self._study_slack(point, setting)
            margin = jnp.where(slack > 0, jnp.sqrt(inputs["n"] / size), slack) - 1
            return predictive_slack(inputs, point, margin)
        power = jnp.clip(self.power(point, setting), _SURE / 10, 1 - _SURE / 10)
        margin = jnp.subtract(normal_quantile(power), test.noncentrality - test.critical)
        has_limits = not inputs.keys().isdisjoint((*PREDICTIVE_LIMITS, "null", "censoring"))
        if has_limits or self.traits.is_capped:
            return jnp.minimum(margin, _SLACK_SCALE * self.slack(point, setting))
        return margin

    def interval(self, line: _Line, low: Array, high: Array, setting: _Setting) -> Interval:
        """Find the first stretch of the line on which the test is enough."""

        def margin(x: Array, setting: _Setting) -> Array:
            return self.margin(line(x, setting), setting)

        if self.paper_rule:  # its correction has poles, which need the usual fine scan
            return feasible_interval(margin, low, high, setting, steps=24)
        scan, refine = (6, 0) if self.best_is_enough else (48, 2)
        return feasible_interval(margin, low, high, setting, scan=scan, refine=refine, steps=16)

    def _strength(self, point: OperatingPoint, setting: _Setting) -> tuple[Array, Array]:
        """Return a number that peaks with the power, and the slack of the limits."""
        slack = self.limits_slack(point, setting)
        if not self.paper_rule:
            return self.power(point, setting), slack
        design = self.study.design(setting.inputs, point, setting.test)
        return setting.inputs["n"] / self.study.smooth_size(design, "wald"), slack

    def strongest(self, line: _Line, low: Array, high: Array, setting: _Setting) -> OperatingPoint:
        """Find the test on the line that has the most power within the limits; NaN if none is."""

        def strength(x: Array, setting: _Setting) -> tuple[Array, Array]:
            return self._strength(line(x, setting), setting)

        if self.best_is_enough:
            place = jnp.where(low <= high, high, jnp.nan)
        elif self.paper_rule:
            # A smooth peak's height has twice the digits of its place; a limit's has only as many.
            steps = 14 if setting.inputs.keys().isdisjoint((*PREDICTIVE_LIMITS, "null")) else 22
            place = maximize(strength, low, high, setting, scan=40, starts=2, steps=steps).x
        else:
            rounds = 2 if self.is_slow else 6
            place = zoom(lambda *at: (strength(*at), None), low, high, setting, rounds)[0].x
        return line(place, setting)

    def strongest_in_square(self, square: _Line, setting: _Setting) -> OperatingPoint:
        """Find the same over both rates. A place is then two numbers from 0 to 1."""

        @jnp.vectorize
        def strength(*shares: Array) -> Array:
            value, slack = self._strength(square(jnp.stack(shares), setting), setting)
            return jnp.where(slack >= 0, value, -jnp.inf)

        if self.best_is_enough:
            place = jnp.ones(2)
        elif self.is_slow:
            side = jnp.linspace(0, 1, 17)
            places = jnp.stack(jnp.meshgrid(side, side)).reshape(2, -1)
            strengths = jnp.nan_to_num(strength(*places), nan=-jnp.inf)
            place = places[:, jnp.argmax(strengths)]
        else:
            place, _ = maximize_in_cube(lambda shares: strength(*shares))
        return square(place, setting)


class _Found(NamedTuple):
    """A smooth boundary, before it is given a status."""

    answers: Answers
    point: OperatingPoint  # at its lower end
    is_feasible: Array
    is_on_limit: Array
    strongest: OperatingPoint


def _rate_boundary(enough: _Enough, setting: _Setting, sought: str) -> _Found:
    """Find the interval of one rate that is enough, by searching along its log odds."""
    inputs, other = setting.inputs, "sp" if sought == "se" else "se"

    def line(x: Array, setting: _Setting) -> OperatingPoint:
        return core.operating_point(**{sought: expit(x), other: setting.inputs[other]})

    def extent(inputs: Inputs) -> tuple[Array, Array]:
        """Return the ends of the line. They are reversed if the given rate breaks its limits."""
        low = jnp.maximum(logit(inputs[f"{sought}_from"]), _ABOVE_CHANCE - logit(inputs[other]))
        is_allowed = within(inputs, other, inputs[other]) == inputs[other]
        return low, jnp.where(is_allowed, logit(inputs[f"{sought}_to"]), low - 1)

    def least_rate(other_and_n: Array) -> tuple[Array, Interval]:
        moved = {**inputs, other: other_and_n[0], "n": other_and_n[1]}
        found = enough.interval(line, *extent(moved), _Setting(moved, setting.test))
        return expit(found.low), found

    slopes, found = jax.jacfwd(least_rate, has_aux=True)(jnp.stack([inputs[other], inputs["n"]]))
    greatest = within(inputs, sought, expit(found.high))
    answers = {
        f"{sought}_min": within(inputs, sought, expit(found.low)),
        f"{sought}_max": jnp.where(found.high_at_bound, inputs[f"{sought}_to"], greatest),
        "intervals": found.intervals,
        "slope": jnp.where(slopes[0] == 0, 0, slopes[0]),  # never -0
        "slope_n": slopes[1],
    }
    ends = line(jnp.stack([found.low, found.high]), setting)
    slack = predictive_slack(inputs, ends, jnp.ones(2))
    is_on_limit = found.low_at_bound | (slack.min() < _ON_LIMIT)
    if not enough.only_rises:
        is_on_limit |= found.high_at_bound
    strongest = enough.strongest(line, *extent(inputs), setting)
    return _Found(answers, line(found.low, setting), found.intervals > 0, is_on_limit, strongest)


def _auc_boundary(enough: _Enough, setting: _Setting) -> _Found:
    """Find the least AUC. Each (Se, Sp) is on one binormal curve, so seek the least separation.

    The outer search runs along the normal quantile of Sp, which is the threshold, and the inner
    one along that of Se.
    """
    inputs = setting.inputs
    limits = jnp.stack([inputs[name] for name in ("se_from", "se_to", "sp_from", "sp_to")])
    se_low, se_high, sp_low, sp_high = once(normal_quantile(limits))

    def point(threshold: Array, probit_se: Array) -> OperatingPoint:
        return point_at(threshold + probit_se, threshold, 1.0)

    def score(threshold: Array, sized: _Setting) -> tuple[tuple[Array, Array], Array]:
        low = jnp.clip(_ABOVE_CHANCE - threshold, se_low, se_high)
        found = enough.interval(lambda x, _: point(threshold, x), low, se_high, sized)
        slack = jnp.where(found.intervals > 0, 1, enough.margin(point(threshold, se_high), sized))
        return (-threshold - sized.inputs["sd_ratio"] * found.low, slack), found.low

    def least_separation(n: Array) -> tuple[Optimum, Array]:
        sized = _Setting({**inputs, "n": n}, setting.test)
        return zoom(score, sp_low, sp_high, sized, 6 if enough.paper_rule else 4)

    def square(unit: Array, _: _Setting) -> OperatingPoint:
        return point(sp_low + (sp_high - sp_low) * unit[0], se_low + (se_high - se_low) * unit[1])

    # That search has no derivative, so the slope in n is a forward difference.
    step, n = 1e-3, inputs["n"]
    both = jax.vmap(least_separation)(n * jnp.array([1, 1 + step]))
    aucs = auc_of(-both[0].value, inputs["sd_ratio"])
    outer, probit_se = jax.tree.map(lambda each: each[0], both)
    least = point(outer.x, probit_se)
    answers = {
        "auc_min": aucs[0],
        "threshold": outer.x,
        "se": within(inputs, "se", least.se),
        "sp": within(inputs, "sp", least.sp),
        "slope_n": (aucs[1] - aucs[0]) / (step * n),
    }
    distances = [
        *(jnp.abs(outer.x - end) for end in (sp_low, sp_high)),
        *(jnp.abs(probit_se - end) for end in (se_low, se_high)),
        predictive_slack(inputs, least, least.youden),
    ]
    is_on_limit = jnp.stack(distances).min() < _ON_LIMIT_OF_AUC
    strongest = enough.strongest_in_square(square, setting)
    return _Found(answers, least, outer.slack >= 0, is_on_limit, strongest)


@dataclass(frozen=True)
class SmoothBoundary:
    """One design's boundary, in pure JAX."""

    study: Study
    paper_rule: str | None  # "final" or "wald", to go by that size in place of the smooth power

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, sought = labelled(self.study, labels), _sought(inputs)
        enough = _Enough(study, study.traits(inputs), self.paper_rule)
        setting = jax.lax.optimization_barrier(_Setting(dict(inputs), study.sampling.plan(inputs)))
        if sought == "auc":
            found = _auc_boundary(enough, setting)
        else:
            found = _rate_boundary(enough, setting, sought)
        if study.estimand is not None:
            table = core.strata(found.point, inputs["prevalence"])
            found.answers["effect"] = study.estimand.effect(table)
        is_allowed = enough.limits_slack(found.strongest, setting) >= 0
        best_power = jnp.where(is_allowed, enough.power(found.strongest, setting), jnp.nan)
        too_few_events = (self.paper_rule != "wald") & _has_too_few_events(study, inputs)
        is_feasible = found.is_feasible & ~too_few_events
        what_is_left = Reason.events_floor
        if self.paper_rule:  # with censoring the floor moves too, so either safeguard may be it
            moves = _floor_moves(inputs)
            what_is_left = Reason.safeguards if moves else Reason.continuity_correction
        reasons = {
            Reason.none: is_feasible,
            Reason.outside_limits: jnp.isnan(best_power),
            Reason.too_little_power: best_power < inputs["power"],
            Reason.events_floor: too_few_events,
        }
        statuses = {Status.infeasible: ~is_feasible, Status.at_bound: found.is_on_limit}
        return {
            **only_if(is_feasible, found.answers),
            **dict(zip(_STRONGEST, (found.strongest.se, found.strongest.sp), strict=True)),
            "intervals": jnp.where(is_feasible, found.answers.get("intervals", 1), 0),
            "best_power": best_power,
            "reason": first_that_holds(reasons, what_is_left),
            "status": first_that_holds(statuses, Status.ok),
        }


# Finishing it on the true power

# An end's true power is at most this far above what is needed; or, if simulated, so many studies.
_ON_TARGET, _ON_TARGET_STUDIES = 2e-6, 4
_FIRST_LEFT_OUT, _LEFT_OUT = 1e-4, 1e-7  # by the first sum, which only aims, and by the others
_MOST_STEPS = 40  # most ends take four; this many can halve any bracket down to the narrowest
_LONGEST_STEP, _NARROWEST = 0.5, 1e-7  # in log odds
_AT_A_STEP = ("se", "sp", "threshold", "auc_min", "effect", "slack", "too few events")


def _step_kernel(inputs: Inputs, enough: _Enough) -> Answers:
    """Describe the test that is `step` along a ray from (se, sp), but within the limits."""
    rates = []
    for rate in _SE_AND_SP:
        move = inputs["step"] * inputs[f"{rate} direction"]
        moved = jnp.where(move == 0, inputs[rate], expit(logit(inputs[rate]) + move))
        rates.append(within(inputs, rate, moved))
    point, study = core.operating_point(*rates), enough.study
    table = core.strata(point, inputs["prevalence"])
    return {
        "se": point.se,
        "sp": point.sp,
        "threshold": normal_quantile(point.sp),
        "auc_min": core.binormal_auc(point.se, point.sp, inputs.get("sd_ratio", 1.0)),
        "effect": jnp.nan if study.estimand is None else study.estimand.effect(table),
        "slack": enough.slack(point, _Setting(inputs, study.sampling.plan(inputs))),
        "too few events": _has_too_few_events(study, inputs),
    }


def _steepness_kernel(inputs: Inputs, enough: _Enough) -> Answers:
    """Compute how fast the smooth power rises at the start of a ray."""
    setting = _Setting(inputs, enough.study.sampling.plan(inputs))

    def power(step: Array) -> Array:
        rates = (expit(logit(inputs[r]) + step * inputs[f"{r} direction"]) for r in _SE_AND_SP)
        return enough.power(core.operating_point(*rates), setting)

    return {"slope": jax.jvp(power, (jnp.zeros(()),), (jnp.ones(()),))[1]}


class _End(NamedTuple):
    """Where each ray first has the true power."""

    step: np.ndarray  # NaN where no test on the ray has it
    truth: PowerAtN
    is_reached: np.ndarray  # whether any method gives the true power; else the smooth end stands
    has_spare_power: np.ndarray  # which means that a limit, and not the power, sets the end


class _Rays:
    """For each design, the tests that are reached by moving its Se, its Sp or both in log odds.

    The columns "se direction" and "sp direction" are 1 to raise that rate, -1 to lower it, and 0
    to hold it. A `step` is the distance moved.
    """

    def __init__(self, enough: _Enough, designs: Columns) -> None:
        self._enough = enough
        self._designs = designs

    def at(self, rows: np.ndarray, step: Any) -> dict[str, np.ndarray]:
        """Describe the tests at this step, by the variables `_AT_A_STEP`."""
        inputs = {**rows_of(self._designs, rows), "step": step}
        return for_each_design(_step_kernel, _AT_A_STEP, inputs, 1024, enough=self._enough)

    def with_rates(self, rows: np.ndarray, rates: Columns) -> Columns:
        """Return these designs with another Se and Sp."""
        return {**rows_of(self._designs, rows), "se": rates["se"], "sp": rates["sp"]}

    def steps_to(self, rows: np.ndarray, rates: Columns) -> np.ndarray:
        """Return the step at which each ray has gone as far as these rates."""
        start = self.at(rows, 0.0)
        odds_ratios = [rates[r] / (1 - rates[r]) / (start[r] / (1 - start[r])) for r in _SE_AND_SP]
        return np.abs(np.log(odds_ratios)).max(axis=0)

    def end(self, rows: np.ndarray, farthest: np.ndarray) -> _End:
        """Find the least step up to `farthest` that has the power, by guarded secant steps."""
        designs, count = rows_of(self._designs, rows), rows.size
        found = for_each_design(_steepness_kernel, ("slope",), designs, enough=self._enough)
        slope = np.fmax(found["slope"], 1e-3)
        step = np.zeros(count)
        short, enough = np.full(count, -np.inf), np.full(count, np.inf)  # the bracket
        last_step, last_miss, power, replicates, spare = np.full((5, count), np.nan)
        is_reached = np.ones(count, bool)
        going = np.arange(count)
        for number in range(_MOST_STEPS):
            here, at = step[going], self.at(rows[going], step[going])
            left_out = _LEFT_OUT if number else _FIRST_LEFT_OUT
            truth = power_at_n(self._enough.study, self.with_rates(rows[going], at), left_out)
            is_reached[going], replicates[going] = ~np.isnan(truth.power), truth.replicates
            surplus = truth.power - truth.needed(designs["power"][going])
            tolerance = np.maximum(_ON_TARGET, _ON_TARGET_STUDIES / truth.replicates)

            # Narrow the bracket. The first sum is too rough to show that a test falls short.
            is_enough = (surplus >= 0) & (at["slack"] >= -1e-9)
            passed = going[is_enough]
            enough[passed], power[passed] = here[is_enough], truth.power[is_enough]
            spare[passed] = (surplus / tolerance)[is_enough]
            if number:
                short[going[~is_enough]] = here[~is_enough]

            # Aim by the last chord. A limit that is all but met counts as a power that is.
            miss = np.minimum(surplus, at["slack"])
            with np.errstate(all="ignore"):
                chord = (miss - last_miss[going]) / (here - last_step[going])
            is_stuck = miss == last_miss[going]
            slope[going] = np.where(chord > 0, chord, slope[going])
            last_step[going], last_miss[going] = here, miss
            move = np.clip((tolerance / 2 - miss) / slope[going], -_LONGEST_STEP, _LONGEST_STEP)
            aim, low, high = np.minimum(here + move, farthest[going]), short[going], enough[going]
            with np.errstate(invalid="ignore"):
                middle = np.where(np.isfinite(low + high), (low + high) / 2, here)
            step[going] = np.where((aim > low) & (aim < high), aim, middle)

            is_done = is_enough & ((miss <= (tolerance if number else 0)) | is_stuck)
            is_done |= ~is_reached[going] | (low >= farthest[going]) | (high - low < _NARROWEST)
            going = going[~is_done]
            if not going.size:
                break
        least_step = np.where(enough < np.inf, enough, np.nan)
        return _End(least_step, PowerAtN(power, replicates), is_reached, spare > 10)


class _Finishing:
    """Turns some designs' smooth boundaries, in `found`, into those of the true power."""

    def __init__(self, study: Study, inputs: Columns, found: Answers) -> None:
        self._study, self._inputs, self._found = study, inputs, found
        self._enough = _Enough(study, study.traits(inputs))
        self._sought = _sought(inputs)
        self._strongest = {
            rate: inputs.get(rate, found[name])
            for rate, name in zip(_SE_AND_SP, _STRONGEST, strict=True)
        }
        self._lower = self._rays_from("min", 1)
        self._upper = None  # while the upper end is simply the rate's limit
        if self._sought != "auc" and not self._enough.best_is_enough:
            self._upper = self._rays_from("max", -1)

    def _rays_from(self, end: str, direction: int) -> _Rays:
        """Start at a smooth end; or, where the smooth power has none, at the strongest test."""
        is_feasible = self._found["status"] != Status.infeasible
        designs = dict(self._inputs)
        for rate in _SE_AND_SP:
            is_sought = self._sought in (rate, "auc")
            designs[f"{rate} direction"] = np.full(is_feasible.size, direction if is_sought else 0)
            if is_sought:
                smooth_end = self._found[rate if self._sought == "auc" else f"{rate}_{end}"]
                designs[rate] = np.where(is_feasible, smooth_end, self._strongest[rate])
        return _Rays(self._enough, designs)

    def _at_lower_ends(self) -> tuple[np.ndarray, Columns]:
        """Return the rows that have a boundary, and their designs at its lower end."""
        rows = np.flatnonzero(self._found["status"] != Status.infeasible)
        rates = {**self._found, **self._inputs}
        if self._sought != "auc":
            rates[self._sought] = self._found[f"{self._sought}_min"]
        return rows, self._lower.with_rates(rows, rows_of(rates, rows))

    def add_power(self) -> None:
        """Give the true power at the smooth lower ends, and leave them where they are."""
        rows, designs = self._at_lower_ends()
        if rows.size:
            power_at_n(self._study, designs).record(self._found, rows)

    def check_level(self) -> None:
        """Give up where the default test exceeds its level at the lower end: n is not enough."""
        rows, designs = self._at_lower_ends()
        if rows.size and self._enough.traits.checks_level:
            self._give_up(rows[exceeds_its_level(self._study, designs)], Reason.exceeds_level)

    def move_ends(self) -> None:
        """Move both ends to the true power, or give up where no test within the limits has it."""
        found, target = self._found, self._inputs["power"]
        has_power = found["best_power"] >= target
        rows = np.flatnonzero(found["best_power"] < 1 - _SURE)
        if rows.size:
            strongest = self._lower.with_rates(rows, rows_of(self._strongest, rows))
            best = power_at_n(self._study, strongest, _LEFT_OUT)
            known = ~np.isnan(best.power)
            found["best_power"][rows[known]] = best.power[known]
            has_power[rows[known]] = (best.power >= best.needed(target[rows]))[known]
        too_few_events = self._lower.at(np.arange(target.size), 0.0)["too few events"] > 0
        self._give_up(np.flatnonzero(~has_power), Reason.too_little_power)
        self._give_up(np.flatnonzero(has_power & too_few_events), Reason.events_floor)
        rows = np.flatnonzero(has_power & ~too_few_events)
        if rows.size:
            self._move(rows)

    def _give_up(self, rows: np.ndarray, reason: Reason) -> None:
        """Mark these rows as having no boundary, and say why."""
        found = self._found
        for name in found.keys() - {"best_power", "reason", "status", *_STRONGEST}:
            found[name][rows] = 0 if name == "intervals" else np.nan
        is_outside = np.isnan(found["best_power"][rows])
        found["reason"][rows] = np.where(is_outside, Reason.outside_limits, reason)
        found["status"][rows] = Status.infeasible

    def _move(self, rows: np.ndarray) -> None:
        """Move the ends of rows whose strongest test has the power. No end passes that test."""
        found, sought, strongest = self._found, self._sought, rows_of(self._strongest, rows)
        end = self._lower.end(rows, self._lower.steps_to(rows, strongest))
        reached = end.is_reached
        moved = rows[reached]
        new = moved[found["status"][moved] == Status.infeasible]
        found["status"][new], found["reason"][new], found["intervals"][new] = Status.ok, 0, 1
        at = self._lower.at(rows, end.step)
        if sought != "auc":
            at[f"{sought}_min"] = at[sought]
        for name in found.keys() & at.keys():
            found[name][moved] = at[name][reached]
        PowerAtN(*(column[reached] for column in end.truth)).record(found, moved)
        if sought != "auc":
            greatest = limit = self._inputs[f"{sought}_to"][rows]
            if self._upper is not None:
                upper_end = self._upper.end(rows, self._upper.steps_to(rows, strongest))
                greatest = self._upper.at(rows, upper_end.step)[sought]
            is_on_limit = end.has_spare_power
            if not self._enough.only_rises:
                is_on_limit = is_on_limit | (greatest == limit)
            found[f"{sought}_max"][moved] = greatest[reached]
            found["status"][moved] = np.where(is_on_limit, Status.at_bound, Status.ok)[reached]
        reason = Reason.events_floor if _floor_moves(self._inputs) else Reason.too_little_power
        self._give_up(rows[reached & np.isnan(end.step)], reason)


@dataclass(frozen=True)
class FinishedBoundary:
    """A kernel of flat arrays. Where no method reaches, the smooth answer stands with no power."""

    study: Study
    moves_ends: bool  # or else it only gives the true power at the smooth lower end
    smooth: Kernel

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = smooth_answers(self.smooth, inputs, labels)
        finishing = _Finishing(labelled(self.study, labels), inputs, found)
        if self.moves_ends:
            finishing.move_ends()
            finishing.check_level()
        else:
            finishing.add_power()
        return found


def boundary_kernel(study: Study, inputs: Collection[str], traits: Traits, rule: str) -> Kernel:
    """Return the kernel of a study's boundary by this rule, for inputs with these names."""
    sought = _sought(inputs)
    names = [f"{sought}_min"]
    names += (
        ["threshold", "se", "sp"] if sought == "auc" else [f"{sought}_max", "intervals", "slope"]
    )
    names += ["slope_n"] if study.estimand is None else ["slope_n", "effect"]
    paper_rule = rule if study.terms.is_refined and rule in FORMULA_RULES else None
    # Designs that take about 10 ms. The least AUC is a search within a search, so it has far fewer.
    is_slow = study.terms.is_refined and not paper_rule
    if is_slow:
        at_once = 1 if sought == "auc" else traits.smooth_at_once // 4
        chunk = 64 * at_once
    else:
        at_once = max(study.formulas_at_once // (8192 if sought == "auc" else 128), 1)
        chunk = (4 if sought == "auc" else 8) * at_once
    smooth = Kernel(
        SmoothBoundary(study, paper_rule),
        (*names, "best_power", "reason", "status"),
        tile_points=at_once,
        chunk_points=chunk,
        by_points=is_slow,
    )
    if not is_finished(study, rule):
        return smooth
    finisher = functools.partial(FinishedBoundary, study, rule == "exact")
    reads = (*_STRONGEST, "intervals") if sought == "auc" else _STRONGEST
    return finishing_kernel(study, inputs, traits, smooth, finisher, reads)
