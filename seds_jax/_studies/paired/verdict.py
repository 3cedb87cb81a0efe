"""The tests of a paired study, on NumPy's arrays. Its power and its analysis both use them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr, stdtrit

from ...core.paired import Discordant, score_statistic


def p_value(counts: Discordant, patients: Any, margin: Any, analysis: str) -> np.ndarray:
    """One-sided, in the new test's favour. A class with no patients shows nothing."""
    if analysis == "exact":
        new_only, old_only = (np.asarray(count).astype(int) for count in counts)
        return bdtrc(new_only - 1, new_only + old_only, 0.5)
    return np.where(
        patients > 0, ndtr(-score_statistic(counts, np.maximum(patients, 1), margin)), 1
    )


class Areas(NamedTuple):
    new: np.ndarray
    old: np.ndarray
    std_error: np.ndarray  # DeLong's, of their difference; NaN if the study gives none
    degrees_of_freedom: np.ndarray  # Satterthwaite's, from the two classes' parts of the variance

    def _degrees(self, analysis: str) -> Any:
        """DeLong's own test takes the variance as known, and rejects too often with few cases."""
        return self.degrees_of_freedom if analysis == "delong_t" else np.inf

    def p_value(self, analysis: str) -> np.ndarray:
        """One-sided, in the new test's favour."""
        return stdtr(self._degrees(analysis), (self.old - self.new) / self.std_error)

    def half_width(self, analysis: str, alpha: np.ndarray) -> np.ndarray:
        """Of the two-sided interval for the difference."""
        return -stdtrit(self._degrees(analysis), alpha / 2) * self.std_error


def _placements(ranks: np.ndarray, is_case: np.ndarray, levels: int) -> np.ndarray:
    """For each patient, the share of the other class that the score rightly orders."""
    studies = len(ranks)
    place = ranks + levels * (is_case + 2 * np.arange(studies)[:, None])
    counts = np.bincount(place.ravel(), minlength=2 * studies * levels).reshape(studies, 2, levels)
    so_far = counts.cumsum(axis=2)
    below = (so_far - counts / 2) / so_far[..., -1:]
    return np.stack([1 - below[:, 1], below[:, 0]], axis=1).take(place)


def delong(new: np.ndarray, old: np.ndarray, is_case: np.ndarray) -> Areas:
    """A row is a study. Its scores are ranks: whole numbers from 0, which are equal for a tie."""
    with np.errstate(divide="ignore", invalid="ignore"):
        own, other = (_placements(each, is_case, int(each.max()) + 1) for each in (new, old))
        gaps, cases = own - other, is_case.sum(axis=1)
        # Each class's placements have the area as their mean.
        area, gap = own.mean(axis=1), gaps.mean(axis=1)
        squares = (gaps - gap[:, None]) ** 2
        of_cases, others = np.einsum("ij,ij->i", squares, is_case), is_case.shape[1] - cases
        by_cases = of_cases / (cases * (cases - 1.0))
        by_others = (squares.sum(axis=1) - of_cases) / (others * (others - 1.0))
        variance = by_cases + by_others
        degrees = variance**2 / (by_cases**2 / (cases - 1.0) + by_others**2 / (others - 1.0))
        is_sound = (np.minimum(cases, others) > 1) & (variance > 1e-24)
        return Areas(area, area - gap, np.sqrt(np.where(is_sound, variance, np.nan)), degrees)
