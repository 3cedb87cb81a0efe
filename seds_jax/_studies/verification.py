"""A study's verified size: the least with its true power, at which its test holds its level."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._power.columns import as_columns
from .._power.true_power import NO_METHOD, Sized, SizeSought, TruePower
from .._vocabulary.flags import INFLATED
from ..core.counts import LEFT_OUT
from .study import Study, formula_at, true_power

# Where the level is exceeded, the size grows by this share until it holds. A sum thus tries every
# size up to 500. A simulation's steps are longer, since smaller ones would be lost in its noise.
_SUMMED_STEP, _SIMULATED_STEP = 0.002, 0.04
_LEVEL_ACCURACY = 1e-3  # of a summed type I error, as a share of the level
_NOISE = 3  # Monte Carlo errors, within which a simulated type I error is taken to be on its level


def is_inflated(upper: Any, either: Any, inputs: Mapping[str, Any]) -> Any:
    """Say whether a type I error is well above its level, in the test's favour or in all."""
    limit = INFLATED * inputs["alpha"]
    return (either > limit) | (upper > limit / inputs["sides"])


class Verifier:
    """The true power and the type I error of some designs, given as numbers or flat arrays.

    They have the study's `power_needs`. Without `simulate`, only sums may find a size.
    """

    def __init__(self, study: Study, designs: Mapping[str, Any], simulate: bool = True) -> None:
        self.designs = as_columns(designs)
        self.power = true_power(study, self.designs)
        self._study = study
        self._simulate = simulate

    @functools.cached_property
    def _nulls(self) -> list[tuple[TruePower, np.ndarray]]:
        """For each hypothesis, the power under its null, and the designs that have such a null."""
        found = []
        for designs in self._study.under_the_null(self.designs):
            rates = [designs[name] for name in ("se", "sp") if name in designs]
            exists = np.all([(rate > 0) & (rate <= 1) for rate in rates], axis=0)
            found.append((true_power(self._study, designs), exists))
        return found

    @property
    def _level(self) -> np.ndarray:
        return self.designs["alpha"] / self.designs["sides"]

    def type1_errors(self, at: Sized, left_out: Any = LEFT_OUT) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors in the test's favour and on either side, for the worst hypothesis."""
        each = [
            null.by(np.where(exists, at.method, NO_METHOD), at.n, left_out)[:2]
            for null, exists in self._nulls
        ]
        upper, either = np.fmax.reduce(each)
        return upper, either

    def is_beyond_noise(self, upper: np.ndarray, method: np.ndarray) -> np.ndarray:
        """Say whether a type I error is above its level by more than its simulation could be off.

        Every size shares its draws, so no raising would cure an excess that is theirs.
        """
        return upper > self._level + _NOISE * np.sqrt(self._level / self.power.replicates(method))

    def exceeds_its_level(self, at: Sized) -> np.ndarray:
        """Say whether the error in the test's favour is well above its level at these sizes."""
        upper, _ = self.type1_errors(at, _LEVEL_ACCURACY * self._level)
        is_over = upper > (INFLATED - _LEVEL_ACCURACY) * self._level
        return is_over & self.is_beyond_noise(upper, at.method)

    def _with_power(self, sought: SizeSought) -> Sized:
        target = self.designs[self._study.terms.target]
        return self.power.least_size(target, sought, simulate=self._simulate)

    def size(self, sought: SizeSought) -> Sized:
        """Return the least size that has its power; and its level, if the study `checks_level`."""
        found = self._with_power(sought)
        if not self._study.traits(self.designs).checks_level:
            return found
        is_unsettled = np.isfinite(found.n)
        while True:
            n = np.where(is_unsettled, found.n, np.nan)
            is_unsettled = exceeds = self.exceeds_its_level(Sized(n, found.method))
            if not is_unsettled.any():
                return found
            step = np.where(self.power.is_simulated(found.method), _SIMULATED_STEP, _SUMMED_STEP)
            while exceeds.any():
                n = np.where(exceeds, np.ceil(n * (1 + step)), n)
                tried = np.where(exceeds, n, np.nan)
                exceeds = self.exceeds_its_level(Sized(tried, self.power.method_at(tried)))
            # The level holds at n, but the power may have dipped there.
            start = np.where(is_unsettled, n, np.nan)
            raised = self._with_power(sought._replace(start=start, guess=n))
            found = Sized(
                np.where(is_unsettled, raised.n, found.n),
                np.where(is_unsettled, raised.method, found.method),
            )


def with_power_needs(study: Study, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return some designs' inputs as columns, with what their true power needs of the formula."""
    names = dict.fromkeys([*study.power_needs, study.terms.formula_size])
    return as_columns({**formula_at(study, inputs, *names), **inputs})


def verified_sizes(
    study: Study, inputs: Mapping[str, Any], wanted: Any = True, simulate: bool = True
) -> np.ndarray:
    """Return the verified size of each `wanted` design, from inputs that are numbers or arrays."""
    designs = with_power_needs(study, inputs)
    sought = study.sizes_sought(designs)["n_verified"]
    sought = sought._replace(start=np.where(wanted, sought.start, np.nan))
    return Verifier(study, designs, simulate).size(sought).n
