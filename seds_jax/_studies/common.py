"""Pieces that the formulas of every study, and the questions about them, share."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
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
    if "threshold" in inputs:
        return inputs["threshold"]
    rates = {name: inputs.get(name) for name in ("se", "sp")}
    return binormal_threshold(inputs["auc"], **rates, sd_ratio=inputs["sd_ratio"])


@traced_once
def point_of(inputs: Inputs) -> OperatingPoint:
    if "auc" not in inputs:
        return operating_point(inputs["se"], inputs["sp"])
    return binormal(inputs["auc"], threshold_of(inputs), inputs["sd_ratio"])


def in_range(point: OperatingPoint, dtype: str = "float64") -> Array:
    return least_of(point.se, point.fnr, point.sp, point.fpr) >= SMALLEST_RATE[dtype]


def first_that_holds(cases: Mapping[int, Any], otherwise: Any) -> Array:
    """The flag of the first true condition."""
    flag = jnp.asarray(otherwise, jnp.uint8)
    for code, condition in reversed(list(cases.items())):
        flag = jnp.where(condition, jnp.uint8(code), flag)
    return flag


def only_if(condition: Any, answers: Answers) -> Answers:
    """The answers, with NaN for numbers and 0 for flags where the condition fails."""
    return {
        name: jnp.where(condition, value, 0 if jnp.result_type(value) == jnp.uint8 else jnp.nan)
        for name, value in answers.items()
    }


def each_replicate(draw: Callable[..., Any], keys: Array, *columns: Any) -> Any:
    """`draw(key, *numbers)` for each key. A row of the keys and of the columns is one design."""
    designs = jax.tree.map(lambda column: column[:, 0], columns)
    return jax.vmap(jax.vmap(draw, (0, *[None] * len(columns))))(keys, *designs)


def _enrolment_kernel(inputs: Inputs) -> Answers:
    return {"n_enrol": enrolment(inputs["n"], inputs["dropout"])}


def to_enrol(n: Any, dropout: Any = 0) -> np.ndarray:
    """`core.enrolment`, for numbers or flat arrays."""
    inputs = {"n": n, "dropout": dropout}
    return for_each_design(_enrolment_kernel, ("n_enrol",), inputs)["n_enrol"]
