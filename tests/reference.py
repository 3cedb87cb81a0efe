"""The paper's formulas as it writes them, sharing nothing with the package.

They run on NumPy arrays, or on mpmath numbers with `log=mpmath.log`.
"""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

Z = ndtri(0.975) + ndtri(0.8)


def link(estimand, p, log=np.log):
    """f(p) and f'(p)."""
    if estimand == "RD":
        return p, 1
    if estimand == "logRR":
        return log(p), 1 / p
    if estimand == "logOR":
        return log(p / (1 - p)), 1 / (p * (1 - p))
    return log(-log(1 - p)), -1 / ((1 - p) * log(1 - p))


def contrast(estimand, p1, p0, size1, size0, log=np.log):
    (f1, slope1), (f0, slope0) = link(estimand, p1, log), link(estimand, p0, log)
    return f1 - f0, slope1**2 * p1 * (1 - p1) / size1 + slope0**2 * p0 * (1 - p0) / size0


def design(estimand, se, sp, prevalence, null=0, log=np.log):
    tau = prevalence * se + (1 - prevalence) * (1 - sp)
    p1, p0 = prevalence * se / tau, prevalence * (1 - se) / (1 - tau)
    effect, variance = contrast(estimand, p1, p0, tau, 1 - tau, log)
    efficiency = (effect - null) ** 2 / variance
    wald = Z**2 / efficiency
    c1, c0 = ((t * wald * p + 0.5) / (t * wald + 1) for t, p in ((tau, p1), (1 - tau, p0)))
    corrected_effect, corrected_variance = contrast(estimand, c1, c0, tau, 1 - tau, log)
    cc = Z**2 * corrected_variance / (corrected_effect - null) ** 2
    final = np.maximum(np.maximum(wald, cc), 10 / prevalence)
    d_efficiency = tau * (1 - tau) / (p1 * (1 - p1) * p0 * (1 - p0))
    return SimpleNamespace(**locals())


def on_curve(estimand, auc, threshold, prevalence, sd_ratio=1):
    mean = np.sqrt(1 + sd_ratio**2) * ndtri(auc)
    return design(estimand, ndtr((mean - threshold) / sd_ratio), ndtr(threshold), prevalence)


def wald_z(estimand, tp, fp, fn, tn, null=0):
    extra = 0.25 * (np.min([tp, fp, fn, tn], axis=0) <= 1)
    tp, fp, fn, tn = (cell + extra for cell in (tp, fp, fn, tn))
    effect, variance = contrast(estimand, tp / (tp + fp), fn / (fn + tn), tp + fp, fn + tn)
    return (effect - null) / np.sqrt(variance)


def brute_force_power(estimand, se, sp, prevalence, n, sides=2, null=0):
    """The rejection probability over every table there is."""
    tp, fp, fn = np.indices((n + 1,) * 3).reshape(3, -1)
    tables = np.array([tp, fp, fn, n - tp - fp - fn])[:, tp + fp + fn <= n]
    cells = np.array([se, 1 - sp, 1 - se, sp]) * np.array([prevalence, 1 - prevalence] * 2)
    z = wald_z(estimand, *tables, null)
    rejected = (abs(z) if sides == 2 else z) > ndtri(1 - 0.05 / sides)
    return stats.multinomial.pmf(tables.T, n, cells)[rejected].sum()
