"""Optima, boundaries and envelopes by the true power, against scans of the sum."""

import runpy

import jax.numpy as jnp
import numpy as np
import pytest
import reference
import xarray as xr
from scipy.special import ndtr, ndtri
from support import CASE, ROOT, meaning, slow

import seds_jax as sj

HR = {"estimand": "logHR", "analysis": "wald"}
CURVE = {"auc": 0.7, "prevalence": 0.05, **HR}


def test_random_designs_by_independent_enumeration():
    found = runpy.run_path(str(ROOT / "scripts" / "check_sizes.py"))["check"](
        60, 10, 1, largest=700
    )
    short = found.at_n_final <= 0.775
    assert (found.at_n_verified >= 0.8 - 1e-7).all()
    assert short.sum() >= 4 and found.is_least.all()


@slow
@pytest.mark.parametrize(
    "region",
    [
        {"se_range": (0.4, 0.6), "sp": 0.82, "prevalence": 0.05},
        {"se_range": (0.5, 0.97), "sp_range": (0.8, 0.99), "prevalence_range": (0.1, 0.5)},
    ],
)
def test_the_verified_envelope_against_a_scan(region):
    found = sj.envelope(**region, **HR)
    axes = {
        name.removesuffix("_range"): np.linspace(*value, 12) if np.ndim(value) else value
        for name, value in region.items()
    }
    scan = sj.sweep(**axes, **HR, variables="n_verified").n_verified
    assert found.n_max >= 0.995 * scan.max() and found.n_min <= scan.min()
    for end in ("min", "max"):
        place = {rate: float(found[f"{rate}_at_{end}"]) for rate in axes}
        assert sj.exact(**place, **HR).n_verified == found[f"n_{end}"]
        assert all(np.min(axes[rate]) <= place[rate] <= np.max(axes[rate]) for rate in axes)
    assert "sp" not in region or found.n_max == 634


@slow
def test_the_verified_envelope_of_a_pilot_and_of_regions_that_no_size_covers():
    counts = {"tp": 25, "fn": 9, "fp": 13, "tn": 49, "prevalence": 0.1, **HR}
    found = sj.envelope(**counts | {"analysis": ["wald", "fisher"]}, rule="exact")
    assert sj.sweep(se=25 / 34, sp=49 / 62, prevalence=0.1, **HR).n_final < found.n_max[0]
    assert found.n_max[0] < found.n_max[1] and meaning(found.status) == ["ok", "ok"]
    weak = sj.envelope(se_range=([0.1, 0.302], 0.6), sp=0.7, prevalence=0.05, rule="exact", **HR)
    assert meaning(weak.status) == ["no_better_than_chance", "too_large"]
    assert weak.n_max.isnull().all() and weak.n_min[0] == weak.n_min[1] > 0


@slow
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"auc": 0.8, "prevalence": 0.1, "sd_ratio": 1.5, "min_npv": 0.955, "estimand": "logRR"},
        {"se_range": (0.7, 0.9), "analysis": "fisher"},
    ],
    ids=["free", "predictive limit", "range"],
)
def test_the_least_verified_size_against_a_scan(more):
    given = {**CURVE, **more}
    best = sj.optimize(**given, objective="n_verified", dropout=0.2)
    curve = {name: given[name] for name in given.keys() - {"min_npv", "se_range"}}
    scan = np.linspace(-0.6, 2, 131)
    d = reference.on_curve("RD", given["auc"], scan, given["prevalence"], given.get("sd_ratio", 1))
    low, high = given.get("se_range", (0, 1))
    scan = scan[(1 - d.p0 >= given.get("min_npv", 0)) & (low <= d.se) & (d.se <= high)]
    sizes = sj.exact(**curve, threshold=[*scan, best.threshold], variables="n_verified").n_verified
    assert sizes[-1] == best.n_verified <= 1.01 * sizes.min()
    assert best.n_verified_enrol == np.ceil(best.n_verified / 0.8 - 1e-9)
    assert best.npv >= given.get("min_npv", 0) and low <= best.se <= high
    near = sizes.threshold[sizes <= 1.05 * best.n_verified]
    assert [float(best.threshold_low), float(best.threshold_high)] == pytest.approx(
        [near.values.min(), near.values.max()], abs=0.06
    )
    assert meaning(best.status) == ("at_bound" if more else "ok")
    assert more or (best.n_verified == 480 and abs(best.threshold - 0.6) < 0.15)


@slow
def test_the_least_verified_size_over_prevalence_with_an_anchor_and_without_an_answer():
    anchor = {"se": 0.6, "sp": 0.7, **HR, "objective": "n_verified"}
    best = sj.optimize(**anchor, prevalence_range=(0.05, 0.2), source_prevalence=0.05)
    fixed = sj.optimize(**anchor, prevalence=[0.1, 0.2], source_prevalence=0.05)
    assert (best.prevalence, best.n_verified) == (0.2, fixed.n_verified.min())
    assert meaning(best.status) == "at_bound"
    assert best.gain == sj.exact(se=0.6, sp=0.7, prevalence=0.05, **HR).n_verified / best.n_verified
    none = sj.optimize(
        auc=[0.5, 0.503, 0.7], prevalence=0.05, min_ppv=[0.01, 0.9], objective="n_verified", **HR
    )
    assert meaning(none.status) == [
        ["no_better_than_chance"] * 2,
        ["too_large", "infeasible"],
        ["ok", "infeasible"],
    ]


@slow
def test_the_exact_boundary_has_the_target_power_and_its_slopes():
    found = sj.boundary(n=[100, 490, 500, 510], sp=[0.899, 0.9, 0.901], prevalence=0.05, **HR)
    one = found.sel(n=500, sp=0.9)
    assert reference.true_power("logHR", float(one.se_min), 0.9, 0.05, 500) == pytest.approx(
        0.8, abs=3e-6
    )
    assert sj.exact(se=one.se_min, sp=0.9, prevalence=0.05, n=500, **HR).exact_power >= 0.8
    assert (
        one.se_min > sj.boundary(n=500, sp=0.9, prevalence=0.05, rule="final", **HR).se_min + 0.015
    )
    assert one.se_max == 0.999 and meaning(one.status) == "at_bound"
    least = found.se_min.values
    assert float(one.slope) == pytest.approx((least[2, 2] - least[2, 0]) / 0.002, rel=0.01)
    assert float(one.slope_n) == pytest.approx((least[3, 1] - least[1, 1]) / 20, rel=0.03)
    assert meaning(found.reason[0, 0]) == "events_floor" and found.se_min[0].isnull().all()


@slow
def test_the_exact_boundary_for_sp_under_limits():
    given = {"n": 300, "se": 0.5, "prevalence": 0.1, "rule": "exact", **HR}
    found = sj.boundary(
        **given,
        min_ppv=xr.DataArray([0.01, 0.3, 0.01, 0.9]),
        sp_range=(0.001, xr.DataArray([0.99, 0.99, 0.6, 0.6])),
    )
    assert meaning(found.reason) == ["none", "none", "too_little_power", "outside_limits"]
    assert reference.true_power("logHR", 0.5, float(found.sp_min[0]), 0.1, 300) == pytest.approx(
        0.8, abs=3e-6
    )
    assert reference.design("RD", 0.5, float(found.sp_min[1]), 0.1).p1 == pytest.approx(0.3)
    assert float(found.best_power[2]) == pytest.approx(
        reference.true_power("logHR", 0.5, 0.6, 0.1, 300), abs=1e-6
    )


@slow
def test_the_least_auc_by_true_power_against_a_scan():
    found = sj.boundary(n=480, prevalence=0.05, **HR)
    assert reference.true_power(
        "logHR", float(found.se), float(found.sp), 0.05, 480
    ) == pytest.approx(0.8, abs=3e-6)
    assert float(found.auc_min) == pytest.approx(ndtr((ndtri(found.se) + ndtri(found.sp)) / 2**0.5))
    scan = sj.exact(
        auc=float(found.auc_min) - 5e-4,
        threshold=np.linspace(-2, 3, 200),
        prevalence=0.05,
        n=480,
        **HR,
    )
    assert 0.79 < scan.exact_power.max() < 0.8 and found.slope_n < 0


def test_a_variable_that_goes_with_the_refined_size_comes_alone():
    found = sj.design(se=0.4, sp=0.82, prevalence=0.05, **HR, variables="n_enrol")
    assert set(found) == {"n_enrol", "status"}


def test_default_boundaries_are_where_a_scan_of_the_sum_crosses_the_target():
    grid = {"sp": [0.6, 0.9, 0.99], "prevalence": [0.02, 0.1, 0.5], "n": 700, "estimand": "HR"}
    found = sj.boundary(**grid)
    least = found.se_min.reset_coords(drop=True)
    assert (found.status == 1).all() and (found.se_max == 0.999).all()
    steps = xr.DataArray([-1e-4, 0, *np.linspace(1e-3, 0.05, 20)], dims="step")
    power = sj.sweep(**grid, se=least + steps, variables="exact_power").exact_power
    assert (power.isel(step=0) < 0.8).all() and (power.isel(step=slice(1, None)) >= 0.8).all()
    np.testing.assert_allclose(found.exact_power, power.isel(step=1).transpose(*least.dims), 1e-6)
    assert abs(sj.boundary(**grid, rule="refined").se_min - found.se_min).max() < 0.003


def test_a_default_boundary_for_goals_has_its_power():
    study = {"sp": 0.68, "prevalence": 0.072, "se_goal": 0.7, "n": 1500}
    least = float(sj.boundary(**study).se_min)
    power = sj.goals(**study, se=[least - 1e-4, least], variables="exact_power").exact_power
    assert power[0] < 0.8 <= power[1]


def test_past_ten_thousand_cells_the_smooth_boundary_stands_and_says_so(monkeypatch):
    monkeypatch.setattr("seds_jax._arguments.rule.MOST_VERIFIED", 3)
    with pytest.warns(sj.DesignWarning, match="4 cells are over the 3 .* smooth answer stands"):
        found = sj.boundary(n=700, sp=[0.6, 0.7, 0.8, 0.9], prevalence=0.1, estimand="HR")
    assert "exact_power" not in found and "refined power" in " ".join(sj.cautions(found))


def test_an_envelope_over_the_auc_against_a_scan():
    found = sj.envelope(
        auc_range=(0.7, 0.85), threshold_range=(0, 2), prevalence=0.05, estimand="HR"
    )
    grid = {"auc": np.linspace(0.7, 0.85, 7), "threshold": np.linspace(0, 2, 41)}
    scan = sj.sweep(**grid, prevalence=0.05, estimand="HR", variables="n_verified").n_verified
    assert (found.n_min, found.n_max) == (scan.min(), scan.max())
    assert found.auc_at_max == 0.7 and found.exact_power >= 0.8


def test_a_cap_in_an_objective_holds_for_the_verified_size():
    def most_sensitive_within_600(design):
        return jnp.where(design.n_enrol <= 600, -design.se, jnp.inf)

    curve = {"auc": 0.7, "prevalence": 0.05, "estimand": "HR"}
    best = sj.optimize(**curve, objective=most_sensitive_within_600)
    scan = sj.sweep(**curve, threshold=np.linspace(-1, 1, 201), variables=["se", "n_verified"])
    assert best.n_verified <= 600
    assert abs(best.se - scan.se.where(scan.n_verified <= 600).max()) < 0.005


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.optimize(**CURVE, objective="n_verified", censoring=0.1), "full follow-up"),
        (lambda: sj.boundary(n=2e6, prevalence=0.1, rule="exact"), "limit of 1,000,000"),
        (lambda: sj.envelope(**CASE, rule="exact", censoring=0.1), "full follow-up"),
        (lambda: sj.envelope(auc_range=(0.7, 0.8), prevalence=0.1), "one of threshold, se and sp"),
        (lambda: sj.design(**CASE, analysis=["wald", "score"]), "one name"),
        (lambda: sj.design(**CASE, analysis="fisher", censoring=0.1), "full follow-up"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()
