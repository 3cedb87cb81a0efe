"""Runs a traced program with NumPy, which answers a small job before XLA could have compiled it.

`translate` turns a jaxpr into a `Script`, which pickles. It raises NotImplementedError for any
primitive, or parameter of one, that it does not know, and the program is then compiled instead.

Most functions here do what one primitive of `jax.lax` does. Their first arguments are fixed when
the program is translated, and the rest are the arrays that the primitive takes.
"""

import contextvars
import math
import operator
import time
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

# A loop that is still running at this time raises TimeoutError.
deadline = contextvars.ContextVar("deadline", default=math.inf)
# The first three are judgements, and change only the time that a program takes.
_UNROLLED = 40  # steps; so short a scan, such as a polynomial's, is written out
_DRAW = 100  # steps; a random draw is one step here, and a loop of its own to XLA
_WORTH_SCIPY = 8192  # values of a special function; for fewer, importing SciPy takes longer
# The rotations of Threefry-2x32 (Salmon and others, 2011), each with its complement.
_ROTATIONS = [
    [(np.array(bits, np.uint32), np.array(32 - bits, np.uint32)) for bits in turn]
    for turn in ((13, 15, 26, 6), (17, 29, 16, 24))
]


class Script(NamedTuple):
    """A program as a list of NumPy calls, which pass their values through numbered slots."""

    slots: list[Any]  # the arguments come first; constants are filled in
    steps: list[tuple[Callable[..., Any], tuple[int, ...], Any]]  # function, reads, writes
    results: list[int]
    size: int  # the steps that XLA would compile, with those inside loops

    def __call__(self, *arguments: Any) -> list[Any]:
        if time.monotonic() > deadline.get():
            raise TimeoutError
        slots = [*arguments, *self.slots[len(arguments) :]]
        for function, reads, writes in self.steps:
            if len(reads) == 2:
                value = function(slots[reads[0]], slots[reads[1]])
            else:
                value = function(*[slots[place] for place in reads])
            if type(writes) is int:
                slots[writes] = value
            else:
                for place, each in zip(writes, value, strict=True):
                    slots[place] = each
        return [slots[place] for place in self.results]

    def run_until(self, last_moment: float, *arguments: Any) -> list[Any]:
        """Run the script, and raise TimeoutError if it outlasts `last_moment` (monotonic)."""
        token = deadline.set(last_moment)
        try:
            return self(*arguments)
        finally:
            deadline.reset(token)


def _while(cond: Script, body: Script, cond_end: int, body_end: int, *values: Any) -> Any:
    """Run `lax.while_loop`. The values are the condition's constants, the body's, and the state."""
    state = values[body_end:]
    while True:
        going = cond(*values[:cond_end], *state)[0]
        if not going.any():
            return state
        stepped = body(*values[cond_end:body_end], *state)
        if going.ndim:  # under vmap each design has its own condition, along the leading axes
            state = tuple(
                np.where(going.T, np.transpose(new), np.transpose(old)).T
                for old, new in zip(state, stepped, strict=True)
            )
        else:
            state = tuple(stepped)


def _scan(body: Script, fixed: int, carried: int, order: range, *values: Any) -> Any:
    """Run `lax.scan`. The values are `fixed` constants, `carried` ones, and the arrays to scan."""
    state = values[fixed : fixed + carried]
    rows = {}
    for step in order:
        found = body(*values[:fixed], *state, *(xs[step] for xs in values[fixed + carried :]))
        state = tuple(found[:carried])
        rows[step] = found[carried:]
    return (*state, *map(np.stack, zip(*(rows[step] for step in sorted(rows)), strict=True)))


def _places(shape: Any, starts: Any, sizes: Any, numbers: Any, clip: bool) -> Callable[..., Any]:
    """Prepare the indexing of a gather or a scatter, as a function of its start indices.

    `shape` is that of the array, `starts` that of the start indices, and `sizes` that of a slice.
    `numbers` are JAX's dimension numbers. The function returns what `_index` does.
    """
    windows, dropped, mapped, own_batch, their_batch = numbers
    rank = len(windows) + len(starts) - 1
    batch = [axis for axis in range(rank) if axis not in windows]
    offsets = dict(
        zip((d for d in range(len(shape)) if d not in (*dropped, *own_batch)), windows, strict=True)
    )
    offsets |= {d: batch[axis] for d, axis in zip(own_batch, their_batch, strict=True)}
    fixed = [
        np.arange(length if d in own_batch else sizes[d]).reshape(
            [-1 if axis == offsets.get(d) else 1 for axis in range(rank)]
        )
        for d, length in enumerate(shape)
    ]
    aligned = tuple(None if axis in windows else slice(None) for axis in range(rank))
    moved = [(d, (*aligned, k), shape[d] - sizes[d]) for k, d in enumerate(mapped)]
    return partial(_index, fixed, moved, clip)


def _index(fixed: Any, moved: Any, clip: bool, starts: Any) -> tuple[Any, Any]:
    """Return NumPy's index for these starts, and a mask of the slices that lie inside the array.

    With `clip`, a slice is moved inside, so the mask is all true.
    """
    index = list(fixed)
    inside = np.True_
    for axis, part, last in moved:
        start = starts[part]
        clipped = np.minimum(np.maximum(start, 0), last)
        index[axis] = index[axis] + clipped
        if not clip:
            inside = inside & (clipped == start)
    return tuple(index), inside


def _gather(places: Any, fill: Any, shape: Any, x: Any, starts: Any) -> Any:
    """Run `lax.gather`: take slices of x, with `fill` for those that lie outside it."""
    index, inside = places(starts)
    found = x[index] if inside is np.True_ else np.where(inside, x[index], fill)
    return found if found.shape == shape else np.broadcast_to(found, shape)


def _scatter(combine: Any, places: Any, x: Any, starts: Any, updates: Any) -> Any:
    """Run `lax.scatter`: return x with the updates written in, or merged by the ufunc `combine`."""
    index, inside = places(starts)
    *index, updates, inside = np.broadcast_arrays(*index, updates, inside)
    x = x.copy()
    chosen = tuple(place[inside] for place in index)
    if combine is None:
        x[chosen] = updates[inside]
    else:
        combine.at(x, chosen, updates[inside])
    return x


def _dynamic_slice(sizes: Any, x: Any, *starts: Any) -> Any:
    """Run `lax.dynamic_slice`: return a view of x, moved so that it lies inside."""
    firsts = (min(max(int(a), 0), n - k) for a, n, k in zip(starts, x.shape, sizes, strict=True))
    return x[tuple(slice(a, a + k) for a, k in zip(firsts, sizes, strict=True))]


def _dynamic_update_slice(x: Any, update: Any, *starts: Any) -> Any:
    x = x.copy()
    _dynamic_slice(update.shape, x, *starts)[...] = update
    return x


def _dot(numbers: Any, shape: Any, a: Any, b: Any) -> Any:
    """Run `lax.dot_general` with these dimension numbers, as a stack of matrix products."""

    def matrices(x: Any, summed: Any, batch: Any) -> Any:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        lengths = (math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed))
        return x.transpose(*batch, *free, *summed).reshape(*lengths)

    left, right = map(matrices, (a, b), *numbers)
    return (left @ right.swapaxes(1, 2)).reshape(shape)


def _window_max(sizes: Any, padding: Any, x: Any) -> Any:
    """Return the greatest value of x in each window of these sizes, after padding it."""
    x = np.pad(x, padding, constant_values=-np.inf)
    for axis, size in enumerate(sizes):
        x = np.lib.stride_tricks.sliding_window_view(x, size, axis).max(-1)
    return x


def _top_k(k: int, x: Any) -> Any:
    """Run `lax.top_k`: return the k greatest values along the last axis, and their positions."""
    order = np.argsort(-x, axis=-1, kind="stable")[..., :k]
    return np.take_along_axis(x, order, -1), order.astype(np.int32)


def _threefry(key: Any, count: Any) -> Any:
    """Return 64 random bits for each key and count, as JAX's Threefry generator does.

    A key is one uint64 here, so that it has the shape that JAX gives it.
    """
    key, count = np.broadcast_arrays(key, count)  # at once, since a short last axis is slow
    keys: list[Any] = [np.uint32(key >> 32), np.uint32(key & 0xFFFFFFFF)]
    keys.append(keys[0] ^ keys[1] ^ np.uint32(0x1BD11BDA))
    a, b = keys[0].copy(), keys[1] + np.uint32(count)
    for turn in range(5):
        for left, right in _ROTATIONS[turn % 2]:
            a += b
            carried = b >> right
            b <<= left
            b |= carried
            b ^= a
        a += keys[(turn + 1) % 3]
        b += keys[(turn + 2) % 3] + (turn + 1)
    return np.uint64(a) << 32 | np.uint64(b)


def _draw(shape: Any, key: Any) -> Any:
    """Return an array of `shape` for each key, which serves as random bits or as new keys."""
    return _threefry(
        np.reshape(key, key.shape + (1,) * len(shape)), np.arange(math.prod(shape)).reshape(shape)
    )


def _special(name: str, x: Any) -> Any:
    """Apply the special function of this name to x, by `math` if that spares importing SciPy."""
    if x.size <= _WORTH_SCIPY and hasattr(math, name):
        values = map(getattr(math, name), x.ravel().tolist())
        return np.fromiter(values, x.dtype, x.size).reshape(x.shape)[()]
    import scipy.special

    return getattr(scipy.special, name)(x)


def _in_order(compare: Any, a: Any, b: Any) -> Any:
    """Compare a with b, in the order where NaN is the greatest value."""
    return np.where(np.isnan(a) | np.isnan(b), compare(np.isnan(a), np.isnan(b)), compare(a, b))


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _choose(which: Any, *cases: Any) -> Any:
    return cases[int(which)]


def _each_chosen(which: Any, *cases: Any) -> Any:
    return np.choose(which, cases, mode="clip")


def _where(which: Any, if_false: Any, if_true: Any) -> Any:
    return np.where(which, if_true, if_false)


def _spread(aligned: Any, shape: Any, x: Any) -> Any:
    """Run `lax.broadcast_in_dim`: reshape x to `aligned`, and broadcast it to `shape`."""
    x = x.reshape(aligned)
    return x if aligned == shape else np.broadcast_to(x, shape)


def _joined(join: Callable[..., Any], *arrays: Any) -> Any:
    return join(arrays)


def _typed(function: Callable[..., Any], dtype: Any, *values: Any) -> Any:
    return function(*values).astype(dtype, copy=False)


def _saturated(dtype: Any, x: Any) -> Any:
    """Cast x to an integer type as XLA does: NaN is 0, and too large a value is clipped."""
    ends = np.iinfo(dtype)
    if not x.size or (x.min() >= ends.min and x.max() < ends.max):
        return x.astype(dtype)
    inside = np.where((x > ends.min) & (x < ends.max), x, 0).astype(dtype)
    least, most = dtype.type(ends.min), dtype.type(ends.max)
    return np.where(x >= ends.max, most, np.where(x <= ends.min, least, inside))[()]


def _horner(x: Any, *coefficients: Any) -> Any:
    """Evaluate at x the polynomial with these coefficients, the constant one first."""
    return reduce(lambda total, c: total * x + c, reversed(coefficients))


def _integer_power(factors: int, x: Any) -> Any:
    product = reduce(operator.mul, [x] * abs(factors))
    return product if factors > 0 else 1 / product


def _logical_shift(x: Any, by: Any) -> Any:
    return (x.astype(f"u{x.itemsize}") >> by.astype(f"u{x.itemsize}")).astype(x.dtype)


def _truncated_quotient(a: Any, b: Any) -> Any:
    return (a - np.fmod(a, b)) // b


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _solve(a: Any, b: Any) -> Any:
    return [np.linalg.solve(a, b[..., None])[..., 0]]


_method = operator.methodcaller
# The primitives that have no parameters, and the function that does the same as each.
_PLAIN_RULES: dict[str, Callable[..., Any]] = {
    "abs": operator.abs,
    "add": operator.add,
    "add_any": operator.add,
    "and": operator.and_,
    "ceil": np.ceil,
    "clamp": _clamp,
    "eq": operator.eq,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "ge": operator.ge,
    "gt": operator.gt,
    "is_finite": np.isfinite,
    "le": operator.le,
    "le_to": partial(_in_order, operator.le),
    "log": np.log,
    "log1p": np.log1p,
    "logistic": _logistic,
    "lt": operator.lt,
    "lt_to": partial(_in_order, operator.lt),
    "max": np.maximum,
    "min": np.minimum,
    "mul": operator.mul,
    "ne": operator.ne,
    "neg": operator.neg,
    "not": operator.invert,
    "or": operator.or_,
    "polynomial": _horner,
    "random_fold_in": _threefry,
    "rem": np.fmod,
    "shift_left": operator.lshift,
    "shift_right_arithmetic": operator.rshift,
    "shift_right_logical": _logical_shift,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "square": np.square,
    "sub": operator.sub,
    "xor": operator.xor,
}
_REDUCE = {
    "sum": np.add,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
}
_SCATTER = {"scatter": None, "scatter-add": np.add, "scatter-mul": np.multiply}
# The parameters that change no value, or that the output's shape and type already give.
_IGNORED = {
    "accuracy",
    "branches_platforms",
    "dtype",
    "index_dtype",
    "indices_are_sorted",
    "is_stable",
    "new_dtype",
    "new_sizes",
    "out_sharding",
    "precision",
    "preferred_element_type",
    "sharding",
    "unique_indices",
    "unroll",
    "update_consts",
    "update_jaxpr",
    "weak_type",
}


def _rule(name: str, params: dict[str, Any], given: list[Any], out: Any) -> Callable[..., Any]:
    """Return the NumPy function for a primitive with these parameters.

    `given` and `out` hold the shapes and types of its inputs and of its first output. Each case
    names the parameters that it knows, so that any other raises NotImplementedError.
    """
    p = {key: value for key, value in params.items() if key not in _IGNORED and value is not None}
    clip = "FILL" not in str(p.pop("mode", ""))
    match name, sorted(p):
        case "mul" | "div", _ if out.dtype == np.float32:
            pass  # XLA flushes an underflow to 0, which is then noticed; NumPy would lose digits
        case _, [] if name in _PLAIN_RULES:
            return _PLAIN_RULES[name]
        case "div", []:
            return operator.truediv if out.dtype.kind == "f" else _truncated_quotient
        case "pow", []:
            return partial(_typed, np.power, out.dtype)
        case "integer_pow", ["y"]:
            return partial(_integer_power, p["y"]) if p["y"] else _method("__pow__", 0)
        case "erf" | "erfc", []:
            return partial(_special, name)
        case "lgamma", []:
            return partial(_special, "gammaln")
        case "population_count", []:
            return partial(_typed, np.bitwise_count, out.dtype)
        case "select_n", [] if not given[0].shape or given[0].dtype == bool:
            return _where if given[0].shape else _choose
        case "select_n", []:
            return _each_chosen
        case "convert_element_type", [] if given[0].dtype.kind == "f" and out.dtype.kind in "iu":
            return partial(_saturated, out.dtype)
        case "convert_element_type", []:
            return _method("astype", out.dtype)
        case "bitcast_convert_type", [] if out.shape == given[0].shape:
            return _method("view", out.dtype)
        case "reshape", []:
            return _method("reshape", out.shape)
        case "squeeze", ["dimensions"]:
            return operator.itemgetter(
                tuple(0 if d in p["dimensions"] else slice(None) for d in range(given[0].ndim))
            )
        case "rev", ["dimensions"]:
            return partial(np.flip, axis=p["dimensions"])
        case "transpose", ["permutation"]:
            return _method("transpose", p["permutation"])
        case "broadcast_in_dim", ["broadcast_dimensions", "shape"]:
            lengths = dict(zip(p["broadcast_dimensions"], given[0].shape, strict=True))
            return partial(_spread, tuple(lengths.get(d, 1) for d in range(out.ndim)), out.shape)
        case "iota", ["dimension", "shape"]:
            return np.indices(out.shape, out.dtype)[p["dimension"]].copy
        case "slice", [_, _] | [_, _, "strides"]:
            ends = p["start_indices"], p["limit_indices"], p.get("strides", [1] * out.ndim)
            return operator.itemgetter(tuple(map(slice, *ends)))
        case "dynamic_slice", ["slice_sizes"]:
            return partial(_dynamic_slice, p["slice_sizes"])
        case "dynamic_update_slice", [] if out.ndim:
            return _dynamic_update_slice
        case "pad", ["padding_config"] if all(
            min(a, b) >= 0 == c for a, b, c in p["padding_config"]
        ):
            return partial(_pad, [widths[:2] for widths in p["padding_config"]])
        case "concatenate" | "stack", [axis]:
            return partial(_joined, partial(getattr(np, name), axis=p[axis]))
        case "unstack", ["axis"]:
            return partial(np.moveaxis, source=p["axis"], destination=0)
        case "split", ["axis", "sizes"]:
            return partial(
                np.split, indices_or_sections=np.cumsum(p["sizes"][:-1], dtype=int), axis=p["axis"]
            )
        case _, ["axes"] if name.removeprefix("reduce_") in _REDUCE:
            ufunc = _REDUCE[name.removeprefix("reduce_")]
            return partial(ufunc.reduce, axis=tuple(map(int, p["axes"])), dtype=out.dtype)
        case "argmax" | "argmin", ["axes"]:
            return partial(_typed, _method(name, int(p["axes"][0])), out.dtype)
        case "cumsum", ["axis", "reverse"] if not p["reverse"]:
            return _method("cumsum", p["axis"], out.dtype)
        case "sort", ["dimension", "num_keys"] if len(given) == 1:
            return partial(_joined, partial(np.sort, axis=p["dimension"] + 1, kind="stable"))
        case "top_k", ["axis", "k"] if p["axis"] == out.ndim - 1:
            return partial(_top_k, p["k"])
        case "dot_general", ["dimension_numbers"] if out.dtype == given[0].dtype == given[1].dtype:
            return partial(_dot, p["dimension_numbers"], out.shape)
        case "reduce_window_max", [_, "padding", _, "window_dimensions", _] if {
            *p["base_dilation"],
            *p["window_dilation"],
            *p["window_strides"],
        } == {1}:
            return partial(_window_max, p["window_dimensions"], p["padding"])
        case "gather", ["dimension_numbers", *_, "slice_sizes"] if clip or "fill_value" in p:
            x, starts = (each.shape for each in given)
            places = _places(x, starts, p["slice_sizes"], p["dimension_numbers"], clip)
            return partial(_gather, places, p.get("fill_value"), out.shape)
        case _, ["dimension_numbers"] if name in _SCATTER:
            x, starts, updates = (each.shape for each in given)
            numbers = p["dimension_numbers"]
            spans = iter(updates[axis] for axis in numbers[0])
            sizes = [1 if d in (*numbers[1], *numbers[3]) else next(spans) for d in range(len(x))]
            return partial(_scatter, _SCATTER[name], _places(x, starts, sizes, numbers, clip))
        case "random_seed", ["impl"] if str(p["impl"]) == "fry" and given[0].dtype == np.uint32:
            return _method("astype", np.uint64)
        case "random_split" | "random_bits", keys if (
            jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]
            and {*keys} <= {"shape", "bit_width", "num_streams"}
            and (p.get("bit_width", 64), p.get("num_streams", 1)) == (64, 1)
        ):
            return partial(_draw, p["shape"])
        case "while", ["body_jaxpr", "body_nconsts", "cond_jaxpr", "cond_nconsts"]:
            loop = translate(p["cond_jaxpr"]), translate(p["body_jaxpr"])
            return partial(_while, *loop, p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"])
        case "scan", ["jaxpr", "length", "num_carry", "num_consts", "reverse"] | [
            "ft_in",
            "ft_out",
            "jaxpr",
            "length",
            "reverse",
        ] if p["length"]:
            order = range(p["length"])[:: -1 if p["reverse"] else 1]
            return partial(_scan, translate(p["jaxpr"]), *_scan_counts(p), order)
    raise NotImplementedError(f"{name} with {sorted(p)}")


def _scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """Return how many of a scan's arguments are fixed, and how many are carried."""
    if "ft_in" in params:  # as JAX 0.12 has it
        fixed, carried = params["ft_in"].unpack()[:2]
        return len(list(fixed)), len(list(carried))
    return params["num_consts"], params["num_carry"]


def _pad(widths: Any, x: Any, value: Any) -> Any:
    return np.pad(x, widths, constant_values=value)


class _Builder:
    """Collects a jaxpr's steps in one flat list, and gives each value a number.

    It inlines calls, folds constants, and computes each repeated expression once.
    """

    def __init__(self, arguments: int) -> None:
        self.count = arguments  # of the values so far
        self.steps: list[tuple[Any, tuple[int, ...], Any]] = []
        self.constants: dict[int, Any] = {}
        self._seen: dict[Any, list[int]] = {}

    def _new(self, count: int) -> list[int]:
        """Return the numbers for so many new values."""
        self.count += count
        return list(range(self.count - count, self.count))

    def _constant(self, value: Any, dtype: Any = None) -> int:
        """Return the number of a constant. Equal scalars share one."""
        value = np.asarray(value, dtype)[()]
        key = (value.dtype, value.tobytes()) if not value.ndim else object()
        if key not in self._seen:
            self._seen[key] = self._new(1)
            self.constants[self.count - 1] = value
        return self._seen[key][0]

    def add(self, closed: Any, arguments: Sequence[int]) -> list[int]:
        """Add a closed jaxpr's steps, given its arguments' numbers, and return its results'."""
        jaxpr = closed.jaxpr
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        for var, value in zip(jaxpr.constvars, closed.consts, strict=True):
            known[var] = self._constant(value, var.aval.dtype)

        def read(v: Any) -> int:
            return self._constant(v.val, v.aval.dtype) if hasattr(v, "val") else known[v]

        for equation in jaxpr.eqns:
            reads = tuple(map(read, equation.invars))
            known.update(zip(equation.outvars, self._equation(equation, reads), strict=True))
        return list(map(read, jaxpr.outvars))

    def _equation(self, equation: Any, reads: tuple[int, ...]) -> Sequence[int]:
        """Add the steps of one equation, given its inputs' numbers, and return its outputs'."""
        name = equation.primitive.name
        params = equation.params
        outs = equation.outvars
        given = [var.aval for var in equation.invars]
        if name in ("optimization_barrier", "stop_gradient", "copy"):
            return reads
        if name == "platform_index":  # the branch for any platform
            return [self._constant(params["platforms"].index(None), np.int32)]
        if name == "cond" and reads[0] in self.constants:
            return self.add(params["branches"][self.constants[reads[0]]], reads[1:])
        if name == "call_hi_primitive":
            return self.add(jax.make_jaxpr(params["_prim"].expand)(*given), reads)
        if name == "scan" and params["length"] * len(params["jaxpr"].jaxpr.eqns) <= _UNROLLED:
            fixed, carried = _scan_counts(params)
            state = reads[fixed : fixed + carried]
            rows = reads[fixed + carried :]
            if len(outs) == carried and all(place in self.constants for place in rows):
                for step in range(params["length"])[:: -1 if params["reverse"] else 1]:
                    row = (self._constant(self.constants[place][step]) for place in rows)
                    state = tuple(self.add(params["jaxpr"], (*reads[:fixed], *state, *row)))
                return state
        # jnp.linalg.solve, of a matrix and a vector, goes to NumPy whole.
        solves = (
            name == "jit"
            and params["name"] == "solve"
            and [a.ndim - outs[0].aval.ndim for a in given] == [1, 0]
        )
        if name in ("jit", "custom_jvp_call") and not solves:
            return self.add(params.get("jaxpr") or params["call_jaxpr"], reads)
        key = name, reads, *params.values()
        if key not in self._seen:
            function = _solve if solves else _rule(name, params, given, outs[0].aval)
            # JAX 0.12 may draw several streams at once; the rule is for one.
            several = equation.primitive.multiple_results and name != "random_bits"
            if all(place in self.constants for place in reads):
                value = function(*(self.constants[place] for place in reads))
                self._seen[key] = list(map(self._constant, value if several else [value]))
            else:
                self._seen[key] = writes = self._new(len(outs))
                self.steps.append((function, reads, writes if several else writes[0]))
        return self._seen[key]


def _size(function: Any) -> int:
    """Return the number of XLA's steps that one step of a script stands for."""
    if getattr(function, "func", function) in (_draw, _threefry):
        return _DRAW
    return 1 + sum(a.size for a in getattr(function, "args", ()) if isinstance(a, Script))


def translate(closed: Any) -> Script:
    """Turn a closed jaxpr into a script, or raise NotImplementedError for an unknown step."""
    arguments = len(closed.jaxpr.invars)
    builder = _Builder(arguments)
    results = builder.add(closed, range(arguments))
    # Backwards: drop what nothing reads, and reuse each slot once its value is dead.
    slots: list[Any] = [None] * arguments
    homes = {place: place for place in range(arguments)}
    free: list[int] = []
    steps = []

    def home(place: int) -> int:
        """Return the slot of the value with this number, and find it one if it has none."""
        if place not in homes:
            if place in builder.constants or not free:
                slots.append(builder.constants.get(place))
                homes[place] = len(slots) - 1
            else:
                homes[place] = free.pop()
        return homes[place]

    kept = list(map(home, results))
    for function, reads, writes in reversed(builder.steps):
        places = writes if isinstance(writes, list) else [writes]
        if any(place in homes for place in places):
            written = list(map(home, places))
            free += written
            steps.append(
                (function, tuple(map(home, reads)), written if places is writes else written[0])
            )
    return Script(slots, steps[::-1], kept, sum(_size(step[0]) for step in steps))
