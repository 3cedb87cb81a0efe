"""Chooses the JAX devices for a job, and says how much memory a tile may take on each."""

import contextlib
import functools
import importlib.util
import logging
import os
import threading
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .settings import own_settings

DEVICES = ("auto", "cpu", "gpu")
_CUDA_PLUGINS = ("jax_cuda12_plugin", "jax_cuda13_plugin")
_IN_FLIGHT = 2  # one tile computes while the last is copied out
_SHARE = 0.8  # of a device's memory; the rest, by judgement, is for fragments and the programs
_slots: dict[Any, threading.Semaphore] = {}
_starting = threading.Lock()


@functools.cache
def has_float64(device: Any) -> bool:
    """Test whether a device computes in float64. One that cannot compute at all raises."""
    if device.platform == "cpu":
        return True
    with own_settings():
        # A broken device fails here, and so is not taken for one that only lacks float64.
        jax.block_until_ready(jax.device_put(np.float32(1), device) + 1)
        try:
            return float(jax.device_put(np.float64(2.0**-50), device) + 1) == 1 + 2.0**-50
        except (RuntimeError, TypeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                raise
            return False


@functools.cache
def _own_cpus() -> list[Any]:
    """Start a synchronous CPU client and return its devices, or JAX's own if that fails."""
    try:
        from jaxlib.xla_client import make_cpu_client

        count = jax.config.values.get("jax_num_cpu_devices", -1)
        client: Any = make_cpu_client(asynchronous=False, num_devices=count if count > 0 else None)
        return list(client.local_devices())
    except (ImportError, AttributeError, TypeError):  # jaxlib does not promise to keep it
        return jax.local_devices(backend="cpu")


def cpus() -> list[Any]:
    """Return the devices of our own CPU client, which computes in the thread that calls it.

    JAX's client hands each tile to another thread, and only a global option stops that. Asking for
    it also starts every accelerator.
    """
    with _starting:
        return _own_cpus()


def _why_no_gpu(error: Exception) -> str:
    """Explain JAX's failure to find a GPU: its plugin is absent, or did not start."""
    if not any(importlib.util.find_spec(name) for name in _CUDA_PLUGINS):
        return "JAX finds no GPU: install the cuda12 or cuda13 extra on a machine that has one"
    try:
        jax.local_devices(backend="cuda")
    except RuntimeError as cause:  # only this says why the plugin failed
        error = cause
    return f"JAX's CUDA plugin is installed and did not start ({error}): check the driver"


def _accelerators(device: str, needs_float64: bool) -> list[Any]:
    """Return JAX's devices that have the precision needed. Raise InputError if none will start."""
    try:
        found = jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError as error:
        raise InputError(_why_no_gpu(error)) from error
    except AssertionError:  # which is all that JAX says if no platform that it may use has a card
        raise InputError(
            f"JAX finds no GPU for JAX_PLATFORMS={os.environ.get('JAX_PLATFORMS')}: unset that"
        ) from None
    try:
        return [each for each in found if has_float64(each) or not needs_float64]
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the GPU could not be used ({error})") from error


def find_devices(device: str, needs_float64: bool = True) -> list[Any]:
    """Return the devices for "cpu", "gpu" or "auto". Only "auto" falls back on the CPU."""
    if device == "cpu":
        return cpus()
    try:
        able = _accelerators(device, needs_float64)
    except InputError as error:
        if device == "gpu":
            raise InputError(
                f"device 'gpu' was asked for, but {error}, or use device 'cpu'"
            ) from error
        _say_once(f"The CPU will do the work, since {error}.")
        return cpus()
    if not able and device == "gpu":
        raise InputError("this GPU has no float64: it can only sweep, with dtype 'float32'")
    if able and able[0].platform != "cpu":
        return able
    return cpus()


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("seds_jax").warning(message)


@functools.cache
def tile_budget(device: Any) -> float | None:
    """Return the bytes that one tile may take on a device, or None on a CPU, which has no limit."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return None if limit is None else _SHARE * limit / _IN_FLIGHT


def slot(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Return a context to hold while a tile is on the device. It admits `_IN_FLIGHT` at once."""
    if tile_budget(device) is None:
        return contextlib.nullcontext()
    return _slots.setdefault(device, threading.Semaphore(_IN_FLIGHT))
