"""The least and greatest size over a region of tests and of prevalence."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.common import first_that_holds, point_of, threshold_of
from .._studies.study import Study
from .._vocabulary.flags import Status
from .._vocabulary.inputs import FORMULA_RULES
from ..core import Estimand, Plan
from ..core.precision import wilson_bound
from ..core.safeguards import corrected_strata, least_size
from ..solvers.box import ascend_in_cube, lattice, maximize_in_cube
from .limits import within

ENDS = ("min", "max")
# Where in the unit cube each extreme lies, for the sum to check.
PLACES = {end: tuple(f"place {axis} of {end}" for axis in range(3)) for end in ENDS}
_COARSE_SIDE = 3  # of the lattice on which a refined size is scanned


def axes_of(inputs: Collection[str]) -> tuple[str, ...]:
    """The three inputs that span the region. Each has a value, or the two ends of a range."""
    names = ("auc", "threshold", "se", "sp", "prevalence")
    return tuple(name for name in names if name in inputs or f"{name}_from" in inputs)


def places_given(inputs: Collection[str]) -> tuple[str, ...]:
    """What a result says of where each extreme falls."""
    return (*["auc", "threshold"] * ("auc" in axes_of(inputs)), "se", "sp", "prevalence")


def envelope_variables(inputs: Collection[str]) -> tuple[str, ...]:
    names = places_given(inputs)
    return tuple(n for end in ENDS for n in (f"n_{end}", *(f"{name}_at_{end}" for name in names)))


def design_at(inputs: Inputs, unit: Any) -> Answers:
    """The region's three inputs at points of the unit cube, which is mapped onto it."""

    def across(name: str, part: Array) -> Array:
        if name in inputs:
            return inputs[name] + 0 * part
        return inputs[f"{name}_from"] * (1 - part) + inputs[f"{name}_to"] * part

    if "tp" not in inputs:
        return {name: across(name, part) for name, part in zip(axes_of(inputs), unit, strict=True)}
    # The joint score region: z(Se)^2 + z(Sp)^2 is at most the chi-squared quantile on 2 df.
    radius = jnp.sqrt(-2 * jnp.log1p(-inputs["confidence"]))
    u, v = 2 * unit[0] - 1, 2 * unit[1] - 1
    se = wilson_bound(inputs["tp"], inputs["fn"], radius * u * jnp.sqrt(1 - v**2 / 2))
    sp = wilson_bound(inputs["tn"], inputs["fp"], radius * v * jnp.sqrt(1 - u**2 / 2))
    rates = {"se": within(inputs, "se", se), "sp": within(inputs, "sp", sp)}
    return {**rates, "prevalence": across("prevalence", unit[2])}


def described(inputs: Inputs, unit: Any) -> Answers:
    """`places_given` at a point of the unit cube, and whether a limit `is cut`ting it there."""
    own = design_at(inputs, unit)
    point = point_of({**inputs, **own})
    found = {"se": point.se, "sp": point.sp, **own}
    if "auc" in own:
        found["threshold"] = threshold_of({**inputs, **own})
    limits = [
        (r, inputs[f"{r}_{end}"]) for r in ("se", "sp") for end in ("from", "to") if "tp" in inputs
    ]
    return {**found, "is cut": jnp.array([found[rate] == end for rate, end in limits], bool).any()}


@dataclass(frozen=True)
class _RegionSizes:
    """Over one design's region. A point's size is infinite where it has none."""

    study: Study
    inputs: Inputs
    test: Plan
    estimand: Estimand | None
    analysis: str | None

    def _at(self, unit: Array) -> tuple[core.OperatingPoint, Inputs]:
        design = {**self.inputs, **design_at(self.inputs, unit)}
        return point_of(design), design

    def strata(self, unit: Array) -> core.Strata:
        point, design = self._at(unit)
        return core.strata(point, design["prevalence"])

    def by_formula(self, rule: str, unit: Array) -> Array:
        """For any other rule than the paper's two, the size that a true one is never under."""
        if self.estimand is None:
            size, slack = self.study.size_and_slack(*self._at(unit), self.test)
            return jnp.where(slack > 0, size, jnp.inf)
        s = self.strata(unit)
        if rule in FORMULA_RULES:
            size = getattr(core.sizes(self.estimand, s, self.test), rule)
        else:
            size = least_size(self.estimand, s, self.test)
        has_size = (s.determinant > 0) & (self.estimand.effect(s) > self.test.null)
        return jnp.where(has_size, size, jnp.inf)

    def smooth(self, unit: Array) -> Array:
        point, design = self._at(unit)
        size = self.study.smooth_size(
            point, design, self.test, estimand=self.estimand, analysis=self.analysis
        )
        return jnp.where(self.by_formula("wald", unit) < jnp.inf, size, jnp.inf)

    def refined_extremes(self, signs: Array, by_formula: Array) -> tuple[Array, Array]:
        """Each is climbed to from the best of a coarse lattice and the formula's two extremes."""
        points = jnp.vstack([by_formula, lattice(_COARSE_SIDE).T])
        sizes = jax.vmap(self.smooth)(points)

        def extreme(sign: Array) -> tuple[Array, Array]:
            start = points[jnp.argmax(sign * sizes)]
            return ascend_in_cube(lambda unit: sign * self.smooth(unit), start)

        return jax.lax.map(extreme, signs)

    def has_pole(self, s: core.Strata) -> Array:
        """Whether the continuity correction's effect crosses the null among these designs."""
        assert self.estimand is not None
        corrected = corrected_strata(s, core.efficiency(self.estimand, s, self.test), self.test)
        above = self.estimand.effect(corrected) > self.test.null
        return above.any() & ~above.all()


@dataclass(frozen=True)
class EnvelopeKernel:
    """One design's envelope, in pure JAX.

    The rules "final" and "wald" go by that size of the paper's. Any other rule goes by the study's
    smooth size, as does a study with no estimand.
    """

    study: Study
    rule: str

    def __call__(
        self, inputs: Inputs, estimand: Estimand | None = None, analysis: str | None = None
    ) -> Answers:
        test = jax.lax.optimization_barrier(self.study.plan(inputs))
        sizes, signs = (
            _RegionSizes(self.study, inputs, test, estimand, analysis),
            jnp.array([-1.0, 1.0]),
        )
        places, extremes = jax.vmap(
            lambda sign: maximize_in_cube(lambda unit: sign * sizes.by_formula(self.rule, unit))
        )(signs)
        # A search that climbs a pole stops at some large number; a change of sign proves the pole.
        nearby = jnp.clip(places[1][:, None] + 1e-3 * (lattice() - 0.5), 0, 1)
        checked = jnp.concatenate([lattice(), nearby], axis=1)
        s = sizes.strata(checked)
        chance = (estimand is not None) & (s.determinant <= 0).any()
        unbounded = jnp.isinf(extremes[1]) | jnp.isinf(sizes.by_formula("wald", checked)).any()
        if estimand is not None and self.rule == "final":
            unbounded |= sizes.has_pole(s)
        if estimand is not None and self.rule not in FORMULA_RULES:
            places, extremes = sizes.refined_extremes(signs, places)
        least, greatest = signs * extremes

        answers: Answers = {
            "n_min": jnp.where(jnp.isinf(least), jnp.nan, core.round_up(least)),
            "n_max": jnp.where(unbounded, jnp.nan, core.round_up(greatest)),
        }
        at_min, at_max = described(inputs, places[0]), described(inputs, places[1])
        for name in places_given(inputs):
            answers[f"{name}_at_min"] = jnp.where(jnp.isinf(least), jnp.nan, at_min[name])
            answers[f"{name}_at_max"] = at_max[name]
        for end, place in zip(ENDS, places, strict=True):
            answers |= dict(zip(PLACES[end], place, strict=True))
        # A confidence region that reaches 0 or 1 is cut at the limits, and the answer says so.
        answers["status"] = first_that_holds(
            {
                Status.no_better_than_chance: chance,
                Status.infeasible: unbounded,
                Status.at_bound: at_max["is cut"],
            },
            Status.ok,
        )
        return answers
