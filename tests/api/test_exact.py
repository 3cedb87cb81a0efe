import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import optimize
from support import CASE, ESTIMANDS, meaning

import seds_jax as sj


def rows(**columns):
    return {name: xr.DataArray(np.asarray(values), dims="row") for name, values in columns.items()}


def test_the_shared_reference(shared):
    table = pd.read_csv(shared / "reference" / "true_power.csv")
    for analysis, some in table.groupby("analysis"):
        found = sj.exact(
            **rows(**some[["se", "sp", "prevalence", "n", "estimand"]]), analysis=analysis
        )
        for name in ("exact_power", "type1_error", "type1_upper"):
            assert found[name].values == pytest.approx(some[name].values, abs=1e-9)


def test_the_verified_size_is_the_papers_raised_until_the_power_holds():
    designs = rows(
        se=[0.82, 0.4, 0.3, 0.1],
        sp=[0.68, 0.82, 0.9, 0.999],
        prevalence=[0.072, 0.05, 0.05, 0.01],
        estimand=["HR", "HR", "HR", "RR"],
    )
    found = sj.exact(**designs, analysis="wald")
    assert found.n_final.values.tolist() == [155, 568, 446, 1000]
    assert found.n_verified.values.tolist() == [155, 634, 548, 1606]
    assert (
        sj.exact(**designs, analysis="wald", variables="n_verified").n_verified == found.n_verified
    ).all()
    truth = [reference.true_power("logHR", 0.4, 0.82, 0.05, n) for n in (633, 634)]
    assert truth[0] < 0.8 and float(found.n_verified_power[1]) == pytest.approx(truth[1], abs=1e-7)
    # All of the error favours the test here, and only `type1_upper` shows that it is too high.
    assert found.type1_error[2] < 0.04 and found.type1_upper[2] > 0.033
    assert meaning(found.type1_inflated)[:3:2] == ["no", "yes"]


def test_the_three_analyses_of_the_case_study():
    found = sj.exact(**CASE, estimand="logHR", analysis=["wald", "score", "fisher"])
    assert found.n_exact.values.tolist() == [138, 105, 140] and found.n_exact.dims == ("analysis",)
    assert not sj.exact(**CASE, estimand="logHR", analysis="score", variables="n_exact").dims


def test_a_study_in_which_no_one_tests_positive_earns_no_power():
    found = sj.exact(se=0.1, sp=0.999, prevalence=0.01, n=96, estimand="RR", analysis="wald")
    assert float(found.exact_power) == pytest.approx(0.0915795813, abs=1e-9)


def test_the_search_reaches_a_million(tmp_path):
    found = sj.exact(
        se=[0.255, 0.3, 0.256],
        sp=0.75,
        prevalence=0.05,
        estimand="HR",
        analysis="wald",
        store=tmp_path / "e.zarr",
    )
    assert meaning(found.status) == ["too_large", "ok", "ok"] and found.n_verified[1] == 12_899
    assert meaning(found.verified_by) == ["nothing", "enumeration", "expansion"]
    assert found.n_verified[0].isnull() and 8e5 < found.n_exact[2] < 1e6
    near = sj.exact(
        se=0.3, sp=0.75, prevalence=0.05, estimand="HR", analysis="wald", n=range(12_898, 12_902)
    )
    assert (near.exact_power >= 0.8).values.tolist() == [False, True, True, True]


def test_a_grid_of_a_users_contrast_shares_its_tables_and_agrees_with_the_built_in_sum():
    grid = {"se": np.linspace(0.5, 0.9, 20), "sp": 0.7, "prevalence": 0.3, "n": [20, 90]}
    own = sj.exact(**grid, estimand=sj.core.contrast(lambda p1, p0: p1 - p0, "RD again"))
    for name, values in sj.exact(**grid, estimand="RD").items():
        np.testing.assert_allclose(own[name], values, atol=1e-9)


@pytest.mark.parametrize("power", [0.06, 0.999])
def test_the_search_ends_on_the_least_run_at_an_extreme_target(power):
    found = sj.exact(
        se=0.4, sp=0.82, prevalence=0.05, estimand="HR", analysis="wald", power=power, min_events=0
    )
    start = 1 if power < 0.5 else found.n_exact - 30
    assert found.n_exact == reference.verified_size("logHR", 0.4, 0.82, 0.05, start, power)


def test_an_inflated_type_one_error_is_flagged():
    found = sj.exact(se=0.8, sp=0.8, prevalence=0.5, n=20, analysis="wald")
    assert found.type1_error[0].round(3) == 0.080
    assert meaning(found.type1_inflated) == ["yes", "no", "no", "no"]


def test_a_grid_with_sides_and_a_null_matches_every_table():
    found = sj.exact(
        se=[0.2, 0.6, 0.95],
        sp=0.75,
        prevalence=[0.15, 0.6],
        n=[9, 30],
        sides=[1, 2],
        null=0.1,
        analysis="wald",
    )
    assert found.exact_power.sel(se=0.2).isnull().all()
    assert found.estimand.values.tolist() == ESTIMANDS
    for cell in found.drop_sel(se=0.2).to_dataframe().reset_index().itertuples():
        test = int(cell.n), cell.sides, 0.1
        truth = reference.brute_force_power(cell.estimand, cell.se, 0.75, cell.prevalence, *test)
        assert cell.exact_power == pytest.approx(truth, abs=1e-10), cell
        tau = reference.design("RD", cell.se, 0.75, cell.prevalence).tau

        def null_design(se, cell=cell, tau=tau):
            return se, 1 - (tau - cell.prevalence * se) / (1 - cell.prevalence), cell.prevalence

        se = optimize.brentq(
            lambda se, cell=cell: reference.design(cell.estimand, *null_design(se)).effect - 0.1,
            tau + 1e-4,
            cell.se,
            xtol=1e-14,
        )
        truth = reference.brute_force_power(cell.estimand, *null_design(se), *test)
        assert cell.type1_error == pytest.approx(truth, abs=1e-10), cell


def test_n_exact_is_the_start_of_the_first_run_on_target():
    columns = {
        "se": [0.82, 0.8, 0.999, 0.501],
        "sp": [0.68, 0.8, 0.68, 0.5],
        "prevalence": [0.072, 0.5, 0.072, 0.5],
    }
    designs = rows(**columns)
    found = sj.exact(**designs, analysis="wald", estimand="logHR")
    assert (found.n_exact[0], found.n_final[0], found.exact_power[0].round(3)) == (138, 155, 0.868)
    assert found.n_final[2] == 1915
    assert meaning(found.status) == ["ok", "ok", "ok", "too_large"] and found.n_exact[3].isnull()
    # No formula's power stands in for a true one that is missing.
    np.testing.assert_array_equal(found.achieved_power, found.n_verified_power)
    assert found.achieved_power[3].isnull()
    curves = sj.exact(**designs, analysis="wald", n=range(1, 181), estimand="logHR").exact_power[:3]
    on_target = (curves >= 0.8).rolling(n=21).min() == 1
    assert (on_target.idxmax("n") - 20 == found.n_exact[:3]).all()
    assert curves[2].sel(n=155).round(3) == 0.911
    xr.testing.assert_allclose(
        curves.sel(n=found.n_exact[:3]).variable, found.n_exact_power[:3].variable
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": [100, 1_000_001]}, "limit of 1,000,000"),
        ({"n": 20_001, "sampling": "case_control"}, "limit of 20,000"),
        ({"analysis": "fischer"}, "did you mean 'fisher'"),
        ({"analysis": "score", "null": 0.1}, "tests for no association"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sj.InputError, match=message):
        sj.exact(**CASE, **changes)


@pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
@pytest.mark.parametrize("function", [sj.design, sj.sweep])
def test_design_and_sweep_give_its_variables_if_they_are_named(function, tmp_path):
    grid = {"se": [0.1, 0.4, 0.82], "sp": 0.82, "prevalence": 0.05, "estimand": "logHR"}
    names = ["n_verified", "n_exact", "n_verified_type1_upper", "exact_power"]
    cube = function(**grid, variables=names, store=tmp_path / "c.zarr")
    assert cube.n_verified[1] == 681 and cube.n_verified[0].isnull()
    assert abs(cube[names] - sj.exact(**grid)[names]).max().to_dataarray().max() < 1e-12
