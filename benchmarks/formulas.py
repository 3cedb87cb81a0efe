"""The package's formulas, with the same algebra, for the peers in NumPy, Numba and SciPy.

`table` and `sized` work on NumPy arrays and on scalars, and Numba compiles them as they are.
"""

from typing import Any

import numpy as np
from numba import njit, prange
from numba.extending import register_jitable
from scipy.special import ndtr, ndtri

ESTIMANDS = ("RD", "logRR", "logOR", "logHR")
Z2 = float(ndtri(0.975) + ndtri(0.8)) ** 2


@register_jitable(fastmath=True, forceinline=True, error_model="numpy")
def efficiency(
    which: int, a: Any, b: Any, c: Any, d: Any, det: Any, t1: Any, t0: Any, odds: Any
) -> Any:
    """From the cells tp, fp, fn and tn, the strata's shares, and the log odds ratio."""
    n1, n0 = a + b, c + d
    if which == 0:
        effect, top1, bottom1, top0, bottom0 = det / (n1 * n0), a * b, n1 * n1, c * d, n0 * n0
    elif which == 1:
        effect, top1, bottom1, top0, bottom0 = np.log1p(det / (c * n1)), b, a, d, c
    elif which == 2:
        effect, top1, bottom1, top0, bottom0 = odds, n1 * n1, a * b, n0 * n0, c * d
    else:
        h1, h0 = np.log1p(a / b), np.log1p(c / d)
        effect, top1, bottom1, top0, bottom0 = np.log(h1 / h0), a, b * h1 * h1, c, d * h0 * h0
    bottom1, bottom0 = bottom1 * t1, bottom0 * t0
    return effect * effect * bottom1 * bottom0 / (top1 * bottom0 + top0 * bottom1)


@register_jitable(fastmath=True, forceinline=True, error_model="numpy")
def table(se: Any, fnr: Any, sp: Any, fpr: Any, p: Any) -> Any:
    a, b, c, d = p * se, (1 - p) * fpr, p * fnr, (1 - p) * sp
    return a, b, c, d, p * (1 - p) * (se - fpr), a + b, c + d


@register_jitable(fastmath=True, forceinline=True, error_model="numpy")
def sized(which: int, cells: Any, odds: Any, floor: Any) -> Any:
    """The efficiency and the unrounded final size."""
    a, b, c, d, det, t1, t0 = cells
    plain = efficiency(which, a, b, c, d, det, t1, t0, odds)
    k = plain * (0.5 / Z2)
    a, b, c, d, det = a + k, b + k, c + k, d + k, det + k * (a + d - b - c)
    if which == 2:
        odds = np.log1p(det / (b * c))
    corrected = efficiency(which, a, b, c, d, det, t1, t0, odds)
    return plain, np.maximum(Z2 / np.minimum(plain, corrected), floor)


def roc(auc: Any, threshold: Any) -> tuple[Any, ...]:
    """Se, FNR, Sp, FPR and the log odds ratio."""
    mean = 2**0.5 * ndtri(auc)
    se, fnr, sp, fpr = (
        ndtr(mean - threshold),
        ndtr(threshold - mean),
        ndtr(threshold),
        ndtr(-threshold),
    )
    return se, fnr, sp, fpr, np.log1p((se - fpr) / (fnr * fpr))


def outputs(*axes: np.ndarray) -> tuple[np.ndarray, ...]:
    shape = (len(ESTIMANDS), *(axis.size for axis in axes))
    return np.empty(shape), np.empty(shape), np.empty(shape, np.uint8)


def numpy_sweep(
    auc: np.ndarray, threshold: np.ndarray, prevalence: np.ndarray
) -> tuple[np.ndarray, ...]:
    plain, final, status = outputs(auc, threshold, prevalence)
    se, fnr, sp, fpr, odds = roc(auc[:, None, None], threshold[:, None])
    cells = table(se, fnr, sp, fpr, prevalence)
    for which in range(len(ESTIMANDS)):
        plain[which], size = sized(which, cells, odds, 10 / prevalence)
        final[which], status[which] = np.ceil(size * (1 - 1e-12)), 2 - (se > fpr)
    return plain, final, status


@njit(parallel=True, fastmath=True, error_model="numpy")
def _loop(points: Any, prevalence: Any, plain: Any, final: Any, status: Any) -> None:
    floors = 10 / prevalence
    for row in prange(points.shape[0]):
        se, fnr, sp, fpr, odds = points[row]
        for k in range(prevalence.size):
            cells = table(se, fnr, sp, fpr, prevalence[k])
            for which in range(4):
                plain[which, row, k], size = sized(which, cells, odds, floors[k])
                final[which, row, k], status[which, row, k] = (
                    np.ceil(size * (1 - 1e-12)),
                    2 - (se > fpr),
                )


def numba_sweep(
    auc: np.ndarray, threshold: np.ndarray, prevalence: np.ndarray
) -> tuple[np.ndarray, ...]:
    out = outputs(auc, threshold, prevalence)
    points = np.stack(np.broadcast_arrays(*roc(auc[:, None], threshold)), axis=-1).reshape(-1, 5)
    _loop(points, prevalence, *(array.reshape(4, -1, prevalence.size) for array in out))
    return out
