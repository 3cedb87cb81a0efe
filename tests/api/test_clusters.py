"""Sizes with clusters, where the plain study's size owes its power to whole counts."""

import math

import numpy as np
import patients
import pytest
from scipy import stats
from support import slow

import seds_jax as sj
from seds_jax._power.lattice import SHIFTED, Lattice, chance_above, divided

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
SIMULATED = {
    "design": patients.association,
    "goals": patients.goals,
    "precision": patients.precision,
}
BANKED = {"sampling": "case_control", "controls_per_case": 1}
NARROW = {"se": 0.8, "sp": 0.9815, "prevalence": 0.025, "alpha": 0.1}
NARROW |= {"measure": "sp", "half_width": 0.0588}


def rates(se, sp, prevalence, **more):
    return {"se": se, "sp": sp, "prevalence": prevalence, **more}


@pytest.mark.parametrize(
    ("function", "inputs", "design_effect"),
    [
        ("precision", NARROW, 1.6),
        (
            "precision",
            rates(0.749, 0.904, 0.024, measure="npv", half_width=0.028, interval="exact"),
            1.43,
        ),
        ("design", rates(0.303, 0.976, 0.054, estimand="logRR", power=0.9, analysis="wald"), 1.76),
        ("design", rates(0.1, 0.995, 0.02, estimand="logOR", analysis="wald"), 1.5),
        ("goals", rates(0.659, 0.613, 0.41, se_goal=0.433, alpha=0.1), 1.98),
        ("goals", rates(0.8, 0.98, 0.1, sp_goal=0.94, **BANKED), 1.1),
        pytest.param(
            "precision",
            rates(
                0.878, 0.951, 0.125, measure="lr_negative", half_width=0.496, alpha=0.1, target=0.5
            ),
            1.47,
            marks=slow,
        ),
    ],
)
def test_a_size_that_scaling_alone_leaves_short_is_raised(function, inputs, design_effect):
    found = getattr(sj, function)(
        **inputs, design_effect=[1, design_effect], variables="n_verified"
    )
    plain, size = found.n_verified.values.astype(int)
    random, target = np.random.default_rng(0), inputs.get("power", inputs.get("target", 0.8))

    def surplus(n, **clusters):
        design = {**inputs, "design_effect": design_effect, **clusters}
        return SIMULATED[function](random, design, n, 60_000).mean() - target

    assert surplus(math.ceil(plain * design_effect)) < -0.008
    assert min(surplus(size), surplus(size, cluster_size=4)) > -0.005
    assert size < 1.35 * plain * design_effect


@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        ("precision", NARROW),
        ("design", rates(0.303, 0.976, 0.054, estimand="logRR", power=0.9)),
        (
            "design",
            rates(0.3, 0.97, 0.05, estimand="logOR", sampling="nested", controls_per_case=4),
        ),
        ("goals", rates(0.8, 0.98, 0.1, sp_goal=0.94, **BANKED)),
        pytest.param("goals", rates(0.9, 0.8, 0.1, npv_goal=0.96, sampling="nested"), marks=slow),
    ],
)
def test_the_raised_size_grows_with_the_design_effect_and_has_its_plain_power(function, inputs):
    names = ["n_verified", "n_verified_power"]
    found = getattr(sj, function)(
        **inputs, design_effect=[1, 1.001, 1.01, 1.5, 1.51, 2], variables=names
    )
    assert (found.n_verified.diff("design_effect") >= 0).all()
    assert (found.n_verified_power >= inputs.get("power", 0.8)).all()


@slow
def test_censoring_does_not_switch_the_raising_off():
    inputs = rates(0.1, 0.995, 0.02, estimand="logOR", censoring=[0, 0.3], design_effect=[1, 1.5])
    sizes = sj.design(**inputs, analysis="wald", variables="n_verified").n_verified
    assert (sizes.sel(design_effect=1.5) > 1.6 * sizes.sel(design_effect=1)).all()
    assert (sizes.diff("censoring") > 0).all()


def test_a_size_under_the_verified_one_is_warned_of():
    lucky, sound = (sj.precision(**NARROW, design_effect=1.6, n=n) for n in (58, 200))
    assert lucky.exact_power > 0.8 and lucky.n_verified > 58
    assert "several points less power" in " ".join(sj.cautions(lucky))
    assert "several points less power" not in " ".join(sj.cautions(sound))


@pytest.mark.parametrize(
    ("function", "inputs", "scaled_by"),
    [
        (sj.precision, NARROW, {"design_effect": 1.6}),
        (sj.goals, rates(0.82, 0.68, 0.072, se_goal=0.7), {"design_effect": 1.6}),
        (
            sj.design,
            rates(0.82, 0.68, 0.072, estimand="logOR"),
            {"r_squared": 0.2, "adjusted_effect": 2},
        ),
    ],
)
def test_a_scaled_chance_is_not_called_exact(function, inputs, scaled_by):
    plain, scaled = (function(**inputs, **more, n=200) for more in ({}, scaled_by))
    assert plain.exact_power.long_name.startswith("Exact")
    assert scaled.exact_power.long_name.startswith("Approximate")
    chances = [scaled[name] for name in scaled.data_vars if "power" in name or "type1" in name]
    assert not [each.name for each in chances if each.long_name.startswith(("Exact", "True"))]


@pytest.mark.parametrize(("trials", "p"), [(30, 0.02), (60, 0.9), (400, 0.03), (5000, 0.4)])
def test_counts_on_a_lattice_keep_the_binomials_mean(trials, p):
    binomial, m = stats.binom(trials, p), np.array([float(trials)])
    (counts,), (chances,) = Lattice().counts(0, m, p)
    merged = np.bincount(counts.astype(int), chances, trials + 1)
    np.testing.assert_allclose(merged, binomial.pmf(np.arange(trials + 1)), atol=1e-4)
    np.testing.assert_allclose(chance_above(counts, m, p), binomial.sf(counts), atol=1e-12)
    for lattice in (*SHIFTED, *divided(3)):
        (counts,), (chances,) = lattice.counts(0, m, p, 32)
        assert counts @ chances == pytest.approx(trials * p, abs=0.15)
