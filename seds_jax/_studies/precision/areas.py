"""The chance that DeLong's interval for an AUC is narrow enough, by simulating binormal scores."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from ..._engine import task
from ..._power.clearly_on_target import REPLICATES, LeastThatIsClear
from ..._power.method import Columns
from ..._power.simulation import MAX_N, SEED, Estimates

# Scores are drawn as counts in bins, so that a study of any size takes as long. These are the edges
# in each class's SDs.
_EDGES = np.linspace(-4, 4, 41)
_AT_ONCE = 2500  # studies


def _placements(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The variance of the mean, over one class, of the share of the other that scores lower."""
    count, rest = own.sum(axis=1), others.sum(axis=1)
    lower = (others.cumsum(axis=1) - others / 2) / rest[:, None]
    mean = np.einsum("ij,ij->i", own, lower) / count
    # Within its bin, a score is about as likely to have any place among the other class's.
    within = np.einsum("ij,ij,ij->i", own, others, others + 2) / (12 * rest**2)
    squares = np.einsum("ij,ij,ij->i", own, lower, lower) + within
    return (squares / count - mean**2) / (count - 1)


@functools.lru_cache(maxsize=256)
def _share_narrow(
    auc: float, sd_ratio: float, prevalence: float, n: float, half_width: float, alpha: float
) -> float:
    mean = ndtri(auc) * np.hypot(1, sd_ratio)
    edges = np.union1d(_EDGES, mean + sd_ratio * _EDGES)
    bins = [np.diff(ndtr(z), prepend=0, append=1) for z in ((edges - mean) / sd_ratio, edges)]
    random, narrow = np.random.Generator(np.random.PCG64([SEED, int(n)])), 0
    for _ in range(REPLICATES // _AT_ONCE):
        task.stop_if_asked()
        count = random.binomial(int(n), prevalence, _AT_ONCE)
        count = count[(count > 1) & (count < n - 1)]
        cases, others = (
            random.multinomial(size, chances).astype(float)
            for size, chances in zip((count, int(n) - count), bins, strict=True)
        )
        variance = _placements(cases, others) + _placements(others, cases)
        # Classes that do not overlap give an interval of no width, which is no interval.
        narrow += np.sum(
            (variance > 1e-15 / n) & (variance <= (half_width / ndtri(alpha / 2)) ** 2)
        )
    return narrow / REPLICATES


class AreaSimulation(Estimates):
    rule = LeastThatIsClear

    def __init__(self, designs: Columns, first_size: np.ndarray) -> None:
        super().__init__(designs, MAX_N)
        self.first_size = first_size

    def shares(self, design: dict[str, float]) -> tuple[float, ...]:
        names = ("auc", "sd_ratio", "prevalence", "n", "half_width", "alpha")
        return (_share_narrow(*(design[name] for name in names)),) * 2
