"""From a kernel's named inputs to the arguments of `core`."""

import inspect
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..core import (
    OperatingPoint,
    Plan,
    binormal,
    binormal_threshold,
    operating_point,
    plan,
)
from ..core.numerics import traced_once
from ..core.sampled import SAMPLINGS

Inputs = Mapping[str, Array]
Answers = dict[str, Any]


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


@traced_once
def plan_of(inputs: Inputs) -> Plan:
    """An input named for a sampling holds its controls per case."""
    given: dict[str, Any] = {
        n: inputs[n] for n in inspect.signature(plan).parameters if n in inputs
    }
    for name in inputs.keys() & set(SAMPLINGS):
        given |= {"sampling": name, "controls_per_case": inputs[name]}
    return plan(**given)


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
