"""The values that a numeric input may take."""

import math
from typing import Any, NamedTuple


class Domain(NamedTuple):
    words: str
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False  # whether `low` itself is allowed
    whole: bool = False

    def admits(self, values: Any) -> Any:
        """For a NumPy array or scalar."""
        inside = (values >= self.low if self.closed else values > self.low) & (values < self.high)
        return inside & (values == values.round()) if self.whole else inside


def whole(least: int, most: int) -> Domain:
    return Domain(f"a whole number from {least:,} to {most:,}", least - 1, most + 1, whole=True)


FRACTION = Domain("strictly between 0 and 1", 0, 1)
LOSS = Domain("at least 0 and below 1", 0, 1, closed=True)
POSITIVE = Domain("positive and finite", 0)
AMOUNT = Domain("at least 0 and finite", 0, closed=True)
FINITE = Domain("a finite number")
