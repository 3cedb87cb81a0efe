"""Results that have been through ordinary xarray work export and plot, or get a clear error."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from support import slow_if

import seds_jax as sj

matplotlib.use("Agg")


def swept(se=(0.3, 0.6, 0.7, 0.8, 0.9, 0.95)):
    return sj.sweep(
        se=se,
        sp=0.68,
        prevalence=np.linspace(0.05, 0.5, 6),
        estimand=["RD", "logHR"],
        variables=["n_final", "binding"],
    )


def through_netcdf(result):
    return xr.load_dataset(result.to_netcdf(engine="scipy"), engine="scipy")


WORK = {
    "where": lambda r: r.where(r.n_final < 200),
    "where, dropping": lambda r: r.where(r.n_final < 200, drop=True),
    "sel": lambda r: r.sel(se=0.8, estimand="RD", drop=True),
    "concat": lambda r: xr.concat([r, swept((0.5, 0.55))], "se"),
    "concat anew": lambda r: xr.concat(
        [r, r], pd.Index(["a", "b"], name="site"), combine_attrs="drop"
    ),
    "outer merge": lambda r: xr.merge(
        [r.isel(se=[1, 2]), r.isel(se=[4], prevalence=[0])], join="outer", compat="no_conflicts"
    ),
    "rename": lambda r: r.rename(se="sensitivity", n_final="size", binding="why"),
    "netCDF": through_netcdf,
}


@pytest.mark.parametrize("name", WORK)
def test_it_exports_and_plots(name, tmp_path):
    result = WORK[name](swept())
    sj.to_csv(result, tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    size = "size" if name == "rename" else "n_final"
    np.testing.assert_array_equal(table[size], result[size].values.ravel())
    assert ((table.status == "ok") == table[size].notna()).all()
    assert table.status.isna().sum() == result.status.isnull().sum()
    axes = sj.plots.plot(result)
    axes.flat[0].figure.canvas.draw()
    assert any(ax.has_data() for ax in axes.flat)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda r, path: sj.to_csv(r.mean("se"), path),
            "binding holds values that are not its codes",
        ),
        (lambda r, path: sj.to_csv(r.drop_vars(list(r)), path), "at least one variable"),
        (lambda r, path: sj.plots.plot(r.rename(status="state")), "its status variable"),
        (lambda r, path: sj.plots.plot(r.where(r.n_final < 0, drop=True)), "no cells"),
    ],
)
def test_what_cannot_be_is_named(call, message, tmp_path):
    with pytest.raises(sj.InputError, match=message):
        call(swept(), tmp_path / "t.csv")
    assert not list(tmp_path.iterdir())


def test_an_address_that_went_through_pathlib_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sj.CubeError, match="lost a slash"):
        sj.sweep(se=0.8, sp=0.8, prevalence=0.1, store=Path("s3://bucket/a.zarr"))
    with pytest.raises(sj.InputError, match="object storage"):
        sj.to_csv(swept(), Path("s3://bucket/a.csv"))
    assert not list(tmp_path.iterdir())


FLAGS = "sweep --se 0.3,0.6 --sp 0.68 --prevalence 0.05:0.5:6 --variables n_final,binding"
SAVED = {
    "from cubes": {},
    "from memory": {},
    "with no attributes": {"consolidated": False},
    "in zarr's old format": {"zarr_format": 2},
}


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize(
    "how", slow_if(lambda how: how in ("from memory", "with no attributes"), SAVED)
)
def test_what_xarray_saved_is_described_from_what_it_holds(how, seds, tmp_path):
    parts = [swept((0.1, 0.2)), swept((0.5, 0.55, 0.6, 0.7, 0.8, 0.9))]
    if how == "from cubes":
        inputs = {"sp": 0.68, "prevalence": parts[0].prevalence.values, "estimand": ["RD", "logHR"]}
        parts = [
            sj.sweep(
                se=part.se.values, **inputs, variables=list(part), store=tmp_path / f"{i}.zarr"
            )
            for i, part in enumerate(parts)
        ]
    both = xr.concat(parts, "se")
    both["budget"] = ("prevalence", np.arange(6) * 1000)
    both["cost"] = both.n_final * 2
    both.attrs = {} if how == "with no attributes" else both.attrs
    both.to_zarr(path := tmp_path / "both.zarr", **SAVED[how])
    xr.testing.assert_equal(sj.open_cube(path), both)
    said = json.loads(seds("info --json --verify", path)[1])
    assert said["axes"] == {"estimand": 2, "se": 8, "prevalence": 6} and not said["damaged"]
    text = seds("info", path)[1]
    assert "budget" in text and "se: 8 values from 0.1 to 0.9" in text and "repair" not in text
    assert seds("export", path, "--out", tmp_path / "t.csv")[0] == 0
    assert pd.read_csv(tmp_path / "t.csv").budget.max() == 5000
    assert seds("plot", path, "--variable budget --out", tmp_path / "t.png")[0] == 0
    for flag in ("", "--repair", "--extend", "--overwrite"):
        code, _, errors = seds(FLAGS, flag, "--out", path)
        assert code == 2 and "left as it is" in errors
    xr.testing.assert_equal(sj.open_cube(path), both)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_a_chunk_that_xarray_left_out_is_no_loss_but_one_of_ours_is(tmp_path):
    ours = sj.sweep(
        se=[0.1, 0.2], sp=0.68, prevalence=0.1, estimand="RD", store=tmp_path / "a.zarr"
    )
    ours.to_zarr(tmp_path / "b.zarr")
    assert not (tmp_path / "b.zarr/n_final/c/0").exists()
    assert sj.open_cube(tmp_path / "b.zarr").n_final.isnull().all()
    (tmp_path / "a.zarr/n_final/c/0").unlink()
    with pytest.raises(sj.CubeError, match="is missing"):
        sj.open_cube(tmp_path / "a.zarr").load()
