"""The tests of a paired study, on NumPy's arrays. Its power and its analysis both use them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr

from ...core.paired import Discordant, score_statistic


def p_value(counts: Discordant, patients: Any, margin: Any, analysis: str) -> np.ndarray:
    """One-sided, in the new test's favour."""
    if analysis == "exact":
        new_only, old_only = (np.asarray(count).astype(int) for count in counts)
        return bdtrc(new_only - 1, new_only + old_only, 0.5)
    return ndtr(-score_statistic(counts, np.maximum(patients, 1), margin))


class Areas(NamedTuple):
    new: np.ndarray
    old: np.ndarray
    std_error: np.ndarray  # DeLong's, of their difference; NaN if the study gives none

    @property
    def p_value(self) -> np.ndarray:
        return ndtr((self.old - self.new) / self.std_error)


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
        variance = of_cases / (cases * (cases - 1.0))
        variance += (squares.sum(axis=1) - of_cases) / (others * (others - 1.0))
        is_sound = (np.minimum(cases, others) > 1) & (variance > 1e-24)
        return Areas(area, area - gap, np.sqrt(np.where(is_sound, variance, np.nan)))
