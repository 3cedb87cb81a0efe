"""Real signals at seeded points of a write. Each file appears by a rename, so those are counted."""

import signal

import numpy as np
import pytest
import xarray as xr
from support import ATLAS_FLAGS, slow_if, stamps, start_doomed

import seds_jax as sj

# The labels and metadata, the folder's own rename, 24 chunks, and the mark of being finished.
SKELETON, RENAMES = 32, 58
POINTS = [
    3,
    SKELETON,
    *sorted(np.random.default_rng(0).choice(range(SKELETON + 1, RENAMES - 1), 17, False)),
    RENAMES - 1,
]


def die_at(point, path, *flags, **how):
    arguments = [*ATLAS_FLAGS.split(), "--out", path, *flags]
    (process := start_doomed(arguments, "os.rename", ".zarr", point, **how)).join()
    return process.exitcode


@pytest.mark.parametrize(
    "point", slow_if(lambda point: point not in (SKELETON, POINTS[10]), POINTS)
)
def test_a_killed_write_resumes_to_the_same_values(point, seds, whole_atlas, tmp_path):
    path = tmp_path / "atlas.zarr"
    assert die_at(point, path) == -signal.SIGKILL
    with pytest.raises(sj.UnfinishedCubeError if point > SKELETON else sj.CubeError):
        sj.open_cube(path)
    done = {chunk.parts[-3:] for chunk in path.glob("status/c/1/*/*/0")}
    kept = {chunk: stamp for chunk, stamp in stamps(path).items() if chunk.parts[-3:] in done}
    assert seds(ATLAS_FLAGS, "--out", path)[0] == 0
    xr.testing.assert_identical(sj.open_cube(path), sj.open_cube(whole_atlas))
    assert kept.items() <= stamps(path).items()
    assert list(tmp_path.iterdir()) == [path] and not list(path.rglob("*.partial"))


@pytest.mark.parametrize(
    "point", slow_if(lambda point: point != RENAMES + 1, [RENAMES - 5, RENAMES + 1, RENAMES + 2])
)
def test_a_killed_overwrite_never_loses_both_cubes(point, seds, atlas):
    assert die_at(point, atlas, "--power", "0.9", "--overwrite") == -signal.SIGKILL
    survivor = atlas if atlas.exists() else atlas.with_name("atlas.zarr.seds-old")
    assert sj.open_cube(survivor).load().power == (0.9 if point > RENAMES + 1 else 0.8)
    assert seds(ATLAS_FLAGS, "--power 0.9 --overwrite --out", atlas)[0] == 0
    assert sj.open_cube(atlas).load().power == 0.9 and list(atlas.parent.iterdir()) == [atlas]


def test_ctrl_c_stops_with_advice(seds, whole_atlas, tmp_path):
    errors = tmp_path / "errors.txt"
    assert die_at(SKELETON + 2, tmp_path / "a.zarr", signal=signal.SIGINT, errors=errors) == 130
    assert "resumes" in errors.read_text() and "Traceback" not in errors.read_text()
    assert seds(ATLAS_FLAGS, "--out", tmp_path / "a.zarr")[0] == 0
    xr.testing.assert_identical(sj.open_cube(tmp_path / "a.zarr"), sj.open_cube(whole_atlas))
