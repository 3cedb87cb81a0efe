"""The Wald size with its two small-sample safeguards."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._vocabulary.flags import UNSTABLE_CORRECTION
from .estimands import Estimand
from .numerics import Real, round_up, traced_once
from .sampled import with_added
from .table import Strata, add_to_cells
from .wald import DEFAULT_PLAN, Plan, efficiency, seen_table, size_for, tested_effect

_A_LITTLE_MORE = 1.002
# With fewer expected in a cell, the half that is added to it is weighted up with a sample's
# controls, and the correction rises and falls more than once.
_THINNEST_SAMPLED_CELL = 0.1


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


@traced_once
def least_size(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """The unrounded size under which no study is planned: the paper's final size, if it is sound.

    Near a pole of the continuity correction, the corrected size is many times the Wald size, and
    falls as more power is asked for. Where it is over three times as large, or falls, or lies
    beyond the pole, only the Wald size and the events floor count. So asking for more power, or
    for a lower level, never lowers this size. That was found by scans, and is not proved.
    """
    plain = efficiency(estimand, s, test)
    found = sizes_from(estimand, s, plain, test)
    stricter = test._replace(noncentrality=test.noncentrality * _A_LITTLE_MORE)
    corrected_effect = tested_effect(estimand, corrected_strata(s, plain, test), test)
    is_sound = found.corrected <= UNSTABLE_CORRECTION * found.wald
    is_sound &= sizes_from(estimand, s, plain, stricter).corrected > found.corrected
    is_sound &= (corrected_effect > test.null) == (tested_effect(estimand, s, test) > test.null)
    if test.sampling is not None:
        is_sound &= found.wald * seen_table(s, test).min_cell > _THINNEST_SAMPLED_CELL
    return jnp.where(is_sound, found.final, jnp.maximum(found.wald, found.events_floor))


def enrolment(n: Real, dropout: Real) -> Array:
    """Whole patients to enrol so that `n` are expected to be evaluable."""
    return round_up(round_up(n) / (1 - dropout))
