"""The envelope: the least and the greatest size over a region of tests and of prevalence.

A region is spanned by three inputs. A *place* in it is a point of the unit cube, which says how far
along each of their ranges it lies. `SmoothEnvelope` finds the extremes of the smooth size in pure
JAX, and `FinishedEnvelope` verifies the sizes around them.
"""

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import core
from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs, Kernel
from .._power.columns import Columns, rows_of, without
from .._studies.common import first_that_holds, point_of, threshold_of
from .._studies.study import Study, Traits, labelled
from .._studies.verification import verified_sizes
from .._vocabulary.flags import Status
from .._vocabulary.inputs import FORMULA_RULES
from ..core import Estimand, Plan
from ..core.precision import wilson_bound
from ..core.safeguards import corrected_strata
from ..solvers.box import ascend_in_cube, lattice, maximize_in_cube
from .finishing import finishing_kernel, is_finished, power_at_n, simulates, smooth_answers
from .limits import within

_ENDS = ("min", "max")
# The variables by which the smooth search tells the finishing one where each extreme lies.
_PLACE_OF = {end: tuple(f"place {axis} of {end}" for axis in range(3)) for end in _ENDS}
_COARSE_SIDE = 3  # a refined size is slow, so it is scanned only at corners and midpoints


def _axes(inputs: Collection[str]) -> tuple[str, ...]:
    """Name the three inputs that span the region. Each has a value, or the ends of a range."""
    names = ("auc", "threshold", "se", "sp", "prevalence")
    return tuple(name for name in names if name in inputs or f"{name}_from" in inputs)


def _reported(inputs: Collection[str]) -> tuple[str, ...]:
    """Name the inputs by which a result says where each extreme falls."""
    if "auc" in _axes(inputs):
        return ("auc", "threshold", "se", "sp", "prevalence")
    return ("se", "sp", "prevalence")


def _inputs_at(inputs: Inputs, place: Any) -> Answers:
    """Return the region's three inputs at a place, or at many."""

    def across(name: str, share: Array) -> Array:
        if name in inputs:
            return inputs[name] + 0 * share
        return inputs[f"{name}_from"] * (1 - share) + inputs[f"{name}_to"] * share

    if "tp" not in inputs:
        return {name: across(name, share) for name, share in zip(_axes(inputs), place, strict=True)}
    # A pilot's joint score region: z(Se)^2 + z(Sp)^2 is at most the chi-squared quantile on 2 df.
    # The square is mapped onto that disc.
    radius = jnp.sqrt(-2 * jnp.log1p(-inputs["confidence"]))
    u, v = 2 * place[0] - 1, 2 * place[1] - 1
    se = wilson_bound(inputs["tp"], inputs["fn"], radius * u * jnp.sqrt(1 - v**2 / 2))
    sp = wilson_bound(inputs["tn"], inputs["fp"], radius * v * jnp.sqrt(1 - u**2 / 2))
    rates = {"se": within(inputs, "se", se), "sp": within(inputs, "sp", sp)}
    return {**rates, "prevalence": across("prevalence", place[2])}


def _described(inputs: Inputs, place: Any) -> Answers:
    """Return the `_reported` inputs at a place, and whether a pilot's region "is cut" there."""
    own = _inputs_at(inputs, place)
    point = point_of({**inputs, **own})
    found = {"se": point.se, "sp": point.sp, **own, "is cut": jnp.asarray(False)}
    if "auc" in own:
        found["threshold"] = threshold_of({**inputs, **own})
    if "tp" in inputs:
        for rate, end in itertools.product(("se", "sp"), ("from", "to")):
            found["is cut"] |= found[rate] == inputs[f"{rate}_{end}"]
    return found


# The smooth envelope


@dataclass(frozen=True)
class _SmoothSizes:
    """The smooth sizes over one design's region."""

    study: Study
    inputs: Inputs
    test: Plan

    def strata(self, place: Array) -> core.Strata:
        there = {**self.inputs, **_inputs_at(self.inputs, place)}
        return core.strata(point_of(there), there["prevalence"])

    def size(self, rule: str, place: Array) -> Array:
        """Return the size by this rule at a place, or many. It is infinite where there is none."""

        def at_one(*shares: Array) -> Array:
            there = {**self.inputs, **_inputs_at(self.inputs, shares)}
            design = self.study.design(there, point_of(there), self.test)
            has_size = self.study.slack(design).least > 0
            return jnp.where(has_size, self.study.smooth_size(design, rule), jnp.inf)

        return jnp.vectorize(at_one)(*place)

    def extremes(self, rule: str, signs: Array) -> tuple[Array, Array]:
        """Find where each sign times a formula's size is greatest, and that value."""

        def extreme(sign: Array) -> tuple[Array, Array]:
            return maximize_in_cube(lambda place: sign * self.size(rule, place))

        return jax.vmap(extreme)(signs)

    def refined_extremes(self, signs: Array, by_formula: Array) -> tuple[Array, Array]:
        """Climb to each from the best of a coarse lattice and the formula's two extremes."""
        places = jnp.vstack([by_formula, lattice(_COARSE_SIDE).T])
        sizes = jax.vmap(functools.partial(self.size, "refined"))(places)

        def extreme(sign: Array) -> tuple[Array, Array]:
            start = places[jnp.argmax(sign * sizes)]
            return ascend_in_cube(lambda place: sign * self.size("refined", place), start)

        return jax.lax.map(extreme, signs)


def _has_pole(estimand: Estimand, s: core.Strata, test: Plan) -> Array:
    """Say whether the continuity correction's effect crosses the null among these tables."""
    corrected = corrected_strata(s, core.efficiency(estimand, s, test), test)
    is_above = estimand.effect(corrected) > test.null
    return is_above.any() & ~is_above.all()


@dataclass(frozen=True)
class SmoothEnvelope:
    """One design's envelope, in pure JAX."""

    study: Study
    rule: str

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study = labelled(self.study, labels)
        test = jax.lax.optimization_barrier(study.sampling.plan(inputs))
        sizes, signs = _SmoothSizes(study, inputs, test), jnp.array([-1.0, 1.0])
        # A refined size is sought from the extremes of the paper's size that it is never under.
        is_refined = study.terms.is_refined and self.rule not in FORMULA_RULES
        places, extremes = sizes.extremes("least" if is_refined else self.rule, signs)

        # A search that climbs towards no size stops at some large number, so look around too.
        nearby = jnp.clip(places[1][:, None] + 1e-3 * (lattice() - 0.5), 0, 1)
        checked = jnp.concatenate([lattice(), nearby], axis=1)
        is_unbounded = jnp.isinf(extremes[1]) | jnp.isinf(sizes.size("wald", checked)).any()
        reaches_chance = jnp.asarray(False)
        if study.estimand is not None:
            reaches_chance = (sizes.strata(checked).determinant <= 0).any()
            if study.terms.is_refined and self.rule == "final":
                is_unbounded |= _has_pole(study.estimand, sizes.strata(checked), test)

        if is_refined:
            places, extremes = sizes.refined_extremes(signs, places)
        least, greatest = signs * extremes
        answers: Answers = {
            "n_min": jnp.where(jnp.isinf(least), jnp.nan, core.round_up(least)),
            "n_max": jnp.where(is_unbounded, jnp.nan, core.round_up(greatest)),
        }
        at_min, at_max = _described(inputs, places[0]), _described(inputs, places[1])
        for name in _reported(inputs):
            answers[f"{name}_at_min"] = jnp.where(jnp.isinf(least), jnp.nan, at_min[name])
            answers[f"{name}_at_max"] = at_max[name]
        for end, place in zip(_ENDS, places, strict=True):
            answers |= dict(zip(_PLACE_OF[end], place, strict=True))
        statuses = {
            Status.no_better_than_chance: reaches_chance,
            Status.infeasible: is_unbounded,
            Status.at_bound: at_max["is cut"],
        }
        return {**answers, "status": first_that_holds(statuses, Status.ok)}


# Finishing it on verified sizes. Those are a jagged step function, so the region's corners are
# verified too, and then the neighbours of the best place so far, ever closer to it.

_CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
_NEIGHBOURS = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_STEPS = 1 / 16, 1 / 48  # to those neighbours, as shares of each range; a judgement
_PLACE = ("first share", "second share", "third share")


def _place_kernel(inputs: Inputs) -> Answers:
    return _described(inputs, [inputs[name] for name in _PLACE])


class _Regions:
    """Verifies designs inside the envelopes' regions, of which there is one for each row."""

    def __init__(self, study: Study, inputs: Columns) -> None:
        self._study = study
        self._inputs = inputs
        self._is_range = np.array([name not in inputs for name in _axes(inputs)])

    def described(self, rows: np.ndarray, place: np.ndarray) -> dict[str, np.ndarray]:
        """Return `_described` at one place in each of these rows."""
        inputs = {**rows_of(self._inputs, rows), **dict(zip(_PLACE, place.T, strict=True))}
        return for_each_design(_place_kernel, (*_reported(self._inputs), "is cut"), inputs, 1024)

    def designs(self, rows: np.ndarray, place: np.ndarray) -> dict[str, np.ndarray]:
        """Return the study's inputs at one place in each of these rows."""
        there = self.described(rows, place)
        others = without(rows_of(self._inputs, rows), ("auc", "threshold"))
        return others | {name: there[name] for name in ("se", "sp", "prevalence")}

    def _sizes(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Verify `places` of shape (rows, points, 3). A size that no method finds is infinite."""
        flat_places = (places * self._is_range).reshape(-1, 3)
        asked = np.column_stack([rows.repeat(places.shape[1]), flat_places])
        distinct, which = np.unique(asked, axis=0, return_inverse=True)
        designs = self.designs(distinct[:, 0].astype(int), distinct[:, 1:])
        sizes = verified_sizes(self._study, designs, simulate=simulates(self._study))
        return np.where(np.isnan(sizes), np.inf, sizes)[which].reshape(places.shape[:2])

    def extreme(
        self, rows: np.ndarray, place: np.ndarray, sign: int, is_bounded: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the place of the greatest size, or with a `sign` of -1 the least; and that size.

        Where the region reaches designs that have no size, only `place` itself is verified.
        """
        here = place[:, None]
        for step in _STEPS:
            places = np.clip(here + step * _NEIGHBOURS, 0, 1)
            if step == _STEPS[0]:
                corners = np.broadcast_to(_CORNERS, (rows.size, *_CORNERS.shape))
                places = np.concatenate([places, corners], axis=1)
            places = np.where(is_bounded[:, None, None], places, here)
            sizes = self._sizes(rows, places)
            best = np.arange(rows.size), (sign * sizes).argmax(axis=1)
            here = places[best][:, None]
        return here[:, 0], sizes[best]


@dataclass(frozen=True)
class FinishedEnvelope:
    """A kernel of flat arrays. Where a size is too large to verify, the smooth one stands."""

    study: Study
    moves_ends: bool  # or else it only gives the true power of the smooth `n_max`
    must_be_verified: bool  # whether a size that is too large to verify is NaN instead
    smooth: Kernel

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, found = labelled(self.study, labels), smooth_answers(self.smooth, inputs, labels)
        regions, is_bounded = _Regions(study, inputs), ~np.isnan(found["n_max"])
        for end, sign in zip(_ENDS, (-1, 1), strict=True):
            rows = np.flatnonzero(~np.isnan(found[f"n_{end}"]))
            place = np.column_stack([found[name][rows] for name in _PLACE_OF[end]])
            if rows.size and self.moves_ends:
                place, sizes = regions.extreme(rows, place, sign, is_bounded[rows])
                is_verified = sizes < np.inf
                if self.must_be_verified:
                    found[f"n_{end}"][rows[~is_verified]] = np.nan
                    found["status"][rows[~is_verified & is_bounded[rows]]] = Status.too_large
                rows, place = rows[is_verified], place[is_verified]
                found[f"n_{end}"][rows] = sizes[is_verified]
            if not rows.size:
                continue
            there = regions.described(rows, place)
            for name in _reported(inputs):
                found[f"{name}_at_{end}"][rows] = there[name]
            if end == "max":
                found["status"][rows] = np.where(there["is cut"], Status.at_bound, Status.ok)
                worst = {**regions.designs(rows, place), "n": found["n_max"][rows]}
                power_at_n(study, worst).record(found, rows)
        return found


def envelope_kernel(
    study: Study, inputs: Collection[str], traits: Traits, rule: str, must_be_verified: bool
) -> Kernel:
    """Return the kernel of a study's envelope by this rule, for inputs with these names."""
    names = []
    for end in _ENDS:
        names += [f"n_{end}", *(f"{name}_at_{end}" for name in _reported(inputs))]
    at_once = max(study.formulas_at_once // 16384, 1)  # each design is thousands of formulas
    smooth = Kernel(
        SmoothEnvelope(study, rule), (*names, "status"), tile_points=at_once, chunk_points=256
    )
    if not is_finished(study, rule):
        return smooth
    finisher = functools.partial(FinishedEnvelope, study, rule == "exact", must_be_verified)
    reads = (*_PLACE_OF["min"], *_PLACE_OF["max"])
    return finishing_kernel(study, inputs, traits, smooth, finisher, reads)
