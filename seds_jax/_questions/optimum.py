"""The best place on an ROC curve, alone or with the best prevalence or controls per case."""

from collections.abc import Collection
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit, logit

from .._engine.problem import Answers, Inputs
from .._studies.common import first_that_holds, only_if
from .._studies.study import Study
from .._vocabulary.flags import SPARSE_CELL, Status
from ..core import Estimand
from ..solvers import Optimum
from .curves import Curve
from .limits import within
from .search import Held, OwnObjective, Search

_RATIOS = 0.1, 100.0  # the controls per case among which the best is sought
RIVALS = tuple(f"rival {number}" for number in range(25))  # places that the sum is to check


def anchor_of(inputs: Inputs) -> Inputs:
    """The design at the anchor, before any enrichment."""
    return {
        **inputs,
        "se": inputs["anchor_se"],
        "sp": inputs["anchor_sp"],
        "prevalence": inputs.get("source_prevalence", inputs["prevalence"]),
    }


def _gain(search: Search, held: Held, there: Inputs, answers: Answers) -> Array:
    """How many times better the objective is than at the anchor, before any enrichment."""
    anchor = {**anchor_of(held.inputs), "cost_per_screen": jnp.zeros(())}
    if isinstance(name := search.objective, OwnObjective):
        before = search.own_value(anchor, jnp.nan * anchor["se"], held.span)
        after = answers["objective_value"]
        return jnp.where((before > 0) & (after > 0), before / after, jnp.nan)
    if name == "cost":
        before, after = (
            search.formula(each, "n_enrol", *["n_refined"] * search.is_refined)["n_enrol"]
            * search.unit_cost(each)
            for each in (anchor, there)
        )
        return before / after
    ratio = search.formula(there, name)[name] / search.formula(anchor, name)[name]
    return 1 / ratio if name.startswith("n_") else ratio


def _at(search: Search, x: Array, held: Held, variables: Collection[str]) -> Answers:
    """The design at this place, with the status of its formula."""
    inputs, curve, there = held.inputs, search.curve, search.design_at(x, held)
    offered = (*search.study.variables(()), *search.study.power_needs)
    names = [name for name in dict.fromkeys(offered) if name in variables]
    names += ["n_enrol"] * ("cost_per_patient" in inputs) + ["min_cell"] * ("sparse" in variables)
    answers = {**inputs, **search.formula(there, *names, "status")}
    answers[curve.position] = position = curve.label(x, held.span)
    for rate in answers.keys() & {"se", "sp"}:
        answers[rate] = within(inputs, rate, answers[rate])
    if "sparse" in variables:
        answers["sparse"] = (answers["min_cell"] < SPARSE_CELL).astype(jnp.uint8)
    if "cost_per_patient" in inputs:
        answers["unit_cost"] = search.unit_cost(there)
        answers["cost"] = answers["n_enrol"] * answers["unit_cost"]
    if isinstance(search.objective, OwnObjective):
        answers["objective_value"] = search.own_value(there, position, held.span)
    if "gain" in variables:
        answers["gain"] = _gain(search, held, there, answers)
    return answers


@dataclass(frozen=True)
class PlaceKernel:
    """The design at `x`, or at a `place` from 0 to 1 along a curve, with its limits' `slack`."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    variables: tuple[str, ...]

    def __call__(
        self, inputs: Inputs, estimand: Estimand | None = None, analysis: str | None = None
    ) -> Answers:
        search = Search(self.study, self.curve, self.objective, estimand, analysis=analysis)
        low, high, _ = (held := search.held(inputs)).span
        x = inputs["x"] if "x" in inputs else low * (1 - inputs["place"]) + high * inputs["place"]
        return {
            **_at(search, x, held, self.variables),
            **self.curve.facts(held.span),
            "slack": jnp.where(low <= high, search.score(x, held)[1], -1),
        }


def _if_found(answers: Answers, searches: list[Optimum], chance: Array) -> Answers:
    """The answers with their status. The last of the searches is the threshold's."""
    status = first_that_holds(
        {
            Status.no_better_than_chance: chance,
            Status.infeasible: jnp.isnan(searches[-1].x),
            Status.not_converged: ~jnp.stack([s.converged for s in searches]).all(),
            Status.out_of_range: answers["status"] != Status.ok,
            Status.at_bound: jnp.stack([s.at_bound for s in searches]).any(),
        },
        Status.ok,
    )
    return {
        **only_if((status == Status.ok) | (status == Status.at_bound), answers),
        "status": status,
    }


@dataclass(frozen=True)
class OptimizeKernel:
    study: Study
    curve: Curve
    objective: str | OwnObjective
    variables: tuple[str, ...]
    seeks_ratio: bool = False

    def __call__(
        self, inputs: Inputs, estimand: Estimand | None = None, analysis: str | None = None
    ) -> Answers:
        study, curve, searches = self.study, self.curve, []
        floor_moves = self.seeks_ratio or "prevalence_from" in inputs
        search = Search(study, curve, self.objective, estimand, floor_moves, analysis)
        held = search.held(inputs)
        if "prevalence_from" in inputs:
            ends = (logit(inputs[f"prevalence_{end}"]) for end in ("from", "to"))
            searches.append(search.best_input(held, "prevalence", expit, *ends))
            found = within(inputs, "prevalence", expit(searches[0].x))
            held = held.with_input(study, "prevalence", found)
        if self.seeks_ratio:
            most = study.sampling.most_controls_per_case(inputs["prevalence"])
            ends = (jnp.log(jnp.minimum(end, most)) for end in _RATIOS)
            searches.append(search.best_input(held, "controls_per_case", jnp.exp, *ends))
            held = held.with_input(study, "controls_per_case", jnp.exp(searches[0].x))
        searches.append(best := search.best(held))

        answers = _at(search, best.x, held, self.variables)
        if any(name.startswith(f"{curve.position}_") for name in self.variables):
            near = search.near_best(held, best)
            for end, x in zip(("low", "high"), near, strict=True):
                answers[f"{curve.position}_{end}"] = curve.label(x, held.span)
            if RIVALS[0] in self.variables:
                rivals = curve.rivals(search.score, held, best.x, near, len(RIVALS))
                answers |= dict(zip(RIVALS, rivals, strict=True))
        facts = curve.facts(held.span)
        wanted = {name: answers[name] for name in {*self.variables, "status"} - facts.keys()}
        return {**_if_found(dict(sorted(wanted.items())), searches, facts["chance"]), **facts}
