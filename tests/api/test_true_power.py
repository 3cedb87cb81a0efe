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
from seds_jax._api import question, size_check
from seds_jax._searches.shortfall import _screened, _true_powers
from seds_jax._studies.association.study import Association

HR = {"estimand": "logHR"}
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
    found = runpy.run_path(str(ROOT / "scripts" / "check_sizes.py"))["check"](60, 1, largest=700)
    short = found.at_n_final <= 0.775
    assert (found.at_n_verified >= 0.8 - 1e-7).all() and (found.n_verified >= found.n_final).all()
    assert (found.warned == short).all() and short.sum() >= 4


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
    assert not said(sj.design, **CASE, **HR, n=[50, 100, 200], variables="achieved_power")
    assert set(sj.design(**SHORT, variables="n_enrol")) == {"n_enrol", "status"}


@pytest.mark.parametrize("more", [{}, {"censoring": 0.2}, {"n": 900}, {"design_effect": 2}])
def test_the_check_takes_a_results_own_screen_only_where_it_would_find_the_same(more, monkeypatch):
    seen = []
    monkeypatch.setattr(size_check, "shortfall_in_words", lambda designs, **_: seen.append(designs))
    found = sj.design(
        **{**SHORT, "se": [0.4, 0.6, 0.95]}, **more, variables=["n_final", "refined_power"]
    )
    assert set(found) == {"n_final", "refined_power", "status"}
    (designs,) = seen
    assert designs.columns["screened_power"].all() == (more.keys() <= {"censoring"})
    taken = _screened(designs)
    designs.columns["screened_power"][:] = 0
    np.testing.assert_allclose(taken, _screened(designs), rtol=1e-9)


def test_the_warning_follows_the_analysis_a_given_n_and_censoring():
    design = {"se": 0.6, "sp": 0.8, "prevalence": 0.05, "variables": "n_final", **HR}
    assert not said(sj.design, **design)
    assert (
        "219 patients have a true power of 0.686" in said(sj.design, **design, analysis="fisher")[0]
    )
    assert "100 patients have a true power of 0.4" in said(sj.design, **design, n=100)[0]
    (text,) = said(sj.design, **SHORT, censoring=0.1, variables="n_final")
    assert "simulated power of 0.7" in text and "Monte Carlo error 0.004" in text
    (text,) = said(sj.design, **{**SHORT, "prevalence": 0.0005}, variables="n_final")
    assert "simulated power of 0.7" in text


def test_a_large_grid_or_a_cube_gets_one_warning(tmp_path, monkeypatch):
    grid = {**SHORT, "se": np.linspace(0.3, 0.9, 30), "sp": np.linspace(0.8, 0.95, 20)}
    (text,) = said(sj.design, **grid, variables="n_final")
    short = (sj.exact(**grid, variables="exact_power").exact_power <= 0.775).sum()
    count, checked, others = map(int, re.findall(r"\d+", text)[:3])
    assert checked + others == 600 and abs(count - short) < 0.15 * short
    monkeypatch.setattr(question, "_CHECKED_SAMPLE", 100)
    assert (
        "lack their power"
        in said(sj.design, **grid, variables="n_final", store=tmp_path / "d.zarr")[0]
    )
    assert not said(sj.design, **{**grid, "estimand": "RD"}, variables="n_final")


@pytest.mark.parametrize("misleading", [False, True])
def test_rough_sums_settle_each_size_and_the_worst_has_its_digits(misleading):
    se = np.array([0.3, 0.3001, 0.3002, 0.35, 0.4, 0.401, 0.402, 0.6])
    truth = np.array([reference.true_power("logHR", each, 0.82, 0.1, 200) for each in se])
    limit = np.full(8, truth[5] - 1e-5)
    designs = {"se": se, "sp": 0.82, "prevalence": 0.1, "alpha": 0.05, "sides": 2}
    powers = Association().true_power(designs, estimand=sj.core.LOG_HR, analysis="wald")
    found, _ = _true_powers(powers, np.full(8, 200), truth[::-1] if misleading else truth, limit)
    assert (found <= limit).tolist() == [True] * 5 + [False] * 3
    assert found.argmin() == 0 and found[0] == pytest.approx(truth[0], abs=1e-6)
    assert (found <= truth + 1e-7).all() and 1e-5 < (truth - found).max() < 0.02


@pytest.mark.parametrize("analysis", ["wald", "fisher"])
def test_the_warning_counts_no_size_by_a_screen_that_is_no_guide_to_it(analysis, monkeypatch):
    monkeypatch.setattr("seds_jax._searches.shortfall._MOST_THIN", 50)
    se = [*np.linspace(0.3, 0.5, 10), *np.linspace(0.99, 0.999, 10), 0.01]
    grid = {**SHORT, "se": se, "sp": np.linspace(0.8, 0.95, 20), "analysis": analysis}
    (text,) = said(sj.design, **grid, variables="n_final")
    count, checked, others = map(int, re.findall(r"\d+", text)[:3])
    short = sj.exact(**grid, variables="exact_power").exact_power <= 0.775
    assert checked + others == 400 and "more were not checked" in text
    if analysis == "wald":
        assert not short[10:].any() and abs(count - short.sum()) < 0.15 * short.sum()
        assert 200 <= checked <= 208
    else:
        assert count <= checked == 8 and not text.startswith("about")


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
        auc=[0.5, 0.505, 0.7], prevalence=0.05, min_ppv=[0.01, 0.9], objective="n_verified", **HR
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
        (lambda: sj.boundary(n=30_000, prevalence=0.1, rule="exact"), "limit of 20,000"),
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
