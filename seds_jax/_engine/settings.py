"""Holds the settings of JAX that our programs depend on, in the thread that makes or runs them."""

import contextlib
from collections.abc import Iterator

import jax

# Each is a context manager of JAX's, and has a setting of the same name.
_NEEDED = {
    "threefry_partitionable": True,  # the other generator draws other studies
    "debug_nans": False,  # NaN means no answer
    "debug_infs": False,
    "debug_key_reuse": False,
    "disable_jit": False,
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
    "default_matmul_precision": None,
}
_TRANSFER_GUARDS = ("host_to_device", "device_to_device", "device_to_host")


@contextlib.contextmanager
def own_settings(*, float64: bool = True) -> Iterator[None]:
    """Give JAX the settings that we need, in this thread only, and restore the user's after."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(float64))
        for name, value in _NEEDED.items():
            # One that a later JAX has dropped can no longer differ.
            if getattr(jax.config, f"jax_{name}", value) == value or not hasattr(jax, name):
                continue
            stack.enter_context(getattr(jax, name)(value))
        # The general guard sets these three, and each may also be set alone.
        if any(getattr(jax.config, f"jax_transfer_guard_{way}", None) for way in _TRANSFER_GUARDS):
            stack.enter_context(jax.transfer_guard("allow"))
        yield
