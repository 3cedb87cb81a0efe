"""The best threshold on a binormal ROC, alone or together with the prevalence."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit, logit

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.association.formula import Design
from .._studies.association.study import Association
from .._studies.common import first_that_holds, only_if
from .._studies.study import Study
from .._vocabulary.flags import SPARSE_CELL, Status
from ..core import Estimand, Plan
from ..core.numerics import traced_once
from ..core.roc import point_at, separation
from ..solvers import Optimum, maximize
from ..solvers.roots import stretch_around
from ..solvers.zoom import zoom
from .limits import predictive_slack, slack_of, threshold_range, within
from .objectives import cost_per_enrolled, five_percent, log_merit

# The final size has kinks and poles, and so more and narrower peaks.
_KINKED = ("n_final", "cost")
_RATIOS = 0.1, 100.0  # the controls per case among which the best is sought


def optimize_variables(
    study: Association, inputs: Collection[str], objective: str, seeks_ratio: bool
) -> tuple[str, ...]:
    return (
        *(("n_verified", "n_verified_enrol") if objective == "n_verified" else ()),
        "threshold",
        *(("prevalence",) if "prevalence_from" in inputs else ()),
        *(("controls_per_case",) if seeks_ratio else ()),
        *(("auc", "gain") if "anchor_se" in inputs else ()),
        *(("cost",) if "cost_per_patient" in inputs else ()),
        *("threshold_low", "threshold_high", "sparse", *study.values, "refined_power"),
    )


class Curve(NamedTuple):
    inputs: Inputs
    test: Plan
    mean: Array
    low: Array
    high: Array
    prevalence: Array

    def with_ratio(self, study: Study, ratio: Array) -> "Curve":
        inputs = {**self.inputs, "controls_per_case": ratio}
        return self._replace(
            inputs=inputs, test=self.test._replace(sampling=study.plan(inputs).sampling)
        )


def curve_of(study: Study, inputs: Inputs) -> tuple[Curve, Array, Array]:
    """The curve, its AUC, and whether it is no better than chance."""
    if "anchor_se" in inputs:
        auc = core.binormal_auc(inputs["anchor_se"], inputs["anchor_sp"], inputs["sd_ratio"])
        chance = core.operating_point(inputs["anchor_se"], inputs["anchor_sp"]).youden <= 0
    else:
        auc, chance = inputs["auc"], inputs["auc"] <= 0.5
    mean = jnp.asarray(separation(auc, inputs["sd_ratio"]))
    fixed = inputs.get("prevalence", jnp.zeros(()))
    curve = Curve(dict(inputs), study.plan(inputs), mean, *threshold_range(inputs, mean), fixed)
    return jax.lax.optimization_barrier(curve), auc, chance


def anchor_of(inputs: Inputs) -> Inputs:
    """The design at the anchor, before any enrichment."""
    return {
        **{name: value for name, value in inputs.items() if name != "auc"},
        "se": inputs["anchor_se"],
        "sp": inputs["anchor_sp"],
        "prevalence": inputs.get("source_prevalence", inputs["prevalence"]),
    }


def place_kernel(inputs: Inputs, study: Association, estimand: Estimand) -> Answers:
    """The design at a `place` from 0 to 1 along the thresholds that Se's and Sp's limits allow."""
    curve, auc, chance = curve_of(study, inputs)
    threshold = curve.low * (1 - inputs["place"]) + curve.high * inputs["place"]
    there = study.design({**inputs, "auc": auc, "threshold": threshold}, estimand)
    slack = _Objective(study, "efficiency", estimand).score(threshold, curve)[1]
    priced = "cost_per_patient" in inputs
    return {
        **there.answers((*study.power_needs, "threshold", "n_final", "efficiency")),
        **{"auc": auc, "chance": chance, "slack": jnp.where(curve.low <= curve.high, slack, -1)},
        "unit_cost": cost_per_enrolled(study, inputs, curve.prevalence) if priced else jnp.nan,
    }


def near_best(score: Callable[..., Any], objective: str, curve: Curve, best: Optimum) -> Answers:
    """The thresholds around the best at which the objective is at most 5% worse."""

    def margin(threshold: Array, args: tuple[Curve, Array]) -> Array:
        value, slack = score(threshold, args[0])
        return jnp.minimum(value - args[1], slack)

    least = best.value - five_percent(objective)
    low, high = stretch_around(margin, best.x, curve.low, curve.high, (curve, least))
    return {"threshold_low": low, "threshold_high": high}


def if_found(
    answers: Answers, searches: list[Optimum], chance: Array, sized: Any = True
) -> Answers:
    """The answers with their status. The last of the searches is the threshold's."""
    status = first_that_holds(
        {
            Status.no_better_than_chance: chance,
            Status.infeasible: jnp.isnan(searches[-1].x),
            Status.not_converged: ~jnp.stack([s.converged for s in searches]).all(),
            Status.out_of_range: jnp.logical_not(sized),
            Status.at_bound: jnp.stack([s.at_bound for s in searches]).any(),
        },
        Status.ok,
    )
    return {
        **only_if((status == Status.ok) | (status == Status.at_bound), answers),
        "status": status,
    }


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Objective:
    study: Association
    objective: str
    estimand: Estimand
    floor_moves: bool = False

    @traced_once
    def score(self, threshold: Array, curve: Curve) -> tuple[Array, Array]:
        point = point_at(curve.mean, threshold, curve.inputs["sd_ratio"])
        s = core.strata(point, curve.prevalence)
        return (
            log_merit(
                self.study,
                self.objective,
                curve.inputs,
                self.estimand,
                s,
                curve.test,
                self.floor_moves,
            ),
            slack_of(curve.inputs, self.estimand, point, s, curve.test),
        )

    def best_threshold(self, curve: Curve, steps: int = 46) -> Optimum:
        scan, starts = (160, 4) if self.objective in _KINKED else (64, 3)
        return maximize(
            self.score, curve.low, curve.high, curve, scan=scan, starts=starts, steps=steps
        )

    def best_outer(
        self, curve: Curve, moved: Callable[[Curve, Array], Curve], *ends: Any
    ) -> Optimum:
        """Each prevalence, or each ratio, is scored by its own best threshold."""

        def score(x: Array, curve: Curve) -> tuple[tuple[Array, Array], None]:
            best = self.best_threshold(moved(curve, x), steps=34)
            return (best.value, best.slack), None

        # At a kink the value is only as good as the place.
        return zoom(score, ends[0], ends[1], curve, 8 if self.objective in _KINKED else 6)[0]

    def gain(self, curve: Curve, there: Design) -> Array:
        """How many times better the objective is than at the anchor, before any enrichment."""
        inputs = curve.inputs
        anchor = self.study.design(
            anchor_of({**inputs, "prevalence": curve.prevalence}), self.estimand
        )
        if self.objective == "cost":
            cost = there.n_enrol * cost_per_enrolled(self.study, inputs, curve.prevalence)
            unscreened = {**inputs, "cost_per_screen": jnp.zeros(())}
            return (
                anchor.n_enrol
                * cost_per_enrolled(self.study, unscreened, anchor.strata.events)
                / cost
            )
        ratio = getattr(there, self.objective) / getattr(anchor, self.objective)
        return 1 / ratio if self.objective == "n_final" else ratio


@dataclass(frozen=True)
class OptimizeKernel:
    study: Association
    objective: str
    variables: tuple[str, ...]
    seeks_ratio: bool = False

    def __call__(self, inputs: Inputs, estimand: Estimand) -> Answers:
        study, anchored = self.study, "anchor_se" in inputs
        floor_moves = self.seeks_ratio or "prevalence_from" in inputs
        search = _Objective(study, self.objective, estimand, floor_moves)
        curve, auc, chance = curve_of(study, inputs)
        searches = []
        if "prevalence_from" in inputs:
            ends = (logit(inputs[f"prevalence_{end}"]) for end in ("from", "to"))
            searches.append(
                search.best_outer(curve, lambda c, x: c._replace(prevalence=expit(x)), *ends)
            )
            curve = curve._replace(prevalence=within(inputs, "prevalence", expit(searches[0].x)))
        if self.seeks_ratio:
            most = study.sampling.most_controls_per_case(curve.prevalence)
            ends = (jnp.log(jnp.minimum(end, most)) for end in _RATIOS)
            searches.append(
                search.best_outer(curve, lambda c, x: c.with_ratio(study, jnp.exp(x)), *ends)
            )
            curve = curve.with_ratio(study, jnp.exp(searches[0].x))
            inputs = curve.inputs
        best = search.best_threshold(curve)
        searches.append(best)

        chosen = {"auc": auc, "threshold": best.x, "prevalence": curve.prevalence}
        there = study.design({**inputs, **chosen}, estimand)
        closed = (*study.values, "fnr", "fpr", "refined_power")
        answers = {**there.answers([name for name in closed if name in self.variables]), **chosen}
        if self.seeks_ratio:
            answers["controls_per_case"] = jnp.exp(searches[0].x)
        for rate in answers.keys() & {"se", "sp"}:
            answers[rate] = within(inputs, rate, answers[rate])
        answers |= near_best(search.score, self.objective, curve, best)
        answers["sparse"] = (there.min_cell < SPARSE_CELL).astype(jnp.uint8)
        if anchored:
            answers["gain"] = search.gain(curve, there)
        if "cost_per_patient" in inputs:
            answers["cost"] = there.n_enrol * cost_per_enrolled(
                self.study, inputs, curve.prevalence
            )
        return {**if_found(answers, searches, chance, there.status == Status.ok), "auc": auc}


@dataclass(frozen=True)
class LeastSizeKernel:
    """The threshold, and any prevalence, with the least size or cost by a study's formula."""

    study: Study
    variables: tuple[str, ...]
    by_cost: bool = False

    def __call__(self, inputs: Inputs) -> Answers:
        study = self.study

        @jax.jit
        def score(threshold: Array, curve: Curve) -> tuple[Array, Array]:
            point = point_at(curve.mean, threshold, curve.inputs["sd_ratio"])
            there = {**curve.inputs, "prevalence": curve.prevalence}
            size, slack = study.size_and_slack(point, there, curve.test)
            size *= cost_per_enrolled(study, there, curve.prevalence) if self.by_cost else 1
            s = core.strata(point, curve.prevalence)
            return -jnp.log(size), predictive_slack(curve.inputs, s, slack)

        def best_at(log_odds: Array, curve: Curve) -> tuple[tuple[Array, Array], None]:
            moved = curve._replace(prevalence=expit(log_odds))
            best = maximize(score, curve.low, curve.high, moved, steps=34)
            return (best.value, best.slack), None

        (curve, auc, chance), searches = curve_of(study, inputs), []
        if "prevalence_from" in inputs:
            low, high = (logit(inputs[f"prevalence_{end}"]) for end in ("from", "to"))
            searches.append(zoom(best_at, low, high, curve, 8)[0])
            curve = curve._replace(prevalence=within(inputs, "prevalence", expit(searches[0].x)))
        best = maximize(score, curve.low, curve.high, curve)
        there = {**inputs, "auc": auc, "threshold": best.x, "prevalence": curve.prevalence}
        answers = study.formula(there, self.variables, "float64") | {"prevalence": curve.prevalence}
        answers |= {rate: within(inputs, rate, answers[rate]) for rate in ("se", "sp")}
        answers |= near_best(score, study.terms.formula_size, curve, best)
        if "cost_per_patient" in inputs:
            answers["cost"] = answers["n_enrol"] * cost_per_enrolled(study, there, curve.prevalence)
        return {**if_found(answers, [*searches, best], chance), "auc": auc}
