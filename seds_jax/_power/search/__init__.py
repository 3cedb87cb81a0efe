"""The one search for the least size that is enough. Its rule for "enough" is a parameter.

run_on_target.py     the size starts a run of 21 on target: for the jagged sum over tables
stays_on_target.py   every larger size is on target too: for the deep teeth of a binomial test
crosses_target.py    the size is on target, and the one below is not: for a smooth power
"""

import abc
from typing import Any

import numpy as np


class SizeRule(abc.ABC):
    """Says what makes a size enough, and which sizes to try next, for all of a method's designs."""

    def __init__(
        self,
        method: Any,
        target: np.ndarray,
        start: np.ndarray,
        guess: np.ndarray,
        limit: np.ndarray,
    ) -> None:
        self.method = method
        self.target = target
        self.limit = limit  # the greatest size that may be returned
        self.start = start.astype(float)  # the least size that is not ruled out
        self.guess = np.fmax(guess, self.start)
        self.found = np.zeros(start.size, bool)  # whether `start` is enough

    @abc.abstractmethod
    def narrow(self, rows: np.ndarray) -> None:
        """Try more sizes for these designs, and move `start` and `found` by what they show."""

    def sizes(self) -> np.ndarray:
        """Return `start` in patients, where a rule counts in larger steps."""
        return self.start


def least_size(search: SizeRule) -> np.ndarray:
    """Narrow every design until its size is found. It is NaN past the limit, or with no start."""
    while True:
        is_within_limit = search.start <= search.limit
        rows = np.flatnonzero(is_within_limit & ~search.found)
        if not rows.size:
            return np.where(is_within_limit, search.sizes(), np.nan)
        search.narrow(rows)
