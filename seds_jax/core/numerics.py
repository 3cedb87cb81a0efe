"""Numeric primitives that keep their digits in the tails and vectorise on a CPU."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Real = Array | float
_STRUCTURES_KEPT = 16  # by `traced_once`; a judgement, since one question needs only a few
_Function = TypeVar("_Function", bound=Callable[..., Any])

# (2 atanh(s) - 2 s) / s^3 as a Chebyshev fit in s^2 on [0, 0.041], highest power first.
# It leaves a relative error of 7e-17 in the logarithm.
_ATANH = (
    0.1516182796315272,
    0.15278874741359277,
    0.18184810320529254,
    0.22222178994930544,
    0.2857142886794845,
    0.39999999999238706,
    0.6666666666666698,
)
_MANTISSA_BITS, _BIAS = 52, 1023
_BITS_OF_ONE = _BIAS << _MANTISSA_BITS
_BITS_OF_2_TO_52 = _BIAS + _MANTISSA_BITS << _MANTISSA_BITS
# Where the power of two changes. XLA may compute an argument twice, with different rounding, and
# the two must fall on one side. Round numbers such as 1 / 0.375 would land on exactly a half.
_NEARLY_HALF = int((0.5 + 1e-6 * math.pi) * 2**_MANTISSA_BITS)


def namespace_of(*values: Any) -> Any:
    """NumPy, unless a value is JAX's. Plain numbers have no `__array_namespace__` to ask."""
    return jnp if any(isinstance(value, Array) for value in values) else np


def least_of(*values: Any) -> Any:
    """The elementwise minimum."""
    return functools.reduce(namespace_of(*values).minimum, values)


def traced_once(function: _Function) -> _Function:
    """`jit`, for a piece that kernels use many times. Tracing is most of a first answer's time.

    XLA and the NumPy tier both inline it. Text and booleans given by position are static.
    """

    # JAX keeps a trace as long as its function lives, and an argument's structure may hold a user's
    # own function. So each structure gets a copy of the function, and the oldest are let go.
    @functools.lru_cache(maxsize=_STRUCTURES_KEPT)
    def jitted(static: tuple[int, ...], structure: Any) -> Any:
        copy = functools.wraps(function)(lambda *values, **named: function(*values, **named))
        return jax.jit(copy, static_argnums=static)

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        static = tuple(
            place for place, value in enumerate(arguments) if isinstance(value, str | bool)
        )
        return jitted(static, jax.tree.structure((arguments, named)))(*arguments, **named)

    return cast(_Function, call)


def _is_double(*values: Real) -> bool:
    return bool(jnp.result_type(*values) == jnp.float64)


def _polynomial_log_ratio(top: Array, bottom: Array, gap: Array) -> Array:
    # A double's bits are its log2 to within 0.09, so their difference gives the power of two
    # that brings the ratio near 1. What is left is 2 atanh(s), with |s| < 0.2.
    top_bits, bottom_bits = (lax.bitcast_convert_type(x, jnp.int64) for x in (top, bottom))
    bits = top_bits - bottom_bits + (_BITS_OF_ONE + _NEARLY_HALF)
    scale = lax.bitcast_convert_type(bits & (-1 << _MANTISSA_BITS), jnp.float64)
    scaled = bottom * scale
    s = jnp.where(scale == 1, gap, top - scaled) / (top + scaled)
    square = s * s
    fourth = square * square
    # In pairs: these loops wait on chains of dependent operations, as well as on their number.
    c6, c5, c4, c3, c2, c1, c0 = _ATANH
    high = (c3 + c4 * square) + fourth * (c5 + c6 * square)
    series = (2 + c0 * square) + fourth * ((c1 + c2 * square) + fourth * high)
    # AVX2 cannot convert a 64-bit integer, but the last bits of 2^52 are a double's units.
    units = lax.shift_right_logical(bits, np.int64(_MANTISSA_BITS)) | _BITS_OF_2_TO_52
    exponent = lax.bitcast_convert_type(units, jnp.float64) - (2.0**_MANTISSA_BITS + _BIAS)
    # It has a loop to itself, since successive designs overlap only in a short one.
    return lax.optimization_barrier(exponent * math.log(2) + s * series)


def _library_log_ratio(top: Array, bottom: Array, gap: Array) -> Array:
    return jnp.sign(gap) * jnp.log1p(jnp.abs(gap) / jnp.minimum(top, bottom))


@jax.custom_jvp
def _log_ratio(top: Real, bottom: Real, gap: Real) -> Array:
    return _log_ratio_value(top, bottom, gap)


@traced_once
def log_ratio(top: Real, bottom: Real, gap: Real) -> Array:
    """log(top / bottom), given gap = top - bottom. Both are positive, and within 1e300-fold.

    The caller knows the gap without cancellation, so a ratio near 1 keeps every digit. XLA's
    float64 logarithm is not vectorised on a CPU; only there does a polynomial replace it.
    """
    return _log_ratio(top, bottom, gap)


@traced_once
def _log_ratio_value(top: Real, bottom: Real, gap: Real) -> Array:
    dtype = jnp.result_type(top, bottom, gap, float)
    operands = jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in (top, bottom, gap)))
    if not _is_double(*operands):
        return _library_log_ratio(*operands)
    return lax.platform_dependent(*operands, cpu=_polynomial_log_ratio, default=_library_log_ratio)


@_log_ratio.defjvp
def _log_ratio_jvp(primals: tuple[Real, ...], tangents: tuple[Real, ...]) -> tuple[Array, Array]:
    top, bottom, gap = primals
    d_top, d_bottom, d_gap = tangents
    value = log_ratio(top, bottom, gap)
    # The same derivative twice: through the gap it does not cancel near 1, nor without it near 0.
    slope = jnp.where(
        2 * top > bottom, (d_gap - d_bottom * (gap / bottom)) / top, d_top / top - d_bottom / bottom
    )
    return value, slope.astype(value.dtype)


@traced_once
def add_fractions(a: Real, b: Real, c: Real, d: Real) -> Array:
    """a / b + c / d, with one division where the exponent range has room for the products."""
    if _is_double(a, b, c, d):
        return jnp.divide(a * d + c * b, b * d)
    return jnp.divide(a, b) + jnp.divide(c, d)


@traced_once
def round_up(size: Real) -> Array:
    """The next whole number, forgiving rounding error: 10 / 0.09999999999999999 gives 100."""
    return jnp.ceil(size * (1 - (1e-12 if _is_double(size) else 3e-7)))
