"""The default test holds its level, and each obvious name goes with the size that leads."""

import shutil

import numpy as np
import patients
import pytest
import reference
import xarray as xr
from support import CASE, ROOT, meaning, slow

import seds_jax as sj
from seds_jax import core
from seds_jax._power.table_sum import cohort as sums
from seds_jax.core.estimands import BUILT_IN
from seds_jax.core.safeguards import least_size

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
HR = {"estimand": "logHR"}
SHORT = {"se": 0.4, "sp": 0.82, "prevalence": 0.05, **HR}


@pytest.mark.parametrize(
    ("rates", "n_final", "wald", "mid_p"),
    [
        ((0.82, 0.68, 0.072), 155, (155, 0.0219), (155, 0.89611, 0.02143)),
        ((0.4, 0.82, 0.05), 568, (634, 0.0297), (681, 0.80113, 0.02361)),
        ((0.4, 0.95, 0.05), 200, (200, 0.0406), (201, 0.80041, 0.01887)),
        ((0.25, 0.97, 0.03), 334, (397, 0.0511), (548, 0.80206, 0.01871)),
    ],
)
def test_the_check_values(rates, n_final, wald, mid_p):
    design = dict(zip(("se", "sp", "prevalence"), rates, strict=True))
    found, by_wald = (sj.design(**design, **HR, analysis=name) for name in (None, "wald"))
    assert found.analysis == "mid_p" and found.n_final == n_final and not sj.cautions(found)
    names = ("n_verified", "n_verified_power", "n_verified_type1_upper")
    assert [float(found[name]) for name in names] == pytest.approx(mid_p, abs=2e-5)
    assert [float(by_wald[name]) for name in names[::2]] == pytest.approx(wald, abs=6e-5)
    assert ("type I error" in str(sj.cautions(by_wald))) == (wald[1] > 0.03)


def test_the_optimum_and_the_boundary_of_the_check_values():
    best = sj.optimize(auc=0.95, prevalence=0.02, **HR)
    assert best.n_verified_type1_upper < 0.025
    least = sj.boundary(n=500, sp=0.95, prevalence=0.02, rule="exact", **HR)
    assert float(least.se_min) == pytest.approx(0.3936, abs=1e-4)


def test_times_to_an_event_get_coxs_likelihood_ratio_test():
    design = {"se": 0.3, "sp": 0.95, "prevalence": 0.08, "horizon": 24, "accrual_time": 24}
    found = sj.survival(**design, follow_up=12)
    assert found.analysis == "cox_lr" and abs(found.n_verified - 214) < 6
    assert found.n_verified_type1_upper < 0.027 and not sj.cautions(found)


@slow
def test_each_cell_gets_the_test_that_it_would_have_alone(tmp_path):
    grid = sj.design(**SHORT, null=[0, 0.2], design_effect=[1, 1.01], store=tmp_path / "c.zarr")
    assert grid.analysis.values.tolist() == [["mid_p", "r_star"], ["r_star", "r_star"]]
    assert grid.n_verified[0, 0] == 681 < grid.n_verified[0, 1]
    assert grid.n_verified[1, 0] == sj.design(**SHORT, null=0.2).n_verified


def test_a_contrast_gets_mid_p_only_if_its_null_is_no_association():
    cohen = core.contrast(lambda p1, p0: p1**0.5 - p0**0.5, "roots")
    doubled = core.contrast(lambda p1, p0: p1 - 2 * p0, "doubled")
    found = sj.design(**CASE, estimand=[cohen, doubled], variables="n_verified_type1_upper")
    assert found.analysis.values.tolist() == ["mid_p", "r_star"]
    assert (abs(found.n_verified_type1_upper - 0.023) < 0.007).all()
    with pytest.raises(sj.InputError, match="where doubled is not 0"):
        sj.design(**CASE, estimand=doubled, analysis="fisher")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"design_effect": 2, "analysis": "fisher"}, "not clusters"),
        ({"adjusted_effect": 2, "analysis": "mid_p"}, "cannot adjust for covariates"),
        ({"adjusted_effect": 2, "censoring": 0.1}, "weighted regression"),
        ({"r_squared": 0.2}, "r_squared needs adjusted_effect"),
    ],
)
def test_an_analysis_that_does_not_exist_is_refused(more, words):
    with pytest.raises(sj.InputError, match=words):
        sj.design(**CASE, **HR, **more)


def test_a_grid_sums_a_test_of_no_association_once(monkeypatch):
    summed, curves = [], sums.power_curves

    def counting(lines, first_n, *more):
        summed.append(first_n.size)
        return curves(lines, first_n, *more)

    monkeypatch.setattr(sums, "power_curves", counting)
    grid = {"se": np.linspace(0.3, 0.4, 6), "sp": 0.9, "prevalence": [0.05, 0.1]}
    names = ["n_verified", "n_verified_power"]
    together, work = sj.sweep(**grid, variables=names), sum(summed)
    alone = [sj.sweep(**grid, variables=names, estimand=each) for each in BUILT_IN]
    xr.testing.assert_allclose(together, xr.concat(alone, "estimand"))
    assert work <= 0.5 * (sum(summed) - work)


def test_a_size_is_raised_until_its_test_holds_its_level():
    design = {"se": 0.974, "se_old": 0.943, "se_margin": 0.1, "se_discordance": 0.039}
    design |= {"prevalence": 0.3, "alpha": 0.1, "sides": 1, "sampling": "case_control"}
    found, random = sj.compare(**design), np.random.default_rng(0)
    null = {**design, "se": 0.843, "se_discordance": 0.1}
    levels = [patients.paired(random, null, n, 40_000).mean() for n in (30, int(found.n_verified))]
    assert sj.compare(**design, n=30).exact_power > 0.8 and levels[0] > 0.19
    assert levels[1] < 0.12 and float(found.n_verified_type1_upper) == pytest.approx(
        levels[1], abs=0.006
    )


def test_wilsons_limit_needs_fewer_patients_and_may_exceed_its_level():
    design = {**CASE, "se": 0.35, "se_goal": 0.05}
    exact, wilson = (sj.goals(**design, interval=name) for name in ("exact", "wilson"))
    n, random = int(wilson.n_verified), np.random.default_rng(0)
    assert n < exact.n_verified and "score test" in sj.protocol(**design, interval="wilson")
    for se, name in ((0.35, "n_verified_power"), (0.05, "n_verified_type1_upper")):
        met = patients.goals(random, {**design, "se": se, "interval": "wilson"}, n, 200_000)
        assert float(wilson[name]) == pytest.approx(met.mean(), abs=0.003)
    assert meaning(wilson.type1_inflated) == "yes" and "type I error" in sj.cautions(wilson)[0]
    with pytest.raises(sj.InputError, match="no Wilson interval"):
        sj.goals(**CASE, ppv_goal=0.1, sampling="nested", interval="wilson")


def test_the_search_does_not_start_from_the_pole_of_the_continuity_correction():
    found = sj.design(se=0.99, sp=0.99, prevalence=0.5, estimand="RD", power=[0.8, 0.9, 0.99])
    assert found.n_final.values.tolist() == [414, 335, 236] and (found.n_verified == 20).all()
    assert reference.true_power("RD", 0.99, 0.99, 0.5, 20, analysis="mid_p") > 0.99


@slow
@pytest.mark.parametrize("sampling", ["cohort", "nested", "case_control"])
def test_asking_for_more_power_never_lowers_the_start_of_the_search(sampling, x64):
    random = np.random.default_rng(0)
    se, sp = 1 / (1 + np.exp(-random.uniform(0.1, 7, (2, 3000))))
    s = core.strata(core.operating_point(se, sp), np.exp(random.uniform(-5.5, -0.2, 3000)))
    power = np.linspace(0.3, 0.999, 60)[:, None]
    for estimand in BUILT_IN:
        null = estimand.effect(s) * random.choice([0, 0.5], 3000)
        sizes = least_size(estimand, s, core.plan(power=power, null=null, sampling=sampling))
        assert (np.diff(sizes, axis=0) >= 0).all()


def test_the_obvious_names_go_with_the_size_that_leads():
    found = sj.design(**SHORT, dropout=0.1)
    assert (found.n_enrol, found.events) == (757, pytest.approx(681 * 0.05))
    assert found.achieved_power == found.n_verified_power
    assert sj.design(**SHORT, dropout=0.1, variables="n_enrol").n_enrol == 757
    at_n = sj.design(**SHORT, n=568)
    assert at_n.achieved_power == at_n.exact_power < 0.74 < 0.8 < at_n.formula_power
    by_formula = sj.design(**SHORT, dropout=0.1, variables=["n_final", "n_enrol", "achieved_power"])
    assert by_formula.n_enrol == 632 and by_formula.achieved_power == found.formula_power
    for other in (
        sj.goals(**CASE, se_goal=0.7, dropout=0.1),
        sj.compare(**CASE, se_old=0.6, dropout=0.1),
        sj.precision(**CASE, measure="se", dropout=0.1),
        sj.optimize(auc=0.7, prevalence=0.05, **HR, dropout=0.1, cost_per_patient=10),
    ):
        assert other.n_enrol == other.n_verified_enrol
        assert other.get("achieved_power", other.n_verified_power) == other.n_verified_power
    assert other.cost == 10 * other.n_enrol


def test_a_cube_from_before_the_default_changed_says_that_it_is_walds(tmp_path, seds):
    path = shutil.copytree(ROOT / "tests" / "data" / "format-1.zarr", tmp_path / "old.zarr")
    cube = sj.open_cube(path)
    assert cube.analysis == "wald" and "analysis wald" in " ".join(seds("info", path)[1].split())
    xr.testing.assert_equal(cube.drop_vars("analysis"), xr.open_zarr(path, chunks=None))
    assert sj.sweep(**CASE, store=tmp_path / "new.zarr").analysis == "mid_p"


def test_a_sampled_predictive_goal_holds_its_level_if_one_rate_alone_falls():
    design = {"se": 0.676, "sp": 0.866, "prevalence": 0.0847, "npv_goal": 0.9086, "sides": 1}
    design |= {"sampling": "case_control", "controls_per_case": 0.5}
    n = int(sj.goals(**design, power=0.9, variables="n_verified").n_verified)
    design["se"] = 1 - 0.866 * (1 - 0.0847) / 0.0847 * (1 - 0.9086) / 0.9086
    assert patients.goals(np.random.default_rng(0), design, n, 200_000).mean() < 0.0615
