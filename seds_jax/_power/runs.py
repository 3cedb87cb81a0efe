"""The least size that starts a whole run on target, for a power found one size at a time."""

import functools
import math
from collections.abc import Callable

RUN_LENGTH = 20
_FEW = 200  # so many sizes are all ruled out one by one


def least_run(
    power: Callable[[int], float],
    target: float,
    start: float,
    guess: float,
    limit: float,
    jag: float,
) -> float:
    """NaN if it is past `limit`. No run lies below a size whose power is `jag` under the target."""
    if not start <= limit:
        return math.nan
    power, low = functools.cache(power), int(start)
    high = int(min(guess, limit)) if guess > low + _FEW else low
    while high - low > _FEW:
        middle = (low + high) // 2
        low, high = (middle, high) if power(middle) < target - jag else (low, middle)
    while low <= limit:
        # From the run's far end, since a failure there rules out the most.
        failed = next(
            (n for n in range(low + RUN_LENGTH, low - 1, -1) if not power(n) >= target), 0
        )
        if not failed:
            return float(low)
        low = failed + 1
    return math.nan
