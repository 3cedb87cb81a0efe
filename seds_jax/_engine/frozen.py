"""Traces a user's JAX function once, and identifies it by what it computes.

Its name and its identity say too little: it may read a global that changes between two calls.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from .._errors import InputError
from .settings import own_settings


def _parts(thing: Any) -> Iterator[bytes]:
    """Yield every step and constant of a trace as bytes. Its printed form omits the constants."""
    if hasattr(thing, "eqns"):
        program = getattr(thing, "jaxpr", thing)
        numbers: dict[Any, int] = {}

        def named(variables: Sequence[Any]) -> list[Any]:
            """Describe a literal by its value, and a variable by its type and first use."""
            return [
                np.asarray(each.val)
                if hasattr(each, "val")
                else (numbers.setdefault(each, len(numbers)), str(each.aval))
                for each in variables
            ]

        yield from _parts([np.asarray(each) for each in getattr(thing, "consts", ())])
        yield from _parts(named([*program.constvars, *program.invars]))
        for step in program.eqns:
            settings = sorted(item for item in step.params.items() if item[0] != "name")
            yield from _parts([step.primitive.name, settings, named(step.invars + step.outvars)])
        yield from _parts(named(program.outvars))
    elif isinstance(thing, tuple | list):
        yield b"%d items" % len(thing)
        for each in thing:
            yield from _parts(each)
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.shape}".encode() + thing.tobytes()
    elif not hasattr(thing, "call_wrapped"):  # a derivative's rule, which changes no value
        yield re.sub(r"0x[0-9a-f]+", "", repr(thing)).encode()


def digest_of(trace: Any) -> str:
    """Return a hash of a trace's steps and constants, which is the same in every process."""
    return hashlib.sha256(b"\0".join(_parts(trace))).hexdigest()[:32]


class FrozenFunction:
    """A user's function from named numbers to a list of numbers, fixed as it was when traced.

    Two are equal if they compute the same, and they then share their compiled programs.
    """

    def __init__(self, function: Callable[[dict[str, Array]], Any], names: Sequence[str]) -> None:
        # JAX has no trace of a new function. Being local, it also keeps out of the cache on disk.
        def by_position(*values: Array) -> Any:
            return function(dict(zip(names, values, strict=True)))

        self.names = tuple(names)
        self._function = by_position
        with own_settings():
            trace = jax.make_jaxpr(by_position)(*[np.float64(0.5)] * len(names))
        self.digest = digest_of([self.names, trace])
        self._steps = trace.jaxpr
        self._constants = [np.array(each) for each in trace.consts]

    def __call__(self, values: Mapping[str, Any]) -> list[Array]:
        arguments = (jax.numpy.asarray(values[name], float) for name in self.names)
        return list(jax.core.eval_jaxpr(self._steps, self._constants, *arguments))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenFunction) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _traced_again, (self._function, self.names, self.digest)


def _traced_again(function: Callable[..., Any], names: Sequence[str], digest: str) -> Any:
    """Rebuild a FrozenFunction on a Dask worker, since a trace cannot be pickled."""
    frozen = FrozenFunction(lambda values: function(*values.values()), names)
    if frozen.digest != digest:
        raise InputError(
            "your function computes something else on a Dask worker than here: give the worker "
            "the same version of JAX, and of the module that defines the function"
        )
    return frozen
