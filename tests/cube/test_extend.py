"""A cube that grows equals a fresh one, and computes only what is new."""

import numpy as np
import pytest
import xarray as xr
from support import slow

import seds_jax as sj
from seds_jax._cube.chunks import encode
from seds_jax._engine import extension
from seds_jax._questions import size as verified

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
GRID = {"se": [0.2, 0.6, 0.8], "sp": 0.7, "prevalence": [0.1, 0.3], "estimand": "logHR"}
VERIFIED = {**GRID, "variables": ["n_verified"]}
TIMED = {**GRID, "horizon": 2, "accrual_time": 1, "variables": "events"}
del TIMED["estimand"]


def rows(*values):
    return xr.DataArray(list(values), dims="scenario")


GROWTH = {
    "values anywhere": (
        sj.sweep,
        VERIFIED,
        {"se": [0.9, 0.8, 0.7, 0.6, 0.2], "prevalence": [0.1, 0.2, 0.3]},
    ),
    "a number becomes an axis": (sj.sweep, VERIFIED, {"sp": [0.6, 0.7], "null": [0, 0.1]}),
    "labels": (sj.sweep, VERIFIED, {"estimand": ["RD", "logHR"], "analysis": ["score", "mid_p"]}),
    "a ratio": (sj.sweep, {**GRID, "null_ratio": 1.5}, {"null_ratio": [1, 1.5]}),
    "a formula's variable": (
        sj.sweep,
        VERIFIED,
        {"variables": ["effect", "n_verified"], "sp": [0.7, 0.8]},
    ),
    "a verified variable": (
        sj.sweep,
        {**GRID, "se": [0.30001, 0.8]},
        {"variables": ["efficiency", "n_final", "n_refined", "n_verified"]},
    ),
    "a status that is kept": (
        sj.sweep,
        {**VERIFIED, "se": [0.30001, 0.8]},
        {"variables": ["n_verified", "n_final"]},
    ),
    "one design": (sj.design, {**GRID, "se": 0.8, "prevalence": 0.1}, {"prevalence": [0.2, 0.1]}),
    "scenarios": (sj.sweep, {**VERIFIED, "se": rows(0.8, 0.8)}, {"se": rows(0.8, 0.8, 0.5)}),
    "optima": (
        sj.optimize,
        {"auc": [0.8], "prevalence": 0.1, "estimand": "RD", "variables": "threshold"},
        {"auc": [0.7, 0.8]},
    ),
    "values that a size moves": (
        sj.survival,
        {**TIMED, "se": 0.8, "prevalence": 0.3},
        {"variables": ["events", "n_verified"]},
    ),
    "many chunks": (
        sj.sweep,
        {
            "auc": np.linspace(0.6, 0.9, 31),
            "threshold": np.linspace(-1, 2, 301),
            "prevalence": np.linspace(0.01, 0.5, 50),
            "estimand": "RD",
            "variables": ["efficiency", "n_final"],
        },
        {"threshold": np.linspace(-1.3, 2, 331), "prevalence": np.linspace(0.01, 0.55, 55)},
    ),
}


@slow
@pytest.mark.parametrize("case", GROWTH)
def test_it_equals_a_fresh_cube(case, tmp_path):
    function, before, more = GROWTH[case]
    function(**before, store=tmp_path / "a.zarr")
    with pytest.raises(sj.CubeError, match="--extend"):
        function(**before | more, store=tmp_path / "a.zarr")
    fresh = function(**before | more, store=tmp_path / "fresh.zarr")
    for _ in range(2):
        grown = function(**before | more, store=tmp_path / "a.zarr", extend=True)
        xr.testing.assert_allclose(grown, fresh, rtol=1e-9)
        assert grown.attrs == fresh.attrs and list(grown) == list(fresh)
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", "fresh.zarr"}


@pytest.fixture
def verified_designs(monkeypatch):
    seen, begin = [], verified._Verification.__init__

    def counted(self, study, designs, *rest, **labels):
        seen.extend(designs["prevalence"])
        begin(self, study, designs, *rest, **labels)

    monkeypatch.setattr(verified._Verification, "__init__", counted)
    return seen


@pytest.mark.parametrize("where", ["local", "s3"])
def test_only_what_is_new_is_computed(where, request, tmp_path, verified_designs, seds):
    store = tmp_path / "a.zarr"
    if where == "s3":
        request.getfixturevalue("s3")
        store = f"s3://cubes/{tmp_path.name}.zarr"
    flags = "sweep --se 0.6,0.8 --sp 0.7 --estimand HR --extend --out", store
    assert seds(*flags, "--prevalence 0.1,0.3 --variables n_verified")[0] == 0
    verified_designs.clear()
    assert seds(*flags, "--prevalence 0.1,0.2,0.3 --variables n_verified,effect")[0] == 0
    assert verified_designs == [0.2, 0.2]
    fresh = sj.sweep(
        **{**GRID, "se": [0.6, 0.8], "prevalence": [0.1, 0.2, 0.3]},
        variables=["n_verified", "effect"],
    )
    xr.testing.assert_allclose(sj.open_cube(store), fresh)


def test_it_resumes_and_the_old_cube_stands_meanwhile(tmp_path, monkeypatch, verified_designs):
    store, grid = tmp_path / "a.zarr", {**VERIFIED, "se": np.linspace(0.6, 0.9, 200)}
    old, more = sj.sweep(**grid, store=store).load(), {**grid, "prevalence": [0.1, 0.2, 0.3]}
    padded = extension.Extension.padded

    def cut(self, region, *rest):
        if region[0].start:
            raise KeyboardInterrupt
        return padded(self, region, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("seds_jax._engine.local.LocalRunner._threads", lambda *_: 1)
        patch.setattr(extension.Extension, "padded", cut)
        sj.sweep(**more, store=store, extend=True)
    xr.testing.assert_identical(sj.open_cube(store), old)
    verified_designs.clear()
    grown = sj.sweep(**more, store=store, extend=True)
    assert 0 < len(verified_designs) < 200
    xr.testing.assert_equal(grown, sj.sweep(**more))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"se": [0.2, 0.8, 0.9]}, "se has the value 0.6 there"),
        ({"se": [0.2, 0.6000001, 0.8]}, "se has the value 0.6 there"),
        ({"se": 0.8}, "se is an axis there"),
        ({"sp": [0.6, 0.8]}, "sp is 0.7 there"),
        ({"power": 0.9}, "power has other values"),
        ({"design_effect": 2}, "design_effect is given here"),
        ({"analysis": "fisher"}, "analysis has other values"),
        ({"estimand": ["RD", "logOR"]}, "estimand is logHR there"),
        ({"variables": "n_final"}, "it has efficiency, n_refined"),
        ({"dtype": "float32"}, "dtype is float64 there"),
    ],
)
def test_a_call_that_does_not_include_the_cube_is_refused(change, reason, tmp_path):
    old = sj.sweep(**GRID, store=(store := tmp_path / "a.zarr")).load()
    with pytest.raises(sj.CubeError, match=f"cannot be extended: {reason}"):
        sj.sweep(**GRID | change, store=store, extend=True)
    with pytest.raises(sj.CubeError, match="other inputs") as refusal:
        sj.sweep(**GRID | change, store=store)
    assert "--extend" not in str(refusal.value)
    xr.testing.assert_identical(sj.open_cube(store), old)


def test_stored_values_are_kept_as_they_are_and_damage_is_not(tmp_path):
    sj.sweep(**GRID, store=(store := tmp_path / "a.zarr"))
    chunk, more = store / "n_final/c/0/0", {**GRID, "sp": [0.7, 0.8]}
    chunk.write_bytes(b"rot" * 9)
    with pytest.raises(sj.CubeError, match="is damaged"):
        sj.sweep(**more, store=store, extend=True)
    chunk.write_bytes(b"".join(encode(np.full((3, 2), 7.0))))
    assert (sj.sweep(**more, store=store, extend=True).n_final.sel(sp=0.7) == 7).all()
    for flags in ({}, {"store": store, "overwrite": True}):
        with pytest.raises(sj.InputError, match="extend"):
            sj.sweep(**GRID, extend=True, **flags)
