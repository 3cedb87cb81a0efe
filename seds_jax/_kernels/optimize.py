"""The best threshold on a binormal ROC, alone or together with the prevalence."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._vocabulary.flags import SPARSE_CELL, Status
from ..core import Estimand, Plan
from ..core.numerics import traced_once
from ..core.roc import point_at, separation
from ..solvers import Optimum, maximize
from ..solvers.roots import stretch_around
from ..solvers.zoom import zoom
from .common import Answers, Inputs, first_that_holds, only_if, plan_of
from .design import VALUES, Design
from .exact import CELLS
from .limits import slack_of, threshold_range, within
from .objectives import cost_per_enrolled, five_percent, log_merit

# The final size has kinks and poles, and so more and narrower peaks.
_KINKED = ("n_final", "cost")


def optimize_variables(inputs: Collection[str], objective: str) -> tuple[str, ...]:
    return (
        *(("n_verified", "n_verified_enrol") if objective == "n_verified" else ()),
        "threshold",
        *(("prevalence",) if "prevalence_from" in inputs else ()),
        *(("auc", "gain") if "anchor_se" in inputs else ()),
        *(("cost",) if "cost_per_patient" in inputs else ()),
        *("threshold_low", "threshold_high", "sparse", *VALUES, "refined_power"),
    )


class _Curve(NamedTuple):
    inputs: Inputs
    test: Plan
    mean: Array
    low: Array
    high: Array
    prevalence: Array


def _curve_of(inputs: Inputs) -> tuple[_Curve, Array, Array]:
    """The curve, its AUC, and whether it is no better than chance."""
    if "anchor_se" in inputs:
        auc = core.binormal_auc(inputs["anchor_se"], inputs["anchor_sp"], inputs["sd_ratio"])
        chance = core.operating_point(inputs["anchor_se"], inputs["anchor_sp"]).youden <= 0
    else:
        auc, chance = inputs["auc"], inputs["auc"] <= 0.5
    mean = jnp.asarray(separation(auc, inputs["sd_ratio"]))
    fixed = inputs.get("prevalence", jnp.zeros(()))
    curve = _Curve(dict(inputs), plan_of(inputs), mean, *threshold_range(inputs, mean), fixed)
    return jax.lax.optimization_barrier(curve), auc, chance


def anchor_of(inputs: Inputs) -> Inputs:
    """The design at the anchor, before any enrichment."""
    return {
        **{name: value for name, value in inputs.items() if name != "auc"},
        "se": inputs["anchor_se"],
        "sp": inputs["anchor_sp"],
        "prevalence": inputs.get("source_prevalence", inputs["prevalence"]),
    }


def place_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    """The design at a `place` from 0 to 1 along the thresholds that Se's and Sp's limits allow."""
    curve, auc, chance = _curve_of(inputs)
    threshold = curve.low * (1 - inputs["place"]) + curve.high * inputs["place"]
    there = Design({**inputs, "auc": auc, "threshold": threshold}, estimand)
    slack = _Search("efficiency", estimand).score(threshold, curve)[1]
    priced = "cost_per_patient" in inputs
    return {
        **dict(zip(CELLS, there.strata[:4], strict=True)),
        **there.answers(("threshold", "n_final", "efficiency")),
        **{"auc": auc, "chance": chance, "slack": jnp.where(curve.low <= curve.high, slack, -1)},
        "unit_cost": cost_per_enrolled(inputs, curve.prevalence) if priced else jnp.nan,
    }


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Search:
    objective: str
    estimand: Estimand

    @traced_once
    def score(self, threshold: Array, curve: _Curve) -> tuple[Array, Array]:
        point = point_at(curve.mean, threshold, curve.inputs["sd_ratio"])
        s = core.strata(point, curve.prevalence)
        return (
            log_merit(self.objective, curve.inputs, self.estimand, s, curve.test),
            slack_of(curve.inputs, self.estimand, point, s, curve.test),
        )

    def best_threshold(self, curve: _Curve, steps: int = 46) -> Optimum:
        scan, starts = (160, 4) if self.objective in _KINKED else (64, 3)
        return maximize(
            self.score, curve.low, curve.high, curve, scan=scan, starts=starts, steps=steps
        )

    def best_prevalence(self, curve: _Curve) -> Optimum:
        """Each prevalence is scored by its own best threshold."""

        def score(log_odds: Array, curve: _Curve) -> tuple[tuple[Array, Array], None]:
            best = self.best_threshold(curve._replace(prevalence=expit(log_odds)), steps=34)
            return (best.value, best.slack), None

        low, high = (logit(curve.inputs[f"prevalence_{end}"]) for end in ("from", "to"))
        # At a kink the value is only as good as the place.
        return zoom(score, low, high, curve, 8 if self.objective in _KINKED else 6)[0]

    def near_best(self, curve: _Curve, best: Optimum) -> Array:
        def margin(threshold: Array, args: tuple[_Curve, Array]) -> Array:
            value, slack = self.score(threshold, args[0])
            return jnp.minimum(value - args[1], slack)

        least = best.value - five_percent(self.objective)
        return stretch_around(margin, best.x, curve.low, curve.high, (curve, least))

    def gain(self, curve: _Curve, there: Design) -> Array:
        """How many times better the objective is than at the anchor, before any enrichment."""
        inputs = curve.inputs
        anchor = Design(anchor_of({**inputs, "prevalence": curve.prevalence}), self.estimand)
        if self.objective == "cost":
            cost = there.n_enrol * cost_per_enrolled(inputs, curve.prevalence)
            return anchor.n_enrol * inputs["cost_per_patient"] / cost
        ratio = getattr(there, self.objective) / getattr(anchor, self.objective)
        return 1 / ratio if self.objective == "n_final" else ratio


@dataclass(frozen=True)
class OptimizeKernel:
    objective: str
    variables: tuple[str, ...]

    def __call__(self, inputs: Inputs, estimand: Estimand) -> Answers:
        search, anchored = _Search(self.objective, estimand), "anchor_se" in inputs
        curve, auc, chance = _curve_of(inputs)
        searches = []
        if "prevalence_from" in inputs:
            searches.append(search.best_prevalence(curve))
            curve = curve._replace(prevalence=within(inputs, "prevalence", expit(searches[0].x)))
        best = search.best_threshold(curve)
        searches.append(best)

        chosen = {"auc": auc, "threshold": best.x, "prevalence": curve.prevalence}
        there = Design({**inputs, **chosen}, estimand)
        answers = {
            **there.answers(
                [name for name in (*VALUES, "refined_power") if name in self.variables]
            ),
            **chosen,
        }
        for rate in answers.keys() & {"se", "sp"}:
            answers[rate] = within(inputs, rate, answers[rate])
        answers["threshold_low"], answers["threshold_high"] = search.near_best(curve, best)
        answers["sparse"] = (there.min_cell < SPARSE_CELL).astype(jnp.uint8)
        if anchored:
            answers["gain"] = search.gain(curve, there)
        if "cost_per_patient" in inputs:
            answers["cost"] = there.n_enrol * cost_per_enrolled(inputs, curve.prevalence)
        status = first_that_holds(
            {
                Status.no_better_than_chance: chance,
                Status.infeasible: jnp.isnan(best.x),
                Status.not_converged: ~jnp.stack([s.converged for s in searches]).all(),
                Status.out_of_range: there.status != Status.ok,
                Status.at_bound: jnp.stack([s.at_bound for s in searches]).any(),
            },
            Status.ok,
        )
        answered = (status == Status.ok) | (status == Status.at_bound)
        return {**only_if(answered, answers), "auc": auc, "status": status}
