"""The optimum: the best place on an ROC curve, alone or with the best prevalence or controls.

`SmoothOptimum` climbs an objective in pure JAX. For the objective "n_verified", `FinishedOptimum`
then verifies the sizes of that optimum's near rivals, and takes the least.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit, logit

from .._engine.call import for_each_design, in_python
from .._engine.frozen import FrozenFunction
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.columns import Columns, rows_of
from .._studies.common import first_that_holds, only_if, to_enrol
from .._studies.study import Study, Traits, labelled
from .._studies.verification import Verifier, verified_sizes
from .._vocabulary.flags import FLAGS, SPARSE_CELL, Status
from .._vocabulary.variables import FOLLOWING, REFINED
from ..core import Plan
from ..core.numerics import traced_once
from ..solvers import Optimum
from ..solvers.zoom import zoom
from .curves import OWN_INPUT, Curve, Span
from .finishing import simulates
from .limits import within
from .objectives import (
    BY_SMOOTH_SIZE,
    EFFICIENCIES,
    cost_per_enrolled,
    five_percent,
    merit_and_slack,
    quickest_objective,
)

_RATIOS = 0.1, 100.0  # the controls per case among which the best is sought
_RIVALS = tuple(f"rival {number}" for number in range(25))  # the best place, and 12 on each side
_WIDE_PEAKS = (*EFFICIENCIES, "n_goals")  # objectives with no kinks or poles, which need less scan
_TIE_BREAK = 1e-12  # as a share of a user's objective, which may be flat


class OwnObjective(NamedTuple):
    """A user's function to minimise, traced once for each estimand's name; or for None."""

    functions: tuple[tuple[str | None, FrozenFunction], ...]


def _needs_refined_size(study: Study, objective: str | OwnObjective) -> bool:
    """Say whether each score needs a refined size, and so takes a thousand times longer."""
    if not study.terms.is_refined:
        return False
    if isinstance(objective, str):
        return objective in BY_SMOOTH_SIZE
    read = {name for _, function in objective.functions for name in function.names}
    return not read.isdisjoint(("n_refined", *FOLLOWING))


def _at_anchor(inputs: Inputs) -> Inputs:
    """Return the design at the observed point that anchors the curve, before any enrichment."""
    return {
        **inputs,
        "se": inputs["anchor_se"],
        "sp": inputs["anchor_sp"],
        "prevalence": inputs.get("source_prevalence", inputs["prevalence"]),
    }


class _Held(NamedTuple):
    """All that one design holds fixed while its threshold moves."""

    inputs: Inputs
    test: Plan
    span: Span


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Search:
    """Scores the places along a curve, and finds the best of them."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    floor_moves: bool = False  # whether the prevalence, or the controls per case, is sought too

    @property
    def is_refined(self) -> bool:
        return _needs_refined_size(self.study, self.objective)

    def hold(self, inputs: Inputs) -> _Held:
        """Compute once what no place on the curve changes."""
        held = _Held(dict(inputs), self.study.sampling.plan(inputs), self.curve.span(inputs))
        return jax.lax.optimization_barrier(held)

    def with_input(self, held: _Held, name: str, value: Array) -> _Held:
        """Return what is held, with another prevalence or another ratio of controls."""
        inputs = {**held.inputs, name: value}
        sampling = self.study.sampling.plan(inputs).sampling
        return _Held(inputs, held.test._replace(sampling=sampling), held.span)

    def inputs_at(self, x: Array, held: _Held) -> Answers:
        """Return the study's inputs at a place on the curve."""
        return {**held.inputs, **self.curve.design_at(x, held.span)}

    def own_value(self, inputs: Inputs, position: Array, span: Span) -> Array:
        """Evaluate a user's objective on a design's unrounded variables; NaN if not finite."""
        assert isinstance(self.objective, OwnObjective)
        function = dict(self.objective.functions)[getattr(self.study.estimand, "name", None)]
        # A null or a censoring of 0 is not among the inputs.
        known = {"null": 0.0, "censoring": 0.0, **self.curve.facts(span), **inputs}
        known[self.curve.position] = position
        known |= {name.removeprefix(OWN_INPUT): value for name, value in known.items()}
        names = ["n_enrol" if name == "cost" else name for name in function.names]
        names = [name for name in names if name not in known]
        if self.is_refined:  # so that the enrolment and the events go with it
            names.append("n_refined")
        known |= self.study.formula(inputs, names, whole=lambda size: size)
        if "cost" in function.names:
            known["cost"] = known["n_enrol"] * cost_per_enrolled(self.study, inputs)
        (value,) = function(known)
        return jnp.where(jnp.isfinite(value), value, jnp.nan)

    @traced_once
    def score(self, x: Array, held: _Held) -> tuple[Array, Array]:
        """Return the merit of a place, which is to be greatest, and the slack of every limit."""
        inputs, test, span = held
        point = self.curve.point(x, span)
        name = self.objective if isinstance(self.objective, str) else quickest_objective(self.study)
        merit, slack = merit_and_slack(self.study, name, inputs, point, test, self.floor_moves)
        if isinstance(self.objective, OwnObjective):
            value = self.own_value(self.inputs_at(x, held), self.curve.label(x, span), span)
            merit = _TIE_BREAK * jnp.abs(value) * jnp.nan_to_num(merit, posinf=0, neginf=0) - value
        return merit, self.curve.slack(x, point, inputs, slack)

    def best(self, held: _Held, *, roughly: bool = False) -> Optimum:
        """Find the best place. An outer search, which needs many of them, finds each `roughly`."""
        if self.is_refined:
            scan, starts, steps = (32, 2, 14) if roughly else (128, 3, 30)
        else:
            scan, starts = (64, 3) if self.objective in _WIDE_PEAKS else (160, 4)
            steps = 34 if roughly else 46
        return self.curve.best(self.score, held.span, held, scan=scan, starts=starts, steps=steps)

    def best_input(
        self, held: _Held, name: str, scale: Callable[[Array], Array], low: Array, high: Array
    ) -> Optimum:
        """Find the x at which the input `scale(x)` is best, each scored by its own best place."""

        def score(x: Array, held: _Held) -> tuple[tuple[Array, Array], None]:
            best = self.best(self.with_input(held, name, scale(x)), roughly=True)
            return (best.value, best.slack), None

        rounds = 8  # at a kink the value is only as good as the place
        if self.is_refined:
            rounds = 4
        elif self.objective in EFFICIENCIES:
            rounds = 6
        return zoom(score, low, high, held, rounds)[0]

    def near_best(self, held: _Held, best: Optimum) -> list[Array]:
        """Find the ends of the stretch around the best where the objective is at most 5% worse."""

        def margin(x: Array, args: tuple[_Held, Array]) -> Array:
            merit, slack = self.score(x, args[0])
            return jnp.minimum(merit - args[1], slack)

        if isinstance(self.objective, str):
            least_merit = best.value - five_percent(self.objective)
        else:
            least_merit = best.value - 0.05 * jnp.abs(best.value)
        return self.curve.around(margin, best.x, held.span, (held, least_merit))

    def _gain(self, held: _Held, there: Inputs, answers: Answers) -> Array:
        """Return how many times better the objective is than at the anchor."""
        study, name = self.study, self.objective
        anchor = {**_at_anchor(held.inputs), "cost_per_screen": jnp.zeros(())}
        if isinstance(name, OwnObjective):
            before = self.own_value(anchor, jnp.nan * anchor["se"], held.span)
            after = answers["objective_value"]
            return jnp.where((before > 0) & (after > 0), before / after, jnp.nan)

        def value(inputs: Inputs) -> Array:
            if name != "cost":
                return study.formula(inputs, [name])[name]
            names = ["n_enrol", "n_refined"] if self.is_refined else ["n_enrol"]
            return study.formula(inputs, names)["n_enrol"] * cost_per_enrolled(study, inputs)

        ratio = value(there) / value(anchor)
        return ratio if name in EFFICIENCIES else 1 / ratio

    def described(self, x: Array, held: _Held, variables: Collection[str]) -> Answers:
        """Compute these variables of the design at a place, with the status of its formula."""
        study, inputs, there = self.study, held.inputs, self.inputs_at(x, held)
        offered = dict.fromkeys([*study.variables(inputs).formula, *study.power_needs])
        names = [name for name in offered if name in variables]
        if "cost_per_patient" in inputs:
            names.append("n_enrol")
        if "sparse" in variables:
            names.append("min_cell")
        point, position = self.curve.point(x, held.span), self.curve.label(x, held.span)
        answers = {"se": point.se, "sp": point.sp, **inputs}
        answers |= study.formula(there, [*names, "status"])
        answers[self.curve.position] = position
        for rate in ("se", "sp"):
            answers[rate] = within(inputs, rate, answers[rate])
        if "sparse" in variables:
            answers["sparse"] = (answers["min_cell"] < SPARSE_CELL).astype(jnp.uint8)
        if "cost_per_patient" in inputs:
            answers["unit_cost"] = cost_per_enrolled(study, there)
            answers["cost"] = answers["n_enrol"] * answers["unit_cost"]
        if isinstance(self.objective, OwnObjective):
            answers["objective_value"] = self.own_value(there, position, held.span)
        if "gain" in variables:
            answers["gain"] = self._gain(held, there, answers)
        return answers


@dataclass(frozen=True)
class DesignOnCurve:
    """A kernel for the design at `x`, or at a `place` from 0 to 1 along a curve, with its slack."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    variables: tuple[str, ...]

    def __call__(self, inputs: Inputs) -> Answers:
        search = _Search(self.study, self.curve, self.objective)
        held = search.hold(inputs)
        low, high, _ = held.span
        x = inputs["x"] if "x" in inputs else low * (1 - inputs["place"]) + high * inputs["place"]
        return {
            **search.described(x, held, self.variables),
            **self.curve.facts(held.span),
            "slack": jnp.where(low <= high, search.score(x, held)[1], -1),
        }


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
        search = _Search(study, curve, self.objective, self.seeks_ratio or seeks_prevalence)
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
            best["gain"] = verified_sizes(study, _at_anchor(designs), simulate=simulates(study)) / n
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
    chunk, is_refined = 4 * at_once, _needs_refined_size(study, objective)
    if is_refined:  # its scan is wide enough by itself
        at_once = 1 if has_outer_search else min(at_once, 4)
        chunk = min(chunk, 256)
    elif not set(variables).isdisjoint(REFINED):
        at_once = min(at_once, traits.smooth_at_once)
    function = SmoothOptimum(study, curve, objective, variables, seeks_ratio)
    return Kernel(
        function, variables, tile_points=at_once, chunk_points=chunk, by_points=is_refined
    )
