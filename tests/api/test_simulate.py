import numpy as np
import pytest
import reference
import xarray as xr
from statsmodels.duration.hazard_regression import PHReg
from support import CASE, meaning, slow

import seds_jax as sj
from seds_jax._api import simulate as module

HR = {"estimand": "logHR"}


def within_error(result, name, truth):
    return bool((abs(result[name] - truth) < 4 * result[f"{name}_mcse"]).all())


@pytest.fixture(scope="module")
def seeds():
    return sj.simulate(**CASE, estimand=["RD", "logHR"], replicates=1000, seed=range(150))


@slow
def test_binary_power_is_the_exact_power_at_the_formulas_size(seeds):
    assert seeds.n.isel(seed=0).values.tolist() == [160, 155]
    exact = sj.exact(**CASE, n=160, estimand="RD").exact_power, 0.89611
    np.testing.assert_allclose(seeds.empirical_power.mean("seed"), exact, atol=0.003)
    assert within_error(seeds, "ppv_npv_covariance", 0)


@pytest.mark.parametrize(
    "name", ["relative_bias", "se_calibration", "coverage", "empirical_power", "ppv_npv_covariance"]
)
def test_monte_carlo_errors_are_the_spread_between_seeds(seeds, name):
    np.testing.assert_allclose(
        seeds[f"{name}_mcse"].mean("seed"), seeds[name].std("seed"), rtol=0.2
    )


def test_metrics_match_a_plain_numpy_simulation(seeds):
    cells = np.array([0.82, 0.32, 0.18, 0.68]) * np.array([0.072, 0.928] * 2)
    tables = np.random.default_rng(0).multinomial(155, cells, 300_000).T
    tp, fp, fn, tn = tables + 0.25 * (tables.min(axis=0) <= 1)
    estimate, variance = reference.contrast(
        "logHR", tp / (tp + fp), fn / (fn + tn), tp + fp, fn + tn
    )
    truth, ours = reference.design("logHR", **CASE).effect, seeds.sel(**HR).mean("seed")
    assert float(ours.relative_bias) == pytest.approx(estimate.mean() / truth - 1, abs=0.005)
    assert float(ours.se_calibration) == pytest.approx(
        estimate.std() / np.sqrt(variance).mean(), abs=0.01
    )
    assert float(ours.coverage) == pytest.approx(
        ((estimate - truth) ** 2 < 3.8415 * variance).mean(), abs=0.002
    )


@slow
def test_censored_variance_is_confirmed_by_simulation():
    design = {"se": 0.65, "sp": 0.6, "prevalence": 0.4, "censoring": [0, 0.5], **HR}
    formula = sj.design(**design, n=500, variables=["std_error", "effect"])
    run = sj.simulate(**design, n=500, replicates=10_000)
    spread = run.relative_bias_mcse * run.effect * 10_000**0.5
    np.testing.assert_allclose(spread, formula.std_error, rtol=0.04)
    assert formula.std_error[1] > 1.15 * formula.std_error[0]
    assert within_error(run, "se_calibration", 1)


@slow
def test_cox_analyses_match_a_loop_over_statsmodels():
    design = {"se": 0.75, "sp": 0.7, "prevalence": 0.3}
    run = sj.simulate(**design, **HR, n=60, analysis=["cox", "cox_lr", "firth"], replicates=8000)
    d, random, fits = reference.design("logHR", **design), np.random.default_rng(0), []
    while len(fits) < 600:
        group = random.random(60) < d.tau
        time = random.exponential(size=60) / -np.log(1 - np.where(group, d.p1, d.p0))
        if (time[group] < 1).any() and (time[~group] < 1).any():
            fits.append(
                PHReg(np.minimum(time, 1), group[:, None].astype(float), time < 1).fit().params[0]
            )
    cox = run.sel(analysis="cox")
    assert float(cox.relative_bias) == pytest.approx(np.mean(fits) / d.effect - 1, abs=0.05)
    no_event_in_a_group = sum((1 - 0.3 * rate) ** 60 for rate in (0.75, 0.25))
    assert float(cox.not_converged) / 8000 == pytest.approx(no_event_in_a_group, abs=0.003)
    assert run.not_converged.sel(analysis="firth") == 0
    assert cox.empirical_power < run.empirical_power.sel(analysis="cox_lr")
    assert abs(run.relative_bias.sel(analysis="firth")) < 0.03


def test_a_design_draws_the_same_studies_in_any_grid_and_tiling(monkeypatch):
    shared = {
        "sp": 0.7,
        "prevalence": 0.3,
        "estimand": ["RD", "logHR"],
        "analysis": "cox",
        "replicates": 300,
    }
    alone = sj.simulate(se=0.8, **shared)
    monkeypatch.setattr(module, "_DESIGNS_AT_ONCE", 3)
    grid = sj.simulate(se=[0.2, 0.5, 0.8, 0.301], **shared)
    xr.testing.assert_allclose(grid.sel(se=0.8), alone, rtol=1e-12, atol=1e-15)
    assert meaning(grid.status) == [
        ["not_applicable"] * 4,
        ["no_better_than_chance", "ok", "ok", "too_large"],
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 10**6, "analysis": "cox"}, "limits of simulate"),
        ({"replicates": 1}, "replicates must be"),
        ({"seed": -1}, "seed must be"),
        ({"analysis": "cox", "estimand": "RD"}, "logHR"),
        ({"analysis": "fisher", "censoring": 0.1}, "needs full follow-up"),
        ({"analysis": "furth"}, "did you mean 'firth'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sj.InputError, match=message):
        sj.simulate(**{**CASE, **HR, **changes})


def test_table_tests_have_their_exact_power_and_empty_tables_never_reject():
    designs = {"se": 0.4, "sp": [0.9, 0.999], "prevalence": 0.05, "n": 60, "estimand": "RR"}
    run = sj.simulate(
        **designs, analysis=["wald", "score", "fisher"], censoring=[0, 1e-9], replicates=6000
    )
    truth = [
        [reference.true_power("logRR", 0.4, sp, 0.05, 60, analysis=name) for sp in designs["sp"]]
        for name in run.analysis.values
    ]
    assert within_error(run.sel(censoring=0), "empirical_power", np.array(truth))
    assert within_error(run.sel(censoring=1e-9, analysis="wald"), "empirical_power", truth[0])
    assert meaning(run.status[:, 0, 1]) == ["ok", "not_applicable", "not_applicable"]


def test_the_log_rank_test_is_the_score_test_when_events_are_rare():
    run = sj.simulate(**CASE, **HR, analysis="logrank", replicates=10_000)
    assert float(run.empirical_power) == pytest.approx(0.9216, abs=0.012)
