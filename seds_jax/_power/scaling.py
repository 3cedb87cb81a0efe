"""A study with covariates, which cannot itself be verified, as a plain one that is as precise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .method import PowerMethod, Powers, SizeRule, least_size

_ROUNDING = 1 + 1e-12  # so that 1.1 times 100 patients is 110


def scaled_up(n: Any, factor: Any) -> Any:
    """The size that is as precise as a plain study of `n`, if its variance is `factor` times it."""
    return np.ceil(n * factor / _ROUNDING)


def scaled_down(n: Any, factor: Any) -> Any:
    """The plain study that is as precise as one of `n`."""
    return np.maximum(np.floor(n / factor * _ROUNDING), 1)


class _ScaledSize(SizeRule):
    """The plain study's verified size times the factor. It is never under `start`."""

    method: "Scaled"

    def narrow(self, rows: np.ndarray) -> None:
        plain, factor = self.method.plain, self.method.factor
        start = np.full(plain.count, np.nan)
        start[rows] = self.method.plain_start(rows, self.start[rows])
        sizes = least_size(plain, self.target, start, self.guess / factor)
        scaled = scaled_up(sizes, factor)
        self.start[rows], self.found[rows] = np.maximum(scaled, self.start)[rows], True


class Scaled(PowerMethod):
    """Its variance is `factor` times that of the `plain` method's study.

    A factor under 1 cannot be verified either, and so lowers no size. `plain_start` gives, for
    some rows and the least sizes that they may have, the least that the plain study may have.
    """

    rule = _ScaledSize

    def __init__(
        self,
        plain: PowerMethod,
        factor: ArrayLike,
        plain_start: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda rows, start: start,
        *,
        is_plain: ArrayLike = False,
    ) -> None:
        self.factor = np.broadcast_to(np.maximum(factor, 1), plain.count)
        super().__init__(plain.designs, plain.reach * self.factor)
        self.search_limit = plain.search_limit * self.factor
        self.plain, self.plain_start, self.is_simulated = plain, plain_start, plain.is_simulated
        self.replicates = plain.replicates
        self._is_plain = np.broadcast_to(is_plain, plain.count)

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        found = self.plain.power(rows, scaled_down(n, self.factor[rows]), left_out)
        return found if self.is_simulated else found._replace(mcse=np.nan)

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        return np.where(self._is_plain[rows], self.plain.verified_by(rows, n), VerifiedBy.scaling)
