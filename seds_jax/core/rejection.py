"""The chance that one fully followed study rejects on one side, as smooth JAX of fixed shape.

Two of the table's cells are held at `Nodes`. In a cohort the other patients divide binomially
between the other two cells. Along that *line* the test's deviate is nearly normal, so its values at
two points give the chance that it passes the critical value. A sample has no line, since its two
counts fix its table.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._vocabulary.inputs import OF_NO_ASSOCIATION
from .deviates import deviate, keep
from .estimands import Estimand
from .nodes import Nodes, binomial_nodes
from .numerics import Real, traced_once
from .table import Strata
from .wald import Plan

# The nodes of the rarer cell that favours the test, and of the rarer that counts against it. The
# first one's lumps last to a greater count, since the null expects less of it.
_FOR_NODES, _AGAINST_NODES = 20, 12
# Wald's test turns on its thinnest cells. So if both cells against the test are so many times
# thinner than either in its favour, those two are held.
_FAR_THINNER = 1.5
_SAMPLE_NODES = 16
_CASES_SCORES, _CASES_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)  # for a nested study
# Abramowitz and Stegun's 26.2.19, highest power first. It is good to 2e-7.
_TAIL = 5.3830e-6, 4.88906e-5, 3.80036e-5, 3.2776263e-3, 2.11410061e-2, 4.98673470e-2
_FAR = 8.0  # standard deviations
# A sample's numbers are rounded. Power then has a sawtooth that no smooth function follows. To keep
# to its troughs, each count is blurred evenly over one patient, and the critical value is raised by
# this share of one patient's effect on the deviate.
_TROUGH, _ONE_PATIENT = 0.15, 1 / 12


def _normal_below(z: Array) -> Array:
    """The normal distribution function. XLA's own is not vectorised on a CPU."""
    side = jnp.where(z > 0, 1, -1)
    distance, series = jnp.minimum(side * z, _FAR), jnp.zeros_like(z)
    for coefficient in _TAIL:
        series = (series + coefficient) * distance
    return 0.5 + side * (0.5 - 0.5 / (1 + series) ** 16)


def _steps(z: Array) -> tuple[Array, Array]:
    """How much the deviate changes from one node to the next: down the rows, and along them."""
    down = jnp.concatenate([z[1:2] - z[:1], (z[2:] - z[:-2]) / 2, z[-1:] - z[-2:-1]])
    along = [z[:, 1:2] - z[:, :1], (z[:, 2:] - z[:, :-2]) / 2, z[:, -1:] - z[:, -2:-1]]
    return keep(down), keep(jnp.concatenate(along, axis=1))


def _rejects(z: Array, variance: Any, rows: Nodes, columns: Nodes, test: Plan) -> Array:
    """At each pair of nodes, the chance of rejecting. The deviate has this mean and variance."""
    (down, along), critical = _steps(z), test.critical
    least_blur: Real = 0.0
    if test.sampling is not None:
        by_one = jnp.sqrt((down / rows.spacing) ** 2 + (along / columns.spacing) ** 2 + 1e-12)
        critical, least_blur = critical + _TROUGH * by_one, _ONE_PATIENT
    variance += down**2 * jnp.maximum(rows.blur, least_blur)
    variance += along**2 * jnp.maximum(columns.blur, least_blur)
    return keep(_normal_below((z - critical) / jnp.sqrt(variance + 1e-6)))


def _cohort(
    analysis: str, estimand: Estimand, s: Strata, n: Array, test: Plan, side: Real
) -> Array:
    chances, place = jnp.stack(s[:4]), np.arange(4)
    rare_against, rare_for = jnp.where(s.fp <= s.fn, 1, 2), jnp.where(s.tp <= s.tn, 0, 3)
    is_thin = _FAR_THINNER * jnp.maximum(s.fp, s.fn) < jnp.minimum(s.tp, s.tn)
    is_thin &= analysis == "wald"
    # For each of the four cells, whether it has this role.
    in_rows = place == rare_against
    in_columns = place == jnp.where(is_thin, 3 - rare_against, rare_for)
    on_line = place == jnp.where(is_thin, rare_for, 3 - rare_against)
    row_chance, column_chance, chance = (
        jnp.where(role, chances, 0).sum() for role in (in_rows, in_columns, on_line)
    )
    rows = binomial_nodes(n, row_chance, _AGAINST_NODES)
    columns = binomial_nodes(n, column_chance, _FOR_NODES)

    share = chance / (1 - row_chance - column_chance)
    line = jnp.maximum(n - rows.counts[:, None] - columns.counts, 0.5)
    spread = keep(jnp.sqrt(line * (share * (1 - share))))
    x = keep(jnp.clip(line * share + spread * np.array([-1, 1], n.dtype)[:, None, None], 0, line))

    def cell(position: int) -> Array:
        held = jnp.where(in_rows[position], rows.counts[:, None], columns.counts)
        free = jnp.where(on_line[position], x, line - x)
        return jnp.where(in_rows[position] | in_columns[position], held, free)

    tp, fp, fn, tn = map(cell, range(4))
    below, above = keep(deviate(analysis, estimand, (tp, fp, fn, tn), test, side))
    mean, variance = keep((below + above) / 2), (above - below) ** 2 / 4
    rejects = _rejects(mean, variance, rows, columns, test)

    # The held counts are correlated. Two terms of Mehler's series turn their own weights into
    # joint ones.
    odds = row_chance * column_chance / ((1 - row_chance) * (1 - column_chance))
    correlation = -jnp.sqrt(odds) / (rows.kept * columns.kept)
    u, v = rows.score[:, None], columns.score
    joint = 1 + correlation * u * v + correlation**2 / 2 * (u**2 - 1) * (v**2 - 1)
    return (rows.weight[:, None] * columns.weight * joint * rejects).sum()


def _two_samples(
    analysis: str,
    estimand: Estimand,
    s: Strata,
    sizes: tuple[Array, Array],
    known: Array,
    test: Plan,
    side: Real,
) -> Array:
    """For so many cases and controls. For `known` see `wald_fit`."""

    def split(trials: Array, first: Array, second: Array) -> tuple[Nodes, Array, Array]:
        rarer = binomial_nodes(trials, jnp.minimum(first, second) / (first + second), _SAMPLE_NODES)
        few, many = rarer.counts, jnp.maximum(trials - rarer.counts, 0)
        return rarer, jnp.where(first < second, few, many), jnp.where(first < second, many, few)

    (rows, tp, fn), (columns, fp, tn) = split(sizes[0], s.tp, s.fn), split(sizes[1], s.fp, s.tn)
    tp, fp, fn, tn = jnp.broadcast_arrays(tp[:, None], fp, fn[:, None], tn)
    z = keep(deviate(analysis, estimand, (tp, fp, fn, tn), test, side, known))
    return rows.weight @ _rejects(z, 0, rows, columns, test) @ columns.weight


@traced_once
def rejection_chance(
    analysis: str, estimand: Estimand, s: Strata, n: Array, test: Plan, side: Real
) -> Array:
    """For one design, on the `side` 1 that favours the test or the side -1 against it.

    The plan's `inflation` is not applied.
    """
    if analysis in OF_NO_ASSOCIATION:
        exchanged = zip(s[:4], (s.fn, s.tn, s.tp, s.fp), strict=True)
        tp, fp, fn, tn = (jnp.where(side > 0, own, other) for own, other in exchanged)
        s = s._replace(tp=tp, fp=fp, fn=fn, tn=tn)
    if test.sampling is None:
        return _cohort(analysis, estimand, s, n, test, side)
    if (ratio := test.sampling.nested) is None:
        cases, controls = test.sampling.assayed(s.events)
        return _two_samples(analysis, estimand, s, (n * cases, n * controls), s.events, test, side)

    def with_cases(score: Array) -> Array:
        p = s.events
        cases = n * p + jnp.sqrt(n * p * (1 - p)) * score + (1 - 2 * p) * (score**2 - 1) / 6
        cases = jnp.clip(cases, 0.5, jnp.maximum(n - 0.5, 0.5))
        controls = jnp.maximum(jnp.minimum(cases * ratio, n - cases), 0.5)
        return _two_samples(analysis, estimand, s, (cases, controls), n, test, side)

    each = jax.vmap(with_cases)(jnp.asarray(_CASES_SCORES, n.dtype))
    return each @ (_CASES_WEIGHTS / _CASES_WEIGHTS.sum()).astype(n.dtype)
