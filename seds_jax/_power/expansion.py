"""The second-order power, where it stands in for a sum that would be slow."""

import numpy as np

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from ..core import Estimand, plan
from ..core.refined import expanded_rates
from ..core.table import from_cells
from .method import Powers

_INPUTS = ("tp", "fp", "fn", "tn", "critical", "sides", "null", "n")


def least_cell_for_expansion(critical: np.ndarray) -> np.ndarray:
    """With so many patients expected in every cell, it is within 0.001 of the sum.

    Its error is at most about 0.2 over the least cell, and for Fisher's test 0.013 critical^3 over
    that cell. `scripts/check_expansion.py` measures it.
    """
    return np.maximum(400, 25 * critical**3)


def expansion_kernel(inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
    tp, fp, fn, tn, critical, sides, null, n = (inputs[name] for name in _INPUTS)
    test = plan(sides=sides, null=null)._replace(critical=critical)
    table = from_cells(tp, fp, fn, tn, tp * tn - fp * fn)
    favour, against = expanded_rates(analysis, estimand, table, n, test)
    return {"exact_power": favour + against, "type1_upper": favour}


def expanded_powers(
    analysis: str, estimand: Estimand, cells: np.ndarray, test: np.ndarray, n: np.ndarray
) -> Powers:
    """`n` has a row of sizes for each design. `cells` and `test` are as for `Lines.of`."""
    columns = [*np.vstack([cells, test]).repeat(n.shape[1], axis=1), n.ravel()]
    either, favour = for_each_design(
        expansion_kernel,
        ("exact_power", "type1_upper"),
        dict(zip(_INPUTS, columns, strict=True)),
        1024,
        estimand=estimand,
        analysis=analysis,
    ).values()
    return Powers(favour.reshape(n.shape), np.minimum(either, 1).reshape(n.shape), 0 * n)
