import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import reference
import statsmodels.api as sm
from scipy import integrate, stats
from statsmodels.stats.proportion import proportion_confint

from seds_jax import core
from seds_jax.core.censoring import event_fraction
from seds_jax.core.estimands import BUILT_IN
from seds_jax.core.precision import wilson_bound

pytestmark = pytest.mark.usefixtures("x64")
each_estimand = pytest.mark.parametrize("estimand", BUILT_IN, ids=lambda e: e.name)


def case(dtype=float):
    return core.strata(core.operating_point(dtype(0.82), dtype(0.68)), dtype(0.072))


@jax.jit
def on_curve(estimand, auc, threshold, prevalence):
    s = core.strata(core.binormal(auc, threshold), prevalence)
    sizes = core.sizes(estimand, s)
    return core.efficiency(estimand, s), estimand.effect(s), estimand.variance(s), *sizes[:2]


def stated_range():
    corners = itertools.product([0.505, 0.999], [-7, 0, 8], [1e-6, 0.5, 0.999])
    random = np.random.default_rng(1).uniform([0.505, -7, -6], [0.999, 8, -0.001], (150, 3))
    random[:, 2] = 10 ** random[:, 2]
    return np.concatenate([list(corners), random])


@each_estimand
def test_efficiency_matches_sixty_digits_far_into_the_tails(estimand):
    points, truth = stated_range(), []
    with mp.workdps(60):
        for auc, threshold, prevalence in (map(mp.mpf, point) for point in points):
            se, sp = mp.ncdf(2 * mp.erfinv(2 * auc - 1) - threshold), mp.ncdf(threshold)
            d = reference.design(estimand.name, se, sp, prevalence, log=mp.log)
            truth.append([float(v) for v in (d.efficiency, d.effect, d.variance, d.wald, d.cc)])
    found, truth = np.array(on_curve(estimand, *points.T)), np.transpose(truth)
    np.testing.assert_allclose(found[:4], truth[:4], rtol=1e-9)
    # Beside a pole the corrected size is ill-conditioned in itself.
    clear_of_poles = truth[4] < 1e30
    np.testing.assert_allclose(found[4, clear_of_poles], truth[4, clear_of_poles], rtol=1e-9)


@each_estimand
def test_gradients_are_finite_there_and_match_differences(estimand):
    def log_efficiency(point):
        return jnp.log(on_curve(estimand, *point)[0])

    points = stated_range()
    slopes = np.asarray(jax.jit(jax.vmap(jax.grad(log_efficiency)))(points))
    steps = 1e-5 * np.array(
        [1 - points[:, 0], np.ones(len(points)), points[:, 2] * (1 - points[:, 2])]
    )
    for axis, step in enumerate(steps):
        ahead, behind = (
            log_efficiency(points.T + s * step * np.eye(3)[axis, :, None]) for s in (1, -1)
        )
        np.testing.assert_allclose(
            slopes[:, axis] * step, (ahead - behind) / 2, rtol=1e-4, atol=1e-11
        )


def test_the_shared_reference_designs(shared):
    table = pd.read_csv(shared / "reference" / "binormal.csv")
    for estimand in BUILT_IN:
        rows = table[table.estimand == estimand.name]
        found = on_curve(estimand, *rows[["auc", "threshold", "prevalence"]].to_numpy().T)
        names = ["efficiency", "effect", "variance", "n_wald_unrounded", "n_cc_unrounded"]
        np.testing.assert_allclose(np.transpose(found), rows[names], rtol=1e-9)


@each_estimand
def test_variance_is_that_of_a_binomial_regression(estimand):
    links = {"RD": "Identity", "logRR": "Log", "logOR": "Logit", "logHR": "CLogLog"}
    counts = np.array([[40.0, 60], [15, 185]])
    model = sm.GLM(counts, [[1, 1], [1, 0]], sm.families.Binomial())
    model.family = sm.families.Binomial(getattr(sm.families.links, links[estimand.name])())
    s = core.strata(core.operating_point(40 / 55, 185 / 245), 55 / 300)
    link = model.family.link(np.array([0.4, 0.075]))
    information = -model.hessian(np.array([link[1], link[0] - link[1]]), scale=1, observed=False)
    assert estimand.effect(s) == pytest.approx(link[0] - link[1])
    assert estimand.variance(s) / 300 == pytest.approx(np.linalg.inv(information)[1, 1])


def test_a_users_contrast_gets_its_variance_by_autodiff():
    own = core.contrast(lambda p1, p0: jnp.log(jnp.log1p(-p1) / jnp.log1p(-p0)))
    np.testing.assert_allclose(core.sizes(own, case()), core.sizes(core.LOG_HR, case()), rtol=1e-12)


def test_core_follows_its_inputs_dtype():
    single = case(jnp.float32)
    found = *core.sizes(core.LOG_HR, single), core.power(core.RD, single, 155)
    assert {value.dtype for value in found} == {np.dtype("float32")}
    assert core.round_up(found[3]) == 155


def test_unequal_variances_and_anchoring():
    auc, ratio = core.binormal_auc(0.82, 0.68, 1.7), 1.7
    for rate in ({"se": 0.82}, {"sp": 0.68}):
        point = core.binormal(auc, core.binormal_threshold(auc, **rate, sd_ratio=ratio), ratio)
        assert (point.se, point.sp) == pytest.approx((0.82, 0.68))
    curve = core.binormal(auc, np.linspace(-12, 12, 20001), ratio)
    assert np.trapezoid(*np.array([curve.se, curve.sp])) == pytest.approx(float(auc), abs=1e-6)


@pytest.mark.parametrize(
    ("prevalence", "youden"), [(0.4, 0.3), (0.05, 0.8), (0.9, 0.7), (0.5, 0.99)]
)
def test_rd_bounds_against_a_scan(prevalence, youden):
    se = np.linspace(youden + 1e-9, 1 - 1e-9, 100001)
    d = reference.design("RD", se, 1 + youden - se, prevalence)
    assert core.rd_bounds(prevalence, youden) == pytest.approx((d.effect.min(), 1), rel=1e-6)
    bound = core.rd_variance_bound(
        core.strata(core.operating_point(se, 1 + youden - se), prevalence)
    )
    np.testing.assert_allclose(bound, 0.25 / (d.tau * (1 - d.tau)), rtol=1e-6)
    assert (d.variance <= bound).all()


def test_precision_size_gives_the_half_width():
    d, n = reference.design("RD", 0.82, 0.68, 0.072), core.precision_size(case(), 0.05)
    errors = [np.sqrt(p * (1 - p) / (n * t)) for p, t in ((d.p1, d.tau), (d.p0, 1 - d.tau))]
    assert stats.norm.ppf(0.975) * stats.gmean(errors) == pytest.approx(0.05)
    assert core.d_efficiency(case()) == pytest.approx(d.d_efficiency)


def test_censored_variance_and_events_are_the_kaplan_meier_integrals():
    d, loss = reference.design("logHR", 0.82, 0.68, 0.072), -np.log(1 - 0.3)
    variance = events = 0
    for p, share in ((d.p1, d.tau), (d.p0, 1 - d.tau)):
        h = -np.log(1 - p)
        variance += (
            integrate.quad(lambda t, h=h: h * np.exp((h + loss) * t), 0, 1)[0] / h**2 / share
        )
        events += integrate.quad(lambda t, h=h: h * np.exp(-(h + loss) * t), 0, 1)[0] * share
    assert core.variance(core.LOG_HR, case(), core.plan(censoring=0.3)) == pytest.approx(variance)
    assert event_fraction(case(), 0.3) == pytest.approx(events)
    assert core.variance(core.LOG_HR, case(), core.plan(censoring=0.0)) == pytest.approx(d.variance)


def test_wilson_limits():
    z = stats.norm.ppf([0.025, 0.975])
    np.testing.assert_allclose(wilson_bound(26, 15, z), proportion_confint(26, 41, method="wilson"))
