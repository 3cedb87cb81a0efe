"""The standard normal distribution, with its digits in both tails."""

import math
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from .numerics import Real, traced_once

# Wichura's rational approximations (Applied Statistics 37, 1988, algorithm AS 241), for the
# middle, the tails and the far tails: a numerator and a denominator, highest power first.
_RATIONALS = np.array([
    [2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665],
    [5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0],
    [0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835],
    [1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0],
    [2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103],
    [2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0],
])  # fmt: skip


@traced_once
def _quantile_value(p: Real) -> Array:
    p = jnp.asarray(p, jnp.result_type(p, float))
    offset = p - 0.5
    depth = jnp.sqrt(-jnp.log(jnp.minimum(p, 1 - p)))
    middle, far = jnp.abs(offset) <= 0.425, depth > 5
    x = jnp.where(middle, 0.180625 - offset * offset, depth - jnp.where(far, 5, 1.6))[..., None]
    total, *rest = _RATIONALS.T.astype(p.dtype)
    for coefficients in rest:
        total = total * x + coefficients
    a, b, c, d, e, f = jnp.unstack(total, axis=-1)
    top = jnp.where(middle, offset * a, jnp.sign(offset) * jnp.where(far, e, c))
    bottom = jnp.where(middle, b, jnp.where(far, f, d))
    return top / jnp.where(depth == jnp.inf, 0, bottom)


_differentiable = jax.custom_jvp(_quantile_value)
# One over the density. Autodiff would go through every polynomial of the approximation.
_differentiable.defjvps(lambda step, z, _: step * (math.sqrt(math.tau) * jnp.exp(z * z / 2)))
_quantile = traced_once(_differentiable)


@traced_once
def normal_tails(z: Real) -> tuple[Array, Array]:
    """P(Z < z) and P(Z > z), each to full relative precision."""
    right = z >= 0
    # Without the barrier XLA would evaluate the series again for each use of either tail.
    small = lax.optimization_barrier(0.5 * erfc(jnp.where(right, z, -z) * math.sqrt(0.5)))
    return jnp.where(right, 1 - small, small), jnp.where(right, small, 1 - small)


def normal_quantile(p: Real) -> Real:
    """The standard normal quantile. A Python float stays one, so it promotes no array's dtype."""
    return NormalDist().inv_cdf(p) if type(p) is float else _quantile(p)
