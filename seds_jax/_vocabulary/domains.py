"""The values that a numeric input may take."""

import math
from typing import Any, NamedTuple


class Domain(NamedTuple):
    """An interval of allowed values, with the words in which an error describes it."""

    words: str
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False  # whether `low` itself is allowed
    whole: bool = False

    def admits(self, values: Any) -> Any:
        """Say which values of a NumPy array or scalar are allowed."""
        is_above = values >= self.low if self.closed else values > self.low
        inside = is_above & (values < self.high)
        if self.whole:
            return inside & (values == values.round())
        return inside


def whole(least: int, most: int) -> Domain:
    """Return the domain of the whole numbers from `least` to `most`."""
    return Domain(f"a whole number from {least:,} to {most:,}", least - 1, most + 1, whole=True)


FRACTION = Domain("strictly between 0 and 1", 0, 1)
UP_TO_ONE = Domain("above 0 and at most 1", 0, math.nextafter(1, 2))
PROPORTION = Domain("from 0 to 1", 0, math.nextafter(1, 2), closed=True)
SIGNED = Domain("from -1 to 1", -1, math.nextafter(1, 2), closed=True)
LOSS = Domain("at least 0 and below 1", 0, 1, closed=True)
# Within these ends no size, or cost, overflows.
POSITIVE = Domain("positive, between 1e-30 and 1e30", 1e-30, 1e30)
AMOUNT = Domain("at least 0 and below 1e30", 0, 1e30, closed=True)
WIDTH = Domain("between 1e-30 and 1", 1e-30, 1)
FINITE = Domain("a finite number")
