"""The paper's formulas as it writes them, sharing nothing with the package.

They run on NumPy arrays, or on mpmath numbers with `log=mpmath.log`.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, log_expit, logit, ndtr, ndtri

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


def conditional_p_values(analysis, tp, fp, fn, tn):
    """In the test's favour and against it, by adding up the chances of the possible tp."""
    tp, fp, fn, tn = (np.asarray(cell)[..., None] for cell in (tp, fp, fn, tn))
    reach = np.minimum(tp, tn).max(), np.minimum(fp, fn).max()
    moved = np.arange(-int(reach[0]), int(reach[1]) + 1)
    cells = tp + moved, fp - moved, fn - moved, tn + moved
    logs = -sum(gammaln(np.maximum(cell, -1) + 1) for cell in cells)
    chances = np.exp(logs - logs.max(-1, keepdims=True))
    chances /= chances.sum(-1, keepdims=True)
    own = (moved == 0) * (1 if analysis == "fisher" else 0.5)
    return chances @ ((moved > 0) + own), chances @ ((moved < 0) + own)


def mid_p_value(tp, fp, fn, tn):
    """In the test's favour, for very many tables: the sum goes one term at a time."""
    logs = sum(gammaln(margin + 1) for margin in (tp + fp, fn + tn, tp + fn, fp + tn))
    term = np.exp(logs - sum(gammaln(count + 1) for count in (tp, fp, fn, tn, tp + fp + fn + tn)))
    total, going = term / 2, np.flatnonzero(tp * tn > fp * fn)
    total[tp * tn <= fp * fn], term, moved = 1, term[going], 0
    while going.size:
        a, b, c, d = (cell[going] for cell in (tp, fp, fn, tn))
        term = term * (b - moved) * (c - moved) / ((a + moved + 1) * (d + moved + 1))
        total[going] += term
        going, term, moved = going[term > 1e-10], term[term > 1e-10], moved + 1
    return total


def _positive_risk(estimand, p0, effect):
    """The risk after a positive test that gives this effect."""
    if estimand in ("RD", "logRR"):
        return p0 + effect if estimand == "RD" else p0 * np.exp(effect)
    if estimand == "logOR":
        return expit(logit(p0) + effect)
    return -np.expm1(np.log1p(-p0) * np.exp(effect))


def _log_odds_under_the_null(estimand, null, sampling, prevalence, free):
    """Those of a study's binomials, where `free` are nuisance parameters that have no bounds."""
    low, high = (max(-null, 0), min(1 - null, 1)) if estimand == "RD" else (0, 1)
    high = min(np.exp(-null), 1) if estimand == "logRR" else high
    p0, tau = low + (high - low) * expit(free[0]), expit(free[-1])
    if sampling == "case_control":  # the prevalence is known, so tau fixes the risks
        for _ in range(55):
            p0 = (low + high) / 2
            is_high = tau * _positive_risk(estimand, p0, null) + (1 - tau) * p0 > prevalence
            low, high = np.where(is_high, low, p0), np.where(is_high, p0, high)
    p1 = _positive_risk(estimand, p0, null)
    if sampling == "cohort":
        return logit([p1, p0])
    tp, fp, fn, tn = tau * p1, tau * (1 - p1), (1 - tau) * p0, (1 - tau) * (1 - p0)
    return np.log([tp / fn, fp / tn, (tp + fn) / (fp + tn)][: 2 + (sampling == "nested")])


def r_star(estimand, tp, fp, fn, tn, null=0, sampling="cohort", known=None):
    """By climbing the likelihood along the null, with derivatives from differences.

    It is Barndorff-Nielsen's formula for an exponential family, in its form with determinants.
    """
    tp, fp, fn, tn = np.maximum(np.broadcast_arrays(tp, fp, fn, tn), 0.25).reshape(4, -1)
    yes, no = ([tp, fn], [fp, tn]) if sampling == "cohort" else ([tp, fp], [fn, tn])
    if sampling == "nested":
        yes, no = [*yes, tp + fn], [*no, np.maximum(known - tp - fn, 0.25)]
    yes, no = np.array(yes), np.array(no)
    count, step = len(yes) - 1, 1e-3
    units, seen = step * np.eye(count)[:, :, None], np.log(yes / no)
    model = functools.partial(_log_odds_under_the_null, estimand, null, sampling, known)

    def likelihood(log_odds):
        return np.nan_to_num(
            (yes * log_expit(log_odds) + no * log_expit(-log_odds)).sum(0), nan=-1e99
        )

    def at(free):
        return likelihood(model(free))

    def slopes(function, free):
        return np.array([function(free + u) - function(free - u) for u in units]) / (2 * step)

    with np.errstate(all="ignore"):
        grid = np.array(list(itertools.product(np.arange(-9.0, 10, 1.5), repeat=count)))[:, :, None]
        free = grid[np.argmax([at(each + 0 * tp) for each in grid], axis=0), :, 0].T
        for _ in range(12):
            information = -slopes(functools.partial(slopes, at), free).T
            values, vectors = np.linalg.eigh(np.nan_to_num(information))
            along = (slopes(at, free).T[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-9)
            move = np.clip((vectors @ along[:, :, None])[:, :, 0].T, -2, 2)
            tries = np.array([free + share * move for share in (1, 0.3, 0.05, 0)])
            best = np.argmax([at(each) for each in tries], axis=0)
            free = tries[best, :, np.arange(tp.size)].T
        information = -slopes(functools.partial(slopes, at), free).T
        r = np.sqrt(2 * np.maximum(likelihood(seen) - at(free), 0))
        spanned = np.linalg.det(np.array([seen - model(free), *slopes(model, free)]).T)
        q = np.abs(spanned) * np.sqrt((yes * no / (yes + no)).prod(0) / np.linalg.det(information))
        adjusted = np.where((r > 0.05) & (r < 9) & (q > 0), r + np.log(q / r) / r, r)
    if sampling != "cohort":
        cases = known if sampling == "case_control" else yes[2] / (yes[2] + no[2])
        weight = (1 - cases) / cases * (tp + fn) / (fp + tn)
        fp, tn = fp * weight, tn * weight
    return np.sign(contrast(estimand, tp / (tp + fp), fn / (fn + tn), 1, 1)[0] - null) * adjusted


def r_star_verdicts(estimand, tp, fp, fn, tn, alpha=0.05, sides=2, **model):
    z = r_star(estimand, tp, fp, fn, tn, **model).reshape(np.shape(tp))
    up, down = (side * z > ndtri(1 - alpha / sides) for side in (1, -1))
    return 1 * (up & (tp * tn > 0)) - (sides == 2) * (down & (fp * fn > 0))


def verdicts(estimand, tp, fp, fn, tn, analysis="wald", alpha=0.05, sides=2, null=0):
    """1 for a rejection in the test's favour, -1 for one against it, and else 0."""
    tp, fp, fn, tn = np.broadcast_arrays(tp, fp, fn, tn)
    n, margins = tp + fp + fn + tn, np.prod([tp + fp, fn + tn, tp + fn, fp + tn], 0, float)
    if analysis == "r_star":
        return r_star_verdicts(estimand, tp, fp, fn, tn, alpha, sides, null=null)
    if analysis in ("fisher", "mid_p"):
        up, down = (
            p <= alpha / sides * (1 + 1e-9) for p in conditional_p_values(analysis, tp, fp, fn, tn)
        )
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
