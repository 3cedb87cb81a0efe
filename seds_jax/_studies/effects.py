"""What the two studies of an effect, association and survival, share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import core
from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._power.columns import Columns
from .._vocabulary.flags import ROUNDING_ERROR
from ..core import Estimand, OperatingPoint, Plan, Strata
from ..core.estimands import BUILT_IN
from ..core.exact import null_strata
from .schedule import Calendar
from .study import Slack

# Se and Sp with their complements, which keep their digits where 1 - Se would not.
POINT_RATES = ("se", "sp", "fnr", "fpr")


class EffectDesign(NamedTuple):
    """One design of a study that tests an effect."""

    strata: Strata
    youden: Array
    test: Plan
    null: Array | None  # None where it is 0 throughout the grid, which spares its arithmetic
    clusters: Array | None
    calendar: Calendar | None  # if its patients enter over time

    @classmethod
    def of(cls, inputs: Inputs, point: OperatingPoint, test: Plan) -> "EffectDesign":
        """Gather the design from its inputs, for a test with this operating point."""
        strata = core.strata(point, inputs["prevalence"])
        calendar = Calendar.of(inputs) if "horizon" in inputs else None
        return cls(strata, point.youden, test, inputs.get("null"), inputs.get("clusters"), calendar)

    def slack(self, estimand: Estimand) -> Slack:
        """Require the test to beat chance and the null: an effect below it validates nothing."""
        above_chance = self.youden - ROUNDING_ERROR
        if self.null is None and estimand in BUILT_IN:  # the effect then has the sign of Youden's
            return Slack(limits=above_chance, aim=self.youden)
        above_null = estimand.effect(self.strata) - self.test.null
        return Slack(limits=jnp.minimum(above_chance, above_null), aim=above_null)


def table_inputs(designs: Columns) -> Columns:
    """Return the columns that fix each design's 2x2 table, for `strata_of`."""
    rates = {"fnr": 1 - designs["se"], "fpr": 1 - designs["sp"], **designs}
    return {name: rates[name] for name in (*POINT_RATES, "prevalence")}


def strata_of(inputs: Inputs) -> Strata:
    """Return the table of a design whose inputs are its `POINT_RATES` and its prevalence."""
    se, sp, fnr, fpr = (inputs[name] for name in POINT_RATES)
    return core.strata(OperatingPoint(se, fnr, sp, fpr, se - fpr), inputs["prevalence"])


def rates_of(s: Strata) -> Answers:
    """Return the `POINT_RATES` of a table."""
    cases, others = s.tp + s.fn, s.fp + s.tn
    return {"se": s.tp / cases, "fnr": s.fn / cases, "sp": s.tn / others, "fpr": s.fp / others}


def _moved_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    return rates_of(null_strata(estimand, strata_of(inputs), inputs["effect"]))


def with_effect(designs: Columns, estimand: Estimand, effect: Any) -> Columns:
    """Return the designs with the rates that give this effect, and keep the table's margins."""
    inputs = {**table_inputs(designs), "effect": effect}
    return {**designs, **for_each_design(_moved_kernel, POINT_RATES, inputs, estimand=estimand)}


def _effect_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    return {"effect": estimand.effect(strata_of(inputs))}


def is_zero_without_association(estimand: Estimand) -> bool:
    """Say whether an estimand is 0 when the two risks are equal. A user's contrast need not be."""
    if estimand in BUILT_IN:
        return True
    risks = np.array([0.01, 0.2, 0.7])
    useless = table_inputs({"se": np.array(0.4), "sp": np.array(0.6), "prevalence": risks})
    effect = for_each_design(_effect_kernel, ("effect",), useless, estimand=estimand)["effect"]
    return bool((np.abs(effect) < 1e-9).all())
