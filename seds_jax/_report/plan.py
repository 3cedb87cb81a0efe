"""One size for several aims: the least at which they all succeed, in the same simulated studies."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .._errors import CautionWarning, InputError
from .._pilot.sizes import with_posteriors
from .._power.method import as_columns
from .._power.simulator import Simulation
from .._questions.assurance import simulated_size
from .._studies.patients import PatientExperiment, replicates_for
from .._vocabulary.inputs import CLUSTERS
from .subject import Subject, Together

_MOST_RAISES = 50


def size_for_each(subjects: Sequence[Subject], n: float) -> float:
    """`n`, which is at least each aim's own size; or more, if some power has fallen back there."""
    for _ in range(_MOST_RAISES if n > 0 else 0):
        if all(n == each.own_size or each.has_power_with(n) for each in subjects):
            break
        n += 1
    return n


class _JointAims:
    """The aims share their patients, and so the inputs that describe those."""

    def __init__(self, subjects: Sequence[Subject]) -> None:
        own = [cast(PatientExperiment, each.study.experiment(**each.labels)) for each in subjects]
        aims = dict.fromkeys(aim for experiment in own for aim in experiment.aims)
        self.experiment = PatientExperiment(own[0].sampling, tuple(aims))
        self.design: dict[str, Any] = {n: v for each in subjects for n, v in each.design.items()}
        self.uncertain = None  # the design, with a pilot's posteriors in place of its rates
        if piloted := subjects[0].piloted:
            is_known = piloted.is_prevalence_known or own[0].sampling.is_sample
            self.uncertain = with_posteriors(self.design, piloted.classes, is_known)

    def least_size(self, design: dict[str, Any], start: float) -> float:
        return simulated_size(self.experiment, design, design["power"], start, start)

    def chance(self, design: dict[str, Any], n: float) -> tuple[float, float]:
        """That all the aims succeed, with its Monte Carlo error."""
        found = Simulation(self.experiment, as_columns(design)).power(
            np.zeros(1, int), np.array([n])
        )
        return float(found.favour[0]), float(found.mcse[0])


def _refuse_different_patients(subjects: Sequence[Subject]) -> None:
    """A pilot may give each estimand its own cutoff, or an input that some aim does not take."""
    for name in ("se", "sp", "censoring", *CLUSTERS):
        values = [each.design[name] for each in subjects if name in each.design]
        is_rate = name in ("se", "sp")
        if is_rate and not np.allclose(values, values[:1]):
            raise InputError("the pilot gives these aims different rates: name one estimand")
        if not is_rate and 0 < len(values) < len(subjects):
            raise InputError(f"the pilot was planned with {name}, which one of these aims lacks")


def _size(plan: _JointAims, subjects: Sequence[Subject]) -> tuple[float, bool]:
    """The plan's size, and whether it allows for a pilot's uncertainty."""
    n = plan.least_size(plan.design, float(np.max([each.needed for each in subjects])))
    if plan.uncertain is not None:
        start = float(np.max([n, *(each.own_size for each in subjects)]))
        if (assured := plan.least_size(plan.uncertain, start)) > 0:
            return size_for_each(subjects, assured), True
    return size_for_each(subjects, n), False


def share_one_size(subjects: Sequence[Subject]) -> None:
    """Give each subject the plan's size, and the chance that all its aims succeed there."""
    if not all(each.needed > 0 for each in subjects):
        return  # that aim's own section says why it has no size
    _refuse_different_patients(subjects)
    plan, is_given = _JointAims(subjects), "n" in subjects[0].given
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # each subject will have its own
        n, is_assured = (subjects[0].size, True) if is_given else _size(plan, subjects)
    if not n > 0:
        raise InputError("no size was found at which all the aims succeed with the target chance")
    averaged = np.nan if plan.uncertain is None else plan.chance(plan.uncertain, n)[0]
    together = Together(replicates_for(plan.design), *plan.chance(plan.design, n), averaged)
    for subject in subjects:
        subject.together = together
        if subject.piloted:  # all the aims allow for the uncertainty, or none does
            size = np.fmax(subject.piloted.size, subject.needed) if is_assured else np.nan
            subject.piloted = subject.piloted._replace(size=float(size))
        if n != subject.size:
            subject.plan_with(n)
