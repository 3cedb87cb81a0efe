"""The experiment that most studies share: random patients with a test result and an outcome.

A design's inputs say what becomes of them. They may be sampled, clustered or followed in time, and
their rates may be uncertain after a pilot. Each of the experiment's aims then judges the same data.
"""

import abc
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.problem import Inputs
from .._power.columns import Columns, without
from .._power.simulator import REPLICATES, Experiment
from .._vocabulary.inputs import CLUSTERS, COUNTS
from ..core import Plan
from ..core.accrual import longest_follow_up, under_observation
from ..core.draws import FollowUp
from ..core.observed import Observed
from ..core.posterior import posteriors
from ..core.sampled import cases_among, controls_for
from ..core.sites import draw_sites, sites_among, student_critical
from ..core.slices import SLICES, Slices, follow, slices_of, thinned
from ..core.survival import RiskSets, effective_table
from ..core.table import Cells, cumulative_hazard
from ..core.variates import Draws, Level, dirichlet_weights, keep, split
from .sampling import CASE_CONTROL, NESTED, SamplingScheme
from .schedule import Calendar, is_censored, is_followed_in_time

_CLUSTERED_AT_ONCE = 4  # designs, each of which may have a hundred sites to draw; a judgement


class SimulatedPatients(NamedTuple):
    """The data of many simulated studies. What no aim needs is None."""

    chances: Cells  # the true ones of tp, fp, fn and tn
    spare: Level  # four rows of random numbers that nothing else has used
    observed: Observed | None = None  # at the horizon
    to_horizon: FollowUp | None = None  # if they are followed in time
    is_followed: Any = True  # whether both groups' risks at the horizon can be estimated
    risk_sets: RiskSets | None = None  # over all the follow-up


class Aim(abc.ABC):
    """What a study sets out to show. It is hashable, as a frozen dataclass is."""

    is_timed: ClassVar[bool] = False  # whether it needs `risk_sets`, and not the table
    inputs: ClassVar[tuple[str, ...]] = ()  # those of a design that it reads, and the test lacks

    def columns(self, designs: Columns) -> Columns:
        """Return the columns of these designs that it reads."""
        return {name: designs[name] for name in self.inputs if name in designs}

    @abc.abstractmethod
    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        """Judge each study: 1 or true if the aim is shown, -1 if the opposite is, and else 0."""


class _Prepared(NamedTuple):
    """What all the simulated studies of one design share."""

    design: Inputs
    test: Plan
    sites: Array | None
    stretches: tuple[Slices, ...]  # up to the horizon, beyond it, or all the follow-up in one
    at_horizon: Array | None  # the chance of being under observation there


class _Numbers(NamedTuple):
    """The random numbers of some studies, which all designs share."""

    first: Level  # for the first split of the patients, into classes or into test groups
    counts: Level  # two rows for the table, two for the horizon, and the spare ones
    rates: Level | None  # for each study's own rates, after a pilot
    stretches: tuple[Level, ...]
    sites: Draws


def has_clusters(designs: Inputs) -> np.ndarray:
    """Say which designs are analysed by their sites. A design effect under 1 counts as 1."""
    effect = designs.get("design_effect", np.ones_like(designs["alpha"]))
    return np.greater(effect, 1) | ("clusters" in designs)


def replicates_for(designs: Inputs) -> int:
    """Return how many studies are simulated: half as many with clusters, which are slow to draw."""
    return REPLICATES // 2 if has_clusters(designs).any() else REPLICATES


def needs_patients(designs: Columns) -> np.ndarray:
    """Say which designs have clusters or censoring, and so no sum over tables."""
    return has_clusters(designs) | is_censored(designs)


def _chances(se: Any, fnr: Any, sp: Any, fpr: Any, ill: Any, well: Any) -> Cells:
    return ill * se, well * fpr, ill * fnr, well * sp


def _assumed_chances(design: Inputs) -> Cells:
    """Return a design's chances of tp, fp, fn and tn; after a pilot, at its posterior means."""
    if "prior" in design:
        design = {name: a / (a + b) for name, (a, b) in posteriors(design).items()} | dict(design)
    se, sp, p = (design[name] for name in ("se", "sp", "prevalence"))
    return _chances(se, 1 - se, sp, 1 - sp, p, 1 - p)


def _posterior_chances(levels: Level, design: Inputs) -> Cells:
    """Draw each study's chances of the four cells from a pilot's posteriors."""
    shapes = jnp.array(list(posteriors(design).values())).T[..., None]
    weights = dirichlet_weights(levels, shapes).astype(float)
    (se, sp, ill), (fnr, fpr, well) = keep(weights / (weights[0] + weights[1]))
    if "prevalence" in design:  # which is then known
        ill, well = design["prevalence"], 1 - design["prevalence"]
    return _chances(se, fnr, sp, fpr, ill, well)


def _hazards(chances: Cells) -> Array:
    """Return the test-positives' and the test-negatives' cumulative hazards at the horizon."""
    tp, fp, fn, tn = (jnp.maximum(chance, 1e-30) for chance in chances)
    return jnp.stack([cumulative_hazard(tp, fp), cumulative_hazard(fn, tn)])


def _in_float64(arrays: Any) -> Any:
    return keep(jax.tree.map(lambda array: array.astype(float), arrays))


def _at_the_horizon(enrolled: Array, sets: RiskSets, followed: Array) -> dict[str, Any]:
    """Return the fields of `SimulatedPatients` that Kaplan-Meier risks give, as in `analyse`."""
    follow_up = FollowUp(sets, None, (followed[0], followed[1]))
    tp, fp, fn, tn = effective_table(*follow_up)
    effective = jnp.stack([tp + fp, fn + tn])
    first, second = jnp.where(effective > 0, enrolled / effective, 1)
    return {
        "observed": Observed((tp * first, fp * first, fn * second, tn * second), (first, second)),
        "to_horizon": follow_up,
        # A group that has nobody left must have ended in an event, which makes its risk 1.
        "is_followed": (
            (followed > 0) | (enrolled == 0) | ((jnp.stack([fp, tn]) == 0) & (effective > 0))
        ).all(axis=0),
    }


@dataclass(frozen=True)
class PatientExperiment(Experiment):
    """Draws each study's patients once. The study succeeds if they show every one of its aims."""

    sampling: SamplingScheme
    aims: tuple[Aim, ...]

    def columns(self, designs: Columns) -> Columns:
        """Fill in defaults and leave out what changes nothing, so that few programs compile."""
        zeros = np.zeros_like(designs["alpha"])
        rates = (*COUNTS, "prior") if "prior" in designs else ("se", "sp")
        names = [*rates, "prevalence", "controls_per_case", "alpha", "sides", "seed"]
        if np.any(designs.get("censoring", 0)):
            names.append("censoring")
        own = {name: designs[name] for name in names if name in designs}
        if has_clusters(designs).any():
            own |= {name: designs[name] for name in CLUSTERS if name in designs}
            own["design_effect"] = np.maximum(designs.get("design_effect", zeros), 1)
        needs_times = is_censored(designs).any() or any(aim.is_timed for aim in self.aims)
        if "horizon" in designs and needs_times:
            calendar = Calendar.of({"accrual_rate": np.inf, **designs})
            own |= {name: zeros + value for name, value in calendar._asdict().items()}
        for aim in self.aims:
            own |= aim.columns(designs)
        return own

    def replicates(self, designs: Columns) -> int:
        return replicates_for(designs)

    def designs_at_once(self, designs: Columns) -> int:
        if designs.keys().isdisjoint(CLUSTERS):
            return super().designs_at_once(designs)
        return _CLUSTERED_AT_ONCE

    def _stretches(self, inputs: Collection[str]) -> tuple[bool, bool]:
        """Say whether follow-up is drawn to the horizon, and whether to the end of the study."""
        needs_table = not all(aim.is_timed for aim in self.aims)
        return needs_table and is_followed_in_time(inputs), any(aim.is_timed for aim in self.aims)

    def _groups(self, design: Inputs) -> list[Array]:
        """Return the number of patients; or of cases and of controls, if the design fixes them."""
        if self.sampling != CASE_CONTROL:
            return [design["n"]]
        cases = cases_among(design["n"], design["controls_per_case"])
        return [cases, design["n"] - cases]

    def prepared(self, design: Inputs) -> _Prepared:
        test = self.sampling.plan(without(design, CLUSTERS))
        sites = None
        if not design.keys().isdisjoint(CLUSTERS):
            fewest = jnp.stack(self._groups(design)).min()
            sites = sites_among(fewest, design["design_effect"], design.get("clusters"))
            test = test._replace(critical=student_critical(design["alpha"] / test.sides, sites - 1))
        to_horizon, to_end = self._stretches(design)
        schedule = Calendar.of(design).for_size(design["n"])
        hazards = _hazards(_assumed_chances(design))
        horizon, end = schedule.horizon, longest_follow_up(schedule)
        stretches = []
        at_horizon = None
        if to_horizon:
            stretches.append(slices_of(hazards, schedule, 0.0, jnp.minimum(horizon, end)))
            at_horizon = under_observation(schedule, horizon) * (end >= horizon)
        if to_end:
            stretches.append(slices_of(hazards, schedule, horizon if to_horizon else 0.0, end))
        return _Prepared(design, test, sites, tuple(stretches), at_horizon)

    def numbers(self, draws: Draws, inputs: tuple[str, ...]) -> _Numbers:
        count = sum(self._stretches(inputs))
        return _Numbers(
            draws.even_levels(),
            draws.part(0).levels(8),
            draws.part(1).levels(2, 2, 3) if "prior" in inputs else None,
            tuple(draws.part(3 + place).levels(SLICES, 2, 2) for place in range(count)),
            draws.part(2),
        )

    def _table(self, numbers: _Numbers, own: _Prepared, chances: Cells) -> Observed:
        """Draw each study's fully followed 2x2 table, site by site if it has clusters."""
        design = own.design
        tp, fp, fn, tn = chances
        groups = self._groups(design)
        if own.sites is not None:
            effect = design["design_effect"]
            cells, sites = draw_sites(numbers.sites, chances, groups, own.sites, effect)
            return Observed(cells, sites=sites)
        sizes = [jnp.full(numbers.first.uniform.shape, size) for size in groups]
        if self.sampling != CASE_CONTROL:
            sizes = list(split(numbers.first, sizes[0], tp + fn, fp + tn))
        if self.sampling == NESTED:
            sizes[1] = controls_for(sizes[0], design["n"], design["controls_per_case"])
        tp, fn = split(numbers.counts.row(0), sizes[0], tp, fn)
        fp, tn = split(numbers.counts.row(1), sizes[1], fp, tn)
        return Observed(keep((tp, fp, fn, tn)))

    def _follow_up(self, numbers: _Numbers, own: _Prepared, chances: Cells) -> dict[str, Any]:
        """Draw each study's follow-up, and return the fields of `SimulatedPatients` for it."""
        tp, fp, fn, tn = chances
        to_horizon, to_end = self._stretches(own.design)
        n = jnp.full(numbers.first.uniform.shape, own.design["n"], jnp.float32)
        left = enrolled = keep(jnp.stack(split(numbers.first, n, tp + fp, fn + tn)))
        hazards = keep(_hazards(chances).reshape(2, -1))
        found: dict[str, Any] = {}
        stretches = []
        observed = jnp.ones(())  # the chance of being under observation where a stretch starts
        if to_horizon:
            slices = own.stretches[0]
            sets, left = follow(numbers.stretches[0], slices, hazards, left, observed)
            observed = jnp.asarray(own.at_horizon)
            left = thinned(numbers.counts.row(slice(2, 4)), left, slices.observed[-1], observed)
            found = _at_the_horizon(*_in_float64((enrolled, sets, left)))
            stretches.append(sets)
        if to_end:
            sets, _ = follow(numbers.stretches[-1], own.stretches[-1], hazards, left, observed)
            joined = jax.tree.map(lambda *rows: jnp.concatenate(rows), *stretches, sets)
            found["risk_sets"] = keep(joined)
        return found

    def verdicts(self, numbers: _Numbers, design: _Prepared) -> Array:
        inputs = design.design
        spare = numbers.counts.row(slice(4, 8))
        if numbers.rates is None:
            chances = _assumed_chances(inputs)
        else:
            chances = _posterior_chances(numbers.rates, inputs)
        if design.stretches:
            patients = SimulatedPatients(
                chances, spare, **self._follow_up(numbers, design, chances)
            )
        else:
            patients = SimulatedPatients(chances, spare, self._table(numbers, design, chances))
        sides = [aim.verdicts(patients, inputs, design.test) for aim in self.aims]
        if len(sides) == 1 and numbers.rates is None:
            return sides[0] * patients.is_followed
        # After a pilot, as in a plan, only a verdict in the test's favour is a success.
        return jnp.stack([side > 0 for side in sides]).all(axis=0) & patients.is_followed
