"""Scores the places along an ROC curve by an objective, climbs to the best, and describes it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._engine.frozen import FrozenFunction
from .._engine.problem import Answers, Inputs
from .._power.columns import without
from .._studies.study import Study, formula_and_worth
from .._studies.worth import cost_per_enrolled, worth_variables
from .._vocabulary.flags import SPARSE_CELL
from .._vocabulary.variables import FOLLOWING
from ..core import Plan
from ..core.numerics import traced_once
from ..solvers import Optimum
from ..solvers.zoom import zoom
from .curves import OWN_INPUT, Curve, Span
from .limits import within
from .objectives import (
    BY_SMOOTH_SIZE,
    EFFICIENCIES,
    MORE_IS_BETTER,
    five_percent,
    merit_and_slack,
    quickest_objective,
)

# Objectives with no kinks or poles, which need less scan.
_WIDE_PEAKS = (*MORE_IS_BETTER, "n_goals")
_TIE_BREAK = 1e-12  # as a share of a user's objective, which may be flat


class OwnObjective(NamedTuple):
    """A user's function to minimise, traced once for each estimand's name; or for None."""

    functions: tuple[tuple[str | None, FrozenFunction], ...]


def needs_refined_size(study: Study, objective: str | OwnObjective) -> bool:
    """Say whether each score needs a refined size, and so takes a thousand times longer."""
    if not study.terms.is_refined:
        return False
    if isinstance(objective, str):
        return objective in BY_SMOOTH_SIZE
    read = {name for _, function in objective.functions for name in function.names}
    return not read.isdisjoint(("n_refined", *FOLLOWING))


def at_anchor(inputs: Inputs) -> Inputs:
    """Return the design at the observed point that anchors the curve, before any enrichment."""
    return {
        **inputs,
        "se": inputs["anchor_se"],
        "sp": inputs["anchor_sp"],
        "prevalence": inputs.get("source_prevalence", inputs["prevalence"]),
    }


class Held(NamedTuple):
    """All that one design holds fixed while its threshold moves."""

    inputs: Inputs
    test: Plan
    span: Span


@jax.tree_util.register_static
@dataclass(frozen=True)
class Scorer:
    """Scores the places along a curve, and finds the best of them."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    floor_moves: bool = False  # whether the prevalence, or the controls per case, is sought too

    @property
    def is_refined(self) -> bool:
        return needs_refined_size(self.study, self.objective)

    def hold(self, inputs: Inputs) -> Held:
        """Compute once what no place on the curve changes."""
        held = Held(dict(inputs), self.study.sampling.plan(inputs), self.curve.span(inputs))
        return jax.lax.optimization_barrier(held)

    def with_input(self, held: Held, name: str, value: Array) -> Held:
        """Return what is held, with another prevalence or another ratio of controls."""
        inputs = {**held.inputs, name: value}
        sampling = self.study.sampling.plan(inputs).sampling
        return Held(inputs, held.test._replace(sampling=sampling), held.span)

    def inputs_at(self, x: Array, held: Held) -> Answers:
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
        names = [name for name in function.names if name not in known]
        if self.is_refined:  # so that the enrolment and the events go with it
            names.append("n_refined")
        # A time-to-event study is described at its verified `n`, which must not move its optimum.
        planned = without(inputs, ["n"])
        known |= formula_and_worth(self.study, planned, names, whole=lambda size: size)
        (value,) = function(known)
        return jnp.where(jnp.isfinite(value), value, jnp.nan)

    @traced_once
    def score(self, x: Array, held: Held) -> tuple[Array, Array]:
        """Return the merit of a place, which is to be greatest, and the slack of every limit."""
        inputs, test, span = held
        point = self.curve.point(x, span)
        name = self.objective if isinstance(self.objective, str) else quickest_objective(self.study)
        merit, slack = merit_and_slack(self.study, name, inputs, point, test, self.floor_moves)
        if isinstance(self.objective, OwnObjective):
            value = self.own_value(self.inputs_at(x, held), self.curve.label(x, span), span)
            merit = _TIE_BREAK * jnp.abs(value) * jnp.nan_to_num(merit, posinf=0, neginf=0) - value
        return merit, self.curve.slack(x, point, inputs, slack)

    def best(self, held: Held, *, roughly: bool = False) -> Optimum:
        """Find the best place. An outer search, which needs many of them, finds each `roughly`."""
        if self.is_refined:
            scan, starts, steps = (32, 2, 14) if roughly else (128, 3, 30)
        else:
            scan, starts = (64, 3) if self.objective in _WIDE_PEAKS else (160, 4)
            steps = 34 if roughly else 46
        return self.curve.best(self.score, held.span, held, scan=scan, starts=starts, steps=steps)

    def best_input(
        self, held: Held, name: str, scale: Callable[[Array], Array], low: Array, high: Array
    ) -> Optimum:
        """Find the x at which the input `scale(x)` is best, each scored by its own best place."""

        def score(x: Array, held: Held) -> tuple[tuple[Array, Array], None]:
            best = self.best(self.with_input(held, name, scale(x)), roughly=True)
            return (best.value, best.slack), None

        rounds = 8  # at a kink the value is only as good as the place
        if self.is_refined:
            rounds = 4
        elif self.objective in EFFICIENCIES:
            rounds = 6
        return zoom(score, low, high, held, rounds)[0]

    def near_best(self, held: Held, best: Optimum) -> list[Array]:
        """Find the ends of the stretch around the best where the objective is at most 5% worse."""

        def margin(x: Array, args: tuple[Held, Array]) -> Array:
            merit, slack = self.score(x, args[0])
            return jnp.minimum(merit - args[1], slack)

        least_merit = best.value - five_percent(self.objective, best.value)
        return self.curve.around(margin, best.x, held.span, (held, least_merit))

    def _gain(self, held: Held, there: Inputs, answers: Answers) -> Array:
        """Return how many times better the objective is than at the anchor."""
        study, name = self.study, self.objective
        anchor = {**at_anchor(held.inputs), "cost_per_screen": jnp.zeros(())}
        if isinstance(name, OwnObjective):
            before = self.own_value(anchor, jnp.nan * anchor["se"], held.span)
            after = answers["objective_value"]
            return jnp.where((before > 0) & (after > 0), before / after, jnp.nan)

        def value(inputs: Inputs) -> Array:
            names = [name, "n_refined"] if self.is_refined else [name]
            found = formula_and_worth(study, inputs, names)[name]
            return jnp.where(found > 0, found, jnp.nan)

        ratio = value(there) / value(anchor)
        return ratio if name in MORE_IS_BETTER else 1 / ratio

    def described(self, x: Array, held: Held, variables: Collection[str]) -> Answers:
        """Compute these variables of the design at a place, with the status of its formula."""
        study, inputs, there = self.study, held.inputs, self.inputs_at(x, held)
        offered = dict.fromkeys([*study.variables(inputs).formula, *study.power_needs])
        names = [name for name in offered if name in variables]
        names += worth_variables(inputs)
        if "sparse" in variables:
            names.append("min_cell")
        point, position = self.curve.point(x, held.span), self.curve.label(x, held.span)
        answers = {"se": point.se, "sp": point.sp, **inputs}
        answers |= formula_and_worth(study, there, [*names, "status"])
        answers[self.curve.position] = position
        for rate in ("se", "sp"):
            answers[rate] = within(inputs, rate, answers[rate])
        if "sparse" in variables:
            answers["sparse"] = (answers["min_cell"] < SPARSE_CELL).astype(jnp.uint8)
        if "cost_per_patient" in inputs:
            answers["unit_cost"] = cost_per_enrolled(study.sampling, there)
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
        search = Scorer(self.study, self.curve, self.objective)
        held = search.hold(inputs)
        low, high, _ = held.span
        x = inputs["x"] if "x" in inputs else low * (1 - inputs["place"]) + high * inputs["place"]
        return {
            **search.described(x, held, self.variables),
            **self.curve.facts(held.span),
            "slack": jnp.where(low <= high, search.score(x, held)[1], -1),
        }
