"""The planned test on flat arrays of observed tables: its verdicts, and where they turn."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._engine.problem import Answers, Inputs
from ...core import Estimand, plan
from ...core.analysis import verdict
from ...core.counts import log_factorial
from ...core.numerics import traced_once


@traced_once
def _verdict(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str, fp: Array) -> Array:
    test = plan(sides=inputs["sides"], null=inputs["null"], sampling=sampling)
    test, cells = (
        test._replace(critical=inputs["critical"]),
        (inputs["tp"], fp, inputs["fn"], inputs["others"] - fp),
    )
    return verdict(analysis, estimand, cells, test, log_factorial, inputs.get("known"))


def verdict_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    """`others` is the number of non-events, fp + tn."""
    return {"verdict": _verdict(inputs, estimand, analysis, sampling, inputs["fp"])}


def cut_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    """The greatest fp up to `high` that rejects in the test's favour; or else `floor`."""

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        cut, step = state
        rejects = _verdict(inputs, estimand, analysis, sampling, cut + step) > 0
        return cut + step * (rejects & (cut + step <= inputs["high"])), step / 2

    steps = jnp.asarray(2.0 ** np.arange(16))
    longest = jnp.where(steps <= (inputs["high"] - inputs["floor"]).max(), steps, 0).max()
    return {
        "cut": lax.while_loop(lambda state: state[1] >= 1, halve, (inputs["floor"], longest))[0]
    }
