import jax
import numpy as np
import pandas as pd
import pytest
import reference
from lifelines.statistics import logrank_test
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from seds_jax import core
from seds_jax.core.analysis import observed_strata
from seds_jax.core.draws import draw_follow_up
from seds_jax.core.survival import RiskSets, cox, kaplan_meier_strata, log_rank

pytestmark = pytest.mark.usefixtures("x64")


def risk_sets(time, event, group):
    moments = np.unique(time[event])[:, None]
    masks = [(time >= moments) & (group == g) for g in (1, 0)]
    masks += [(time == moments) & event & (group == g) for g in (1, 0)]
    return RiskSets(*(jax.numpy.asarray(mask.sum(1), float) for mask in masks)), moments.size


def study(seed, size=60):
    random = np.random.default_rng(seed)
    group = random.integers(2, size=size)
    time, lost = random.exponential(2 / (1 + 2 * group)).round(1), random.exponential(3, size)
    return np.minimum(np.minimum(time, lost), 1.05), time <= np.minimum(lost, 1.05), group


@pytest.mark.parametrize("seed", range(3))
def test_cox_with_ties_matches_statsmodels(seed):
    time, event, group = study(seed)
    model = PHReg(time, group[:, None].astype(float), event, ties="breslow")
    theirs, ours = model.fit(), cox(*risk_sets(time, event, group))
    assert (ours.log_hr, ours.variance**0.5) == pytest.approx((theirs.params[0], theirs.bse[0]))
    assert ours.likelihood_ratio == pytest.approx(2 * (theirs.llf - model.loglike(np.zeros(1))))


@pytest.mark.parametrize("seed", range(3))
def test_log_rank_with_ties_matches_lifelines(seed):
    time, event, group = study(seed)
    theirs = logrank_test(time[group == 1], time[group == 0], event[group == 1], event[group == 0])
    excess, variance = log_rank(*risk_sets(time, event, group))
    assert excess > 0 and excess**2 / variance == pytest.approx(theirs.test_statistic)


def test_cox_on_pbc(shared):
    pbc = pd.read_csv(shared / "data" / "pbc.csv")
    fit = cox(*risk_sets(pbc.time.values, pbc.status.values == 2, pbc.bili.values >= 2))
    assert (fit.log_hr, fit.variance**0.5) == pytest.approx((1.836831851, 0.175221251), abs=1e-8)


@pytest.mark.parametrize("separated", [False, True])
def test_firth_maximises_the_penalised_likelihood_of_statsmodels(separated):
    time, event, group = study(5, 30)
    event = event & (group == 1) if separated else event
    model = PHReg(time, group[:, None].astype(float), event, ties="breslow")

    def penalised(beta):
        return model.loglike(np.array([beta])) + np.log(-model.hessian(np.array([beta]))[0, 0]) / 2

    best = optimize.minimize_scalar(lambda b: -penalised(b), (0, 2), tol=1e-10)
    fit = cox(*risk_sets(time, event, group), firth=True)
    assert fit.converged
    assert fit.log_hr == pytest.approx(best.x, abs=1e-6)
    assert fit.likelihood_ratio == pytest.approx(2 * (-best.fun - penalised(0)))
    assert cox(*risk_sets(time, event, group)).converged != separated


def kaplan_meier(time, event, group):
    enrolled, followed = (
        [float((m & (group == g)).sum()) for g in (1, 0)] for m in (time >= 0, time >= 1.05)
    )
    return kaplan_meier_strata(*risk_sets(time, event, group), enrolled, followed)


def test_kaplan_meier_and_greenwood_match_statsmodels():
    time, event, group = study(0, 200)
    curves = [SurvfuncRight(time[group == g], event[group == g]) for g in (1, 0)]
    s = kaplan_meier(time, event, group)
    assert (1 - s.p1, 1 - s.p0) == pytest.approx([curve.surv_prob[-1] for curve in curves])
    assert core.RD.variance(s) == pytest.approx(
        sum(curve.surv_prob_se[-1] ** 2 for curve in curves)
    )


def test_an_uncensored_sparse_study_is_analysed_as_its_table():
    time, group = np.array([0.1, 0.2, 0.3, 1.05, 1.05, 1.05, 1.05]), np.array([1, 1, 1, 1, 1, 0, 0])
    s, table = kaplan_meier(time, time < 1, group), observed_strata(*np.array([3.0, 2, 0, 2]))
    for part in (core.LOG_HR.effect, core.LOG_HR.variance):
        assert part(s) == pytest.approx(part(table))


def test_drawing_exits_in_order_is_drawing_every_patients_times():
    d, shape, censoring, sizes, count = (
        reference.design("RD", 0.8, 0.7, 0.5),
        2.5,
        0.5,
        (25, 35),
        20000,
    )
    random, expected = np.random.default_rng(0), []
    for p, size in zip((d.p1, d.p0), sizes, strict=True):
        time = (random.exponential(size=(count, size)) / -np.log(1 - p)) ** (1 / shape)
        lost = random.exponential(size=(count, size)) / -np.log(1 - censoring)
        expected.append((np.minimum(time, lost), time < np.minimum(lost, 1)))
    (exit1, event1), (exit0, event0) = expected
    first = np.minimum(np.where(event1, exit1, 9).min(1), np.where(event0, exit0, 9).min(1))

    s = core.strata(core.operating_point(0.8, 0.7), 0.5)
    enrolled = tuple(jax.numpy.full(count, float(size)) for size in sizes)
    keys = jax.random.split(jax.random.key(0), count)
    sets, _, followed = jax.jit(draw_follow_up, static_argnums=5)(
        keys, s, enrolled, censoring, shape, 64
    )
    sets = RiskSets(*map(np.asarray, sets))
    at_first = sets.at_risk1[(sets.events1 + sets.events0).argmax(0), np.arange(count)]
    for ours, theirs in (
        (sets.events1.sum(0), event1.sum(1)),
        (sets.events0.sum(0), event0.sum(1)),
        (followed[0], (exit1 > 1).sum(1)),
        (followed[1], (exit0 > 1).sum(1)),
        (at_first, (exit1 >= first[:, None]).sum(1)),
    ):
        assert stats.ttest_ind(np.asarray(ours), theirs).pvalue > 1e-3
