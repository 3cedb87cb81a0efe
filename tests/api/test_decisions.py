"""Net benefit, cost, frontiers and robust optima, against dense scans of verified sizes."""

import runpy

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.scipy.special import ndtr
from matplotlib import pyplot
from scipy import special
from support import ROOT, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
TEST = {"se": 0.85, "sp": 0.8, "prevalence": 0.2, "dropout": 0.1}
WEAK = {"auc": 0.68, "prevalence": 0.05, "estimand": "HR", "dropout": 0.1}
BENEFIT = {"objective": "net_benefit", "risk_threshold": 0.12}
TIMED = {"horizon": 24, "accrual_time": 24}
ASSAYS = pd.read_csv(ROOT / "scripts" / "examples" / "synthetic-assays.csv")


def benefit(scan, risk):
    se = special.ndtr(2**0.5 * special.ndtri(scan.auc) - scan.threshold)
    false_positives = (1 - scan.prevalence) * special.ndtr(-scan.threshold)
    return scan.prevalence * se - false_positives * risk / (1 - risk)


def test_the_net_benefit_is_that_of_dcurves():
    rates = {"se": 24 / 105, "sp": 554 / 645, "prevalence": 105 / 750, "risk_threshold": [0.1, 0.2]}
    for found in (sj.sweep(**rates, estimand="RD"), sj.goals(**rates, sp_goal=0.8)):
        np.testing.assert_allclose(found.net_benefit, [0.018519, 0.001667], atol=5e-7)
    seen_dimly = sj.sweep(**rates, estimand="RD", reference_se=0.9, variables="net_benefit")
    np.testing.assert_allclose(seen_dimly.net_benefit, [0.018519, 0.001667], atol=5e-7)


@pytest.mark.parametrize("more", [{}, {"max_enrol": 1000}])
def test_the_threshold_of_most_net_benefit(more):
    best = sj.optimize(
        auc=0.85, prevalence=0.1, estimand="HR", objective="net_benefit", risk_threshold=0.2, **more
    )
    found = [best.threshold, best.se, best.sp, best.net_benefit]
    np.testing.assert_allclose(found, [1.286126, 0.571271, 0.900801, 0.034807], atol=6e-7)
    assert best.status == 1 and not sj.cautions(best)


@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        (sj.design, {"estimand": "RD"}),
        (sj.exact, {"estimand": "RD"}),
        (sj.goals, {"se_goal": 0.7}),
        (sj.compare, {"se_old": 0.7}),
        (sj.precision, {"measure": "se"}),
        pytest.param(sj.survival, TIMED, marks=slow),
        pytest.param(sj.compare, {"se": None, "sp": None, "auc": 0.9, "auc_old": 0.8}, marks=slow),
    ],
)
def test_every_study_has_its_cost(function, inputs):
    costs = {"cost_per_patient": [100, 200], "cost_per_assay": 50, "cost_per_screen": 10}
    found = function(**TEST | inputs, **costs, source_prevalence=0.05)
    each = np.array([100, 200]) + 3 * 10 + 0.9 * 50
    np.testing.assert_allclose(found.n_verified_cost, found.n_verified_enrol * each)
    np.testing.assert_allclose(found.cost, found.n_verified_cost)


def test_a_sweep_has_the_cost_of_its_refined_size():
    found = sj.sweep(**TEST | {"se": [0.4, 0.1]}, estimand="HR", cost_per_patient=7)
    np.testing.assert_allclose(found.cost, 7 * np.ceil(found.n_refined / 0.9))


@slow
def test_an_objective_has_parameters_and_reads_benefit_and_cost():
    def by_keyword(design, worth):
        return design.cost - worth * design.net_benefit

    how = {**WEAK, "risk_threshold": 0.12, "cost_per_patient": 10}
    scan = sj.sweep(**how, threshold=np.linspace(0, 2.5, 251))
    for objective in (by_keyword, lambda design: by_keyword(design, design.worth)):
        best = sj.optimize(**how, objective=objective, objective_inputs={"worth": [0, 1e6, 1e7]})
        expected = (scan.cost - best.worth * scan.net_benefit).idxmin("threshold")
        np.testing.assert_allclose(best.threshold, expected, atol=0.05)


STUDIES = {
    "association": (sj.sweep, WEAK, np.linspace(-0.5, 2.6, 621)),
    # Its size has a kink where the goal that binds changes.
    "goals": (
        sj.goals,
        {"auc": 0.9, "prevalence": 0.3, "se_goal": 0.6, "sp_goal": 0.5},
        np.linspace(0.15, 1.3, 231),
    ),
    "case-control": (
        sj.sweep,
        {**WEAK, "sampling": "case_control", "controls_per_case": 2},
        np.linspace(0, 2.2, 111),
    ),
    "survival": (sj.survival, {"auc": 0.7, "prevalence": 0.05, **TIMED}, np.linspace(0, 2.2, 45)),
    "paired": (
        sj.compare,
        {"auc": 0.9, "prevalence": 0.05, "se_old": 0.5, "sp_old": 0.5},
        np.linspace(0.2, 1.5, 131),
    ),
    "precision": (
        sj.precision,
        {"auc": 0.8, "prevalence": 0.05, "measure": "se", "half_width": 0.15},
        np.linspace(-1.8, 2, 191),
    ),
}


@pytest.mark.parametrize(
    "study", [*list(STUDIES)[:2], *(pytest.param(name, marks=slow) for name in list(STUDIES)[2:])]
)
def test_a_frontier_against_a_scan(study):
    function, inputs, thresholds = STUDIES[study]
    scan = function(**inputs, threshold=thresholds, variables="n_verified_enrol")
    sizes, gains = scan.n_verified_enrol, benefit(scan, 0.12)
    at_best = float(sizes[gains.argmax("threshold")])
    budgets = np.unique(np.linspace(0.9 * float(sizes.min()), 1.1 * at_best, 25).round())
    found = sj.optimize(**inputs, **BENEFIT, max_enrol=budgets)
    has_answer = found.threshold.notnull()
    assert (found.n_verified_enrol <= found.max_enrol)[has_answer].all()
    assert (found.net_benefit[has_answer].diff("max_enrol") >= 0).all()
    # Sizes are jagged: a scan may find a tooth that is worth 1% of the budget, or 3% if simulated.
    is_within = sizes <= found.max_enrol * (0.97 if study == "survival" else 0.99)
    assert not (gains.where(is_within).max("threshold") > found.net_benefit.fillna(-9) + 1e-9).any()

    again = function(**inputs, threshold=found.threshold[has_answer], variables="n_verified_enrol")
    np.testing.assert_array_equal(again.n_verified_enrol, found.n_verified_enrol[has_answer])
    least = float(found.least_enrol[0])
    assert found.status[0] == 3 and least <= 1.01 * sizes.min()
    assert f"the least that would do is {least:,.0f}" in str(sj.cautions(found))
    assert sj.optimize(**inputs, **BENEFIT, max_enrol=least).n_verified_enrol <= least
    assert found.status[-1] == 1 and found.slope[-1] == 0


@slow
def test_every_further_patient_is_no_worse_and_buys_the_slope():
    found = sj.optimize(**WEAK, **BENEFIT, max_enrol=np.arange(700, 1300))
    gains = found.net_benefit.dropna("max_enrol")
    assert gains.size > 500 and (gains.diff("max_enrol") >= 0).all()
    chord = (gains.sel(max_enrol=1030) - gains.sel(max_enrol=970)) / 60
    assert float(found.slope.sel(max_enrol=1000)) == pytest.approx(float(chord), rel=0.1)
    smooth = sj.optimize(**WEAK, **BENEFIT, max_enrol=[990, 1000, 1010], rule="refined")
    assert smooth.n_refined.values.tolist() == [891, 900, 909]
    chord = (smooth.net_benefit[2] - smooth.net_benefit[0]) / 20
    assert float(smooth.slope[1]) == pytest.approx(float(chord), rel=0.05)


def shedding(threshold, share):
    return share * ndtr(2.5 - threshold) + (1 - share) * ndtr(-threshold), ndtr(threshold)


@slow
@pytest.mark.parametrize("how", ["worst_over", "mean_over"])
@pytest.mark.parametrize("objective", ["net_benefit", "n_refined", "efficiency"])
def test_a_robust_optimum_against_a_scan(how, objective):
    over = ("auc", "prevalence")
    inputs = {**WEAK, "auc": [0.8, 0.7, 0.75], "prevalence": [0.2, 0.06], "risk_threshold": 0.12}
    best = sj.optimize(**inputs, objective=objective, **{how: over})
    scan = sj.sweep(**inputs, threshold=np.linspace(-0.5, 2.8, 331), variables=objective)[objective]
    sign = -1 if objective == "n_refined" else 1
    merits = getattr(sign * scan, "min" if how == "worst_over" else "mean")(over)
    assert sign * float(best.objective_value) == pytest.approx(float(merits.max()), rel=5e-3)
    assert sign * best.objective_value >= merits.max() - 1e-12
    cases = sj.design(**inputs, threshold=float(best.threshold), n=float(best.n_verified))
    assert best.n_verified == cases.n_verified.max() and (cases.exact_power >= 0.8).all()
    assert [best.worst_auc, best.worst_prevalence] == [0.7, 0.06] and not best.dims


def test_the_worst_case_has_a_kink_where_another_case_takes_over():
    inputs = {**WEAK, "auc": 0.8, "sd_ratio": [0.5, 2], "prevalence": 0.1, "risk_threshold": 0.2}
    best = sj.optimize(
        **inputs, objective="net_benefit", worst_over="sd_ratio", se_range=(0.3, 0.99)
    )
    scan = sj.sweep(**inputs, threshold=np.linspace(0, 2, 2001), variables=["net_benefit", "se"])
    worst = scan.net_benefit.min("sd_ratio").where(scan.se.min("sd_ratio") >= 0.3)
    assert float(best.threshold) == pytest.approx(float(worst.idxmax("threshold")), abs=1e-3)
    assert best.net_benefit >= worst.max()


@slow
def test_a_budget_and_cases_together_on_a_curve_of_ones_own():
    shares, thresholds = xr.DataArray([0.3, 0.15], dims="tumour"), np.linspace(0.5, 3, 501)
    how = {"prevalence": 0.03, "estimand": "HR"}
    se, sp = shedding(jnp.asarray(thresholds)[:, None], shares.values)
    rates = {"se": xr.DataArray(se, dims=["t", "tumour"]), "sp": xr.DataArray(sp[:, 0], dims="t")}
    scan = sj.sweep(**rates, **how, variables="n_verified")
    sizes = scan.n_verified.max("tumour")
    budgets = (float(sizes.min()) * np.array([0.9, 1.05, 1.2, 2])).round()
    found = sj.optimize(
        roc=shedding,
        roc_inputs={"share": shares},
        **how,
        objective=lambda design: -design.se,
        worst_over="tumour",
        max_enrol=budgets,
    )
    expected = scan.se.min("tumour").where(sizes <= found.max_enrol).max("t")
    np.testing.assert_allclose(found.se, expected, rtol=0.02)
    assert (found.n_verified <= budgets)[1:].all() and (found.worst_share[1:] == 0.15).all()


@slow
@pytest.mark.parametrize("study", ["goals", "survival"])
def test_the_robust_size_serves_every_case_of_other_studies(study, tmp_path):
    function, inputs, _ = STUDIES[study]
    inputs = {**inputs, "auc": [inputs["auc"], inputs["auc"] + 0.03], "prevalence": [0.1, 0.15]}
    over = {"worst_over": "auc", "mean_over": "prevalence"}
    best = sj.optimize(**inputs, **over, objective="n_verified", store=tmp_path / "a.zarr")
    cases = function(**inputs, threshold=float(best.threshold))
    assert best.n_verified == cases.n_verified.max() and best.n_verified_power >= 0.8


def test_several_assays_are_each_their_own_table():
    how = {"prevalence": [0.05, 0.2], "estimand": "RD", "risk_threshold": 0.1}
    goals = {"prevalence": 0.2, "se_goal": 0.5, "variables": "n_goals"}
    shuffled = ASSAYS.sample(frac=1, random_state=0)
    best, swept = sj.optimize(roc=shuffled, **how), sj.sweep(roc=shuffled, **how)
    sized = sj.goals(roc=shuffled, **goals)
    for assay, rows in ASSAYS.groupby("assay"):
        own = {"assay": assay, "cutoff": rows.cutoff.values}
        xr.testing.assert_allclose(best.sel(assay=assay, drop=True), sj.optimize(roc=rows, **how))
        xr.testing.assert_equal(swept.sel(own, drop=True), sj.sweep(roc=rows, **how))
        xr.testing.assert_equal(sized.sel(own, drop=True), sj.goals(roc=rows, **goals))
    assert ((swept.status == 8) == swept.se.isnull()).all()


@slow
def test_a_frontier_on_a_table_tries_every_cutoff():
    how = {"roc": ASSAYS, "prevalence": 0.2, "se_goal": 0.6, "sp_goal": 0.6, "risk_threshold": 0.3}
    found = sj.optimize(**how, objective="net_benefit", max_enrol=[100, 200, 400, 800, 1600])
    scan = sj.goals(**how)
    expected = scan.net_benefit.where(scan.n_verified <= found.max_enrol).max("cutoff")
    np.testing.assert_allclose(found.net_benefit, expected)
    least = scan.n_verified.min("cutoff").where(expected.isnull())
    np.testing.assert_array_equal(found.least_enrol, least)


@pytest.mark.parametrize(
    ("more", "dims"),
    [
        ({"Lot no.": [1, 2]}, ["assay", "lot_no"]),
        ({"horizon": [12, 24]}, ["assay", "roc_horizon"]),
        ({"unit": ["ng/ml"]}, ["assay"]),
    ],
)
def test_only_columns_that_divide_the_table_are_dimensions(more, dims):
    ((header, values),) = more.items()
    table = pd.concat([ASSAYS.assign(**{header: value}) for value in values])
    table = table.assign(tp=(20 * table.se).round(), band=np.where(table.se > 0.7, "lax", "strict"))
    found = sj.sweep(roc=table, prevalence=0.2, estimand="RD", variables="n_final")
    assert list(found.n_final.dims) == [*dims, "cutoff"]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"worst_over": "prevelance", "prevalence": [0.1, 0.2]}, "did you mean 'prevalence'"),
        ({"worst_over": "auc"}, "'auc', which is no axis"),
        ({"mean_over": "power", "power": [0.8, 0.9]}, "one study has one power"),
        ({"worst_over": "auc", "mean_over": "auc", "auc": [0.7, 0.8]}, "each axis once"),
        ({"max_enrol": 300, "prevalence": None, "prevalence_range": (0.1, 0.3)}, "best prevalence"),
        ({"max_enrol": 300, "sampling": "case_control"}, "needs controls_per_case"),
        ({"max_enrol": 0.5}, "max_enrol"),
        ({"objective": "net_benefit"}, "needs risk_threshold"),
        ({"objective_inputs": {"a": 1}}, "parameters of a function"),
        ({"objective": lambda d: d.se, "objective_inputs": {"ppv": 1}}, "rename it"),
        ({"rule": "refined"}, "is for max_enrol"),
    ],
)
def test_bad_input(inputs, message):
    with pytest.raises(sj.InputError, match=message):
        sj.optimize(**WEAK | inputs)


def test_the_pictures():
    found = sj.optimize(**WEAK, **BENEFIT, max_enrol=[600, 900, 1200])
    above, below = sj.plots.plot(found).flat
    np.testing.assert_array_equal(above.lines[0].get_ydata(), found.net_benefit)
    np.testing.assert_array_equal(below.lines[1].get_ydata(), found.sp)
    curves = sj.sweep(**TEST, risk_threshold=[0.1, 0.2, 0.5], variables="net_benefit")
    (ax,) = sj.plots.plot(curves).flat
    expected = [curves.net_benefit[0], [1 / 9, 0, -0.6], [0, 0, 0]]
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected, atol=1e-12)
    pyplot.close("all")


@slow
def test_the_example_finds_the_cheapest_cutoff_of_each_assay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    best = runpy.run_path(str(ROOT / "scripts" / "examples" / "choose_assay.py"))["best"]
    pyplot.close("all")
    names = ("prevalence", "cost_per_patient", "cost_per_assay", "se_goal", "sp_goal", "dropout")
    scan = sj.goals(roc=ASSAYS, **{name: best[name] for name in names})
    np.testing.assert_array_equal(best.cost, scan.cost.min("cutoff"))
    assert {path.name for path in tmp_path.iterdir()} == {"assays.png", "assays.html"}
