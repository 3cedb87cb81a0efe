"""What `seds serve` and `seds export` read, refuse and give away."""

import json
import socket
import sys
import threading
import urllib.error
import urllib.request

import numpy as np
import pytest

import seds_jax as sj
from seds_jax._cube.folders import LocalFolder
from seds_jax._cube.reader import _CheckedStore
from seds_jax._explorer import page, source
from seds_jax._explorer.server import make_server


def test_only_a_slices_chunks_are_read_and_a_large_one_is_thinned(whole_atlas, monkeypatch):
    cube, keys, get = source.StoredSource(str(whole_atlas)), [], _CheckedStore.get
    monkeypatch.setattr(
        _CheckedStore,
        "get",
        lambda store, key, *a, **k: keys.append(key) or get(store, key, *a, **k),
    )
    monkeypatch.setattr(source, "MOST_READ", 100)
    packed = cube.part(["n_final"], [0, 2, None, None])
    assert sorted(keys) == [f"n_final/c/0/1/{i}/0" for i in (0, 1)]
    values = np.frombuffer(packed, offset=8 + int.from_bytes(packed[:8], "little"))
    np.testing.assert_array_equal(values, cube.cube.n_final[0, 2, ::3, ::3].values.ravel())


def test_a_request_for_more_than_a_slice_is_refused(whole_atlas, monkeypatch):
    server = make_server(str(whole_atlas), "127.0.0.1", 0)
    places = [0, 0, None, None], [None] * 4, [0, 9, 0, 0], [0, 0], "x", [0, 0, 0, 0.5]
    codes = [
        server.app.test_client()
        .get("/part", query_string={"names": '["se", "x"]', "at": json.dumps(at)})
        .status_code
        for at in places
    ]
    monkeypatch.setattr("seds_jax._explorer.server.MOST_IN_BLOCK", 1000)
    block = {"names": '["se"]', "at": "[0, null, null, null]"}
    codes.append(server.app.test_client().get("/part", query_string=block).status_code)
    server.server_close()
    assert codes == [200] + [400] * 6


def test_a_cube_that_is_too_large_for_one_file_names_select(
    seds, whole_atlas, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "MOST_VALUES", 500_000)
    code, _, errors = seds("export", whole_atlas, "--out", tmp_path / "a.html")
    assert code == 2 and "--select" in errors and not list(tmp_path.iterdir())
    assert seds("export", whole_atlas, "--select auc=0.75 --out", tmp_path / "a.html")[0] == 0


def test_the_server_is_on_loopback_and_serves_no_files(whole_atlas):
    server = make_server(str(whole_atlas), "127.0.0.1", 0)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    opener, url = (
        urllib.request.build_opener(urllib.request.ProxyHandler({})),
        f"http://127.0.0.1:{server.port}",
    )
    try:
        with opener.open(f"{url}/atlas.zarr/zarr.json") as response:
            assert b"seds_format_version" not in response.read()
        with pytest.raises(urllib.error.HTTPError, match="403") as refusal:
            opener.open(urllib.request.Request(url, headers={"Host": "other.example"}))
        refusal.value.close()
        assert not server.app.debug and server.socket.getsockname()[0] == "127.0.0.1"
    finally:
        server.shutdown()


def test_the_ipv6_loopback(whole_atlas):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        with pytest.raises(sj.InputError, match=r"\[::1\]:0.*another --host"):
            make_server(str(whole_atlas), "::1", 0)
        return
    server = make_server(str(whole_atlas), "::1", 0)
    hosts = (f"[::1]:{server.port}", "other.example")
    codes = [server.app.test_client().get("/", headers={"Host": h}).status_code for h in hosts]
    assert codes == [200, 403] and server.socket.getsockname()[0] == "::1"
    server.server_close()


def test_each_reason_not_to_start_is_one_line(seds, whole_atlas, tmp_path, monkeypatch):
    def complaint(*arguments):
        code, _, errors = seds("serve", *arguments)
        assert code == 2 and errors.count("\n") == 1
        return errors

    assert "no cube" in complaint(tmp_path / "absent.zarr")
    LocalFolder(tmp_path).write("zarr.json", b"{}")
    assert "not a seds_jax cube" in complaint(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "another --port" in complaint(whole_atlas, "--port", busy.getsockname()[1])
    monkeypatch.setitem(sys.modules, "flask", None)
    assert "'dashboard' extra" in complaint(whole_atlas)
