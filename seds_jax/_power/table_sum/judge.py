"""The planned test, as verdicts on arrays of tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._engine.call import Call
from ..._engine.problem import Convention, Kernel
from ...core.analysis import tested_estimand
from ...core.estimands import Estimand
from ...core.normal import normal_quantile
from ..enumeration import edges
from .verdicts import cut_kernel, verdict_kernel

# The inputs that make a judge.
TEST = ("alpha", "sides", "null")
_VERDICTS = Kernel(verdict_kernel, ("verdict",), Convention.JAX_ARRAYS, tile_points=4096)
_CUTS = Kernel(cut_kernel, ("cut",), Convention.JAX_ARRAYS, tile_points=1024)


class Judge:
    def __init__(
        self, analysis: str, estimand: Estimand, sampling: str, test: Mapping[str, Any]
    ) -> None:
        sides, null = float(test["sides"]), float(test.get("null", 0))
        critical = -normal_quantile(float(test["alpha"]) / sides)
        self._analysis, self._null, self._sampling = analysis, null, sampling
        self._estimand = tested_estimand(analysis, estimand)
        self._numbers = {"critical": float(critical), "sides": sides, "null": null}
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

    def cuts(self, *columns: np.ndarray) -> np.ndarray:
        """`cut_kernel` for tp, fn, non-events, and the `floor` and `high` of ordered tables."""
        return self._call(_CUTS, ("tp", "fn", "others", "floor", "high"), columns)["cut"]

    def edge(self, tp: np.ndarray, fn: np.ndarray) -> np.ndarray:
        """The count of fp and of tn from which the verdict only falls as fp rises.

        RD against a null other than 0 keeps that order only where tp and fn are critical^2 or more.
        """
        critical = np.array([self._numbers["critical"]] * 2)
        full, thin = edges(self._analysis, self._estimand, critical, np.array([0, self._null]))[0]
        return np.where(np.minimum(tp, fn) < critical[0] ** 2, thin, full)
