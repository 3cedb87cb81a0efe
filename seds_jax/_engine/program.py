"""Turns a kernel into a JAX function of one tile, with a fixed shape."""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._vocabulary.variables import dtype_of
from .problem import Convention, Kernel


def cpu_options(*, keep_barriers: bool, in_one_thread: bool) -> dict[str, Any]:
    """Return the options with which XLA compiles a program for a CPU.

    `keep_barriers` makes it honour the program's optimization barriers. `in_one_thread` makes it
    run every loop in the thread that calls it.
    """
    # This pass would split each loop over cores that other tiles already keep busy.
    skipped = ["cpu-parallel-task-assigner"]
    if keep_barriers:
        # The first would drop optimization barriers before fusion. The second hands
        # small loops to an emitter that cannot compile a barrier.
        skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
    # XLA would keep to 256-bit vectors where there are wider ones.
    options = {"xla_disable_hlo_passes": ",".join(skipped), "xla_cpu_prefer_vector_width": 512}
    if in_one_thread:
        # Its usual order keeps more arrays alive, and hands loops to other threads.
        options["xla_cpu_scheduler_type"] = "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"
    return options


@dataclass(frozen=True)
class Program:
    """A kernel over one tile, with all that determines its compiled form.

    It takes one vector, which holds each input's values in turn.
    """

    kernel: Kernel
    tile: tuple[tuple[str, int], ...]  # the dimensions, outermost loop first
    inputs: tuple[tuple[str, tuple[str, ...]], ...]  # each input's dimensions, in that order
    labels: tuple[tuple[str, tuple[Hashable, ...]], ...]
    dtype: str

    @property
    def _input_shapes(self) -> list[tuple[int, ...]]:
        sizes = {**{dim: len(values) for dim, values in self.labels}, **dict(self.tile)}
        return [tuple(sizes[dim] for dim in dims) for _, dims in self.inputs]

    @property
    def argument_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((sum(map(math.prod, self._input_shapes)),),)

    def _mapped(
        self, function: Callable[..., list[Array]], inputs: dict[str, Array]
    ) -> list[Array]:
        """Apply a function of one design to a tile's inputs, and return its outputs as tiles."""
        # One vmap for each dimension: what does not vary along one is computed outside its loop.
        for dim, size in reversed(self.tile):
            axes = {name: 0 if dim in dims else None for name, dims in self.inputs}
            function = jax.vmap(function, in_axes=(axes,), axis_size=size)
        return function(inputs)

    def _flat(self, function: Callable[..., list[Array]], inputs: dict[str, Array]) -> list[Array]:
        """Apply a function of flat arrays to a tile's inputs, and return its outputs as tiles."""
        shape = tuple(size for _, size in self.tile)

        def spread(name: str, dims: tuple[str, ...]) -> Array:
            if name in self.kernel.scalar_inputs:
                return inputs[name].reshape(())
            aligned = inputs[name].reshape([size if dim in dims else 1 for dim, size in self.tile])
            return jnp.broadcast_to(aligned, shape).ravel()

        outputs = function({name: spread(name, dims) for name, dims in self.inputs})
        return [jnp.broadcast_to(out, math.prod(shape)).reshape(shape) for out in outputs]

    def _layer(self, inputs: dict[str, Array], position: dict[str, int]) -> list[Array]:
        """Return each variable's tile for the labels at `position`."""
        labels = {dim: values[position[dim]] for dim, values in self.labels}

        def function(design: dict[str, Array]) -> list[Array]:
            answers = self.kernel.function(design, **labels)
            return [
                jnp.asarray(answers[name]).astype(dtype_of(name, self.dtype))
                for name in self.kernel.variables
            ]

        own = {
            name: inputs[name][tuple(position[dim] for dim in dims if dim in position)]
            for name, dims in self.inputs
        }
        if self.kernel.convention is Convention.ONE_DESIGN:
            return self._mapped(function, own)
        return self._flat(function, own)

    def unpacked(self, packed: Any) -> dict[str, Any]:
        """Split the program's one vector into a view of it for each input."""
        inputs = {}
        start = 0
        for (name, _), shape in zip(self.inputs, self._input_shapes, strict=True):
            inputs[name] = packed[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return inputs

    def __call__(self, packed: Array) -> list[Array]:
        """Return each variable's tile, for one combination of labels after another."""
        inputs = self.unpacked(packed)
        dims = [dim for dim, _ in self.labels]
        positions = itertools.product(*(range(len(values)) for _, values in self.labels))
        layers = (self._layer(inputs, dict(zip(dims, at, strict=True))) for at in positions)
        return list(itertools.chain.from_iterable(layers))

    def compiler_options(self, platform: str) -> dict[str, Any]:
        if platform != "cpu":
            return {}
        return cpu_options(
            keep_barriers=self.kernel.convention is Convention.ONE_DESIGN,
            in_one_thread=self.kernel.dense and len(self.tile) > 1,
        )
