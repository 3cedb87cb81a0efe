"""Loss to follow-up before the horizon, with exponential event and censoring times.

`censoring` is the chance that a patient's censoring time falls before the horizon. Below, H is
a stratum's cumulative hazard at the horizon and C = -log(1 - censoring) that of censoring.
"""

import jax.numpy as jnp
from jax import Array

from .numerics import Real, traced_once
from .table import Strata, cumulative_hazard


@traced_once
def censored(s: Strata, censoring: Real | None) -> Strata:
    """The strata when each risk is a Kaplan-Meier estimate.

    N Var(H estimate) is H (exp(H + C) - 1) / (H + C), against exp(H) - 1 with full follow-up.
    Each stratum's share shrinks by that ratio.
    """
    if censoring is None:
        return s
    lost = -jnp.log1p(-censoring)

    def kept(events: Array, survivors: Array) -> Array:
        hazard = cumulative_hazard(events, survivors)
        return (1 + lost / hazard) * (1 - censoring) / (1 + censoring * survivors / events)

    return s._replace(share1=s.share1 * kept(s.tp, s.fp), share0=s.share0 * kept(s.fn, s.tn))


@traced_once
def observed_cells(s: Strata, censoring: Real | None) -> Strata:
    """The table of events seen before censoring, and of survivors followed to the horizon.

    A stratum shows an event with chance H (1 - exp(-H - C)) / (H + C).
    """
    if censoring is None:
        return s
    lost = -jnp.log1p(-censoring)

    def seen(events: Array, survivors: Array) -> Array:
        return (events + censoring * survivors) / (1 + lost / cumulative_hazard(events, survivors))

    tp, fn, followed = seen(s.tp, s.fp), seen(s.fn, s.tn), 1 - censoring
    return s._replace(tp=tp, fp=s.fp * followed, fn=fn, tn=s.tn * followed, events=tp + fn)


def event_fraction(s: Strata, censoring: Real | None = None) -> Array:
    """The expected fraction of patients with an observed event: the prevalence, if uncensored."""
    return observed_cells(s, censoring).events
