"""The searches on the true power, and the warnings where the formula's sizes lack it."""

import re
import runpy
import warnings

import numpy as np
import pytest
import reference
import xarray as xr
from scipy.special import ndtr, ndtri
from support import CASE, ROOT, meaning

import seds_jax as sj
from seds_jax._api import question
from seds_jax._searches.shortfall import Designs
from seds_jax._studies.association.study import Association

HR = {"estimand": "logHR", "analysis": "wald"}
SHORT = {"se": 0.4, "sp": 0.82, "prevalence": 0.05, **HR}
CURVE = {"auc": 0.7, "prevalence": 0.05, **HR}


def said(function, **inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(**inputs)
    for w in caught:
        assert w.filename == __file__ and issubclass(w.category, sj.DesignWarning), w.message
    return [str(warning.message) for warning in caught]


def test_random_designs_by_independent_enumeration():
    found = runpy.run_path(str(ROOT / "scripts" / "check_sizes.py"))["check"](
        60, 10, 1, largest=700
    )
    short = found.at_n_final <= 0.775
    assert (found.at_n_verified >= 0.8 - 1e-7).all()
    assert (found.warned == short).all() and short.sum() >= 4 and found.is_least.all()


def test_each_function_names_the_power_and_the_mend():
    (text,) = said(sj.design, **SHORT)
    assert (
        "568 patients have a true power of 0.760" in text and "634" in text and "n_verified" in text
    )
    (text,) = said(sj.optimize, **CURVE, variables="n_final")
    assert "447 patients have a true power of 0.757" in text and '"n_verified"' in text
    (text,) = said(sj.boundary, n=568, sp=0.82, prevalence=0.05, **HR)
    assert "568 patients have a true power of 0.76" in text and 'rule "exact"' in text
    (text,) = said(sj.envelope, se_range=(0.4, 0.6), sp=0.82, prevalence=0.05, **HR)
    assert "568 patients have a true power of 0.760" in text and "634" in text


def test_sound_sizes_and_sweeps_are_not_warned_of():
    assert not said(sj.design, **CASE) and not said(sj.sweep, **SHORT)
    assert not said(sj.design, **SHORT, variables="effect")
    assert not said(sj.design, **CASE, **HR, n=[50, 100, 200], variables="formula_power")
    assert set(sj.design(**SHORT, variables="n_enrol")) == {"n_enrol", "status"}


def test_the_warning_follows_the_analysis_a_given_n_and_censoring():
    design = {"se": 0.6, "sp": 0.8, "prevalence": 0.05, "variables": "n_final", **HR}
    assert not said(sj.design, **design)
    assert (
        "219 patients have a true power of 0.686"
        in said(sj.design, **design | {"analysis": "fisher"})[0]
    )
    assert "100 patients have a true power of 0.4" in said(sj.design, **design, n=100)[0]
    (text,) = said(sj.design, **SHORT, censoring=0.1, variables="n_final")
    assert "simulated power of 0.7" in text and "Monte Carlo error 0.004" in text
    (text,) = said(sj.design, **{**SHORT, "prevalence": 0.0005}, variables="n_final")
    assert "a true power of 0.75" in text


def test_a_large_grid_or_a_cube_gets_one_warning(tmp_path, monkeypatch):
    grid = {**SHORT, "se": np.linspace(0.3, 0.9, 30), "sp": np.linspace(0.8, 0.95, 20)}
    (text,) = said(sj.design, **grid, variables="n_final")
    short = (sj.exact(**grid, variables="exact_power").exact_power <= 0.775).sum()
    assert text.startswith(f"{int(short)} of the 600 sizes checked lack their power: at worst")
    monkeypatch.setattr(question, "_CHECKED_SAMPLE", 100)
    assert (
        "lack their power"
        in said(sj.design, **grid, variables="n_final", store=tmp_path / "d.zarr")[0]
    )
    assert not said(sj.design, **{**grid, "estimand": "RD"}, variables="n_final")


def test_rough_sums_settle_each_size_and_the_worst_has_its_digits():
    se = np.array([0.3, 0.3001, 0.3002, 0.35, 0.4, 0.401, 0.402, 0.6])
    truth = np.array([reference.true_power("logHR", each, 0.82, 0.1, 200) for each in se])
    limit = np.full(8, truth[5] - 1e-5)
    columns = {"se": se, "sp": 0.82, "prevalence": 0.1, "alpha": 0.05, "sides": 2, "n": 200}
    designs = Designs.of(Association(), [sj.core.LOG_HR], "wald", columns)
    found, _ = designs.powers(np.ones(8, bool), limit)
    assert (found <= limit).tolist() == [True] * 5 + [False] * 3
    assert found.argmin() == 0 and found[0] == pytest.approx(truth[0], abs=1e-6)
    assert (found <= truth + 1e-7).all() and 1e-5 < (truth - found).max() < 0.05


@pytest.mark.parametrize("analysis", ["wald", "fisher"])
def test_the_warning_counts_every_size_however_thin_its_cells(analysis):
    se = [*np.linspace(0.3, 0.5, 10), *np.linspace(0.99, 0.999, 10), 0.01]
    grid = {**SHORT, "se": se, "sp": np.linspace(0.8, 0.95, 20), "analysis": analysis}
    (text,) = said(sj.design, **grid, variables="n_final")
    short = int((sj.exact(**grid, variables="exact_power").exact_power <= 0.775).sum())
    assert text.startswith(f"{short} of the 400 sizes checked lack their power: at worst")


def test_a_censored_grid_is_counted_by_its_fully_followed_stand_ins(monkeypatch):
    monkeypatch.setattr("seds_jax._searches.shortfall._MOST_SIMULATED", 1)
    grid = {**SHORT, "se": np.linspace(0.3, 0.9, 40), "variables": "n_final"}
    (plain,), (censored,) = said(sj.design, **grid), said(sj.design, **grid, censoring=0.05)
    assert (
        censored.startswith("about ") and "of the 40 sizes" in censored and "simulated" in censored
    )
    counts = (int(re.search(r"\d+", text)[0]) for text in (plain, censored))
    assert abs(np.subtract(*counts)) <= 2


@pytest.mark.parametrize(
    "region",
    [
        {"se_range": (0.4, 0.6), "sp": 0.82, "prevalence": 0.05},
        {"se_range": (0.5, 0.97), "sp_range": (0.8, 0.99), "prevalence_range": (0.1, 0.5)},
    ],
)
def test_the_verified_envelope_against_a_scan(region):
    assert not said(sj.envelope, **region, **HR, rule="exact")
    found = sj.envelope(**region, **HR, rule="exact")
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


def test_the_verified_envelope_of_a_pilot_and_of_regions_that_no_size_covers():
    counts = {"tp": 25, "fn": 9, "fp": 13, "tn": 49, "prevalence": 0.1, **HR}
    found = sj.envelope(**counts | {"analysis": ["wald", "fisher"]}, rule="exact")
    assert sj.sweep(se=25 / 34, sp=49 / 62, prevalence=0.1, **HR).n_final < found.n_max[0]
    assert found.n_max[0] < found.n_max[1] and meaning(found.status) == ["ok", "ok"]
    weak = sj.envelope(se_range=([0.1, 0.302], 0.6), sp=0.7, prevalence=0.05, rule="exact", **HR)
    assert meaning(weak.status) == ["no_better_than_chance", "too_large"]
    assert weak.n_max.isnull().all() and weak.n_min[0] == weak.n_min[1] > 0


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


def test_the_exact_boundary_has_the_target_power_and_its_slopes():
    found = sj.boundary(
        n=[100, 490, 500, 510], sp=[0.899, 0.9, 0.901], prevalence=0.05, rule="exact", **HR
    )
    one = found.sel(n=500, sp=0.9)
    assert reference.true_power("logHR", float(one.se_min), 0.9, 0.05, 500) == pytest.approx(
        0.8, abs=1e-6
    )
    assert sj.exact(se=one.se_min, sp=0.9, prevalence=0.05, n=500, **HR).exact_power >= 0.8
    assert one.se_min > sj.boundary(n=500, sp=0.9, prevalence=0.05, **HR).se_min + 0.015
    assert one.se_max == 0.999 and meaning(one.status) == "at_bound"
    least = found.se_min.values
    assert float(one.slope) == pytest.approx((least[2, 2] - least[2, 0]) / 0.002, rel=0.01)
    assert float(one.slope_n) == pytest.approx((least[3, 1] - least[1, 1]) / 20, rel=0.03)
    assert meaning(found.reason[0, 0]) == "events_floor" and found.se_min[0].isnull().all()


def test_the_exact_boundary_for_sp_under_limits():
    given = {"n": 300, "se": 0.5, "prevalence": 0.1, "rule": "exact", **HR}
    found = sj.boundary(
        **given,
        min_ppv=xr.DataArray([0.01, 0.3, 0.01, 0.9]),
        sp_range=(0.001, xr.DataArray([0.99, 0.99, 0.6, 0.6])),
    )
    assert meaning(found.reason) == ["none", "none", "too_little_power", "outside_limits"]
    assert reference.true_power("logHR", 0.5, float(found.sp_min[0]), 0.1, 300) == pytest.approx(
        0.8, abs=1e-6
    )
    assert reference.design("RD", 0.5, float(found.sp_min[1]), 0.1).p1 == pytest.approx(0.3)
    assert float(found.best_power[2]) == pytest.approx(
        reference.true_power("logHR", 0.5, 0.6, 0.1, 300), abs=1e-6
    )


def test_the_least_auc_by_true_power_against_a_scan():
    found = sj.boundary(n=480, prevalence=0.05, rule="exact", **HR)
    assert reference.true_power(
        "logHR", float(found.se), float(found.sp), 0.05, 480
    ) == pytest.approx(0.8, abs=1e-6)
    assert float(found.auc_min) == pytest.approx(ndtr((ndtri(found.se) + ndtri(found.sp)) / 2**0.5))
    scan = sj.exact(
        auc=float(found.auc_min) - 5e-4,
        threshold=np.linspace(-2, 3, 200),
        prevalence=0.05,
        n=480,
        **HR,
    )
    assert 0.79 < scan.exact_power.max() < 0.8 and found.slope_n < 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.optimize(**CURVE, objective="n_verified", censoring=0.1), "full follow-up"),
        (lambda: sj.boundary(n=2e6, prevalence=0.1, rule="exact"), "limit of 1,000,000"),
        (lambda: sj.envelope(**CASE, rule="exact", censoring=0.1), "full follow-up"),
        (lambda: sj.design(**CASE, analysis=["wald", "score"]), "one name"),
        (lambda: sj.design(**CASE, analysis="fisher", censoring=0.1), "full follow-up"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()


@pytest.mark.parametrize("alpha", [np.full(20, 0.01), np.linspace(0.01, 0.1, 20)])
def test_many_designs_are_each_sized_by_their_own_plan(alpha):
    inputs = {**CASE, "power": 0.9, "sides": 2, "null": 0, "min_events": 10}
    found = Association().closed_forms(sj.core.RD, {**inputs, "alpha": alpha}, "n_wald")["n_wald"]
    alone = [
        float(sj.sweep(**inputs, alpha=a, estimand="RD", variables="n_wald").n_wald) for a in alpha
    ]
    assert found.tolist() == alone
