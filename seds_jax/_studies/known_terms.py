"""The terms of every kind of study, for code that must not import JAX."""

from collections.abc import Container

from .association.terms import ASSOCIATION_TERMS
from .goals.terms import GOALS_TERMS
from .paired.terms import PAIRED_TERMS
from .precision.terms import PRECISION_TERMS
from .survival.terms import SURVIVAL_TERMS
from .terms import Terms

# Where inputs choose several, the first counts: goals may have an accrual, for one.
KNOWN_TERMS = {
    terms.name: terms
    for terms in (PAIRED_TERMS, GOALS_TERMS, SURVIVAL_TERMS, PRECISION_TERMS, ASSOCIATION_TERMS)
}


def every_terms_chosen_by(inputs: Container[str]) -> list[Terms]:
    """Return the terms of each study that inputs with these names choose, as those of a plan do."""
    return [
        terms for terms in KNOWN_TERMS.values() if any(name in inputs for name in terms.chosen_by)
    ]


def terms_chosen_by(inputs: Container[str]) -> Terms:
    """Return the terms of the study that inputs with these names choose; by default association."""
    return next(iter(every_terms_chosen_by(inputs)), ASSOCIATION_TERMS)
