"""The refined power and size, against an independent enumeration and against differences."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from support import ROOT, slow, slow_if

import seds_jax as sj
from seds_jax import core

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
# Se, Sp, prevalence and n: few true positives, few false negatives, few false positives, none few.
DESIGNS = np.array(
    [
        (0.15, 0.99, 0.02, 1200),
        (0.97, 0.55, 0.05, 200),
        (0.55, 0.995, 0.3, 31),
        (0.6, 0.6, 0.4, 200),
    ]
)
ANALYSES = ["mid_p", "fisher", "score", "wald", "r_star"]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts" / "check_refined.py"))


def table(se, sp, prevalence):
    return core.strata(core.operating_point(se, sp), prevalence)


def power_of(analysis, **plan):
    def power(design):
        s, test = table(*design[:3]), core.plan(**plan)
        return core.refined_power(core.LOG_HR, s, design[3], test, analysis=analysis)

    return power


def assert_slopes_match_differences(function, designs):
    values_and_slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))
    slopes = values_and_slopes(designs)[1]
    for column, step in enumerate(1e-6 * np.eye(designs.shape[1])):
        ahead, behind = (values_and_slopes(designs * (1 + way * step))[0] for way in (1, -1))
        np.testing.assert_allclose(
            slopes[:, column] * designs[:, column], (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-6
        )
    return slopes


@pytest.mark.parametrize("analysis", slow_if(lambda name: name == "r_star", ANALYSES))
def test_the_power_is_near_an_independent_enumerations(analysis, x64):
    found = jax.jit(jax.vmap(power_of(analysis)))(DESIGNS)
    truth = [reference.true_power("logHR", *design, analysis=analysis) for design in DESIGNS]
    np.testing.assert_allclose(found, truth, atol=0.012)


@slow
@pytest.mark.parametrize(
    ("analysis", "plan"),
    [
        ("mid_p", {}),
        pytest.param("wald", {"null": 0.3, "sides": 1}, marks=slow),
        pytest.param("r_star", {"null": 0.3}, marks=slow),
        pytest.param("mid_p", {"sampling": "nested", "controls_per_case": 2}, marks=slow),
        pytest.param("score", {"sampling": "case_control"}, marks=slow),
    ],
)
def test_the_powers_slopes_in_the_design_and_in_n(analysis, plan, x64):
    slopes = assert_slopes_match_differences(power_of(analysis, **plan), DESIGNS)
    assert slopes[-1, 3] > 0


@slow
def test_the_size_has_its_slopes_and_its_power(x64):
    def size(design):
        return core.refined_size(core.LOG_HR, table(*design), core.plan(min_events=0))

    designs = np.array([(0.4, 0.82, 0.05), (0.3, 0.97, 0.01), (0.25, 0.9, 0.1)])
    assert (assert_slopes_match_differences(size, designs)[:, 0] < 0).all()
    with_sizes = np.column_stack([designs, jax.jit(jax.vmap(size))(designs)])
    np.testing.assert_allclose(jax.jit(jax.vmap(power_of("mid_p")))(with_sizes), 0.8, atol=1e-3)


def test_a_size_on_a_cliff_of_walds_power_errs_upwards():
    design = {"se": np.linspace(0.94, 0.95, 9), "sp": 0.9706, "prevalence": 0.25}
    sizes = sj.sweep(**design, alpha=0.001, estimand="HR", analysis="wald").n_refined
    for se, n in sizes.to_series().items():
        assert reference.true_power("logHR", se, 0.9706, 0.25, n, alpha=0.001) > 0.785


def test_arrays_broadcast_and_keep_their_dtype():
    s = table(jnp.float32([[0.4], [0.6]]), 0.82, jnp.float32([0.05, 0.1, 0.2]))
    sizes = jax.jit(lambda s: core.refined_size(core.LOG_HR, s))(s)
    swept = sj.sweep(se=[0.4, 0.6], sp=0.82, prevalence=[0.05, 0.1, 0.2], estimand="HR").n_refined
    assert sizes.dtype == "float32"
    np.testing.assert_allclose(sizes, swept, atol=1.01)


def test_a_test_of_no_association_has_no_power_against_another_null():
    assert jnp.isnan(jax.jit(power_of("mid_p", null=0.3))(DESIGNS[-1]))


def test_the_sum_refuses_a_slope_in_n(x64):
    with pytest.raises(TypeError, match="refined_power"):
        jax.grad(lambda n: core.exact_power(core.RD, table(0.8, 0.7, 0.2), n))(50.0)


def test_the_smooth_sizes_of_goals_and_of_pairs_are_those_of_their_functions(x64):
    rates, s = {"se": 0.82, "sp": 0.68, "prevalence": 0.072}, table(0.82, 0.68, 0.072)
    goals, claims = {"se_goal": 0.7, "sp_goal": 0.6}, {"se_old": 0.7, "correlation": 0.2}
    assert np.ceil(core.goals_size(s, **goals)) == sj.goals(**rates, **goals).n_goals
    assert np.ceil(core.paired_size(s, **claims)) == sj.compare(**rates, **claims).n_paired
    assert_slopes_match_differences(
        lambda design: core.paired_size(table(*design), **claims), np.array([[0.82, 0.68, 0.072]])
    )


@slow
def test_default_sizes_are_close_to_the_verified_ones_on_wide_designs(script):
    found = script["agreement"](**script["wide_designs"](300, 7), estimand="logHR")
    assert found.close >= 0.98 and found.shortfall < 0.015


@slow
@pytest.mark.parametrize("kind", ["fisher", "wald", "a null ratio of 1.2", "case-control"])
def test_other_tests_and_studies_are_not_short(kind, script):
    found = script["agreement"](**script["wide_designs"](80, 8), **script["OTHERS"][kind][0])
    assert found.cells > 50 and found.shortfall < 0.025


@slow
@pytest.mark.parametrize(
    "option", [{"censoring": 0.3}, {"design_effect": 2}, {"r_squared": 0.2, "adjusted_effect": 0.9}]
)
def test_a_study_that_no_sum_covers_is_not_far_under_its_verified_size(option):
    grid = {"se": [0.4, 0.85], "sp": [0.8, 0.97], "prevalence": [0.05, 0.3], "estimand": "logOR"}
    found = sj.sweep(**grid, **option, variables=["n_refined", "n_verified"])
    ratio = found.n_refined / found.n_verified
    assert ratio.min() > 0.95 and ratio.max() < 1.25


@slow
def test_the_power_is_within_its_bound_where_it_stands_in_for_the_sum(script):
    tests = [("wald", "logHR"), ("fisher", "RD"), ("mid_p", "RD"), ("r_star", "logRR")]
    assert 1e-5 < max(script["stand_in_errors"](*test, 12).max() for test in tests) < 1e-3
