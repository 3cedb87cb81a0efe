"""The planned test, as verdicts on arrays of tables."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._engine.call import Call
from .._engine.problem import Convention, Kernel
from .._kernels.tables import cut_kernel, verdict_kernel
from ..core.analysis import SPARSE_COUNT
from ..core.estimands import BUILT_IN, RD, Estimand
from ..core.normal import normal_quantile
from ..core.sampled import Sampling

# The inputs that make a judge, and so must be the same throughout a tile.
TEST = ("alpha", "sides", "null", *Sampling._fields)


def critical_value(test: Mapping[str, Any]) -> float:
    return -float(normal_quantile(float(test["alpha"] / test["sides"])))


class Judge:
    def __init__(self, analysis: str, estimand: Estimand, inputs: Mapping[str, Any]) -> None:
        sides, null = float(inputs["sides"]), float(inputs.get("null", 0))
        self.two_sided, self.critical = sides == 2, critical_value(inputs)
        self._analysis, self._null = analysis, null
        self.nested, self.case_control = (float(inputs.get(name, 0)) for name in Sampling._fields)
        sampling = {name: 1.0 for name in Sampling._fields if inputs.get(name)}
        self.sampled = bool(sampling)
        # Only Wald's test depends on the estimand, so the others compile once for all of them.
        self._estimand = estimand if analysis == "wald" else RD

        def call(kernel: Callable[..., Any], results: str, columns: str, width: int) -> Call:
            return Call(
                Kernel(kernel, tuple(results.split()), Convention.JAX_ARRAYS),
                {"critical": self.critical, "sides": sides, "null": null, **sampling},
                tuple(columns.split()),
                width,
                analysis=analysis,
                estimand=self._estimand,
            )

        self._verdicts = call(
            verdict_kernel, "verdict", "tp fn others fp" + " known" * self.sampled, 4096
        )
        self._cuts = call(cut_kernel, "cut rises", "tp fn others bar floor high edge more", 1024)

    def verdicts(self, *columns: np.ndarray) -> np.ndarray:
        """For tp, fn, non-events and fp: 1 to reject in the test's favour, -1 against, else 0.

        A sampled study has a fifth column, the `known` of `wald_fit`.
        """
        columns = np.broadcast_arrays(*columns)
        found = self._verdicts(*(column.ravel() for column in columns))
        return found["verdict"].reshape(columns[0].shape)

    def cuts(self, *columns: np.ndarray, sizes: int) -> np.ndarray:
        """`cut_kernel`'s cut for each column, with a row for each of at most 32 sizes."""
        found = self._cuts(*columns, np.full(columns[0].size, sizes - 1.0))
        earlier = (1 << np.arange(sizes, dtype=np.uint32)[:, None]) - 1
        return found["cut"] + np.bitwise_count(found["rises"].astype(np.uint32) & earlier)

    def edge(self, tp: np.ndarray, fn: np.ndarray) -> np.ndarray:
        """The count from which the verdict can only fall as fp rises, and only rise as tn does.

        The score test and Fisher's always keep that order. Wald's keeps it where a step in fp or
        tn moves the estimate further than it moves the critical value times the standard error,
        and the 1/4 does not switch on. For the built-in estimands that holds from critical^2 / 4
        upwards; RD against a null other than 0 also needs tp and fn of critical^2. Nothing is
        assumed of other contrasts.
        """
        if self._analysis != "wald":
            return np.ones_like(tp)
        edge = max(math.ceil(self.critical**2 / 4), SPARSE_COUNT + 1)
        unordered = np.full(tp.shape, self._estimand not in BUILT_IN)
        if self._estimand == RD and self._null:
            unordered = np.minimum(tp, fn) < self.critical**2
        return np.where(unordered, 1e9, edge)
