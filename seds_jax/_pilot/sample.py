"""A pilot sample as the weight of events and of non-events at each distinct score."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import InputError
from .._questions.after_pilot import lasting_random
from .._studies.common import placements
from ..core.survival import free_before

# Both are judgements, which bound the time that a large pilot takes.
CANDIDATES = 512  # the most cutoffs among which one is recommended
_MOST_STEPS = 10**7  # cutoffs times distinct times, up to which every cutoff has its own risks


class Sample:
    """A pilot's weights of events, `weights[0]`, and of non-events, along its rising `scores`.

    With times, a patient whose status at the horizon is known is weighted by the inverse of the
    Kaplan-Meier chance of being uncensored that long, and the others by 0. A `competing` outcome
    makes a known non-event, so the events' share is Aalen and Johansen's cumulative incidence.
    The weights give the AUC, the fitted curve and the resamples; `tables` gives the observed rates.
    """

    def __init__(
        self,
        score: np.ndarray,
        event: np.ndarray,
        competing: np.ndarray,
        time: np.ndarray | None,
        horizon: float | None,
    ) -> None:
        self.scores, self._rank = np.unique(score, return_inverse=True)
        self._case = event
        self._lost = np.zeros_like(event)
        self.competing = competing
        self.redrawn = 0
        if time is not None and horizon is not None:
            if horizon > time.max():
                raise InputError(
                    f"the horizon {horizon:g} is past all follow-up, which ends at {time.max():g}"
                )
            self._case = event & (time <= horizon)
            self.competing = competing & (time <= horizon)
            self._lost = ~event & ~competing & (time < horizon)
            self._moment = np.unique(np.minimum(time, horizon), return_inverse=True)[1]
        self.censored = bool(self._lost.any())
        self.observed = int(self._case.sum()), int((~self._case & ~self._lost).sum())
        if min(self.observed) < 2:
            raise InputError(
                f"the pilot has {self.observed[0]} with the event and {self.observed[1]} without: "
                "both classes are needed, with at least 2 patients in each"
            )
        if self.scores.size < 2:
            raise InputError(
                f"every score is {self.scores[0]:g}, so no cutoff divides the patients"
            )
        each = self._patient_weights(np.ones(score.size))
        self.weights = self._by_score(each)
        of_cases, of_others = (np.flatnonzero(weights) for weights in self.weights)
        self.separated = bool(of_cases[0] > of_others[-1] or of_cases[-1] < of_others[0])
        # Kish's effective numbers of events and of non-events.
        self.effective = [
            each[g].sum() ** 2 / (each[g] ** 2).sum() for g in (self._case, ~self._case)
        ]

    def _patient_weights(self, copies: np.ndarray) -> np.ndarray:
        """Return each patient's weight in a sample that has so many `copies` of each."""
        if not self.censored:
            return copies
        leaving, losses, events = (
            np.bincount(self._moment, copies * part)
            for part in (1, self._lost, self._case | self.competing)
        )
        # At a tied time events come first, so they are not at risk of that censoring.
        at_risk = np.cumsum(leaving[::-1])[::-1] - events
        stays = np.cumprod(1 - losses / np.maximum(at_risk, 1))
        before = np.concatenate([[1], stays[:-1]])[self._moment]
        return np.divide(
            copies, before, out=np.zeros(copies.size), where=~self._lost & (before > 0)
        )

    def _by_score(self, each: np.ndarray) -> np.ndarray:
        """Sum the patients' weights by score, in a row for events and one for non-events."""
        size = self.scores.size
        return np.bincount(self._rank + size * ~self._case, each, 2 * size).reshape(2, size)

    def _cases_by_group(self, starts: np.ndarray) -> np.ndarray:
        """Return each test group's size times its risk, as `analyse` has it, at these cutoffs."""
        ends = self._case | self.competing
        times = np.unique(self._moment[ends])
        # Each patient is at risk of the first so many of the times at which an outcome happens.
        reach = np.searchsorted(times, self._moment, "right")

        def tally(patients: Any) -> np.ndarray:
            """Count these patients, their outcomes and their events, by their last time at risk."""
            parts = (np.ones(reach[patients].size), ends[patients], self._case[patients])
            return np.array(
                [np.bincount(reach[patients], part, times.size + 1) for part in parts], float
            )

        def cases(counts: np.ndarray) -> float:
            """Return the events that a group's `tally` implies, by Aalen and Johansen's risk."""
            at_risk = counts[0, ::-1].cumsum()[::-1]
            events = counts[2] / np.maximum(at_risk, 1)
            return at_risk[0] * min(free_before(at_risk, counts[1]) @ events, 1)

        order = np.argsort(self._rank, kind="stable")
        everyone = tally(order)
        below = np.zeros_like(everyone)
        found = []
        for patients in np.split(order, np.searchsorted(self._rank[order], starts))[:-1]:
            below += tally(patients)
            found.append((cases(everyone - below), cases(below)))
        return np.transpose(found)

    @functools.cached_property
    def tables(self) -> np.ndarray:
        """The rows tp, fn, fp and tn, when each score and all above it is positive.

        Under censoring they come from each test group's own risk, which stays right if censoring
        depends on the test. With very many scores and times that is so at some cutoffs, and the
        difference that it makes is interpolated between them.
        """
        below = np.cumsum(self.weights, axis=1) - self.weights
        fn, tn = below
        tp, fp = self.weights.sum(axis=1, keepdims=True) - below
        if not self.censored:
            return np.array([tp, fn, fp, tn])
        knots = bin_starts(self.weights, max(CANDIDATES, _MOST_STEPS // self._moment.max()))
        patients = np.bincount(self._rank)
        negatives = patients.cumsum() - patients
        sizes = patients.sum() - negatives, negatives
        risks = [tp / np.maximum(tp + fp, 1e-300), fn / np.maximum(fn + tn, 1e-300)]
        cases = []
        for size, risk, exact in zip(sizes, risks, self._cases_by_group(knots), strict=True):
            change = np.interp(np.arange(size.size), knots, exact - (size * risk)[knots])
            cases.append(np.clip(size * risk + change, 0, size))
            cases[-1][knots] = exact
        return np.array([*cases, sizes[0] - cases[0], sizes[1] - cases[1]])

    @property
    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Se and Sp at each cutoff."""
        tp, fn, fp, tn = self.tables
        return tp / (tp + fn), tn / (fp + tn)

    @property
    def prevalences(self) -> np.ndarray:
        """The prevalence at each cutoff. Only under censoring do they differ, and then a little."""
        return self.tables[:2].sum(axis=0) / self.tables.sum(axis=0)

    def resamples(
        self, starts: np.ndarray, count: int, seed: int
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Yield bootstrap weights, summed over the score bins that begin at `starts`, and AUCs.

        Uncensored, each class is resampled apart, and only its bins need be drawn. The AUC is
        NaN then, since DeLong's interval needs none. Otherwise a resample that lacks a class is
        drawn again, and counted in `redrawn`.
        """
        random = lasting_random(seed)
        size = self._rank.size
        binned = np.add.reduceat(self.weights, starts, axis=1)
        while count:
            if self.censored:
                copies = np.bincount(random.randint(size, size=size), minlength=size)
                weights = self._by_score(self._patient_weights(copies))
                if not weights.sum(axis=1).all():
                    self.redrawn += 1
                    continue
                yield np.add.reduceat(weights, starts, axis=1), area(weights)
            else:
                shares = binned / binned.sum(axis=1, keepdims=True)
                yield np.array(list(map(random.multinomial, self.observed, shares)), float), np.nan
            count -= 1


def rates(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Se and Sp with each score as the cutoff. The weights' classes are on axis -2."""
    below = np.cumsum(weights, axis=-1)
    below = np.concatenate([np.zeros_like(below[..., :1]), below], axis=-1)
    share = below[..., :-1] / below[..., -1:]
    return 1 - share[..., 0, :], share[..., 1, :]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


def area(weights: np.ndarray) -> float:
    """Return the AUC of two classes' weights along rising scores. A tie counts a half."""
    return float(_shares(weights)[0] @ placements(weights)[0])


def delong_std_error(counts: np.ndarray) -> float:
    """Return DeLong's standard error of the AUC, from two classes' counts along rising scores."""
    spread = (_shares(counts) * (placements(counts) - area(counts)) ** 2).sum(axis=1)
    return float(np.sqrt((spread / (counts.sum(axis=1) - 1)).sum()))


def bin_starts(weights: np.ndarray, bins: int) -> np.ndarray:
    """Return where each of at most `bins` bins of scores starts. Both classes count equally."""
    if weights.shape[1] <= bins:
        return np.arange(weights.shape[1])
    se, sp = rates(weights)
    starts = np.searchsorted((1 - se + sp) / 2, np.arange(bins) / bins)
    # If the lowest score fills a bin by itself, the next bin starts just above it.
    starts = np.append(starts, 1 if starts[1] == 0 else 0)
    return np.unique(np.minimum(starts, weights.shape[1] - 1))
