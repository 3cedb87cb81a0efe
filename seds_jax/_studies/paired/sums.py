"""The true power of paired rates: a sum over the discordant pairs, and over a cohort's cases.

Of m patients a binomial number k are discordant, and the new test is right in a binomial number of
those. The claim is shown from some such number on: the cut, which designs with one test share.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from ..._power.class_sum import BLOCK, ClassSuccess, TwoClasses, likely_counts
from ...core.analysis import TIE
from ...core.counts import LEFT_OUT
from ...core.paired import Discordant, discordance_range, discordant
from .formula import discordance_of
from .verdict import p_value

_PAIRS = 64  # numbers of discordant pairs whose cuts are found together; it changes only the time
_EDGE = 1e-15  # keeps the logarithms of the discordance finite


class _ClaimTest(NamedTuple):
    """The one-sided test of a claim about one rate."""

    analysis: str
    margin: float
    level: float


@functools.lru_cache(maxsize=1024)
def _cuts(test: _ClaimTest, block: int, part: int) -> np.ndarray:
    """Return the cuts for a block of numbers of patients (rows), and a part of those of pairs."""
    # With no margin only the discordant pairs count, so one row serves every number of patients.
    patients = (block * BLOCK + np.arange(BLOCK))[:, None] if test.margin else np.array([[1 << 30]])
    pairs = np.minimum(part * _PAIRS + np.arange(_PAIRS), patients)
    guess = (pairs - patients * test.margin - ndtri(test.level) * np.sqrt(pairs)) / 2
    cut = np.clip(np.ceil(guess), 0, pairs + 1).astype(np.int32)

    def is_shown(new_only: np.ndarray) -> np.ndarray:
        inside = np.clip(new_only, 0, pairs)
        found = p_value(Discordant(inside, pairs - inside), patients, test.margin, test.analysis)
        return (new_only > pairs) | ((new_only >= 0) & (found <= test.level * TIE))

    while True:  # step from the normal approximation's cut to the true one
        move = (~is_shown(cut)).astype(int) - is_shown(cut - 1)
        if not move.any():
            return cut
        cut += move


@functools.lru_cache(maxsize=4096)
def _chances(test: _ClaimTest, shares: Discordant, block: int) -> np.ndarray:
    """Return the chance of showing the claim, for a block of numbers of patients."""
    discordance = min(max(sum(shares), _EDGE), 1 - _EDGE)
    pairs, weights = likely_counts(block * BLOCK + np.arange(BLOCK), discordance)
    parts = range(pairs.min() // _PAIRS, pairs.max() // _PAIRS + 1)
    cuts = np.hstack([_cuts(test, block if test.margin else 0, part) for part in parts])
    # Down each column the cut moves through few values, and each needs its tail only once.
    lowest = cuts.min(axis=0)
    first = parts[0] * _PAIRS
    wanted = lowest + np.arange((cuts.max(axis=0) - lowest).max() + 1)[:, None]
    trials = first + np.arange(lowest.size)
    tails = bdtrc(np.minimum(wanted - 1, trials), trials, min(shares.new_only / discordance, 1))
    shown = np.take_along_axis(tails, cuts - lowest, axis=0)
    return (weights * np.take_along_axis(shown, pairs - first, axis=1)).sum(axis=1)


class _PairedSuccess(ClassSuccess):
    """The chance that one class shows its claim, with these shares of discordant pairs."""

    def __init__(self, test: _ClaimTest, shares: Discordant) -> None:
        super().__init__()
        self._test = test
        self._shares = shares

    def block(self, number: int) -> np.ndarray:
        # By Hoeffding's bound, for the cut and for the counts, the claim then all but never fails.
        sure = sum(math.sqrt(-2 * math.log(chance)) for chance in (self._test.level, LEFT_OUT / 6))
        advantage = self._shares.new_only - self._shares.old_only + self._test.margin
        if advantage * math.sqrt(number * BLOCK) > sure:
            return np.ones(BLOCK)
        return _chances(self._test, self._shares, number)

    def least_from(self, trials: np.ndarray) -> np.ndarray:
        """Take the least over about four teeth of either kind ahead. That is not proved enough."""
        first, last = int(trials.min()), int(trials.max())
        margin = self._test.margin
        of_the_pairs = min(last / 8, 4 * math.sqrt(last / max(sum(self._shares), _EDGE)))
        of_the_margin = min(last, 4 / margin) if margin else 0
        chances = self.chance(np.arange(first, last + 32 + int(of_the_pairs + of_the_margin)))
        return np.minimum.accumulate(chances[::-1])[::-1][trials - first]


def paired_claims(sampling: str, analysis: str, design: dict[str, float]) -> TwoClasses:
    """Model one design for the sum over classes, which are its cases and its non-cases."""

    def success(rate: str) -> _PairedSuccess | None:
        if f"{rate}_old" not in design:
            return None
        new, old = design[rate], design[f"{rate}_old"]
        discordance = np.clip(discordance_of(rate, new, design), *discordance_range(new, old))
        test = _ClaimTest(
            analysis, design.get(f"{rate}_margin", 0), design["alpha"] / design["sides"]
        )
        return _PairedSuccess(test, Discordant(*map(float, discordant(new, old, discordance))))

    ratio = design.get("controls_per_case", math.nan)
    return TwoClasses(success("se"), success("sp"), design["prevalence"], sampling, ratio)
