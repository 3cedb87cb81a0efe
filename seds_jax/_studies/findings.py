"""What a finished study shows, by the very code whose power was computed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betaincinv, expit, ndtr, ndtri

from .._engine.arrays import apply
from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._vocabulary.flags import Status
from .._vocabulary.inputs import ANALYSES, COUNTS, MEASURES, TIMED_ANALYSES
from .._words.layout import number, percent, rounded_percent
from .._words.phrases import ESTIMAND_WORDS, Row, has, natural, the_p_value
from ..core import Estimand
from ..core.analysis import TIE
from ..core.draws import FollowUp
from ..core.precision import proportion, wilson_bound
from ..core.survival import RiskSets, timed_statistic
from ..core.table import counted
from .association.trial import Trial, fit_trials
from .goals.terms import RATES, goals_in
from .goals.verdict import binomial_p_value, predictive_log_odds
from .sampling import COHORT, SamplingScheme

# For each estimand's name: the effect, its standard error, the statistic, and whether it rejects.
Timed = tuple[tuple[str, tuple[Any, ...]], ...]


def finding_variables(inputs: Any) -> tuple[str, ...]:
    goals = [f"{rate}_{part}" for rate in goals_in(inputs) for part in ("p_value", "goal_met")]
    return (
        *("effect", "ci_low", "ci_high", "p_value", "rejected"),
        *(f"{rate}{end}" for rate in RATES for end in ("", "_low", "_high")),
        *goals,
        *["goals_met"] * bool(goals),
        "status",
    )


def _table_kernel(
    inputs: Inputs, sampling: SamplingScheme, estimand: Estimand, analysis: str
) -> Answers:
    cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
    fit = fit_trials(sampling, Trial(cells, None), inputs, estimand, analysis)
    error = jnp.sqrt(fit.variance)
    return {"effect": fit.estimate, "std_error": error, "rejected": fit.rejected}


@dataclass(frozen=True)
class _TimedFit:
    estimand: Estimand
    analysis: str

    def __call__(self, sets: Array, groups: Array, test: Array) -> list[Array]:
        (enrolled, followed), risks, rows = groups, RiskSets(*sets), sets.shape[1]
        inputs = {
            "alpha": test[0],
            "sides": test[1],
            "null": test[2],
            "censoring": 0.5,
            "prevalence": 0.5,
        }
        cells = enrolled[0] - followed[0], followed[0], enrolled[1] - followed[1], followed[1]
        trial = Trial(cells, FollowUp(risks, jnp.asarray(rows), (followed[0], followed[1])))
        fit = fit_trials(COHORT, trial, inputs, self.estimand, self.analysis)
        z = (fit.estimate - test[2]) / jnp.sqrt(fit.variance)
        if self.analysis in TIMED_ANALYSES:
            z = timed_statistic(self.analysis, risks, rows, test[2])
        estimate = jnp.where(fit.converged, fit.estimate, jnp.nan)
        return [estimate, jnp.sqrt(fit.variance), z, 1.0 * fit.rejected]


def timed_findings(
    positive: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    horizon: float,
    test: Any,
    **labels: Any,
) -> tuple[float, ...]:
    """From each patient's follow-up as far as the horizon. `test` is alpha, sides and the null."""
    moments = np.unique(np.append(time[event & (time <= horizon)], 0))
    sets, groups = np.zeros((4, moments.size)), np.zeros((2, 2))
    for place, member in enumerate((positive, ~positive)):
        sets[place] = member.sum() - np.searchsorted(np.sort(time[member]), moments)
        own = time[member & event & (time <= horizon)]
        sets[2 + place] = np.bincount(np.searchsorted(moments, own), minlength=moments.size)
        groups[:, place] = (
            member.sum(),
            (member & (time >= horizon) & ~(event & (time <= horizon))).sum(),
        )
    return tuple(map(float, apply(_TimedFit(**labels), sets, groups, np.array(test))))


def _table_tails(analysis: str, tp: Any, fp: Any, fn: Any, tn: Any) -> tuple[Any, Any]:
    """The one-sided p-values of the score test, or of Fisher's."""
    n, margins = tp + fp + fn + tn, (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn)
    if analysis == "score":
        z = (tp * tn - fp * fn) * np.sqrt(n / margins)
        return ndtr(-z), ndtr(z)
    from scipy.stats import hypergeom  # which is slow to import

    given = hypergeom(n, tp + fn, tp + fp)
    return given.sf(tp - 1), given.cdf(tp)


@dataclass(frozen=True)
class Findings:
    """A kernel for flat arrays of counts."""

    sampling: SamplingScheme
    analysis: str
    interval: str
    timed: Timed = ()

    def _effect(self, inputs: Inputs, estimand: Estimand, critical: np.ndarray) -> Answers:
        tp, fn, fp, tn = (inputs[name] for name in COUNTS)
        is_sound = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn) > 0
        if self.timed:
            effect, error, z, rejected = dict(self.timed)[estimand.name]
            is_sound = np.full(tp.shape, np.isfinite(z) and (z != 0 or np.isfinite(effect)))
        else:
            names = ("effect", "std_error", "rejected")
            labels: dict[str, Any] = {
                "sampling": self.sampling,
                "estimand": estimand,
                "analysis": self.analysis,
            }
            known = {"prevalence": 0.5, **inputs}  # which only a case-control study uses
            effect, error, rejected = for_each_design(
                _table_kernel, names, known, **labels
            ).values()
            z = (effect - inputs.get("null", 0)) / error
        up, down = ndtr(-z), ndtr(z)
        if self.analysis in ("score", "fisher"):
            up, down = _table_tails(self.analysis, tp, fp, fn, tn)
        found = {
            **{
                "effect": effect,
                "ci_low": effect - critical * error,
                "ci_high": effect + critical * error,
            },
            "p_value": np.where(inputs["sides"] == 2, np.minimum(2 * np.minimum(up, down), 1), up),
        }
        return {
            **{name: np.where(is_sound, value, np.nan) for name, value in found.items()},
            "rejected": rejected,
            "status": np.where(is_sound, Status.ok, Status.out_of_range),
        }

    def _rate(self, name: str, inputs: Inputs, critical: np.ndarray) -> Answers:
        cells = inputs["tp"], inputs["fp"], inputs["fn"], inputs["tn"]
        (right, wrong), goal = proportion(name, counted(*cells)), inputs.get(f"{name}_goal", np.nan)
        rate, level = right / (right + wrong), inputs["alpha"] / inputs["sides"]
        p_value, tail = binomial_p_value(right, wrong, goal), inputs["alpha"] / 2
        low, high = (np.clip(wilson_bound(right, wrong, z), 0, 1) for z in (-critical, critical))
        if self.sampling.is_sample and name in ("ppv", "npv"):
            odds, error = predictive_log_odds(name, cells, inputs, self.sampling)
            rate, low, high = (expit(odds + z * error) for z in (0, -critical, critical))
            p_value = ndtr((np.log(goal / (1 - goal)) - odds) / error)
        elif self.interval == "exact":
            low = np.where(right > 0, betaincinv(right, wrong + 1, tail), 0 * rate)
            high = np.where(wrong > 0, betaincinv(right + 1, wrong, 1 - tail), 1 + 0 * rate)
        found = {"": rate, "_low": low, "_high": high, "_p_value": p_value}
        found["_goal_met"] = p_value <= TIE * level
        return {f"{name}{ending}": values for ending, values in found.items()}

    def __call__(self, inputs: Inputs, estimand: Estimand) -> Answers:
        inputs = dict(
            zip(inputs, np.broadcast_arrays(*map(np.ravel, inputs.values())), strict=True)
        )
        critical = -ndtri(inputs["alpha"] / 2)
        with np.errstate(all="ignore"):
            answers = self._effect(inputs, estimand, critical)
            for rate in RATES:
                answers |= self._rate(rate, inputs, critical)
        answers["goals_met"] = np.all([answers[f"{rate}_goal_met"] for rate in goals_in(inputs)], 0)
        return answers


def _sentences(row: Row) -> Iterator[str]:
    level, name = percent(1 - row["alpha"]), ESTIMAND_WORDS.get(row["estimand"], row["estimand"])
    if row["status"] != "ok":
        yield f"The {name} cannot be estimated, since a group or an outcome is empty."
    else:
        is_ratio = row["estimand"] in ESTIMAND_WORDS
        effect, low, high, null = (
            number(natural(row, row[n]) if is_ratio else row[n], 3)
            for n in ("effect", "ci_low", "ci_high", "null")
        )
        estimate = (
            f"was {effect} ({level} CI {low} to {high})"
            if has(row, "effect")
            else "had no finite estimate"
        )
        test = f"{'two' if row['sides'] == 2 else 'one'}-sided {ANALYSES[row['analysis']]}"
        p = the_p_value(row["p_value"])
        verdict = "rejected" if row["rejected"] == "yes" else "not rejected"
        yield f"The {name} {estimate}; the null of {null} was {verdict} ({test}, {p})."
    for rate in goals_in(row) or ("se", "sp"):
        if has(row, rate):
            value, low, high = (
                rounded_percent(row[f"{rate}{end}"]) if row[f"{rate}{end}"] < 1 else "100%"
                for end in ("", "_low", "_high")
            )
            text = f"The {MEASURES[rate]} was {value} ({level} CI {low} to {high})"
            if f"{rate}_goal" in row:
                verb = "met" if row[f"{rate}_goal_met"] == "yes" else "did not meet"
                goal, p = percent(row[f"{rate}_goal"]), the_p_value(row[f"{rate}_p_value"])
                text += f", and {verb} its goal of {goal} (one-sided {p})"
            yield f"{text}."


def sentence(row: Row) -> str:
    """For the results section."""
    return " ".join(_sentences(row))
