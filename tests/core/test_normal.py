import jax
import mpmath as mp
import numpy as np
import pytest

from seds_jax.core.normal import normal_quantile, normal_tails

pytestmark = pytest.mark.usefixtures("x64")


def test_both_tails_keep_their_digits():
    z = np.linspace(-12, 12, 49)
    truth = [[float(mp.ncdf(sign * value)) for value in z] for sign in (1, -1)]
    np.testing.assert_allclose(jax.jit(normal_tails)(z), truth, rtol=1e-13)


@pytest.mark.parametrize("p", [1e-30, 0.025, 0.5, 1 - 1e-9])
def test_the_quantile_has_its_first_and_second_derivatives(p):
    with mp.workdps(80):
        z = mp.sqrt(2) * mp.erfinv(2 * mp.mpf(p) - 1)
        expected = [float(1 / mp.npdf(z)), float(z / mp.npdf(z) ** 2)]
    found = jax.jit(jax.value_and_grad(jax.grad(normal_quantile)))(p)
    np.testing.assert_allclose(found, expected, 1e-12)


@pytest.mark.parametrize(("dtype", "least"), [(np.float64, -300), (np.float32, -37)])
def test_the_quantile_is_within_a_few_ulps_after_jit(dtype, least):
    random, eps = np.random.default_rng(0), np.finfo(dtype).eps
    joins = np.outer([0.075, 0.925, np.exp(-25), 0.5], 1 + eps * np.array([-4, -1, 1, 4]))
    tails = 10 ** random.uniform(least, -1, 40), 10 ** random.uniform(-12, -1, 40)
    upper = 1 - eps ** random.uniform(0, 1, 40)
    p = np.concatenate([joins.ravel(), *tails, upper, random.uniform(0, 1, 40)]).astype(dtype)
    found = jax.jit(normal_quantile)(p)
    assert found.dtype == dtype
    with mp.workdps(40):  # Newton's step from each is its error
        errors = [
            float((mp.ncdf(z) - target) / mp.npdf(z) / z)
            for z, target in zip(found.tolist(), p.tolist(), strict=True)
        ]
    assert np.abs(errors).max() < 6 * eps


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_quantile_at_and_beyond_its_ends(dtype):
    p = np.array([0, 0.5, 1, -0.1, 1.1, np.nan, np.inf, -np.inf], dtype)
    np.testing.assert_array_equal(jax.jit(normal_quantile)(p), [-np.inf, 0, np.inf, *[np.nan] * 5])
