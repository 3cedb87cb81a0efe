import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import optimize
from support import CASE, ESTIMANDS, meaning

import seds_jax as sj


def test_the_shared_reference_and_the_known_inflated_design(shared):
    for _, rows in pd.read_csv(shared / "reference" / "exact_power.csv").groupby(["se", "n"]):
        found = sj.exact(**rows.iloc[0][["se", "sp", "prevalence", "n"]])
        for name in ("exact_power", "type1_error"):
            assert found[name].values == pytest.approx(rows[name].values, abs=1e-8)


def test_an_inflated_type_one_error_is_flagged():
    found = sj.exact(se=0.8, sp=0.8, prevalence=0.5, n=20)
    assert found.type1_error[0].round(3) == 0.080
    assert meaning(found.type1_inflated) == ["yes", "no", "no", "no"]


def test_a_grid_with_sides_and_a_null_matches_every_table():
    found = sj.exact(
        se=[0.2, 0.6, 0.95], sp=0.75, prevalence=[0.15, 0.6], n=[9, 30], sides=[1, 2], null=0.1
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
    rows = {
        "se": [0.82, 0.8, 0.999, 0.501],
        "sp": [0.68, 0.8, 0.68, 0.5],
        "prevalence": [0.072, 0.5, 0.072, 0.5],
    }
    designs = {name: xr.DataArray(values, dims="row") for name, values in rows.items()}
    found = sj.exact(**designs, estimand="logHR")
    assert (found.n_exact[0], found.n_final[0], found.exact_power[0].round(3)) == (138, 155, 0.868)
    assert found.n_final[2] == 1915
    assert meaning(found.status) == ["ok", "ok", "ok", "too_large"] and found.n_exact[3].isnull()
    curves = sj.exact(**designs, n=range(1, 181), estimand="logHR").exact_power[:3]
    on_target = (curves >= 0.8).rolling(n=21).min() == 1
    assert (on_target.idxmax("n") - 20 == found.n_exact[:3]).all()
    assert curves[2].sel(n=155).round(3) == 0.911
    xr.testing.assert_allclose(
        curves.sel(n=found.n_exact[:3]).variable, found.n_exact_power[:3].variable
    )


def test_a_size_past_the_limit_is_refused():
    with pytest.raises(sj.InputError, match="limit of 20,000"):
        sj.exact(**CASE, n=[100, 20_001])
