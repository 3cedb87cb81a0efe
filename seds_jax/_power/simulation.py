"""Power by seeded simulation, for any study that can draw its data and judge them."""

import abc
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from .._engine.call import Call
from .._engine.problem import Answers, Convention, Inputs, Kernel
from ..core.counts import LEFT_OUT
from .clearly_on_target import REPLICATES, RaisedUntilClear
from .method import Columns, PowerMethod, Powers, SizeRule

SEED = 0
MAX_N = 10**9
# With more events and losses than this, one estimate takes longer than a few seconds.
_MAX_EXITS = 2048
# NumPy follows this many patients to their exits in less time than compiling takes.
_QUICK_EXITS = 3e6
_BATCH = 256
# The inputs that decide what is drawn. A study is the same study in any grid.
_DRAWN_FROM = ("se", "sp", "auc", "threshold", "sd_ratio", "prevalence", "n")
# Two independent keys for each replicate. In each array a row is a design.
Keys = tuple[Array, Array]


class Drawable(Hashable, Protocol):
    """The part of `Study` that a simulation needs."""

    def draw(self, keys: Keys, inputs: Inputs, capacity: int, **labels: Any) -> Any: ...

    def verdict(self, data: Any, inputs: Inputs, **labels: Any) -> Array: ...

    def most_exits(self, inputs: Inputs, **labels: Any) -> Any: ...


class Batches(NamedTuple):
    """How replicates are drawn. It changes no draw."""

    capacity: int  # the most exits that a study may have
    size: int  # replicates at once
    long_loops: bool


def batches_for(exits: float, replicates: float, passes: int = 1) -> Batches:
    is_long = bool(exits * replicates * passes > _QUICK_EXITS)
    # NumPy draws many about as fast as a few, while compiled follow-up must stay in cache.
    size = _BATCH if is_long or replicates < 1000 else 4 * _BATCH
    return Batches(2 ** math.ceil(math.log2(max(exits, 64))) if exits else 0, size, is_long)


def _design_keys(inputs: Inputs) -> Array:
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
    """The total of `sums_of(keys, counted)` over batches, for flat arrays of designs.

    The keys are those of `Study.draw`. `counted` is false for the surplus of the last batch.
    """
    design_keys, replicates = _design_keys(inputs), inputs["replicates"]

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


def as_columns(inputs: Inputs) -> Inputs:
    """Flat arrays of designs, ready to broadcast along their replicates."""
    return {name: value[:, None] for name, value in inputs.items() if value.ndim}


def share_of_successes(successes: Array, replicates: Array) -> Answers:
    power = successes / replicates
    error = jnp.sqrt(power * (1 - power) / replicates)
    return {"empirical_power": power, "empirical_power_mcse": error}


@dataclass(frozen=True)
class _PowerKernel:
    study: Drawable
    batches: Batches

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, columns = self.study, as_columns(inputs)

        def successes(keys: Keys, counted: Array) -> Answers:
            data = study.draw(keys, columns, self.batches.capacity, **labels)
            side = jnp.where(counted, study.verdict(data, columns, **labels), 0.0)
            return {"favour": (side > 0).sum(-1, float), "either": jnp.abs(side).sum(-1)}

        sums = summed_over_replicates(inputs, self.batches.size, successes)
        return {
            "type1_upper": sums["favour"] / inputs["replicates"],
            "empirical_power": sums["either"] / inputs["replicates"],
        }


def seconds_to_simulate(exits: float, replicates: int) -> float:
    """Roughly, for one design on one core."""
    return replicates * (1e-6 + 5e-7 * float(exits))


@functools.lru_cache(maxsize=256)
def _simulated_power(
    study: Drawable,
    design: tuple[tuple[str, float], ...],
    labels: tuple[tuple[str, Hashable], ...],
) -> tuple[float, ...]:
    """The share of verdicts in the test's favour, and of all, as `simulate` draws them."""
    inputs = dict(design)
    exits = study.most_exits(inputs, **dict(labels))
    if (batches := batches_for(exits, REPLICATES)).long_loops:
        batches = batches_for(_MAX_EXITS, REPLICATES)  # one compiled program serves every size
    kernel = Kernel(
        _PowerKernel(study, batches),
        ("type1_upper", "empirical_power"),
        Convention.JAX_ARRAYS,
        long_loops=batches.long_loops,
        seconds_each=seconds_to_simulate(exits, REPLICATES),
    )
    how: dict[str, Any] = dict(labels)
    call = Call(kernel, {"replicates": REPLICATES, "seed": SEED}, tuple(inputs), 1, **how)
    return tuple(float(found[0]) for found in call(*([v] for v in inputs.values())).values())


class Estimates(PowerMethod):
    """Simulates so many `replicates` of each design and size."""

    is_simulated, replicates = True, REPLICATES
    first_leap, resolution = 1.15, 1.004  # for `LeastThatIsClear`, as ratios of sizes

    @abc.abstractmethod
    def shares(self, design: dict[str, float]) -> tuple[float, ...]:
        """Of the studies of `n` patients that succeed in the test's favour, and on either side."""

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        favour, either = np.full((2, rows.size), np.nan)
        for place in np.flatnonzero(n <= self.reach[rows]):
            design = {**self.design(rows[place]), "n": float(n[place])}
            favour[place], either[place] = self.shares(design)
        error = np.sqrt(either * (1 - either) / self.replicates)
        return Powers(favour, either, np.zeros(rows.size), error)


class Simulation(Estimates):
    """Of what a study draws and judges.

    Only a row that `finds_sizes` gets a size, and none under what `never_under` gives for it.
    """

    rule: type[SizeRule] = RaisedUntilClear

    def __init__(
        self,
        study: Drawable,
        designs: Columns,
        labels: Mapping[str, Hashable],
        finds_sizes: ArrayLike = True,
        never_under: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    ) -> None:
        self._study, self._labels, self.never_under = study, tuple(labels.items()), never_under

        def fits(n: Any) -> np.ndarray:
            return np.asarray(study.most_exits({**designs, "n": n}, **labels) <= _MAX_EXITS)

        reach = np.where(fits(MAX_N), MAX_N, 0.0)
        for step in () if reach.all() else 2.0 ** np.arange(MAX_N.bit_length())[::-1]:
            reach = reach + step * fits(reach + step)
        super().__init__(designs, np.minimum(reach, MAX_N))
        self.search_limit = np.where(finds_sizes, self.reach, 0)

    def shares(self, design: dict[str, float]) -> tuple[float, ...]:
        return _simulated_power(self._study, tuple(sorted(design.items())), self._labels)
