"""The size that gives one measure's confidence interval an expected half-width."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ...core import OperatingPoint, Plan, Strata
from ...core.precision import auc_size, auc_variance, log_lr_variance, proportion, wilson_size
from ...core.wald import inflated
from ..common import SMALLEST_PREVALENCE, SMALLEST_RATE, first_that_holds, only_if, point_of
from ..study import Rounding

PROPORTIONS = ("se", "sp", "ppv", "npv")  # the measures that are a share of some patients
VARIABLES = ("n_needed", "n_wilson", "n_enrol", "estimate", "variance", "ci_low", "ci_high")


class PrecisionDesign(NamedTuple):
    """One design of a study that estimates a measure at an operating point."""

    point: OperatingPoint
    strata: Strata
    test: Plan  # from `_interval_plan`
    half_width: Array

    @classmethod
    def of(cls, inputs: Inputs, point: OperatingPoint) -> "PrecisionDesign":
        """Gather the design from its inputs, for a test with this operating point."""
        strata = core.strata(point, inputs["prevalence"])
        return cls(point, strata, _interval_plan(inputs), inputs["half_width"])


def _interval_plan(inputs: Inputs) -> Plan:
    """Return the interval as a two-sided test, which has a power of 1/2 at the expected width."""
    clusters, effect = inputs.get("clusters"), inputs.get("design_effect", 1)
    return core.plan(power=0.5, alpha=inputs["alpha"], clusters=clusters, design_effect=effect)


def _greatest_variance(half_width: Array, test: Any) -> Array:
    """Return the variance that an estimate from independent patients may have."""
    return (half_width / test.critical) ** 2 / test.inflation


class Sizes(NamedTuple):
    """A measure, its variance for one patient, and the unrounded sizes by two intervals."""

    estimate: Array
    variance: Array
    wald: Array
    wilson: Any = jnp.nan  # only a proportion has one


def sizes_of(design: PrecisionDesign, measure: str) -> Sizes:
    """Compute the sizes for a proportion, or for a likelihood ratio on the log scale."""
    point, s, test, half_width = design
    allowed = _greatest_variance(half_width, test)
    if measure not in PROPORTIONS:
        positive = measure == "lr_positive"
        ratio = point.se / point.fpr if positive else point.fnr / point.sp
        variance = log_lr_variance(s, positive=positive)
        return Sizes(ratio, variance, variance / allowed)
    right, wrong = proportion(measure, s)
    share = right + wrong  # of all patients, those that the proportion is taken among
    variance = right * wrong / share**3
    by_wilson = inflated(wilson_size(variance * share, half_width, test.critical), test) / share
    return Sizes(right / share, variance, variance / allowed, by_wilson)


def precision_formula(inputs: Inputs, measure: str, whole: Rounding) -> Answers:
    """Compute the `VARIABLES` of one design, with its Se, Sp and status."""
    prevalence = inputs["prevalence"]
    test = _interval_plan(inputs)
    is_usable = prevalence >= SMALLEST_PREVALENCE
    if measure == "auc":
        rates = dict.fromkeys(("se", "sp"), jnp.asarray(jnp.nan))
        size = auc_size(inputs["auc"], prevalence, _greatest_variance(inputs["half_width"], test))
        variance = auc_variance(inputs["auc"], prevalence, inputs.get("n", whole(size)))
        sizes = Sizes(inputs["auc"], variance, size)
    else:
        point = point_of(inputs)
        rates = {"se": point.se, "sp": point.sp}
        design = PrecisionDesign(point, core.strata(point, prevalence), test, inputs["half_width"])
        is_usable &= design.strata.min_cell >= SMALLEST_RATE["float64"] * prevalence
        sizes = sizes_of(design, measure)
    n_needed = whole(sizes.wald)
    variance = inflated(sizes.variance, test)
    reach = test.critical * jnp.sqrt(variance / inputs.get("n", n_needed))
    if measure.startswith("lr_"):
        low, high = sizes.estimate * jnp.exp(-reach), sizes.estimate * jnp.exp(reach)
    else:
        low, high = jnp.maximum(sizes.estimate - reach, 0), jnp.minimum(sizes.estimate + reach, 1)
    answers = {
        "n_needed": n_needed,
        "n_wilson": jnp.maximum(whole(jnp.asarray(sizes.wilson)), 1),
        "n_enrol": whole(n_needed / (1 - inputs.get("dropout", 0))),
        "estimate": sizes.estimate,
        "variance": variance,
        "ci_low": low,
        "ci_high": high,
    }
    status = first_that_holds({Status.ok: is_usable}, Status.out_of_range)
    return {**rates, **only_if(is_usable, answers), "status": status}
