"""A study's verified size: the least with its true power, at which its test holds its level."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._power.true_power import NO_METHOD, Sized, TruePower
from .._vocabulary.flags import INFLATED
from ..core.counts import LEFT_OUT
from .study import SizeSought, Study

# Where the level is exceeded, each size is tried in turn by a sum, and 4% more by simulation.
# A sum takes longer steps in a large study, of this share of the size.
_SUMMED_STEP, _SIMULATED_STEP = 0.002, 0.04
_LEVEL_ACCURACY = 1e-3  # as a share of the level
_NOISE = 3  # Monte Carlo errors


class Verifier:
    """The true power and the type I error of some designs, given as numbers or flat arrays."""

    def __init__(
        self, study: Study, designs: Mapping[str, Any], simulate: bool = True, **labels: Any
    ) -> None:
        arrays = np.broadcast_arrays(*map(np.atleast_1d, designs.values()))
        self._designs = dict(zip(designs, arrays, strict=True))
        self._study, self._simulate, self._labels = study, simulate, labels
        self.power = study.true_power(self._designs, **labels)

    @functools.cached_property
    def _nulls(self) -> list[tuple[TruePower, np.ndarray]]:
        """For each claim, the power where it is just false, and the designs for which it can be."""
        found = []
        for designs in self._study.under_the_null(self._designs, **self._labels):
            rates = [designs[name] for name in ("se", "sp") if name in designs]
            exists = np.all([(rate > 0) & (rate <= 1) for rate in rates], axis=0)
            found.append((self._study.true_power(designs, **self._labels), exists))
        return found

    def type1_errors(self, at: Sized, left_out: Any = LEFT_OUT) -> tuple[np.ndarray, np.ndarray]:
        """In the test's favour, and on either side. Of several claims, the worst one's."""
        each = [
            null.by(np.where(exists, at.method, NO_METHOD), at.n, left_out)[:2]
            for null, exists in self._nulls
        ]
        upper, either = np.fmax.reduce(each)
        return upper, either

    def is_beyond_noise(self, upper: np.ndarray, method: np.ndarray) -> np.ndarray:
        """Whether a type I error is above its level by more than its simulation could be off.

        Every size shares its draws, so no raising would cure an excess that is theirs.
        """
        level = self._designs["alpha"] / self._designs["sides"]
        return upper > level + _NOISE * np.sqrt(level / self.power.replicates(method))

    def _exceeds_its_level(self, at: Sized) -> np.ndarray:
        level = self._designs["alpha"] / self._designs["sides"]
        upper, _ = self.type1_errors(at, _LEVEL_ACCURACY * level)
        return (upper > (INFLATED - _LEVEL_ACCURACY) * level) & self.is_beyond_noise(
            upper, at.method
        )

    def _with_power(self, sought: SizeSought) -> Sized:
        target = self._designs[self._study.terms.target]
        return self.power.least_size(
            target, *sought[:2], sought.limit, sought.rule, simulate=self._simulate
        )

    def size(self, sought: SizeSought) -> Sized:
        """The least size that has its power, and is raised if the study `checks_level`."""
        found = self._with_power(sought)
        if not self._study.checks_level(self._designs, **self._labels):
            return found
        unsettled = np.isfinite(found.n)
        while True:
            n = np.where(unsettled, found.n, np.nan)
            step = np.where(self.power.is_simulated(found.method), _SIMULATED_STEP, _SUMMED_STEP)
            unsettled = exceeds = self._exceeds_its_level(Sized(n, found.method))
            if not unsettled.any():
                return found
            while exceeds.any():
                n = np.where(exceeds, np.ceil(n * (1 + step)), n)
                tried = np.where(exceeds, n, np.nan)
                exceeds = self._exceeds_its_level(Sized(tried, self.power.method_at(tried)))
            raised = self._with_power(
                sought._replace(start=np.where(unsettled, n, np.nan), guess=n)
            )
            found = Sized(*(np.where(unsettled, *pair) for pair in zip(raised, found, strict=True)))


def verified_sizes(
    study: Study,
    inputs: Mapping[str, Any],
    wanted: Any = True,
    simulate: bool = True,
    **labels: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """For numbers or flat arrays: the verified size of each `wanted` design, and the formula's."""
    names = dict.fromkeys([*study.power_needs, study.terms.formula_size])
    of_the_formula = {name: value for name, value in labels.items() if name == "estimand"}
    designs = {**study.formula_at(inputs, *names, **of_the_formula), **inputs}
    designs = dict(zip(designs, np.broadcast_arrays(*designs.values()), strict=True))
    sought = study.sizes_sought(designs)["n_verified"]
    sought = sought._replace(start=np.where(wanted, sought.start, np.nan))
    found = Verifier(study, designs, simulate, **labels).size(sought)
    return found.n, designs[study.terms.formula_size]


def true_power_at(
    study: Study, inputs: Mapping[str, Any], left_out: float = LEFT_OUT, **labels: Any
) -> np.ndarray:
    """For numbers or flat arrays, at their `n`. It is NaN where no sum reaches.

    Only a study that `must_be_verified` is simulated there.
    """
    designs = {**inputs, **study.formula_at(inputs, *study.power_needs, **labels)}
    truth = study.true_power(designs, **labels)
    return truth.at(inputs["n"], left_out, simulate=study.must_be_verified).either
