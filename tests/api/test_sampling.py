"""Nested and case-control studies, covariates and clusters."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import reference
from patients import contrast_of_rates, sampled_wald_z
from scipy import optimize, stats
from support import CASE, CASE_FLAGS, ESTIMANDS, meaning, slow

import seds_jax as sj
from seds_jax import core

NESTED, HR = {"sampling": "nested", "controls_per_case": 3}, {"estimand": "logHR"}
SIZES = ["variance", "n_wald", "n_cc", "n_final"]
SHORT = {"se": 0.4, "sp": 0.9, "prevalence": 0.05, **HR, "analysis": "wald"}


def true_power(n, sampling, ratio, se=0.4, sp=0.9, p=0.05):
    nested, total = sampling == "nested", 0
    for cases in range(1, int(n * p * 2.5) + 12) if nested else [int(n / (1 + ratio) + 0.5)]:
        controls = min(int(cases * ratio + 0.5), n - cases) if nested else n - cases
        tp, fp = (a.ravel() for a in np.indices((cases + 1, controls + 1)))
        z = sampled_wald_z("logHR", tp, fp, cases - tp, controls - fp, n, None if nested else p)
        rejects = (np.abs(z) > 1.959963984540054) & (tp + fp > 0) & (tp + fp < cases + controls)
        mass = stats.binom.pmf(tp, cases, se) * stats.binom.pmf(fp, controls, 1 - sp)
        total += (stats.binom.pmf(cases, n, p) if nested else 1) * mass[rejects].sum()
    return total


def test_the_check_values():
    nested = sj.sweep(**CASE, **NESTED, variables=[*SIZES, "n_assays"])
    np.testing.assert_allclose(nested.variance, [0.5837, 102.4001, 115.3740, 108.5304], atol=5e-5)
    assert (nested.n_wald[3], np.ceil(nested.n_wald[3] * 0.072 * 4)) == (178, 52)
    assert nested.n_assays.equals(np.ceil(nested.n_final * 0.072 * 4))
    paired = sj.sweep(**CASE, sampling="case_control", variables=[*SIZES, "n_epv", "n_assays"])
    np.testing.assert_allclose(paired.variance, [0.1155, 19.4534, 22.7413, 21.0152], atol=5e-5)
    assert (paired.n_wald[3], paired.n_epv[3]) == (35, 20) and paired.n_assays.equals(
        paired.n_final
    )
    risk = optimize.brentq(lambda q: 0.39 * (1 - q**2) + 0.61 * (1 - q) - 0.505, 0, 1)
    rates = {"se": 0.39 * (1 - risk**2) / 0.505, "sp": 0.61 * risk / 0.495, "prevalence": 0.505}
    covariates = {"r_squared": [0, 0.132**2], "adjusted_effect": np.log(2) - 1e-12}
    adjusted = sj.sweep(**rates, **HR, **covariates, variables="n_schoenfeld")
    assert adjusted.n_schoenfeld.values.tolist() == [136, 139]


def test_at_full_sampling_a_nested_study_is_the_papers():
    grid = {
        "auc": [0.55, 0.8, 0.99],
        "threshold": np.linspace(-4, 5, 10),
        "prevalence": [0.01, 0.6],
    }
    cohort = sj.sweep(**grid, variables=SIZES)
    full = sj.sweep(**grid, sampling="nested", controls_per_case=200, variables=SIZES)
    np.testing.assert_allclose(full.variance, cohort.variance, rtol=1e-12)
    np.testing.assert_allclose(full.n_final, cohort.n_final, rtol=1e-9)


@slow
@pytest.mark.parametrize("sampling", ["nested", "case_control"])
def test_the_tails_and_a_users_contrast_against_60_digits(sampling, x64):
    own = core.contrast(lambda p1, p0: jnp.log(p1) - jnp.log(p0), "own")
    grid = {"auc": [0.505, 0.999], "threshold": [-7, 0.5, 8], "prevalence": [1e-6, 0.2]}
    found = sj.sweep(
        **grid,
        estimand=[*ESTIMANDS, own],
        sampling=sampling,
        controls_per_case=2,
        variables="variance",
    )
    with mpmath.workdps(80):
        for name, auc, threshold, p in found.variance[:4].to_series().index:
            se = mpmath.ncdf(2 * mpmath.erfinv(2 * mpmath.mpf(auc) - 1) - threshold)
            at = se, mpmath.ncdf(threshold), mpmath.mpf(p)
            a, b, c = (
                mpmath.diff(
                    lambda *x, name=name: contrast_of_rates(name, *x, mpmath.log), at, order
                )
                ** 2
                * x
                * (1 - x)
                for order, x in zip(np.eye(3, dtype=int).tolist(), at, strict=True)
            )
            truth = a / p + b / (2 * p) + c if sampling == "nested" else 3 * (a + b / 2)
            cell = found.variance.sel(estimand=name, auc=auc, threshold=threshold, prevalence=p)
            assert float(cell) == pytest.approx(float(truth), rel=1e-9)
    usual = found.variance.sel(threshold=0.5)
    np.testing.assert_allclose(usual.sel(estimand="own"), usual.sel(estimand="logRR"), rtol=1e-9)
    test = core.plan(sampling=sampling, controls_per_case=2.0)
    slope = jax.grad(
        lambda t: core.sizes(
            core.LOG_HR, core.strata(core.binormal(0.9, t), 1e-6), test
        ).final.sum()
    )
    assert np.isfinite(jax.jit(jax.vmap(slope))(jnp.array([-7.0, 0.5, 8.0]))).all()


def test_the_continuity_correction_is_of_the_sampled_table():
    found = sj.sweep(
        **CASE, **HR, sampling="case_control", controls_per_case=2, variables=["n_cc", "efficiency"]
    )
    n = reference.Z**2 / float(found.efficiency)
    se, sp = (
        (n * share * rate + 0.5) / (n * share + 1) for share, rate in ((1 / 3, 0.82), (2 / 3, 0.68))
    )
    moved = sj.sweep(
        se=se,
        sp=sp,
        prevalence=0.072,
        **HR,
        sampling="case_control",
        controls_per_case=2,
        variables="n_wald",
    )
    assert found.n_cc == moved.n_wald


@pytest.mark.parametrize("sampling", ["nested", "case_control"])
def test_the_verified_size_by_brute_force_and_the_variance_by_simulation(sampling):
    how = {**SHORT, "sampling": sampling, "controls_per_case": 4}
    found = sj.exact(**how)
    n = int(found.n_verified)
    assert float(found.n_verified_power) == pytest.approx(true_power(n, sampling, 4), abs=1e-6)
    assert true_power(n - 1, sampling, 4) < 0.8 <= found.n_verified_power and n > found.n_final
    assert (sj.exact(**how, n=n + np.arange(21), variables="exact_power").exact_power >= 0.8).all()
    formula = sj.design(**how, variables=["n_final", "variance", "effect"])
    run = sj.simulate(**how, n=[n, 100 * n], replicates=4000)
    assert abs(run.empirical_power[0] - found.n_verified_power) < 4 * run.empirical_power_mcse[0]
    spread = run.relative_bias_mcse[1] * formula.effect * (4000 * 100 * n) ** 0.5
    assert float(spread) == pytest.approx(float(formula.variance) ** 0.5, rel=0.04)


@slow
def test_the_best_ratio_and_threshold_against_a_scan():
    shared = {"auc": 0.84, "prevalence": 0.03, **HR}
    grid = {"threshold": np.linspace(0, 2.5, 51), "controls_per_case": np.geomspace(0.3, 32, 60)}
    wanted = ["threshold", "controls_per_case", "n_refined"]
    costs = {"objective": "cost", "cost_per_patient": 10, "cost_per_assay": [30, 3000]}
    best = sj.optimize(**shared, sampling="nested", **costs, variables=wanted)
    scan = sj.sweep(**shared, **grid, sampling="nested")
    cost = scan.n_refined * (10 + best.cost_per_assay * 0.03 * (1 + scan.controls_per_case))
    least = best.n_refined * (10 + best.cost_per_assay * 0.03 * (1 + best.controls_per_case))
    np.testing.assert_allclose(least, cost.min(list(grid)), rtol=0.005)
    assert (
        best.controls_per_case[0] > best.controls_per_case[1] and meaning(best.status) == ["ok"] * 2
    )
    best = sj.optimize(
        **shared, sampling="case_control", variables=["efficiency", "controls_per_case"]
    )
    scanned = sj.sweep(**shared, **grid, sampling="case_control").efficiency.max()
    assert scanned <= best.efficiency < 1.001 * scanned


@slow
def test_boundaries_and_envelopes_follow_the_sampling():
    how = {"sp": 0.68, "prevalence": 0.072, **HR, "sampling": "case_control"}
    least = sj.boundary(n=[19, 40], rule="final", **how)
    assert meaning(least.reason)[1] == "none" and least.se_min[0].isnull()
    sizes = sj.sweep(se=float(least.se_min[1]) + np.array([-1e-4, 1e-4]), **how).n_final
    assert sizes.values.tolist() == [41, 40]
    exact = sj.boundary(n=40, analysis="wald", **how)
    assert true_power(40, "case_control", 1, float(exact.se_min), 0.68, 0.072) == pytest.approx(
        0.8, abs=1e-5
    )
    assert sj.envelope(se_range=(0.75, 0.85), **how).n_max == sj.design(se=0.75, **how).n_verified


@slow
def test_covariates_and_clusters_scale_the_variance_and_are_called_approximate(seds):
    wanted = {
        "variables": ["variance", "efficiency", "n_epv", "n_precision"],
        **HR,
    }
    plain = sj.sweep(**CASE, **wanted)
    scaled = sj.sweep(**CASE, **wanted, r_squared=0.2, adjusted_effect=2, design_effect=1.6)
    assert (
        float(scaled.variance / plain.variance) == pytest.approx(2) and scaled.n_epv == plain.n_epv
    )
    assert abs(scaled.n_precision - 2 * plain.n_precision) <= 1
    assert "approximate" in scaled.attrs and "approximate" not in plain.attrs
    printed = " ".join(
        seds("design", CASE_FLAGS, "--estimand HR --design-effect 2 --protocol")[1].split()
    )
    assert "design effect of 2. The analysis" in printed and "log-rank" not in printed
    counts = {"tp": 58, "fn": 13, "fp": 292, "tn": 618, **HR}
    assert meaning(sj.assurance(**counts, design_effect=2).assurance_method) == "simulation"


def test_the_command_leads_with_the_verified_size_and_its_assays(seds):
    flags = "design --se 0.4 --sp 0.9 --prevalence 0.05 --estimand HR"
    flags += " --sampling nested --controls-per-case 4 --analysis wald"
    n = int(
        sj.exact(**SHORT, sampling="nested", controls_per_case=4, variables="n_verified").n_verified
    )
    assays = -(-n // 4)
    assert f"Total patients {n} of whom assayed {assays} verified by enumeration" in " ".join(
        seds(flags)[1].split()
    )
    text = " ".join(seds(flags, "--protocol")[1].split())
    assert f"needs {n} evaluable" in text and f"About {assays} of them will be assayed" in text
    large = seds("design --se 0.55 --sp 0.55 --prevalence 0.1 --estimand HR --sampling nested")[1]
    assert "simulation" in large and "Monte Carlo error" in large


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.design(**CASE, **NESTED, censoring=0.1), "nested sampling with censoring"),
        (lambda: sj.design(**CASE, controls_per_case=2), "needs sampling"),
        (lambda: sj.design(**CASE, sampling="case-control"), "did you mean 'case_control'"),
        (lambda: sj.simulate(**CASE, **HR, **NESTED, analysis="cox"), "analysed as a table"),
        (lambda: sj.optimize(auc=0.8, prevalence=0.1, sampling="nested"), "give controls_per_case"),
        (
            lambda: sj.boundary(n=99, sp=0.7, prevalence=0.1, rule="exact", design_effect=2),
            "not cover design_effect",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()
