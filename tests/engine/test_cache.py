"""The cache saves time, and can never cost a wrong number or a crash."""

import io
import os
import stat
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import BY_FORMULA, CASE, python, slow_if

import seds_jax as sj
from seds_jax import _waiting, core
from seds_jax._engine import arrays, devices
from seds_jax._engine.startup import cache, tiers

RD = {"estimand": "RD", **BY_FORMULA}
SMALL = {**CASE, **RD}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SEDS_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def traces(monkeypatch):
    """Calls a function as a new process would, and counts the programs that it traces."""
    traced, trace = [], tiers.Tiers._trace
    monkeypatch.setattr(tiers.Tiers, "_trace", lambda self: traced.append(self) or trace(self))

    def count(function=lambda: sj.sweep(**SMALL).n_final == 160):
        traced.clear()
        monkeypatch.setattr(tiers, "_tiers", tiers.functools.cache(tiers.Tiers))
        assert function()
        return len(traced)

    return count


def large(*shape):
    axes = (
        np.linspace(0.6, 0.82, shape[0]),
        np.linspace(0.6, 0.68, shape[1]),
        np.linspace(0.5, 0.072, shape[2]),
    )
    return lambda: sj.sweep(**dict(zip(CASE, axes, strict=True)), **RD).n_final[-1, -1, -1] == 160


def test_one_program_serves_every_shape_and_later_processes(folder, traces):
    assert traces(lambda: all(large(2 + i, 3 * i + 2, 5)() for i in range(12))) == 1
    assert (traces(large(40, 40, 200)), traces(large(31, 57, 90)), traces(large(4, 5, 6))) == (
        1,
        0,
        0,
    )
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_a_program_that_outgrows_numpy_is_not_traced_again(folder, traces, monkeypatch):
    monkeypatch.setattr(tiers, "_COMPILING", 1e-6)
    assert traces(lambda: large(2, 2, 2)() and large(2, 2, 2)()) == 1
    assert len(list(folder.iterdir())) == 2  # one entry for each tier


@pytest.mark.parametrize("job", [large(2, 2, 2), large(40, 40, 100)], ids=["traced", "compiled"])
def test_a_damaged_or_misplaced_entry_is_made_again(job, folder, traces):
    traces(job)
    (entry,) = folder.iterdir()
    traces()
    (other,) = set(folder.iterdir()) - {entry}
    for content in (entry.read_bytes()[:-9], other.read_bytes()):
        entry.write_bytes(content)
        assert (traces(job), traces(job)) == (1, 0)


def test_a_compiled_entry_does_not_name_the_source_of_its_formulas(folder, traces):
    traces(large(40, 40, 100))
    (entry,) = folder.iterdir()
    assert os.fsencode(os.path.dirname(core.__file__)) not in entry.read_bytes()


def test_a_folder_that_is_shared_unwritable_or_turned_off_is_not_used(folder, traces, monkeypatch):
    traces()
    folder.chmod(0o777)
    assert traces() == 1
    (folder / "file").touch()
    for name in (str(folder / "file" / "below"), ""):
        monkeypatch.setenv("SEDS_CACHE_DIR", name)
        assert (traces(), traces()) == (1, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
def test_the_default_folder_is_the_users_own(traces, tmp_path, monkeypatch):
    monkeypatch.delenv("SEDS_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert (traces(), traces()) == (1, 0) and os.listdir(tmp_path / "seds_jax")


def test_another_processor_source_or_setting_gets_its_own_entry(folder, traces, monkeypatch):
    traces()
    monkeypatch.setattr(cache, "_machine", lambda: "another processor")
    assert traces() == 1
    monkeypatch.setattr(cache, "_SOURCE", b"another release")
    assert traces() == 1
    with jax.threefry_partitionable(False):
        assert traces() == 1
    assert traces() == 0


def doubled(s):
    return 2 * core.RD.effect(s)


def test_a_users_contrast_is_never_kept(folder):
    contrasts = [core.contrast(lambda p1, p0, k=k: k * (p1 - p0), "mine") for k in (1, 3)]
    contrasts.append(core.Estimand("mine", doubled, core.RD.variance))
    effects = [float(sj.sweep(**CASE, estimand=c, variables="effect").effect) for c in contrasts]
    assert effects == pytest.approx(np.array([1, 3, 2]) * effects[0]) and not os.listdir(folder)


def test_code_that_calls_lapack_is_not_kept(folder):
    """It would crash a process that had not yet loaded the library."""
    from seds_jax._pilot.kernels import fit_curves

    tiers.Tiers(arrays._OnArrays(fit_curves, ((2, 2, 3),))).compiled(devices.cpus()[0])
    assert not os.listdir(folder)


def test_a_spread_constant_is_stored_once(folder):
    row = np.arange(5.0)
    constants = [np.broadcast_to(row, (10_000, 5)), np.broadcast_to(row[:, None], (5, 10_000)), row]
    entry = cache.Entry(0, "test")
    entry.write(constants)
    np.testing.assert_equal(entry.read(), constants)
    (file,) = folder.iterdir()
    assert file.stat().st_size < 1000


def test_a_program_that_holds_numpys_scalars_is_kept(folder):
    program = np.True_, np.float64(2)
    cache.Entry(program, "test").write("kept")
    assert cache.Entry(program, "test").read() == "kept"


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    entries = [cache.Entry(number, "test") for number in range(3)]
    for age, entry in enumerate(entries[:2]):
        entry.write(bytes(1000))
        os.utime(entry._path, (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    entries[0].read()
    entries[2].write(bytes(1000))
    assert [entry.exists() for entry in entries] == [True, False, True]
    assert (folder / "notes.txt").exists()


def test_the_cap_holds_while_another_process_removes_entries(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    entries = [cache.Entry(number, "test") for number in range(3)]
    (folder / "listed.program").symlink_to(folder / "gone")
    for entry in entries:
        entry.write(bytes(1000))
    assert sum(entry.exists() for entry in entries) == 2


@pytest.mark.parametrize("processes", slow_if(lambda count: count > 1, [1, 2]))
def test_processes_share_it_and_a_forked_child_names_spawn(processes, folder):
    code = f"""
import multiprocessing, sys, seds_jax as sj
def size(se):
    return float(sj.design(**{{**{SMALL}, "se": se}}).n_final)
print(size(0.82), bool({{"dask.array", "numcodecs", "scipy.special"}} & sys.modules.keys()))
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.map_async(size, [0.8]).get(60)
    except RuntimeError as error:
        print(error)
"""
    with ThreadPoolExecutor(2) as pool:
        for printed in pool.map(python, [code] * processes):
            assert printed.startswith("160.0 False") and '"spawn"' in printed


def test_a_terminal_is_told_what_it_waits_for(monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def wait_for(words):
        for _ in range(500):
            if words in sys.stderr.getvalue():
                return True
            time.sleep(0.01)

    monkeypatch.setattr(sys, "stderr", Terminal())
    with _waiting.waiting("Quick"):
        pass
    assert not sys.stderr.getvalue()
    monkeypatch.setattr(_waiting, "PATIENCE", 0.01)
    with _waiting.waiting("Computing"):
        assert wait_for("Computing ...")
        with _waiting.waiting("Compiling"):
            assert wait_for("Compiling ...")
    assert sys.stderr.getvalue().endswith(f"\r{' ' * len('Compiling ...')}\r")
