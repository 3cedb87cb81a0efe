"""Exact power and type I error, for flat arrays of designs that share n and the test."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from .._cube.flags import SPARSE_CELL, Status
from ..core import Estimand, Plan, Strata, power
from ..core.exact import MAX_N, exact_power, exact_size, null_strata
from .common import Answers, Inputs, first_that_holds, only_if, plan_of
from .design import Design

AT_N = ("exact_power", "type1_error", "type1_inflated", "achieved_power")
SEARCHED = ("n_exact", "n_exact_power", "n_exact_type1_error")
MAX_SEARCH = 5000
INFLATED = 1.2  # Cochran's tolerance: 0.06 for a nominal 0.05


def _power_and_size(estimand: Estimand, s: Strata, sizes: Array, test: Plan) -> Array:
    """Power and type I error (columns) at each of these sizes (rows), by one compiled loop."""
    tables = jax.tree.map(
        lambda *pair: jnp.stack(jnp.broadcast_arrays(*pair)), s, null_strata(estimand, s, test.null)
    )
    return jax.lax.map(
        lambda n: jax.lax.map(lambda table: exact_power(estimand, table, n, test), tables), sizes
    )


def _hopeless(estimand: Estimand, s: Strata, inputs: Inputs) -> Array:
    """Whether the formula, with cells full enough to trust it, is far off target at the limit."""
    weak = power(estimand, s, MAX_SEARCH, plan_of(inputs)) < inputs["power"] - 0.25
    return weak & (s.min_cell * MAX_SEARCH > 10 * SPARSE_CELL)


@dataclass(frozen=True)
class ExactKernel:
    """Without `n` it takes a single design, since each has its own sizes."""

    search: bool

    def __call__(self, inputs: Inputs, estimand: Estimand) -> Answers:
        design, test = Design(inputs, estimand), plan_of(inputs)
        s, status, answers = design.strata, design.status, {}
        if "n" in inputs:
            sizes = inputs["n"][None]
            # With n given there is a power even if no n would reach the target.
            status = jnp.where(status == Status.infeasible, Status.ok.value, status)
        else:
            answers["n_final"] = design.n_final
            too_large = design.n_final > MAX_N
            if self.search:
                limit = jnp.where(
                    (status == Status.ok) & ~_hopeless(estimand, s, inputs), MAX_SEARCH, 0
                )
                answers["n_exact"] = exact_size(estimand, s, inputs["power"], test, limit)
                too_large |= jnp.isnan(answers["n_exact"])
            sizes = jnp.stack(list(answers.values()))
            status = first_that_holds({Status.too_large: too_large & (status == Status.ok)}, status)
        rates = _power_and_size(estimand, s, sizes, test)
        answers.update(zip(("exact_power", "type1_error"), rates[0], strict=True))
        answers.update(zip(("n_exact_power", "n_exact_type1_error"), rates[-1], strict=True))
        answers["type1_inflated"] = (
            (rates[:, 1] > INFLATED * inputs["alpha"]).any(0).astype(jnp.uint8)
        )
        answers["achieved_power"] = design.achieved_power
        answered = (status == Status.ok) | (status == Status.too_large)
        return {**only_if(answered, answers), "status": status}
