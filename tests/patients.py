"""Studies of synthetic patients, and their analyses, sharing nothing with the package.

Each function gives, for `count` random studies of `n` patients, whether each one succeeded.
"""

import functools

import numpy as np
import reference
from scipy import stats
from scipy.special import betainc, expit, log_expit, logit, ndtri

_VALUES_AT_ONCE = 2_000_000


def _in_batches(study, count, n):
    step = max(_VALUES_AT_ONCE // n, 1)
    return np.concatenate([study(min(step, count - done)) for done in range(0, count, step)])


def _critical(design):
    return ndtri(1 - design.get("alpha", 0.05) / design.get("sides", 2))


def _rejects(z, design):
    return (z > _critical(design)) | ((design.get("sides", 2) == 2) & (-z > _critical(design)))


def has_sites(design):
    return design.get("design_effect", 1) > 1 or "clusters" in design


def _shared_out(random, patients, sites, chances, effect, count):
    """Each site's counts of each result, with Dirichlet chances that give this design effect."""
    sizes = np.bincount(np.arange(patients) % sites, minlength=sites)
    if effect == 1:
        return random.multinomial(sizes, chances, (count, sites))
    correlation = min((effect - 1) / ((sizes**2).sum() / patients - 1), 0.99)
    own = random.dirichlet(np.array(chances) * (1 / correlation - 1), (count, sites))
    return random.multinomial(sizes, own / own.sum(axis=-1, keepdims=True))


def site_tables(random, design, n, count):
    """tp, fp, fn and tn, with a row for each study and a column for each site."""
    se, sp, p = (design[name] for name in ("se", "sp", "prevalence"))
    effect, groups = max(design.get("design_effect", 1), 1), [n]
    if design.get("sampling") == "case_control":
        cases = int(n / (1 + design["controls_per_case"]) + 0.5)
        groups = [cases, n - cases]
    most = min(groups) / effect  # sites, which cannot have a design effect above their size
    sites = int(np.clip(min(design.get("clusters", most / 2), most), 2, 100))
    if len(groups) == 1:
        cells = [se * p, (1 - sp) * (1 - p), (1 - se) * p, sp * (1 - p)]
        return np.moveaxis(_shared_out(random, n, sites, cells, effect, count), -1, 0)
    (tp, fn), (fp, tn) = (
        np.moveaxis(_shared_out(random, size, sites, [rate, 1 - rate], effect, count), -1, 0)
        for size, rate in zip(groups, (se, 1 - sp), strict=True)
    )
    return np.array([tp, fp, fn, tn])


def over_design_effect(by_site, statistic, least=0.25):
    """The table over a statistic's design effect, which is by the sandwich and at least 1."""
    cells, sites = by_site.sum(axis=-1), by_site.shape[-1]
    moved = np.maximum(cells, least) + 1e-60j * np.eye(4)[:, :, None]
    slopes = np.array([statistic(*each).imag * 1e60 for each in moved])
    slopes -= (slopes * cells).sum(axis=0) / cells.sum(axis=0)
    between = sites * (slopes[..., None] * by_site).sum(axis=0).var(axis=-1, ddof=1)
    with np.errstate(all="ignore"):
        independent = (slopes**2 * cells).sum(axis=0)
        return cells / np.where(independent > 1e-20, np.fmax(between / independent, 1), 1)


def at_students_level(design, sites):
    """The design whose normal critical value is Student's for so many sites."""
    sides = design.get("sides", 2)
    critical = stats.t.isf(design.get("alpha", 0.05) / sides, sites - 1)
    return {**design, "alpha": sides * stats.norm.sf(critical)}


def tables(random, design, n, count):
    """tp, fp, fn and tn of those assayed."""
    se, sp, p = (design[name] for name in ("se", "sp", "prevalence"))
    if "sampling" in design:
        ratio = design["controls_per_case"]
        if design["sampling"] == "nested":
            cases = random.binomial(n, p, count)
            controls = np.minimum(np.floor(cases * ratio + 0.5).astype(int), n - cases)
        else:
            cases = np.full(count, int(n / (1 + ratio) + 0.5))
            controls = n - cases
        tp, fp = random.binomial(cases, se), random.binomial(controls, 1 - sp)
        return np.array([tp, fp, cases - tp, controls - fp])
    cells = np.array([se * p, (1 - sp) * (1 - p), (1 - se) * p, sp * (1 - p)])
    return random.multinomial(n, cells, count).T


def observed(random, design, n, count):
    """A function that gives the table with which to test a statistic; and that test's design."""
    if not has_sites(design):
        cells = tables(random, design, n, count)
        return lambda *statistic: cells, design
    by_site = site_tables(random, design, n, count)
    table_for = functools.partial(over_design_effect, by_site)
    return table_for, at_students_level(design, by_site.shape[-1])


def contrast_of_rates(estimand, se, sp, p, log=np.log):
    risks = p * se / (p * se + (1 - p) * (1 - sp)), p * (1 - se) / (p * (1 - se) + (1 - p) * sp)
    return reference.link(estimand, risks[0], log)[0] - reference.link(estimand, risks[1], log)[0]


def sampled_wald_z(estimand, tp, fp, fn, tn, n, prevalence, null=0):
    """By the delta method. `prevalence` is None if the cohort gives it."""
    extra = 0.25 * (np.min([tp, fp, fn, tn], axis=0) <= 1)
    cases, controls = tp + fn + 2 * extra, fp + tn + 2 * extra
    size = cases + controls * (n - tp - fn) / (fp + tn)
    rates = (tp + extra) / cases, (tn + extra) / controls, prevalence or cases / size
    at = np.array(np.broadcast_arrays(*rates))
    moved = (contrast_of_rates(estimand, *(at.T + 1e-30j * step).T) for step in np.eye(3))
    counts = cases, controls, np.inf if prevalence else size
    variance = sum(
        (effect.imag * 1e30) ** 2 * x * (1 - x) / m
        for effect, x, m in zip(moved, at, counts, strict=True)
    )
    return (contrast_of_rates(estimand, *at) - null) / np.sqrt(variance)


def effect_is_shown(table_for, design, n):
    def effect(tp, fp, fn, tn):
        p = design["prevalence"] if "sampling" in design else (tp + fn) / (tp + fp + fn + tn)
        return contrast_of_rates(design["estimand"], tp / (tp + fn), tn / (fp + tn), p)

    tp, fp, fn, tn = cells = table_for(effect)
    test = {name: design[name] for name in ("analysis", "alpha", "sides", "null") if name in design}
    distinct, position = np.unique(cells, axis=1, return_inverse=True)
    if test.get("analysis") == "r_star":
        sampling = design.get("sampling", "cohort")
        model = {"sampling": sampling, "known": n if sampling == "nested" else design["prevalence"]}
        del test["analysis"]
        found = reference.r_star_verdicts(design["estimand"], *distinct, **test, **model)
        return found[position.ravel()] != 0
    if "sampling" not in design or test.get("analysis", "wald") != "wald":
        return reference.verdicts(design["estimand"], *distinct, **test)[position.ravel()] != 0
    known = design["prevalence"] if design["sampling"] == "case_control" else None
    with np.errstate(all="ignore"):
        z = sampled_wald_z(design["estimand"], *cells, n, known, design.get("null", 0))
    return _rejects(z, design) & ((tp + fp) * (fn + tn) * (tp + fn) * (fp + tn) > 0)


def association(random, design, n, count):
    return effect_is_shown(*observed(random, design, n, count), n)


def effective_counts(at_risk, dies, events, followed):
    """The events and the others of a fully followed group with this risk and this variance."""
    with np.errstate(all="ignore"):
        free = np.where(dies, 1 - 1 / at_risk, 1).prod(axis=1)
        size = (1 - free) / free / np.where(dies, 1 / (at_risk * (at_risk - 1)), 0).sum(axis=1)
    return np.where((free > 0) & (free < 1), [size * (1 - free), size * free], [events, followed])


def censored(random, design, n, count):
    """Wald's test, or r*, of Kaplan-Meier risks at time 1, with exponential events and losses."""
    se, sp, p = (design[name] for name in ("se", "sp", "prevalence"))
    tau = se * p + (1 - sp) * (1 - p)
    hazards = -np.log1p(-np.array([se * p / tau, (1 - se) * p / (1 - tau)]))

    def studies(count):
        positive = random.random((count, n)) < tau
        event = random.exponential(size=(count, n)) / np.where(positive, *hazards)
        lost = random.exponential(size=(count, n)) / -np.log1p(-design["censoring"])
        time = np.minimum(event, lost)
        order = np.argsort(time, axis=1)[:, : (time < 1).sum(axis=1).max() + 1]
        groups = []
        for member in (positive, ~positive):
            leaves, dies = (
                np.take_along_axis(member & each, order, 1)
                for each in (time < 1, (time < 1) & (event < lost))
            )
            size = member.sum(axis=1)
            at_risk = size[:, None] - leaves.cumsum(axis=1) + leaves
            groups.append((size, at_risk, dies, dies.sum(axis=1), size - leaves.sum(axis=1)))
        if design.get("analysis") == "r_star":
            table = [cell for group in groups for cell in effective_counts(*group[1:])]
            test = {name: design[name] for name in ("alpha", "sides", "null") if name in design}
            return reference.r_star_verdicts(design["estimand"], *table, **test) != 0
        counts = np.array([group[3:] for group in groups])
        extra, effects, variances = 0.25 * (counts.min(axis=(0, 1)) <= 1), [], []
        for size, at_risk, dies, _, _ in groups:
            before = np.column_stack([size + 2 * extra, at_risk + extra[:, None]])
            deaths = np.column_stack([extra, dies])
            before = np.where(deaths > 0, before, 1)
            survival = np.prod(1 - deaths / before, axis=1)
            effect, slope = reference.link(design["estimand"], 1 - survival)
            greenwood = (deaths / (before * (before - deaths))).sum(axis=1)
            effects.append(effect)
            variances.append((slope * survival) ** 2 * greenwood)
        z = (effects[0] - effects[1] - design.get("null", 0)) / np.sqrt(sum(variances))
        margins = groups[0][0] * groups[1][0] * counts.sum(axis=0).prod(axis=0)
        return _rejects(z, design) & (margins > 0)

    return _in_batches(studies, count, n)


def population_with_covariate(model):
    """The inputs of `design` that a model gives.

    A normal covariate z gives the log odds a + b z of a positive test t, and c + d t + e z of the
    outcome.
    """
    a, b, c, d, e = model
    z, weights = np.polynomial.hermite_e.hermegauss(61)
    weights, positive = weights / weights.sum(), expit(a + b * z)
    tau, tp = weights @ positive, weights @ (positive * expit(c + d + e * z))
    fn = weights @ ((1 - positive) * expit(c + e * z))
    return {
        "se": tp / (tp + fn),
        "sp": (1 - tau - fn) / (1 - tp - fn),
        "prevalence": tp + fn,
        "r_squared": (weights @ (z * positive)) ** 2 / (tau * (1 - tau)),
    }


def _logistic_fit(x, y, offset=0):
    """The coefficients, the information and the log likelihood. `x` has a row for each term."""
    beta = np.zeros((len(x), 1, x.shape[1]))
    for _ in range(9):
        p = expit(offset + beta @ x)
        information = (x * p * (1 - p)) @ x.mT + 1e-9 * np.eye(x.shape[1])
        beta = beta + (y[:, None] - p) @ x.mT @ np.linalg.inv(information)
    log_odds = (offset + beta @ x)[:, 0]
    return beta[:, 0], information, log_expit(np.where(y, log_odds, -log_odds)).sum(axis=1)


def adjusted(random, design, n, count):
    """Wald's test, or r*, in a logistic regression on the test and the covariate."""
    a, b, c, d, e = design["model"]

    def studies(count):
        z = random.standard_normal((count, n))
        t = random.random(z.shape) < expit(a + b * z)
        y = random.random(z.shape) < expit(c + d * t + e * z)
        x = np.stack([np.ones_like(z), t, z], axis=1)
        beta, information, likelihood = _logistic_fit(x, y)
        if design.get("analysis") != "r_star":
            return _rejects(beta[:, 1] / np.sqrt(np.linalg.inv(information)[:, 1, 1]), design)
        _, of_the_rest, at_null = _logistic_fit(x[:, ::2], y)
        r = np.sqrt(2 * np.maximum(likelihood - at_null, 1e-3))
        q = np.abs(beta[:, 1]) * np.sqrt(np.linalg.det(information) / np.linalg.det(of_the_rest))
        root = np.where(r > 0.3, np.maximum(r + np.log(q / r) / r, 0), 0)
        return _rejects(np.sign(beta[:, 1]) * root, design)

    return _in_batches(studies, count, 4 * n)


def _right_and_wrong(name, cells):
    tp, fp, fn, tn = cells
    return {"se": (tp, fn), "sp": (tn, fp), "ppv": (tp, fp), "npv": (tn, fn)}[name]


def _log_ratio(cells, *, positive):
    """A log likelihood ratio, and its variance."""
    tp, fp, fn, tn = cells
    (a, b), cases, controls = (tp, fp) if positive else (fn, tn), tp + fn, fp + tn
    return np.log(a / cases * controls / b), 1 / a - 1 / cases + 1 / b - 1 / controls


def _squared_reach(cells, name, alpha):
    """How far the two rates' Wilson limits lower a predictive value's log odds, as squares."""
    from statsmodels.stats.proportion import proportion_confint

    tp, fp, fn, tn = cells
    (right, wrong), sizes = _right_and_wrong(name, cells), (tp + fn, fp + tn)
    of_right, of_wrong = sizes if name == "ppv" else sizes[::-1]
    low = proportion_confint(np.maximum(right - 0.5, 0), of_right, alpha, "wilson")[0]
    high = proportion_confint(np.minimum(wrong + 0.5, of_wrong), of_wrong, alpha, "wilson")[1]
    return (
        np.log(np.maximum(low, 1e-300) * of_right / right) ** 2
        + np.log(high * of_wrong / wrong) ** 2
    )


def _table_for_measure(table_for, name, *, is_sample=False):
    """For a rate or a likelihood ratio. A sample's predictive values go by those ratios."""
    if name.startswith("lr_") or (is_sample and name.endswith("pv")):
        positive = name in ("lr_positive", "ppv")
        return table_for(lambda *cells: _log_ratio(cells, positive=positive)[0])
    places = _right_and_wrong(name, range(4))
    return table_for(lambda *cells: cells[places[0]] / sum(cells[each] for each in places), 1e-30)


def goals_are_met(table_for, design, n):
    met = True
    for name in (rate for rate in ("se", "sp", "ppv", "npv") if f"{rate}_goal" in design):
        cells = _table_for_measure(table_for, name, is_sample="sampling" in design)
        goal, (right, wrong) = design[f"{name}_goal"], _right_and_wrong(name, cells)
        if "sampling" in design and name.endswith("pv"):
            filled = cells + 0.25 * (cells.min(axis=0) <= 1)
            ratio, share = _log_ratio(filled, positive=name == "ppv")[0], design["prevalence"]
            squares = _squared_reach(filled, name, 2 * stats.norm.sf(_critical(design)))
            if design["sampling"] == "nested":
                share = (cells[0] + cells[2]) / n
                squares = squares + _critical(design) ** 2 / (n * share * (1 - share))
            odds = (logit(share) + ratio) * (1 if name == "ppv" else -1)
            met &= odds - np.sqrt(squares) > logit(goal)
        elif design.get("interval") == "wilson":
            trials = np.maximum(right + wrong, 1e-9)
            met &= right - trials * goal > _critical(design) * np.sqrt(trials * goal * (1 - goal))
        else:
            p_value = np.where(right > 0, betainc(np.maximum(right, 1e-9), wrong + 1, goal), 1)
            met &= p_value <= stats.norm.sf(_critical(design)) * (1 + 1e-9)
    return met


def goals(random, design, n, count):
    return goals_are_met(*observed(random, design, n, count), n)


def _delong_half_widths(random, design, n, count):
    ratio = design.get("sd_ratio", 1)
    is_case = random.random((count, n)) < design["prevalence"]
    score = random.standard_normal((count, n))
    score = np.where(is_case, ndtri(design["auc"]) * np.hypot(1, ratio) + ratio * score, score)
    is_case, variance = np.take_along_axis(is_case, score.argsort(axis=1), 1), 0
    for own in (is_case, ~is_case):
        size, lower = own.sum(axis=1), (~own).cumsum(axis=1) / (~own).sum(axis=1, keepdims=True)
        mean = (lower * own).sum(axis=1) / size
        variance += ((lower - mean[:, None]) ** 2 * own).sum(axis=1) / (size - 1) / size
    return _critical(design) * np.sqrt(variance)


def precision(random, design, n, count):
    from statsmodels.stats.proportion import proportion_confint

    with np.errstate(all="ignore"):
        if (measure := design["measure"]) == "auc":
            reach = _in_batches(lambda some: _delong_half_widths(random, design, n, some), count, n)
            return reach <= design["half_width"]
        table_for, design = observed(random, design, n, count)
        cells = _table_for_measure(table_for, measure)
        if measure.startswith("lr_"):
            variance = _log_ratio(cells, positive=measure == "lr_positive")[1]
            reach = _critical(design) * np.sqrt(variance)
        else:
            right, wrong = _right_and_wrong(measure, cells)
            method = "beta" if design.get("interval") == "exact" else "wilson"
            low, high = proportion_confint(right, right + wrong, design.get("alpha", 0.05), method)
            reach = (high - low) / 2
    return reach <= design["half_width"]


def rates_of(positive, risk, ratio):
    """Se, Sp and prevalence, from the test-negatives' risk and the hazard ratio."""
    tp = positive * (1 - (1 - risk) ** ratio)
    p = tp + (1 - positive) * risk
    return {"se": tp / p, "sp": (1 - positive) * (1 - risk) / (1 - p), "prevalence": p}


def followed(random, design, n, count):
    """Each patient's test result, time and event, with staggered entry."""
    se, sp, p, horizon = (design[name] for name in ("se", "sp", "prevalence", "horizon"))
    tau, shape = se * p + (1 - sp) * (1 - p), (count, n)
    hazards = -np.log1p(-np.array([se * p / tau, (1 - se) * p / (1 - tau)]))
    positive = random.random(shape) < tau
    clock = random.exponential(size=shape) / np.where(positive, *hazards)
    event = horizon * clock ** (1 / design.get("weibull_shape", 1))
    accrual = (
        design.get("accrual_time") or n / (1 - design.get("dropout", 0)) / design["accrual_rate"]
    )
    end = design.get("follow_up", horizon) + accrual * random.random(shape)
    end = np.minimum(end, design.get("max_follow_up", np.inf))
    if design.get("loss"):
        wait = design.get("loss_per", horizon) / -np.log1p(-design["loss"])
        end = np.minimum(end, random.exponential(wait, shape))
    return positive, np.minimum(event, end), event < end


def timed_statistic(design, positive, time, event):
    order = np.argsort(time, axis=1)
    positive, event = (np.take_along_axis(each, order, 1) for each in (positive, event))
    at_risk = [own[:, ::-1].cumsum(axis=1)[:, ::-1] for own in (positive, ~positive)]
    first = np.argsort(~event, axis=1, kind="stable")[:, : event.sum(axis=1).max() + 1]
    z, d, r1, r0 = (np.take_along_axis(a, first, 1) for a in (positive, event, *at_risk))
    analysis, null = design.get("analysis", "logrank"), design.get("null", 0)
    penalty = 0.5 * (analysis == "firth")

    def fit(beta):
        total = r1 * np.exp(beta)[:, None] + r0
        p = 1 - r0 / total
        information = (d * p * (1 - p)).sum(axis=1) + 1e-300
        skew = (d * p * (1 - p) * (1 - 2 * p)).sum(axis=1)
        likelihood = (d * (z * beta[:, None] - np.log(total))).sum(axis=1)
        score = (d * (z - p)).sum(axis=1) + penalty * skew / information
        return likelihood + penalty * np.log(information), score, information

    at_null, score, information = fit(beta := np.full(len(z), float(null)))
    if analysis == "logrank":
        return score / np.sqrt(information)
    for step in 8 / 2.0 ** np.arange(14):
        beta = beta + step * np.sign(fit(beta)[1])
    likelihood, _, information = fit(beta)
    if analysis == "cox":
        return (beta - null) * np.sqrt(information)
    return np.sign(beta - null) * np.sqrt(2 * np.maximum(likelihood - at_null, 0))


def survival(random, design, n, count):
    def studies(count):
        return _rejects(timed_statistic(design, *followed(random, design, n, count)), design)

    return _in_batches(studies, count, n)


def _kaplan_meier(member, time, event, horizon):
    """A group's size, its effective counts at the horizon, and whether its risk there is known.

    The patients of each study are in the order of their times.
    """
    leaves, size = member & (time < horizon), member.sum(axis=1)
    at_risk, dies = size[:, None] - leaves.cumsum(axis=1) + leaves, leaves & event
    reach = size - leaves.sum(axis=1)
    is_known = (reach > 0) | (size == 0) | (dies & (at_risk == 1)).any(axis=1)
    return size, effective_counts(at_risk, dies, dies.sum(axis=1), reach), is_known


def _table_of_rate(name, sizes, table):
    """The fully followed table that gives Se or Sp with its variance, by the delta method."""
    tp, fp, fn, tn = table + 1e-9
    first, second = (tp, fn) if name == "se" else (fp, tn)
    chances, effective = [first / (tp + fp), second / (fn + tn)], [tp + fp, fn + tn]
    counts = [size * chance + 1e-300 for size, chance in zip(sizes, chances, strict=True)]
    of_log_odds = sum(
        (1 - chance) / (chance * m) + 1 / np.maximum(size, 1e-9)
        for chance, m, size in zip(chances, effective, sizes, strict=True)
    )
    positive, negative = (count * sum(1 / c for c in counts) / of_log_odds for count in counts)
    return np.round([positive, positive, negative, negative], 6)


def aims_shown(design, positive, time, event):
    """For patients who are followed in time: whether each study shows each of its aims."""
    order = np.argsort(time, axis=1)
    positive, time, event = (np.take_along_axis(each, order, 1) for each in (positive, time, event))
    horizon, n, shown = design.get("horizon", 1), time.shape[1], {}
    groups = [_kaplan_meier(own, time, event, horizon) for own in (positive, ~positive)]
    sizes, table = [group[0] for group in groups], np.vstack([group[1] for group in groups])
    is_known = groups[0][2] & groups[1][2]
    for name in (rate for rate in ("se", "sp", "ppv", "npv") if f"{rate}_goal" in design):
        own = {k: v for k, v in design.items() if k == f"{name}_goal" or not k.endswith("_goal")}
        cells = table if name.endswith("pv") else _table_of_rate(name, sizes, table)
        shown[name] = is_known & goals_are_met(lambda *_, cells=cells: cells, own, n)
    if "estimand" in design:
        shown["effect"] = is_known & effect_is_shown(lambda _: table, in_favour(design), n)
    elif "analysis" in design:
        shown["times"] = timed_statistic(design, positive, time, event) > _critical(design)
    return shown


def in_favour(design):
    """The design whose one-sided test is this one's side in the test's favour."""
    return {**design, "alpha": design.get("alpha", 0.05) / design.get("sides", 2), "sides": 1}


def on_schedule(design):
    """With `censoring` stated as a schedule: everyone is followed to time 1, unless lost."""
    if "horizon" in design:
        return design
    ends = {"horizon": 1, "accrual_time": 1, "max_follow_up": 1}
    return {**design, **ends, "loss": design["censoring"]}


def plan(random, design, n, count):
    """Whether each study meets its goals, and shows any effect or hazard ratio too."""
    if "horizon" not in design and "censoring" not in design:
        table_for, own = observed(random, design, n, count)
        return goals_are_met(table_for, own, n) & effect_is_shown(table_for, in_favour(own), n)
    design = on_schedule(design)

    def studies(count):
        return np.all([*aims_shown(design, *followed(random, design, n, count)).values()], axis=0)

    return _in_batches(studies, count, n)


def tango_z(only_new, only_old, m, margin):
    """From the likeliest chance that only the old test is right, if the new is `margin` worse."""
    middle = only_new + only_old + margin * (2 * m - only_new + only_old)
    root = np.sqrt(np.maximum(middle**2 - 8 * m * only_old * margin * (1 + margin), 0))
    with np.errstate(all="ignore"):
        old = (middle + root) / (4 * m)
        return (only_new - only_old + m * margin) / np.sqrt(m * (2 * old - margin - margin**2))


def _cases_among(random, design, n, count):
    if design.get("sampling") == "case_control":
        return np.full(count, int(n / (1 + design.get("controls_per_case", 1)) + 0.5))
    return random.binomial(n, design["prevalence"], count)


def paired(random, design, n, count):
    """Each patient gets the old test's result, and then the new one's given that."""

    def studies(count):
        is_case = np.arange(n) < _cases_among(random, design, n, count)[:, None]
        shown = np.ones(count, bool)
        for rate, among in (("se", is_case), ("sp", ~is_case)):
            if (old := design.get(f"{rate}_old")) is None:
                continue
            new, spread = design[rate], np.sqrt(old * (1 - old) * design[rate] * (1 - design[rate]))
            # Rates that are far apart, as under a wide margin's null, allow little correlation.
            both = min(new * old + design.get("correlation", 0) * spread, new, old)
            if f"{rate}_discordance" in design:
                both = (new + old - design[f"{rate}_discordance"]) / 2
            by_old = random.random((count, n)) < old
            by_new = random.random((count, n)) < np.where(
                by_old, both / old, (new - both) / (1 - old)
            )
            b, c = (
                (among & one & ~other).sum(1) for one, other in ((by_new, by_old), (by_old, by_new))
            )
            if design.get("analysis") == "exact":
                shown &= stats.binom.sf(b - 1, b + c, 0.5) <= stats.norm.sf(_critical(design))
            else:
                z = tango_z(b, c, among.sum(1), design.get(f"{rate}_margin", 0))
                shown &= z > _critical(design)
        return shown

    return _in_batches(studies, count, n)


def delong(cases, others):
    """The statistic and Satterthwaite's degrees of freedom, by every pair of a case and a non-case.

    The first axis is the two tests.
    """
    gaps = cases[:, :, None] - others[:, None, :]
    wins = (gaps > 0) + (gaps == 0) / 2
    gain = wins[0] - wins[1]
    sizes = np.array(gain.shape)
    parts = np.array([gain.mean(1 - axis).var(ddof=1) for axis in (0, 1)]) / sizes
    return gain.mean() / np.sqrt(parts.sum()), parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()


def paired_areas(random, design, n, count):
    ratio, r = design.get("sd_ratio", 1), design.get("correlation", 0)
    means = ndtri([[design["auc"]], [design["auc_old"]]]) * np.hypot(1, ratio)
    found = []
    for cases in _cases_among(random, design, n, count):
        if min(cases, n - cases) < 2:
            found.append((0, 1))
            continue
        noise = random.standard_normal((2, n))
        scores = np.array([noise[0], r * noise[0] + np.sqrt(1 - r**2) * noise[1]])
        with np.errstate(all="ignore"):
            found.append(delong(means + ratio * scores[:, :cases], scores[:, cases:]))
    z, degrees = np.transpose(found)
    degrees = np.inf if design.get("analysis") == "delong" else degrees
    return stats.t.sf(z, degrees) < stats.norm.sf(_critical(design))
