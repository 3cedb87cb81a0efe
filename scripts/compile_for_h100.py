"""Compiles every kernel for an NVIDIA H100, with no card: python scripts/compile_for_h100.py

It needs jax-cuda12-plugin and jax-cuda12-pjrt at the version of jaxlib, and nvidia-cuda-nvcc-cu12.
The programs are those that `device="gpu"` makes for the jobs of benchmarks/device.py. It fails if
one does not compile, or would not fit. It runs none of them, and so measures no speed.
"""

import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

os.environ |= {"JAX_PLATFORMS": "cpu", "SEDS_CACHE_DIR": ""}
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

import jax
from device import KERNELS, SIMULATOR
from jax.experimental import topologies

import seds_jax as sj
from seds_jax._engine import devices, local, task
from seds_jax._engine.startup import tiers

MEMORY = 80 << 30
# NVIDIA's published limits for the H100 SXM.
TARGET = f"""
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info {{ major: 9 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 minor: 0 }}
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: {MEMORY}  memory_bandwidth: 3350000000000
}}
"""
# These ask for programs according to what the last one found, and so are run, on a few designs.
FEW = {"se": [0.6, 0.82], "sp": 0.68, "prevalence": 0.072, "estimand": "logHR"}
IN_PYTHON = {
    "exact": (sj.exact, {**FEW, "n": 155, "analysis": ["score", "fisher"]}, 0),
    "verified sweep": (sj.sweep, {**FEW, "variables": "n_verified"}, 0),
    **SIMULATOR,
}


class SeenError(Exception):
    """The job has shown its one program, and need not run."""


def programs_of(function: Any, inputs: dict[str, Any], *, run: bool) -> list[Any]:
    found, on = {}, tiers.Tiers.on

    def record(self: tiers.Tiers, device: Any, *arguments: Any) -> Any:
        found[self.program] = None
        if not run:
            raise SeenError
        return on(self, device, *arguments)

    with (
        mock.patch.object(local.LocalRunner, "platform", "gpu"),
        mock.patch.object(task, "accelerator", lambda: devices.cpus()[0]),
        mock.patch.object(tiers.Tiers, "on", record),
    ):
        try:
            function(**inputs, device="cpu")
        except SeenError:
            assert not run
    return list(found)


def compile_for(card: Any, program: Any) -> Any:
    sharding = jax.sharding.NamedSharding(jax.sharding.Mesh([card], "card"), jax.P())
    with jax.enable_x64(True):
        shapes = (
            jax.ShapeDtypeStruct(s, float, sharding=sharding) for s in program.argument_shapes
        )
        return jax.jit(program.__call__).lower(*shapes).compile(program.compiler_options("gpu"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.DesignWarning)
    topology = topologies.get_topology_desc("H100", "cuda", target_config=TARGET, topology="1x1x1")
    print(f"{'Kernel':18}{'Seconds':>8}{'MiB':>8}{'Loops':>7}")
    for name, (function, inputs, _) in (KERNELS | IN_PYTHON).items():
        if not (programs := programs_of(function, inputs, run=name in IN_PYTHON)):
            sys.exit(f"{name} never reaches the device")
        for program in programs:
            start = time.perf_counter()
            compiled = compile_for(topology.devices[0], program)
            seconds, use = time.perf_counter() - start, compiled.memory_analysis()
            size = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
            loops = compiled.as_text().count(" while(")
            print(f"{name:18}{seconds:8.1f}{size / 2**20:8,.0f}{loops:7}", flush=True)
            if size > MEMORY / 4:
                sys.exit(f"{name} would not fit")
