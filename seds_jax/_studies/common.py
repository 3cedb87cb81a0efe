"""Pieces that the formulas of every study, and the questions about them, share."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from ..core import OperatingPoint, binormal, binormal_threshold, enrolment, operating_point
from ..core.numerics import least_of, traced_once

# Past these, products of cells leave the exponent range. Every size there is beyond any study.
SMALLEST_RATE = {"float64": 1e-40, "float32": 1e-18}
SMALLEST_PREVALENCE = 1e-15


def threshold_of(inputs: Inputs) -> Array:
    """Return the threshold on the binormal curve: the one given, or that of the given Se or Sp."""
    if "threshold" in inputs:
        return inputs["threshold"]
    rates = {name: inputs.get(name) for name in ("se", "sp")}
    return binormal_threshold(inputs["auc"], **rates, sd_ratio=inputs["sd_ratio"])


@traced_once
def point_of(inputs: Inputs) -> OperatingPoint:
    """Return the operating point that Se and Sp give, or else the AUC with its threshold."""
    if "auc" not in inputs:
        return operating_point(inputs["se"], inputs["sp"])
    return binormal(inputs["auc"], threshold_of(inputs), inputs["sd_ratio"])


def in_range(point: OperatingPoint, dtype: str = "float64") -> Array:
    """Say whether all four of a point's rates are large enough to compute with."""
    return least_of(point.se, point.fnr, point.sp, point.fpr) >= SMALLEST_RATE[dtype]


def first_that_holds(cases: Mapping[Any, Any], otherwise: Any) -> Array:
    """Return the code of the first true condition in `cases`, as a flag; or else `otherwise`."""
    flag = jnp.asarray(otherwise, jnp.uint8)
    for code, condition in reversed(list(cases.items())):
        flag = jnp.where(condition, jnp.uint8(code), flag)
    return flag


def only_if(condition: Any, answers: Answers) -> Answers:
    """Return the answers, with NaN for numbers and 0 for flags where the condition fails."""
    return {
        name: jnp.where(condition, value, 0 if jnp.result_type(value) == jnp.uint8 else jnp.nan)
        for name, value in answers.items()
    }


def placements(weights: np.ndarray) -> np.ndarray:
    """Return DeLong's placements: the share of the other class that each score rightly orders.

    Both arrays have a row for the cases and one for the non-cases, along rising scores. A tie
    counts a half.
    """
    so_far = weights.cumsum(axis=1)
    below = (so_far - weights / 2) / so_far[:, -1:]
    return np.stack([below[1], 1 - below[0]])


def _enrolment_kernel(inputs: Inputs) -> Answers:
    return {"n_enrol": enrolment(inputs["n"], inputs["dropout"])}


def to_enrol(n: Any, dropout: Any = 0) -> np.ndarray:
    """Return the whole patients to enrol for `n` to be evaluable, for numbers or flat arrays."""
    inputs = {"n": n, "dropout": dropout}
    return for_each_design(_enrolment_kernel, ("n_enrol",), inputs)["n_enrol"]
