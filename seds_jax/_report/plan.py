"""Finds one size for several aims: the least at which all succeed in the same simulated studies."""

import warnings
from collections.abc import Sequence

import numpy as np

from .._errors import CautionWarning, InputError
from .._questions.after_pilot import with_posteriors
from .._questions.plan import JointPower
from .._vocabulary.inputs import CLUSTERS
from .subject import Subject, Together

_MOST_RAISES = 50  # patients that `size_for_each` may add, one at a time; a judgement


def size_for_each(subjects: Sequence[Subject], n: float) -> float:
    """Raise `n` until each subject has its power there: above its own size a power may dip."""
    if not n > 0:
        return n
    for _ in range(_MOST_RAISES):
        if all(n == each.own_size or each.has_power_with(n) for each in subjects):
            break
        n += 1
    return n


def _joint_powers(subjects: Sequence[Subject]) -> tuple[JointPower, JointPower | None]:
    """Return the chance that all the aims succeed, and the same averaged over any pilot's doubt."""
    studies = [each.study for each in subjects]
    design = {name: value for each in subjects for name, value in each.design.items()}
    piloted = subjects[0].piloted
    if piloted is None:
        return JointPower(studies, design), None
    is_known = piloted.is_prevalence_known or studies[0].sampling.is_sample
    uncertain = with_posteriors(design, piloted.classes, is_known)
    return JointPower(studies, design), JointPower(studies, uncertain)


def _refuse_different_patients(subjects: Sequence[Subject]) -> None:
    """Refuse aims to which a pilot gave different rates, or an input that only some take."""
    for name in ("se", "sp", "censoring", *CLUSTERS):
        values = [each.design[name] for each in subjects if name in each.design]
        if name in ("se", "sp"):
            if not np.allclose(values, values[:1]):
                raise InputError("the pilot gives these aims different rates: name one estimand")
        elif 0 < len(values) < len(subjects):
            raise InputError(f"the pilot was planned with {name}, which one of these aims lacks")


def _size(
    joint: JointPower, averaged: JointPower | None, subjects: Sequence[Subject]
) -> tuple[float, bool]:
    """Return the plan's size, and whether it allows for a pilot's uncertainty."""
    n = joint.least_size(float(np.max([each.needed for each in subjects])))
    if averaged is not None:
        assured = averaged.least_size(float(np.max([n, *(each.own_size for each in subjects)])))
        if assured > 0:
            return size_for_each(subjects, assured), True
    return size_for_each(subjects, n), False


def share_one_size(subjects: Sequence[Subject]) -> None:
    """Give each subject the plan's size, and the chance that all its aims succeed there."""
    if not all(each.needed > 0 for each in subjects):
        return  # that aim's own section says why it has no size
    _refuse_different_patients(subjects)
    joint, averaged = _joint_powers(subjects)
    if "n" in subjects[0].given:
        n = subjects[0].size
        is_assured = True
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CautionWarning)  # each subject will have its own
            n, is_assured = _size(joint, averaged, subjects)
    if not n > 0:
        raise InputError("no size was found at which all the aims succeed with the target chance")
    assurance = np.nan if averaged is None else averaged.at(n)[0]
    together = Together(joint.replicates, *joint.at(n), assurance)
    for subject in subjects:
        subject.together = together
        if subject.piloted:  # all the aims allow for the uncertainty, or none does
            size = np.fmax(subject.piloted.size, subject.needed) if is_assured else np.nan
            subject.piloted = subject.piloted._replace(size=float(size))
        if n != subject.size:
            subject.plan_with(n)
