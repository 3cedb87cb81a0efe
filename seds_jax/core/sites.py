"""Patients who come in clusters, such as sites: their model, and the variance that they show.

The patients are shared evenly among the sites. Each site has chances of its own for the four cells,
which are Dirichlet around the design's, and vary just enough to give the design effect. In a
case-control study the cases and the controls are each shared evenly, and each has that effect.

The analysis estimates the design effect from the sites, divides the counts by it, and takes its
critical value from Student's t on one degree of freedom fewer than there are sites.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import legendre

from .numerics import Real, namespace_of, traced_once
from .table import Cells
from .variates import Draws, dirichlet_weights, keep, split

MOST_SITES = 100  # that a plan counts. With more, a size would be lower by under 2%.
_NODES, _WEIGHTS = legendre.leggauss(48)
_NEWTON_STEPS = 10


class Sites(NamedTuple):
    """All that an analysis needs to know of a study's sites, besides their total counts."""

    number: Any
    products: Any  # 4 x 4: the sum over the sites of each count times each, for tp, fp, fn and tn


def sites_among(patients: Any, design_effect: Any, clusters: Any = None) -> Any:
    """How many sites the model gives these patients, for JAX or NumPy.

    Sites cannot have a design effect above their size, which may leave fewer than `clusters`. If no
    number is given, the clusters are small: each has twice the design effect in patients.
    """
    xp = namespace_of(patients, design_effect, clusters)
    most = patients / xp.maximum(design_effect, 1) * (1 + 1e-12)
    number = most / 2 if clusters is None else xp.minimum(most, clusters)
    return xp.clip(xp.floor(number), 2, MOST_SITES)


@traced_once
def student_critical(tail: Real, degrees: Real) -> Array:
    """The value that Student's t exceeds with the chance `tail`, for 1 to 100 degrees of freedom.

    With t = sqrt(degrees) / tan(angle), the tail is the integral of sin^(degrees - 1) from 0 to the
    angle, over that to pi. Its logarithm is concave in the angle's, so Newton's method settles.
    """
    tail, degrees = jnp.broadcast_arrays(tail, degrees * 1.0)
    nodes, weights = ((each / 2).astype(tail.dtype) for each in (_NODES + 1, _WEIGHTS))

    def relative_mean(angle: Array) -> Array:
        """The integrand's mean up to the angle, over its value there."""
        ratios = jnp.sin(angle[..., None] * nodes) / jnp.sin(angle)[..., None]
        return (ratios ** (degrees[..., None] - 1) * weights).sum(axis=-1)

    right_angle = jnp.full_like(tail, math.pi / 2)
    wanted = jnp.log(tail * math.pi * relative_mean(right_angle))

    def step(_: int, angle: Array) -> Array:
        mean = relative_mean(angle)
        found = jnp.log(angle * mean) + (degrees - 1) * jnp.log(jnp.sin(angle))
        return angle * jnp.exp((wanted - found) * mean)

    return jnp.sqrt(degrees) / jnp.tan(lax.fori_loop(0, _NEWTON_STEPS, step, right_angle))


def _concentration(patients: Array, sites: Array, design_effect: Array) -> Array:
    """The sum of the Dirichlet's parameters that gives evenly shared patients this effect."""
    each, extra = jnp.divmod(patients, sites)
    mean_size = each + extra * (each + 1) / jnp.maximum(patients, 1)  # that a patient's site has
    return jnp.clip((mean_size - design_effect) / jnp.maximum(design_effect - 1, 1e-9), 0.01, 1e9)


def draw_sites(
    draws: Draws, chances: Cells, groups: Sequence[Array], sites: Array, design_effect: Array
) -> tuple[Cells, Sites]:
    """Random tables of clustered patients. `chances` are those of tp, fp, fn and tn.

    `groups` holds a cohort's patients, or else the fixed numbers of cases and of controls.
    """
    tp, fp, fn, tn = chances
    scales = [_concentration(patients, sites, design_effect) for patients in groups]
    if len(groups) == 2:
        scales = [scales[0] / (tp + fn), scales[1] / (fp + tn)]
    by_cell = tp * scales[0], fp * scales[-1], fn * scales[0], tn * scales[-1]
    shapes = jnp.stack(jnp.broadcast_arrays(*map(jnp.atleast_1d, by_cell)))
    zero = jnp.zeros(draws.studies.size, jnp.float32)

    def add_site(site: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        sizes = [zero + (n // sites + (site < n % sites)).astype(zero.dtype) for n in groups]
        if len(groups) == 1:
            levels = draws.part(site).levels(3, 4)
            weights = dirichlet_weights(levels, shapes).reshape(2, 2, -1)
            cases, others = weights[0] + weights[1]
            sizes = list(split(keep(levels.row(2).row(2)), sizes[0], cases, others))
            of_results = levels.row(2).row(slice(2))
        else:
            levels = draws.part(site).levels(3, 2, 2)
            weights = dirichlet_weights(levels, shapes.reshape(2, 2, -1))
            of_results = levels.row(2).row(0)
        counts = split(keep(of_results), keep(jnp.stack(sizes)), weights[0], weights[1])
        table = keep(jnp.concatenate(counts).astype(float))
        return sums[0] + table, sums[1] + table * table[:, None]

    start = jnp.zeros((4, zero.size)), jnp.zeros((4, 4, zero.size))
    (tp, fp, fn, tn), products = lax.fori_loop(0, sites.astype(int), add_site, start)
    return (tp, fp, fn, tn), Sites(sites, products)


def estimated_design_effect(weights: Sequence[Any], cells: Cells, sites: Sites) -> Any:
    """The design effect of a statistic whose slopes in the four counts are `weights`.

    It is the variance between the sites over that of independent patients, and at least 1. The
    arrays may be JAX's or NumPy's.
    """
    xp = namespace_of(*cells)
    mean = sum(w * count for w, count in zip(weights, cells, strict=True)) / sum(cells)
    weights = [weight - mean for weight in weights]
    independent = sum(w * w * count for w, count in zip(weights, cells, strict=True))
    between = sum(
        first * second * sites.products[i][j]
        for i, first in enumerate(weights)
        for j, second in enumerate(weights)
    )
    between = between * sites.number / (sites.number - 1)
    return xp.maximum(between / xp.maximum(independent, 1e-300), 1)
