"""Random studies of association, and the planned analysis of each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Inputs
from ..._vocabulary.inputs import OF_NO_ASSOCIATION, TABLE_ANALYSES
from ...core import Estimand, Plan, Strata
from ...core.analysis import rejects, verdict, wald_fit
from ...core.draws import FollowUp, draw_follow_up
from ...core.observed import effect_counts
from ...core.survival import cox, effective_table, kaplan_meier_strata, log_rank
from ...core.table import Cells
from ..common import point_of
from ..patients import Aim, SimulatedPatients
from ..sampling import SamplingScheme

# Two independent keys for each replicate of `simulate`. In each array a row is a design.
Keys = tuple[Array, Array]


class Trial(NamedTuple):
    """The data of the random studies of `simulate`."""

    cells: Cells  # as full follow-up would leave them
    follow_up: FollowUp | None


class TrialFit(NamedTuple):
    """What an analysis finds in each random study."""

    estimate: Array
    variance: Array
    rejected: Array
    converged: Array


def follows_up(analysis: str, censored: Any) -> Any:
    """Say whether the analysis needs each patient's time, and not only the table."""
    return analysis not in TABLE_ANALYSES or (analysis not in OF_NO_ASSOCIATION and censored)


def draw_trials(
    sampling: SamplingScheme, keys: Keys, inputs: Inputs, capacity: int, analysis: str
) -> Trial:
    """Draw a study for each pair of keys, with room for `capacity` exits if it is followed."""
    s = core.strata(point_of(inputs), inputs["prevalence"])
    tp, fp, fn, tn = cells = sampling.draw(keys[0], s, inputs)
    if not follows_up(analysis, "censoring" in inputs and capacity > 0):
        return Trial(cells, None)
    times = inputs.get("censoring"), inputs["weibull_shape"]
    return Trial(cells, draw_follow_up(keys[1], s, (tp + fp, fn + tn), *times, capacity))


def _wald(estimand: Estimand, table: Strata, variance: Array, test: Plan) -> TrialFit:
    """Estimate the effect in each table, and test it by Wald's statistic with this variance."""
    estimate = estimand.effect(table)
    return TrialFit(estimate, variance, rejects(estimate, variance, test), jnp.isfinite(estimate))


def kaplan_meier_wald(
    estimand: Estimand, enrolled: tuple[Array, Array], follow_up: FollowUp, test: Plan
) -> TrialFit:
    """Compare the two test groups' Kaplan-Meier risks by Wald's test."""
    sets, rows, followed = follow_up
    risks = kaplan_meier_strata(sets, rows, enrolled, followed)
    fit = _wald(estimand, risks, estimand.variance(risks), test)
    # The table's columns are now the events seen, and those followed to the horizon.
    margins = *enrolled, (sets.events1 + sets.events0).sum(0), followed[0] + followed[1]
    return fit._replace(rejected=fit.rejected & (jnp.stack(margins) > 0).all(0))


def _cox(analysis: str, follow_up: FollowUp, test: Plan) -> TrialFit:
    """Fit Cox's model to each study, and test its hazard ratio by one of the timed analyses."""
    sets, rows, _ = follow_up
    fit = cox(sets, rows, test.null, firth=analysis == "firth")
    if analysis == "logrank":
        excess, variance = log_rank(sets, rows, test.null)
        rejected = (variance > 0) & rejects(excess, variance, test._replace(null=0.0))
    elif analysis == "cox":
        rejected = fit.converged & rejects(fit.log_hr, fit.variance, test)
    else:
        tested = (fit.log_hr > test.null) | (test.sides == 2)
        rejected = tested & (fit.likelihood_ratio > test.critical**2)
    return TrialFit(fit.log_hr, fit.variance, rejected, fit.converged)


def fit_trials(
    sampling: SamplingScheme, trial: Trial, inputs: Inputs, estimand: Estimand, analysis: str
) -> TrialFit:
    """Analyse each random study. Every test of the risks keeps Wald's estimate."""
    cells, follow_up = trial
    test = sampling.plan(inputs)
    known = sampling.known(inputs)
    if follow_up is not None and analysis not in TABLE_ANALYSES:
        return _cox(analysis, follow_up, test)
    fit = _wald(estimand, *wald_fit(estimand, cells, test, known), test)
    if follow_up is None:
        return fit._replace(rejected=verdict(analysis, estimand, cells, test, known=known) != 0)
    binary = fit._replace(rejected=verdict("wald", estimand, cells, test) != 0)
    tp, fp, fn, tn = cells
    survival = kaplan_meier_wald(estimand, (tp + fp, fn + tn), follow_up, test)
    fit = jax.tree.map(lambda a, b: jnp.where(inputs["censoring"] == 0, a, b), binary, survival)
    if analysis == "wald":
        return fit
    return fit._replace(
        rejected=verdict(analysis, estimand, effective_table(*follow_up), test) != 0
    )


@dataclass(frozen=True)
class EffectAim(Aim):
    """To show, by an analysis of the risks at the horizon, that the effect is not the null."""

    inputs = ("null",)

    sampling: SamplingScheme
    estimand: Estimand
    analysis: str

    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        observed, follow_up = patients.observed, patients.to_horizon
        assert observed is not None
        if follow_up is not None and self.analysis == "wald":
            tp, fp, fn, tn = observed.cells
            fit = kaplan_meier_wald(self.estimand, (tp + fp, fn + tn), follow_up, test)
            return fit.rejected * jnp.where(fit.estimate < test.null, -1, 1)
        known = self.sampling.known(design) if self.sampling.is_sample else None
        cells = effect_counts(self.estimand, observed, test, known)
        return verdict(self.analysis, self.estimand, cells, test, known=known)
