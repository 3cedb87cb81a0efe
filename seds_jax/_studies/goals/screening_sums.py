"""The sums of a screening study: several classes, a wait for cases, and goals that share a cell.

Multinomial counts are independent Poisson counts, given their total. So a sum over them is a
convolution, which gives the power at many sizes at once.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaln, nbdtrik, xlogy

from ..._power.class_sum import ClassSuccess, InBlocks
from ...core.analysis import TIE
from .classes import class_input, class_numbers
from .sums import BinomialTest, GoalTest
from .verdict import binomial_p_value

_SPREAD = 7.5  # standard deviations that a count's window spans each way; it leaves out 1e-12
_LEAST_FINENESS = 25  # makes a step in the root of the time at most 0.1, as a few cases need
_NODES_AT_ONCE = 16  # whose windows of counts then mostly overlap


def _poisson(counts: np.ndarray, mean: float) -> np.ndarray:
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


def _window(mean: float) -> np.ndarray:
    """Return the likely values of a Poisson count. A small one has a longer upper tail."""
    reach = _SPREAD * math.sqrt(mean)
    return np.arange(max(int(mean - reach), 0), int(mean + reach + 2 * _SPREAD))


def _given_total(
    sizes: np.ndarray, by_total: Callable[[float], tuple[int, np.ndarray]]
) -> np.ndarray:
    """Return the chance of success at each of these rising sizes.

    `by_total` takes the mean of a Poisson number of patients. It returns the least total, and from
    there on the chance of having each total and succeeding.
    """
    found = np.zeros(sizes.size)
    start = 0
    while start < sizes.size:  # one mean serves the sizes that are within two deviations of it
        first = sizes[start]
        stop = int(np.searchsorted(sizes, first + 4 * math.sqrt(first), "right"))
        own = sizes[start:stop]
        mean = max(float(own[0] + own[-1]) / 2, 0.5)
        least, chances = by_total(mean)
        found[start:stop] = np.interp(own - least, np.arange(chances.size), chances, 0, 0)
        found[start:stop] /= _poisson(own, mean)
        start = stop
    return found.clip(0, 1)


class SeveralClasses(NamedTuple):
    """The power of a cohort that succeeds if each of its classes does, as a `PowerBySize`.

    As for `TwoClasses`, each class's `least_from` gives a bound for all larger sizes.
    """

    successes: Sequence[ClassSuccess | None]  # None for a class that has no goal
    shares: Sequence[float]

    def _summed(self, sizes: np.ndarray, *, as_bound: bool) -> np.ndarray:
        def by_total(mean: float) -> tuple[int, np.ndarray]:
            least, chances = 0, np.ones(1)
            for success, share in zip(self.successes, self.shares, strict=True):
                counts = _window(mean * share)
                terms = _poisson(counts, mean * share)
                if success is not None:
                    terms *= success.least_from(counts) if as_bound else success.chance(counts)
                least, chances = least + counts[0], np.convolve(chances, terms)
            return least, chances

        return _given_total(sizes, by_total)

    def along(self, sizes: np.ndarray) -> np.ndarray:
        return self._summed(sizes, as_bound=False)

    def least_from(self, n: int) -> float:
        return float(self._summed(np.array([n]), as_bound=True)[0])


def cases_to_wait_for(n: Any, prevalence: Any) -> Any:
    """Return the cases that take `n` patients on average, or the next fewer."""
    return np.floor(n * prevalence + 1e-9)


def patients_at_most(cases: Any, prevalence: Any) -> Any:
    """Return the number of patients within which so many cases come in nine studies of ten."""
    return cases + np.ceil(nbdtrik(0.9, cases, prevalence))


class UntilEnoughCases:
    """The power of a cohort that enrols until it has its cases, as a `PowerBySize`.

    A size is the mean number of patients. If patients arrive at random, the time to the last case
    has a gamma distribution, and by then the other classes have independent Poisson counts. That
    time is in units of one case's mean wait, and is integrated over even steps in its square root.
    """

    def __init__(self, classes: SeveralClasses) -> None:
        self._of_cases = classes.successes[0]
        self._prevalence = classes.shares[0]
        self._others = [
            (success, share / self._prevalence)
            for success, share in zip(classes.successes[1:], classes.shares[1:], strict=True)
            if success is not None
        ]
        # The standard deviation of the finest count, on that scale. The error is then under 1e-8.
        self._step = 0.5 / math.sqrt(max([_LEAST_FINENESS, *(ratio for _, ratio in self._others)]))
        self._at_nodes = InBlocks(self._others_succeed, _NODES_AT_ONCE)
        self._power = functools.cache(self._summed)

    def _others_succeed(self, nodes: np.ndarray) -> np.ndarray:
        """Return the chance that the other classes succeed by each node's time, and its bound."""
        chances = np.ones((nodes.size, 2))
        for success, ratio in self._others:
            means = np.maximum(ratio * (nodes * self._step) ** 2, 1e-300)[:, None]
            first, last = (_window(mean) for mean in means[[0, -1], 0])
            counts = np.arange(first[0], last[-1] + 1)
            bounds = success.least_from(counts)
            if bounds[0] < 1 - 1e-12:
                weights = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
                chances *= weights @ np.column_stack([success.chance(counts), bounds])
        return chances

    def _summed(self, cases: int) -> tuple[float, float]:
        """Return the power with so many cases, and a bound on that with any more."""
        if cases < 1:
            return 0.0, 0.0
        # The root of the time has a standard deviation of about a half.
        ends = (math.sqrt(cases) + way * (_SPREAD / 2 + 1) for way in (-1, 1))
        first, last = (max(round(end / self._step), 1) for end in ends)
        nodes = np.arange(first, last + 1)
        roots = nodes * self._step
        density = 2 * np.exp((2 * cases - 1) * np.log(roots) - roots**2 - gammaln(cases))
        power, bound = self._step * density @ self._at_nodes(nodes)
        if self._of_cases is not None:
            power *= self._of_cases.chance(np.array([cases]))[0]
            bound *= self._of_cases.least_from(np.array([cases]))[0]
        return min(power, 1), min(bound, 1)

    def along(self, sizes: np.ndarray) -> np.ndarray:
        each = cases_to_wait_for(sizes, self._prevalence).astype(int).tolist()
        return np.array([self._power(cases)[0] for cases in each])

    def least_from(self, n: int) -> float:
        return self._power(int(cases_to_wait_for(n, self._prevalence)))[1]


def classes_of(design: dict[str, float], only: int | None = None) -> SeveralClasses:
    """Model one design's classes: the cases, each further class, and last the non-cases.

    With `only`, just the class at that position has its goal.
    """
    fields = ("prevalence", "se", "se_goal")
    further = [[design[class_input(k, field)] for field in fields] for k in class_numbers(design)]
    rows = [[design.get(field, math.nan) for field in fields], *further]
    rows.append([1 - sum(row[0] for row in rows), design["sp"], design.get("sp_goal", math.nan)])
    successes: list[ClassSuccess | None] = []
    for position, (_, rate, goal) in enumerate(rows):
        test = GoalTest(goal, design["alpha"] / design["sides"], "exact")
        has_goal = goal > 0 and only in (None, position)
        successes.append(BinomialTest(rate, test, design["power"]) if has_goal else None)
    return SeveralClasses(successes, [row[0] for row in rows])


def _least_that_passes(wrong: np.ndarray, goal: float, level: float) -> np.ndarray:
    """Return the fewest right results that pass the exact test, beside so many wrong ones."""
    fails, passes = np.zeros(wrong.size), np.ones(wrong.size)
    while (is_short := binomial_p_value(passes, wrong, goal, "exact") > level * TIE).any():
        passes = np.where(is_short, 2 * passes, passes)
    while (passes - fails > 1).any():
        middle = (fails + passes) // 2
        does_pass = binomial_p_value(middle, wrong, goal, "exact") <= level * TIE
        fails, passes = np.where(does_pass, fails, middle), np.where(does_pass, middle, passes)
    return passes


@functools.lru_cache(maxsize=64)
def _needs_of(goal: float, level: float) -> InBlocks:
    """Return `_least_that_passes` for one test, which designs with the same goal then share."""
    return InBlocks(functools.partial(_least_that_passes, goal=goal, level=level))


class SharedErrors:
    """The power of a cohort with goals for Sp and PPV, or for Se and NPV, as a `PowerBySize`.

    Both tests count the same errors. Given those, each needs enough right results of its own kind.
    """

    def __init__(self, design: dict[str, float]) -> None:
        p, se, sp = design["prevalence"], design["se"], design["sp"]
        tp, fp, fn, tn = p * se, (1 - p) * (1 - sp), p * (1 - se), (1 - p) * sp
        if "ppv_goal" in design:
            self._shared, self._untested = fp, fn
            self._tested = (tp, design["ppv_goal"]), (tn, design["sp_goal"])
        else:
            self._shared, self._untested = fn, fp
            self._tested = (tn, design["npv_goal"]), (tp, design["se_goal"])
        self._level = design["alpha"] / design["sides"]
        self.along = InBlocks(lambda sizes: _given_total(sizes, self._by_total))

    def _by_total(self, mean: float, spared: int = 0) -> tuple[int, np.ndarray]:
        """Sum as `_given_total` asks, with `spared` more right results than each test needs."""
        shares = self._shared, self._untested, *(share for share, _ in self._tested)
        errors, untested, *tested = windows = [_window(mean * s) for s in shares]
        length = fft.next_fast_len(sum(window.size for window in windows), real=True)
        needed = [
            (_needs_of(goal, self._level)(errors) + spared).clip(counts[0], counts[-1] + 1)
            for counts, (_, goal) in zip(tested, self._tested, strict=True)
        ]
        # A row for each pair of needs, with the numbers of errors that have it.
        pairs, which = np.unique(needed, axis=1, return_inverse=True)
        has_pair = which.ravel() == np.arange(pairs.shape[1])[:, None]
        product = fft.rfft(has_pair * _poisson(errors, mean * self._shared), length)
        for counts, (share, _), least in zip(tested, self._tested, pairs, strict=True):
            product *= fft.rfft(_poisson(counts, mean * share) * (counts >= least[:, None]), length)
        total = product.sum(axis=0) * fft.rfft(_poisson(untested, mean * self._untested), length)
        return sum(window[0] for window in windows), fft.irfft(total, length)

    def least_from(self, n: int) -> float:
        """Allow for a tooth that is one count deep. Unlike the other bounds, this is not proved."""
        return float(_given_total(np.array([n]), functools.partial(self._by_total, spared=1))[0])
