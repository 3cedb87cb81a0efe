import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from seds_jax.core.numerics import add_fractions, log_ratio, round_up

pytestmark = pytest.mark.usefixtures("x64")


def ratios(exponents):
    random = np.random.default_rng(0)
    bottom = 10.0 ** random.uniform(-exponents, exponents, 3000)
    near_one = 1 + random.choice([-1, 1], 1000) * 10.0 ** random.uniform(-15, -0.01, 1000)
    far = 10.0 ** random.uniform(-exponents, exponents, 1000)
    return bottom * np.concatenate([near_one, far, random.uniform(0.3, 3, 1000)]), bottom


@pytest.mark.parametrize(("dtype", "exponents"), [(np.float64, 140), (np.float32, 12)])
def test_log_ratio_is_within_a_few_ulps_after_jit(dtype, exponents):
    top, bottom = (values.astype(dtype) for values in ratios(exponents))
    with mp.workdps(40):
        truth = [
            float(mp.log(mp.mpf(float(a)) / float(b))) for a, b in zip(top, bottom, strict=True)
        ]
    found = jax.jit(log_ratio)(top, bottom, top - bottom)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, truth, rtol=4 * np.finfo(dtype).eps)


def test_log_ratio_keeps_a_gap_that_the_sum_has_lost():
    gap = 10.0 ** np.arange(-200.0, 0, 7)
    np.testing.assert_allclose(
        jax.jit(lambda x: log_ratio(1 + x, 1.0, x))(gap), np.log1p(gap), 1e-15
    )


def test_log_ratio_has_the_right_first_and_second_derivatives():
    top, bottom = ratios(40)
    slope = jax.grad(lambda a, b: log_ratio(a, b, a - b), (0, 1))
    np.testing.assert_allclose(jax.jit(jax.vmap(slope))(top, bottom), (1 / top, -1 / bottom), 1e-14)
    bend = jax.vmap(jax.grad(lambda a, b: slope(a, b)[0]))(top, bottom)
    np.testing.assert_allclose(bend, -1 / top**2, 1e-14)


def test_log_ratio_passes_nan_on():
    assert np.isnan(
        jax.jit(log_ratio)(jnp.array([np.nan, 1]), jnp.array([1, np.nan]), np.nan)
    ).all()


def test_single_precision_fractions_do_not_underflow():
    tiny = jnp.float32(1e-25)
    assert float(jax.jit(add_fractions)(tiny, tiny, tiny, tiny)) == 2


def test_rounding_up_forgives_only_rounding_error():
    assert round_up(jnp.array([10 / 0.09999999999999999, 100.000001, 99.2])).tolist() == [
        100,
        101,
        100,
    ]
