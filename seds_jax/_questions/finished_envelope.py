"""Finishes an envelope of the smooth size, by verifying the sizes around its two extremes.

A verified size is a jagged step function. So the region's corners are verified too, and then the
neighbours of the best design so far, ever closer to it.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Inputs, Kernel
from .._power.method import Columns, rows_of
from .._studies.study import Study
from .._studies.verification import true_power_at, verified_sizes
from .._vocabulary.flags import Status
from .envelope import ENDS, PLACES, axes_of, described, places_given

_CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
_NEIGHBOURS = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_STEPS = 1 / 16, 1 / 48  # to those neighbours, as shares of each range
_UNIT = ("first place", "second place", "third place")


def _place_kernel(inputs: Inputs) -> Answers:
    return described(inputs, [inputs[name] for name in _UNIT])


class _Regions:
    """Verifies designs inside the envelopes' regions, of which there is one for each row.

    A `place` is a point of the unit cube: how far along each of a region's three ranges it lies.
    An array of `places` has the shape (rows, points, 3).
    """

    def __init__(self, study: Study, inputs: Columns, labels: Mapping[str, Any]) -> None:
        self._study, self._inputs, self._labels = study, inputs, labels
        self._is_free = np.array([name not in inputs for name in axes_of(inputs)])

    def described(self, rows: np.ndarray, place: np.ndarray) -> dict[str, np.ndarray]:
        names = (*places_given(self._inputs), "is cut")
        unit = dict(zip(_UNIT, place.T, strict=True))
        return for_each_design(_place_kernel, names, {**rows_of(self._inputs, rows), **unit}, 1024)

    def _designs(self, rows: np.ndarray, place: np.ndarray) -> dict[str, np.ndarray]:
        found, own = self.described(rows, place), rows_of(self._inputs, rows)
        own = {name: values for name, values in own.items() if name not in ("auc", "threshold")}
        return own | {name: found[name] for name in ("se", "sp", "prevalence")}

    def sizes(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The verified size at each place. It is infinite where no method can verify one."""
        asked = np.column_stack(
            [rows.repeat(places.shape[1]), (places * self._is_free).reshape(-1, 3)]
        )
        distinct, which = np.unique(asked, axis=0, return_inverse=True)
        designs = self._designs(distinct[:, 0].astype(int), distinct[:, 1:])
        simulate = self._study.must_be_verified
        sizes, _ = verified_sizes(self._study, designs, simulate=simulate, **self._labels)
        return np.where(np.isnan(sizes), np.inf, sizes)[which].reshape(places.shape[:2])

    def true_power(self, rows: np.ndarray, place: np.ndarray, n: np.ndarray) -> np.ndarray:
        return true_power_at(self._study, {**self._designs(rows, place), "n": n}, **self._labels)

    def extreme(
        self, rows: np.ndarray, place: np.ndarray, sign: int, is_bounded: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The place and the size: the greatest, or with a `sign` of -1 the least.

        Where the region reaches designs that have no size, only `place` itself is verified.
        """
        here, is_bounded = place[:, None], is_bounded[:, None, None]
        for step in _STEPS:
            places = np.clip(here + step * _NEIGHBOURS, 0, 1)
            if step == _STEPS[0]:
                corners = np.broadcast_to(_CORNERS, (rows.size, *_CORNERS.shape))
                places = np.concatenate([places, corners], axis=1)
            sizes = self.sizes(rows, places := np.where(is_bounded, places, here))
            best = np.arange(rows.size), (sign * sizes).argmax(axis=1)
            here = places[best][:, None]
        return here[:, 0], sizes[best]


@dataclass(frozen=True)
class FinishedEnvelope:
    """A kernel of flat arrays. Without `moves_ends` it only gives the true power of `n_max`.

    Where a size is too large to verify, the smooth one stands and `exact_power` is NaN; unless it
    `must_be_verified`.
    """

    study: Study
    smooth: Kernel
    moves_ends: bool
    must_be_verified: bool

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = {k: v.copy() for k, v in in_python(self.smooth).function(inputs, **labels).items()}
        regions, is_bounded = _Regions(self.study, inputs, labels), ~np.isnan(found["n_max"])
        found["exact_power"] = np.full(is_bounded.size, np.nan)
        for end, sign in zip(ENDS, (-1, 1), strict=True):
            if not (rows := np.flatnonzero(~np.isnan(found[f"n_{end}"]))).size:
                continue
            place = np.column_stack([found[name][rows] for name in PLACES[end]])
            if self.moves_ends:
                place, sizes = regions.extreme(rows, place, sign, is_bounded[rows])
                if self.must_be_verified:
                    found[f"n_{end}"][rows[sizes == np.inf]] = np.nan
                    found["status"][rows[(sizes == np.inf) & is_bounded[rows]]] = Status.too_large
                rows, place, sizes = (each[sizes < np.inf] for each in (rows, place, sizes))
                if not rows.size:
                    continue
                found[f"n_{end}"][rows], there = sizes, regions.described(rows, place)
                for name in places_given(inputs):
                    found[f"{name}_at_{end}"][rows] = there[name]
                if end == "max":
                    found["status"][rows] = np.where(there["is cut"], Status.at_bound, Status.ok)
            if end == "max":
                found["exact_power"][rows] = regions.true_power(rows, place, found["n_max"][rows])
        return found
