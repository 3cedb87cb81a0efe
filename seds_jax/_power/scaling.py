"""A study that cannot itself be verified, as a plain one that is as precise."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .lattice import size_on_all
from .method import Columns, PowerMethod, Powers, SizeRule, least_size, without

_ROUNDING = 1 + 1e-12  # so that 1.1 times 100 patients is 110


def scaled_up(n: Any, factor: Any) -> Any:
    """The size that is as precise as a plain study of `n`, if its variance is `factor` times it."""
    return np.ceil(n * factor / _ROUNDING)


def scaled_down(n: Any, factor: Any) -> Any:
    """The plain study that is as precise as one of `n`."""
    return np.maximum(np.floor(n / factor * _ROUNDING), 1)


def for_whole_counts(size_of: Callable[[Columns], np.ndarray], design: Columns) -> float:
    """How many times clusters raise one design's plain size before it is scaled.

    `size_of` gives a verified size. Where there is none, nothing is raised.
    """
    if not (effect := design.get("design_effect", 1)) > 1:
        return 1.0
    plain = without(design, ["design_effect"])
    with np.errstate(invalid="ignore"):
        (ratio,) = scaled_down(size_of(design), effect) / size_of(plain)
    return float(ratio) if 1 < ratio < np.inf else 1.0


class _ScaledSize(SizeRule):
    """The plain study's verified size times the factor. It is never under `start`."""

    method: "Scaled"

    def _for_clusters(self, sizes: np.ndarray) -> np.ndarray:
        """The plain sizes, raised where they rest on whole counts."""
        method, raised = self.method, sizes.copy()
        rows = np.flatnonzero((method.design_effect > 1) & (sizes >= 1))
        lattices = method.off_whole_counts.lattices(rows, sizes[rows], method.design_effect[rows])
        for row, own in zip(rows.tolist(), lattices, strict=True):
            power = functools.partial(method.off_whole_counts.power_on, row)
            raised[row] = size_on_all(own, power, self.target[row], sizes[row])
        if not (is_raised := (raised != sizes) & (sizes >= 1)).any():
            return sizes
        anew = least_size(method.plain, self.target, np.where(is_raised, raised, np.nan))
        return np.where(is_raised, anew, sizes)

    def narrow(self, rows: np.ndarray) -> None:
        plain, factor = self.method.plain, self.method.factor
        start = np.full(plain.count, np.nan)
        start[rows] = self.method.plain_start(rows, self.start[rows])
        sizes = self._for_clusters(least_size(plain, self.target, start, self.guess / factor))
        scaled = scaled_up(sizes, factor)
        self.start[rows], self.found[rows] = np.maximum(scaled, self.start)[rows], True


class Scaled(PowerMethod):
    """Its variance is `factor` times that of the `plain` method's study.

    A factor under 1 cannot be verified either, and so lowers no size. `plain_start` gives, for
    some rows and the least sizes that they may have, the least that the plain study may have.
    With a `design_effect`, the plain size must also hold by the method `off_whole_counts`.
    """

    rule = _ScaledSize

    def __init__(
        self,
        plain: PowerMethod,
        factor: ArrayLike,
        plain_start: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda rows, start: start,
        *,
        is_plain: ArrayLike = False,
        design_effect: ArrayLike = 1,
        off_whole_counts: PowerMethod | None = None,
    ) -> None:
        self.factor = np.broadcast_to(np.maximum(factor, 1), plain.count)
        super().__init__(plain.designs, plain.reach * self.factor)
        self.search_limit = plain.search_limit * self.factor
        self.plain, self.plain_start, self.is_simulated = plain, plain_start, plain.is_simulated
        self._is_plain = np.broadcast_to(is_plain, plain.count)
        self.design_effect = np.broadcast_to(design_effect, plain.count)
        self.off_whole_counts = off_whole_counts or plain

    @classmethod
    def each(
        cls, methods: Sequence[PowerMethod], designs: Columns, factor: np.ndarray, **more: Any
    ) -> list[PowerMethod]:
        """A plain study's methods, for `designs` with clusters or covariates."""
        more = {"is_plain": factor == 1, "design_effect": designs.get("design_effect", 1), **more}
        return [cls(method, factor, off_whole_counts=methods[0], **more) for method in methods]

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        found = self.plain.power(rows, scaled_down(n, self.factor[rows]), left_out)
        return found if self.is_simulated else found._replace(mcse=np.nan)

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        return np.where(self._is_plain[rows], self.plain.verified_by(rows, n), VerifiedBy.scaling)
