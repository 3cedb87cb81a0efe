"""All that a pilot sample shows: along its cutoffs, for each estimand, and in notes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._questions.after_pilot import formula_sizes, sizes_after_pilot
from .._studies.study import Study
from .._vocabulary.flags import LARGE_TIE, MOST_GRADES, SPARSE_CELL
from .._waiting import waiting
from .._words.layout import exactly
from ..core.normal import normal_quantile
from ..core.precision import wilson_bound
from .recommend import Recommender, best_of, first
from .sample import Sample, area, delong_std_error

_Z95 = normal_quantile(0.975)
_TIES_LISTED = 10  # cutoffs in one note; a judgement


def _along_cutoff(sample: Sample, found: Recommender) -> dict[str, np.ndarray]:
    """Compute the rates, their 95% limits and the counts at each of the sample's cutoffs."""
    se, sp = sample.rates
    fitted_se, fitted_sp = found.fitted_rates
    columns = {"se": se, "sp": sp, "fitted_se": fitted_se, "fitted_sp": fitted_sp}
    for name, size in zip(("se", "sp"), sample.effective, strict=True):
        for end, z in (("low", -_Z95), ("high", _Z95)):
            bound = wilson_bound(size * columns[name], size * (1 - columns[name]), z)
            columns[f"{name}_{end}"] = np.clip(bound, 0, 1)
    # Under censoring: the largest complete sample with no more information in either class.
    shares = sample.weights.sum(axis=1) / sample.weights.sum()
    total = (sample.effective / shares).min()
    events, others = total * sample.prevalences, total * (1 - sample.prevalences)
    counts = {
        "tp": events * se,
        "fn": events * (1 - se),
        "fp": others * (1 - sp),
        "tn": others * sp,
    }
    for name, count in counts.items():
        columns[name] = count if sample.censored else count.round()
    # Of a two-valued test's cutoffs only the second divides the patients.
    youden = se + sp if se.size > 2 else np.array([-np.inf, 0])
    columns["is_youden_best"] = best_of(youden).astype(np.uint8)
    return columns


def _whole_curve(sample: Sample, found: Recommender) -> dict[str, float]:
    """Compute the sample's AUC with its 95% interval, and the fitted curve's AUC and SD ratio."""
    auc = area(sample.weights)
    if sample.censored:
        low, high = np.quantile(found.areas, [0.025, 0.975])
    else:
        low, high = np.clip(auc + _Z95 * delong_std_error(sample.weights) * np.array([-1, 1]), 0, 1)
    fit = {"fitted_auc": found.fitted_auc, "fitted_sd_ratio": found.fitted_sd_ratio}
    return {"auc": auc, "auc_low": low, "auc_high": high, **fit}


class Analysis:
    """A pilot's ROC curve, and the cutoff and size that it recommends for a planned study.

    Arrays run from the most sensitive cutoff. `sign` is -1 if low scores are positive. `inputs` are
    those of the planned study, which has the sample's prevalence unless they give one.
    """

    def __init__(
        self,
        sample: Sample,
        sign: int,
        inputs: dict[str, float],
        resamples: int,
        seed: int,
    ) -> None:
        self._recommender = Recommender(sample, resamples, seed)
        self._sample = sample
        self._sign = sign
        self._resamples = resamples
        self._is_prevalence_known = "prevalence" in inputs
        self._inputs = {"prevalence": sample.weights[0].sum() / sample.weights.sum(), **inputs}
        self.cutoffs = sign * sample.scores + 0.0  # never -0
        self.columns = _along_cutoff(sample, self._recommender)
        self.prevalences = np.full(self.cutoffs.size, self._inputs["prevalence"])
        if sample.censored and not self._is_prevalence_known:
            self.prevalences = sample.prevalences
        self._youden = self.cutoffs[self.columns["is_youden_best"] == 1]
        self.scalars = {
            **_whole_curve(sample, self._recommender),
            "prevalence": self._inputs["prevalence"],
            "youden_cutoff": self._youden[0],
        }

    def rising(self, values: np.ndarray) -> np.ndarray:
        """Order values by rising cutoffs. A two-valued test keeps only the one that divides."""
        if self.cutoffs.size == 2:
            values = values[..., 1:]
        return values[..., :: self._sign]

    @waiting("Finding the size to recommend")
    def recommend(self, study: Study, objective: str) -> dict[str, Any]:
        """Choose the cutoff for a study by this objective, and find the sizes that go with it."""
        choice = self._recommender.choose(study, objective, self._inputs)

        def at(values: np.ndarray, position: int = choice.recommended) -> float:
            return float(values[position]) if position >= 0 else np.nan

        # Each pair has the observed value, and then the corrected one.
        se = [at(self.columns["se"]), choice.corrected_se]
        sp = [at(self.columns["sp"]), choice.corrected_sp]
        there = {**self._inputs, "prevalence": self.prevalences[choice.recommended]}
        n = formula_sizes(study, {**there, "se": se, "sp": sp})
        corrected = {**there, "se": se[1], "sp": sp[1], "n": n[1]}
        cases = at(self.columns["tp"] + self.columns["fn"])
        non_cases = at(self.columns["fp"] + self.columns["tn"])
        return {
            **sizes_after_pilot(study, corrected, [cases, non_cases], self._is_prevalence_known),
            "recommended_cutoff": at(self.cutoffs),
            "recommended_se": se[0],
            "recommended_sp": sp[0],
            "corrected_se": se[1],
            "corrected_sp": sp[1],
            "empirical_cutoff": at(self.cutoffs, first(choice.empirical_best)),
            "is_empirical_best": choice.empirical_best.astype(np.uint8),
            "recommended_n_final": n[0],
            "corrected_n_final": n[1],
        }

    def notes(
        self,
        objective: str,
        studies: Sequence[Study],
        found: dict[str, np.ndarray],
    ) -> Iterator[str]:
        """Yield what is doubtful. `found` has what `recommend` gave, with a row for each study."""
        estimands = [study.estimand for study in studies if study.estimand is not None]
        names = np.array([estimand.name for estimand in estimands] or ["goals"])
        chosen = found["recommended_cutoff"]
        auc = self.scalars["auc"]
        if auc < 0.5:
            other = "lower" if self._sign > 0 else "higher"
            yield (
                f"the AUC is {auc:.3f}, under 0.5: if {other} scores mean the event, "
                f'use direction="{other}" (--direction {other})'
            )
        ties = {"Youden's index": self._youden}
        for name, best in zip(names, found["is_empirical_best"], strict=True):
            ties[f"the best observed {name} {objective}"] = self.cutoffs[best == 1]
        for what, tied in ties.items():
            if tied.size > 1:
                shown = ", ".join(map(exactly, tied[:_TIES_LISTED]))
                yield f"{tied.size} cutoffs tie for {what} ({shown}); the most sensitive is given"
        shares = self._sample.weights.sum(axis=0) / self._sample.weights.sum()
        tie = shares.argmax()
        share = shares[tie]
        if shares.size > MOST_GRADES and share >= LARGE_TIE:
            low, high = np.append(self.columns["sp"], 1)[tie : tie + 2]
            yield (
                f"{share:.0%} of the patients have the score {exactly(self.cutoffs[tie])}, so the "
                f"data cannot support the fitted curve between the specificities {low:.2f} and "
                f"{high:.2f}, where no cutoff lies; its AUC rests on that stretch too"
            )
        if redrawn := self._sample.redrawn:
            yield (
                f"{redrawn:,} of {redrawn + self._resamples:,} resamples had no event, or "
                "only events, and were drawn again: with so few, the intervals are too narrow"
            )
        if self._sample.separated:
            yield (
                "the classes are perfectly separated, so a cell of the 2x2 table is empty at every "
                "cutoff and no size follows: check that the score does not encode the outcome, or "
                "plan with rates that you can defend, such as the lower limits of Se and Sp"
            )
        elif unmet := ", ".join(names[np.isnan(chosen)]):
            of_goals = "" if estimands else "above the goals, "
            yield (
                f"no cutoff is recommended for {unmet}: none is better than chance, "
                f"{of_goals}within the limits, and leaves patients in all four cells"
            )
        smallest = np.min([self.columns[cell] for cell in ("tp", "fn", "fp", "tn")], axis=0)
        if thin := ", ".join(names[np.isin(chosen, self.cutoffs[smallest < SPARSE_CELL])]):
            yield (
                f"the cutoff recommended for {thin} leaves under {SPARSE_CELL} of the "
                "pilot's patients in a cell: set se_range and sp_range to what is acceptable"
            )
        if unsure := ", ".join(names[np.isnan(found["recommended_n"]) & ~np.isnan(chosen)]):
            yield (
                f"no size is recommended for {unsure}: this pilot leaves so much doubt that "
                "no study within reach has the target power on average"
            )
