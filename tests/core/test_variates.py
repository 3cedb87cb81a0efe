"""The simulator's random numbers, and the counts and rates that it makes of them."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats
from support import slow

from seds_jax._studies.precision.verdict import exact_lower_limit
from seds_jax.core.sites import student_critical
from seds_jax.core.variates import Draws, Level, dirichlet_weights, split, threefry

pytestmark = pytest.mark.usefixtures("x64")
EVERY_LEVEL = (np.arange(1 << 16, dtype=np.float32) + 0.5) / (1 << 16)


def draws(first, count, seed=0):
    return Draws.of(jnp.array(seed), jnp.array(first), count)


def test_the_generator_is_threefry():
    key, counters = jnp.array([7, 2**32 - 5], jnp.uint32), jnp.arange(2000, dtype=jnp.uint32) * 77
    found = threefry((key[0], key[1]), (counters[:1000], counters[1000:]))
    np.testing.assert_array_equal(np.concatenate(found), threefry_2x32(key, counters))


def test_a_study_has_the_same_numbers_in_any_company_and_no_other_study_has_them():
    whole = draws(0, 4000).part(3).levels(5).uniform
    np.testing.assert_array_equal(draws(800, 400).part(3).levels(5).uniform, whole[:, 800:1200])
    others = draws(0, 4000).part(4).levels(5), draws(0, 4000, seed=1).part(3).levels(5)
    rows = np.vstack([whole, np.roll(whole, 1, axis=1), *(each.uniform for each in others)])
    assert np.abs(np.corrcoef(rows) - np.eye(20)).max() < 4 / np.sqrt(4000)
    assert stats.kstest(np.ravel(whole), "uniform").pvalue > 0.001


@pytest.mark.parametrize("trials", [0, 1, 7, 13, 40, 300, 10**5, 10**9])
def test_a_split_is_binomial(trials):
    level = Level(EVERY_LEVEL, stats.norm.ppf(EVERY_LEVEL).astype(np.float32))
    means = np.array([0.01, 1, 5.9, 6.1, 9, 30]) / max(trials, 1)
    for p in (0, *means[means < 1], 0.5, 0.7, 0.999, 1):
        first, second = split(level, jnp.full(1 << 16, float(trials)), p, 1 - p)
        assert (first + second == trials).all() and (np.diff(first) >= 0).all()
        counts, times = np.unique(first, return_counts=True)
        error = times.cumsum() / (1 << 16) - stats.binom.cdf(counts, trials, p)
        assert np.abs(error).max() < 0.0015, p


@pytest.mark.parametrize(
    ("a", "b"), [(0.02, 0.3), (0.25, 12), (1, 1), (2, 40), (59, 14), (1e6, 3e6)]
)
def test_two_weights_give_a_beta_variate(a, b):
    weights = dirichlet_weights(draws(0, 400_000).levels(2, 2), jnp.array([[a], [b]]))
    shares = np.asarray(weights, float)[0] / np.asarray(weights, float).sum(axis=0)
    chances = np.linspace(0.5 if a < 0.1 else 0.01, 0.99, 50)
    found = np.searchsorted(np.sort(shares), stats.beta.ppf(chances, a, b)) / shares.size
    assert np.abs(found - chances).max() < 0.005


def test_students_critical_value():
    tails, degrees = np.array([[0.45], [0.025], [5e-4], [1e-8]]), np.array([1, 2, 4, 19, 99])
    np.testing.assert_allclose(student_critical(tails, degrees), stats.t.isf(tails, degrees), 1e-6)


@slow
@pytest.mark.parametrize("critical", [1.3, 1.96, 4.0])
def test_clopper_and_pearsons_limit(critical):
    right, wrong = np.meshgrid([0.4, 1, 2.5, 12, 300, 9000], [0, 0.4, 3, 50, 9000])
    expected = stats.beta.ppf(stats.norm.sf(critical), right, wrong + 1)
    found = exact_lower_limit(jnp.array(right), jnp.array(wrong), jnp.array(critical))
    assert (np.abs(found - expected) < 1e-3 * (right / (right + wrong) - expected)).all()
