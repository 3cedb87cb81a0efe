"""The true power of a nested or a case-control study, by visiting every likely table."""

from typing import Any

import numpy as np

from ..core.counts import MAX_N, Binomial
from ..core.sampled import cases_among, controls_for
from .cohort import Cohort
from .judge import Judge
from .runs import least_run

_MOST_NESTED_CASES = 200  # expected; a nested study has a table of tables for each number of them
_JAG = 0.03


def reach(nested: Any, prevalence: Any) -> Any:
    """The greatest size that is enumerated."""
    return np.minimum(MAX_N, np.where(nested > 0, _MOST_NESTED_CASES / prevalence, np.inf))


def sampled_power(judge: Judge, cells: np.ndarray, n: float, left_out: float) -> np.ndarray:
    """For one design: the chance of rejecting in favour, on either side, and the mass left out."""
    cohort, size, tail = Cohort.of(cells), np.array(float(n)), np.array(left_out)
    if judge.nested:
        least, most = cohort.events.window(size, tail)
        cases = np.arange(float(least), float(most) + 1)
        chances, controls = cohort.events.mass(size, cases), controls_for(cases, n, judge.nested)
    else:
        cases, chances = np.array([cases_among(n, judge.case_control)]), np.ones(1)
        controls = n - cases

    def likely(count: Binomial, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = count.window(trials, tail)
        counts = low[:, None] + np.arange((high - low).max() + 1)
        return counts, count.mass(trials[:, None], counts)

    (tp, by_tp), (fp, by_fp) = likely(cohort.tp, cases), likely(cohort.fp, controls)  # type: ignore[arg-type]
    mass = (chances[:, None] * by_tp)[:, :, None] * by_fp[:, None, :]
    row, across, down = kept = np.nonzero(mass > left_out / mass.size)
    tp, fp, mass = tp[row, across], fp[row, down], mass[kept]
    known = np.full(row.size, n if judge.nested else cells[0] + cells[2], float)
    side = judge.verdicts(tp, cases[row] - tp, controls[row], fp, known)
    return np.array([mass @ (side > 0), mass @ (side != 0), 1 - mass.sum()]).clip(0, 1)


def sampled_size(
    judge: Judge, cells: np.ndarray, target: float, start: float, guess: float, limit: float
) -> float:
    def power(n: int) -> float:
        _, rough, missed = sampled_power(judge, cells, n, 0.02 * (1 - target))
        unsure = rough < target <= rough + missed
        return float(sampled_power(judge, cells, n, 1e-10)[1] if unsure else rough)

    limit = min(limit, reach(judge.nested, cells[0] + cells[2]))
    return least_run(power, target, start, guess, limit, _JAG)
