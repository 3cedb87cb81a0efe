"""The least and greatest size over a region of sensitivity, specificity and prevalence."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.association.study import Association
from .._studies.common import first_that_holds
from .._vocabulary.flags import Status
from ..core import Estimand
from ..core.precision import wilson_bound
from ..core.safeguards import corrected_strata
from ..solvers.box import lattice, maximize_in_cube
from .limits import within

RATES = ("se", "sp", "prevalence")
VARIABLES = tuple(
    name for end in ("min", "max") for name in (f"n_{end}", *(f"{r}_at_{end}" for r in RATES))
)


def _rates_at(inputs: Inputs, unit: Array) -> list[Array]:
    """Se, Sp and prevalence at points of the unit cube, which is mapped onto the region."""

    def across(rate: str, part: Array) -> Array:
        low, high = (inputs[rate if rate in inputs else f"{rate}_{end}"] for end in ("from", "to"))
        return low * (1 - part) + high * part

    if "tp" not in inputs:
        return [across(rate, part) for rate, part in zip(RATES, unit, strict=True)]
    # The joint score region: z(Se)^2 + z(Sp)^2 is at most the chi-squared quantile on 2 df.
    radius = jnp.sqrt(-2 * jnp.log1p(-inputs["confidence"]))
    u, v = 2 * unit[0] - 1, 2 * unit[1] - 1
    se = wilson_bound(inputs["tp"], inputs["fn"], radius * u * jnp.sqrt(1 - v**2 / 2))
    sp = wilson_bound(inputs["tn"], inputs["fp"], radius * v * jnp.sqrt(1 - u**2 / 2))
    return [within(inputs, "se", se), within(inputs, "sp", sp), across("prevalence", unit[2])]


def place_in_region(inputs: Inputs) -> Answers:
    unit = jnp.stack([inputs[f"{rate}_place"] for rate in RATES])
    return dict(zip(RATES, _rates_at(inputs, unit), strict=True))


@dataclass(frozen=True)
class EnvelopeKernel:
    study: Association
    rule: str

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str | None = None) -> Answers:
        test = jax.lax.optimization_barrier(self.study.plan(inputs))

        def strata_at(unit: Array) -> core.Strata:
            se, sp, prevalence = _rates_at(inputs, unit)
            return core.strata(core.operating_point(se, sp), prevalence)

        def size_at(unit: Array) -> Array:
            s = strata_at(unit)
            sizes = core.sizes(estimand, s, test)
            sized = (s.determinant > 0) & (estimand.effect(s) > test.null)
            return jnp.where(sized, sizes.wald if self.rule == "wald" else sizes.final, jnp.inf)

        signs = jnp.array([-1.0, 1.0])
        places, extremes = jax.vmap(
            lambda sign: maximize_in_cube(lambda unit: sign * size_at(unit))
        )(signs)
        least, greatest = signs * extremes
        # A search that climbs a pole stops at some large number; a change of sign proves the pole.
        nearby = jnp.clip(places[1][:, None] + 1e-3 * (lattice() - 0.5), 0, 1)
        s = strata_at(jnp.concatenate([lattice(), nearby], axis=1))
        chance = (s.determinant <= 0).any()
        unbounded = jnp.isinf(greatest) | chance | (estimand.effect(s) <= test.null).any()
        if self.rule == "final":
            corrected = corrected_strata(s, core.efficiency(estimand, s, test), test)
            above = estimand.effect(corrected) > test.null
            unbounded |= above.any() & ~above.all()

        answers: Answers = {
            "n_min": jnp.where(jnp.isinf(least), jnp.nan, core.round_up(least)),
            "n_max": jnp.where(unbounded, jnp.nan, core.round_up(greatest)),
        }
        for rate, (at_min, at_max) in zip(RATES, _rates_at(inputs, places.T), strict=True):
            answers[f"{rate}_at_min"] = jnp.where(jnp.isinf(least), jnp.nan, at_min)
            answers[f"{rate}_at_max"] = at_max
        # A confidence region that reaches 0 or 1 is cut at the limits, and the answer says so.
        cut = [
            (answers[f"{rate}_at_max"] == inputs[f"{rate}_{end}"])
            for rate in (("se", "sp") if "tp" in inputs else ())
            for end in ("from", "to")
        ]
        answers["status"] = first_that_holds(
            {
                Status.no_better_than_chance: chance,
                Status.infeasible: unbounded,
                Status.at_bound: jnp.array(cut, bool).any(),
            },
            Status.ok,
        )
        return answers
