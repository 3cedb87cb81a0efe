"""The effect, the rates and the goals of a finished study's 2x2 table.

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
from ..core.observed import Observed, effect_counts, rate_counts, rate_factor, ratio_factor
from ..core.precision import wilson_bound
from ..core.sites import Sites
from .follow_up import Effect

CELLS = ("tp", "fp", "fn", "tn")
FACTORS = ("positives' variance factor", "negatives' variance factor")
_FARTHEST_Z, _HALVINGS = 32.0, 50


def finding_variables(inputs: Collection[str]) -> tuple[str, ...]:
    goals = [f"{rate}_{part}" for rate in goals_in(inputs) for part in ("p_value", "goal_met")]
    of_sites = ("design_effect", *(f"{rate}_design_effect" for rate in RATES))
    return (
        *("effect", "ci_low", "ci_high", "p_value", "rejected"),
        *(f"{rate}{end}" for rate in RATES for end in ("", "_low", "_high")),
        *(of_sites if "cluster" in inputs else ()),
        *goals,
        *["goals_met"] * bool(goals),
        "status",
    )


def _design_effect_kernel(inputs: Inputs, sampling: SamplingScheme, estimand: Estimand) -> Answers:
    products = [[inputs[f"{first} times {second}"] for second in CELLS] for first in CELLS]
    cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
    observed = Observed(cells, sites=Sites(inputs["clusters"], products))
    counts = effect_counts(estimand, observed, sampling.plan(inputs), sampling.known(inputs))
    return {"design_effect": sum(cells) / sum(counts)}


def _table_kernel(
    inputs: Inputs, sampling: SamplingScheme, estimand: Estimand, analysis: str
) -> Answers:
    cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
    fit = fit_trials(sampling, Trial(cells, None), inputs, estimand, "wald")
    error = jnp.sqrt(fit.variance)
    statistic = (fit.estimate - inputs.get("null", 0)) / error
    if analysis == "r_star":
        test, known = sampling.plan(inputs), sampling.known(inputs)
        statistic = r_star_statistic(estimand, cells, test, known)
    return {"effect": fit.estimate, "std_error": error, "statistic": statistic}


def _tails(analysis: str, statistic: np.ndarray, table: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The one-sided p-values in the test's favour and against it."""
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
    """The one-sided level at which a lower limit is just the goal. `limit` rises with z."""
    z, step = np.zeros(np.shape(goal)), _FARTHEST_Z / 2
    for _ in range(_HALVINGS):
        z, step = z + np.where(limit(z) > goal, -step, step), step / 2
    return np.asarray(ndtr(z))


@dataclass(frozen=True)
class Findings:
    """A kernel for flat arrays of counts."""

    sampling: SamplingScheme
    interval: str | None  # by default a goal's is exact, and another rate's is Wilson's
    from_times: tuple[tuple[str, Effect], ...] = ()  # by estimand, if the table does not give it
    sites: Sites | None = None

    def _critical(self, tail: np.ndarray) -> np.ndarray:
        """The normal deviate, or the sites' t, that is exceeded with this chance."""
        return -(ndtri(tail) if self.sites is None else stdtrit(self.sites.number - 1, tail))

    def _p_value(self, as_normal: np.ndarray) -> np.ndarray:
        """A one-sided p-value, from the one that takes the variance as known."""
        return as_normal if self.sites is None else stdtr(self.sites.number - 1, ndtri(as_normal))

    def _design_effect(self, inputs: Inputs, estimand: Estimand) -> Any:
        """The estimand's design effect, as the sites estimate it; 1 without clusters."""
        if self.sites is None:
            return 1
        names = (f"{first} times {second}" for first in CELLS for second in CELLS)
        known = {
            "prevalence": 0.5,
            **inputs,
            **dict(zip(names, np.ravel(self.sites.products), strict=True)),
        }
        return for_each_design(
            _design_effect_kernel,
            ("design_effect",),
            known,
            sampling=self.sampling,
            estimand=estimand,
        )["design_effect"]

    def _effect(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        design_effect = self._design_effect(inputs, tested_estimand(analysis, estimand))
        positives, negatives = (inputs.get(name, design_effect) for name in FACTORS)
        factors = positives, positives, negatives, negatives
        table = {name: inputs[name] / factor for name, factor in zip(CELLS, factors, strict=True)}
        tp, fp, fn, tn = table.values()
        is_sound = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn) > 0
        if self.from_times:
            effect, error, statistic = np.array(dict(self.from_times)[estimand.name])
            if analysis != "wald":
                is_sound = np.full(tp.shape, statistic != 0 or np.isfinite(effect))
        else:
            known = {"prevalence": 0.5, **inputs, **table}  # which only a case-control study uses
            effect, error, statistic = for_each_design(
                _table_kernel,
                ("effect", "std_error", "statistic"),
                known,
                sampling=self.sampling,
                estimand=estimand,
                analysis=analysis,
            ).values()
        up, down = map(self._p_value, _tails(analysis, statistic, table))
        p_value = np.where(inputs["sides"] == 2, np.minimum(2 * np.minimum(up, down), 1), up)
        reach = self._critical(inputs["alpha"] / 2) * error
        found = {"effect": effect, "ci_low": effect - reach, "ci_high": effect + reach}
        found["design_effect"] = design_effect
        return {
            **{name: np.where(is_sound, value, np.nan) for name, value in found.items()},
            "p_value": np.where(is_sound, p_value, np.nan),
            "rejected": is_sound & (p_value <= TIE * inputs["alpha"]),
            "status": np.where(is_sound, Status.ok, Status.out_of_range),
        }

    def _rate(self, name: str, inputs: Inputs) -> Answers:
        """A goal's interval leaves out, on each side, the level of that goal's test."""
        has_goal, level = f"{name}_goal" in inputs, inputs["alpha"] / inputs["sides"]
        goal, tail = inputs.get(f"{name}_goal", np.nan), level if has_goal else inputs["alpha"] / 2
        interval = self.interval or ("exact" if has_goal else "wilson")
        factors = (inputs[FACTORS[0]], inputs[FACTORS[1]]) if FACTORS[0] in inputs else None
        counts = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
        observed, critical = Observed(counts, factors, self.sites), self._critical(tail)
        (right, wrong), factor = rate_counts(name, observed), rate_factor(name, observed)
        tail = tail if self.sites is None else ndtr(-critical)
        rate, p_value = right / (right + wrong), binomial_p_value(right, wrong, goal, interval)
        if self.sampling.is_sample and name in ("ppv", "npv"):
            factor = ratio_factor(observed, positive=name == "ppv")
            cells = [count / factor for count in counts]
            has_both = (cells[0] + cells[2] > 0) & (cells[1] + cells[3] > 0)

            def limit(z: Any) -> np.ndarray:
                odds = predictive_log_odds(name, cells, inputs, self.sampling, z)
                return np.where(has_both, expit(odds), np.nan)

            rate, low, high = limit(0), limit(-critical), limit(critical)
            p_value = np.where(has_both, _p_value_of_limit(limit, goal), np.nan)
        elif interval == "exact":
            low = np.where(right > 0, betaincinv(right, wrong + 1, tail), 0 * rate)
            high = np.where(wrong > 0, betaincinv(right + 1, wrong, 1 - tail), 1 + 0 * rate)
        else:
            low, high = (
                np.clip(wilson_bound(right, wrong, z), 0, 1) for z in (-critical, critical)
            )
        p_value = self._p_value(p_value)
        found = {"": rate, "_low": low, "_high": high, "_p_value": p_value}
        found["_design_effect"] = factor + 0 * rate
        found["_goal_met"] = p_value <= TIE * level
        return {f"{name}{ending}": values for ending, values in found.items()}

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        flat = np.broadcast_arrays(*map(np.ravel, inputs.values()))
        inputs = dict(zip(inputs, flat, strict=True))
        with np.errstate(all="ignore"):
            answers = self._effect(inputs, estimand, analysis)
            for rate in RATES:
                answers |= self._rate(rate, inputs)
        answers["goals_met"] = np.all([answers[f"{rate}_goal_met"] for rate in goals_in(inputs)], 0)
        return answers
