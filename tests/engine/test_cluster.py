import os
import signal
import threading
import time

import dask
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, KilledWorker, LocalCluster, Worker
from support import ATLAS, ATLAS_FLAGS, CASE, fork_server, slow

import seds_jax as sj
from seds_jax._engine import cluster as module
from seds_jax._engine.cluster import ClusterRunner

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def client():
    fork_server()  # before Dask can start one that has not imported JAX
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_cluster_by_address_writes_the_same_cube(client, seds, whole_atlas, tmp_path):
    code, _, errors = seds(
        ATLAS_FLAGS, "--out", tmp_path / "c.zarr", "--scheduler", client.scheduler.address
    )
    assert code == 0, errors
    xr.testing.assert_identical(sj.open_cube(tmp_path / "c.zarr"), sj.open_cube(whole_atlas))


def test_a_seed_gives_the_same_simulation_on_workers(client):
    inputs = {**CASE, "se": [0.7, 0.8, 0.9], "estimand": "RD", "n": 100, "replicates": 200}
    xr.testing.assert_identical(sj.simulate(**inputs, scheduler=client), sj.simulate(**inputs))


def test_the_graph_stays_small_however_many_tasks_there_are(client):
    sizes = []

    def collect(task, result):
        sizes.append(len(client.cluster.scheduler.tasks))
        if task > 600:
            raise KeyboardInterrupt

    blocks_in_1e12_cells = 2_000_000
    with pytest.raises(KeyboardInterrupt):
        ClusterRunner(client, "cpu").run(
            lambda task, _: task, range(blocks_in_1e12_cells), blocks_in_1e12_cells, collect
        )
    assert max(sizes) < 30


def test_a_users_curve_and_objective_travel_to_the_workers(client):
    inputs = {
        "roc": lambda t, mean: (1 / (1 + jnp.exp(t - mean)), 1 / (1 + jnp.exp(-t))),
        "roc_inputs": {"mean": [1, 2]},
        "objective": lambda design: 2 - design.se - design.sp,
    }
    found = sj.optimize(
        **inputs, prevalence=0.3, estimand="RD", variables="threshold", scheduler=client
    )
    np.testing.assert_allclose(found.threshold, [0.5, 1], atol=1e-6)


@slow
def test_a_users_contrast_compiles_once_on_each_worker(client):
    def compiled():
        from seds_jax._engine.startup import tiers

        return sum("root" in repr(each.program.labels) for each in tiers._holders)

    root = sj.core.contrast(lambda p1, p0: p1**0.5 - p0**0.5, "root")
    for low in (0.6, 0.7):
        axis = np.linspace(low, 0.9, 1 << 10)
        sj.sweep(
            se=axis, sp=axis, prevalence=0.1, estimand=root, variables="effect", scheduler=client
        )
    assert max(client.run(compiled).values()) == 1


def test_every_task_checks_its_workers_version(client):
    runner = ClusterRunner(client, "cpu")
    client.run(exec, "import seds_jax; seds_jax.__version__ = '0.0.1'")
    try:
        with pytest.raises(sj.InputError, match=r"worker tcp://127.* has seds_jax 0\.0\.1"):
            runner.run(lambda task, _: task, [1], 1, pytest.fail)
    finally:
        client.run(exec, f"import seds_jax; seds_jax.__version__ = {sj.__version__!r}")


def test_workers_that_keep_dying_get_advice(client, monkeypatch):
    def killed(*_):
        raise KilledWorker("task", next(iter(client.cluster.scheduler.workers.values())), 3)

    monkeypatch.setattr("distributed.Future.result", killed)
    with pytest.raises(sj.CubeError, match=r"kept dying.*same command again"):
        sj.sweep(**CASE, scheduler=client)


def test_an_adaptive_cluster_with_no_worker_starts_one(caplog, monkeypatch):
    monkeypatch.setattr(module, "_QUIET_SECONDS", 0.01)
    with (
        LocalCluster(n_workers=0, worker_class=Worker, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="300ms", wait_count=100)
        assert sj.sweep(**CASE, estimand="HR", scheduler=own).n_final == 155
    assert "no worker yet" in caplog.text


@slow
def test_a_worker_killed_mid_run_loses_nothing(client, tmp_path):
    inputs, path = {**ATLAS, "auc": np.linspace(0.6, 0.9, 160)}, tmp_path / "c.zarr"
    victim, written = next(iter(client.run(os.getpid).values())), []

    def kill_when_under_way():
        deadline = time.monotonic() + 120
        while len(list(path.glob("status/c/0/*/*/*"))) < 10 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        written.append(len(list(path.glob("status/c/0/*/*/*"))))

    killer = threading.Thread(target=kill_when_under_way)
    killer.start()
    cube = sj.sweep(**inputs, store=path, scheduler=client)
    killer.join()
    assert 10 <= written[0] < len(list(path.glob("status/c/0/*/*/*")))
    xr.testing.assert_identical(cube, sj.sweep(**inputs, store=tmp_path / "local.zarr"))


def test_a_scheduler_must_be_an_address_or_a_client():
    with pytest.raises(sj.InputError, match="address or a Dask Client"):
        sj.sweep(**CASE, scheduler=8786)
