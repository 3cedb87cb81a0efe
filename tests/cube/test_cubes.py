import errno
import json
import re
import shutil
import time

import numpy as np
import pytest
import xarray as xr
import zarr
from support import (
    ATLAS,
    ATLAS_FLAGS,
    BY_FORMULA,
    CASE,
    ROOT,
    edit_attributes,
    meaning,
    python,
    stamps,
    unfinish,
)

import seds_jax as sj
from seds_jax._cube.claim import claim
from seds_jax._cube.folders import LocalFolder
from seds_jax._cube.rates import with_rates


def test_plain_xarray_reads_a_cube_and_neither_it_nor_open_cube_needs_jax(whole_atlas):
    code = f"""
import sys, warnings, xarray
warnings.simplefilter("error")
cube = xarray.open_zarr({str(whole_atlas)!r})
assert "seds_jax" not in sys.modules
cell = cube.sel(estimand="logRR", auc=0.75, threshold=1, prevalence=0.25)
print(float(cell.n_final), float(cell.power))
import seds_jax, seds_jax.plots, seds_jax._explorer.server
assert seds_jax.open_cube({str(whole_atlas)!r}).equals(cube) and "jax" not in sys.modules
"""
    expected = sj.sweep(auc=0.75, threshold=1, prevalence=0.25, estimand="logRR").n_final
    assert python(code).split() == [str(float(expected)), "0.8"]


def test_a_cube_holds_the_in_memory_result_in_strict_json(whole_atlas):
    cube = sj.open_cube(whole_atlas)
    xr.testing.assert_allclose(cube.load(), sj.sweep(**ATLAS), rtol=1e-12)
    assert (cube.attrs["seds_format_version"], cube.attrs["state"]) == (1, "finished")
    assert cube.attrs["package_version"] == sj.__version__
    for path in whole_atlas.rglob("zarr.json"):
        assert json.loads(path.read_text(), parse_constant=pytest.fail)["zarr_format"] == 3


def test_a_committed_cube_of_format_version_1_opens_whole(seds):
    path = ROOT / "tests" / "data" / "format-1.zarr"
    cube = sj.open_cube(path).load()
    assert dict(cube.sizes) == {"estimand": 2, "se": 2} and cube.sp == 0.68
    np.testing.assert_array_equal(cube.n_final, [[np.nan, 160], [np.nan, 155]])
    assert float(cube.efficiency.sel(estimand="logHR", se=0.82)) == pytest.approx(
        0.0508618, rel=1e-5
    )
    assert meaning(cube.status) == [["no_better_than_chance", "ok"]] * 2
    assert seds("info --verify", path)[0] == 0 and cube.attrs["study"] == "association"


def test_a_scalar_estimand_is_portable_text(tmp_path):
    cube = tmp_path / "a new folder" / "c.zarr"
    sj.sweep(**CASE, **BY_FORMULA, estimand="RD", store=cube)
    assert json.loads((cube / "estimand/zarr.json").read_text())["data_type"] == "string"


def test_an_existing_cube_needs_overwrite_and_other_inputs_are_named(atlas):
    with pytest.raises(sj.CubeError, match="already exists and is finished"):
        sj.sweep(**ATLAS, store=atlas)
    unfinish(atlas)
    for changes, difference in (
        ({"power": 0.9}, "power is 0.8 there and 0.9 here"),
        ({"auc": [0.5, 0.625, 0.7, 0.875]}, "auc is 4 values"),
        ({"variables": "n_final"}, "variables is"),
        ({"dtype": "float32"}, "dtype is float64"),
    ):
        with pytest.raises(sj.CubeError, match=difference):
            sj.sweep(**{**ATLAS, **changes}, store=atlas)
    assert sj.sweep(**ATLAS, power=0.9, store=atlas, overwrite=True).power == 0.9
    assert [path.name for path in atlas.parent.iterdir()] == ["atlas.zarr"]


@pytest.mark.parametrize("kind", ["folder", "file", "zarr", "cube with notes"])
def test_what_is_not_a_cube_survives_overwrite(kind, atlas):
    path = atlas if kind == "cube with notes" else atlas.with_name("other.zarr")
    if kind == "zarr":
        xr.Dataset({"a": 1}).to_zarr(path, consolidated=False)
    elif kind == "folder":
        path.mkdir()
    keep = path if kind == "file" else path / "notes.txt"
    keep.write_text("mine")
    with pytest.raises(sj.CubeError, match=r"not a seds_jax cube|notes\.txt"):
        sj.sweep(**ATLAS, store=path, overwrite=True)
    assert keep.read_text() == "mine"


def test_a_resumed_swap_keeps_files_that_are_no_part_of_the_cube(atlas):
    shutil.copytree(atlas, f"{atlas}.seds-new")
    unfinish(atlas)
    (atlas / "notes.txt").write_text("mine")
    with pytest.raises(sj.CubeError, match=r"notes\.txt"):
        sj.sweep(**ATLAS, store=atlas, overwrite=True)


def test_an_unfinished_cube_says_so_and_resumes_only_its_gaps(atlas, whole_atlas, seds):
    unfinish(atlas)
    with pytest.raises(sj.UnfinishedCubeError, match="6 of 8 chunks"):
        sj.open_cube(atlas)
    corner = sj.open_cube(atlas, partial=True).isel(auc=1, threshold=0, prevalence=0)
    assert meaning(corner.status) == ["not_computed"] * 2 and corner.n_final.isnull().all()
    assert "6 of 8 chunks (75%), unfinished" in seds("info", atlas)[1]
    before = stamps(atlas)
    xr.testing.assert_identical(sj.sweep(**ATLAS, store=atlas), sj.open_cube(whole_atlas))
    assert before.items() < stamps(atlas).items()


def test_damage_is_found_never_read_and_repaired_alone(atlas, whole_atlas, seds):
    damaged, missing = atlas / "n_final/c/1/1/1/0", atlas / "efficiency/c/0/1/1/0"
    content = bytearray(damaged.read_bytes())
    content[100] ^= 1
    damaged.write_bytes(content)
    missing.unlink()
    (atlas / "power/c").write_bytes(b"")
    code, report, _ = seds("info --verify", atlas)
    assert code == 1 and all(
        part in report
        for part in ("n_final/c/1/1/1/0", "efficiency/c/0/1/1/0", "power/c", "--repair")
    )
    shutil.copy(whole_atlas / "power/c", atlas / "power/c")
    for name, fault in (("n_final", "damaged"), ("efficiency", "missing")):
        with pytest.raises(sj.CubeError, match=fault):
            sj.open_cube(atlas)[name].load()
    sound = {
        path: stamp for path, stamp in stamps(atlas).items() if path.parts[-3:] != ("1", "1", "0")
    }
    assert seds(ATLAS_FLAGS, "--repair --out", atlas)[0] == seds("info --verify", atlas)[0] == 0
    assert sound.items() < stamps(atlas).items()
    xr.testing.assert_identical(sj.open_cube(atlas), sj.open_cube(whole_atlas))


def test_a_full_disk_keeps_the_old_cube_and_the_new_one_resumes(atlas, whole_atlas, monkeypatch):
    write = LocalFolder.write

    def until_full(folder, key, *parts):
        if key.endswith("c/1/1/1/0"):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(folder, key, *parts)

    with monkeypatch.context() as patch, pytest.raises(sj.CubeError, match="No space left"):
        patch.setattr(LocalFolder, "write", until_full)
        sj.sweep(**ATLAS, power=0.9, store=atlas, overwrite=True)
    xr.testing.assert_identical(sj.open_cube(atlas), sj.open_cube(whole_atlas))
    new = sj.sweep(**ATLAS, power=0.9, store=atlas, overwrite=True)
    xr.testing.assert_allclose(new.load(), sj.sweep(**ATLAS, power=0.9), rtol=1e-12)


def test_a_cube_that_cannot_fit_is_refused_but_one_that_compresses_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda _: 500_000)
    with pytest.raises(sj.CubeError, match="needs about"):
        sj.sweep(**ATLAS, store=tmp_path / "c.zarr")
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda _: 6_000_000)
    assert sj.sweep(**ATLAS, store=tmp_path / "c.zarr").nbytes > 6_000_000


def test_a_second_writer_is_refused(atlas, seds):
    unfinish(atlas)
    with claim(LocalFolder(atlas)):
        code, _, errors = seds(ATLAS_FLAGS, "--out", atlas)
    assert code == 2 and "another process is writing" in errors


@pytest.fixture
def no_file_locks(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    monkeypatch.setattr("seds_jax._cube.claim.HEARTBEAT_SECONDS", 0.1)


def test_without_flock_a_live_claim_holds_and_a_dead_one_lapses(atlas, seds, no_file_locks):
    unfinish(atlas)
    lease = atlas.with_name("atlas.zarr.seds-claim")
    with claim(LocalFolder(atlas)) as still_ours:
        assert lease.name in seds(ATLAS_FLAGS, "--out", atlas)[2]
        still_ours()
        left_by_a_kill = lease.read_bytes()
    lease.write_bytes(left_by_a_kill)
    assert seds(ATLAS_FLAGS, "--out", atlas)[0] == 0 and list(atlas.parent.iterdir()) == [atlas]


def test_without_flock_a_writer_learns_that_it_has_lost_its_claim(tmp_path, no_file_locks):
    with claim(LocalFolder(tmp_path / "new" / "a.zarr")) as still_ours:
        (tmp_path / "new" / "a.zarr.seds-claim").unlink()
        with pytest.raises(sj.CubeError, match="another process"):
            for _ in range(200):
                time.sleep(0.05)
                still_ours()


def test_a_newer_format_a_missing_cube_and_other_schemes(atlas):
    edit_attributes(atlas, seds_format_version=2)
    for store, message in (
        (atlas, "version 2.* upgrade"),
        (atlas / "x", "no cube at"),
        ("ftp://x/y", "not at ftp"),
    ):
        with pytest.raises(sj.CubeError, match=message):
            sj.open_cube(store)


@pytest.mark.parametrize("given", [{"threshold": [-1, 2]}, {"se": [0.5, 0.9]}, {"sp": [0.5, 0.9]}])
def test_the_readers_rates_are_cores(given):
    truth = sj.sweep(
        auc=[0.7, 0.9], sd_ratio=1.4, **given, prevalence=0.1, estimand="RD", variables=["se", "sp"]
    )
    derived = with_rates(truth[["status"]])
    for rate in ("se", "sp"):
        assert abs(derived[rate] - truth[rate]).max(skipna=False) < 1e-14


def test_a_lost_chunk_is_noticed_by_each_of_zarrs_pipelines(atlas):
    from zarr.core import codec_pipeline

    next(atlas.glob("n_final/c/*/*/*/*")).unlink()
    for name in (name for name in dir(codec_pipeline) if re.fullmatch(r"\w+CodecPipeline", name)):
        with (
            zarr.config.set({"codec_pipeline.path": f"{codec_pipeline.__name__}.{name}"}),
            pytest.raises(sj.CubeError, match="is missing"),
        ):
            sj.open_cube(atlas).n_final.load()
