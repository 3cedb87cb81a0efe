"""Cuts a write, a resume, a repair, an overwrite and an extension at every step.

On S3 the thousands of requests go to a dictionary; the slow tests also send them to moto's server.
"""

import contextlib
import functools
import itertools
import os
import shutil
import uuid

import fsspec.asyn
import numpy as np
import pytest
import xarray as xr
from support import slow

import seds_jax as sj
from seds_jax._cube import s3 as module
from seds_jax._cube.chunks import ROOT, chunk_key, encode
from seds_jax._cube.folders import LocalFolder, folder_at
from seds_jax._cube.manifest import read_manifest
from seds_jax._cube.s3 import S3Folder
from seds_jax._cube.skeleton import build_skeleton
from seds_jax._cube.writer import Mode, write_cube

OLD, NEW = 1, 2
DTYPES = {"effect": "float64", "status": "uint8"}


class Cut(BaseException):
    pass


@functools.cache
def cube(which):
    """Its manifest, its skeleton, and all its files once finished. Both have the same keys."""
    attrs = {"function": "sweep", "package_version": "0", "settings": "{}"}
    labels = xr.Dataset(coords={"se": [0.1 * which, 0.9]}, attrs=attrs)
    manifest, files = build_skeleton(labels, {"se": 2}, (1,), DTYPES)
    chunks = {
        chunk_key(name, (i,)): b"".join(encode(np.full(1, which, dtype)))
        for (name, dtype), i in itertools.product(DTYPES.items(), range(2))
    }
    return manifest, files, {**files, **chunks, ROOT: manifest.root(finished=True)}


def write(folder, which, **flags):
    manifest, files, whole = cube(which)

    def fill(target, todo, check):
        for i, name in itertools.product(np.flatnonzero(todo), DTYPES):
            target.write(chunk_key(name, (i,)), whole[chunk_key(name, (i,))])

    def reuse(stored):
        if not stored.finished:
            raise sj.CubeError("it is unfinished")

        def from_the_old(target, todo, check):
            assert not todo.any() or contents(folder) == cube(OLD)[2]
            fill(target, todo, check)

        return from_the_old

    write_cube(folder, manifest, files, lambda _: None, fill, reuse, Mode(**flags))


def contents(folder):
    return {key: folder.read(key) for key in folder.keys() if not key.endswith(".partial")}  # noqa: SIM118


def state(folder):
    try:
        if not read_manifest(folder).finished:
            return "unfinished"
    except sj.UnfinishedCubeError:
        return "unfinished"
    except sj.CubeError as error:
        assert "there is no cube" in str(error)
        return "absent"
    found = contents(folder)
    return next((which for which in (OLD, NEW) if found == cube(which)[2]), "wrong")


class Bucket(dict):
    loop = property(lambda _: fsspec.asyn.get_loop())

    def cat_file(self, path, start=None, end=None):
        if (key := path.partition("/")[2]) not in self:
            raise FileNotFoundError(path)
        return self[key][start:end]

    async def _call_s3(self, method, Key=None, **given):
        if method == "list_objects_v2":
            after = given.get("ContinuationToken", "")
            keys = sorted(k for k in list(self) if k.startswith(given["Prefix"]) and k > after)
            page = keys[: given["MaxKeys"]]
            listed = [{"Key": key, "Size": 1} for key in page]
            return {
                "Contents": listed,
                "IsTruncated": page != keys,
                "NextContinuationToken": max(page, default=""),
            }
        if method == "head_object":
            return Key in self and {"ETag": "tag"}
        if method == "delete_objects":
            for each in given["Delete"]["Objects"]:
                self.pop(each["Key"], None)
        elif method == "delete_object":
            self.pop(Key, None)
        else:
            self[Key] = bytes(
                given["Body"] if "Body" in given else self[given["CopySource"]["Key"]]
            )
        return {"ETag": "tag"}


@pytest.fixture(params=["local", "s3", pytest.param("moto", marks=slow)])
def place(request, tmp_path, monkeypatch):
    """Yields a maker of empty parent folders, and how many more changes are allowed."""
    left = [np.inf]

    def counted(function, changes):
        def step(*given, **named):
            if changes(*given, **named) and "seds-lock" not in str(
                getattr(given[0], "name", given[0])
            ):
                left[0] -= 1
                if left[0] < 0:
                    raise Cut
            return function(*given, **named)

        return step

    if request.param == "local":
        for name in ("rename", "replace", "unlink", "rmdir"):
            monkeypatch.setattr(os, name, counted(getattr(os, name), lambda *_, **__: True))
        yield lambda: LocalFolder(tmp_path / uuid.uuid4().hex), left
        left[0] = np.inf
        shutil.rmtree(tmp_path)
        return
    if request.param == "moto":
        request.getfixturevalue("s3")
    bucket = Bucket()
    if request.param == "s3":
        monkeypatch.setattr(S3Folder, "_client", lambda _: contextlib.nullcontext(bucket))
        monkeypatch.setattr(module, "_BATCH", 3)  # so that listing and deleting take several steps
    mutates = lambda _, s3, method, *a, **k: method.startswith(("put", "copy", "delete"))  # noqa: E731
    monkeypatch.setattr(S3Folder, "_request", counted(S3Folder._request, mutates))
    yield lambda: bucket.clear() or S3Folder(f"s3://cubes/{uuid.uuid4().hex}"), left


STARTS = {
    "write": ({}, {}, "absent"),
    "resume": ({**cube(NEW)[2], **cube(NEW)[1], "status/c/1": None}, {}, "unfinished"),
    "repair": (
        {**cube(NEW)[2], "effect/c/0": b"rot", "effect/c/1": b"rot"},
        {"repair": True},
        "wrong",
    ),
    "overwrite": (cube(OLD)[2], {"overwrite": True}, OLD),
    "extend": (cube(OLD)[2], {"extend": True}, OLD),
}


@pytest.mark.parametrize("job", STARTS)
def test_no_cut_leaves_a_wrong_cube_or_touches_a_neighbour(job, place, request):
    new_parent, left = place
    files, flags, before = STARTS[job]
    files = {key: content for key, content in files.items() if content}
    follow_ups = [(NEW, {}), (NEW, {"overwrite": True})]
    if before == OLD:
        follow_ups.append((OLD, {}))
    if job == "extend":
        follow_ups.insert(0, (NEW, flags))
    if not os.environ.get("SEDS_LONG_TESTS") or "moto" in request.node.name:
        follow_ups = follow_ups[:1]  # the others would take several times as long
    for steps, (which, then) in ((s, f) for s in itertools.count() for f in follow_ups):
        parent = new_parent()
        folder, neighbour = (folder_at(f"{parent.name}/{n}.zarr") for n in ("run[1]", "run1"))
        neighbour.create({ROOT: b"mine"})
        if files:
            folder.create(files)
        left[0] = steps
        with contextlib.suppress(Cut):
            write(folder, NEW, **flags)
        was_cut, left[0] = left[0] < 0, np.inf
        assert state(folder) in ((before,) if not steps else (OLD, NEW, "unfinished", before))
        if state(folder) == "wrong":  # the repair never began
            assert contents(folder) == files
            continue
        try:
            write(folder, which, **then)
        except sj.CubeError as error:
            assert "already exists" in str(error) and state(folder) in (OLD, NEW, "unfinished")
            write(folder, which := NEW, overwrite=True)
        assert state(folder) == which and contents(neighbour) == {ROOT: b"mine"}
        if which == NEW:
            kept = {key.partition("/")[0] for key in parent.keys()}  # noqa: SIM118
            assert kept == {"run[1].zarr", "run1.zarr"}
        if not was_cut:
            break
    assert steps >= 8
