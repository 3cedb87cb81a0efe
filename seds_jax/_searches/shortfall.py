"""Designs that a function has returned: which fall short of their power, and what would not."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._power.choice import NO_METHOD, TruePower
from .._studies.association.study import Association
from .._waiting import waiting
from ..core.estimands import BUILT_IN, Estimand
from ..core.refined import LEAST_CELL

SHORTFALL = 0.025  # a true power this far under the target is never passed over in silence
FEW = 256  # so many designs are enumerated if the screen flags them
# With this many in every cell, the formula's power is within about 0.01 of the truth.
_AMPLE_CELL = 1000
_SCREEN = 0.005  # the screen flags whatever is this far under the target
_MARGIN = 0.08  # and allows for an error of this much over the least expected cell
_ROUGH, _FINE = 0.02, 1e-6  # the mass that an enumeration may leave out
_MOST_SIMULATED = 8
_MOST_THIN = 1024  # where a cell expects under 1 the screen only picks suspects; a sample will do
_QUICK_CONTRAST = 1000  # a user's contrast is enumerated unscreened up to this size
_COLUMNS = (
    *("se", "sp", "prevalence", "n", "power", "alpha", "sides", "null", "censoring"),
    "controls_per_case",
)


class Designs(NamedTuple):
    """`columns` has a flat array for each input, and for `estimand`, by its position.

    Its `screened_power` is 0 wherever that is yet to be found.
    """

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
        names = ("estimand", "screened_power", *_COLUMNS)
        spread = [np.broadcast_arrays(*(each.get(name, 0) for name in names)) for each in sets]
        flat = (
            np.concatenate(parts, axis=None, dtype=float) for parts in zip(*spread, strict=True)
        )
        return cls(study, tuple(estimands), analysis, dict(zip(names, flat, strict=True)))

    def at(self, index: Any) -> "Designs":
        return self._replace(columns={name: values[index] for name, values in self.columns.items()})

    @property
    def least_cell(self) -> np.ndarray:
        se, sp, prevalence = (self.columns[name] for name in ("se", "sp", "prevalence"))
        cases, controls = self.study.sampling.assayed(self.columns, prevalence)
        least = np.minimum(cases * np.minimum(se, 1 - se), controls * np.minimum(sp, 1 - sp))
        return least * self.columns["n"] * (1 - self.columns["censoring"])

    @property
    def screens(self) -> bool:
        """Whether the second-order power is a guide: it is of Wald's test."""
        return self.analysis == "wald" and self.study.is_multinomial

    def by_estimand(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Estimand]]:
        """The wanted rows, in groups."""
        for position in np.unique(self.columns["estimand"][wanted]):
            rows = np.flatnonzero(wanted & (self.columns["estimand"] == position))
            yield rows, self.estimands[int(position)]

    def true_power(self, rows: Any, estimand: Estimand) -> TruePower:
        designs = {name: self.columns[name][rows] for name in _COLUMNS}
        return self.study.true_power(designs, estimand=estimand, analysis=self.analysis)

    def are_summed(self, wanted: np.ndarray) -> np.ndarray:
        """Which of the wanted rows need no simulation."""
        summed = np.zeros_like(wanted)
        for rows, estimand in self.by_estimand(wanted):
            method = self.true_power(rows, estimand).method_at(
                self.columns["n"][rows], simulate=False
            )
            summed[rows] = method != NO_METHOD
        return summed


def _screened(designs: Designs) -> np.ndarray:
    """Wald's power to second order; 0 where that fails, so that the design is looked at."""
    powers = designs.columns["screened_power"].copy()
    if not designs.study.is_multinomial:
        return powers + np.nan
    for rows, estimand in designs.by_estimand(powers == 0):
        inputs = {name: designs.columns[name][rows] for name in _COLUMNS}
        inputs = {name: values for name, values in inputs.items() if values.any()}
        powers[rows] = designs.study.closed_forms(estimand, inputs, "screened_power")[
            "screened_power"
        ]
    return np.nan_to_num(powers)


def _suspects(gaps: np.ndarray, least_cell: np.ndarray, screens: bool) -> np.ndarray:
    """A few of those that the screen flags. It may be far off for thin cells, so not only those."""
    flagged = np.flatnonzero((gaps < -_SCREEN) | (not screens))
    flagged = flagged[np.argsort(gaps[flagged], kind="stable")]
    if flagged.size <= _MOST_SIMULATED:
        return flagged
    trusted = flagged[least_cell[flagged] >= LEAST_CELL]
    along = flagged[np.linspace(0, flagged.size - 1, _MOST_SIMULATED - 2).astype(int)]
    return np.union1d(trusted[:2], along)


def _true_powers(
    truth: TruePower, n: np.ndarray, guess: np.ndarray, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each on the right side of its limit, with its Monte Carlo error.

    A rough sum, with the mass that it missed, brackets the truth closely enough for most. So only
    the worst is sure to have its digits.
    """
    fine = guess <= limit + _ROUGH / 2
    fine[np.argsort(guess - limit)[2:]] = False
    _, powers, missed, errors = truth.at(n, np.where(fine, _FINE, _ROUGH))
    low, high = powers - limit, powers + missed - limit
    if (again := ~fine & (low <= 0) & ((high > 0) | (low <= np.fmin.reduce(high)))).any():
        powers[again] = truth.at(np.where(again, n, np.nan), _FINE).either[again]
    return powers, errors


class Shortfalls(NamedTuple):
    """The rows that are known to fall short, the worst first."""

    rows: np.ndarray
    powers: np.ndarray  # in full for each estimand's worst; the others may be up to _ROUGH too low
    errors: np.ndarray  # 0 for enumeration; the Monte Carlo error; or NaN for the screen alone
    unconfirmed: int  # how many more the screen finds
    checked: int  # among so many that were looked at, or that the screen is a guide to
    unchecked: int  # how many others there are
    unscreened: int  # and how many of those not even the screen has a figure for


def shortfalls(designs: Designs) -> Shortfalls:
    columns, least_cell = designs.columns, designs.least_cell
    limit = columns["power"] - SHORTFALL
    doubtful = (least_cell > 0) & (least_cell < _AMPLE_CELL)
    ordered = np.array([e in BUILT_IN for e in designs.estimands])[columns["estimand"].astype(int)]
    quick = designs.are_summed(doubtful & (ordered | (columns["n"] <= _QUICK_CONTRAST)))
    quick &= quick.sum() <= FEW
    # The screen is no guide to another analysis, or to a nearly empty cell.
    guided = designs.screens & (least_cell >= 1)
    looked_at = quick & ~guided
    thin = np.flatnonzero(doubtful & ~quick & ~guided & designs.screens)
    doubtful[np.delete(thin, np.s_[:: 1 + thin.size // _MOST_THIN])] = False
    powers, errors = np.full((2, limit.size), np.nan)
    rows = np.flatnonzero(doubtful & ~looked_at)
    powers[rows] = _screened(designs.at(rows))
    gaps = powers - columns["power"] - _MARGIN / np.maximum(least_cell, 1)
    looked_at |= quick & (gaps < -_SCREEN)
    rest = np.flatnonzero(doubtful & ~quick)
    looked_at[rest[_suspects(gaps[rest], least_cell[rest], designs.screens)]] = True
    for rows, estimand in designs.by_estimand(looked_at):
        guess, truth = (
            np.where(guided[rows], powers[rows], np.inf),
            designs.true_power(rows, estimand),
        )
        found, errors[rows] = _true_powers(truth, columns["n"][rows], guess, limit[rows])
        powers[rows] = np.where(np.isnan(found), powers[rows], found)
    short, unscreened = powers <= limit, doubtful & np.isnan(powers)
    rows = np.flatnonzero(short & looked_at)
    rows = rows[np.argsort((powers - limit)[rows], kind="stable")]
    checked = (looked_at | guided | (least_cell >= _AMPLE_CELL)) & ~unscreened
    counted = short & guided & ~looked_at, checked, (least_cell > 0) & ~checked, unscreened
    return Shortfalls(rows, powers[rows], errors[rows], *(int(c.sum()) for c in counted))


def _power_in_words(power: float, error: float) -> str:
    if math.isnan(error):
        return f"a power of about {power:.2f} to second order"
    if error:
        return f"a simulated power of {power:.3f} (Monte Carlo error {error:.3f})"
    return f"a true power of {power:.3f}"


def shortfall_in_words(designs: Designs, *, single: bool) -> str | None:
    """A single study is told of each estimand, and a grid of its worst design."""
    with waiting("Checking the true power"):
        found = shortfalls(designs)
    if not found.rows.size:
        doubt = f"{found.unchecked:,} of these sizes were not checked, and may lack their power"
        return doubt if found.unscreened else None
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
