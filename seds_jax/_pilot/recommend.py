"""Chooses a pilot's cutoff, and measures by the bootstrap how much choosing flatters it."""

from typing import NamedTuple

import numpy as np

from .._engine.arrays import apply
from .._engine.call import Call
from .._engine.problem import Convention, Kernel
from .._studies.study import Study
from .._waiting import waiting
from .kernels import fit_curves, fitted_rates, merit_kernel
from .sample import CANDIDATES, Sample, bin_starts, rates

_CATEGORIES = 20  # of scores, to which the binormal curve is fitted; a judgement
_WIDTH = 8192  # operating points in one call; it changes only the time
_TIED = 1e-12  # merits that are so near are equal but for rounding


class Choice(NamedTuple):
    """The cutoff chosen for one study, as its position among the sample's scores, or -1."""

    recommended: int
    empirical_best: np.ndarray  # a mask, since there may be ties
    corrected_se: float
    corrected_sp: float


def best_of(merits: np.ndarray) -> np.ndarray:
    """Mark the finite merits that tie for the best."""
    return np.isfinite(merits) & (merits >= merits.max() - _TIED)


def first(mask: np.ndarray) -> int:
    """Return the position of a mask's first true value, or -1 if it has none."""
    return int(mask.argmax()) if mask.any() else -1


class Recommender:
    """Resamples a pilot and fits a binormal curve to each resample, so as to choose cutoffs.

    Row 0 of each array is the pilot itself, and the other rows are its resamples.
    """

    @waiting("Resampling the pilot")
    def __init__(self, sample: Sample, resamples: int, seed: int) -> None:
        self._starts = bin_starts(sample.weights, CANDIDATES)
        own = np.add.reduceat(sample.weights, self._starts, axis=1)
        drawn, areas = zip(*sample.resamples(self._starts, resamples, seed), strict=True)
        self.areas = np.array(areas)
        weights = np.stack([own, *drawn])
        self._observed = rates(weights)
        self._at_every_score = sample.rates
        self._occupied = weights.sum(axis=1) > 0
        self._chooses = sample.scores.size > 2
        if not self._chooses:  # one cutoff, and one point fits no curve
            self._fitted = list(self._observed)
            self.fitted_rates = [np.full(2, np.nan)] * 2
            self.fitted_auc = self.fitted_sd_ratio = np.nan
            return
        totals = weights.sum(axis=2)
        events = totals[:, 0] / totals.sum(axis=1)
        categories = np.add.reduceat(weights, bin_starts(own, _CATEGORIES), axis=2)
        categories *= (sample.effective / totals)[:, :, None]
        mean, sd_ratio, auc = apply(fit_curves, categories)
        self._fitted = apply(fitted_rates, mean, sd_ratio, events, *self._observed)
        every = apply(
            fitted_rates, mean[:1], sd_ratio[:1], events[:1], *rates(sample.weights[None])
        )
        self.fitted_rates = [rate[0] for rate in every]
        self.fitted_auc = float(auc[0])
        self.fitted_sd_ratio = float(sd_ratio[0])

    def choose(self, study: Study, objective: str, inputs: dict[str, float]) -> Choice:
        """Choose the best cutoff on the fitted curve, and correct its rates for that choice."""
        kernel = Kernel(merit_kernel, ("merit",), Convention.JAX_ARRAYS)
        merit = Call(kernel, inputs, ("se", "sp"), _WIDTH, study=study, objective=objective)
        everywhere, observed, fitted = (
            merit(se.ravel(), sp.ravel())["merit"].reshape(se.shape)
            for se, sp in (self._at_every_score, self._observed, self._fitted)
        )
        # A cutoff is a score in its sample, and keeps the limits on the curve and in the data.
        fitted = np.where(self._occupied & np.isfinite(observed), fitted, -np.inf)
        picks = fitted.argmax(axis=1)
        possible = np.isfinite(fitted).any(axis=1)
        if not possible[0]:
            return Choice(-1, best_of(everywhere), np.nan, np.nan)
        rows = np.flatnonzero(possible)[1:] if self._chooses else np.zeros(1, int)
        chosen = int(self._starts[picks[0]])
        if not rows.size:
            return Choice(chosen, best_of(everywhere), np.nan, np.nan)
        corrected = []
        for seen, rate in zip(self._at_every_score, self._observed, strict=True):
            # How much better a resample's choice looks there than in the pilot. An estimate below
            # 0 is noise, and must not make the study smaller.
            optimism = (rate[rows, picks[rows]] - rate[0, picks[rows]]).mean()
            corrected.append(seen[chosen] - max(optimism, 0))
        return Choice(chosen, best_of(everywhere), *corrected)
