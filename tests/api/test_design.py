import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import xarray as xr
from support import BY_FORMULA, CASE, ESTIMANDS, meaning, slow

import seds_jax as sj

# Se, Sp, prevalence, p1, p0, logHR, HR, Wald size, final size.
PAPER = np.array(
    [
        [0.60, 0.60, 0.05, 0.073, 0.034, 0.790, 2.20, 1049, 1052],
        [0.60, 0.60, 0.07, 0.101, 0.048, 0.782, 2.18, 766, 769],
        [0.60, 0.60, 0.10, 0.143, 0.069, 0.769, 2.16, 554, 558],
        [0.70, 0.70, 0.07, 0.149, 0.031, 1.629, 5.10, 202, 203],
        [0.80, 0.60, 0.07, 0.131, 0.024, 1.733, 5.66, 234, 237],
        [0.60, 0.80, 0.07, 0.184, 0.036, 1.707, 5.51, 161, 161],
        [0.80, 0.70, 0.05, 0.123, 0.015, 2.175, 8.80, 208, 208],
        [0.82, 0.68, 0.072, 0.166, 0.020, 2.188, 8.92, 155, 155],
        [0.80, 0.70, 0.07, 0.167, 0.021, 2.151, 8.60, 152, 152],
        [0.80, 0.70, 0.10, 0.229, 0.031, 2.117, 8.30, 110, 110],
        [0.85, 0.80, 0.07, 0.242, 0.014, 2.986, 19.80, 99, 143],
        [0.80, 0.85, 0.07, 0.286, 0.017, 2.956, 19.22, 81, 143],
        [0.90, 0.90, 0.07, 0.404, 0.008, 4.129, 62.11, 74, 143],
    ]
)


def hazard(**changes):
    return sj.design(**{**CASE, "estimand": "logHR", **changes})


def rows(values):
    return xr.DataArray(values, dims="row")


@pytest.mark.parametrize("row", PAPER, ids=range(13))
def test_the_papers_sensitivity_table(row):
    d = hazard(se=row[0], sp=row[1], prevalence=row[2])
    ours = [d.p1.round(3), d.p0.round(3), d.effect.round(3), np.exp(d.effect).round(2)]
    assert [float(value) for value in (*ours, d.n_wald, d.n_final)] == row[3:].tolist()
    binds = (
        "events_floor" if row[8] == 143 else "wald" if row[7] == row[8] else "continuity_correction"
    )
    assert meaning(d.binding) == binds


def test_the_papers_case_study():
    d = hazard()
    assert [d.n_wald, d.n_cc, d.n_epv, d.n_final, d.n_schoenfeld] == [155, 153, 139, 155, 100]
    assert (d.variance.round(1), d.schoenfeld_k.round(3), d.events) == (94.1, 1.554, 155 * 0.072)
    assert float(d.min_cell) == pytest.approx(155 * 0.072 * 0.18)
    assert hazard(power=0.9).n_wald == 207
    assert [hazard(prevalence=p).n_wald for p in (0.2, 0.5)] == [64, 39]
    assert hazard(sides=1).n_wald == 122
    assert hazard(dropout=0.2).n_enrol == 194
    whole = hazard(n=981, variables=["effect", "ci_low", "ci_high"])
    assert [np.exp(whole[name]).round(2) for name in ("effect", "ci_low", "ci_high")] == [
        8.92,
        4.86,
        16.37,
    ]
    assert all("long_name" in d[name].attrs for name in d.variables)


def test_nulls_on_either_side_of_the_effect():
    effect = float(hazard().effect)
    with pytest.warns(sj.DesignWarning, match="below the null.*In 1 of 6 rows"):
        d = hazard(null=[np.log(2), effect, 3], sides=[1, 2], variables=["n_wald", "n_final"])
    assert d.n_wald.sel(sides=2)[0] == 331
    assert meaning(d.status) == [["ok", "infeasible", "infeasible"], ["ok", "infeasible", "ok"]]
    assert (d.n_final.isnull() == (d.status != 1)).all()


def test_a_grid_matches_the_papers_formulas():
    grid = {
        "auc": [0.55, 0.8, 0.97],
        "threshold": np.linspace(-2, 3, 37),
        "prevalence": [0.01, 0.3, 0.8],
    }
    found = sj.sweep(**grid, sd_ratio=1.0)
    assert list(found) == ["efficiency", "n_final", "n_refined", "status"]
    assert found.estimand.values.tolist() == ESTIMANDS
    for estimand in ESTIMANDS:
        expected = reference.on_curve(estimand, *np.meshgrid(*grid.values(), indexing="ij"))
        np.testing.assert_allclose(
            found.efficiency.sel(estimand=estimand), expected.efficiency, 1e-9
        )
        np.testing.assert_array_equal(
            found.n_final.sel(estimand=estimand), np.ceil(expected.final - 1e-9)
        )


@slow
def test_the_tuned_path_keeps_its_accuracy_in_the_tails_and_float32_its_stated_error(x64):
    grid = {
        "auc": np.array([0.505, 0.6, 0.9, 0.999]),
        "threshold": np.linspace(-7, 8, 61),
        "prevalence": np.geomspace(1e-6, 0.9, 64),
    }
    double, single = (
        sj.sweep(**grid, dtype=dtype, **BY_FORMULA) for dtype in ("float64", "float32")
    )

    @jax.jit
    def plain(auc, threshold, prevalence):
        s = sj.core.strata(sj.core.binormal(auc, threshold), prevalence)
        return sj.core.efficiency(sj.core.LOG_HR, s)

    expected = plain(*np.meshgrid(*grid.values(), indexing="ij"))
    np.testing.assert_allclose(double.efficiency[3], expected, 1e-11)
    assert (double.status == 1).all() and single.efficiency.dtype == np.float32
    error = abs(single.efficiency / double.efficiency - 1)
    assert error.max() < 1e-4
    assert abs(single.n_final / double.n_final - 1).where(double.n_final > 1e4).max() < 2e-4
    assert double.n_final.where(single.status != 1).min() > 1e6
    assert (single.n_final.isnull() == (single.status != 1)).all()
    usual = {"auc": [0.6, 0.9], "threshold": slice(-3, 4), "prevalence": slice(1e-3, 1)}
    assert error.sel(usual).max(skipna=False) < 1e-5
    gap = abs(single.n_final - double.n_final).where(double.n_final < 1e4, 0)
    assert gap.max(skipna=False) <= 1


def test_chance_is_a_status_in_a_grid_and_an_error_alone():
    found = hazard(se=rows([0.3, 0.18, 1e-6, 0.82]), sp=rows([0.7, 0.32, 0.999999, 0.68]))
    assert meaning(found.status) == ["no_better_than_chance"] * 3 + ["ok"]
    assert meaning(found.binding) == ["none"] * 3 + ["wald"]
    for name in set(found) - {
        "status",
        "binding",
        "refined_power",
        "verified_by",
        "type1_inflated",
        "n_verified_fisher",
        "tau",
        "p1",
        "p0",
        "ppv",
        "npv",
    }:
        assert found[name].isnull().values.tolist() == [True, True, True, False], name
    with pytest.raises(sj.InputError, match="no better than chance"):
        hazard(se=0.3, sp=0.7)


def test_cells_past_the_range_of_a_double_have_no_number():
    found = sj.sweep(auc=[0.5, 0.9], threshold=[1, 13, 40], prevalence=[1e-20, 0.1], estimand="OR")
    assert meaning(found.status[1, :, 1]) == ["ok", "ok", "out_of_range"]
    assert meaning(found.status[:, 0]) == [
        ["out_of_range", "no_better_than_chance"],
        ["out_of_range", "ok"],
    ]
    assert (np.isfinite(found.n_final) == (found.status == 1)).all()


def test_the_floor_forgives_linspace():
    assert hazard(se=0.9, sp=0.9, prevalence=0.09999999999999999).n_epv == 100


@pytest.mark.parametrize("rate", ["se", "sp"])
def test_auc_with_one_rate(rate, x64):
    auc = float(sj.core.binormal_auc(0.82, 0.68, 1.5))
    given = {rate: CASE[rate], "auc": auc, "sd_ratio": 1.5, "prevalence": 0.072, "estimand": "hr"}
    found = sj.sweep(**given, variables=["se", "sp", "n_final"])
    assert (float(found.se), float(found.sp), found.n_final) == pytest.approx((0.82, 0.68, 155))


@pytest.mark.parametrize("prevalence", [0.072, 0.02, 0.4])
def test_elasticities_match_differences(prevalence):
    point = {"auc": 0.84, "threshold": 1.2, "prevalence": prevalence}
    found = sj.design(**point, estimand="logHR")
    rates = {"se": float(found.se), "sp": float(found.sp), "prevalence": prevalence}
    for formula, at in ((reference.on_curve, point), (reference.design, rates)):
        for name in at:
            up, down = (
                formula("logHR", **{**at, name: at[name] * k}).final for k in (1.000001, 0.999999)
            )
            assert float(found[f"elasticity_{name}"]) == pytest.approx(
                np.log(up / down) / 2e-6, abs=1e-5
            )


def test_a_table_of_scenarios_with_an_estimand_in_each_row():
    se = xr.DataArray(
        [0.82, 0.82, 0.6], {"row": ["a", "b", "c"], "site": ("row", ["x", "y", "z"])}, "row"
    )
    found = sj.sweep(se=se, sp=0.68, prevalence=0.072, estimand=rows(["HR", "rd", "HR"]))
    assert found.n_final.values.tolist() == [155, 160, hazard(se=0.6).n_final]
    assert found.sel(row="b").site == "y"


def test_an_earlier_results_sizes_line_up_by_estimand():
    sizes = xr.DataArray([155, 999, 160], {"estimand": ["logHR", "logOR", "RD"]})
    found = sj.sweep(**CASE, n=sizes, estimand=["RD", "HR"], variables="formula_power")
    np.testing.assert_allclose(found.formula_power, [0.812418, 0.801729], atol=1e-6)


def test_a_users_contrast_is_an_estimand_and_part_of_a_cubes_identity(tmp_path):
    def write(g):
        return sj.sweep(**CASE, estimand=sj.core.contrast(g, "mine"), store=tmp_path / "c.zarr")

    assert write(lambda p1, p0: jnp.log(p1 / p0)).n_final == 159
    with pytest.raises(sj.CubeError, match="contrast mine"):
        write(lambda p1, p0: p1 - p0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"se": 82}, r"se must be .* not 82: did you mean 0.82\?"),
        ({"sp": [0.5, np.nan]}, "sp must be .* not nan"),
        ({"se": 1}, "such as 0.999"),
        ({"se": "0.8"}, "se must be a number"),
        ({"se": True}, "se must be a number"),
        ({"se": [[0.7], [0.8]]}, "DataArray"),
        ({"prevalence": []}, "prevalence is empty"),
        ({"prevalence": None}, "prevalence is required"),
        ({"prevalence": [0.1, 0.2, 0.1]}, "prevalence repeats the value 0.1"),
        ({"power": [0.8, 0.05]}, r"power \(0.05\) must be above alpha"),
        ({"alpha": 5}, "did you mean 0.05"),
        ({"sides": 1.5}, "1 or 2"),
        ({"n": 10.5}, "whole number"),
        ({"null": 2}, "log scale"),
        ({"dropout": 1}, "dropout must be"),
        ({"estimand": "logHZ"}, "did you mean 'logHR'"),
        ({"estimand": ["HR", "loghr"]}, "estimand repeats"),
        ({"estimand": []}, "estimand is empty"),
        ({"variables": ["n_finl"]}, "did you mean 'n_final'"),
        ({"auc": 0.8}, "got auc and se and sp"),
        ({"sp": None}, "got se$"),
        ({"sp": None, "threshold": 1}, "got threshold and se"),
        ({"sd_ratio": 2}, "sd_ratio"),
        ({"se": rows([0.7, 0.8]), "sp": rows([0.7, 0.8, 0.9])}, "3 values along 'row'"),
        ({"n": xr.DataArray([10, 20], dims="status")}, "dimension 'status'"),
        ({"dtype": "float16"}, "dtype"),
        ({"device": "tpu"}, "device"),
        ({"overwrite": "no"}, "True or False"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(sj.InputError, match=message):
        sj.sweep(**{**CASE, **changes}, store=tmp_path / "c.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("estimand", ["RD", "logHR"])
def test_refined_power_is_near_the_truth_where_the_formula_is_not(estimand):
    designs = {"se": [0.3, 0.4], "sp": 0.9, "prevalence": 0.05, "estimand": estimand}
    found = sj.sweep(
        **designs, analysis="wald", variables=["refined_power", "formula_power", "n_final"]
    )
    for cell in found.to_dataframe().itertuples():
        truth = reference.true_power(estimand, cell.Index, 0.9, 0.05, cell.n_final)
        assert abs(cell.refined_power - truth) < 0.006 and abs(cell.formula_power - truth) > 0.04


def test_refined_power_below_the_null_and_under_censoring():
    more = {"null": 2.5, "n": 900, "censoring": [0, 0.1], "estimand": "logOR", "analysis": "wald"}
    with pytest.warns(sj.DesignWarning, match="below the null"):
        found = sj.sweep(se=0.6, sp=0.8, prevalence=0.1, **more, variables="refined_power")
    plain, censored = found.refined_power.values
    truth = reference.true_power("logOR", 0.6, 0.8, 0.1, 900, null=2.5)
    assert plain == pytest.approx(truth, abs=0.004) and plain - 0.1 < censored < plain
