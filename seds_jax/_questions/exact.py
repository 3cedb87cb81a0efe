"""The parts of `exact` that are pure JAX."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._engine.problem import Answers, Inputs
from .._studies.association.formula import Design
from .._studies.association.study import Association
from .._studies.common import only_if
from .._vocabulary.flags import INFLATED, Status
from ..core import Estimand, Strata
from ..core.exact import null_strata, rejection_rates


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


@dataclass(frozen=True)
class SharedTables:
    """For flat arrays of designs that share n and the test, and so their rejection region."""

    study: Association

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        design, test = self.study.design(inputs, estimand), self.study.plan(inputs)

        def rates(table: Strata) -> tuple[Array, Array]:
            return rejection_rates(analysis, estimand, table, inputs["n"], test)

        # One compiled loop serves the design and its null.
        pair = design.strata, null_strata(estimand, design.strata, test.null)
        both = jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each)), *pair)
        (_, upper), (power, error) = jax.lax.map(rates, both)
        answers = {
            "exact_power": power,
            "type1_error": error,
            "type1_upper": upper,
            "type1_inflated": type1_inflated(upper, error, inputs).astype(jnp.uint8),
            "achieved_power": power,
            "formula_power": design.formula_power,
        }
        status = _status(design, inputs)
        return {**only_if(status == Status.ok, answers), "status": status}
