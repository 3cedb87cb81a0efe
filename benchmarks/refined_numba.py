"""The refined size of the default test, by the same algorithm in parallel Numba.

It is for a cohort, two-sided at 0.05, with 80% power and 10 events. The package's
`core/nodes.py`, `deviates.py`, `rejection.py` and `refined.py` explain the steps.
"""

import math
from typing import Any

import numba
import numpy as np
from scipy.special import ndtri

CRITICAL, QUANTILE = float(ndtri(0.975)), float(ndtri(0.8))
ROWS, COLUMNS = 12, 20
compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def poisson_weight(count: float, mean: float) -> float:
    count = max(count, -1.0)
    shifted = count + 3
    exponent = count * math.log(mean / shifted) + count - mean - 1 / (12 * shifted)
    return math.exp(exponent) * (count + 1) * (count + 2) / shifted**2 / math.sqrt(shifted)


@compiled
def nodes(trials: float, chance: float, size: int) -> Any:
    mean = trials * chance
    deviation, middle = math.sqrt(mean * (1 - chance)), mean + 1 - 2 * chance
    first = max(middle - 3.4 * deviation, 0.0) if mean > 1 else 0.0
    spacing = max((middle + 3.4 * deviation - first) / (size - 1), 1.0)
    fade = min((spacing - 1) / 0.15, 1.0)
    fade = fade * fade * (3 - 2 * fade)
    count, weight = first * fade + spacing * np.arange(size), np.empty(size)
    for i in range(size):
        rest = poisson_weight(trials - count[i], trials - mean)
        weight[i] = poisson_weight(count[i], mean) * rest
    weight /= weight.sum()
    centred = count - (weight * count).sum()
    score = centred / math.sqrt((weight * centred**2).sum() + 1e-12)
    kept = math.sqrt(1 - fade * (0.4 * spacing / max(deviation, 1.0)) ** 2)
    count += fade * (np.maximum(mean + score * kept * deviation, 0) - count)
    return count, weight, score, fade * (0.4 / kept) ** 2, kept


@compiled
def deviance(tp: float, fp: float, fn: float, tn: float) -> float:
    n = tp + fp + fn + tn
    return 2 * (
        tp * math.log(tp * n / ((tp + fp) * (tp + fn)))
        + fp * math.log(fp * n / ((tp + fp) * (fp + tn)))
        + fn * math.log(fn * n / ((fn + tn) * (tp + fn)))
        + tn * math.log(tn * n / ((fn + tn) * (fp + tn)))
    )


@compiled
def mid_p_deviate(tp: float, fp: float, fn: float, tn: float) -> float:
    tp, fp, fn, tn = max(tp, 1e-6), max(fp, 1e-6), max(fn, 1e-6), max(tn, 1e-6)
    square, excess = max(deviance(tp, fp, fn, tn), 0.0) + 1e-9, tp * tn - fp * fn
    fp += max(1 - fp / 4, 0.0) / math.tau
    fn += max(1 - fn / 4, 0.0) / math.tau
    margins = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn)
    score = (tp * tn - fp * fn) ** 2 * (tp + fp + fn + tn) / margins
    score = score * 4 * tp * tn * fp * fn / (tp * tn + fp * fn) ** 2 + 1e-9
    adjustment = math.log(score / square) / max(square, 0.5)
    return math.sqrt(square) * (max(1 + adjustment / 2, 0.0) if excess > 0 else -1.0)


@compiled
def power(tp: float, fp: float, fn: float, tn: float, n: float) -> float:
    """The test is unchanged if tp and tn, or fp and fn, change places, so the rarer come first."""
    tp, tn, fp, fn = min(tp, tn), max(tp, tn), min(fp, fn), max(fp, fn)
    rows, row_weight, u, row_blur, row_kept = nodes(n, fp, ROWS)
    columns, column_weight, v, column_blur, column_kept = nodes(n, tp, COLUMNS)
    share, z, variance = fn / (fn + tn), np.empty((ROWS, COLUMNS)), np.empty((ROWS, COLUMNS))
    for i in range(ROWS):
        for j in range(COLUMNS):
            line = max(n - rows[i] - columns[j], 0.5)
            spread = math.sqrt(line * share * (1 - share))
            few, many = max(line * share - spread, 0.0), min(line * share + spread, line)
            below = mid_p_deviate(columns[j], rows[i], few, line - few)
            above = mid_p_deviate(columns[j], rows[i], many, line - many)
            z[i, j], variance[i, j] = (below + above) / 2, (above - below) ** 2 / 4
    correlation = -math.sqrt(fp * tp / ((1 - fp) * (1 - tp))) / (row_kept * column_kept)
    total = 0.0
    for i in range(ROWS):
        up, down = max(i - 1, 0), min(i + 1, ROWS - 1)
        for j in range(COLUMNS):
            left, right = max(j - 1, 0), min(j + 1, COLUMNS - 1)
            blur = ((z[down, j] - z[up, j]) / (down - up)) ** 2 * row_blur
            blur += ((z[i, right] - z[i, left]) / (right - left)) ** 2 * column_blur
            rejects = math.erfc(
                (CRITICAL - z[i, j]) / math.sqrt(2 * (variance[i, j] + blur + 1e-6))
            )
            joint = 1 + correlation * u[i] * v[j]
            joint += correlation**2 / 2 * (u[i] ** 2 - 1) * (v[j] ** 2 - 1)
            total += row_weight[i] * column_weight[j] * joint * rejects / 2
    return total


@compiled
def quantile(chance: float) -> float:
    z = 0.0
    for _ in range(12):  # Newton's method, which from 0 cannot overshoot
        z -= (math.erfc(-z / 2**0.5) / 2 - chance) * math.sqrt(math.tau) * math.exp(z * z / 2)
    return z


@compiled
def size(se: float, sp: float, prevalence: float) -> float:
    tp, fn = prevalence * se, prevalence * (1 - se)
    fp, tn = (1 - prevalence) * (1 - sp), (1 - prevalence) * sp
    least = math.sqrt(10 / prevalence)
    root = max((CRITICAL + QUANTILE) / math.sqrt(deviance(tp, fp, fn, tn)), least)
    last_root, last_miss, too_small, enough = root, 0.0, 0.0, 1.6**3 * root
    for _ in range(3):
        miss = quantile(min(max(power(tp, fp, fn, tn, root**2), 1e-4), 1 - 1e-4)) - QUANTILE
        slope = max(miss + QUANTILE + CRITICAL, 1.0) / root
        if abs(root - last_root) > 1e-6 * root:
            slope = min(max((miss - last_miss) / (root - last_root), slope / 5), slope * 5)
        if miss < 0:
            too_small = root
        else:
            enough = root
        last_root, last_miss = root, miss
        root = min(max(root - miss / slope, root / 1.6), root * 1.6)
        if not too_small <= root <= enough:
            root = (too_small + enough) / 2
        root = max(root, least)
    return root**2


@numba.njit(parallel=True)
def numba_sizes(se: np.ndarray, sp: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
    """Unrounded, and not yet raised to any estimand's size by the paper's formula."""
    sizes = np.empty(se.size)
    for i in numba.prange(se.size):
        sizes[i] = size(se[i], sp[i], prevalence[i])
    return sizes
