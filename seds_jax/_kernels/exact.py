"""Exact power and type I error, for flat arrays of designs that share n and the test."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._vocabulary.flags import Status
from ..core import Estimand, Strata
from ..core.exact import null_strata, rejection_rates
from .common import Answers, Inputs, only_if, plan_of
from .design import Design

CELLS = ("tp", "fp", "fn", "tn")
NULL_CELLS = tuple(f"null_{cell}" for cell in CELLS)
INFLATED = 1.2  # Cochran's tolerance: 0.06 for a nominal 0.05


def type1_inflated(upper: Any, either: Any, inputs: Any) -> Any:
    """Whether the error is well above its level in all, or in the part that favours the test."""
    limit = INFLATED * inputs["alpha"]
    return (either > limit) | (upper > limit / inputs["sides"])


def _status(design: Design, inputs: Inputs) -> Array:
    # With n given there is a power even if no n would reach the target.
    powered = ("n" in inputs) & (design.status == Status.infeasible)
    return jnp.where(powered, jnp.uint8(Status.ok), design.status)


def cells_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    """What a search needs of one design: its cells, those under the null, and its sizes."""
    design = Design(inputs, estimand)
    under_null = null_strata(estimand, design.strata, design.test.null)
    return {
        **dict(zip((*CELLS, *NULL_CELLS), (*design.strata[:4], *under_null[:4]), strict=True)),
        **design.answers(("n_wald", "n_final", "achieved_power")),
        "status": _status(design, inputs),
    }


def exact_kernel(inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
    design, test = Design(inputs, estimand), plan_of(inputs)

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
        "achieved_power": design.achieved_power,
    }
    status = _status(design, inputs)
    return {**only_if(status == Status.ok, answers), "status": status}
