"""The size that gives one measure's confidence interval a half-width."""

import jax.numpy as jnp

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ...core.precision import auc_size, auc_variance, log_lr_variance, proportion, wilson_size
from ..common import SMALLEST_PREVALENCE, SMALLEST_RATE, first_that_holds, only_if, point_of

VARIABLES = ("n_needed", "n_wilson", "n_enrol", "estimate", "variance", "ci_low", "ci_high")


def precision_formula(inputs: Inputs, measure: str) -> Answers:
    test = core.plan(power=0.5, alpha=inputs["alpha"], clusters=inputs.get("clusters"))
    z, prevalence = test.critical, inputs["prevalence"]
    inflation, usable = inputs.get("design_effect", 1), prevalence >= SMALLEST_PREVALENCE
    wanted, wilson = (inputs["half_width"] / z) ** 2 / inflation, jnp.asarray(jnp.nan)
    if measure == "auc":
        rates = dict.fromkeys(("se", "sp"), wilson)
        estimate, size = inputs["auc"], auc_size(inputs["auc"], prevalence, wanted)
        variance = auc_variance(estimate, prevalence, inputs.get("n", core.round_up(size)))
    else:
        point = point_of(inputs)
        rates = {"se": point.se, "sp": point.sp}
        s = core.strata(point, prevalence)
        usable &= s.min_cell >= SMALLEST_RATE["float64"] * prevalence
        if measure.startswith("lr_"):
            positive = measure == "lr_positive"
            estimate = point.se / point.fpr if positive else point.fnr / point.sp
            variance = log_lr_variance(s, positive=positive)
        else:
            right, wrong = proportion(measure, s)
            estimate, variance = right / (right + wrong), right * wrong / (right + wrong) ** 3
            wilson = wilson_size(variance * (right + wrong), inputs["half_width"], z)
            wilson = jnp.maximum(core.round_up(wilson * inflation / (right + wrong)), 1)
        size = variance / wanted
    reach = z * jnp.sqrt(inflation * variance / inputs.get("n", core.round_up(size)))
    if measure.startswith("lr_"):
        low, high = estimate * jnp.exp(-reach), estimate * jnp.exp(reach)
    else:
        low, high = jnp.maximum(estimate - reach, 0), jnp.minimum(estimate + reach, 1)
    enrol = core.enrolment(size, inputs["dropout"])
    values = core.round_up(size), wilson, enrol, estimate, inflation * variance, low, high
    return {
        **rates,
        **only_if(usable, dict(zip(VARIABLES, values, strict=True))),
        "status": first_that_holds({Status.ok: usable}, Status.out_of_range),
    }
