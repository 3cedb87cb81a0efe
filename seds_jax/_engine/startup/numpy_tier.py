"""Runs a traced program with NumPy, which answers a small job before XLA could have compiled it.

`translate` turns a jaxpr into a `Script`, which pickles. It raises NotImplementedError for any
primitive, or parameter of one, that it does not know, and the program is then compiled instead.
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
_UNROLLED = 40  # steps; so short a scan, such as a polynomial's, is written out
_DRAW = 100  # steps; a random draw is one step here, and a loop of its own to XLA
_ROTATIONS = [
    [(np.array(bits, np.uint32), np.array(32 - bits, np.uint32)) for bits in turn]
    for turn in ((13, 15, 26, 6), (17, 29, 16, 24))
]


class Script(NamedTuple):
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
        """Raises TimeoutError if a loop is still running then, by `time.monotonic`."""
        token = deadline.set(last_moment)
        try:
            return self(*arguments)
        finally:
            deadline.reset(token)


def _while(cond: Script, body: Script, split: int, stop: int, *values: Any) -> Any:
    state = values[stop:]
    while (going := cond(*values[:split], *state)[0]).any():
        new = body(*values[split:stop], *state)
        # Under vmap each design has its own condition, along the leading axes.
        state = tuple(
            b if not going.ndim else np.where(going.T, np.transpose(b), np.transpose(a)).T
            for a, b in zip(state, new, strict=True)
        )
    return state


def _scan(body: Script, fixed: int, carried: int, order: range, *values: Any) -> Any:
    state, rows = values[fixed : fixed + carried], {}
    for step in order:
        found = body(*values[:fixed], *state, *(xs[step] for xs in values[fixed + carried :]))
        state, rows[step] = tuple(found[:carried]), found[carried:]
    return (*state, *map(np.stack, zip(*(rows[step] for step in sorted(rows)), strict=True)))


def _places(shape: Any, starts: Any, sizes: Any, numbers: Any, clip: bool) -> Callable[..., Any]:
    """Given starts of this shape, a gather's or a scatter's index, and where it is inside."""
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
    index, inside = list(fixed), np.True_
    for d, part, last in moved:
        clipped = np.minimum(np.maximum(start := starts[part], 0), last)
        index[d], inside = index[d] + clipped, inside if clip else inside & (clipped == start)
    return tuple(index), inside


def _gather(places: Any, fill: Any, shape: Any, x: Any, starts: Any) -> Any:
    index, inside = places(starts)
    found = x[index] if inside is np.True_ else np.where(inside, x[index], fill)
    return found if found.shape == shape else np.broadcast_to(found, shape)


def _scatter(combine: Any, places: Any, x: Any, starts: Any, updates: Any) -> Any:
    index, inside = places(starts)
    *index, updates, inside = np.broadcast_arrays(*index, updates, inside)
    x, chosen = x.copy(), tuple(place[inside] for place in index)
    (combine.at if combine else operator.setitem)(x, chosen, updates[inside])
    return x


def _dynamic_slice(sizes: Any, x: Any, *starts: Any) -> Any:
    firsts = (min(max(int(a), 0), n - k) for a, n, k in zip(starts, x.shape, sizes, strict=True))
    return x[tuple(slice(a, a + k) for a, k in zip(firsts, sizes, strict=True))]


def _updated(x: Any, update: Any, *starts: Any) -> Any:
    _dynamic_slice(update.shape, x := x.copy(), *starts)[...] = update
    return x


def _dot(numbers: Any, shape: Any, a: Any, b: Any) -> Any:
    def matrices(x: Any, summed: Any, batch: Any) -> Any:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        lengths = (math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed))
        return x.transpose(*batch, *free, *summed).reshape(*lengths)

    left, right = map(matrices, (a, b), *numbers)
    return (left @ right.swapaxes(1, 2)).reshape(shape)


def _window_max(sizes: Any, padding: Any, x: Any) -> Any:
    x = np.pad(x, padding, constant_values=-np.inf)
    for axis, size in enumerate(sizes):
        x = np.lib.stride_tricks.sliding_window_view(x, size, axis).max(-1)
    return x


def _top(k: int, x: Any) -> Any:
    order = np.argsort(-x, axis=-1, kind="stable")[..., :k]
    return np.take_along_axis(x, order, -1), order.astype(np.int32)


def _threefry(key: Any, count: Any) -> Any:
    """JAX's generator. A key is one uint64 here, so that it has the shape that JAX gives it."""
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
    return _threefry(
        np.reshape(key, key.shape + (1,) * len(shape)), np.arange(math.prod(shape)).reshape(shape)
    )


def _special(name: str, x: Any) -> Any:
    # SciPy is slow to import, and a single study does without it.
    if x.size <= 8192 and hasattr(math, name):
        values = map(getattr(math, name), x.ravel().tolist())
        return np.fromiter(values, x.dtype, x.size).reshape(x.shape)[()]
    import scipy.special

    return getattr(scipy.special, name)(x)


def _in_order(compare: Any, a: Any, b: Any) -> Any:
    """A comparison in which NaN is the greatest."""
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
    x = x.reshape(aligned)
    return x if aligned == shape else np.broadcast_to(x, shape)


def _joined(join: Callable[..., Any], *arrays: Any) -> Any:
    return join(arrays)


def _typed(function: Callable[..., Any], dtype: Any, *values: Any) -> Any:
    return function(*values).astype(dtype, copy=False)


def _saturated(dtype: Any, x: Any) -> Any:
    """As XLA casts to an integer: NaN is 0, and what does not fit is the nearest that does."""
    ends = np.iinfo(dtype)
    if not x.size or (x.min() >= ends.min and x.max() < ends.max):
        return x.astype(dtype)
    inside = np.where((x > ends.min) & (x < ends.max), x, 0).astype(dtype)
    least, most = dtype.type(ends.min), dtype.type(ends.max)
    return np.where(x >= ends.max, most, np.where(x <= ends.min, least, inside))[()]


def _horner(x: Any, *coefficients: Any) -> Any:
    return reduce(lambda total, c: total * x + c, reversed(coefficients))


def _product(factors: int, x: Any) -> Any:
    product = reduce(operator.mul, [x] * abs(factors))
    return product if factors > 0 else 1 / product


def _logical_shift(x: Any, by: Any) -> Any:
    return (x.astype(f"u{x.itemsize}") >> by.astype(f"u{x.itemsize}")).astype(x.dtype)


def _quotient(a: Any, b: Any) -> Any:
    return (a - np.fmod(a, b)) // b


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _solve(a: Any, b: Any) -> Any:
    return [np.linalg.solve(a, b[..., None])[..., 0]]


_call = operator.methodcaller
_SAME = {
    **{n: getattr(operator, n) for n in ("add", "sub", "mul", "neg", "abs", "eq", "ne", "xor")},
    **{n: getattr(operator, n) for n in ("lt", "le", "gt", "ge")},
    **{
        n: getattr(np, n)
        for n in ("exp", "expm1", "log", "log1p", "sqrt", "square", "sign", "floor", "ceil")
    },
    **{"add_any": operator.add, "and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{"max": np.maximum, "min": np.minimum, "rem": np.fmod, "is_finite": np.isfinite},
    **{"shift_right_arithmetic": operator.rshift, "shift_left": operator.lshift},
    **{"shift_right_logical": _logical_shift, "clamp": _clamp, "polynomial": _horner},
    **{"lt_to": partial(_in_order, operator.lt), "le_to": partial(_in_order, operator.le)},
    **{"logistic": _logistic, "random_fold_in": _threefry},
}
_REDUCE = {
    "sum": np.add,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
}
_SCATTER = {"scatter": None, "scatter-add": np.add, "scatter-mul": np.multiply}
_IGNORED = {
    *("weak_type", "sharding", "out_sharding", "accuracy", "precision", "unroll", "is_stable"),
    *(
        "unique_indices",
        "indices_are_sorted",
        "update_jaxpr",
        "update_consts",
        "branches_platforms",
    ),
    *("preferred_element_type", "index_dtype", "new_sizes", "new_dtype", "dtype"),
}


def _rule(name: str, params: dict[str, Any], given: list[Any], out: Any) -> Callable[..., Any]:
    """The NumPy function for one equation, whose inputs and first output have these avals."""
    p = {key: value for key, value in params.items() if key not in _IGNORED and value is not None}
    clip = "FILL" not in str(p.pop("mode", ""))
    match name, sorted(p):
        case "mul" | "div", _ if out.dtype == np.float32:
            pass  # XLA flushes an underflow to 0, which is then noticed; NumPy would lose digits
        case _, [] if name in _SAME:
            return _SAME[name]
        case "div", []:
            return operator.truediv if out.dtype.kind == "f" else _quotient
        case "pow", []:
            return partial(_typed, np.power, out.dtype)
        case "integer_pow", ["y"]:
            return partial(_product, p["y"]) if p["y"] else _call("__pow__", 0)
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
            return _call("astype", out.dtype)
        case "bitcast_convert_type", [] if out.shape == given[0].shape:
            return _call("view", out.dtype)
        case "reshape", []:
            return _call("reshape", out.shape)
        case "squeeze", ["dimensions"]:
            return operator.itemgetter(
                tuple(0 if d in p["dimensions"] else slice(None) for d in range(given[0].ndim))
            )
        case "rev", ["dimensions"]:
            return partial(np.flip, axis=p["dimensions"])
        case "transpose", ["permutation"]:
            return _call("transpose", p["permutation"])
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
            return _updated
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
            return partial(
                _REDUCE[name[7:]].reduce, axis=tuple(map(int, p["axes"])), dtype=out.dtype
            )
        case "argmax" | "argmin", ["axes"]:
            return partial(_typed, _call(name, int(p["axes"][0])), out.dtype)
        case "cumsum", ["axis", "reverse"] if not p["reverse"]:
            return _call("cumsum", p["axis"], out.dtype)
        case "sort", ["dimension", "num_keys"] if len(given) == 1:
            return partial(_joined, partial(np.sort, axis=p["dimension"] + 1, kind="stable"))
        case "top_k", ["axis", "k"] if p["axis"] == out.ndim - 1:
            return partial(_top, p["k"])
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
            (x, starts, updates), numbers = (each.shape for each in given), p["dimension_numbers"]
            spans = iter(updates[axis] for axis in numbers[0])
            sizes = [1 if d in (*numbers[1], *numbers[3]) else next(spans) for d in range(len(x))]
            return partial(_scatter, _SCATTER[name], _places(x, starts, sizes, numbers, clip))
        case "random_seed", ["impl"] if str(p["impl"]) == "fry" and given[0].dtype == np.uint32:
            return _call("astype", np.uint64)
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
    """How many of a scan's arguments are fixed, and how many are carried."""
    if "ft_in" in params:  # as JAX 0.12 has it
        fixed, carried = params["ft_in"].unpack()[:2]
        return len(list(fixed)), len(list(carried))
    return params["num_consts"], params["num_carry"]


def _pad(widths: Any, x: Any, value: Any) -> Any:
    return np.pad(x, widths, constant_values=value)


class _Builder:
    """Inlines calls, folds constants, and computes each repeated expression once."""

    def __init__(self, arguments: int) -> None:
        self.count, self.steps = arguments, list[tuple[Any, tuple[int, ...], Any]]()
        self.constants: dict[int, Any] = {}
        self._seen: dict[Any, list[int]] = {}

    def _new(self, count: int) -> list[int]:
        self.count += count
        return list(range(self.count - count, self.count))

    def _constant(self, value: Any, dtype: Any = None) -> int:
        value = np.asarray(value, dtype)[()]
        key = (value.dtype, value.tobytes()) if not value.ndim else object()
        if key not in self._seen:
            self._seen[key] = self._new(1)
            self.constants[self.count - 1] = value
        return self._seen[key][0]

    def add(self, closed: Any, arguments: Sequence[int]) -> list[int]:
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
        name, params, outs = equation.primitive.name, equation.params, equation.outvars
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
            state, rows = reads[fixed : fixed + carried], reads[fixed + carried :]
            if len(outs) == carried and all(place in self.constants for place in rows):
                for step in range(params["length"])[:: -1 if params["reverse"] else 1]:
                    row = (self._constant(self.constants[place][step]) for place in rows)
                    state = tuple(self.add(params["jaxpr"], (*reads[:fixed], *state, *row)))
                return state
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
    if getattr(function, "func", function) in (_draw, _threefry):
        return _DRAW
    return 1 + sum(a.size for a in getattr(function, "args", ()) if isinstance(a, Script))


def translate(closed: Any) -> Script:
    arguments = len(closed.jaxpr.invars)
    builder = _Builder(arguments)
    results = builder.add(closed, range(arguments))
    # Backwards: drop what nothing reads, and reuse each slot once its value is dead.
    slots: list[Any] = [None] * arguments
    homes, free, steps = {place: place for place in range(arguments)}, list[int](), []

    def home(place: int) -> int:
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
