import logging
import uuid

import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer
from support import ATLAS, ATLAS_FLAGS

import seds_jax as sj
from seds_jax._cube import claim
from seds_jax._cube.folders import S3Folder

KEY, SECRET = "dummy-key-id", "dummy-secret-value"


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        patch.setattr(claim, "HEARTBEAT_SECONDS", 0.2)
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("cubes")
        yield files
    server.stop()


@pytest.fixture
def url(s3):
    return f"s3://cubes/{uuid.uuid4().hex}/atlas.zarr"


def test_write_open_verify_and_no_credentials_anywhere(s3, url, seds, whole_atlas, caplog):
    caplog.set_level(logging.INFO)
    code, *printed = seds(ATLAS_FLAGS, "--out", url)
    assert code == seds("info --verify", url)[0] == 0
    xr.testing.assert_identical(sj.open_cube(url), sj.open_cube(whole_atlas))
    everything = (
        b"".join(s3.cat(s3.find(url.rpartition("/")[0])).values())
        + (caplog.text + "".join(printed)).encode()
    )
    assert KEY.encode() not in everything and SECRET.encode() not in everything


def test_an_interrupted_write_resumes_past_a_dead_writers_lease(s3, url, whole_atlas, monkeypatch):
    write, keys = S3Folder.write, []

    def failing(folder, key, *parts):
        if key == "status/c/1/1/1/0":
            raise ConnectionError("the network went away")
        write(folder, key, *parts)

    monkeypatch.setattr(S3Folder, "write", failing)
    with pytest.raises(sj.CubeError, match="network went away"):
        sj.sweep(**ATLAS, store=url)
    with pytest.raises(sj.UnfinishedCubeError):
        sj.open_cube(url)
    s3.pipe_file(f"{url}.seds-lock/holder", b"a writer that was killed")
    monkeypatch.setattr(
        S3Folder, "write", lambda f, key, *parts: keys.append(key) or write(f, key, *parts)
    )
    xr.testing.assert_identical(sj.sweep(**ATLAS, store=url), sj.open_cube(whole_atlas))
    assert [key for key in keys if key.startswith("status/c/1")] == ["status/c/1/1/1/0"]


def test_a_live_writer_is_not_disturbed(url):
    with claim.claim(S3Folder(url)) as still_ours:
        with pytest.raises(sj.CubeError, match="another process"):
            sj.sweep(**ATLAS, store=url)
        still_ours()


def test_overwrite_replaces_a_cube_and_nothing_else(s3, url):
    sj.sweep(**ATLAS, store=url)
    with pytest.raises(sj.CubeError, match="already exists"):
        sj.sweep(**ATLAS, power=0.9, store=url)
    new = sj.sweep(**ATLAS, power=0.9, store=url, overwrite=True)
    xr.testing.assert_allclose(new.load(), sj.sweep(**ATLAS, power=0.9), rtol=1e-12)
    parent = url.rpartition("/")[0]
    assert len(s3.ls(parent)) == 1
    with pytest.raises(sj.CubeError, match="not a seds_jax cube"):
        sj.sweep(**ATLAS, store=parent, overwrite=True)


def test_bad_addresses_get_one_line_that_repeats_no_secret(s3, seds):
    for address, cause in (
        (f"s3://{KEY}:{SECRET}@cubes/a.zarr", "no credentials"),
        ("s3://absent/a.zarr", "bucket"),
    ):
        code, _, errors = seds(ATLAS_FLAGS, "--out", address)
        assert code == 2 and cause in errors and SECRET not in errors and errors.count("\n") == 1
