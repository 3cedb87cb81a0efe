"""The random keys and the batches of `simulate`, in which each design has draws of its own."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._engine.problem import Answers, Inputs
from .trial import Keys

# NumPy follows this many patients to their exits in less time than compiling takes.
_QUICK_EXITS = 3e6
_BATCH = 256  # replicates at once; it changes only the time
# The inputs that decide what is drawn. A study is the same study in any grid.
_DRAWN_FROM = ("se", "sp", "auc", "threshold", "sd_ratio", "prevalence", "n")


class Batches(NamedTuple):
    """How many replicates are drawn at once, and with how much room. It changes no draw."""

    capacity: int  # the most exits that a study may have
    size: int  # replicates at once
    long_loops: bool


def batches_for(exits: float, replicates: float, passes: int = 1) -> Batches:
    """Choose the batches for studies with so many `exits`, each drawn or fitted `passes` times."""
    is_long = bool(exits * replicates * passes > _QUICK_EXITS)
    # NumPy draws many about as fast as a few, while compiled follow-up must stay in cache.
    size = _BATCH if is_long or replicates < 1000 else 4 * _BATCH
    capacity = 2 ** math.ceil(math.log2(max(exits, 64))) if exits else 0
    return Batches(capacity, size, is_long)


def _design_keys(inputs: Inputs) -> Array:
    """Return a random key for each design, from the seed and that design's own inputs."""
    values = jnp.stack([inputs[name] for name in _DRAWN_FROM if name in inputs], axis=1)
    # Single precision, so that 0.7 and linspace's 0.7000000000000001 are one design.
    words = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    # JAX adds this setting to every seed, and has no way to lift it for one thread.
    offset = np.uint32(jax.config.values.get("jax_random_seed_offset", 0) % 2**32)
    root = jax.random.key(inputs["seed"].astype(jnp.uint32) - offset, impl="threefry2x32")
    return jax.vmap(
        lambda row: lax.scan(lambda key, word: (jax.random.fold_in(key, word), None), root, row)[0]
    )(words)


def summed_over_replicates(
    inputs: Inputs, batch_size: int, sums_of: Callable[[Keys, Array], Answers]
) -> Answers:
    """Add up `sums_of(keys, counted)` over the batches of replicates, for flat arrays of designs.

    The keys are those of `draw_trials`. `counted` is false for the surplus of the last batch.
    """
    design_keys = _design_keys(inputs)
    replicates = inputs["replicates"]

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def batch(number: Array) -> Answers:
        which = number * batch_size + jnp.arange(batch_size)
        fold = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None))
        keys = fold(design_keys, jnp.concatenate([2 * which, 2 * which + 1]))
        return sums_of((keys[:, :batch_size], keys[:, batch_size:]), which < replicates)

    return lax.fori_loop(
        jnp.int32(0),
        jnp.ceil(replicates / batch_size).astype(jnp.int32),
        lambda number, sums: jax.tree.map(jnp.add, sums, batch(number)),
        jax.tree.map(jnp.zeros_like, jax.eval_shape(batch, jnp.int32(0))),
    )


def along_replicates(inputs: Inputs) -> Inputs:
    """Give flat arrays of designs a second axis, so that they broadcast along their replicates."""
    return {name: value[:, None] for name, value in inputs.items() if value.ndim}


def share_of_successes(successes: Array, replicates: Array) -> Answers:
    """Return the simulated power, and its Monte Carlo error."""
    power = successes / replicates
    error = jnp.sqrt(power * (1 - power) / replicates)
    return {"empirical_power": power, "empirical_power_mcse": error}


def seconds_to_simulate(exits: float, replicates: int) -> float:
    """Estimate roughly the seconds that one design takes on one core."""
    return replicates * (1e-6 + 5e-7 * float(exits))
