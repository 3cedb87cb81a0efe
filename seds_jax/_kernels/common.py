"""From a kernel's named inputs to the arguments of `core`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..core import (
    Estimand,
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


@dataclass(frozen=True)
class EstimandByCell:
    """A kernel for a table in which each row names its own estimand, by its position."""

    function: Callable[..., Mapping[str, Any]]
    estimands: tuple[Estimand, ...]
    variables: tuple[str, ...]

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        if isinstance(inputs["estimand"], float):  # a steered kernel takes one at a time
            own = {name: value for name, value in inputs.items() if name != "estimand"}
            return dict(
                self.function(own, estimand=self.estimands[int(inputs["estimand"])], **labels)
            )
        each = [self.function(inputs, estimand=estimand, **labels) for estimand in self.estimands]
        chosen = [inputs["estimand"] == position for position in range(len(each))]
        return {name: jnp.select(chosen, [one[name] for one in each]) for name in self.variables}
