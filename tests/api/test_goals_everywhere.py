"""Goals in every question, in a nested study, and against an imperfect reference standard."""

import html
import re

import numpy as np
import pandas as pd
import patients
import pytest
import xarray as xr
from scipy import stats
from support import CASE, meaning, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
CTDNA, GOALS = {"se": 0.55, "sp": 0.96, "prevalence": 0.22}, {"se_goal": 0.4, "sp_goal": 0.9}
FLAGS = "--se 0.55 --sp 0.96 --prevalence 0.22 --se-goal 0.4 --sp-goal 0.9"
REFERENCE = {"reference_se": 0.95, "reference_sp": 0.98}
POWERS = {"final": "formula_power", "exact": "exact_power"}


def test_a_reference_standards_check_values(seds):
    found = sj.design(se=0.9, sp=0.9, prevalence=0.2, reference_se=0.9, reference_sp=0.95)
    seen = {rate: float(found[f"apparent_{rate}"]) for rate in CASE}
    assert list(seen.values()) == pytest.approx([0.754545, 0.879487, 0.22], abs=1e-6)
    np.testing.assert_array_equal(found.n_verified, sj.design(**seen).n_verified)
    assert found.se == 0.9 and found.reference_sp == 0.95
    sizes = sj.goals(
        **CTDNA, **GOALS, **{n: xr.DataArray([1, v], dims="which") for n, v in REFERENCE.items()}
    )
    assert sizes.n_exact.values.tolist() == [429, 699]
    text = " ".join(
        seds("goals", FLAGS, "--reference-se 0.95 --reference-sp 0.98 --protocol")[1].split()
    )
    assert "sensitivity of 55%" in text and "will see: a sensitivity of 51.5%" in text
    assert (
        "no better than chance" in seds("goals", FLAGS, "--reference-se 0.5 --reference-sp 0.5")[2]
    )


def test_a_reference_on_a_curve_and_in_a_cube(tmp_path):
    grid = {"auc": [0.8, 0.9], "threshold": [0.5, 1, 1.5], "prevalence": 0.2, "estimand": "logOR"}
    names = ["se", "apparent_se", "threshold", "n_final"]
    cube = sj.sweep(**grid, reference_sp=[0.9, 1], variables=names, store=tmp_path / "a.zarr")
    plain = sj.sweep(**grid, variables=["se", "n_final"])
    np.testing.assert_array_equal(cube.n_final.sel(reference_sp=1), plain.n_final)
    np.testing.assert_allclose(cube.se.sel(reference_sp=0.9), plain.se)
    cell = cube.sel(auc=0.9, threshold=1, reference_sp=0.9)
    se, fpr = float(cell.se), 0.15865525393145707
    assert float(cell.apparent_se) == pytest.approx((0.2 * se + 0.08 * fpr) / 0.28)


@pytest.mark.parametrize(
    ("goals", "method"),
    [(GOALS, "enumeration"), ({"ppv_goal": 0.6, "npv_goal": 0.84}, "simulation")],
)
def test_nested_goals(goals, method, seds):
    design = {**CTDNA, **goals, "sampling": "nested", "controls_per_case": 1.5}
    found = sj.goals(**design)
    n = int(found.n_verified)
    assert meaning(found.verified_by) == method and abs(found.n_goals / n - 1) < 0.25
    power = patients.goals(np.random.default_rng(0), design, n, 40_000).mean()
    assert power == pytest.approx(float(found.n_verified_power), abs=0.012) and power > 0.793
    assert found.n_verified_assays == np.ceil(n * 0.22 * 2.5)
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in design.items())
    assert "1.5 controls for each case in the cohort" in " ".join(
        seds("goals --protocol", flags)[1].split()
    )


@pytest.mark.parametrize("rule", POWERS)
def test_a_boundary(rule):
    study = {"n": 429, "prevalence": 0.22, **GOALS}
    found = sj.boundary(**study, sp=[0.96, 0.9], rule=rule)
    assert (
        meaning(found.status) == ["ok", "infeasible"]
        and meaning(found.reason)[1] == "too_little_power"
    )
    power = sj.goals(**study, sp=0.96, se=float(found.se_min[0]) + np.array([-1e-5, 0]))[
        POWERS[rule]
    ]
    assert power[0] < 0.8 <= power[1] and found.slope[0] <= 0 and found.slope_n[0] < 0
    assert ("lacks its power" in " ".join(sj.cautions(found))) == (rule == "final")
    least = sj.boundary(**study, rule=rule)
    auc, thresholds = float(least.auc_min) + np.array([-1e-3, 1e-3]), np.linspace(1.3, 2, 141)
    best = sj.goals(**study, auc=auc, threshold=thresholds, variables=POWERS[rule])[
        POWERS[rule]
    ].max("threshold")
    assert best[0] < 0.8 < best[1]


@pytest.mark.parametrize(("rule", "size"), [("final", "n_goals"), ("exact", "n_verified")])
def test_an_envelope(rule, size):
    box = {"se": (0.55, 0.7), "sp": (0.95, 0.97), "prevalence": (0.2, 0.7)}
    found = sj.envelope(**{f"{rate}_range": ends for rate, ends in box.items()}, **GOALS, rule=rule)
    sizes = sj.goals(**box | {"prevalence": np.linspace(0.2, 0.7, 26)}, **GOALS, variables=size)[
        size
    ]
    assert found.n_max == sizes.max() and abs(found.n_min - sizes.min()) <= 2
    short = sj.envelope(se_range=(0.35, 0.6), sp=0.96, prevalence=0.2, **GOALS, rule=rule)
    assert (
        meaning(short.status) == "infeasible" and short.n_max.isnull() and short.se_at_max == 0.35
    )


def test_assurance_by_beta_binomial_sums():
    def assured(n):
        cases, chance = np.arange(n + 1), 1
        for trials, a, b, goal in ((cases, 25, 13, 0.4), (n - cases, 126, 5, 0.9)):
            chance = chance * stats.betabinom.sf(stats.binom.isf(0.025, trials, goal), trials, a, b)
        return stats.betabinom.pmf(cases, n, 37, 130) @ chance

    found = sj.assurance(tp=24, fn=12, fp=4, tn=125, n=200, target=0.7, **GOALS)
    assert float(found.assurance) == pytest.approx(assured(200), abs=0.004)
    assert 0.7 <= assured(int(found.n_assurance)) < 0.71
    ceiling = stats.beta.sf(0.4, 25, 13) * stats.beta.sf(0.9, 126, 5)
    assert float(found.max_assurance) == pytest.approx(ceiling, abs=0.002)
    assert meaning(sj.assurance(tp=24, fn=12, fp=4, tn=125, se_goal=0.65).status) == "infeasible"


def test_the_least_cost():
    costs = {"cost_per_patient": 100, "cost_per_screen": 30, "source_prevalence": 0.05}
    best = sj.optimize(auc=0.9, prevalence_range=(0.05, 0.6), objective="cost", **GOALS, **costs)
    grid = sj.goals(
        auc=0.9,
        threshold=np.linspace(1.3, 2, 141),
        prevalence=np.linspace(0.05, 0.6, 111),
        **GOALS,
        variables="n_goals",
    )

    def each(prevalence):
        return 100 + 30 * (prevalence / 0.05 - 1)

    assert best.cost == best.n_verified_cost
    assert float(best.n_goals * each(best.prevalence)) == pytest.approx(
        float((grid.n_goals * each(grid.prevalence)).min()), rel=0.005
    )
    assert float(best.n_verified_cost) == pytest.approx(
        float(best.n_verified * each(best.prevalence))
    )


def page_of(seds, folder, *flags):
    code, _, errors = seds("report --overwrite --out", folder / "r.html", *flags)
    assert code == 0, errors
    body = (folder / "r.html").read_text().partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@slow
def test_a_pilot_chooses_its_cutoff_for_the_goals(seds, tmp_path):
    random = np.random.default_rng(1)
    died = random.random(400) < 0.3
    pd.DataFrame({"s": random.normal(2 * died).round(2), "y": died}).to_csv(
        path := tmp_path / "p.csv", index=False
    )
    flags = "--score s --outcome y --se-goal 0.6 --sp-goal 0.75 --bootstrap 50 --out"
    code, printed, _ = seds("pilot", path, flags, tmp_path / "p.zarr")
    found, goals = sj.open_cube(tmp_path / "p.zarr"), {"se_goal": 0.6, "sp_goal": 0.75}
    assert code == 0 and re.search(rf"Recommended size +{int(found.recommended_n)}\n", printed)
    curve = {"auc": float(found.fitted_auc), "sd_ratio": float(found.fitted_sd_ratio)}
    best = sj.optimize(**curve, prevalence=float(found.prevalence), objective="n_goals", **goals)
    assert float(found.fitted_se.sel(cutoff=found.recommended_cutoff)) == pytest.approx(
        float(best.se), abs=0.01
    )
    rates = {rate: float(found[f"corrected_{rate}"]) for rate in ("se", "sp")}
    verified = sj.goals(**rates, prevalence=float(found.prevalence), **goals).n_verified
    assert found.recommended_n > found.corrected_n_verified == verified
    assert f"Enrol {int(found.recommended_n)} patients" in page_of(
        seds, tmp_path, "--pilot", tmp_path / "p.zarr"
    )


def test_an_effects_inputs_do_not_go_with_goals():
    with pytest.raises(sj.InputError, match="takes no estimand for a study by goals"):
        sj.boundary(n=100, sp=0.9, prevalence=0.2, se_goal=0.5, estimand="RD")
    with pytest.raises(sj.InputError, match="takes no censoring"):
        sj.assurance(tp=24, fn=12, fp=4, tn=125, se_goal=0.5, censoring=[0, 0.1])


@slow
def test_one_plan_for_goals_and_an_effect(seds, tmp_path):
    n = int(sj.goals(**CTDNA, **GOALS).n_verified)
    text = page_of(seds, tmp_path, FLAGS, "--estimand HR --dropout 0.1")
    enrol, size = map(
        int, re.search(r"every aim Enrol (\d+) patients For (\d+) eval", text).groups()
    )
    assert n <= size < 1.02 * n and enrol == np.ceil(size / 0.9)
    assert "The hardest aim is to meet the goals" in text and text.count("Enrol ") == 1
    assert re.search(
        "For the hazard ratio The power is over 99.9%.*By itself this aim needs 4.", text
    )
    strict = int(sj.design(**CTDNA, estimand="HR", null_ratio=9).n_verified)
    text = page_of(seds, tmp_path, FLAGS, "--estimand HR --null-ratio 9")
    assert f"this aim needs {strict:,} " in text and "hardest aim is for the hazard ratio" in text


@slow
def test_one_plan_for_goals_and_a_time_to_event(seds, tmp_path):
    text = page_of(seds, tmp_path, FLAGS, "--horizon 24 --accrual-rate 20 --follow-up 12")
    n = int(re.search(r"To meet every aim Enrol (\d+) patients", text)[1])
    scheduled = sj.goals(**CTDNA, **GOALS, horizon=24, accrual_rate=20, follow_up=12).n_verified
    assert 1.1 * sj.goals(**CTDNA, **GOALS).n_verified < scheduled <= n < 1.02 * scheduled
    assert f"reads out after {n / 20 + 12:.3g} time units" in text
    assert (
        "For the Cox likelihood-ratio test The power is over 99.9%" in text
        and "Enrolment and events" in text
    )
    refused = seds("report --out x.html", FLAGS, "--horizon 24 --accrual-rate 20 --design-effect 2")
    assert "a report on survival takes no design_effect" in refused[2]
