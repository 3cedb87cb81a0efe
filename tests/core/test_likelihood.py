"""The statistic r*, against a climb of the likelihood that shares nothing with it."""

import jax
import numpy as np
import pytest
import reference
from scipy import stats
from support import slow, slow_if

from seds_jax import core
from seds_jax._arguments.choices import estimand_named
from seds_jax.core.likelihood import adjusted_root
from seds_jax.core.numerics import log_ratio

CASES = [
    (sampling, estimand, null)
    for sampling in ("cohort", "case_control", "nested")
    for estimand, null in (("RD", 0.08), ("logRR", 0.5), ("logOR", -0.3), ("logHR", 0.7))
]


@slow
@pytest.mark.parametrize("case", slow_if(lambda case: CASES.index(case) % 3 > 0, CASES))
def test_against_a_climb_of_the_likelihood(case, x64):
    sampling, estimand, null = case
    cells = np.floor(np.exp(np.random.default_rng(0).uniform(-0.5, 4.5, (4, 300))))
    known = {"cohort": None, "case_control": 0.2, "nested": 900.0}[sampling]
    test = core.plan(null=null, sampling=sampling)
    found = np.asarray(adjusted_root(estimand_named(estimand), tuple(cells), test, known))
    truth = reference.r_star(estimand, *cells, null, sampling, known)
    matters = (np.abs(truth) > 0.8) & (np.abs(truth) < 5)
    np.testing.assert_allclose(found[matters], truth[matters], atol=2e-3)
    assert matters.sum() > 100 and (found * np.sign(truth) > 4)[np.abs(truth) >= 5].all()


def test_with_no_association_it_is_near_mid_p(x64):
    cells = np.random.default_rng(1).integers(2, 60, (4, 200)).astype(float)
    mid_p = stats.norm.isf(reference.conditional_p_values("mid_p", *cells)[0])
    found = np.asarray(adjusted_root(core.LOG_OR, tuple(cells), core.plan()))
    np.testing.assert_allclose(found[np.abs(mid_p) < 2.6], mid_p[np.abs(mid_p) < 2.6], atol=0.09)


def test_a_logarithm_does_not_change_its_power_of_two_at_a_round_ratio(x64):
    """Tables with a pooled risk of 5/8 once got no r*, since 1 / 0.375 lay on such a change."""
    assert np.isfinite(adjusted_root(core.LOG_HR, (11.0, 1.0, 4.0, 8.0), core.plan()))
    tops = np.array([np.nextafter(1, 0), 1, np.nextafter(1, 2)])
    found = jax.jit(log_ratio)(tops, 0.375, tops - 0.375)
    np.testing.assert_allclose(found, np.log(tops / 0.375), 1e-15)
