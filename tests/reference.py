"""The paper's formulas as it writes them, sharing nothing with the package.

They run on NumPy arrays, or on mpmath numbers with `log=mpmath.log`.
"""

import functools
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


def verdicts(estimand, tp, fp, fn, tn, analysis="wald", alpha=0.05, sides=2, null=0):
    """1 for a rejection in the test's favour, -1 for one against it, and else 0."""
    tp, fp, fn, tn = np.broadcast_arrays(tp, fp, fn, tn)
    n, margins = tp + fp + fn + tn, np.prod([tp + fp, fn + tn, tp + fn, fp + tn], 0, float)
    if analysis == "fisher":
        given = stats.hypergeom(n, tp + fn, tp + fp)
        up, down = (p <= alpha / sides * (1 + 1e-9) for p in (given.sf(tp - 1), given.cdf(tp)))
    else:
        z = (tp * tn - fp * fn) * np.sqrt(n / np.maximum(margins, 1))
        z = z if analysis == "score" else wald_z(estimand, tp, fp, fn, tn, null)
        up, down = z > ndtri(1 - alpha / sides), -z > ndtri(1 - alpha / sides)
    return (margins > 0) * (1 * up - (sides == 2) * down)


def every_table(n):
    tp, fp, fn = np.indices((n + 1,) * 3).reshape(3, -1)
    return np.array([tp, fp, fn, n - tp - fp - fn])[:, tp + fp + fn <= n]


def brute_force_power(estimand, se, sp, prevalence, n, sides=2, null=0, **test):
    """The rejection probability over every table there is."""
    tables = every_table(n)
    cells = np.array([se, 1 - sp, 1 - se, sp]) * np.array([prevalence, 1 - prevalence] * 2)
    rejected = verdicts(estimand, *tables, sides=sides, null=null, **test) != 0
    return stats.multinomial.pmf(tables.T, n, cells)[rejected].sum()


def true_power(estimand, se, sp, prevalence, n, **test):
    """The same over every table of some weight, so it is under the truth by at most 1e-7."""

    def likely(trials, p):
        counts = np.arange(trials + 1)
        mass = np.exp(stats.binom._logpmf(counts, trials, p))
        kept = (mass.cumsum() > 1e-8) & (mass[::-1].cumsum()[::-1] > 1e-8)
        return counts[kept], mass[kept]

    n, total = int(n), 0.0
    for events, weight in zip(*likely(n, prevalence), strict=True):
        (tp, rows), (fp, columns) = likely(events, se), likely(n - events, 1 - sp)
        table = tp[:, None], fp, events - tp[:, None], n - events - fp
        total += weight * (rows @ (verdicts(estimand, *table, **test) != 0) @ columns)
    return total


def verified_size(estimand, se, sp, prevalence, start, target=0.8, **test):
    """The first run of 21 on target. Each is tried from its far end, which rules out the most."""
    power = functools.cache(lambda n: true_power(estimand, se, sp, prevalence, n, **test))
    start = int(start)
    while failed := next((n for n in range(start + 20, start - 1, -1) if power(n) < target), 0):
        start = failed + 1
    return start
