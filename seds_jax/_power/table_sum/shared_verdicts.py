"""The sum for a test whose verdicts are in no known order: Wald's test of a user's contrast.

Every table must then be judged. Designs with the same size and test share those verdicts, which
makes a grid of them about thirty times quicker.
"""

from collections.abc import Iterator

import numpy as np

from ..._engine.call import Call
from ..._engine.problem import Answers, Convention, Inputs, Kernel
from ...core import Estimand, plan
from ...core.exact import rejection_rates
from ...core.table import from_cells

_CELLS = ("tp", "fp", "fn", "tn")
_SHARED = ("critical", "sides", "null", "n")
_LARGEST = 2000  # patients; above this two designs' likely tables hardly overlap
_FEWEST = 16  # so few designs are done one by one before this kernel has compiled


def _powers_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    tp, fp, fn, tn = (inputs[name] for name in _CELLS)
    table = from_cells(tp, fp, fn, tn, tp * tn - fp * fn)
    test = plan(sides=inputs["sides"], null=inputs["null"])._replace(critical=inputs["critical"])
    favour, either = rejection_rates("wald", estimand, table, inputs["n"], test)
    return {"favour": favour, "either": either}


_POWERS = Kernel(
    _powers_kernel, ("favour", "either"), Convention.JAX_ARRAYS, tile_points=256, long_loops=True
)


def shared_powers(
    estimand: Estimand, cells: np.ndarray, test: np.ndarray, n: np.ndarray
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield each group of designs that is worth sharing, with its powers in favour and in all.

    `cells` has the rows tp, fp, fn and tn, and `test` the critical value, the sides and the null.
    """
    distinct, group = np.unique(np.vstack([test, n]), axis=1, return_inverse=True)
    group = group.ravel()
    for number in np.flatnonzero((np.bincount(group) > _FEWEST) & (distinct[-1] <= _LARGEST)):
        members = np.flatnonzero(group == number)
        shared = dict(zip(_SHARED, distinct[:, number], strict=True))
        call = Call(_POWERS, shared, _CELLS, _POWERS.tile_points, estimand=estimand)
        yield members, list(call(*cells[:, members]).values())
