"""`exact` where each design has sizes of its own, or a size too large to share tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.call import for_each_design
from .._kernels.common import Answers
from .._kernels.exact import CELLS, NULL_CELLS, cells_kernel, type1_inflated
from .._vocabulary.flags import Status
from ..core import Estimand
from ..core.counts import MAX_N
from .curve import power_at
from .judge import Judge
from .size import least_size

AT_N = ("exact_power", "type1_error", "type1_upper", "type1_inflated", "achieved_power")
VERIFIED = ("n_verified", "n_verified_power", "n_verified_type1_error", "n_verified_type1_upper")
SEARCHED = (*VERIFIED, "n_exact", "n_exact_power", "n_exact_type1_error")
_FACTS = (*CELLS, *NULL_CELLS, "n_wald", "n_final", "achieved_power", "status")


@dataclass(frozen=True)
class ExactSearch:
    """Computes only what its `variables` need."""

    variables: tuple[str, ...]

    def _wants(self, *starts: str) -> bool:
        return any(name.startswith(starts) for name in self.variables)

    def __call__(self, inputs: Mapping[str, Any], estimand: Estimand, analysis: str) -> Answers:
        judge, target = Judge(analysis, estimand, inputs), inputs["power"]
        facts = for_each_design(cells_kernel, _FACTS, inputs, estimand=estimand)
        ok = facts["status"] == Status.ok
        cells, null_cells = (
            np.where(ok, [facts[name] for name in names], np.nan) for names in (CELLS, NULL_CELLS)
        )
        n = inputs.get("n", facts["n_final"])
        sizes = {"n_final": n}
        if self._wants("n_exact"):
            sizes["n_exact"] = least_size(judge, cells, target, np.ones(n.size), facts["n_wald"])
        if self._wants("n_verified"):
            # The first run on target is the verified one too, unless it starts below n_final.
            first = sizes.get("n_exact", 0 * n)
            later = least_size(judge, cells, target, np.where(first < n, n, np.nan))
            sizes["n_verified"] = np.where(first < n, later, first)
        too_large = ok & ~np.all([size <= MAX_N for size in sizes.values()], axis=0)

        answers: Answers = {**sizes, "type1_inflated": False}
        for name, size in sizes.items():
            prefix = "" if name == "n_final" else f"{name}_"
            if (power := f"{prefix or 'exact_'}power") in self.variables:
                answers[power] = power_at(judge, cells, size).either
            if self._wants(f"{prefix}type1", "type1_inflated"):
                upper, error, _ = power_at(judge, null_cells, size)
                answers |= {f"{prefix}type1_error": error, f"{prefix}type1_upper": upper}
                answers["type1_inflated"] |= type1_inflated(upper, error, inputs)
        return {
            **answers,
            **{name: np.where(ok, facts[name], np.nan) for name in ("n_final", "achieved_power")},
            "status": np.where(too_large, Status.too_large, facts["status"]),
        }
