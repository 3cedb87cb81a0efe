"""The refined power on NumPy's arrays, as the sum's first guess and where a sum would be slow."""

import numpy as np

from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ...core import Estimand, Plan, Strata, plan
from ...core.analysis import tested_estimand
from ...core.normal import normal_quantile
from ...core.refined import plain_size, power_by_side
from ...core.table import from_cells
from ..method import Powers

_INPUTS = ("tp", "fp", "fn", "tn", "critical", "sides", "null", "n")
_WIDTH = 64  # designs in one call


def least_cell_for_refined(critical: np.ndarray) -> np.ndarray:
    """Return the expected count in every cell from which the refined power is good to 0.001.

    `scripts/check_refined.py` measures that.
    """
    return np.maximum(400, 25 * critical**3)


def _design(inputs: Inputs) -> tuple[Strata, Plan]:
    tp, fp, fn, tn, critical, sides, null, _ = (inputs[name] for name in _INPUTS)
    test = plan(sides=sides, null=null)._replace(critical=critical)
    return from_cells(tp, fp, fn, tn, tp * tn - fp * fn), test


def _power_kernel(inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
    table, test = _design(inputs)
    favour, against = power_by_side(analysis, estimand, table, inputs["n"], test)
    return {"exact_power": favour + against, "type1_upper": favour}


def refined_powers(
    analysis: str, estimand: Estimand, cells: np.ndarray, test: np.ndarray, n: np.ndarray
) -> Powers:
    """Return the refined powers, where `n` has a row of sizes for each design.

    `cells` has the rows tp, fp, fn and tn, and `test` the critical value, the sides and the null.
    """
    columns = [*np.vstack([cells, test]).repeat(n.shape[1], axis=1), n.ravel()]
    either, favour = for_each_design(
        _power_kernel,
        ("exact_power", "type1_upper"),
        dict(zip(_INPUTS, columns, strict=True)),
        _WIDTH,
        estimand=tested_estimand(analysis, estimand),
        analysis=analysis,
    ).values()
    return Powers(favour.reshape(n.shape), np.minimum(either, 1).reshape(n.shape), 0 * n)


def _size_kernel(inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
    table, test = _design(inputs)
    test = test._replace(noncentrality=test.critical + normal_quantile(inputs["power"]))
    return {"n_refined": plain_size(analysis, estimand, table, test, inputs["n"])}


def refined_sizes(
    analysis: str,
    estimand: Estimand,
    cells: np.ndarray,
    test: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """Return where each design's refined power crosses the target, from half its `start` on."""
    inputs = dict(zip(_INPUTS, [*cells, *test, np.maximum(start / 2, 1)], strict=True))
    return for_each_design(
        _size_kernel,
        ("n_refined",),
        {**inputs, "power": target},
        _WIDTH,
        estimand=tested_estimand(analysis, estimand),
        analysis=analysis,
    )["n_refined"]
