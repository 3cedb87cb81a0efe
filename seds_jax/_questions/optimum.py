"""The optimum: the best place on an ROC curve, alone or with the best prevalence or controls.

`SmoothOptimum` climbs an objective in pure JAX. For the objective "n_verified", `FinishedOptimum`
then verifies the sizes of that optimum's near rivals, and takes the least.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit, logit

from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.columns import Columns, rows_of
from .._studies.common import first_that_holds, only_if, to_enrol
from .._studies.study import Study, Traits, labelled
from .._studies.verification import Verifier, verified_sizes
from .._vocabulary.flags import FLAGS, Status
from .._vocabulary.variables import REFINED
from ..solvers import Optimum
from .curves import Curve
from .finishing import simulates
from .limits import within
from .objectives import (
    quickest_objective,
)
from .scoring import DesignOnCurve, OwnObjective, Scorer, at_anchor, needs_refined_size

_RATIOS = 0.1, 100.0  # the controls per case among which the best is sought
_RIVALS = tuple(f"rival {number}" for number in range(25))  # the best place, and 12 on each side


def _with_status(answers: Answers, searches: list[Optimum], is_at_chance: Array) -> Answers:
    """Give the answers a status, and blank them if a search failed. The last is the curve's."""
    statuses = {
        Status.no_better_than_chance: is_at_chance,
        Status.infeasible: jnp.isnan(searches[-1].x),
        Status.not_converged: ~jnp.stack([each.converged for each in searches]).all(),
        Status.out_of_range: answers["status"] != Status.ok,
        Status.at_bound: jnp.stack([each.at_bound for each in searches]).any(),
    }
    status = first_that_holds(statuses, Status.ok)
    has_answer = (status == Status.ok) | (status == Status.at_bound)
    return {**only_if(has_answer, answers), "status": status}


@dataclass(frozen=True)
class SmoothOptimum:
    """One design's optimum, in pure JAX."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    variables: tuple[str, ...]
    seeks_ratio: bool = False  # whether the controls per case are sought too

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, curve = labelled(self.study, labels), self.curve
        seeks_prevalence = "prevalence_from" in inputs
        search = Scorer(study, curve, self.objective, self.seeks_ratio or seeks_prevalence)
        held, searches = search.hold(inputs), []
        if seeks_prevalence:
            low, high = logit(inputs["prevalence_from"]), logit(inputs["prevalence_to"])
            searches.append(search.best_input(held, "prevalence", expit, low, high))
            prevalence = within(inputs, "prevalence", expit(searches[0].x))
            held = search.with_input(held, "prevalence", prevalence)
        if self.seeks_ratio:
            most = study.sampling.most_controls_per_case(inputs["prevalence"])
            low, high = (jnp.log(jnp.minimum(ratio, most)) for ratio in _RATIOS)
            searches.append(search.best_input(held, "controls_per_case", jnp.exp, low, high))
            held = search.with_input(held, "controls_per_case", jnp.exp(searches[0].x))
        best = search.best(held)
        answers = search.described(best.x, held, self.variables)
        if not set(curve.stretch).isdisjoint(self.variables):
            near = search.near_best(held, best)
            for name, x in zip(curve.stretch, near, strict=True):
                answers[name] = curve.label(x, held.span)
            if _RIVALS[0] in self.variables:
                rivals = curve.rivals(search.score, held, best.x, near, len(_RIVALS))
                answers |= dict(zip(_RIVALS, rivals, strict=True))
        facts = curve.facts(held.span)
        wanted = {name: answers[name] for name in sorted({*self.variables, "status"} - {*facts})}
        return {**_with_status(wanted, [*searches, best], facts["chance"]), **facts}


@dataclass(frozen=True)
class FinishedOptimum:
    """A kernel of flat arrays. `smooth` gives the rivals, their stretch and any prevalence."""

    study: Study
    curve: Curve
    smooth: Kernel
    variables: tuple[str, ...]

    def _at(self, study: Study, designs: Columns, names: Collection[str]) -> dict[str, np.ndarray]:
        """Compute these variables at each design's place on the curve, its column `x`."""
        names = tuple(dict.fromkeys(names))
        kernel = DesignOnCurve(study, self.curve, quickest_objective(study), names)
        return for_each_design(kernel, names, designs)

    def _rival_sizes(self, study: Study, designs: Columns, rivals: np.ndarray) -> np.ndarray:
        """Verify each design's row of rivals. One that breaks a limit, or has no size, gets inf."""
        each = {name: values.repeat(rivals.shape[1]) for name, values in designs.items()}
        names = (*study.power_needs, study.terms.formula_size, "slack")
        there = self._at(study, {**each, "x": rivals.ravel()}, names)
        is_allowed = there.pop("slack") >= -1e-9
        verifier = Verifier(study, {**each, **there}, simulates(study))
        sought = study.sizes_sought(verifier.designs)["n_verified"]
        sizes = verifier.size(sought._replace(start=np.where(is_allowed, sought.start, np.nan))).n
        return np.where(np.isnan(sizes), np.inf, sizes).reshape(rivals.shape)

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, curve = labelled(self.study, labels), self.curve
        found = in_python(self.smooth).function(inputs, **labels)
        status = found["status"].copy()
        answers = {n: np.full(status.size, 0 if n in FLAGS else np.nan) for n in self.variables}
        answers |= {name: found[name] for name in curve.variables(inputs)} | {"status": status}
        rows = np.flatnonzero(np.isin(status, (Status.ok, Status.at_bound)))
        if not rows.size:
            return answers

        prevalence = found.get("prevalence", inputs.get("prevalence"))
        designs = rows_of({**inputs, "prevalence": prevalence}, rows)
        rivals = np.column_stack([found[name][rows] for name in _RIVALS])
        sizes = self._rival_sizes(study, designs, rivals)
        x, n = rivals[np.arange(rows.size), sizes.argmin(axis=1)], sizes.min(axis=1)

        own = {"prevalence", *curve.stretch, "n_verified", "n_verified_enrol", "gain", "cost"}
        names = [curve.position, *(name for name in self.variables if name not in own)]
        if "cost" in self.variables:
            names.append("unit_cost")
        best = self._at(study, {**designs, "x": x}, [name for name in names if name != "status"])
        best["prevalence"] = designs["prevalence"]
        for name, outermost in zip(curve.stretch, (np.minimum, np.maximum), strict=True):
            best[name] = outermost(found[name][rows], best[curve.position])
        best |= {"n_verified": n, "n_verified_enrol": to_enrol(n, designs["dropout"])}
        best["cost"] = best["n_verified_enrol"] * best.get("unit_cost", np.nan)
        if "gain" in self.variables:
            best["gain"] = verified_sizes(study, at_anchor(designs), simulate=simulates(study)) / n
        for name in answers.keys() & best.keys():
            answers[name][rows[n < np.inf]] = best[name][n < np.inf]
        status[rows[n == np.inf]] = Status.too_large
        return answers


_USUAL_SCAN = 64  # places that a design scores at once; a longer scan leaves room for fewer designs
_FINISHED_AT_ONCE, _FINISHED_SECONDS = 64, 0.03  # designs whose rivals are verified; time for each


def optimum_kernel(
    study: Study,
    inputs: Collection[str],
    traits: Traits,
    curve: Curve,
    objective: str | OwnObjective,
    variables: tuple[str, ...],
) -> Kernel:
    """Return the kernel of these variables at a study's optimum, for inputs with these names.

    The prevalence, or a sample's controls per case, is sought too if it is not among the inputs.
    """
    if objective == "n_verified":
        names = [*_RIVALS, *curve.stretch, *curve.variables(inputs)]
        if "prevalence" not in inputs:
            names.append("prevalence")
        smooth = optimum_kernel(study, inputs, traits, curve, "n_refined", (*names, "status"))
        return Kernel(
            FinishedOptimum(study, curve, smooth, variables),
            variables,
            Convention.NUMPY_ARRAYS,
            tile_points=_FINISHED_AT_ONCE if traits.shares_sums else 1,
            chunk_points=_FINISHED_AT_ONCE,
            seconds_each=_FINISHED_SECONDS,
        )
    seeks_ratio = study.sampling.is_sample and "controls_per_case" not in inputs
    has_outer_search = seeks_ratio or "prevalence" not in inputs
    scores_each = max(curve.scan, _USUAL_SCAN) * (128 if has_outer_search else 1)
    at_once = max(study.formulas_at_once // scores_each, 1)
    chunk, is_refined = 4 * at_once, needs_refined_size(study, objective)
    if is_refined:  # its scan is wide enough by itself
        at_once = 1 if has_outer_search else min(at_once, 4)
        chunk = min(chunk, 256)
    elif not set(variables).isdisjoint(REFINED):
        at_once = min(at_once, traits.smooth_at_once)
    function = SmoothOptimum(study, curve, objective, variables, seeks_ratio)
    return Kernel(
        function, variables, tile_points=at_once, chunk_points=chunk, by_points=is_refined
    )
