"""Designs that a function has returned: which fall short of their power, and what would not."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine.call import for_each_design
from .._kernels.design import DesignKernel, enrolment_kernel
from .._waiting import waiting
from ..core.estimands import BUILT_IN, Estimand
from ..core.refined import LEAST_CELL
from ..core.sampled import Sampling
from .cohort import cells_of
from .curve import power_at
from .judge import TEST, Judge
from .sampled import reach
from .simulated import Estimate, Planned, simulated_power, simulated_size
from .size import least_size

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
_PLAN = ("alpha", "sides", "power")
COLUMNS = Planned._fields[2:]


class Designs(NamedTuple):
    """`columns` has a flat array for each of COLUMNS, and for `estimand`, by its position.

    Its `screened_power` is 0 wherever that is yet to be found.
    """

    estimands: tuple[Estimand, ...]
    analysis: str
    columns: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, estimands: Sequence[Estimand], analysis: str, *sets: Mapping[str, Any]
    ) -> "Designs":
        """One set after another. A set's arrays broadcast together, and an absent one is 0."""
        names = ("estimand", "screened_power", *COLUMNS)
        spread = [np.broadcast_arrays(*(each.get(name, 0) for name in names)) for each in sets]
        flat = (
            np.concatenate(parts, axis=None, dtype=float) for parts in zip(*spread, strict=True)
        )
        return cls(tuple(estimands), analysis, dict(zip(names, flat, strict=True)))

    def at(self, index: Any) -> "Designs":
        return self._replace(columns={name: values[index] for name, values in self.columns.items()})

    def study(self, row: int) -> Planned:
        estimand = self.estimands[int(self.columns["estimand"][row])]
        return Planned(estimand, self.analysis, *(float(self.columns[c][row]) for c in COLUMNS))

    @property
    def cells(self) -> np.ndarray:
        return cells_of(*(self.columns[name] for name in ("se", "sp", "prevalence")))

    @property
    def least_cell(self) -> np.ndarray:
        se, sp, prevalence = (self.columns[name] for name in ("se", "sp", "prevalence"))
        cases, controls = self.sampling.assayed(prevalence)
        least = np.minimum(cases * np.minimum(se, 1 - se), controls * np.minimum(sp, 1 - sp))
        return least * self.columns["n"] * (1 - self.columns["censoring"])

    @property
    def screens(self) -> bool:
        """Whether the second-order power is a guide: it is of Wald's test, in a cohort."""
        return self.analysis == "wald" and not self.sampled

    @property
    def sampling(self) -> Sampling:
        return Sampling(**{n: self.columns[n] for n in Sampling._fields if self.columns[n].any()})

    @property
    def sampled(self) -> bool:
        return any(ratio is not None for ratio in self.sampling)

    @property
    def enumerable(self) -> np.ndarray:
        most = reach(self.columns["nested"], self.columns["prevalence"])
        return (self.columns["censoring"] == 0) & (self.columns["n"] <= most)

    def by_test(
        self, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Estimand, dict[str, float]]]:
        """The wanted rows, in groups that share their estimand and test."""
        groups: dict[tuple[float, ...], list[int]] = {}
        for row in np.flatnonzero(wanted).tolist():
            key = tuple(float(self.columns[name][row]) for name in ("estimand", *TEST))
            groups.setdefault(key, []).append(row)
        for (position, *test), rows in groups.items():
            yield np.array(rows), self.estimands[int(position)], dict(zip(TEST, test, strict=True))


def formula(estimand: Estimand, inputs: Mapping[str, Any], *names: str) -> dict[str, np.ndarray]:
    """These variables of `design`, for numbers or flat arrays."""
    # The plan's two normal quantiles cost more than the rest, and it is seldom more than one plan.
    shared = _PLAN if all(np.unique(inputs.get(name, ())).size == 1 for name in _PLAN) else ()
    return for_each_design(DesignKernel(names), names, inputs, 4096, shared, estimand=estimand)


def _screened(designs: Designs) -> np.ndarray:
    """Wald's power to second order; 0 where that fails, so that the design is looked at."""
    powers = designs.columns["screened_power"].copy()
    if designs.sampled:
        return powers + np.nan
    unknown = powers == 0
    for position in np.unique(designs.columns["estimand"][unknown]):
        rows = unknown & (designs.columns["estimand"] == position)
        inputs = {name: designs.columns[name][rows] for name in COLUMNS}
        inputs = {name: values for name, values in inputs.items() if values.any()}
        found = formula(designs.estimands[int(position)], inputs, "screened_power")
        powers[rows] = found["screened_power"]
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


def _enumerated(judge: Judge, designs: Designs, guess: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """True powers, each on the right side of its limit. Only the worst is sure to have its digits.

    A rough sum, with the mass that it missed, brackets the truth closely enough for most.
    """
    cells, n = designs.cells, designs.columns["n"]
    fine = guess <= limit + _ROUGH / 2
    fine[np.argsort(guess - limit)[2:]] = False
    _, powers, missed = power_at(judge, cells, n, np.where(fine, _FINE, _ROUGH))
    low, high = powers - limit, powers + missed - limit
    if (again := ~fine & (low <= 0) & ((high > 0) | (low <= np.fmin.reduce(high)))).any():
        powers[again] = power_at(judge, cells[:, again], n[again], _FINE).either
    return powers


class Shortfalls(NamedTuple):
    """The rows that are known to fall short, the worst first."""

    rows: np.ndarray
    powers: np.ndarray  # in full for each test's worst; the others may be up to _ROUGH too low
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
    quick = doubtful & designs.enumerable & (ordered | (columns["n"] <= _QUICK_CONTRAST))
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
    for rows, estimand, test in designs.by_test(looked_at & designs.enumerable):
        judge, errors[rows] = Judge(designs.analysis, estimand, test), 0
        guess = np.where(guided[rows], powers[rows], np.inf)
        powers[rows] = _enumerated(judge, designs.at(rows), guess, limit[rows])
    for row in np.flatnonzero(looked_at & ~designs.enumerable).tolist():
        _, power, errors[row] = simulated_power(designs.study(row))
        powers[row] = powers[row] if np.isnan(power) else power
    short, unscreened = powers <= limit, doubtful & np.isnan(powers)
    rows = np.flatnonzero(short & looked_at)
    rows = rows[np.argsort((powers - limit)[rows], kind="stable")]
    checked = (looked_at | guided | (least_cell >= _AMPLE_CELL)) & ~unscreened
    counted = short & guided & ~looked_at, checked, (least_cell > 0) & ~checked, unscreened
    return Shortfalls(rows, powers[rows], errors[rows], *(int(c.sum()) for c in counted))


def verified_size(study: Planned) -> Estimate:
    """The study's size, raised until it has its power; NaN if that cannot be shown."""
    if study.censoring or (study.nested and study.n > reach(study.nested, study.prevalence)):
        return simulated_size(study)
    judge = Judge(study.analysis, study.estimand, study._asdict())
    cells = cells_of(study.se, study.sp, study.prevalence)[:, None]
    n = least_size(judge, cells, np.array([study.power]), np.array([study.n]))
    return Estimate(float(n[0]), float(power_at(judge, cells, n).either[0]), 0.0)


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
        study = designs.study(row)
        enough = verified_size(study).n if single and error == 0 else math.nan
        parts.setdefault(
            study.estimand.name,
            f"{study.n:,.0f} patients have {_power_in_words(power, error)} for "
            f"{study.estimand.name} at Se {study.se:.3g}, Sp {study.sp:.3g} and prevalence "
            f"{study.prevalence:.3g}, not {study.power:g}"
            + ("" if math.isnan(enough) else f", and {enough:,.0f} are needed"),
        )
    text = "; ".join(parts.values())
    if not single:
        count = "about " * bool(found.unconfirmed) + f"{found.rows.size + found.unconfirmed:,}"
        others = f", and {found.unchecked:,} more were not checked" if found.unchecked else ""
        share = f"{count} of the {found.checked:,} sizes checked lack their power"
        text = f"{share}{others}: at worst, {text}"
    return text


def enrolment(n: Any, dropout: Any) -> np.ndarray:
    """`core.enrolment`, for flat arrays."""
    return for_each_design(enrolment_kernel, ("n_enrol",), {"n": n, "dropout": dropout})["n_enrol"]
