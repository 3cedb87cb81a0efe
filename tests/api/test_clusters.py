"""Patients in sites: the sizes against simulated sites, and `analyse` against the same test."""

import numpy as np
import pandas as pd
import patients
import pytest
from scipy import stats
from support import meaning, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
SIMULATED = {
    "design": patients.association,
    "goals": patients.goals,
    "precision": patients.precision,
}
BANKED = {"sampling": "case_control", "controls_per_case": 1}
GOAL = {"se": 0.85, "sp": 0.8, "prevalence": 0.3, "se_goal": 0.75}


def rates(se, sp, prevalence, **more):
    return {"se": se, "sp": sp, "prevalence": prevalence, **more}


@slow
@pytest.mark.parametrize(
    ("sites", "effect", "n", "power"),
    [(20, 1.27, 578, 0.73), (20, 1.68, 765, 0.73), (10, 1.68, 765, 0.67)],
)
def test_few_sites_leave_a_scaled_size_short(sites, effect, n, power):
    found = sj.goals(**GOAL, design_effect=effect, clusters=sites, n=n)
    assert float(found.empirical_power) == pytest.approx(power, abs=0.02)
    assert found.n_verified > 1.1 * n and meaning(found.verified_by) == "simulation"
    assert abs(found.n_goals / found.n_verified - 1) < 0.15


@slow
@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        ("goals", {**GOAL, "design_effect": 1.68, "clusters": 10}),
        ("goals", {**GOAL, "clusters": 6}),
        ("design", rates(0.4, 0.82, 0.1, estimand="logHR", design_effect=1.5, clusters=12)),
        (
            "precision",
            rates(0.8, 0.9, 0.2, measure="se", half_width=0.1, design_effect=2, clusters=8),
        ),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("goals", rates(0.8, 0.98, 0.1, sp_goal=0.94, **BANKED, design_effect=1.3)),
                (
                    "goals",
                    rates(0.8, 0.9, 0.1, ppv_goal=0.3, **BANKED, design_effect=2, clusters=9),
                ),
                (
                    "design",
                    rates(0.1, 0.995, 0.02, estimand="logOR", analysis="wald", design_effect=1.5),
                ),
                (
                    "design",
                    rates(0.6, 0.7, 0.1, estimand="RD", **BANKED, design_effect=1.4, clusters=7),
                ),
                (
                    "precision",
                    rates(0.8, 0.9, 0.2, measure="lr_positive", half_width=0.3, design_effect=2),
                ),
                (
                    "precision",
                    rates(
                        0.75,
                        0.9,
                        0.02,
                        measure="npv",
                        half_width=0.028,
                        interval="exact",
                        design_effect=1.4,
                    ),
                ),
            ]
        ),
    ],
)
def test_the_power_is_that_of_simulated_sites(function, inputs):
    found = getattr(sj, function)(**inputs, variables=["n_verified", "n_verified_power"])
    design = {**inputs, "analysis": found["analysis"].item()} if function == "design" else inputs
    power = SIMULATED[function](
        np.random.default_rng(0), design, int(found.n_verified), 20_000
    ).mean()
    assert power == pytest.approx(float(found.n_verified_power), abs=0.014) and power > 0.791


@slow
def test_fewer_sites_need_more_patients_and_the_protocol_states_the_model():
    found = sj.goals(**GOAL, design_effect=1.5, clusters=[5, 10, 20, 50], variables="n_verified")
    assert (found.n_verified.diff("clusters") < 0).all()
    text = sj.protocol(**GOAL, design_effect=1.5, clusters=10)
    assert f"needs {int(found.n_verified[1]):,} evaluable" in text
    assert "evenly among 10 sites" in text and "Student's t" in text and "Cautions" not in text
    assert "at least 100 clusters" in sj.protocol(**GOAL, design_effect=1.5)


@slow
def test_a_cell_without_clusters_is_plain_in_any_grid():
    inputs = rates(0.8, 0.9, 0.2, measure="lr_positive", half_width=0.3, variables="n_verified")
    grid = sj.precision(**inputs, design_effect=[1, 1.5]).n_verified
    assert grid[0] == sj.precision(**inputs).n_verified < grid[1] / 1.4


def file_of(by_site):
    """One study's patients, from its counts of tp, fp, fn and tn in each site."""
    cell, site = np.divmod(np.repeat(np.arange(by_site.size), by_site.ravel()), by_site.shape[1])
    return pd.DataFrame(
        {"test": 1 * (cell < 2), "ill": 1 - cell % 2, "site": [f"S{k}" for k in site]}
    )


COLUMNS = {"score": "test", "outcome": "ill", "cluster": "site"}


@slow
@pytest.mark.parametrize("sample", [{}, BANKED])
def test_analyse_makes_the_test_that_was_planned(sample):
    design = rates(0.55, 0.65, 0.3, design_effect=2, clusters=7, estimand="logRR", **sample)
    design |= {"analysis": "r_star", "sp_goal": 0.52, "ppv_goal": 0.31}
    by_site = patients.site_tables(np.random.default_rng(1), design, 260, 40)
    told = {"sampling": "case_control", "prevalence": 0.3} if sample else {}
    stated = {name: design[name] for name in ("estimand", "sp_goal", "ppv_goal")}
    found = [sj.analyse(file_of(by_site[:, k]), **COLUMNS, **stated, **told) for k in range(40)]

    def table_for(*statistic):
        return patients.over_design_effect(by_site, *statistic)

    test = patients.at_students_level(design, 7)
    shown, met = (
        patients.effect_is_shown(table_for, test, 260),
        patients.goals_are_met(table_for, test, 260),
    )
    assert [bool(each.rejected) for each in found] == shown.tolist() and 5 < shown.sum() < 35
    assert [bool(each.goals_met) for each in found] == met.tolist() and 2 < met.sum() < 37
    assert all((each.sp_low > 0.52) == each.sp_goal_met for each in found)
    assert "allow for 7 clusters" in found[0].sentence and found[0].analysis == "r_star"


def test_the_interval_is_that_of_a_regression_with_clustered_errors():
    import statsmodels.api as sm

    design = rates(0.7, 0.7, 0.3, design_effect=6, clusters=15)
    data = file_of(patients.site_tables(np.random.default_rng(2), design, 900, 1)[:, 0])
    found = sj.analyse(data, **COLUMNS, estimand="logOR", analysis="wald")
    sandwich = {"groups": pd.factorize(data.site)[0], "use_correction": False}
    fit = sm.Logit(data.ill, sm.add_constant(data.test)).fit(
        disp=0, cov_type="cluster", cov_kwds=sandwich
    )
    reach = stats.t.isf(0.025, 14) * fit.bse["test"] * np.sqrt(15 / 14)
    assert float(found.ci_high - found.effect) == pytest.approx(reach) and found.design_effect > 2
    counts = data.value_counts().reset_index()
    aggregated = sj.analyse(counts, **COLUMNS, count="count", estimand="logOR", analysis="wald")
    assert float(aggregated.ci_high) == pytest.approx(float(found.ci_high))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"site": "A"}, {}, "names one cluster"),
        ({"site": ["A", "B", None, "B"] * 2}, {}, "the cluster is missing"),
        ({}, {"analysis": "mid_p"}, "not clusters"),
        ({}, {"time": "day"}, "fully followed table"),
        ({}, {"time": "day", "horizon": 6, "analysis": "r_star"}, "censoring before the horizon"),
        ({}, {"sampling": "nested", "n": 50}, "clusters in a nested sample"),
        (
            {"who": [0, 0, 1, 1, 2, 2, 3, 3], "ill": [0, 0, 1, 1] * 2},
            {"id": "who", "keep": "max"},
            "cluster",
        ),
    ],
)
def test_what_analyse_cannot_allow_for_is_refused(changes, options, message):
    data = {"test": [0, 1, 1, 0] * 2, "ill": [0, 1, 0, 0, 1, 1, 0, 0], "site": ["A", "B"] * 4}
    with pytest.raises(sj.InputError, match=message):
        sj.analyse(pd.DataFrame({**data, "day": np.arange(1, 9), **changes}), **COLUMNS, **options)


@slow
def test_a_large_envelope_with_clusters_is_not_simulated_unasked():
    region = {"se_range": (0.7, 0.8), "sp": 0.7, "se_goal": 0.5, "design_effect": 1.5}
    with pytest.warns(sj.DesignWarning, match="17 cells are over the 16 that are finished"):
        found = sj.envelope(**region, prevalence=np.linspace(0.1, 0.3, 17))
    assert "the formula's" in " ".join(sj.cautions(found))


def test_a_site_is_one_however_its_name_was_typed():
    names = ["Köln", "Ko\u0308ln", " KÖLN.", "\uff2böln", "St Mary", "St\u00a0 Mary", "1.1", "11"]
    data = pd.DataFrame({"test": [0, 1, 1, 0] * 2, "ill": [0, 1, 0, 1] * 2, "site": names})
    assert sj.analyse(data, **COLUMNS, estimand="RD").clusters == 4
