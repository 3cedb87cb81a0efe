"""Two tests on the same patients: published values, simulated patients, and brute force."""

import html
import re

import numpy as np
import pandas as pd
import patients
import pytest
import xarray as xr
from scipy import optimize, stats
from support import meaning, slow

import seds_jax as sj
from seds_jax.core import paired

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
DXPOWER = {
    **{"se": 0.9, "se_old": 0.81, "sp": 0.8, "sp_old": 0.66, "prevalence": 0.47},
    **{"se_discordance": 0.1343097, "sp_discordance": 0.2903099},
}
ONE = {"se": 0.9, "se_old": 0.8, "prevalence": 0.3}
AREAS = {"auc": 0.85, "auc_old": 0.8, "correlation": 0.6, "prevalence": 0.2}
# Half of the patients are then cases.
FIXED = {"sampling": "case_control", "prevalence": 0.3}


def flags_of(inputs):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in inputs.items())


def with_shares(only_new, only_old):
    rates = {"se": 0.6 + only_new, "se_old": 0.6 + only_old}
    return {**rates, "se_discordance": only_new + only_old, **FIXED}


@pytest.mark.parametrize(
    ("shares", "cases", "more", "power", "digits"),
    [
        ((0.15, 0.05), 100, {"analysis": "exact"}, 0.54444126, 8),
        ((0.225, 0.025), 50, {"analysis": "exact"}, 0.80835, 5),
        ((0.05, 0.05), 350, {"se_margin": 0.05}, 0.81317, 5),
        ((0.09, 0), 63, {}, 0.830, 3),
        ((0.09, 0), 63, {"analysis": "exact"}, 0.505, 3),
    ],
)
def test_published_powers(shares, cases, more, power, digits):
    found = sj.compare(**with_shares(*shares), **more, n=2 * cases)
    assert round(float(found.exact_power), digits) == power


def test_published_sizes():
    rare = sj.compare(se=0.11, se_old=0.07, correlation=0.65, **FIXED)
    assert np.ceil(rare.cases) == 296
    assert np.ceil(sj.compare(**with_shares(0.05, 0.05), se_margin=0.05).cases) == 350
    found = sj.compare(**DXPOWER, n=290)
    assert round(float(found.exact_power), 5) == 0.78625 and found.n_verified == 298
    assert meaning(found.verified_by) == "enumeration" and "underpowered" in sj.cautions(found)[0]


def test_the_size_for_two_areas_is_procs_with_the_old_tests_null_variance(x64):
    def cases(new, old):
        null, truth = paired.area_variances(new, old, 0.6, 2, 1)
        return float((stats.norm.ppf([0.975, 0.8]) @ np.sqrt([null, truth]) / 0.05) ** 2)

    assert (round(cases(0.85, 0.8), 2), round(cases(0.8, 0.85), 2)) == (384.72, 314.24)
    found = sj.compare(**AREAS | FIXED, controls_per_case=2, variables="n_paired")
    assert found.n_paired == np.ceil(3 * 384.7223)


@pytest.mark.parametrize("margin", [0, 0.05, 0.3, -0.1])
@pytest.mark.parametrize("counts", [(15, 5, 80), (0, 4, 20), (7, 0, 3), (9, 9, 0)])
def test_the_null_variance_is_at_the_restricted_maximum_of_the_likelihood(counts, margin):
    def minus_log_likelihood(old):
        chances = np.array([old - margin, old, 1 - 2 * old + margin])
        return -np.log(chances.clip(1e-300)) @ counts

    ends = max(margin, 0), (1 + margin) / 2
    old = optimize.minimize_scalar(minus_log_likelihood, bounds=ends, options={"xatol": 1e-10}).x
    shares = paired.Discordant(*np.divide(counts[:2], sum(counts)))
    expected = 2 * old - margin - margin**2
    assert paired.null_variance(shares, margin) == pytest.approx(expected, abs=1e-6)


def random_design(seed):
    random = np.random.default_rng(seed)
    design = {"prevalence": random.uniform(0.2, 0.6), "power": random.choice([0.6, 0.8, 0.95])}
    design |= {"sides": random.choice([1, 2]), "analysis": "score" if seed % 3 else "exact"}
    for rate in [("se",), ("sp",), ("se", "sp")][random.integers(3)]:
        margin = random.choice([0, 0.05, 0.15]) * (design["analysis"] == "score")
        old = random.uniform(0.2, 0.75)
        new = old - margin + random.uniform(0.08, 0.22)
        least, most = abs(new - old), min(new + old, 2 - new - old)
        discordance = least + (most - least) * random.choice([0, 0.02, 0.3, 1])
        design |= {rate: new, f"{rate}_old": old, f"{rate}_margin": margin}
        design[f"{rate}_discordance"] = discordance
    if seed % 2:
        design |= {"sampling": "case_control", "controls_per_case": random.choice([1, 2.5])}
    return design


@pytest.mark.parametrize("seed", range(12))
def test_the_enumeration_agrees_with_simulated_patients(seed):
    design, count = random_design(seed), 6000
    found = sj.compare(**design)
    shown = patients.paired(np.random.default_rng(seed), design, int(found.n_verified), count).sum()
    assert stats.binomtest(shown, count, min(float(found.n_verified_power), 1)).pvalue > 1e-4


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 400), marks=slow)])
def test_every_size_from_the_verified_one_has_the_power(seeds):
    for design in map(random_design, seeds):
        size, step = int(sj.compare(**design).n_verified), 1 + design.get("controls_per_case", 0)
        sizes = np.arange(max(size - np.ceil(step), 1), 2 * size + 50)
        power = sj.compare(**design, n=sizes, variables="exact_power").exact_power
        assert (power.sel(n=slice(size, None)) >= design["power"]).all(), design
        if (power.sel(n=slice(size - 1)) >= design["power"]).all():  # it was raised for its level
            smaller = sj.compare(**design, n=sizes[0], variables="type1_inflated")
            assert smaller.type1_inflated, design


@pytest.mark.parametrize(("cases", "margin"), [(40, 0), (300, 0.04), (700, 0.15)])
def test_the_sum_is_that_over_every_pair_of_counts(cases, margin):
    b, c = np.indices((cases + 1, cases + 1))
    shares = 0.12, 0.09 + margin
    mass = stats.binom.pmf(b, cases, shares[0])
    mass *= stats.binom.pmf(c, cases - b, shares[1] / (1 - shares[0]))
    expected = mass[patients.tango_z(b, c, cases, margin) > stats.norm.ppf(0.975)].sum()
    found = sj.compare(**with_shares(*shares), se_margin=margin, n=2 * cases)
    assert found.exact_power == pytest.approx(expected, abs=1e-9)


def test_tests_that_never_disagree_need_only_enough_patients_for_the_margin():
    found = sj.compare(se=0.9, se_old=0.9, se_margin=0.05, correlation=1, **FIXED)
    # The statistic is then the root of m D / (1 - D).
    assert found.n_verified_cases == np.ceil(stats.norm.ppf(0.975) ** 2 * 19) == 73
    assert found.n_paired == 146 and found.n_verified_power == pytest.approx(1)


@slow
@pytest.mark.parametrize(
    "design",
    [
        {"auc": 0.88, "auc_old": 0.75, "correlation": 0.5, "prevalence": 0.3},
        {"auc": 0.95, "auc_old": 0.88, "correlation": 0.8, "sd_ratio": 2, **FIXED},
        pytest.param(AREAS | FIXED | {"controls_per_case": 2}, marks=slow),
    ],
)
def test_the_size_for_two_areas_has_its_power_with_delongs_test(design):
    found, count = sj.compare(**design), 4000
    power = patients.paired_areas(np.random.default_rng(1), design, int(found.n_verified), count)
    assert meaning(found.verified_by) == "simulation"
    assert 0.8 - 0.02 < power.mean() < 0.8 + 0.04


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"se_discordance": 0.05}, "se_discordance 0.05 is impossible.* from 0.1 to 0.3$"),
        ({"se_discordance": [0.2, 0.31]}, "0.31 is impossible.* from 0.1 to 0.3$"),
        ({"correlation": 0.7}, "correlation 0.7 is impossible.* from -0.166666 to 0.666666$"),
        ({"auc": 0.9, "correlation": 0.7}, "correlation 0.7 is impossible"),
        ({"correlation": 0.2, "se_discordance": 0.2}, "but not both"),
        ({"analysis": "exact", "se_margin": 0.05}, "superiority only"),
        ({"analysis": "wald"}, "unknown analysis"),
        ({"se_old": None}, "give the old test's"),
        ({"sp_old": 0.7}, "give se and sp"),
        ({"sp_margin": 0.1}, "give sp_old"),
        ({"se_margin": 5}, "did you mean 0.05"),
        ({"sampling": "nested"}, "cohort.* or .*case_control"),
        ({"auc_old": 0.8}, "or the areas, but not both"),
        ({"se_old": None, "auc": 0.9, "auc_old": 0.8}, "takes no se"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sj.InputError, match=message):
        sj.compare(**ONE | change)


def test_the_ends_of_the_range_that_is_named_are_accepted():
    found = sj.compare(**ONE, correlation=[-0.166666, 0.666666])
    ends = sj.compare(**ONE, se_discordance=[0.3, 0.1])
    assert found.n_verified.values.tolist() == ends.n_verified.values.tolist() == [765, 183]


def test_in_a_grid_of_rates_an_impossible_agreement_is_a_status():
    with pytest.warns(sj.DesignWarning, match="cannot agree so"):
        found = sj.compare(**ONE | {"se": [0.85, 0.95]}, se_discordance=0.1, n=100)
    assert meaning(found.status) == ["ok", "out_of_range"]
    assert found[["n_verified", "n_paired", "exact_power"]].isel(se=1).to_dataarray().isnull().all()


@pytest.mark.parametrize(
    ("inputs", "claims"),
    [
        ({**ONE, "sp": 0.7, "sp_old": 0.8, "sp_margin": 0.1}, ["specificity"]),
        ({**ONE, "se": 0.8, "sp": 0.7, "sp_old": 0.8}, ["sensitivity", "specificity"]),
        ({**AREAS, "auc": 0.75}, ["AUC"]),
    ],
)
def test_an_infeasible_claim_is_named(inputs, claims):
    found = sj.compare(**inputs)
    assert meaning(found.status) == "infeasible" and found.n_verified.isnull()
    assert re.findall(r"enough: the new test's (\w+)", " ".join(sj.cautions(found))) == claims
    with pytest.raises(sj.InputError, match=claims[0]):
        sj.protocol(**inputs)


def test_independence_is_said_only_where_it_is_assumed():
    def is_said(**agreement):
        return "as if independent" in sj.protocol(**both, **agreement)

    both = {**ONE, "sp": 0.8, "sp_old": 0.7}
    assert is_said() and is_said(se_discordance=0.2) and not is_said(correlation=0)
    assert sj.compare(**both).discordant_cases == pytest.approx(0.9 * 0.2 + 0.8 * 0.1)


def test_past_its_limits_a_size_is_not_passed_as_verified():
    found = sj.compare(**ONE | {"se": 0.801})
    assert meaning(found.status) == "too_large" and found.n_paired > 200_000
    found = sj.compare(**AREAS | {"auc": 0.805})
    assert found.n_verified.isnull() and "Not verified" in sj.cautions(found)[-1]


def test_the_terminal_and_the_report_give_the_size_over_the_whole_range(seds):
    inputs = {**ONE, "se_discordance": 0.15}
    screen, page = seds("compare", flags_of(inputs))[1], html.unescape(sj.report(**inputs))
    lines = re.findall(r"^(\w[\w ]+?) +([\d.]+)% +(\d+) .*%$", screen, re.MULTILINE)
    assert [float(share) for _, share, _ in lines] == [10, 15, 18, 26, 28, 30]
    for name, share, size in lines:
        assert sj.compare(**ONE, se_discordance=float(share) / 100).n_verified == int(size)
        assert f"{name}</th><td>{share}%</td><td>{size}</td>" in page
    assert f"Enrol {lines[1][2]} patients" in page and "Sensitivity 87.5%" in page


@slow
def test_the_report_on_two_areas_and_one_plan_with_goals():
    inputs = {**AREAS, "auc": 0.9}
    size = int(sj.compare(**inputs).n_verified)
    page = html.unescape(sj.report(**inputs))
    assert f"Enrol {size} patients" in page and f"0.6, as assumed</th><td>{size}<" in page
    size = int(sj.goals(se=0.9, sp=0.7, prevalence=0.3, sp_goal=0.66).n_verified)
    page = sj.report(**ONE, sp=0.7, sp_goal=0.66)
    assert size <= int(re.search(r"Enrol (\d),(\d+) patients", page).expand(r"\1\2")) < 1.1 * size
    assert f"By itself this aim needs {size:,}" in page and "By itself this aim needs 660" in page


@pytest.mark.parametrize(
    "agreement", [{}, {"correlation": 0.55}, {"se_discordance": 0.11, "sp_discordance": 0.2}]
)
def test_optimize_finds_the_fewest_patients_of_any_threshold(agreement):
    claims = {"se_old": 0.8, "sp_old": 0.75, "sp_margin": 0.05, "prevalence": 0.2, **agreement}
    best = sj.optimize(auc=0.93, **claims)
    every = sj.compare(auc=0.93, threshold=np.linspace(0, 2, 4001), **claims, variables="n_paired")
    assert 0 <= every.n_paired.min() - best.n_paired <= 1
    there = sj.compare(auc=0.93, threshold=float(best.threshold), **claims)
    xr.testing.assert_allclose(best.n_verified.variable, there.n_verified.variable)


def test_optimize_follows_the_analysis_and_refuses_what_it_cannot_use():
    claims = {"auc": 0.95, "se_old": 0.8, "sp_old": 0.7, "prevalence": 0.2}
    score, exact = (sj.optimize(**claims, analysis=name).n_verified for name in ("score", "exact"))
    assert exact > score
    poor = sj.optimize(**claims | {"auc": 0.8})
    assert meaning(poor.status) == "infeasible" and "No threshold" in sj.cautions(poor)[0]
    for other in ({"se_goal": 0.7}, {"design_effect": 2}, {"censoring": 0.1}, {"estimand": "HR"}):
        with pytest.raises(sj.InputError, match=f"takes no {next(iter(other))}"):
            sj.optimize(**claims, **other)
    with pytest.raises(sj.InputError, match="takes no se_margin"):
        sj.optimize(auc=0.8, prevalence=0.2, se_margin=0.05)


@pytest.mark.parametrize("ending", ["_old", "_goal"])
def test_on_a_table_a_cutoff_that_could_show_nothing_is_not_a_better_one(ending):
    table = {"cutoff": [1, 2, 3], "se": [0.97, 0.88, 0.71], "sp": [0.41, 0.81, 0.93]}
    aims = {f"se{ending}": 0.8, f"sp{ending}": 0.7, "prevalence": 0.2}
    size = "n_paired" if ending == "_old" else "n_goals"
    best = sj.optimize(roc=pd.DataFrame(table), **aims, objective=size)
    assert best.cutoff == 2 and meaning(best.status) == "ok"


@slow
def test_with_few_cases_only_the_t_form_of_delongs_test_holds_its_level():
    design = {"auc": 0.95, "auc_old": 0.65, "correlation": 0.3, "prevalence": 0.08}
    found = sj.compare(**design, analysis=["delong_t", "delong"])
    null = {**design, "auc": 0.65}
    for one in (found.isel(analysis=place) for place in (0, 1)):
        test, n = {**null, "analysis": one.analysis.item()}, int(one.n_verified)
        level = patients.paired_areas(np.random.default_rng(0), test, n, 20_000).mean()
        assert float(one.n_verified_type1_upper) == pytest.approx(level, abs=0.006)
    assert found.n_verified_type1_upper[0] <= 0.03 < found.n_verified_type1_upper[1]
    assert "type I error" in sj.cautions(found)[0] and not sj.cautions(found.isel(analysis=0))


def test_a_study_with_no_cases_shows_nothing():
    design = {"se": 0.9, "se_old": 0.9, "se_margin": 0.8, "prevalence": 0.001}
    found = sj.compare(**design, n=1)
    assert found.exact_power < 0.001 and found.n_verified > 1600


def test_scenarios_cubes_and_figures_follow(seds, tmp_path):
    (tmp_path / "s.csv").write_text("name,se,se_old,correlation\na,0.9,0.8,0\nb,0.9,0.8,0.6\n")
    cube = tmp_path / "c.zarr"
    assert seds("compare --prevalence 0.3 --scenarios", tmp_path / "s.csv", "--out", cube)[0] == 0
    expected = sj.compare(**ONE, correlation=[0, 0.6]).n_verified.values
    assert (sj.open_cube(cube).n_verified.values == expected).all()
    (line, _) = sj.plots.plot(sj.compare(**ONE, correlation=[0, 0.6]))[0, 0].lines[:2]
    assert line.get_ydata().tolist() == expected.tolist()


def test_the_table_of_agreements_has_the_size_that_was_raised_for_its_level(seds):
    printed = seds("compare --se 0.9 --se-old 0.9 --se-margin 0.8 --prevalence 0.1")[1]
    found = sj.compare(se=0.9, se_old=0.9, se_margin=0.8, prevalence=0.1)
    assert found.n_verified > 2 * found.n_paired
    assert re.search(rf"Independent +18.0% +{int(found.n_verified)} ", printed)
