"""A cube that changes under a reader, and cubes in the hands of xarray, Dask and pandas."""

import json
import pickle
import re
import socket
import threading
import uuid

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
from support import CASE, slow

import seds_jax as sj
from seds_jax._cube.s3 import S3Folder
from seds_jax._explorer.server import _site, make_server

GRID = {**CASE, "se": [0.7, 0.8], "variables": "n_final"}
CHANGES = {
    "extend": {"estimand": ["RD", "logOR", "logHR"], "extend": True},
    "overwrite": {"estimand": ["logOR", "logHR"], "sp": 0.9, "overwrite": True},
}


@pytest.fixture(params=["disk", "s3"])
def store(request, tmp_path):
    if request.param == "disk":
        return str(tmp_path / "a.zarr")
    request.getfixturevalue("s3")
    return f"s3://cubes/{uuid.uuid4().hex}/a.zarr"


@pytest.mark.parametrize("change", CHANGES)
def test_an_open_cube_never_gives_new_values_under_old_labels(store, change):
    old = sj.sweep(**GRID, estimand=["logOR", "logHR"], store=store)
    new = sj.sweep(**GRID | CHANGES[change], store=store)
    with pytest.raises(sj.CubeError, match="reopen it"):
        old.n_final.load()
    assert new.n_final.notnull().all()


def test_a_cube_that_is_only_written_again_stays_readable(tmp_path):
    old = sj.sweep(**GRID, store=tmp_path / "a.zarr")
    sj.sweep(**GRID, store=tmp_path / "a.zarr", repair=True)
    for cube in (pickle.loads(pickle.dumps(old)), old):
        np.testing.assert_array_equal(cube.n_final, sj.sweep(**GRID).n_final)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_result_that_xarray_saves_again(tmp_path, zarr_format):
    result, path = sj.sweep(**GRID), tmp_path / "a.zarr"
    result = result.drop_vars("analysis")
    result.to_zarr(path, zarr_format=zarr_format)
    old = sj.open_cube(path)
    result.isel(se=[1, 0]).to_zarr(path, mode="w", zarr_format=zarr_format)
    with pytest.raises(sj.CubeError, match="reopen it"):
        old.n_final.load()


def test_the_server_follows_its_cube_and_tells_an_old_page_to_reload(tmp_path):
    sj.sweep(**GRID, estimand=["logOR", "logHR"], store=(path := tmp_path / "a.zarr"))
    client = _site(str(path)).test_client()

    def load():
        page = client.get("/").text
        return re.search(r'"edition": "(\w+)"', page)[1], '"values": ["RD", "logOR"' in page

    def part(edition):
        query = {"names": '["n_final"]', "at": json.dumps([0, None]), "edition": edition}
        return client.get("/part", query_string=query)

    first, has_rd = load()
    before = part(first).data
    sj.sweep(**GRID | CHANGES["extend"], store=path)
    assert not has_rd and part(first).status_code == 409
    second, has_rd = load()
    assert has_rd and part(second).status_code == 200 and part(second).data != before
    assert part(first).status_code == 409


@slow
def test_an_open_page_reloads_when_its_cube_grows(tmp_path, page):
    grid = {**GRID, "sp": [0.6, 0.7]}
    sj.sweep(**grid, estimand=["logOR", "logHR"], store=(path := tmp_path / "a.zarr"))
    server = make_server(str(path), "127.0.0.1", 0)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        page.goto(f"http://127.0.0.1:{server.port}/?at.estimand=logOR")
        page.get_by_text("Selected cell").wait_for()
        sj.sweep(**grid | CHANGES["extend"], store=path)
        page.locator("#to-best").click()
        page.get_by_text("12 cells").wait_for()
    finally:
        server.shutdown()
        server.server_close()


def test_a_stored_cube_does_what_one_in_memory_does(tmp_path):
    labels = {"assay": ("row", ["a", "a", "b"]), "grade": ("row", ["low", "high", "low"])}
    grid = {**GRID, "se": xr.DataArray([0.9, 0.7, 0.8], labels, "row")}
    memory, stored = sj.sweep(**grid), sj.sweep(**grid, store=tmp_path / "a.zarr")
    xr.testing.assert_equal(stored.n_final.idxmin("estimand"), memory.n_final.idxmin("estimand"))
    xr.testing.assert_equal(*(each.n_final.groupby("assay").min() for each in (stored, memory)))
    tables = (each.to_dask_dataframe().compute().sort_index(axis=1) for each in (stored, memory))
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_info_on_an_empty_selection(tmp_path, seds):
    sj.sweep(**GRID).drop_vars("analysis").isel(se=[]).to_zarr(path := tmp_path / "a.zarr")
    code, printed, _ = seds("info --verify", path)
    assert code == 0 and "0 cells" in printed and "se: no values" in printed


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_sharded_result_on_s3(s3, tmp_path, seds):
    result = sj.sweep(**GRID).drop_vars("analysis")
    encoding = {"n_final": {"chunks": (1, 1), "shards": (4, 2)}}
    result.to_zarr(path := tmp_path / "a.zarr", encoding=encoding)
    url = f"s3://cubes/{uuid.uuid4().hex}/a.zarr"
    files = (file for file in path.rglob("*") if file.is_file())
    s3.pipe({f"{url}/{file.relative_to(path)}": file.read_bytes() for file in files})
    assert sj.open_cube(url).n_final[2, 1] == result.n_final[2, 1]
    assert seds("info --verify", url)[0] == 0


@pytest.mark.parametrize(
    "request_",
    [
        lambda folder: folder.read("key"),
        lambda folder: folder.version("key"),
        lambda folder: folder.write_if(None, "key", b"a lease"),
        lambda folder: folder.write("key", b"small"),
        lambda folder: folder.write_all([("key", (bytes(2**20 + 1),))]),
    ],
    ids=["read", "head", "lease", "write", "large write"],
)
def test_a_silent_store_is_an_error_and_not_a_wait(s3, monkeypatch, request_):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        monkeypatch.setattr(s3fs.S3FileSystem, "read_timeout", 0.1)
        monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
        with pytest.raises(sj.CubeError, match=r"(?i)time(out|d out)"):
            request_(S3Folder("s3://cubes/a.zarr"))


def test_export_writes_what_the_command_does(tmp_path, seds):
    cube = sj.sweep(**GRID, store=(path := tmp_path / "a.zarr"))
    for ending in ("csv", "parquet", "xlsx"):
        read = getattr(pd, f"read_{ending.replace('xlsx', 'excel')}")
        seds("export", path, "--out", expected := tmp_path / f"command.{ending}")
        for result in (cube, path):
            sj.export(result, found := tmp_path / f"function.{ending}", overwrite=True)
            pd.testing.assert_frame_equal(read(found), read(expected))
    table = pd.read_parquet(tmp_path / "function.parquet")
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "function.csv"), check_dtype=False)
    sj.export(sj.sweep(**GRID), page := tmp_path / "page.html")
    assert "sweep cube, 8 cells" in page.read_text("utf-8")
    for target, message in (("page.html", "already exists"), ("a.txt", r"\.parquet")):
        with pytest.raises(sj.InputError, match=message):
            sj.export(cube, tmp_path / target)
