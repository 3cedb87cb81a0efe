"""Ctrl-C reaches the threads, and XLA's long calls are not waited for."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import slow

import seds_jax as sj
from seds_jax._engine import arrays, local, task
from seds_jax._engine.startup import tiers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.parametrize("stored", [False, True])
def test_no_thread_starts_many_more_sums(stored, monkeypatch, tmp_path):
    calls, call, stopping = [], arrays.ArrayRunner.__call__, threading.Event()

    def counted(self, *given):
        found = call(self, *given)
        calls.append(1)
        if len(calls) >= 30 and not stopping.is_set():
            stopping.set()
            interrupt()
        return found

    monkeypatch.setattr(arrays.ArrayRunner, "__call__", counted)
    weak = {"se": np.linspace(0.52, 0.53, 1000), "sp": 0.51, "prevalence": 0.3, "estimand": "RD"}
    with pytest.raises(KeyboardInterrupt):
        sj.exact(**weak, store=tmp_path / "weak.zarr" if stored else None)
    made = len(calls)
    time.sleep(0.2)
    assert len(calls) == made < 500  # of over 100,000


def test_work_that_cannot_be_interrupted_is_abandoned(monkeypatch):
    release = threading.Event()

    def compile_slowly(*_):
        interrupt()
        assert release.wait(60)

    monkeypatch.setattr(tiers.Tiers, "_load", lambda *_: None)
    monkeypatch.setattr(tiers.Tiers, "_compile", compile_slowly)
    monkeypatch.setattr(tiers, "_holders", {})
    program = tiers.Tiers(None)
    with pytest.raises(KeyboardInterrupt):
        local.LocalRunner("cpu").run(lambda *_: program.compiled(0), range(4), 4, pytest.fail)
    with tiers._lock:  # which the worker holds until it has noted the compilation
        assert not program._compiled[0].done()
    release.set()
    task.stop_if_asked()  # the next call is not stopped by the last one's request


@slow
def test_the_command_keeps_its_finished_chunks(tmp_path):
    path = tmp_path / "cube.zarr"
    axes = "--se 0.9:0.53:1000 --sp 0.5 --prevalence 0.3 --estimand RD --variables n_verified"
    command = [sys.executable, "-m", "seds_jax", "exact", *axes.split(), "--out", str(path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(path.glob("status/c/[0-9]")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in process.communicate()[1] and process.returncode == 130
    done = sj.open_cube(path, partial=True).n_verified.notnull()
    assert 0 < done.sum() < done.size
