import logging
import random
import time
import uuid

import pytest
import xarray as xr
from botocore.exceptions import ClientError
from s3fs.errors import translate_boto_error
from support import ATLAS, ATLAS_FLAGS, CASE, KEY, SECRET, slow, start_doomed

import seds_jax as sj
from seds_jax._cli import run
from seds_jax._cube import claim
from seds_jax._cube.s3 import S3Folder

# Each array costs the mock server several requests.
SMALL = {**CASE, "estimand": "RD", "variables": "n_final"}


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
    request, keys, lost = S3Folder._request, [], ["status/c/1/1/1/0"]

    def failing(folder, files, method, key, **more):
        if key in lost:
            raise ConnectionError("the network went away")
        keys.extend([key] * (method == "put_object"))
        return request(folder, files, method, key, **more)

    monkeypatch.setattr(S3Folder, "_request", failing)
    with pytest.raises(sj.CubeError, match="network went away"):
        sj.sweep(**ATLAS, store=url)
    with pytest.raises(sj.UnfinishedCubeError):
        sj.open_cube(url)
    s3.pipe_file(f"{url}.seds-lock/holder", b"a writer that was killed")
    keys[:], lost[:] = [], []
    xr.testing.assert_identical(sj.sweep(**ATLAS, store=url), sj.open_cube(whole_atlas))
    assert [key for key in keys if key.startswith("status/c/1")] == ["status/c/1/1/1/0"]


def test_uploads_overlap_up_to_their_limit_whatever_their_size(url, monkeypatch):
    request, flying, most = S3Folder._request, set(), []

    async def watched(folder, files, method, key, **more):
        flying.add(key)
        most.append(len(flying))
        await request(folder, files, method, key, **more)
        flying.remove(key)

    monkeypatch.setattr(S3Folder, "_request", watched)
    sizes = [0, 2**20 - 1, 2**20, *range(1, 70)]
    folder, files = S3Folder(url), {f"c/{n}": (random.randbytes(n), b"!") for n in sizes}
    folder.write_all(files.items())
    assert max(most) == 64 and not flying
    assert all(folder.read(key) == b"".join(parts) for key, parts in files.items())


def test_a_live_writer_is_not_disturbed(url):
    with claim.claim(S3Folder(url)) as still_ours:
        with pytest.raises(sj.CubeError, match="another process"):
            sj.sweep(**ATLAS, store=url)
        still_ours()


@slow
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


def test_brackets_and_stars_are_literal_and_a_folder_marker_is_no_file(s3, url):
    parent = url.rpartition("/")[0]
    s3.pipe_file(f"{parent}/run1.zarr/zarr.json", b"a neighbour")
    before = {key: details["ETag"] for key, details in s3.find(parent, detail=True).items()}
    odd = f"{parent}/r*[1].zarr"
    for marker in ("/", "/n_final/"):
        s3.call_s3("put_object", Bucket="cubes", Key=odd.removeprefix("s3://cubes/") + marker)
    sj.sweep(**SMALL, store=odd)
    assert sj.sweep(**SMALL, power=0.9, store=odd, overwrite=True).power == 0.9
    assert (
        before.items() < {k: d.get("ETag") for k, d in s3.find(parent, detail=True).items()}.items()
    )


def test_a_key_that_a_bulk_delete_refuses_is_an_error(url, monkeypatch):
    refusal = {"Errors": [{"Key": "a.zarr/n/c", "Code": "AccessDenied"}]}
    monkeypatch.setattr(S3Folder, "_call", lambda *_, **__: refusal)
    with pytest.raises(sj.CubeError, match="n/c: AccessDenied"):
        S3Folder(url).delete(["n/c"])


def test_a_writer_whose_lease_is_taken_learns_it_and_leaves_the_lease_alone(s3, url):
    holder = f"{url}.seds-lock/holder"
    with claim.claim(S3Folder(url)) as still_ours:
        s3.pipe_file(holder, b"another writer")
        with pytest.raises(sj.CubeError, match="another process"):
            for _ in range(200):
                time.sleep(0.05)
                still_ours()
    assert s3.cat_file(holder) == b"another writer"


def test_a_conflict_between_conditional_writes_means_busy(s3, url, monkeypatch):
    async def conflict(self, method, **given):
        put = method == "put_object"
        code, status = ("ConditionalRequestConflict", 409) if put else ("NoSuchKey", 404)
        response = {"Error": {"Code": code}}
        raise translate_boto_error(
            ClientError({**response, "ResponseMetadata": {"HTTPStatusCode": status}}, method)
        )

    monkeypatch.setattr(type(s3), "_call_s3", conflict)
    with (
        pytest.raises(sj.CubeError, match=r"another process.*seds-lock/holder"),
        claim.claim(S3Folder(url)),
    ):
        pytest.fail("the lease was taken")


@slow
def test_a_process_killed_while_it_writes_is_resumed(s3, url):
    flags = "sweep --se 0.7:0.9:600 --sp 0.7:0.9:600 --prevalence 0.1:0.5:4 --estimand RD "
    flags += f"--variables tau --out {url}"
    writer, folder = start_doomed(flags.split()), S3Folder(url)
    while writer.is_alive() and not any(folder.keys("tau/c/")):
        time.sleep(0.005)
    writer.kill()
    writer.join()
    with pytest.raises(sj.UnfinishedCubeError):
        sj.open_cube(url)
    assert run(flags.split()) == 0
    cube = sj.open_cube(url).load()
    assert (
        abs(cube.tau - cube.prevalence * cube.se - (1 - cube.prevalence) * (1 - cube.sp)).max(
            skipna=False
        )
        < 1e-15
    )


def refusing(monkeypatch, refused):
    """The store answers 501 to the requests that are `refused`. Returns the methods asked for."""
    request, methods = S3Folder._request, []

    def answer(folder, files, method, key, **more):
        methods.append(method)
        if refused(method, more):
            reply = {"Error": {"Code": "NotImplemented", "Message": "Not implemented"}}
            reply["ResponseMetadata"] = {"HTTPStatusCode": 501}
            raise translate_boto_error(ClientError(reply, method))
        return request(folder, files, method, key, **more)

    monkeypatch.setattr(S3Folder, "_request", answer)
    return methods


def test_a_store_with_no_batch_deletes(s3, url, monkeypatch):
    methods = refusing(monkeypatch, lambda method, more: method == "delete_objects")
    sj.sweep(**SMALL, store=url)
    assert [method for method in methods if method.startswith("delete")] == ["delete_object"]
    assert sj.sweep(**SMALL, power=0.9, store=url, overwrite=True).power == 0.9
    assert all(key.startswith(url[5:] + "/") for key in s3.find(url.rpartition("/")[0]))


def test_a_store_with_no_conditional_writes_is_named(url, monkeypatch):
    refusing(monkeypatch, lambda method, more: "IfNoneMatch" in more)
    with pytest.raises(sj.CubeError, match="has no conditional writes"):
        sj.sweep(**SMALL, store=url)


@pytest.mark.parametrize("in_a_file", [False, True])
def test_renewed_credentials_are_used_without_a_restart(url, monkeypatch, tmp_path, in_a_file):
    def key_in_use(key):
        if in_a_file:
            path.write_text(f"[default]\naws_access_key_id={key}\naws_secret_access_key={SECRET}")
        else:
            monkeypatch.setenv("AWS_ACCESS_KEY_ID", key)
        folder.exists()
        with folder._client() as files:
            return files.s3._request_signer._credentials.access_key

    folder, path = S3Folder(url), tmp_path / "credentials"
    if in_a_file:
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(path))
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert [key_in_use(key) for key in ("dummy-old", "dummy-renewed")] == [
        "dummy-old",
        "dummy-renewed",
    ]
