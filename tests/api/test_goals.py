"""`goals` and `precision`, against published sizes, SciPy and simulation."""

import jax
import mpmath
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import logit, ndtr, ndtri
from statsmodels.stats.proportion import proportion_confint
from support import CASE, CASE_FLAGS, meaning, slow

import seds_jax as sj
from seds_jax import core

GOALS = {"se_goal": 0.7, "sp_goal": 0.6}
GOAL_FLAGS = f"{CASE_FLAGS} --se-goal 0.7 --sp-goal 0.6"


def formula_power(n, rates, goals, shares, z=1.959963984540054):
    r, g, s = map(np.array, (rates, goals, shares))
    return ndtr((np.sqrt(n * s) * (r - g) - z * np.sqrt(g * (1 - g))) / np.sqrt(r * (1 - r))).prod(
        0
    )


def exact_power(n, rates, goals, share, tail=0.025):
    first = np.arange(n + 1)
    each = (
        stats.binom.sf(stats.binom.isf(tail, m, goal), m, rate)
        for m, rate, goal in zip((first, n - first), rates, goals, strict=True)
    )
    return stats.binom.pmf(first, n, share) @ np.prod(list(each), axis=0)


def test_the_check_values():
    found = sj.goals(se=0.85, sp=0.85, prevalence=0.5, se_goal=0.7, sp_goal=0.65)
    assert (found.n_goals, found.n_exact, meaning(found.binding_goal)) == (134, 145, "se")
    assert [found.formula_power, found.exact_power] == pytest.approx(
        [0.8018057, 0.759807], abs=1e-6
    )
    found = sj.goals(**CASE, **GOALS, dropout=0.2)
    assert (found.n_goals, found.n_exact, found.n_exact_enrol) == (1440, 1510, 1888)
    assert [found.exact_power, found.cases] == pytest.approx([0.777231, 103.68], abs=1e-6)
    fixed = {"sides": 1, "sampling": "case_control"}
    found = sj.goals(se=[0.95, 0.99], sp=0.9, prevalence=0.1, se_goal=0.85, power=0.95, **fixed)
    assert found.n_exact_cases.values.tolist() == [102, 40] and found.n_exact[0] == 204
    found = sj.goals(
        se=0.8, sp=0.95, prevalence=1 / 16, ppv_goal=0.4, controls_per_case=554 / 177, **fixed
    )
    assert found.n_goals == 731


def test_the_formulas_size_is_the_root_for_random_designs():
    random = np.random.default_rng(0)
    rates, p = random.uniform(0.3, 0.999, (2, 300)), np.exp(random.uniform(-9, -0.01, 300))
    goals, power = (
        rates * random.uniform(0.3, 0.999, (2, 300)),
        1 - np.exp(random.uniform(-12, -0.2, 300)),
    )
    columns = zip(
        ("se", "sp", "se_goal", "sp_goal", "prevalence", "power"),
        (*rates, *goals, p, power),
        strict=True,
    )
    n = sj.goals(
        **{k: xr.DataArray(v, dims="row") for k, v in columns}, variables="n_goals"
    ).n_goals.values
    assert (formula_power(n * (1 + 1e-9), rates, goals, [p, 1 - p]) >= power).all()
    assert (formula_power((n - 1) * (1 - 1e-9), rates, goals, [p, 1 - p]) < power).all()


def test_the_size_has_its_gradient_and_its_digits_in_the_tails(x64):
    @jax.jit
    @jax.value_and_grad
    def size(threshold, goal):
        s = core.strata(core.binormal(0.9, threshold), 0.3)
        return core.goals_size(s, se_goal=goal, sp_goal=0.7)

    (behind, _), (_, slope), (ahead, _) = (size(0.9 + step, 0.7) for step in (-1e-6, 0, 1e-6))
    assert float(slope) == pytest.approx(float(ahead - behind) / 2e-6, rel=1e-6)
    assert np.isfinite(size(7.0, 1e-9)[1])
    found = sj.precision(auc=0.999, threshold=8, prevalence=1e-6, measure=["sp", "lr_positive"])
    with mpmath.workdps(50):
        fpr, se = mpmath.ncdf(-8), mpmath.ncdf(2 * mpmath.erfinv(2 * mpmath.mpf(0.999) - 1) - 8)
        truth = fpr * (1 - fpr) / (1 - 1e-6), (1 - se) / se / 1e-6 + (1 - fpr) / fpr / (1 - 1e-6)
    np.testing.assert_allclose(found.variance, list(map(float, truth)), rtol=1e-9)


@pytest.mark.parametrize("predictive", [False, True])
def test_the_exact_size_starts_the_first_run_on_target(predictive):
    names, goals = (("ppv", "npv"), (0.5, 0.85)) if predictive else (("se", "sp"), (0.75, 0.7))
    found = sj.goals(
        se=0.9,
        sp=0.8,
        prevalence=0.3,
        **{f"{n}_goal": g for n, g in zip(names, goals, strict=True)},
    )
    rates, n = [float(found[name]) for name in names], int(found.n_exact)
    powers = np.array(
        [exact_power(k, rates, goals, 0.41 if predictive else 0.3) for k in range(n - 40, n + 21)]
    )
    assert (powers[40:] >= 0.8).all() and (powers[19:40:20] < 0.8).all() and powers[39] < 0.8
    assert float(found.n_exact_power) == pytest.approx(powers[40], abs=1e-9)


def test_predictive_goals_in_a_case_control_study_against_simulation():
    design = {"se": 0.85, "sp": 0.9, "prevalence": 0.1, "ppv_goal": 0.35, "npv_goal": 0.97}
    found = sj.goals(**design, sampling="case_control", controls_per_case=2, n=450)
    random = np.random.default_rng(0)
    se, sp = random.binomial(150, 0.85, 40_000) / 150, random.binomial(300, 0.9, 40_000) / 300
    ppv = np.log(se / (1 - sp) / 9) - 1.96 * np.sqrt((1 - se) / se / 150 + sp / (1 - sp) / 300)
    npv = np.log(9 * sp / (1 - se)) - 1.96 * np.sqrt(se / (1 - se) / 150 + (1 - sp) / sp / 300)
    simulated = ((ppv > logit(0.35)) & (npv > logit(0.97))).mean()
    assert float(found.exact_power) == pytest.approx(simulated, abs=0.008) and found.cases == 150


@pytest.mark.parametrize("ratio", [0.25, 0.3, 0.6, 1.5])
def test_a_case_control_size_has_its_power_when_it_is_given_back(ratio, seds):
    design = {"se": 0.88, "sp": 0.95, "prevalence": 0.1, "se_goal": 0.75, "sp_goal": 0.75}
    design |= {"sampling": "case_control", "controls_per_case": ratio}
    found = sj.goals(**design)
    n, cases = int(found.n_verified), int(found.n_verified_cases)
    truth = 1
    for trials, rate in ((cases, 0.88), (n - cases, 0.95)):
        truth *= stats.binom.sf(stats.binom.isf(0.025, trials, 0.75), trials, rate)
    assert float(found.n_verified_power) == pytest.approx(truth) and truth >= 0.8
    assert float(sj.goals(**design, n=n).exact_power) == pytest.approx(truth)
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in design.items())
    assert f"among whom {cases} are cases" in " ".join(seds("goals --protocol", flags)[1].split())


def test_a_goal_that_cannot_be_met_is_named(seds):
    found = sj.goals(**CASE, se_goal=[0.7, 0.82], sp_goal=[0.6, 0.9])
    assert meaning(found.status) == [["ok", "infeasible"], ["infeasible"] * 2]
    assert meaning(found.binding_goal) == [["se", "sp"], ["se", "se"]]
    assert (found.n_exact.isnull() == (found.status != 1)).all()
    assert "sp_goal is not below" in seds("goals", CASE_FLAGS, "--sp-goal 0.68")[1]


def test_what_has_no_exact_size_says_so(seds):
    clustered = sj.goals(**CASE, **GOALS, design_effect=2)
    assert clustered.n_goals in (2879, 2880) and "n_exact" not in clustered
    assert "simulation" in seds("goals", GOAL_FLAGS, "--design-effect 2")[1]
    assert meaning(sj.goals(**CASE, se_goal=0.819).status) == "too_large"


@slow
def test_no_threshold_meets_the_goals_with_fewer_patients():
    goals, auc = {"se_goal": 0.7, "sp_goal": 0.6, "prevalence": 0.072}, [0.7, 0.72, 0.84, 0.97]
    best = sj.optimize(auc=auc, objective="n_goals", **goals)
    scan = sj.goals(
        auc=auc, threshold=np.linspace(0.25, 2.2, 4000), variables="n_goals", **goals
    ).n_goals
    assert (
        meaning(best.status) == ["infeasible", "ok", "ok", "ok"] and "estimand" not in best.coords
    )
    assert (best.n_goals[1:] <= scan.min("threshold")[1:]).all()
    there = sj.goals(auc=0.84, threshold=float(best.threshold[2]), **goals)
    assert (there.n_goals, there.n_exact) == (best.n_goals[2], best.n_exact[2])
    limited = sj.optimize(auc=auc, objective="n_goals", sp_range=(0.7, 0.9), **goals).sel(auc=0.84)
    assert meaning(limited.status) == "at_bound" and limited.sp == pytest.approx(0.7)


def test_the_check_values_for_precision():
    assert sj.precision(se=0.8, prevalence=0.1, half_width=0.07).n_needed == 1255
    assert sj.precision(sp=0.85, prevalence=0.2).n_needed == 62
    assert sj.precision(auc=0.8, prevalence=0.018, half_width=0.05).n_needed == 4252
    found = sj.precision(se=0.9, sp=0.9, prevalence=0.5, n=220, measure="lr_positive")
    assert [found.estimate, found.ci_low, found.ci_high] == pytest.approx(
        [9, 5.120, 15.820], abs=1e-3
    )


@slow
def test_each_measures_variance_against_simulation_and_wilsons_size_against_statsmodels():
    found = sj.precision(auc=0.8, threshold=0.6, prevalence=0.3, n=600, half_width=0.05)
    random = np.random.default_rng(0)
    event = random.random((3000, 600)) < 0.3
    score = random.normal(event * 2**0.5 * ndtri(0.8))
    tp, fp, fn, tn = (((score >= 0.6) == a) & (event == b) for a in (1, 0) for b in (1, 0))
    tp, fp, fn, tn = (cell.sum(1) for cell in (tp, fp, fn, tn))
    se, sp, cases = tp / (tp + fn), tn / (tn + fp), tp + fn
    auc = (
        ((stats.rankdata(score, axis=1) * event).sum(1) - cases * (cases + 1) / 2)
        / cases
        / (600 - cases)
    )
    drawn = (
        se,
        sp,
        tp / (tp + fp),
        tn / (tn + fn),
        np.log(se / (1 - sp)),
        np.log((1 - se) / sp),
        auc,
    )
    np.testing.assert_allclose(found.variance, 600 * np.var(drawn, axis=1), rtol=0.09)
    rate = float(found.estimate[0])

    def excess(m):
        return np.ptp(proportion_confint(rate * m, m, method="wilson")) / 2 - 0.05

    assert found.n_wilson[0] == np.ceil(optimize.brentq(excess, 5, 5000) / 0.3)
    clustered = {"auc": 0.8, "threshold": 0.6, "prevalence": 0.3, "n": 600, "design_effect": 2}
    with pytest.raises(sj.InputError, match="clusters together with the measure auc"):
        sj.precision(**clustered)
    doubled = sj.precision(**clustered, variables="variance")
    np.testing.assert_allclose(doubled.variance, 2 * found.variance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.goals(**CASE), "at least one of"),
        (lambda: sj.goals(**CASE, se_goal=0.7, ppv_goal=0.3), "no sum here covers"),
        (lambda: sj.goals(**CASE, se_goal=70), "did you mean 0.7"),
        (lambda: sj.optimize(auc=0.8, prevalence=0.1, **GOALS, objective="n_final"), "needs the"),
        (
            lambda: sj.optimize(
                auc=0.8, prevalence=0.1, **GOALS, objective="n_goals", censoring=0.1
            ),
            "no censoring",
        ),
        (lambda: sj.precision(**CASE, measure="auc"), "needs auc"),
        (lambda: sj.precision(se=0.8, prevalence=0.1, measure="ppv"), "needs an operating point"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()


def test_commands_paragraphs_scenarios_and_cubes(seds, tmp_path):
    assert seds("goals", GOAL_FLAGS)[1].split("\n\n")[1].split()[:3] == [
        "Verified",
        "size",
        "1,510",
    ]
    text = " ".join(seds("goals", GOAL_FLAGS, "--dropout 0.2 --protocol")[1].split())
    assert "sensitivity is above 70% and that the specificity is above 60%" in text
    assert (
        "needs 1,510 evaluable patients, among whom 108.7 cases" in text
        and "1,888 patients" in text
    )
    text = " ".join(seds("goals", GOAL_FLAGS, "--n 1440 --protocol")[1].split())
    assert "the exact power is 77.7%. This is below the target" in text
    text = " ".join(
        seds("precision --se 0.8 --prevalence 0.1 --half-width 0.07 --protocol")[1].split()
    )
    aim = "Wilson interval is to have a half-width of at most 7 percentage points"
    assert f"{aim}, with a chance of 80%" in text
    assert "gives 1,255 patients" in text and "therefore needs 1,391 evaluable patients" in text
    (path := tmp_path / "s.csv").write_text(
        "Se goal,sampling\n0.7,Case-control\n0.6,case_control\n"
    )
    assert "sampling case_control" in " ".join(
        seds("goals", CASE_FLAGS, "--scenarios", path)[1].split()
    )
    path.write_text("half_width,measure\n0.1,se\n0.1,sp\n")
    assert "one choice for all" in seds("precision", CASE_FLAGS, "--scenarios", path)[2]
    for command in (
        f"goals {GOAL_FLAGS} --n 500:2000:4",
        f"precision {CASE_FLAGS} --half-width 0.05,0.1",
    ):
        cube = tmp_path / f"{command[0]}.zarr"
        assert seds(command, "--out", cube)[0] == seds("plot", cube, "--out", f"{cube}.png")[0] == 0
