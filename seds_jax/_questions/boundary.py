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
from .._studies.common import first_that_holds, only_if
from .._studies.study import Study
from .._vocabulary.flags import Reason, Status
from .._vocabulary.inputs import FORMULA_RULES
from ..core import Estimand, OperatingPoint
from ..core.normal import normal_quantile
from ..core.roc import auc_of, point_at
from ..solvers import Interval, Optimum
from ..solvers.climb import once
from ..solvers.zoom import zoom
from .criteria import ByFormula, BySmoothPower, Criterion, Setting
from .limits import predictive_slack, within

STRONGEST = ("strongest se", "strongest sp")  # the test with the most power, for the sum to check
_ABOVE_CHANCE = 1e-9
_ON_LIMIT = 1e-6
_NEAR_LIMIT = 1e-5  # for the search within a search, which is coarser


def sought_rate(inputs: Collection[str]) -> str:
    return "se" if "sp" in inputs else "sp" if "se" in inputs else "auc"


def boundary_variables(inputs: Collection[str]) -> tuple[str, ...]:
    sought = sought_rate(inputs)
    if sought == "auc":
        own: tuple[str, ...] = ("threshold", "se", "sp")
    else:
        own = (f"{sought}_max", "intervals", "slope")
    effect = ["effect"] if "min_events" in inputs else []
    return (f"{sought}_min", *own, "slope_n", *effect, "best_power", "reason")


def has_too_few_events(study: Study, inputs: Inputs) -> Array:
    """Whether n patients expect under `min_events` even with full follow-up, whatever the test."""
    cases, _ = study.sampling.assayed(inputs, inputs["prevalence"])
    return inputs["n"] < core.round_up(inputs.get("min_events", 0) / cases)


class _Found(NamedTuple):
    answers: Answers
    point: OperatingPoint  # at the lower boundary
    feasible: Array
    on_limit: Array
    strongest: OperatingPoint
    best_power: Array


def _rate_boundary(criterion: Criterion, setting: Setting, sought: str) -> _Found:
    """The feasible interval of one rate, searched along its log odds."""
    other = "sp" if sought == "se" else "se"

    def point(x: Array, setting: Setting) -> OperatingPoint:
        return core.operating_point(**{sought: expit(x), other: setting.inputs[other]})

    def extent(inputs: Inputs) -> tuple[Array, Array]:
        low = jnp.maximum(logit(inputs[f"{sought}_from"]), _ABOVE_CHANCE - logit(inputs[other]))
        allowed = within(inputs, other, inputs[other]) == inputs[other]
        return low, jnp.where(allowed, logit(inputs[f"{sought}_to"]), low - 1)

    def least(moved: Array) -> tuple[Array, Interval]:
        inputs = {**setting.inputs, other: moved[0], "n": moved[1]}
        found = criterion.interval(point, *extent(inputs), Setting(inputs, setting.test))
        return expit(found.low), found

    inputs = setting.inputs
    slopes, found = jax.jacfwd(least, has_aux=True)(jnp.stack([inputs[other], inputs["n"]]))
    peak, best_power = criterion.strongest(point, *extent(inputs), setting)
    answers = {
        f"{sought}_min": within(inputs, sought, expit(found.low)),
        f"{sought}_max": within(inputs, sought, expit(found.high)),
        "intervals": found.intervals,
        "slope": jnp.where(slopes[0] == 0, 0, slopes[0]),  # never -0
        "slope_n": slopes[1],
    }
    answers[f"{sought}_max"] = jnp.where(
        found.high_at_bound, inputs[f"{sought}_to"], answers[f"{sought}_max"]
    )
    ends = point(jnp.stack([found.low, found.high]), setting)
    slack = predictive_slack(inputs, core.strata(ends, inputs["prevalence"]), jnp.ones(2))
    on_limit = found.low_at_bound | (slack.min() < _ON_LIMIT)
    if not (isinstance(criterion, BySmoothPower) and criterion.only_rises):
        on_limit |= found.high_at_bound  # which is otherwise always so
    low, strongest = point(found.low, setting), point(peak, setting)
    return _Found(answers, low, found.intervals > 0, on_limit, strongest, best_power)


def _auc_boundary(criterion: Criterion, setting: Setting) -> _Found:
    """Each (Se, Sp) is on one binormal curve, so this is the feasible point of least separation.

    The search runs along the normal quantiles of Sp, which is the threshold, and of Se.
    """
    limits = jnp.stack([setting.inputs[name] for name in ("se_from", "se_to", "sp_from", "sp_to")])
    se_low, se_high, sp_low, sp_high = once(normal_quantile(limits))

    def point(threshold: Array, probit_se: Array) -> OperatingPoint:
        return point_at(threshold + probit_se, threshold, 1.0)

    def score(threshold: Array, sized: Setting) -> tuple[tuple[Array, Array], Array]:
        low = jnp.clip(_ABOVE_CHANCE - threshold, se_low, se_high)
        probit_se, slack = criterion.least(lambda x, _: point(threshold, x), low, se_high, sized)
        return (-threshold - sized.inputs["sd_ratio"] * probit_se, slack), probit_se

    def least_separation(n: Array) -> tuple[Optimum, Array]:
        sized = Setting({**setting.inputs, "n": n}, setting.test)
        return zoom(score, sp_low, sp_high, sized, criterion.rounds)

    def square(unit: Array, _: Setting) -> OperatingPoint:
        return point(sp_low + (sp_high - sp_low) * unit[0], se_low + (se_high - se_low) * unit[1])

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
    on_limit = jnp.stack(distances).min() < _NEAR_LIMIT
    place, best_power = criterion.strongest_in_square(square, setting)
    return _Found(answers, least, outer.slack >= 0, on_limit, square(place, setting), best_power)


@dataclass(frozen=True)
class BoundaryKernel:
    """One design's boundary, in pure JAX.

    The rules "final" and "wald" go by that size of the paper's. Any other rule goes by the study's
    smooth power, as does a study with no estimand.
    """

    study: Study
    rule: str

    def __call__(
        self, inputs: Inputs, estimand: Estimand | None = None, analysis: str | None = None
    ) -> Answers:
        criterion: Criterion = BySmoothPower(estimand, self.study, analysis)
        if estimand is not None and self.rule in FORMULA_RULES:
            criterion = ByFormula(estimand, self.rule)
        setting = jax.lax.optimization_barrier(Setting(dict(inputs), self.study.plan(inputs)))
        if (sought := sought_rate(inputs)) == "auc":
            found = _auc_boundary(criterion, setting)
        else:
            found = _rate_boundary(criterion, setting, sought)
        if estimand is not None:
            found.answers["effect"] = estimand.effect(
                core.strata(found.point, inputs["prevalence"])
            )
        too_few_events = (self.rule != "wald") & has_too_few_events(self.study, inputs)
        feasible = found.feasible & ~too_few_events
        # With censoring the floor moves with the test, so either safeguard may be what is left.
        left = Reason.continuity_correction if setting.test.censoring is None else Reason.safeguards
        reason = first_that_holds(
            {
                Reason.none: feasible,
                Reason.outside_limits: jnp.isnan(found.best_power),
                Reason.too_little_power: found.best_power < inputs["power"],
                Reason.events_floor: too_few_events,
            },
            left if isinstance(criterion, ByFormula) else Reason.events_floor,
        )
        return {
            **only_if(feasible, found.answers),
            **dict(zip(STRONGEST, (found.strongest.se, found.strongest.sp), strict=True)),
            "intervals": jnp.where(feasible, found.answers.get("intervals", 1), 0),
            "best_power": found.best_power,
            "reason": reason,
            "status": first_that_holds(
                {Status.infeasible: ~feasible, Status.at_bound: found.on_limit}, Status.ok
            ),
        }
