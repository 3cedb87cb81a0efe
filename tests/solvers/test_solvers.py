import jax
import jax.numpy as jnp
import numpy as np
import pytest

from seds_jax import solvers

pytestmark = pytest.mark.usefixtures("x64")
# Outside `jit` each step of a search is compiled by itself. The solvers' doctests run that way.
find_root = jax.jit(solvers.find_root, static_argnames="fn")
maximize = jax.jit(solvers.maximize, static_argnames=("fn", "steps"))
feasible_interval = jax.jit(solvers.feasible_interval, static_argnames="margin")


@pytest.mark.parametrize(
    ("fn", "x", "slope", "value_slope", "at_bound"),
    [
        (lambda x, a: a * jnp.log(x) - x**2, 1, 0.25, 0, False),
        (lambda x, a: jnp.minimum(a * x, 9 - x), 3, -1, 1, False),
        (lambda x, a: (x, a - x**2), 2**0.5, 2**-1.5, 2**-1.5, True),
        (lambda x, a: a * x, 8, 4, 16, True),
    ],
    ids=["smooth", "kink", "constraint", "bound"],
)
def test_optima_and_their_implicit_derivatives(fn, x, slope, value_slope, at_bound):
    def solve(a):
        found = solvers.maximize(fn, 0.1, 4 * a, a)
        return jnp.stack([found.x, found.value]), found

    slopes, found = jax.jit(jax.jacrev(solve, has_aux=True))(2.0)
    assert (found.x, found.at_bound, found.converged) == (pytest.approx(x, 1e-10), at_bound, True)
    assert slopes == pytest.approx(np.array([slope, value_slope]), abs=1e-5)


def test_a_peak_that_the_scan_ranks_second_still_wins():
    def peaks(x, _):
        return jnp.exp(-((x - 2) ** 2)) + 1.1 * jnp.exp(-(((x - 7.06) / 0.08) ** 2))

    assert maximize(peaks, 0.0, 10.0).x == pytest.approx(7.06, abs=1e-6)


def near_a_point(x, reach):
    return x, reach - jnp.abs(x - 3.03)


def parabola(x, shape):
    sign, height = shape
    return sign * (height - (x - 3.03) ** 2)


def test_a_feasible_set_narrower_than_the_scan_is_found():
    assert maximize(near_a_point, 0.0, 10.0, 1e-4).x == pytest.approx(3.0301)


def test_failure_is_data_and_never_a_bound():
    def wave(x, _):
        return jnp.sin(x)

    assert np.isnan(maximize(near_a_point, 0.0, 10.0, -1.0)[:2]).all()
    assert np.isnan(maximize(wave, 1.0, -1.0, steps=5).x)
    hurried = maximize(wave, 0.0, 3.0, steps=5)
    assert np.isfinite(hurried.x) and not hurried.converged
    assert np.isnan(find_root(lambda x, _: 1 + x**2, -1.0, 1.0))
    none = feasible_interval(parabola, 0.0, 10.0, (1, -1.0))
    assert np.isnan(none[:2]).all() and none.intervals == 0


SHAPES = {
    "smooth": lambda x: jnp.expm1(x),
    "steep": lambda x: jnp.expm1(40 * x),
    "flat": lambda x: x**9,
    "kink": lambda x: jnp.minimum(1e6 * x, x),
    "jump": lambda x: jnp.where(x >= 0, 1e-9, -1.0),
    "infinite": lambda x: jnp.where(x >= 0, x, -jnp.inf),
}


@pytest.fixture(scope="module")
def counted_search():
    """One program for every shape, and a list that grows with each evaluation."""

    @jax.jit
    def search(shape, roots):
        def fn(x, root):
            jax.debug.callback(lambda: calls.append(1))
            return jax.lax.switch(shape, list(SHAPES.values()), x - root)

        return solvers.find_root(fn, 0.0, 1.0, roots, steps=24)

    return search, (calls := [])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_root_of_any_shape_is_as_close_as_bisection_and_a_smooth_one_sooner(
    shape, counted_search
):
    search, calls = counted_search
    calls.clear()
    roots = np.r_[1, 1e-12, np.random.default_rng(0).uniform(0, 1, 300)]
    found = search(list(SHAPES).index(shape), roots)
    np.testing.assert_allclose(found, roots, rtol=0, atol=1e-14 if shape == "smooth" else 2**-24)
    jax.effects_barrier()
    assert len(calls) <= (16 if shape == "smooth" else 32)


def test_an_empty_bracket_among_others_keeps_its_root():
    found = find_root(lambda x, _: x - 1, np.array([1.0, 0.0]), np.array([1.0, 3.0]))
    np.testing.assert_allclose(found, 1, rtol=1e-15)


@pytest.mark.parametrize(("sign", "ends", "count"), [(1, (3.029, 3.031), 1), (-1, (0, 3.029), 2)])
def test_intervals_and_gaps_narrower_than_the_scan(sign, ends, count):
    found = feasible_interval(parabola, 0.0, 10.0, (sign, 1e-6))
    assert (found.low, found.high, found.intervals) == pytest.approx((*ends, count))


@jax.jit
@jax.vmap
def intervals_under_a_peak(top, height, power):
    return feasible_interval(lambda x, _: height - abs(x - top) ** power, 0.0, 10.0).intervals


@pytest.mark.parametrize("power", [0.5, 1, 2, 4])
def test_a_peak_of_any_shape_is_followed_until_its_side_of_zero_is_sure(power):
    tops = np.random.default_rng(0).uniform(1, 9, 200)
    heights = np.geomspace(1e-5, 0.1, 200) ** power * np.resize([1, -1], 200)
    assert (
        intervals_under_a_peak(tops, heights, np.full(200, power, float)) == (heights > 0)
    ).all()


def test_interval_ends_are_differentiable_in_reverse_mode():
    def ends(a):
        return jnp.stack(feasible_interval(lambda x, a: a - x**2, -1.0, 9.0, a)[:2])

    np.testing.assert_allclose(jax.jit(jax.jacrev(ends))(4.0), [0, 0.25], atol=1e-9)


def test_a_flat_stretch_does_not_hide_a_narrow_peak():
    def merit(x, _):
        return jnp.where(x < 0.5, 1.0, 2 - 200 * jnp.abs(x - 0.8015))

    assert float(maximize(merit, 0.0, 1.0).x) == pytest.approx(0.8015)
