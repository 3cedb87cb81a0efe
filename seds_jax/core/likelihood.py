"""The likelihood-ratio test of any contrast against any null, with Barndorff-Nielsen's adjustment.

The data are two or three independent binomials, whose log odds are t. Let t^ be the observed log
odds, and t~ the likeliest at which the contrast equals its null. There the contrast has the
gradient g and the Hessian H, and the log likelihood has the gradient m g. With J the diagonal
matrix of the binomials' variances:

    r  = sign(estimate - null) sqrt(2 (log likelihood at t^ - log likelihood at t~))
    q  = g'(t^ - t~) sqrt(det J^ / g' adj(J~ + m H) g)
    r* = r + log(q / r) / r

Under the null r* is normal to a far better order than r or Wald's statistic, which is why its test
holds its level with few events. With a null of no association it is close to Fisher's mid-p test,
but unlike that it takes any null, and counts that are not whole.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .estimands import Estimand
from .numerics import Real, log_ratio
from .table import from_cells
from .wald import Plan

# The statistic is not defined for an empty cell, so each count is taken to be at least this.
LEAST_COUNT = 0.25
_LONGEST_STEP = 1.5  # in a log odds; a longer one may overshoot where a risk is near 0 or 1
_MOST_STEPS, _SETTLED = 30, 1e-7  # a table near a critical value settles in 5 to 10 steps
_SMALL_ROOT = 0.05  # nearer to 0 than this, log(q / r) / r would lose its digits


class _Counts(NamedTuple):
    successes: Array
    failures: Array


Contrast = Callable[..., Array]  # of the binomials' log odds
Matrix = dict[tuple[int, int], Array]


def _chances(log_odds: Array) -> tuple[Array, Array]:
    """The chances of a success and of a failure, each with all its digits."""
    odds = jnp.exp(log_odds)
    failure = 1 / (1 + odds)
    return odds * failure, failure


def _model(
    estimand: Estimand, cells: Sequence[Array], test: Plan, known: Any
) -> tuple[list[_Counts], Contrast]:
    """The independent counts of a study, and its effect as a function of their log odds."""
    tp, fp, fn, tn = (jnp.maximum(cell, LEAST_COUNT) for cell in jnp.broadcast_arrays(*cells))

    def of_risks(positive: Array, negative: Array) -> Array:
        (p1, q1), (p0, q0) = _chances(positive), _chances(negative)
        return estimand.effect(from_cells(p1, q1, p0, q0, p1 * q0 - p0 * q1))

    def of_rates(cases: Array, controls: Array, outcome: Array | None = None) -> Array:
        (se, fnr), (fpr, sp) = _chances(cases), _chances(controls)
        ill, well = (known, 1 - known) if outcome is None else _chances(outcome)
        youden = se * sp - fpr * fnr
        table = from_cells(ill * se, well * fpr, ill * fnr, well * sp, ill * well * youden)
        return estimand.effect(table)

    if test.sampling is None:
        return [_Counts(tp, fp), _Counts(fn, tn)], of_risks
    counts = [_Counts(tp, fn), _Counts(fp, tn)]
    if test.sampling.nested is not None:
        counts.append(_Counts(tp + fn, jnp.maximum(known - tp - fn, LEAST_COUNT)))
    return counts, of_rates


def _derivatives(contrast: Contrast, at: Sequence[Array]) -> tuple[Array, list[Array], Matrix]:
    """The contrast of each table, with its gradient and its Hessian."""
    places = range(len(at))

    def along(place: int, function: Contrast) -> Contrast:
        def moved(*point: Array) -> Any:
            def of_one(value: Array) -> Any:
                return function(*point[:place], value, *point[place + 1 :])

            return jax.jvp(of_one, (point[place],), (jnp.ones_like(point[place]),))

        return moved

    slopes, bends = {}, {}
    for i, j in itertools.combinations_with_replacement(places, 2):
        (value, slopes[i]), (_, bend) = along(j, along(i, contrast))(*at)
        bends[i, j] = bends[j, i] = bend
    return value, [slopes[i] for i in places], bends


def _adjugate(matrix: Matrix, size: int) -> Matrix:
    """The inverse of a symmetric matrix of size 2 or 3, times its determinant."""
    if size == 2:
        return {(i, j): matrix[1 - i, 1 - j] * (1 if i == j else -1) for i, j in matrix}
    return {
        (i, j): matrix[(i + 1) % 3, (j + 1) % 3] * matrix[(i + 2) % 3, (j + 2) % 3]
        - matrix[(i + 1) % 3, (j + 2) % 3] * matrix[(i + 2) % 3, (j + 1) % 3]
        for i, j in matrix
    }


def _times(matrix: Matrix, vector: Sequence[Array]) -> list[Array]:
    places = range(len(vector))
    return [jnp.asarray(sum(matrix[i, j] * vector[j] for j in places)) for i in places]


def _dot(first: Sequence[Array], second: Sequence[Array]) -> Array:
    return jnp.asarray(sum(a * b for a, b in zip(first, second, strict=True)))


class _Fit(NamedTuple):
    """One step on the way to the likeliest log odds under the null."""

    log_odds: list[Array]
    multiplier: Array  # m
    last_step: Array  # the greatest change in a log odds that led here
    gradient: list[Array]  # g, before that step
    information: Array  # g' adj(J + m H) g, before that step


def _newton_step(counts: list[_Counts], contrast: Contrast, null: Real, fit: _Fit) -> _Fit:
    """Newton's step for the equations: the score is m g, and the contrast is the null."""
    effect, gradient, hessian = _derivatives(contrast, fit.log_odds)
    score, variances, size = [], [], len(counts)
    for (successes, failures), log_odds in zip(counts, fit.log_odds, strict=True):
        p, q = _chances(log_odds)
        score.append(successes * q - failures * p)
        variances.append((successes + failures) * p * q)

    def inverted(multiplier: Real) -> tuple[Matrix, Array]:
        """The adjugate and the determinant of J + m H."""
        matrix = {(i, j): (i == j) * variances[i] + multiplier * h for (i, j), h in hessian.items()}
        adjugate = _adjugate(matrix, size)
        return adjugate, jnp.asarray(sum(matrix[0, j] * adjugate[0, j] for j in range(size)))

    curved, plain = inverted(fit.multiplier), inverted(0.0)
    information, without_curvature = (
        _dot(gradient, _times(a, gradient)) for a, _ in (curved, plain)
    )
    # Far from the answer the curvature may point uphill, and the step then does without it.
    is_sound = (information > 0.1 * without_curvature) & (jnp.abs(curved[1]) > 1e-6 * plain[1])
    adjugate, determinant = jax.tree.map(lambda a, b: jnp.where(is_sound, a, b), curved, plain)
    by_gradient, by_score = _times(adjugate, gradient), _times(adjugate, score)
    multiplier = _dot(by_gradient, score) + (effect - null) * determinant
    multiplier /= _dot(by_gradient, gradient)
    step = [(a - multiplier * b) / determinant for a, b in zip(by_score, by_gradient, strict=True)]
    length = functools.reduce(jnp.maximum, map(jnp.abs, step))
    share = _LONGEST_STEP / jnp.maximum(length, _LONGEST_STEP)
    moved = [at + share * move for at, move in zip(fit.log_odds, step, strict=True)]
    multiplier = fit.multiplier + share * (multiplier - fit.multiplier)
    return lax.optimization_barrier(_Fit(moved, multiplier, length, gradient, information))


@functools.partial(jax.jit, static_argnames="steps")
def adjusted_root(
    estimand: Estimand,
    cells: Sequence[Array],
    test: Plan,
    known: Any = None,
    steps: int | None = None,
) -> Array:
    """The statistic r* of the counts tp, fp, fn and tn, against the plan's null.

    `known` is a nested study's cohort size, or a case-control study's prevalence. Newton's method
    may not settle for a table that is very far from the null, which then gets an infinite r*.
    With a fixed number of `steps` it has a derivative, and is large but finite for such a table.
    """
    counts, contrast = _model(estimand, cells, test, known)
    observed = [log_ratio(s, f, s - f) for s, f in counts]
    gap = contrast(*observed) - test.null
    zero = jnp.zeros_like(gap)

    def is_moving(state: tuple[Array, _Fit]) -> Array:
        return (state[0] < _MOST_STEPS) & (state[1].last_step > _SETTLED).any()

    def step(state: tuple[Array, _Fit]) -> tuple[Array, _Fit]:
        return state[0] + 1, _newton_step(counts, contrast, test.null, state[1])

    start = _Fit([each + zero for each in observed], zero, zero + 1, [zero] * len(counts), zero)
    if steps is None:
        fit = lax.while_loop(is_moving, step, (jnp.asarray(0), start))[1]
    else:
        fit = lax.fori_loop(0, steps, lambda count, fit: step((count, fit))[1], start)

    deviance, information = zero, zero + 1
    for (successes, failures), log_odds in zip(counts, fit.log_odds, strict=True):
        trials = successes + failures
        for count, chance in zip((successes, failures), _chances(log_odds), strict=True):
            deviance += 2 * count * log_ratio(count, trials * chance, count - trials * chance)
        information *= successes * failures / trials
    root = jnp.sqrt(jnp.maximum(deviance, _SMALL_ROOT**2))
    distance = _dot(fit.gradient, [a - b for a, b in zip(observed, fit.log_odds, strict=True)])
    if steps is not None:
        ratio = jnp.clip(distance**2 * information / (fit.information * root**2), 1e-3, 1e3)
        adjustment = log_ratio(ratio, 1.0, ratio - 1) / jnp.maximum(root**2, 0.5)
        return jnp.sign(gap) * root * jnp.maximum(1 + adjustment / 2, 0)
    q = jnp.abs(distance) * jnp.sqrt(information / fit.information)
    adjusted = jnp.where(root > _SMALL_ROOT, root + log_ratio(q, root, q - root) / root, 0)
    return jnp.sign(gap) * jnp.where(fit.last_step <= _SETTLED, adjusted, jnp.inf)
