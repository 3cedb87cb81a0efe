"""The planned test on arrays of observed tables: its verdicts, and where they turn."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._engine.call import Call
from ..._engine.problem import Answers, Convention, Inputs, Kernel
from ...core import Estimand, plan
from ...core.analysis import tested_estimand, verdict
from ...core.counts import log_factorial
from ...core.normal import normal_quantile
from ...core.numerics import traced_once
from ..enumeration import edges

TEST = ("alpha", "sides", "null")  # the inputs that fix a test


@traced_once
def _verdict(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str, fp: Array) -> Array:
    """Judge the tables with these false positives. The input `others` is fp + tn."""
    test = plan(sides=inputs["sides"], null=inputs["null"], sampling=sampling)
    test = test._replace(critical=inputs["critical"])
    cells = inputs["tp"], fp, inputs["fn"], inputs["others"] - fp
    return verdict(analysis, estimand, cells, test, log_factorial, inputs.get("known"))


def _verdict_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    return {"verdict": _verdict(inputs, estimand, analysis, sampling, inputs["fp"])}


def _cut_kernel(inputs: Inputs, estimand: Estimand, analysis: str, sampling: str) -> Answers:
    """Find by halving the greatest fp up to `high` that rejects in favour; or else `floor`."""

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        cut, step = state
        rejects = _verdict(inputs, estimand, analysis, sampling, cut + step) > 0
        return cut + step * (rejects & (cut + step <= inputs["high"])), step / 2

    steps = jnp.asarray(2.0 ** np.arange(16))
    longest = jnp.where(steps <= (inputs["high"] - inputs["floor"]).max(), steps, 0).max()
    cut, _ = lax.while_loop(lambda state: state[1] >= 1, halve, (inputs["floor"], longest))
    return {"cut": cut}


_VERDICTS = Kernel(_verdict_kernel, ("verdict",), Convention.JAX_ARRAYS, tile_points=4096)
_CUTS = Kernel(_cut_kernel, ("cut",), Convention.JAX_ARRAYS, tile_points=1024)


class Judge:
    """One analysis, at the level and the null in `test`, for NumPy's arrays of tables."""

    def __init__(
        self, analysis: str, estimand: Estimand, sampling: str, test: Mapping[str, Any]
    ) -> None:
        sides, null = float(test["sides"]), float(test.get("null", 0))
        critical = float(-normal_quantile(float(test["alpha"]) / sides))
        self._numbers = {"critical": critical, "sides": sides, "null": null}
        self._labels: dict[str, Any] = {
            "analysis": analysis,
            "estimand": tested_estimand(analysis, estimand),
            "sampling": sampling,
        }
        self._calls: dict[tuple[str, ...], Call] = {}

    def _call(self, kernel: Kernel, names: tuple[str, ...], columns: Any) -> dict[str, np.ndarray]:
        if names not in self._calls:
            width = kernel.tile_points
            self._calls[names] = Call(kernel, self._numbers, names, width, **self._labels)
        return self._calls[names](*columns)

    def verdicts(self, *columns: np.ndarray) -> np.ndarray:
        """Judge tables given as tp, fn, non-events and fp: 1 rejects in favour, and -1 against.

        A sampled study has a fifth column, which is the `known` of `wald_fit`.
        """
        columns = np.broadcast_arrays(*columns)
        names = ("tp", "fn", "others", "fp", "known")[: len(columns)]
        found = self._call(_VERDICTS, names, [column.ravel() for column in columns])
        return found["verdict"].reshape(columns[0].shape)

    def cuts(self, *columns: np.ndarray) -> np.ndarray:
        """Return the greatest fp that rejects, given tp, fn, non-events, and the ends to search."""
        return self._call(_CUTS, ("tp", "fn", "others", "floor", "high"), columns)["cut"]

    def edge(self, tp: np.ndarray, fn: np.ndarray) -> np.ndarray:
        """Return the count of fp and of tn from which the verdict only falls as fp rises.

        RD against a null other than 0 keeps that order only where tp and fn are critical^2 or more.
        """
        critical, null = self._numbers["critical"], self._numbers["null"]
        analysis, estimand = self._labels["analysis"], self._labels["estimand"]
        full, thin = edges(analysis, estimand, np.full(2, critical), np.array([0, null]))[0]
        return np.where(np.minimum(tp, fn) < critical**2, thin, full)
