"""Whether an observed table meets every goal."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc

from ..._engine.problem import Inputs
from ...core.analysis import TIE, Cells, pseudo_count
from ...core.numerics import namespace_of
from ...core.precision import log_lr_variance, proportion
from ...core.table import counted
from .terms import goals_in


def is_predictive(inputs: Inputs) -> bool:
    return goals_in(inputs)[0] in ("ppv", "npv")


def meets_binomial_tests(cells: Cells, inputs: Inputs) -> Array:
    """Each rate's exact one-sided p-value is at most alpha / sides."""
    met, level = jnp.asarray(True), TIE * inputs["alpha"] / inputs["sides"]
    for name in goals_in(inputs):
        right, wrong = proportion(name, counted(*cells))
        p_value = betainc(jnp.maximum(right, 1), wrong + 1, inputs[f"{name}_goal"])
        met &= (right > 0) & (p_value <= level)
    return met


def meets_logit_tests(cells: Any, inputs: Inputs, critical: Any) -> Any:
    """Wald's tests of predictive values, with the prevalence known. For JAX's arrays or NumPy's."""
    xp, (tp, fp, fn, tn) = namespace_of(*cells), cells

    def logit(p: Any) -> Any:
        return xp.log(p / (1 - p))

    met, extra = (tp + fn > 0) & (fp + tn > 0), pseudo_count(*cells)
    table = counted(*(cell + extra for cell in cells))
    odds = logit(inputs["prevalence"]) + xp.log((table.fp + table.tn) / (table.tp + table.fn))
    for name in goals_in(inputs):
        right, wrong = proportion(name, table)
        estimate = xp.log(right / wrong) + (odds if name == "ppv" else -odds)
        reach = critical * xp.sqrt(log_lr_variance(table, positive=name == "ppv"))
        met = met & (estimate - reach > logit(inputs[f"{name}_goal"]))
    return met
