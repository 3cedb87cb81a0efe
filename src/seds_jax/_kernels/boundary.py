"""The least test performance with which a study of a given size reaches its power."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._cube.flags import Reason, Status
from ..core import Estimand, OperatingPoint, Plan
from ..core.numerics import normal_quantile
from ..core.roc import auc_of, point_at, separation
from ..core.wald import power_at, signal
from ..solvers import Interval, Optimum, feasible_interval, maximize
from .common import Answers, Inputs, first_that_holds, only_if, plan_of
from .limits import predictive_slack, slack_of, threshold_range, within

RULES = ("final", "wald")
_ABOVE_CHANCE = 1e-9
_MAX_AUC = 0.9999


def _sought(inputs: Collection[str]) -> str:
    return "se" if "sp" in inputs else "sp" if "se" in inputs else "auc"


def boundary_variables(inputs: Collection[str]) -> tuple[str, ...]:
    sought = _sought(inputs)
    own = ("threshold", "se", "sp") if sought == "auc" else (f"{sought}_max", "slope")
    return (f"{sought}_min", *own, "slope_n", "effect", "intervals", "best_power", "reason")


class _Study(NamedTuple):
    inputs: Inputs
    test: Plan


@dataclass(frozen=True)
class _Question:
    """The search runs along x: the log odds of the sought rate, or the ROC's separation."""

    rule: str
    estimand: Estimand
    sought: str

    def margin_at(self, point: OperatingPoint, study: _Study) -> Array:
        """sqrt(n / N) - 1, negative too for an effect below the null or a broken limit."""
        inputs, test = study
        s = core.strata(point, inputs["prevalence"])
        sizes = core.sizes(self.estimand, s, test)
        if self.rule == "wald":
            size = sizes.wald
        else:
            # Uncensored, the events floor is the same for every test, and is checked once.
            flat = test.censoring is None
            size = jnp.maximum(sizes.wald, sizes.corrected) if flat else sizes.final
        side = jnp.where(self.estimand.effect(s) > test.null, 1, -1)
        margin = side * jnp.sqrt(inputs["n"] / size) - 1
        return predictive_slack(inputs, s, jnp.where(point.youden > 0, margin, -1 + point.youden))

    def strength_at(self, point: OperatingPoint, study: _Study) -> tuple[Array, Array]:
        s = core.strata(point, study.inputs["prevalence"])
        slack = slack_of(study.inputs, self.estimand, point, s, study.test)
        return signal(self.estimand, s, study.test), slack

    def point(self, x: Array, inputs: Inputs) -> OperatingPoint:
        rates = {**inputs, self.sought: expit(x)}
        return core.operating_point(rates["se"], rates["sp"])

    def along_curve(self, fn: Callable[..., object], mean: Array, study: _Study) -> Optimum:
        def at(threshold: Array, args: tuple[Array, _Study]) -> object:
            return fn(point_at(args[0], threshold, args[1].inputs["sd_ratio"]), args[1])

        low, high = threshold_range(study.inputs, mean)
        # At the ends of the AUC range the two bounds meet, and rounding may cross them.
        return maximize(at, low, jnp.maximum(low, high), (mean, study), scan=96)

    def margin(self, x: Array, study: _Study) -> Array:
        if self.sought == "auc":
            return self.along_curve(self.margin_at, x, study).value
        return self.margin_at(self.point(x, study.inputs), study)

    def strength(self, x: Array, study: _Study) -> tuple[Array, Array]:
        if self.sought == "auc":
            best = self.along_curve(self.strength_at, x, study)
            return best.value, best.slack
        return self.strength_at(self.point(x, study.inputs), study)

    def extent(self, inputs: Inputs) -> tuple[Array, Array]:
        if self.sought == "auc":
            low, high = (
                normal_quantile(inputs[f"sp_{end}"])
                + inputs["sd_ratio"] * normal_quantile(inputs[f"se_{end}"])
                for end in ("from", "to")
            )
            top = separation(_MAX_AUC, inputs["sd_ratio"])
            return jnp.maximum(low, _ABOVE_CHANCE), jnp.minimum(high, top)
        other = "sp" if self.sought == "se" else "se"
        low = jnp.maximum(logit(inputs[f"{self.sought}_from"]), _ABOVE_CHANCE - logit(inputs[other]))
        allowed = within(inputs, other, inputs[other]) == inputs[other]
        return low, jnp.where(allowed, logit(inputs[f"{self.sought}_to"]), low - 1)

    def interval(self, study: _Study) -> Interval:
        scan, refine = (48, 2) if self.sought == "auc" else (128, 3)
        extent = self.extent(study.inputs)
        return feasible_interval(self.margin, *extent, study, scan=scan, refine=refine)

    def in_own_units(self, x: Array, inputs: Inputs) -> Array:
        return auc_of(x, inputs["sd_ratio"]) if self.sought == "auc" else expit(x)


def _lower_end(question: _Question, study: _Study) -> tuple[Interval, dict[str, Array]]:
    """The interval, and the derivatives of its lower end in n and in the given rate."""
    names = [name for name in ("n", "se", "sp") if name in study.inputs]

    def least(values: Array) -> tuple[Array, Interval]:
        inputs = {**study.inputs, **dict(zip(names, values, strict=True))}
        found = question.interval(study._replace(inputs=inputs))
        return question.in_own_units(found.low, inputs), found

    slopes, found = jax.jacfwd(least, has_aux=True)(jnp.stack([study.inputs[n] for n in names]))
    return found, {"slope_n": slopes[0], "slope": slopes[-1]}


@dataclass(frozen=True)
class BoundaryKernel:
    rule: str

    def __call__(self, inputs: Inputs, estimand: Estimand) -> Answers:
        sought = _sought(inputs)
        question = _Question(self.rule, estimand, sought)
        study = jax.lax.optimization_barrier(_Study(dict(inputs), plan_of(inputs)))
        found, answers = _lower_end(question, study)
        ends = [question.in_own_units(x, inputs) for x in found[:2]]
        if sought == "auc":
            best = question.along_curve(question.margin_at, found.low, study)
            point = point_at(found.low, best.x, inputs["sd_ratio"])
            rates = {rate: within(inputs, rate, getattr(point, rate)) for rate in ("se", "sp")}
            answers.update(auc_min=ends[0], threshold=best.x, **rates)
            on_limit = found.low_at_bound | best.at_bound
        else:
            point = question.point(found.low, inputs)
            answers[f"{sought}_min"], answers[f"{sought}_max"] = (
                within(inputs, sought, end) for end in ends
            )
            on_limit = found.low_at_bound | found.high_at_bound
        answers["effect"] = estimand.effect(core.strata(point, inputs["prevalence"]))

        strongest = maximize(question.strength, *question.extent(inputs), study, scan=48, steps=26)
        mean = jnp.sqrt(inputs["n"]) * strongest.value
        floor = core.round_up(inputs["min_events"] / inputs["prevalence"])
        too_few_events = (self.rule == "final") & (inputs["n"] < floor)
        feasible = (found.intervals > 0) & ~too_few_events
        # With censoring the floor moves with the test, so either safeguard may be what is left.
        safeguard = Reason.continuity_correction if study.test.censoring is None else Reason.safeguards
        reason = first_that_holds(
            {
                Reason.none: feasible,
                Reason.outside_limits: jnp.isnan(mean),
                Reason.too_little_power: mean < study.test.noncentrality,
                Reason.events_floor: too_few_events,
            },
            safeguard,
        )
        return {
            **only_if(feasible, answers),
            "intervals": jnp.where(feasible, found.intervals, 0),
            "best_power": power_at(mean, study.test),
            "reason": reason,
            "status": first_that_holds(
                {Status.infeasible: ~feasible, Status.at_bound: on_limit}, Status.ok
            ),
        }
