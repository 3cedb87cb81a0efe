"""The tests of a paired study, on NumPy's arrays. Its power and its analysis both use them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr, stdtrit

from ...core.paired import Discordant, score_statistic
from ..common import placements


def p_value(counts: Discordant, patients: Any, margin: Any, analysis: str) -> np.ndarray:
    """Return the one-sided p-value in the new test's favour; 1 for a class with no patients."""
    if analysis == "exact":
        new_only, old_only = (np.asarray(count).astype(int) for count in counts)
        return bdtrc(new_only - 1, new_only + old_only, 0.5)
    return np.where(
        patients > 0, ndtr(-score_statistic(counts, np.maximum(patients, 1), margin)), 1
    )


class Areas(NamedTuple):
    """Two tests' AUCs in one study, with what DeLong's test of their difference needs."""

    new: float
    old: float
    std_error: float  # of their difference; NaN if the study gives none
    degrees_of_freedom: float  # Satterthwaite's, from the two classes' parts of the variance

    def _degrees(self, analysis: str) -> Any:
        """Return the t distribution's degrees of freedom. DeLong's own test has infinitely many."""
        return self.degrees_of_freedom if analysis == "delong_t" else np.inf

    def p_value(self, analysis: str) -> np.ndarray:
        """Return the one-sided p-value in the new test's favour."""
        return stdtr(self._degrees(analysis), (self.old - self.new) / self.std_error)

    def half_width(self, analysis: str, alpha: np.ndarray) -> np.ndarray:
        """Return the half-width of the two-sided interval for the difference."""
        return -stdtrit(self._degrees(analysis), alpha / 2) * self.std_error


def _placements_of(scores: np.ndarray, is_case: np.ndarray) -> np.ndarray:
    """Return, for each patient, the share of the other class that their score rightly orders."""
    levels, ranks = np.unique(scores, return_inverse=True)
    counts = [np.bincount(ranks[among], minlength=levels.size) for among in (is_case, ~is_case)]
    of_cases, of_others = placements(np.array(counts))
    return np.where(is_case, of_cases[ranks], of_others[ranks])


def delong(new: np.ndarray, old: np.ndarray, is_case: np.ndarray) -> Areas:
    """Compare the AUCs of two tests from their scores, which are higher for a positive result."""
    cases, others = is_case.sum(), (~is_case).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        by_new = _placements_of(new, is_case)
        gaps = by_new - _placements_of(old, is_case)
        # Each class's placements have the area as their mean.
        area, gap = by_new.mean(), gaps.mean()
        squares = (gaps - gap) ** 2
        by_cases = squares[is_case].sum() / (cases * (cases - 1.0))
        by_others = squares[~is_case].sum() / (others * (others - 1.0))
        variance = by_cases + by_others
        degrees = variance**2 / (by_cases**2 / (cases - 1.0) + by_others**2 / (others - 1.0))
    is_sound = min(cases, others) > 1 and variance > 1e-24
    std_error = np.sqrt(variance) if is_sound else np.nan
    return Areas(float(area), float(area - gap), float(std_error), float(degrees))
