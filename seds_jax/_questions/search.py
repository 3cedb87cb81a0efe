"""What is sought along a curve: the score of each place, and the best of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.frozen import FrozenFunction
from .._engine.problem import Answers, Inputs
from .._studies.study import Study
from .._vocabulary.variables import FOLLOWING
from ..core import Estimand, Plan
from ..core.numerics import traced_once
from ..solvers import Optimum
from ..solvers.zoom import zoom
from .curves import OWN_INPUT, Curve, Span
from .objectives import BY_REFINED_SIZE, cost_per_enrolled, five_percent, merit_and_slack

# Those with no kinks or poles, and so with few and wide peaks.
_SMOOTH = ("efficiency", "d_efficiency", "n_goals")
_TIE_BREAK = 1e-12  # of a user's objective, which may be flat


class OwnObjective(NamedTuple):
    """A user's function to minimise, for each estimand's name; or for None."""

    functions: tuple[tuple[str | None, FrozenFunction], ...]


def needs_refined_size(objective: str | OwnObjective) -> bool:
    """Whether the objective reads the refined size, or a variable that goes with that size."""
    if isinstance(objective, str):
        return objective in BY_REFINED_SIZE
    read = {name for _, function in objective.functions for name in function.names}
    return not read.isdisjoint(("n_refined", *FOLLOWING))


class Held(NamedTuple):
    """All that one design holds fixed while its threshold moves."""

    inputs: Inputs
    test: Plan
    span: Span

    def with_input(self, study: Study, name: str, value: Array) -> "Held":
        inputs = {**self.inputs, name: value}
        return Held(inputs, self.test._replace(sampling=study.plan(inputs).sampling), self.span)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Search:
    study: Study
    curve: Curve
    objective: str | OwnObjective
    estimand: Estimand | None = None
    floor_moves: bool = False  # whether the prevalence, or the controls per case, is sought too
    analysis: str | None = None

    @property
    def labels(self) -> dict[str, Any]:
        return {"estimand": self.estimand} | ({"analysis": self.analysis} if self.analysis else {})

    @property
    def is_refined(self) -> bool:
        """Whether each score needs a refined size, and so takes a thousand times longer."""
        return self.estimand is not None and needs_refined_size(self.objective)

    def held(self, inputs: Inputs) -> Held:
        found = Held(dict(inputs), self.study.plan(inputs), self.curve.span(inputs))
        return jax.lax.optimization_barrier(found)

    def design_at(self, x: Array, held: Held) -> Answers:
        return {**held.inputs, **self.curve.design_at(x, held.span)}

    def formula(self, design: Inputs, *names: str) -> Answers:
        return self.study.formula(design, names, "float64", **self.labels)

    def unit_cost(self, design: Inputs) -> Array:
        return cost_per_enrolled(self.study, design, design["prevalence"])

    def own_value(self, design: Inputs, position: Array, span: Span) -> Array:
        """A user's objective, or NaN where it is not finite."""
        assert isinstance(self.objective, OwnObjective)
        function = dict(self.objective.functions)[getattr(self.estimand, "name", None)]
        # A null or a censoring of 0 is not among the inputs.
        known = {"null": 0.0, "censoring": 0.0, **self.curve.facts(span), **design}
        known[self.curve.position] = position
        known |= {name.removeprefix(OWN_INPUT): value for name, value in known.items()}
        names = ["n_enrol" if name == "cost" else name for name in function.names]
        names = [name for name in names if name not in known]
        if self.is_refined:  # so that the enrolment and the events go with it
            names.append("n_refined")
        known |= self.study.unrounded(design, names, **self.labels)
        if "cost" in function.names:
            known["cost"] = known["n_enrol"] * self.unit_cost(design)
        (value,) = function(known)
        return jnp.where(jnp.isfinite(value), value, jnp.nan)

    @traced_once
    def score(self, x: Array, held: Held) -> tuple[Array, Array]:
        """The merit, which is to be greatest, and the slack of every limit."""
        inputs, test, span = held
        point = self.curve.point(x, span)
        s = core.strata(point, inputs["prevalence"])
        name = self.objective if isinstance(self.objective, str) else "efficiency"
        merit, slack = merit_and_slack(
            self.study, name, inputs, self.estimand, point, s, test, self.floor_moves, self.analysis
        )
        if isinstance(self.objective, OwnObjective):
            value = self.own_value(self.design_at(x, held), self.curve.label(x, span), span)
            merit = _TIE_BREAK * jnp.abs(value) * jnp.nan_to_num(merit, posinf=0, neginf=0) - value
        return merit, self.curve.slack(x, point, inputs, slack)

    def best(self, held: Held, *, roughly: bool = False) -> Optimum:
        """The best place on the curve. An outer search, which needs many, finds each `roughly`."""
        if self.is_refined:
            scan, starts, steps = (32, 2, 14) if roughly else (128, 3, 30)
        else:
            scan, starts = (64, 3) if self.objective in _SMOOTH else (160, 4)
            steps = 34 if roughly else 46
        return self.curve.best(self.score, held.span, held, scan=scan, starts=starts, steps=steps)

    def best_input(
        self, held: Held, name: str, scale: Callable[[Array], Array], *ends: Any
    ) -> Optimum:
        """Each prevalence, or each ratio, is scored by its own best threshold."""

        def score(x: Array, held: Held) -> tuple[tuple[Array, Array], None]:
            best = self.best(held.with_input(self.study, name, scale(x)), roughly=True)
            return (best.value, best.slack), None

        # At a kink the value is only as good as the place.
        rounds = 4 if self.is_refined else 6 if self.objective in _SMOOTH[:2] else 8
        return zoom(score, ends[0], ends[1], held, rounds)[0]

    def near_best(self, held: Held, best: Optimum) -> list[Array]:
        """The places around the best at which the objective is at most 5% worse."""

        def margin(x: Array, args: tuple[Held, Array]) -> Array:
            value, slack = self.score(x, args[0])
            return jnp.minimum(value - args[1], slack)

        is_named = isinstance(self.objective, str)
        fall = five_percent(str(self.objective)) if is_named else 0.05 * jnp.abs(best.value)
        return self.curve.around(margin, best.x, held.span, (held, best.value - fall))
