"""Random time-to-event studies, at a cost that goes by their events and not by their patients."""

import functools
from collections.abc import Callable

import numpy as np

from ..._engine import task
from ..._engine.arrays import ArrayRunner
from ..._engine.local import in_threads
from ..._power.clearly_on_target import LeastThatIsClear
from ..._power.method import Columns
from ..._power.simulation import MAX_N, Estimates
from ..common import to_enrol
from .course import course
from .formula import accrual_time
from .verdict import TimedTest

REPLICATES = 40_000
_AT_ONCE = 2500
_MOST_ROWS, _UNTIED = 256, 1e6  # more events than that share rows
_QUANTILES = 4096
_FEW_ROWS = 64  # past these, compiling a Cox fit is quicker than NumPy


def _lookup(values: np.ndarray, at: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """`values` as a function of the share of all events that have happened, which is `at` there."""
    table = np.interp(np.linspace(0, 1, _QUANTILES + 1), at, values)
    steps = np.diff(table, append=table[-1])

    def value(share: np.ndarray) -> np.ndarray:
        place = (share * _QUANTILES).astype(int)
        return table[place] + steps[place] * (share * _QUANTILES - place)

    return value


class _RandomTrials:
    """Those whose event is seen are drawn in their order, and the rest thinned between them."""

    def __init__(self, design: dict[str, float]) -> None:
        accrual = accrual_time(design, float(to_enrol(design["n"], design.get("dropout", 0))[0]))
        follow_up = design.get("follow_up", design["horizon"])
        _, events, at_risk = course(design, accrual, accrual + follow_up)
        unseen = np.maximum(at_risk - (events[:, -1:] - events), 0)
        self._n, self._seen = int(design["n"]), min(events[:, -1].sum(), 1)
        self._unseen_positive = unseen[0, 0] / max(unseen[:, 0].sum(), 1e-300)
        so_far, steps = events.sum(axis=0) / events[:, -1].sum(), np.diff(events)
        positive = steps[0] / np.maximum(steps.sum(axis=0), 1e-300)
        self._positive = _lookup(positive, (so_far[1:] + so_far[:-1]) / 2)
        self._unseen = [_lookup(each, so_far) for each in unseen]

    def risk_sets(self, random: np.random.Generator) -> np.ndarray:
        """The four columns of `RiskSets`."""
        count = random.binomial(self._n, self._seen, _AT_ONCE)
        each = -(-max(count.max(), 1) // _MOST_ROWS)
        rows = -(-max(count.max(), 1) // each)
        events = np.clip(count - each * np.arange(rows)[:, None], 0, each)
        # Uniform order statistics, from the gaps between them. A row is at its middle event.
        gaps = random.standard_gamma(events)
        ends = gaps.cumsum(axis=0)
        total = ends[-1] + random.standard_exponential(_AT_ONCE)
        share = (ends - gaps * (1 - 1 / np.maximum(events, 1)) / 2) / total
        chance = self._positive(share)
        positives = (
            random.binomial(events, chance)
            if each > 1
            else events * (random.random(share.shape) < chance)
        )
        sets = np.empty((4, rows, _AT_ONCE))
        sets[2:] = positives, events - positives
        sets[:2] = sets[2:, ::-1].cumsum(axis=1)[:, ::-1]
        unseen = random.binomial(self._n - count, self._unseen_positive)
        for group, left in enumerate((unseen, self._n - count - unseen)):
            staying = self._unseen[group](np.pad(share, ((1, 0), (0, 0))))
            leaves = np.clip(1 - staying[1:] / np.maximum(staying[:-1], 1e-300), 0, 1)
            for row in range(rows):
                left = left - random.binomial(left, leaves[row])
                sets[group, row] += left
        if each > 1:
            # These events are not truly tied. So each row gets the mean of its risk sets, as in
            # Efron's method, in units so small that no test corrects for ties.
            sets[:2] = (sets[:2] - sets[2:] * (1 - 1 / np.maximum(events, 1)) / 2) * _UNTIED
        return sets


@functools.lru_cache(maxsize=256)
def _shares(inputs: tuple[tuple[str, float], ...], analysis: str) -> tuple[float, ...]:
    design = dict(inputs)
    trials = _RandomTrials(design)
    test = np.array([design["alpha"], design["sides"], design.get("null", 0)])

    def verdicts(batch: int) -> np.ndarray:
        task.stop_if_asked()
        seed = [int(design["seed"]), int(design["n"]), batch]
        sets = trials.risk_sets(np.random.Generator(np.random.PCG64(seed)))
        rows = sets.shape[1]
        padded = np.zeros((4, _FEW_ROWS if rows <= _FEW_ROWS else _MOST_ROWS, _AT_ONCE))
        padded[:, :rows] = sets
        run = ArrayRunner(is_long=rows > _FEW_ROWS and analysis != "logrank")
        return run(TimedTest(analysis), padded, np.array(float(rows)), test)[0]

    sides = in_threads(verdicts, range(REPLICATES // _AT_ONCE))
    return float(np.mean(np.greater(sides, 0))), float(np.mean(np.abs(sides)))


class TrialSimulation(Estimates):
    rule, replicates = LeastThatIsClear, REPLICATES
    first_leap, resolution = 1.04, 1.01

    def __init__(self, designs: Columns, analysis: str, first_size: np.ndarray) -> None:
        super().__init__(designs, MAX_N)
        self._analysis, self.first_size = analysis, first_size

    def shares(self, design: dict[str, float]) -> tuple[float, ...]:
        return _shares(tuple(sorted(design.items())), self._analysis)
