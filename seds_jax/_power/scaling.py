"""A study with covariates, which cannot itself be verified, as a plain one that is as precise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .method import PowerMethod, Powers
from .search import SizeRule

_ROUNDING = 1 + 1e-12  # so that 1.1 times 100 patients is 110, and not 111


class Scaled(PowerMethod):
    """The power of a study whose variance is `factor` times that of the `plain` method's study.

    A factor under 1 cannot be verified either, and so lowers no size. `plain_start` takes some rows
    and the least sizes that they may have, and gives the least that the plain study may have.
    """

    def __init__(
        self,
        plain: PowerMethod,
        factor: ArrayLike,
        plain_start: Callable[[np.ndarray, np.ndarray], np.ndarray],
        is_plain: ArrayLike,
    ) -> None:
        self._factor = np.broadcast_to(np.maximum(factor, 1), plain.count)
        super().__init__(plain.designs, plain.reach * self._factor)
        self.search_limit = plain.search_limit * self._factor
        self.is_simulated = plain.is_simulated
        self.replicates = plain.replicates
        self._plain = plain
        self._plain_start = plain_start
        self._is_plain = np.broadcast_to(is_plain, plain.count)

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        as_precise = np.maximum(np.floor(n / self._factor[rows] * _ROUNDING), 1)
        found = self._plain.power(rows, as_precise, left_out)
        return found if self.is_simulated else found._replace(mcse=np.nan)

    def least_size(
        self, target: ArrayLike, start: Any, guess: Any = np.nan, rule: type[SizeRule] | None = None
    ) -> np.ndarray:
        """Return the plain study's size times the factor, or `start` if that is more."""
        rows = np.flatnonzero(start <= self.search_limit)
        plain_start = np.full(self.count, np.nan)
        if rows.size:
            plain_start[rows] = self._plain_start(rows, start[rows])
        plain_guess = np.fmax(guess, start) / self._factor
        plain_sizes = self._plain.least_size(target, plain_start, plain_guess, rule)
        sizes = np.maximum(np.ceil(plain_sizes * self._factor / _ROUNDING), start)
        return np.where(sizes <= self.search_limit, sizes, np.nan)

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        return np.where(self._is_plain[rows], self._plain.verified_by(rows, n), VerifiedBy.scaling)
