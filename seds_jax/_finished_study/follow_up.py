"""Estimates from patients' times the risk by a horizon in each test group, and their contrast."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.arrays import apply
from .._studies.association.trial import kaplan_meier_wald
from ..core import Estimand, plan
from ..core.draws import FollowUp
from ..core.survival import RiskSets, cox, free_before, timed_statistic


class Group(NamedTuple):
    """The patients who have one result of the test: when each left, and whether by an outcome."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray

    def at_risk(self, moments: np.ndarray) -> np.ndarray:
        """Count the patients at risk at each moment, with those who are censored just then."""
        return (self.time.size - np.searchsorted(np.sort(self.time), moments)).astype(float)

    def leaving(self, which: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Count the patients in the mask `which` who leave at each of these rising moments."""
        times = np.sort(self.time[which])
        counts = np.searchsorted(times, moments, "right") - np.searchsorted(times, moments)
        return counts.astype(float)

    def lost_before(self, horizon: float) -> int:
        """Count the patients who were censored before the horizon."""
        return int((~self.event & ~self.competing & (self.time < horizon)).sum())


class Risk(NamedTuple):
    """A group's cumulative incidence by the horizon."""

    chance: float
    # The fully followed patients who would give this chance with the same variance.
    effective_size: float


def risk_by(group: Group, horizon: float) -> Risk:
    """Return Aalen and Johansen's estimate of a group's risk, and its delta-method precision.

    With no competing outcome this is Kaplan and Meier's estimate with Greenwood's variance. A risk
    of 0 or 1 has no variance, so its effective size is the number whose outcome is known.
    """
    ends = (group.event | group.competing) & (group.time <= horizon)
    moments = np.unique(group.time[ends])
    at_risk = group.at_risk(moments)
    exits = group.leaving(ends, moments)
    events = group.leaving(group.event, moments)
    free = free_before(at_risk, exits)
    steps = free * events / at_risk
    chance = min(float(steps.sum()), 1.0)
    later = chance - steps.cumsum()
    variance = later**2 * exits / (at_risk * np.maximum(at_risk - exits, 1))
    variance += steps * (free * (at_risk - events) / at_risk - 2 * later) / at_risk
    known = group.time.size - group.lost_before(horizon)
    if events.sum() in (0, known):
        return Risk(float(events.sum() > 0), known)
    return Risk(chance, chance * (1 - chance) / float(variance.sum()))


class Effect(NamedTuple):
    """An estimated effect on its working scale, with the statistic that tests its null."""

    estimate: float  # NaN if there is no finite one
    std_error: float
    statistic: float  # a normal deviate


def _risk_sets(groups: tuple[Group, Group], horizon: float) -> np.ndarray:
    """Return the four fields of `RiskSets`, at time 0 and at each event's time to the horizon."""
    times = np.concatenate([[0], *(group.time[group.event] for group in groups)])
    moments = np.unique(times[times <= horizon])
    at_risk = [group.at_risk(moments) for group in groups]
    return np.array([*at_risk, *(group.leaving(group.event, moments) for group in groups)])


def _untied(sets: np.ndarray) -> np.ndarray:
    """Split each risk set that has d tied events into d sets, by Efron's method.

    Each of the d patients leaves by 1 / d at each of them.
    """
    tied = np.maximum(sets[2] + sets[3], 1).astype(int)
    order = np.arange(tied.sum()) - np.repeat(tied.cumsum() - tied, tied)
    at_risk = np.repeat(sets[:2], tied, axis=1)
    events = np.repeat(sets[2:] / tied, tied, axis=1)
    return np.vstack([at_risk - order * events, events])


@dataclass(frozen=True)
class _CoxKernel:
    """Computes the fields of an `Effect` for the log hazard ratio, from the risk sets."""

    analysis: str

    def __call__(self, sets: Array, untied: Array, null: Array) -> list[Array]:
        fit = cox(RiskSets(*untied), None, null, firth=self.analysis == "firth")
        # The log-rank test has a variance of its own for ties.
        tested = sets if self.analysis == "logrank" else untied
        statistic = timed_statistic(self.analysis, RiskSets(*tested), None, null)
        return [jnp.where(fit.converged, fit.log_hr, jnp.nan), jnp.sqrt(fit.variance), statistic]


def hazard_ratio(groups: tuple[Group, Group], analysis: str, null: float) -> Effect:
    """Estimate Cox's log hazard ratio over all the follow-up, and test it by this analysis."""
    sets = _risk_sets(groups, np.inf)
    found = apply(_CoxKernel(analysis), sets, _untied(sets), np.array(null))
    return Effect(*map(float, found))


@dataclass(frozen=True)
class _WaldKernel:
    """Computes a contrast of two Kaplan-Meier risks and its standard error, from the risk sets."""

    estimand: Estimand

    def __call__(self, sets: Array, enrolled: Array, followed: Array) -> list[Array]:
        follow_up = FollowUp(RiskSets(*sets), None, (followed[0], followed[1]))
        fit = kaplan_meier_wald(self.estimand, (enrolled[0], enrolled[1]), follow_up, plan())
        return [fit.estimate, jnp.sqrt(fit.variance)]


def wald_contrast(
    groups: tuple[Group, Group], estimand: Estimand, horizon: float, null: float
) -> Effect:
    """Contrast the groups' Kaplan-Meier risks by the horizon, and make the paper's Wald test.

    As in the paper, a sparse study has a quarter added to its counts.
    """
    enrolled = np.array([group.time.size for group in groups])
    gone = [g.lost_before(horizon) + (g.event & (g.time <= horizon)).sum() for g in groups]
    found = apply(_WaldKernel(estimand), _risk_sets(groups, horizon), enrolled, enrolled - gone)
    estimate, std_error = map(float, found)
    return Effect(estimate, std_error, (estimate - null) / std_error)
