"""Finds the terms of the study that a result is of."""

from collections.abc import Container, Hashable

from .association.terms import ASSOCIATION_TERMS
from .goals.terms import GOALS_TERMS
from .paired.terms import PAIRED_TERMS
from .precision.terms import PRECISION_TERMS
from .survival.terms import SURVIVAL_TERMS
from .terms import Terms

_KNOWN = (PAIRED_TERMS, GOALS_TERMS, SURVIVAL_TERMS, ASSOCIATION_TERMS, PRECISION_TERMS)


def every_terms_in(names: Container[Hashable]) -> list[Terms]:
    """Results that a user has merged may be of several studies."""
    return [terms for terms in _KNOWN if any(mark in names for mark in terms.marks)]


def terms_of(names: Container[Hashable]) -> Terms:
    """For the names of a result's inputs and variables."""
    return next(iter(every_terms_in(names)), Terms())
