"""What an accelerator or a batch job would meet, pretended on the CPU."""

import threading
import time
import types
from unittest import mock

import jax
import numpy as np
import pytest
import reference
import xarray as xr
from support import BY_FORMULA, CASE, slow_if

import seds_jax as sj
from seds_jax._engine import arrays, devices, evaluator, layout, local, machine
from seds_jax._engine.problem import Grid, InputArray, Kernel
from seds_jax._engine.program import Program
from seds_jax._engine.run import run
from seds_jax._engine.startup import tiers


def square(inputs):
    return {"effect": jax.lax.optimization_barrier(inputs["a"] + 1) ** 2, "status": 1}


def squares(size=4000, **options):
    grid = Grid({"a": size}, {"a": InputArray(("a",), np.arange(float(size)))})
    found = run("toy", Kernel(square, ("effect", "status"), tile_points=16), grid, {}, options, {})
    return (found.effect == (np.arange(size) + 1) ** 2).all()


@pytest.fixture
def as_gpu(monkeypatch):
    monkeypatch.setattr(local.LocalRunner, "platform", "gpu")


def test_tiles_shrink_to_the_budget_and_two_are_in_flight(as_gpu, monkeypatch, tmp_path):
    sizes, flying, on = [], [0], tiers.Tiers.on

    def watched(self, device, *arguments):
        flying[0] += 1
        sizes.append((self.bytes_needed(device), flying[0]))
        time.sleep(0.001)
        flying[0] -= 1
        return on(self, device, *arguments)

    monkeypatch.setattr(tiers.Tiers, "on", watched)
    monkeypatch.setattr(devices, "tile_budget", lambda _: 2000)
    assert squares() and squares(store=tmp_path / "c.zarr")
    assert 500 < np.max(sizes, 0)[0] <= 2000 and np.max(sizes, 0)[1] == 2
    monkeypatch.setattr(devices, "tile_budget", lambda _: 10)
    with pytest.raises(sj.InputError, match="one design needs more memory"):
        squares()


AXIS = np.linspace(0.6, 0.9, 96)
KERNELS = {
    "sweep": lambda **how: sj.sweep(se=AXIS, sp=AXIS, prevalence=0.1, **BY_FORMULA, **how),
    "refined sweep": lambda **how: sj.sweep(se=AXIS, sp=AXIS, prevalence=0.1, **how),
    "optimize": lambda **how: sj.optimize(auc=AXIS, prevalence=0.3, variables="efficiency", **how),
    "boundary": lambda **how: sj.boundary(n=200, sp=AXIS, prevalence=0.3, rule="refined", **how),
    "envelope": lambda **how: sj.envelope(
        se_range=(AXIS[:8], 0.9), sp=0.7, prevalence=0.3, rule="refined", **how
    ),
    "simulate": lambda **how: sj.simulate(
        se=AXIS[:8], sp=0.7, prevalence=0.3, n=30, analysis="cox", replicates=50, **how
    ),
}


# Each is compiled several times, so all but the first are left to .ci/run.
@pytest.mark.parametrize("name", slow_if(lambda name: name != "sweep", KERNELS))
def test_every_kernel_stays_inside_a_small_budget(name, as_gpu, monkeypatch):
    used, budget, outputs_on = [], [np.inf], evaluator.Evaluator._outputs_on

    def watched(self, device, packed):
        if outputs := outputs_on(self, device, packed):
            used.append(tiers.runnable(self.program).bytes_needed(device))
        return outputs

    monkeypatch.setattr(evaluator.Evaluator, "_outputs_on", watched)
    monkeypatch.setattr(devices, "tile_budget", lambda _: budget[0])
    ample = KERNELS[name](estimand="logHR")
    budget[0], used[:] = max(used) / 2, []
    xr.testing.assert_allclose(KERNELS[name](estimand="logHR"), ample, rtol=1e-6)
    assert max(used) <= budget[0]


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_halves_the_tile(error, as_gpu, monkeypatch):
    tried, on = set(), tiers.Tiers.on

    def small(self, device, packed):
        tried.add(packed.size)
        if packed.size > 130:
            raise error("RESOURCE_EXHAUSTED: Out of memory")
        return on(self, device, packed)

    monkeypatch.setattr(tiers.Tiers, "on", small)
    assert squares() and len(tried) == 3 and min(tried) > 60


def test_auto_goes_to_an_accelerator_once_the_cpu_would_take_longer(monkeypatch):
    class ChosenError(Exception):
        pass

    def chosen(function, **inputs):
        with pytest.raises(ChosenError) as caught:
            function(**inputs)
        return caught.value.args[0]

    def stop(self, device, needs_float64):
        raise ChosenError(device)

    def grid(designs):
        return {"se": np.linspace(0.6, 0.9, designs // 1000), "sp": np.linspace(0.6, 0.9, 1000)}

    monkeypatch.setattr(local.LocalRunner, "__init__", stop)
    monkeypatch.setattr("seds_jax._engine.run.cores", lambda: 2)
    monkeypatch.setattr(layout, "_seconds_lost", {})
    by_formula = {**grid(5_000_000), **BY_FORMULA}
    assert chosen(sj.sweep, **by_formula, prevalence=0.1) == "cpu"
    assert chosen(sj.sweep, **by_formula, prevalence=np.linspace(0.1, 0.5, 200)) == "auto"
    assert chosen(sj.sweep, **grid(5000), prevalence=0.1) == "cpu"
    assert chosen(sj.sweep, **grid(5_000_000), prevalence=0.1) == "auto"
    verified = {"prevalence": 0.1, "variables": "n_verified"}
    assert [chosen(sj.sweep, **grid(5000), **verified) for _ in range(3)] == ["cpu", "cpu", "auto"]
    assert chosen(sj.sweep, **grid(500_000), **verified, sampling="case_control") == "cpu"
    assert chosen(sj.exact, **grid(50_000), prevalence=0.1) == "auto"


def test_one_program_serves_every_shape_on_an_accelerator(as_gpu, monkeypatch):
    used, on = [], tiers.Tiers.on
    monkeypatch.setattr(tiers.Tiers, "on", lambda *given: used.append(given[0]) or on(*given))
    assert squares(4000) and squares(701) and len(set(used)) == 1
    used.clear()
    monkeypatch.setattr(evaluator, "_GPU_TILE_FACTOR", 1)
    for rows, columns in ((300, 200), (5000, 9)):
        se, sp = np.linspace(0.6, 0.9, rows), np.linspace(0.6, 0.9, columns)
        found = sj.sweep(se=se, sp=sp, prevalence=0.1, estimand="RD", variables="effect").effect
        np.testing.assert_allclose(found, reference.design("RD", se[:, None], sp, 0.1).effect)
    assert len(set(used)) == 1


def test_devices_compile_at_the_same_time(monkeypatch):
    both = threading.Barrier(2)
    monkeypatch.setattr(tiers.Tiers, "_load", lambda *_: None)
    monkeypatch.setattr(tiers.Tiers, "_compile", lambda _, device: (both.wait(30), device)[1])
    monkeypatch.setattr(tiers, "_holders", {})
    assert local.in_threads(tiers.Tiers(None).compiled, ["first", "second"]) == ["first", "second"]


def test_the_sums_go_to_the_tasks_device(monkeypatch):
    card = mock.Mock(platform="gpu", **{"memory_stats.return_value": None})
    on_the_card = set()
    on = tiers.Tiers.on

    def pretended(self, device, *arguments):
        if device is not card:
            return on(self, device, *arguments)
        on_the_card.add(type(self.program.function).__name__)
        with np.errstate(all="ignore"):  # NumPy stands in for the card, so nothing is compiled
            return self.script(*arguments)

    monkeypatch.setattr(local, "find_devices", lambda *_: [card])
    monkeypatch.setattr(tiers.Tiers, "on", pretended)
    monkeypatch.setattr(arrays, "_ACCELERATOR_SCALE", 2)
    found = sj.exact(se=0.4, sp=0.82, prevalence=0.05, estimand="HR", device="gpu")
    assert found.n_verified == 681
    assert on_the_card == {"Corners", "ConditionalCuts", "Masses"}


def test_threads_hold_no_more_blocks_than_the_host_has_room_for(as_gpu, monkeypatch):
    monkeypatch.setattr(local, "cores", lambda: 64)
    monkeypatch.setattr(local, "available_memory", lambda: 4 * GIB)
    threads = set()

    def work(task, device):
        threads.add(threading.get_ident())
        time.sleep(0.005)

    local.LocalRunner("cpu").run(work, range(99), 99, lambda *_: None, local.Demands(640 << 20))
    assert len(threads) == 3


def test_each_failure_of_a_gpu_is_named(monkeypatch, caplog):
    def broken(backend):
        raise RuntimeError("cuInit failed: 803" if backend == "cuda" else "Unknown backend")

    with monkeypatch.context() as patch:
        patch.setattr(jax, "local_devices", broken)
        patch.setattr(devices, "_CUDA_PLUGINS", ("no_such_plugin",))
        with pytest.raises(sj.InputError, match="install the cuda12"):
            devices.find_devices("gpu")
        patch.setattr(devices, "_CUDA_PLUGINS", ("json",))
        with pytest.raises(sj.InputError, match=r"is installed and did not start \(cuInit failed"):
            devices.find_devices("gpu")
        assert devices.find_devices("auto") == devices.cpus() and "803" in caplog.text
    monkeypatch.setattr(jax, "local_devices", lambda backend: [mock.Mock(platform="gpu")])
    for failures, words in (
        ([RuntimeError("INTERNAL: no kernel image")], "could not be used .*no kernel image"),
        ([1, ValueError("RESOURCE_EXHAUSTED")], "could not be used .*RESOURCE_EXHAUSTED"),
        ([1, RuntimeError("UNIMPLEMENTED: f64")], "has no float64"),
    ):
        monkeypatch.setattr(jax, "device_put", mock.Mock(side_effect=failures))
        with pytest.raises(sj.InputError, match=words):
            devices.find_devices("gpu")


def test_our_cpu_client_leaves_jaxs_alone_and_may_be_missing(monkeypatch):
    own, usual = devices.cpus()[0], jax.devices("cpu")[0]
    weight = jax.device_put(np.float32(2), usual)
    twice = sj.core.contrast(lambda p1, p0: weight * (p1 - p0))
    grid = {**CASE, "se": np.linspace(0.6, 0.9, 40_000), "variables": "effect"}
    found, plain = (sj.sweep(**grid, estimand=each).effect for each in (twice, "RD"))
    np.testing.assert_allclose(found, 2 * plain, rtol=1e-12)
    assert own.client is not usual.client and (weight + 1).device is usual
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    monkeypatch.setattr(devices, "_own_cpus", devices._own_cpus.__wrapped__)
    assert devices.cpus()[0] is usual and squares()


def test_a_device_without_float64_is_passed_over_unless_float32_is_asked_for(monkeypatch):
    narrow, real = types.SimpleNamespace(platform="METAL"), jax.local_devices
    with monkeypatch.context() as patch:
        patch.setattr(
            jax, "local_devices", lambda backend: real() if backend == "cpu" else [narrow]
        )
        patch.setattr(devices, "has_float64", lambda device: device is not narrow)
        assert devices.find_devices("auto") == devices.cpus()
        assert devices.find_devices("auto", needs_float64=False) == [narrow]
        with pytest.raises(sj.InputError, match="no float64"):
            devices.find_devices("gpu")
    grid = {
        "auc": 0.8,
        "threshold": np.linspace(-1, 3, 40_001),
        "prevalence": 0.1,
        "estimand": "RD",
        "variables": "efficiency",
    }
    truth = sj.sweep(**{**grid, "threshold": grid["threshold"][::100]}).efficiency
    monkeypatch.setattr(devices, "has_float64", lambda _: False)
    found = sj.sweep(**grid, dtype="float32")
    np.testing.assert_allclose(found.efficiency[::100], truth, rtol=1e-4)
    assert "f64" not in next(reversed(tiers._holders)).compiled(devices.cpus()[0]).as_text()


@pytest.mark.parametrize(
    "options", [{"xla_no_such_option": 1}, {"xla_disable_hlo_passes": "renamed"}]
)
def test_options_that_xla_no_longer_knows_cost_only_speed(options, monkeypatch):
    def loop(inputs):
        step = lambda _, x: jax.lax.optimization_barrier(x + inputs["a"])  # noqa: E731
        return {"effect": jax.lax.fori_loop(0, 3, step, 1.0)}

    stripped, strip = [], tiers._without_barriers
    monkeypatch.setattr(tiers, "_without_barriers", lambda x: stripped.append(strip(x)) or x)
    monkeypatch.setattr(Program, "compiler_options", lambda *_: options)
    program = Program(Kernel(loop, ("effect",)), (), (("a", ()),), (), "float64")
    assert np.asarray(tiers.Tiers(program).on_cpu(np.array([2.0]), patience=0)[0]) == 7
    assert stripped or "xla_no_such_option" not in options
    assert all("barrier" not in lowered.as_text() for lowered in stripped)


GIB = 1 << 30
CGROUPS = {
    "2": (
        "0::/slurm/job/step",
        ["/ {root} rw - cgroup2 cgroup2 rw"],
        {
            "slurm/job/step/memory.max": "max",
            "slurm/job/memory.max": GIB,
            "slurm/job/memory.current": GIB - 300,
            "slurm/job/memory.stat": "anon 5\ninactive_file 20\nactive_file 1",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/job/cpu.max": "50000 100000",
        },
    ),
    "1, in a container": (
        "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        [
            "/docker/abc {root}/m rw - cgroup cgroup rw,memory",
            "/docker/abc {root}/c rw - cgroup cgroup rw,cpu,cpuacct",
        ],
        {
            "m/memory.limit_in_bytes": GIB,
            "m/memory.usage_in_bytes": GIB - 300,
            "m/memory.stat": "inactive_file 9\ntotal_inactive_file 21",
            "c/cpu.cfs_quota_us": 100000,
            "c/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("version", CGROUPS)
def test_limits_are_those_of_the_processs_own_cgroup_less_what_is_in_use(
    version, tmp_path, monkeypatch
):
    groups, mounts, files = CGROUPS[version]
    mountinfo = "\n".join(f"1 2 0:3 {mount.format(root=tmp_path)}" for mount in mounts)
    for name, content in {"cgroup": groups, "mountinfo": mountinfo, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    assert (machine.available_memory(), machine.cores.__wrapped__()) == (321, 1)
    axis = np.linspace(0.6, 0.9, 200)
    with pytest.raises(sj.InputError, match="3 kB is available"):
        sj.sweep(se=axis, sp=axis, prevalence=axis)
