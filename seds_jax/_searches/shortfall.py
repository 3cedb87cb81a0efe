"""Designs that a function has returned: which fall short of their power, and what would not."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._power.choice import NO_METHOD, TruePower
from .._studies.association.study import Association
from .._waiting import waiting
from ..core.estimands import Estimand

SHORTFALL = 0.025  # a true power this far under the target is never passed over in silence
# With this many in every cell, the formula's power is within about 0.01 of the truth.
_AMPLE_CELL = 1000
_ROUGH, _FINE = 0.05, 1e-6  # the mass that a sum may leave out
# Where sums share no work, or there is none, so many designs are summed, or else simulated.
_MOST_SLOW, _MOST_SIMULATED = 256, 8
_SLOW_CONTRAST = 1000  # patients, up to which every table of a user's contrast is visited
_STAND_IN_ERROR = 0.02  # in power, of a fully followed study that is as precise as a censored one
_COLUMNS = (
    *("se", "sp", "prevalence", "n", "power", "alpha", "sides", "null", "censoring"),
    "controls_per_case",
)


class Designs(NamedTuple):
    """`columns` has a flat array for each input, and for `estimand`, by its position."""

    study: Association
    estimands: tuple[Estimand, ...]
    analysis: str
    columns: dict[str, np.ndarray]

    @classmethod
    def of(
        cls,
        study: Association,
        estimands: Sequence[Estimand],
        analysis: str,
        *sets: Mapping[str, Any],
    ) -> "Designs":
        """One set after another. A set's arrays broadcast together, and an absent one is 0."""
        names = ("estimand", *_COLUMNS)
        spread = [np.broadcast_arrays(*(each.get(name, 0) for name in names)) for each in sets]
        flat = (
            np.concatenate(parts, axis=None, dtype=float) for parts in zip(*spread, strict=True)
        )
        return cls(study, tuple(estimands), analysis, dict(zip(names, flat, strict=True)))

    @property
    def least_cell(self) -> np.ndarray:
        se, sp, prevalence = (self.columns[name] for name in ("se", "sp", "prevalence"))
        cases, controls = self.study.sampling.assayed(self.columns, prevalence)
        least = np.minimum(cases * np.minimum(se, 1 - se), controls * np.minimum(sp, 1 - sp))
        return least * self.columns["n"] * (1 - self.columns["censoring"])

    def by_estimand(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Estimand]]:
        """The wanted rows, in groups."""
        for position in np.unique(self.columns["estimand"][wanted]):
            rows = np.flatnonzero(wanted & (self.columns["estimand"] == position))
            yield rows, self.estimands[int(position)]

    def true_power(self, rows: Any, estimand: Estimand) -> TruePower:
        designs = {name: self.columns[name][rows] for name in _COLUMNS}
        return self.study.true_power(designs, estimand=estimand, analysis=self.analysis)

    def fully_followed(self, wanted: np.ndarray) -> "Designs":
        """The wanted rows without their censoring, each at the size that is as precise."""
        n = self.columns["n"].copy()
        for rows, estimand in self.by_estimand(wanted & (self.columns["censoring"] > 0)):
            own = {name: self.columns[name][rows] for name in (*_COLUMNS[:3], "censoring")}
            before, after = (
                self.study.closed_forms(estimand, each, "variance")["variance"]
                for each in (own, {**own, "censoring": 0})
            )
            n[rows] = np.ceil(n[rows] * after / before)
        return self._replace(columns={**self.columns, "n": n, "censoring": np.zeros_like(n)})

    def to_sum(self, wanted: np.ndarray) -> np.ndarray:
        """Those of the wanted rows that have a sum: all that are quick, and the rest if few."""
        quick, slow = np.zeros((2, wanted.size), bool)
        for rows, estimand in self.by_estimand(wanted):
            n = self.columns["n"][rows]
            summed = self.true_power(rows, estimand).method_at(n, simulate=False) != NO_METHOD
            if self.study.shares_work(estimand, self.analysis):
                quick[rows] = summed
            else:
                slow[rows] = summed & ((n <= _SLOW_CONTRAST) | self.study.sampling.is_sample)
        return quick | (slow & (slow.sum() <= _MOST_SLOW))

    def powers(self, wanted: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each on the right side of its limit, with its Monte Carlo error; NaN if not wanted.

        A rough sum, with the mass that it missed, brackets the truth closely enough for most. So
        only each estimand's worst is sure to have its digits.
        """
        powers, errors = np.full((2, wanted.size), np.nan)
        for rows, estimand in self.by_estimand(wanted):
            truth, n = self.true_power(rows, estimand), self.columns["n"][rows]
            _, found, missed, errors[rows] = truth.at(n, _ROUGH)
            low, high = found - limit[rows], found + missed - limit[rows]
            again = (missed > _FINE) & (low <= 0) & ((high > 0) | (low <= np.fmin.reduce(high)))
            powers[rows] = np.where(again, truth.at(n * again, _FINE).either, found)
        return powers, errors


class Shortfalls(NamedTuple):
    """The rows that are known to fall short, the worst first."""

    rows: np.ndarray
    powers: np.ndarray  # in full for each estimand's worst; the others may be a little too low
    errors: np.ndarray  # 0 for a sum; the Monte Carlo error; or NaN for a stand-in's power
    unconfirmed: int  # how many more fall short by their stand-ins
    checked: int
    unchecked: int


def shortfalls(designs: Designs) -> Shortfalls:
    """A censored design has no sum. That of a fully followed stand-in says which to simulate."""
    least_cell, limit = designs.least_cell, designs.columns["power"] - SHORTFALL
    doubtful = (least_cell > 0) & (least_cell < _AMPLE_CELL)
    stand_ins = designs.fully_followed(doubtful)
    summed = stand_ins.to_sum(doubtful)
    powers, errors = stand_ins.powers(summed, limit)
    known = summed & (designs.columns["censoring"] == 0)
    errors[~known] = np.nan
    gaps = powers - limit
    left = np.flatnonzero(doubtful & ~known & ~(gaps > _STAND_IN_ERROR))
    left = left[np.argsort(gaps[left], kind="stable")]
    tried = np.zeros_like(known)
    tried[left[np.linspace(0, left.size - 1, min(left.size, _MOST_SIMULATED)).astype(int)]] = True
    found, mcse = designs.powers(tried, limit)
    powers, errors = np.where(np.isnan(found), (powers, errors), (found, mcse))
    short = powers <= limit
    rows = np.flatnonzero(short & (known | tried))
    rows = rows[np.argsort((powers - limit)[rows], kind="stable")]
    unchecked = doubtful & np.isnan(powers)
    counted = short & ~known & ~tried, (least_cell > 0) & ~unchecked, unchecked
    return Shortfalls(rows, powers[rows], errors[rows], *(int(c.sum()) for c in counted))


def _power_in_words(power: float, error: float) -> str:
    if math.isnan(error):
        return f"a power of about {power:.2f}"
    if error:
        return f"a simulated power of {power:.3f} (Monte Carlo error {error:.3f})"
    return f"a true power of {power:.3f}"


def shortfall_in_words(designs: Designs, *, single: bool) -> str | None:
    """A single study is told of each estimand, and a grid of its worst design."""
    with waiting("Checking the true power"):
        found = shortfalls(designs)
    if not found.rows.size:
        doubt = f"{found.unchecked:,} of these sizes were not checked, and may lack their power"
        return doubt if found.unchecked else None
    parts: dict[str, str] = {}
    for row, power, error in list(zip(*found[:3], strict=True))[: None if single else 1]:
        design = {name: values[row] for name, values in designs.columns.items()}
        estimand, enough = designs.estimands[int(design["estimand"])], math.nan
        if single and error == 0 and estimand.name not in parts:
            truth = designs.true_power([row], estimand)
            (enough,) = truth.least_size(design["power"], design["n"], simulate=False).n
        parts.setdefault(
            estimand.name,
            f"{design['n']:,.0f} patients have {_power_in_words(power, error)} for "
            f"{estimand.name} at Se {design['se']:.3g}, Sp {design['sp']:.3g} and prevalence "
            f"{design['prevalence']:.3g}, not {design['power']:g}"
            + ("" if math.isnan(enough) else f", and {enough:,.0f} are needed"),
        )
    text = "; ".join(parts.values())
    if not single:
        count = "about " * bool(found.unconfirmed) + f"{found.rows.size + found.unconfirmed:,}"
        others = f", and {found.unchecked:,} more were not checked" if found.unchecked else ""
        share = f"{count} of the {found.checked:,} sizes checked lack their power"
        text = f"{share}{others}: at worst, {text}"
    return text
