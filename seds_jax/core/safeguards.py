"""The Wald size with its two small-sample safeguards."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .estimands import Estimand
from .numerics import Real, round_up, traced_once
from .sampled import with_added
from .table import Strata, add_to_cells
from .wald import DEFAULT_PLAN, Plan, efficiency, seen_table, size_for


class Sizes(NamedTuple):
    """Unrounded numbers of evaluable patients; `round_up` makes whole patients of them."""

    wald: Array
    corrected: Array
    events_floor: Array
    final: Array


@traced_once
def corrected_strata(s: Strata, c_efficiency: Array, test: Plan) -> Strata:
    """The risks with 1/2 added to each expected count at the unrounded Wald size; tau is kept."""
    half_a_patient = c_efficiency * (0.5 / test.noncentrality**2)
    if test.sampling is None:
        corrected = add_to_cells(s, half_a_patient)
    else:
        corrected = with_added(s, half_a_patient, test.sampling)
    return corrected._replace(share1=s.share1, share0=s.share0)


def sizes_from(estimand: Estimand, s: Strata, c_efficiency: Array, test: Plan) -> Sizes:
    """`sizes`, for a caller that has the efficiency already. A NaN one gives a NaN final size."""
    corrected = efficiency(estimand, corrected_strata(s, c_efficiency, test), test)
    floor = test.min_events / seen_table(s, test).events
    # `where` is one instruction; `minimum` and `maximum` spend several more on NaN.
    larger = size_for(jnp.where(corrected < c_efficiency, corrected, c_efficiency), test)
    final = jnp.where(floor > larger, floor, larger)
    return Sizes(size_for(c_efficiency, test), size_for(corrected, test), floor, final)


@traced_once
def sizes(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Sizes:
    """The Wald size, its continuity-corrected form, the events floor, and their maximum.

    The correction is evaluated once, not iterated. It has poles where the corrected effect
    meets the null, so the final size is neither smooth nor unimodal. These are the bare
    formulas: they mean something only where `youden > 0`, and effect > null if one-sided.

    >>> from seds_jax.core import LOG_HR, operating_point, strata
    >>> [int(round_up(n)) for n in sizes(LOG_HR, strata(operating_point(0.82, 0.68), 0.072))]
    [155, 153, 139, 155]
    """
    return sizes_from(estimand, s, efficiency(estimand, s, test), test)


def enrolment(n: Real, dropout: Real) -> Array:
    """Whole patients to enrol so that `n` are expected to be evaluable."""
    return round_up(round_up(n) / (1 - dropout))
