"""A time-to-event study's expected events along its calendar, for a figure. It imports no JAX."""

from collections.abc import Mapping

import numpy as np

_STEPS = 4000  # in time, for the integral; far more than a figure can show
_ALL_GONE = 30.0  # a cumulative hazard past which nobody is left


def share_with_events(
    design: Mapping[str, float], accrual_time: float, analysis_time: float
) -> float:
    """Return the share of all patients whose event is seen by a time after the first entry.

    Entry is uniform over `accrual_time`. Those who have not yet entered are never at risk.
    """
    se, sp, p, horizon = (design[name] for name in ("se", "sp", "prevalence", "horizon"))
    cases = p * np.array([[se], [1 - se]])
    shares = cases + (1 - p) * np.array([[1 - sp], [sp]])
    hazards = -np.log1p(-cases / shares)
    shape = design["weibull_shape"]
    loss = -np.log1p(-design["loss"]) / design.get("loss_per", horizon)
    end = min(analysis_time, design.get("max_follow_up", np.inf))
    end = min(end, horizon * (_ALL_GONE / hazards.min()) ** (1 / shape), _ALL_GONE / (loss + 1e-30))
    time = end * np.linspace(0, 1, _STEPS + 1) ** (2 / min(shape, 1))
    alive = shares * np.exp(-hazards * (time / horizon) ** shape)
    observed = np.exp(-loss * time) * np.clip((analysis_time - time) / accrual_time, 0, 1)
    seen = -np.diff(alive) * (observed[1:] + observed[:-1]) / 2
    return float(seen.sum())
