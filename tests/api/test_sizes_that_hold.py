"""The size to plan with, where the formula's or a run of 21 would be short."""

import math

import numpy as np
import pandas as pd
import patients
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from support import CASE, meaning, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
SHORT = {"se": 0.4, "sp": 0.82, "prevalence": 0.05, "estimand": "logHR", "analysis": "wald"}
SCREENING = {"se": 0.15, "sp": 0.95, "prevalence": 0.002, "estimand": "logRR", "analysis": "wald"}
COVARIATES = {"se": 0.7, "sp": 0.6, "prevalence": 0.2, "estimand": "logOR", "r_squared": 0.2}
BANKED = {"sampling": "case_control", "controls_per_case": 1}
NEAR_ONE = {"se": 0.99, "prevalence": 0.1, "half_width": 0.05}
SE_ALONE = {"se": 0.82, "prevalence": 0.072, "half_width": 0.1}


def has_its_chance(simulate, design, n, chance, count=20_000):
    found = simulate(np.random.default_rng(0), design, int(n), count).sum()
    return stats.binomtest(int(found), count, float(chance)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("function", "inputs", "expected"),
    [
        (
            "design",
            {**SHORT, "dropout": 0.1},
            {"n_verified": 634, "n_verified_enrol": 705, "n_enrol": 705},
        ),
        ("exact", {**SHORT, "dropout": 0.1}, {"n_verified": 634, "n_verified_enrol": 705}),
        pytest.param("design", {**SHORT, "censoring": 0.1}, {"n_verified": 683}, marks=slow),
        ("design", SCREENING, {"n_verified": 28_256, "n_final": 21_063}),
        (
            "design",
            {**COVARIATES, "adjusted_effect": math.log(2.5)},
            {"n_verified": 340, "n_final": 340},
        ),
        (
            "goals",
            {"se": 0.99, "sp": 0.8, "prevalence": 0.05, "npv_goal": 0.998},
            {"n_verified": 8585, "n_exact": 7769},
        ),
        (
            "goals",
            {**CASE, **BANKED, "sp": 0.99, "sp_goal": 0.98},
            {"n_verified": 2 * 1356, "n_exact": 2 * 1233},
        ),
        ("goals", {**CASE, "se_goal": 0.7, "sp_goal": 0.6}, {"n_verified": 1510}),
        ("precision", SE_ALONE, {"n_verified": 910, "n_needed": 788, "n_wilson": 770}),
        ("precision", {**SE_ALONE, "interval": "exact"}, {"n_verified": 1046}),
        ("precision", NEAR_ONE, {"n_verified": 529, "n_needed": 153, "exact_power": 0}),
        ("precision", {**NEAR_ONE, "interval": "exact"}, {"n_verified": 570}),
    ],
)
def test_the_check_values(function, inputs, expected):
    found = getattr(sj, function)(**inputs)
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, abs=1e-4)
    assert found.n_verified_power >= 0.8


@pytest.mark.parametrize("seed", range(12))
def test_a_goals_size_is_the_least_from_which_the_power_stays(seed):
    random = np.random.default_rng(seed)
    se, sp = random.uniform(0.8, 0.995, 2)
    goals = {"se_goal": 1 - (1 - se) * 2 - 0.02, "sp_goal": 1 - (1 - sp) * 2 - 0.02}
    ratio, target = random.choice([0.5, 1, 3]), random.choice([0.6, 0.8, 0.95])
    how = {"sampling": "case_control", "controls_per_case": ratio, "power": target}
    found = int(sj.goals(se=se, sp=sp, prevalence=0.1, **goals, **how).n_verified)
    n, power = np.arange(10, 5 * found), 1
    cases = np.floor(n / (1 + ratio) + 0.5)
    for trials, rate, goal in zip((cases, n - cases), (se, sp), goals.values(), strict=True):
        power *= stats.binom.sf(stats.binom.isf(0.025, trials, goal), trials, rate)
    assert 0 < found - n[power < target].max() <= math.ceil(1 + ratio)


@pytest.mark.parametrize(
    "inputs",
    [
        {"se": 0.97, "sp": 0.9, "prevalence": 0.9, "se_goal": 0.9},
        {"se": 0.9, "sp": 0.95, "prevalence": 0.3, "ppv_goal": 0.75, "npv_goal": 0.9},
        {"se": 0.9, "sp": 0.97, "prevalence": 0.1, "ppv_goal": 0.55, **BANKED},
        {"se": 0.96, "sp": 0.7, "prevalence": 0.1, "npv_goal": 0.98, **BANKED},
    ],
)
def test_so_is_that_of_a_cohort_and_of_predictive_values(inputs):
    n = int(sj.goals(**inputs).n_verified)
    power = sj.goals(**inputs, n=np.arange(n - 2, 3 * n), variables="exact_power").exact_power
    assert power[:2].min() < 0.8 <= power[2:].min()
    assert has_its_chance(patients.goals, inputs, n, power[2])


@pytest.mark.parametrize("interval", ["wilson", "exact"])
@pytest.mark.parametrize(
    ("rate", "half_width"), [(0.5, 0.2), (0.97, 0.06), (0.1, 0.12), (0.8, 0.45)]
)
def test_a_precision_by_statsmodels_intervals(interval, rate, half_width):
    inputs = {"se": rate, "prevalence": 0.9, "half_width": half_width, "interval": interval}
    found = sj.precision(**inputs, target=0.7)
    counts = np.arange(3 * int(found.n_verified) + 10)
    k, m = np.meshgrid(counts, counts[1:], indexing="ij")
    low, high = proportion_confint(np.minimum(k, m), m, method=interval.replace("exact", "beta"))
    narrow = (stats.binom.pmf(k, m, rate) * (high - low <= 2 * half_width)).sum(axis=0)
    chance = stats.binom.pmf(counts[1:], counts[:, None], 0.9) @ narrow
    assert found.n_verified == counts[chance < 0.7].max() + 1
    assert float(found.n_verified_power) == pytest.approx(chance[int(found.n_verified)])


def test_an_auc_takes_the_sd_ratio():
    inputs = {"auc": 0.8, "sd_ratio": 2, "prevalence": 0.1, "half_width": 0.05, "measure": "auc"}
    found = sj.precision(**inputs, target=0.5)
    assert found.n_needed == 836 and float(found.n_verified) == pytest.approx(1410, rel=0.015)
    assert has_its_chance(patients.precision, inputs, found.n_verified, 0.51, 3000)


@pytest.mark.parametrize("target", [0.2, 0.9])
def test_a_likelihood_ratio_is_sized_on_either_side_of_its_formula(target):
    inputs = {**CASE, "half_width": 0.3, "measure": "lr_positive"}
    found = sj.precision(**inputs, target=target)
    assert (found.n_verified > found.n_needed) == (target > 0.5)
    assert meaning(found.verified_by) == "simulation" and 0 < found.n_verified_power - target < 0.03
    assert has_its_chance(
        patients.precision, inputs, found.n_verified, found.n_verified_power, 4000
    )


def test_an_adjusted_effect_gives_a_logistic_regression_its_power():
    model = -0.2, 1.1, -1.9, math.log(2.5), math.log(1.5)
    inputs = {**patients.population_with_covariate(model), "estimand": "logOR"}
    n = int(sj.design(**inputs, adjusted_effect=model[3]).n_verified)
    design = {"model": model, "analysis": "r_star"}
    assert patients.adjusted(np.random.default_rng(0), design, n, 2000).mean() > 0.8


def test_a_rare_outcome_makes_a_covariate_cost_more_than_its_r_squared():
    model = -1.5, 1.4, -3.2, 1.2, 0
    inputs = {**patients.population_with_covariate(model), "estimand": "logOR"}
    inputs["analysis"] = "wald"
    n = int(sj.design(**inputs, adjusted_effect=model[3]).n_verified)
    plain = sj.design(**inputs | {"r_squared": None}).n_verified
    assert n > 1.04 * plain / (1 - inputs["r_squared"])
    assert patients.adjusted(np.random.default_rng(0), {"model": model}, n, 4000).mean() > 0.79


def test_covariates_need_the_adjusted_effect_and_are_written_up(seds):
    with pytest.raises(sj.InputError, match="r_squared needs adjusted_effect"):
        sj.boundary(n=200, sp=0.6, prevalence=0.2, estimand="logOR", r_squared=0.2)
    flags = "design --se 0.7 --sp 0.6 --prevalence 0.2 --estimand OR --r-squared 0.2 --protocol"
    assert "r_squared needs adjusted_effect" in seds(flags)[2]
    text = " ".join(seds(flags, "--adjusted-effect 0.9163")[1].split())
    assert "logistic regression, adjusted for the covariates" in text and "to be 2.5." in text
    assert "therefore needs" not in text and "need 340" in text
    with pytest.raises(sj.InputError, match="choose the estimand"):
        sj.design(**CASE, adjusted_effect=0.5)
    unsized = sj.design(**COVARIATES, adjusted_effect=[0, -0.5], sides=1)
    assert meaning(unsized.status) == ["infeasible"] * 2


@slow
@pytest.mark.parametrize(
    ("option", "caution"),
    [
        ({"design_effect": 0.5}, "design effect under 1"),
        ({"adjusted_effect": 2.9}, "adjusted effect is above the unadjusted"),
        ({"censoring": 1e-6}, "type I error"),
    ],
)
def test_what_cannot_be_verified_lowers_no_size_and_silences_no_caution(option, caution):
    inputs = {**SHORT, "se": 0.25, "sp": 0.95}
    plain, found = sj.design(**inputs), sj.design(**inputs, **option)
    assert found.n_verified >= plain.n_verified > plain.n_final
    assert all(words in " ".join(sj.cautions(found)) for words in (caution, "type I error"))


@slow
def test_a_censored_study_of_any_size_is_simulated():
    found = sj.design(**SCREENING, censoring=0.2)
    ratio = float(found.variance / sj.sweep(**SCREENING, variables="variance").variance)
    assert float(found.n_verified) == pytest.approx(28_256 * ratio, rel=0.025)
    assert meaning(found.verified_by) == "simulation"
    assert found.type1_error.long_name == "True type I error"


@slow
def test_the_type_i_error_is_simulated_under_censoring():
    found = sj.design(**{**SHORT, "sp": 0.95}, censoring=0.1)
    assert float(found.n_verified_type1_upper) == pytest.approx(0.042, abs=0.005)
    null = {**SHORT, "se": 0.0675, "sp": 1 - 0.0675, "censoring": 0.1, "alpha": 0.025, "sides": 1}
    assert has_its_chance(
        patients.censored, null, found.n_verified, found.n_verified_type1_upper, 5000
    )
    assert "The default analysis holds its level" in " ".join(sj.cautions(found))


def after_a_pilot(**options):
    random = np.random.default_rng(3)
    outcome = random.random(600) < 0.1
    data = pd.DataFrame({"score": random.normal(0.7 * outcome), "outcome": outcome})
    return sj.pilot(
        data, score="score", outcome="outcome", estimand="logHR", bootstrap=20, **options
    )


@slow
def test_a_pilots_size_with_clusters_is_simulated():
    plain, found = after_a_pilot(), after_a_pilot(design_effect=1.5, clusters=12)
    assert 0 < found.corrected_power_mcse < 0.003 and plain.corrected_power_mcse.isnull()
    assert 1.5 < found.recommended_n / plain.recommended_n < 2.2
