"""The planned test, as verdicts on arrays of tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine.call import Call
from .._engine.problem import Convention, Kernel
from ..core.analysis import SPARSE_COUNT
from ..core.estimands import BUILT_IN, RD, Estimand
from ..core.normal import normal_quantile
from .verdicts import cut_kernel, verdict_kernel

# The inputs that make a judge.
TEST = ("alpha", "sides", "null")
_VERDICTS = Kernel(verdict_kernel, ("verdict",), Convention.JAX_ARRAYS, tile_points=4096)
_CUTS = Kernel(cut_kernel, ("cut", "rises"), Convention.JAX_ARRAYS, tile_points=1024)


class Judge:
    def __init__(
        self, analysis: str, estimand: Estimand, sampling: str, test: Mapping[str, Any]
    ) -> None:
        sides, null = float(test["sides"]), float(test.get("null", 0))
        self.two_sided, self.critical = sides == 2, -normal_quantile(float(test["alpha"]) / sides)
        self._analysis, self._null, self._sampling = analysis, null, sampling
        # Only Wald's test depends on the estimand, so the others compile once for all of them.
        self._estimand = estimand if analysis == "wald" else RD
        self._numbers = {"critical": float(self.critical), "sides": sides, "null": null}
        self._calls: dict[tuple[str, ...], Call] = {}

    def _call(self, kernel: Kernel, names: tuple[str, ...], columns: Any) -> dict[str, np.ndarray]:
        if names not in self._calls:
            self._calls[names] = Call(
                kernel,
                self._numbers,
                names,
                kernel.tile_points,
                analysis=self._analysis,
                estimand=self._estimand,
                sampling=self._sampling,
            )
        return self._calls[names](*columns)

    def verdicts(self, *columns: np.ndarray) -> np.ndarray:
        """For tp, fn, non-events and fp: 1 to reject in the test's favour, -1 against, else 0.

        A sampled study has a fifth column, the `known` of `wald_fit`.
        """
        columns = np.broadcast_arrays(*columns)
        names = ("tp", "fn", "others", "fp", "known")[: len(columns)]
        found = self._call(_VERDICTS, names, [column.ravel() for column in columns])
        return found["verdict"].reshape(columns[0].shape)

    def cuts(self, *columns: np.ndarray, sizes: int) -> np.ndarray:
        """`cut_kernel`'s cut for each column, with a row for each of at most 32 sizes."""
        names = ("tp", "fn", "others", "bar", "floor", "high", "edge", "more")
        found = self._call(_CUTS, names, [*columns, np.full(columns[0].size, sizes - 1.0)])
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
