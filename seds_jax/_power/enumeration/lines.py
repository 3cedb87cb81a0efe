"""Chooses, for each design, which cells of its table make the pair and which the line."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.analysis import SPARSE_COUNT, tested_estimand
from ...core.estimands import LOG_HR, LOG_OR, LOG_RR, RD, Estimand

_TP, _FP, _FN, _TN = range(4)
# The cells a, b, x and y. The line is the non-events, the test-negatives or the test-positives.
_ARRANGEMENTS = np.array([[_TP, _FN, _FP, _TN], [_TP, _FP, _FN, _TN], [_FN, _TN, _FP, _TP]])
# For a stratum's f(p) and standard error s: the greatest (ds / df)^2 times its lesser count.
_STRATUM_EDGE = {RD: 1, LOG_RR: 9 / 8, LOG_OR: 1 / 4, LOG_HR: 0.45}
UNORDERED = 1 << 20  # an edge that no count reaches
# For a rough count of the pairs, which only chooses among arrangements.
_LIKELY_SDS = 4  # standard deviations on each side of a mean
_PATCH_SLACK = 6  # about what rounding out to whole patches adds to a range


def edges(analysis: str, estimand: Estimand, critical: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return the count of x and y from which the verdict only falls with x, and only rises with y.

    There is a row for each arrangement. The score test and Fisher's always keep that order. Wald's
    keeps it where a step moves the estimate further than it moves the critical value times the
    standard error, and the 1/4 does not switch on. For the built-in estimands that holds from
    critical^2 / 4 along the non-events, except for RD against a null other than 0, and along
    a stratum from a share of critical^2. Nothing is assumed of other contrasts.
    """
    shape = len(_ARRANGEMENTS), critical.size
    if analysis != "wald":
        return np.full(shape, 0)
    if estimand not in _STRATUM_EDGE:
        return np.full(shape, UNORDERED)
    along_non_events, along_stratum = (
        np.maximum(np.ceil(critical**2 * share), SPARSE_COUNT + 1)
        for share in (1 / 4, _STRATUM_EDGE[estimand])
    )
    if estimand == RD:
        along_non_events = np.where(null != 0, UNORDERED, along_non_events)
    return np.array([along_non_events, along_stratum, along_stratum], int)


def _work(counts: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Estimate the work of a sum, from the expected counts of a, b, x and y and the edge.

    It is the number of likely pairs, times the tables on each line that are judged one by one.
    """
    a, b, x, y = counts

    def width(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return 2 * _LIKELY_SDS * np.sqrt(first * second / (first + second)) + _PATCH_SLACK

    unordered = sum(np.clip(edge - c + _LIKELY_SDS * np.sqrt(c), 0, edge) for c in (x, y))
    return width(a + b, x + y) * width(a, b) * (1 + np.minimum(unordered, width(x, y)))


@dataclass(frozen=True)
class Lines:
    """Some designs with one analysis and estimand, each with its cells arranged as a, b, x and y.

    `chances` and `kind` have an entry for each design along their last axis.
    """

    analysis: str
    estimand: Estimand
    chances: np.ndarray  # of a, b, x and y
    # Designs of one kind have the same test and arrangement, and so the same cuts.
    kind: np.ndarray
    # For each kind: the roles of tp, fp, fn and tn, the edge, the critical value, sides and null.
    kinds: np.ndarray

    @classmethod
    def of(
        cls, analysis: str, estimand: Estimand, cells: np.ndarray, test: np.ndarray, n: np.ndarray
    ) -> Self:
        """Give each design the arrangement of cells that takes the least work near its size `n`.

        `cells` has rows for the chances of tp, fp, fn and tn. `test` has rows for the critical
        value, the sides and the null.
        """
        edge = edges(analysis, estimand, test[0], test[2])
        designs = np.arange(n.size)
        best = np.argmin([*map(_work, (n * cells)[_ARRANGEMENTS], edge)], axis=0)
        order = _ARRANGEMENTS[best].T
        # With the rarer of the pair as a, its likely counts hardly move from one a + b to the next.
        swapped = cells[order[0], designs] > cells[order[1], designs]
        order[:2] = np.where(swapped, order[1::-1], order[:2])
        code = 2 * best + swapped
        for values in test:
            distinct, position = np.unique(values, return_inverse=True)
            code = code * distinct.size + position
        _, first, kind = np.unique(code, return_index=True, return_inverse=True)
        kinds = np.vstack([order[:, first].argsort(0), edge[best[first], first], test[:, first]])
        return cls(
            analysis, tested_estimand(analysis, estimand), cells[order, designs], kind, kinds
        )

    def at(self, rows: np.ndarray) -> Self:
        """Return the designs at these positions."""
        return type(self)(
            self.analysis, self.estimand, self.chances[:, rows], self.kind[rows], self.kinds
        )

    @property
    def edge(self) -> np.ndarray:
        """The edge of each kind of design."""
        return self.kinds[4].astype(int)
