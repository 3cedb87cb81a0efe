"""Whether an observed table meets every goal."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc

from ..._engine.problem import Inputs
from ...core.analysis import TIE, pseudo_count
from ...core.numerics import namespace_of
from ...core.precision import log_lr_variance, proportion
from ...core.table import Cells, counted
from ..sampling import SamplingScheme
from .terms import goals_in


def is_predictive(inputs: Collection[str]) -> bool:
    return goals_in(inputs)[0] in ("ppv", "npv")


def meets_binomial_tests(cells: Cells, inputs: Inputs) -> Array:
    """Each rate's exact one-sided p-value is at most alpha / sides."""
    met, level = jnp.asarray(True), TIE * inputs["alpha"] / inputs["sides"]
    for name in goals_in(inputs):
        right, wrong = proportion(name, counted(*cells))
        p_value = betainc(jnp.maximum(right, 1), wrong + 1, inputs[f"{name}_goal"])
        met &= (right > 0) & (p_value <= level)
    return met


def binomial_p_value(right: Any, wrong: Any, goal: Any) -> Any:
    """The one that `meets_binomial_tests` holds against its level, for NumPy's arrays."""
    from scipy import special  # which is slow to import

    return np.where(right > 0, special.betainc(np.maximum(right, 1), wrong + 1, goal), 1 + 0 * goal)


def predictive_log_odds(name: str, cells: Any, inputs: Inputs, sampling: SamplingScheme) -> Any:
    """A sample's estimate, with its standard error. For JAX's arrays or NumPy's."""
    xp, extra = namespace_of(*cells), pseudo_count(*cells)
    table, share = (
        counted(*(cell + extra for cell in cells)),
        sampling.share_of_cases(cells, inputs),
    )
    odds = xp.log(share / (1 - share) * (table.fp + table.tn) / (table.tp + table.fn))
    right, wrong = proportion(name, table)
    variance = log_lr_variance(table, positive=name == "ppv")
    error = xp.sqrt(variance + sampling.variance_of_log_odds(share, inputs))
    return xp.log(right / wrong) + (odds if name == "ppv" else -odds), error


def meets_logit_tests(cells: Any, inputs: Inputs, critical: Any, sampling: SamplingScheme) -> Any:
    """Wald's tests of a sample's predictive values."""
    tp, fp, fn, tn = cells
    met = (tp + fn > 0) & (fp + tn > 0)
    for name in goals_in(inputs):
        (odds, error), goal = (
            predictive_log_odds(name, cells, inputs, sampling),
            inputs[f"{name}_goal"],
        )
        met = met & (odds - critical * error > namespace_of(*cells).log(goal / (1 - goal)))
    return met
