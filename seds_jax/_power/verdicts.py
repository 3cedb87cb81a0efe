"""The planned test on flat arrays of observed tables: its verdicts, and where they turn."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.problem import Answers, Inputs
from ..core import Estimand, plan
from ..core.analysis import verdict
from ..core.counts import log_factorial
from ..core.numerics import traced_once


@traced_once
def _verdict(
    inputs: Inputs, estimand: Estimand, analysis: str, sampling: str, fp: Array, others: Array
) -> Array:
    test = plan(sides=inputs["sides"], null=inputs["null"], sampling=sampling)
    test, cells = (
        test._replace(critical=inputs["critical"]),
        (inputs["tp"], fp, inputs["fn"], others - fp),
    )
    return verdict(analysis, estimand, cells, test, log_factorial, inputs.get("known"))


def verdict_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    """`others` is the number of non-events, fp + tn."""
    return {
        "verdict": _verdict(inputs, estimand, analysis, sampling, inputs["fp"], inputs["others"])
    }


def cut_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    """The greatest fp whose verdict is above `bar`, by bisection.

    It is at least `floor`, and otherwise at most `high`, with a tn of at least `edge`.
    Then `more` non-events are added, one at a time. Each moves that `cut` up by one or not at all,
    and the binary digits of `rises`, from the right, say which.
    """

    def holds(fp: Array, others: Array) -> Array:
        above = _verdict(inputs, estimand, analysis, sampling, fp, others) > inputs["bar"]
        return above & (fp <= others - inputs["edge"]) & (fp <= inputs["high"])

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        cut, step = state
        return cut + step * holds(cut + step, inputs["others"]), step / 2

    def add_patient(state: tuple[Array, ...]) -> tuple[Array, ...]:
        added, digit, rises = state
        moved = cut + lax.population_count(rises)
        held = holds(moved + 1, inputs["others"] + added)
        return added + 1, 2 * digit, rises + digit * held

    steps = jnp.asarray(2.0 ** np.arange(16))
    longest = jnp.where(steps <= (inputs["high"] - inputs["floor"]).max(), steps, 0).max()
    cut = lax.while_loop(lambda state: state[1] >= 1, halve, (inputs["floor"], longest))[0]
    start: tuple[Array, ...] = (jnp.ones(()), jnp.int32(1), jnp.zeros(cut.shape, jnp.int32))
    more = inputs["more"].max()
    rises = lax.while_loop(lambda state: state[0] <= more, add_patient, start)[2]
    return {"cut": cut, "rises": rises}
