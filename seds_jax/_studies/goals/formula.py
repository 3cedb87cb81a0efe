"""The size for performance goals by the normal formula."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import ROUNDING_ERROR, Goal, Status
from ...core import OperatingPoint, Plan, Strata
from ...core.accrual import Schedule, horizon_factors, reaches_horizon
from ...core.goals import Endpoint, endpoint, goals_power, root_size, size_for_all
from ...core.observed import censoring_factor
from ...core.precision import proportion
from ..common import (
    SMALLEST_PREVALENCE,
    first_that_holds,
    in_range,
    point_of,
    threshold_of,
)
from ..sampling import SamplingScheme
from ..schedule import UNLIMITED, Calendar, is_followed_in_time
from ..study import Rounding
from .terms import RATES

VARIABLES = (
    *("n_goals", "n_enrol", "achieved_power", "formula_power", "cases", "non_cases"),
    *("binding_goal", *RATES),
)


class GoalsDesign(NamedTuple):
    """One design of a study against goals. A rate that has no goal has None."""

    strata: Strata
    test: Plan
    se: Array | None
    sp: Array | None
    ppv: Array | None
    npv: Array | None

    @classmethod
    def of(cls, inputs: Inputs, point: OperatingPoint, test: Plan) -> "GoalsDesign":
        """Gather the design from its inputs, for a test with this operating point."""
        goals = (inputs.get(f"{rate}_goal") for rate in RATES)
        return cls(core.strata(point, inputs["prevalence"]), test, *goals)

    @property
    def goals(self) -> dict[str, Array]:
        """The goals that it has, by the names of their rates."""
        return {rate: getattr(self, rate) for rate in RATES if getattr(self, rate) is not None}

    def margins(self) -> list[Array]:
        """Return how far each rate is above its goal."""
        margins = []
        for rate, goal in self.goals.items():
            right, wrong = proportion(rate, self.strata)
            margins.append(right / (right + wrong) - goal - ROUNDING_ERROR)
        return margins

    def _test_of(self, rate: str, schedule: Schedule | None) -> Plan:
        """Return the plan whose variance is that of this rate's Kaplan-Meier estimate."""
        if schedule is None:
            return self.test
        s = self.strata
        factor = censoring_factor(rate, (s.tp, s.fp, s.fn, s.tn), horizon_factors(s, schedule))
        inflation = 1 if self.test.inflation is None else self.test.inflation
        return self.test._replace(inflation=factor * inflation)

    def endpoints(self, schedule: Schedule | None = None) -> list[Endpoint]:
        """Return each goal's test. With no `schedule`, nobody is censored."""
        return [
            endpoint(rate, goal, self.strata, self._test_of(rate, schedule))
            for rate, goal in self.goals.items()
        ]

    def size(self, schedule: Schedule | None) -> Array:
        """Return the unrounded size at which all the goals are met, with this follow-up."""
        return size_for_all(self.endpoints(schedule), self.test)


def goals_formula(sampling: SamplingScheme, inputs: Inputs, whole: Rounding) -> Answers:
    """Compute the `VARIABLES` of one design, and its status."""
    point, test = jax.lax.optimization_barrier((point_of(inputs), sampling.plan(inputs)))
    design = GoalsDesign.of(inputs, point, test)

    if is_followed_in_time(inputs):
        calendar = Calendar.of(inputs)
        size = whole(calendar.size_that_is(GoalsDesign.size, design))
        schedule = calendar.for_size(inputs.get("n", jnp.nan_to_num(size, nan=UNLIMITED)))
        is_reached = reaches_horizon(calendar.for_size(UNLIMITED))
    else:
        size = whole(design.size(None))
        schedule = None
        is_reached = True
    endpoints = design.endpoints(schedule)
    # A goal that cannot be met is the hardest of all.
    hardness = [
        jnp.where(margin > 0, root_size(each, test), jnp.inf)
        for each, margin in zip(endpoints, design.margins(), strict=True)
    ]
    hardest = functools.reduce(jnp.maximum, hardness)
    binding = {
        Goal[rate].value: (own == hardest) & is_reached
        for rate, own in zip(design.goals, hardness, strict=True)
    }
    is_usable = in_range(point) & (inputs["prevalence"] >= SMALLEST_PREVALENCE)
    is_feasible = (hardest < jnp.inf) & is_reached
    size = jnp.where(is_usable & is_feasible, size, jnp.nan)
    n = inputs.get("n", size)
    share_of_cases, _ = sampling.assayed(inputs, design.strata.events)
    power = goals_power(endpoints, n)
    answers = {
        "se": point.se,
        "sp": point.sp,
        "ppv": design.strata.ppv,
        "npv": design.strata.npv,
        "n_goals": size,
        "n_enrol": whole(size / (1 - inputs.get("dropout", 0))),
        "achieved_power": power,
        "formula_power": power,
        "cases": n * share_of_cases,
        "non_cases": n * (1 - share_of_cases),
        "binding_goal": first_that_holds(binding, Goal.none),
        "status": first_that_holds(
            {Status.out_of_range: ~is_usable, Status.infeasible: ~is_feasible}, Status.ok
        ),
    }
    if "auc" in inputs:
        answers["threshold"] = threshold_of(inputs)
    return answers
