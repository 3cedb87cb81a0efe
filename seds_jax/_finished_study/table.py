"""Estimates the effect and the rates in a finished study's 2x2 table, and tests its goals.

Under censoring the counts are those that the estimated risks imply for all the patients. Each test
group then has a *variance factor*: its size over its effective size. Every test and interval uses
the effective counts. With clusters those are the counts over a design effect, and Student's t takes
the place of the normal distribution.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import betaincinv, expit, ndtr, ndtri, stdtr, stdtrit

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._studies.association.trial import Trial, fit_trials
from .._studies.goals.terms import RATES, goals_in
from .._studies.goals.verdict import binomial_p_value, predictive_log_odds
from .._studies.sampling import SamplingScheme
from .._vocabulary.flags import Status
from .._vocabulary.inputs import CONDITIONAL_ANALYSES
from ..core import Estimand
from ..core.analysis import TIE, r_star_statistic, tested_estimand
from ..core.conditional import OWN_SHARE
from ..core.observed import (
    Observed,
    effect_counts,
    predictive_counts,
    rate_counts,
    rate_factor,
    ratio_factor,
)
from ..core.precision import wilson_bound
from ..core.sites import Sites
from .follow_up import Effect

_CELLS = ("tp", "fp", "fn", "tn")
FACTORS = ("positives' variance factor", "negatives' variance factor")
# The bisection for a p-value looks this far each way, to p = 1e-224, and ends within 3e-14 of z.
_FARTHEST_Z = 32.0
_HALVINGS = 50
_ANY_PREVALENCE = 0.5  # stands in where none is given: only a case-control study reads it


def finding_variables(inputs: Collection[str]) -> tuple[str, ...]:
    """Name the variables that `Findings` reports for inputs with these names."""
    names = ["effect", "ci_low", "ci_high", "p_value", "rejected"]
    names += [f"{rate}{end}" for rate in RATES for end in ("", "_low", "_high")]
    if "cluster" in inputs:
        names += ["design_effect", *(f"{rate}_design_effect" for rate in RATES)]
    if goals := goals_in(inputs):
        names += [f"{rate}_{part}" for rate in goals for part in ("p_value", "goal_met")]
        names.append("goals_met")
    return (*names, "status")


def _design_effect_kernel(inputs: Inputs, sampling: SamplingScheme, estimand: Estimand) -> Answers:
    """Compute one table's design effect, from its counts and their products over the sites."""
    products = [[inputs[f"{first} times {second}"] for second in _CELLS] for first in _CELLS]
    cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
    observed = Observed(cells, sites=Sites(inputs["clusters"], products))
    counts = effect_counts(estimand, observed, sampling.plan(inputs), sampling.known(inputs))
    return {"design_effect": sum(cells) / sum(counts)}


def _table_kernel(
    inputs: Inputs, sampling: SamplingScheme, estimand: Estimand, analysis: str
) -> Answers:
    """Compute one table's effect, its standard error, and the statistic of Wald's test or r*."""
    cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
    fit = fit_trials(sampling, Trial(cells, None), inputs, estimand, "wald")
    error = jnp.sqrt(fit.variance)
    statistic = (fit.estimate - inputs.get("null", 0)) / error
    if analysis == "r_star":
        statistic = r_star_statistic(estimand, cells, sampling.plan(inputs), sampling.known(inputs))
    return {"effect": fit.estimate, "std_error": error, "statistic": statistic}


def _tails(analysis: str, statistic: np.ndarray, table: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """Return an analysis's one-sided p-values for a table: of a higher effect, and of a lower."""
    tp, fp, fn, tn = table.values()
    n = tp + fp + fn + tn
    if analysis in CONDITIONAL_ANALYSES:
        from scipy.stats import hypergeom  # which is slow to import

        given = hypergeom(n, tp + fn, tp + fp)
        own = OWN_SHARE[analysis] * given.pmf(tp)
        return given.sf(tp) + own, given.cdf(tp - 1) + own
    if analysis == "score":
        margins = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn)
        statistic = (tp * tn - fp * fn) * np.sqrt(n / margins)
    return ndtr(-statistic), ndtr(statistic)


def _p_value_of_limit(limit: Callable[[Any], np.ndarray], goal: Any) -> np.ndarray:
    """Find the one-sided level at which a lower confidence limit equals the goal.

    `limit` gives the confidence limit for a normal deviate z, and rises with it.
    """
    z = np.zeros(np.shape(goal))
    step = _FARTHEST_Z / 2
    for _ in range(_HALVINGS):
        z = z + np.where(limit(z) > goal, -step, step)
        step /= 2
    return np.asarray(ndtr(z))


@dataclass(frozen=True)
class Findings:
    """The kernel of `analyse`: it turns arrays of 2x2 counts into the `finding_variables`."""

    sampling: SamplingScheme
    interval: str | None  # by default a goal's is exact, and another rate's is Wilson's
    from_times: tuple[tuple[str, Effect], ...] = ()  # by estimand, if the table does not give it
    sites: Sites | None = None

    def _critical(self, tail: np.ndarray) -> np.ndarray:
        """Return the normal deviate, or with sites Student's t, that has this upper tail."""
        return -(ndtri(tail) if self.sites is None else stdtrit(self.sites.number - 1, tail))

    def _p_value(self, as_normal: np.ndarray) -> np.ndarray:
        """Turn a one-sided p-value that takes the variance as known into Student's, with sites."""
        return as_normal if self.sites is None else stdtr(self.sites.number - 1, ndtri(as_normal))

    def _design_effect(self, inputs: Inputs, estimand: Estimand) -> Any:
        """Return the estimand's design effect, as the sites estimate it; 1 without sites."""
        if self.sites is None:
            return 1
        names = (f"{first} times {second}" for first in _CELLS for second in _CELLS)
        products = dict(zip(names, np.ravel(self.sites.products), strict=True))
        return for_each_design(
            _design_effect_kernel,
            ("design_effect",),
            {"prevalence": _ANY_PREVALENCE, **inputs, **products},
            sampling=self.sampling,
            estimand=estimand,
        )["design_effect"]

    def _effect(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        """Return the effect with its interval, its test by this analysis, and the status."""
        design_effect = self._design_effect(inputs, tested_estimand(analysis, estimand))
        positives, negatives = (inputs.get(name, design_effect) for name in FACTORS)
        factors = positives, positives, negatives, negatives
        table = {name: inputs[name] / factor for name, factor in zip(_CELLS, factors, strict=True)}
        tp, fp, fn, tn = table.values()
        is_sound = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn) > 0
        if self.from_times:
            effect, error, statistic = np.array(dict(self.from_times)[estimand.name])
            if analysis != "wald":
                is_sound = np.full(tp.shape, statistic != 0 or np.isfinite(effect))
        else:
            effect, error, statistic = for_each_design(
                _table_kernel,
                ("effect", "std_error", "statistic"),
                {"prevalence": _ANY_PREVALENCE, **inputs, **table},
                sampling=self.sampling,
                estimand=estimand,
                analysis=analysis,
            ).values()
        up, down = map(self._p_value, _tails(analysis, statistic, table))
        p_value = np.where(inputs["sides"] == 2, np.minimum(2 * np.minimum(up, down), 1), up)
        reach = self._critical(inputs["alpha"] / 2) * error
        found = {
            "effect": effect,
            "ci_low": effect - reach,
            "ci_high": effect + reach,
            "design_effect": design_effect,
            "p_value": p_value,
        }
        return {
            **{name: np.where(is_sound, value, np.nan) for name, value in found.items()},
            "rejected": is_sound & (p_value <= TIE * inputs["alpha"]),
            "status": np.where(is_sound, Status.ok, Status.out_of_range),
        }

    def rate(self, name: str, inputs: Inputs) -> Answers:
        """Return Se, Sp, PPV or NPV with its interval, its design effect and any goal's test.

        A goal's interval leaves out, on each side, the level of that goal's test.
        """
        has_goal = f"{name}_goal" in inputs
        goal = inputs.get(f"{name}_goal", np.nan)
        level = inputs["alpha"] / inputs["sides"]
        tail = level if has_goal else inputs["alpha"] / 2
        critical = self._critical(tail)
        interval = self.interval or ("exact" if has_goal else "wilson")
        factors = (inputs[FACTORS[0]], inputs[FACTORS[1]]) if FACTORS[0] in inputs else None
        counts = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
        observed = Observed(counts, factors, self.sites)
        if self.sampling.is_sample and name in ("ppv", "npv"):
            factor = ratio_factor(observed, positive=name == "ppv")
            tp, fp, fn, tn = cells = predictive_counts(name, observed)
            has_both_classes = (tp + fn > 0) & (fp + tn > 0)

            def limit(z: Any) -> np.ndarray:
                odds = predictive_log_odds(name, cells, inputs, self.sampling, z)
                return np.where(has_both_classes, expit(odds), np.nan)

            rate, low, high = limit(0), limit(-critical), limit(critical)
            p_value = np.where(has_both_classes, _p_value_of_limit(limit, goal), np.nan)
        else:
            factor = rate_factor(name, observed)
            right, wrong = rate_counts(name, observed)
            rate = right / (right + wrong)
            p_value = binomial_p_value(right, wrong, goal, interval)
            if interval == "exact":
                if self.sites is not None:
                    tail = ndtr(-critical)
                # Adding `0 * rate` gives NaN where there is no rate.
                low = np.where(right > 0, betaincinv(right, wrong + 1, tail), 0 * rate)
                high = np.where(wrong > 0, betaincinv(right + 1, wrong, 1 - tail), 1 + 0 * rate)
            else:
                low = np.clip(wilson_bound(right, wrong, -critical), 0, 1)
                high = np.clip(wilson_bound(right, wrong, critical), 0, 1)
        p_value = self._p_value(p_value)
        return {
            name: rate,
            f"{name}_low": low,
            f"{name}_high": high,
            f"{name}_p_value": p_value,
            f"{name}_design_effect": np.where(np.isnan(rate), np.nan, factor),
            f"{name}_goal_met": p_value <= TIE * level,
        }

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        flat = np.broadcast_arrays(*map(np.ravel, inputs.values()))
        inputs = dict(zip(inputs, flat, strict=True))
        with np.errstate(all="ignore"):
            answers = self._effect(inputs, estimand, analysis)
            for rate in RATES:
                answers |= self.rate(rate, inputs)
        answers["goals_met"] = np.all([answers[f"{rate}_goal_met"] for rate in goals_in(inputs)], 0)
        return answers
