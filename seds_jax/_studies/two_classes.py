"""Sums for a study that must succeed among its cases and among its non-cases."""

import numpy as np
from numpy.typing import ArrayLike

from .._power.class_sum import SplitSums, random_splits
from .._power.method import Columns
from ..core.sampled import cases_among, controls_for
from .sampling import CASE_CONTROL, NESTED, SamplingScheme


class TwoClassSums(SplitSums):
    """A case-control study's size is a whole number of cases with their controls."""

    def __init__(self, designs: Columns, reach: ArrayLike, sampling: SamplingScheme) -> None:
        super().__init__(designs, reach)
        self._sampling = sampling
        if sampling == CASE_CONTROL:
            self.patients_per_step = 1 + designs["controls_per_case"]

    def share_of_first(self, design: dict[str, float]) -> float:
        """A cohort's."""
        return design["prevalence"]

    def splits(self, row: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._sampling != CASE_CONTROL:
            return random_splits(sizes, self.share_of_first(self.design(row)))
        cases = cases_among(sizes[:, None], self.designs["controls_per_case"][row])
        return cases.astype(int), np.ones(cases.shape)

    def second_trials(self, row: int, sizes: np.ndarray, first: np.ndarray) -> np.ndarray:
        if self._sampling != NESTED:
            return sizes - first
        return controls_for(first, sizes, self.designs["controls_per_case"][row]).astype(int)
