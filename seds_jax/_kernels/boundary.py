"""The least test performance with which a study of a given size reaches its power."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.association.study import Association
from .._studies.common import first_that_holds, only_if
from .._vocabulary.flags import Reason, Status
from ..core import Estimand, OperatingPoint, Plan
from ..core.normal import normal_quantile
from ..core.numerics import traced_once
from ..core.roc import auc_of, point_at
from ..core.wald import power_for_mean
from ..solvers import Interval, Optimum, feasible_interval, maximize
from ..solvers.box import maximize_in_cube
from ..solvers.climb import once
from ..solvers.zoom import zoom
from .limits import SLACK_INPUTS, predictive_slack, slack_of, within

RULES = ("final", "wald")
_ABOVE_CHANCE = 1e-9
_HALVINGS = 24  # they leave a bracket of about 1e-8, and a chord across it has every digit
_ON_LIMIT = 1e-8
_NEAR_LIMIT = 1e-5  # for the search within a search, which is coarser


def sought_rate(inputs: Collection[str]) -> str:
    return "se" if "sp" in inputs else "sp" if "se" in inputs else "auc"


def boundary_variables(inputs: Collection[str]) -> tuple[str, ...]:
    sought = sought_rate(inputs)
    if sought == "auc":
        own: tuple[str, ...] = ("threshold", "se", "sp")
    else:
        own = (f"{sought}_max", "intervals", "slope")
    return (f"{sought}_min", *own, "slope_n", "effect", "best_power", "reason")


def _events_floor(study: Association, inputs: Inputs) -> Array:
    """With full follow-up, when it is the same for every test."""
    cases, _ = study.sampling.assayed(inputs, inputs["prevalence"])
    return core.round_up(inputs["min_events"] / cases)


class _Setting(NamedTuple):
    inputs: Inputs
    test: Plan


class _Found(NamedTuple):
    answers: Answers
    point: OperatingPoint  # at the lower boundary
    feasible: Array
    on_limit: Array
    best_strength: Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Criterion:
    rule: str
    estimand: Estimand

    @traced_once
    def margin(self, point: OperatingPoint, setting: _Setting) -> Array:
        """sqrt(n / N) - 1, negative too for an effect below the null or a broken limit."""
        inputs, test = setting
        s = core.strata(point, inputs["prevalence"])
        sizes = core.sizes(self.estimand, s, test)
        if self.rule == "wald":
            size = sizes.wald
        else:
            # Uncensored, the events floor is the same for every test, and is checked once.
            flat = test.censoring is None
            size = jnp.maximum(sizes.wald, sizes.corrected) if flat else sizes.final
        margin = jnp.sqrt(inputs["n"] / size)
        if "null" in inputs:
            margin = jnp.where(self.estimand.effect(s) > test.null, margin, -margin)
        return predictive_slack(inputs, s, jnp.where(point.youden > 0, margin, point.youden) - 1)

    def strength(self, point: OperatingPoint, setting: _Setting) -> tuple[Array, Array]:
        """The signed square of the statistic's mean, which peaks with it and needs no root."""
        s = core.strata(point, setting.inputs["prevalence"])
        sign = jnp.sign(self.estimand.effect(s) - setting.test.null)
        slack = slack_of(setting.inputs, self.estimand, point, s, setting.test)
        return setting.inputs["n"] * sign * core.efficiency(self.estimand, s, setting.test), slack


def _rate_boundary(criterion: _Criterion, setting: _Setting, sought: str) -> _Found:
    """The feasible interval of one rate, searched along its log odds."""
    other = "sp" if sought == "se" else "se"

    def point(x: Array, setting: _Setting) -> OperatingPoint:
        return core.operating_point(**{sought: expit(x), other: setting.inputs[other]})

    def extent(inputs: Inputs) -> tuple[Array, Array]:
        low = jnp.maximum(logit(inputs[f"{sought}_from"]), _ABOVE_CHANCE - logit(inputs[other]))
        allowed = within(inputs, other, inputs[other]) == inputs[other]
        return low, jnp.where(allowed, logit(inputs[f"{sought}_to"]), low - 1)

    def least(moved: Array) -> tuple[Array, Interval]:
        inputs = {**setting.inputs, other: moved[0], "n": moved[1]}
        found = feasible_interval(
            lambda x, setting: criterion.margin(point(x, setting), setting),
            *extent(inputs),
            _Setting(inputs, setting.test),
            steps=_HALVINGS,
        )
        return expit(found.low), found

    inputs = setting.inputs
    slopes, found = jax.jacfwd(least, has_aux=True)(jnp.stack([inputs[other], inputs["n"]]))
    strongest = maximize(
        lambda x, setting: criterion.strength(point(x, setting), setting),
        *extent(inputs),
        setting,
        scan=40,
        starts=2,
        # A smooth peak's height has twice the digits of its place; a limit's has only as many.
        steps=14 if inputs.keys().isdisjoint(SLACK_INPUTS) else 22,
    )
    answers = {
        f"{sought}_min": within(inputs, sought, expit(found.low)),
        f"{sought}_max": within(inputs, sought, expit(found.high)),
        "intervals": found.intervals,
        "slope": slopes[0],
        "slope_n": slopes[1],
    }
    ends = point(jnp.stack([found.low, found.high]), setting)
    slack = predictive_slack(inputs, core.strata(ends, inputs["prevalence"]), jnp.ones(2))
    on_limit = found.low_at_bound | found.high_at_bound | (slack.min() < _ON_LIMIT)
    return _Found(
        answers, point(found.low, setting), found.intervals > 0, on_limit, strongest.value
    )


def _auc_boundary(criterion: _Criterion, setting: _Setting) -> _Found:
    """Each (Se, Sp) is on one binormal curve, so this is the feasible point of least separation.

    The search runs along the normal quantiles of Sp, which is the threshold, and of Se.
    """
    limits = jnp.stack([setting.inputs[name] for name in ("se_from", "se_to", "sp_from", "sp_to")])
    se_low, se_high, sp_low, sp_high = once(normal_quantile(limits))

    def point(threshold: Array, probit_se: Array) -> OperatingPoint:
        return point_at(threshold + probit_se, threshold, 1.0)

    def least_se(threshold: Array, setting: _Setting) -> Optimum:
        def score(probit_se: Array, setting: _Setting) -> tuple[tuple[Array, Array], None]:
            separation = threshold + setting.inputs["sd_ratio"] * probit_se
            return (-separation, criterion.margin(point(threshold, probit_se), setting)), None

        found = zoom(score, se_low, se_high, setting, rounds=4)[0]
        # A chord across the last step doubles the digits; it stops just short, to stay feasible.
        step = jnp.minimum(found.residual * (se_high - se_low), found.x - se_low)
        share = found.slack / (found.slack - score(found.x - step, setting)[0][1])
        x = found.x - step * jnp.where((share > 1e-3) & (share <= 1), share - 1e-3, 0)
        return found._replace(x=x, value=score(x, setting)[0][0])

    def least_separation(n: Array) -> tuple[Optimum, Array]:
        def score(threshold: Array, sized: _Setting) -> tuple[tuple[Array, Array], Array]:
            inner = least_se(threshold, sized)
            return (inner.value, inner.slack), inner.x

        sized = _Setting({**setting.inputs, "n": n}, setting.test)
        return zoom(score, sp_low, sp_high, sized)

    def strength(unit: Array) -> Array:
        at = point(sp_low + (sp_high - sp_low) * unit[0], se_low + (se_high - se_low) * unit[1])
        value, slack = criterion.strength(at, setting)
        return jnp.where(slack >= 0, value, -jnp.inf)

    # That search has no derivative, so the slope in n is a forward difference.
    step, n = 1e-3, setting.inputs["n"]
    both = jax.vmap(least_separation)(n * jnp.array([1, 1 + step]))
    aucs = auc_of(-both[0].value, setting.inputs["sd_ratio"])
    outer, probit_se = jax.tree.map(lambda each: each[0], both)
    least = point(outer.x, probit_se)
    answers = {
        "auc_min": aucs[0],
        "threshold": outer.x,
        **{rate: within(setting.inputs, rate, getattr(least, rate)) for rate in ("se", "sp")},
        "slope_n": (aucs[1] - aucs[0]) / (step * n),
    }
    distances = [
        *(jnp.abs(outer.x - end) for end in (sp_low, sp_high)),
        *(jnp.abs(probit_se - end) for end in (se_low, se_high)),
        predictive_slack(
            setting.inputs, core.strata(least, setting.inputs["prevalence"]), least.youden
        ),
    ]
    best = maximize_in_cube(strength)[1]
    on_limit = jnp.stack(distances).min() < _NEAR_LIMIT
    return _Found(answers, least, outer.slack >= 0, on_limit, jnp.where(best > 0, best, jnp.nan))


@dataclass(frozen=True)
class BoundaryKernel:
    study: Association
    rule: str

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str | None = None) -> Answers:
        sought, criterion = sought_rate(inputs), _Criterion(self.rule, estimand)
        setting = jax.lax.optimization_barrier(_Setting(dict(inputs), self.study.plan(inputs)))
        if sought == "auc":
            found = _auc_boundary(criterion, setting)
        else:
            found = _rate_boundary(criterion, setting, sought)
        effect = estimand.effect(core.strata(found.point, inputs["prevalence"]))
        mean = jnp.sign(found.best_strength) * jnp.sqrt(jnp.abs(found.best_strength))
        floor = _events_floor(self.study, inputs)
        too_few_events = (self.rule == "final") & (inputs["n"] < floor)
        feasible = found.feasible & ~too_few_events
        # With censoring the floor moves with the test, so either safeguard may be what is left.
        uncensored = setting.test.censoring is None
        reason = first_that_holds(
            {
                Reason.none: feasible,
                Reason.outside_limits: jnp.isnan(mean),
                Reason.too_little_power: mean < setting.test.noncentrality,
                Reason.events_floor: too_few_events,
            },
            Reason.continuity_correction if uncensored else Reason.safeguards,
        )
        return {
            **only_if(feasible, {**found.answers, "effect": effect}),
            "intervals": jnp.where(feasible, found.answers.get("intervals", 1), 0),
            "best_power": power_for_mean(mean, setting.test),
            "reason": reason,
            "status": first_that_holds(
                {Status.infeasible: ~feasible, Status.at_bound: found.on_limit}, Status.ok
            ),
        }


def point_kernel(inputs: Inputs, study: Association, estimand: Estimand) -> Answers:
    """What a search on the true power needs of one (Se, Sp)."""
    point, test = core.operating_point(inputs["se"], inputs["sp"]), study.plan(inputs)
    s = core.strata(point, inputs["prevalence"])
    inside = [within(inputs, rate, inputs[rate]) == inputs[rate] for rate in ("se", "sp")]
    return {
        **{"se": point.se, "sp": point.sp, "least_cell": s.min_cell},
        "slack": jnp.where(inside[0] & inside[1], slack_of(inputs, estimand, point, s, test), -1),
        "effect": estimand.effect(s),
        "formula_power": core.power(estimand, s, inputs["n"], test),
        "auc": core.binormal_auc(inputs["se"], inputs["sp"], inputs.get("sd_ratio", 1.0)),
        "n_epv": _events_floor(study, inputs),
    }
