"""The part of `exact` that is a formula."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._engine.problem import Answers, Inputs
from .._studies.association.formula import Design
from .._studies.association.study import Association
from .._studies.common import only_if
from .._vocabulary.flags import INFLATED, Status
from ..core import Estimand


def type1_inflated(upper: Any, either: Any, inputs: Any) -> Any:
    """Whether the error is well above its level in all, or in the part that favours the test."""
    limit = INFLATED * inputs["alpha"]
    return (either > limit) | (upper > limit / inputs["sides"])


def _status(design: Design, inputs: Inputs) -> Array:
    # With n given there is a power even if no n would reach the target.
    powered = ("n" in inputs) & (design.status == Status.infeasible)
    return jnp.where(powered, jnp.uint8(Status.ok), design.status)


@dataclass(frozen=True)
class ExactFormula:
    """The formula's part of `exact`, with its status."""

    study: Association
    variables: tuple[str, ...]

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        design = self.study.design(inputs, estimand)
        status = _status(design, inputs)
        answers = only_if(status == Status.ok, design.answers(self.variables))
        too_large = (status == Status.ok) & (design.n > self.study.most_summed(estimand, analysis))
        return {**answers, "status": jnp.where(too_large, jnp.uint8(Status.too_large), status)}
