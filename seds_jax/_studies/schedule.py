"""When a study's patients enter, and for how long they are followed."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.problem import Inputs
from .._errors import InputError
from ..core import enrolment
from ..core.accrual import Schedule, reaches_horizon
from ..core.numerics import namespace_of
from ..solvers import find_root

NO_HORIZON = "horizon is required: the time by which Se, Sp and the prevalence hold"
UNLIMITED = 1e15  # patients; it stands for a study that enrols for as long as it needs
_LOG_SIZES = -7.0, 42.0


def is_followed_in_time(inputs: Collection[str]) -> bool:
    """Whether inputs of these names may leave some patients censored."""
    return "censoring" in inputs or "horizon" in inputs


def check_schedule(given: Mapping[str, Any]) -> None:
    """Refuse the arguments of a study with staggered entry if they do not fix its calendar."""
    if "horizon" not in given:
        raise InputError(NO_HORIZON)
    if ("accrual_time" in given) == ("accrual_rate" in given):
        raise InputError("give accrual_time or accrual_rate, but not both: the other is a result")


def whole_schedule(inputs: Inputs) -> dict[str, Any]:
    """The inputs that fix a schedule, with their defaults. They include a horizon.

    The accrual takes its time plus that which its rate needs, and one of the two is 0.
    """
    horizon = inputs["horizon"]
    defaults = {
        **{"horizon": horizon, "accrual_time": 0.0, "accrual_rate": np.inf, "follow_up": horizon},
        **{"max_follow_up": np.inf, "loss": 0.0, "loss_per": horizon, "weibull_shape": 1.0},
        "dropout": 0.0,
    }
    return {name: inputs.get(name, default) for name, default in defaults.items()}


def is_censored(designs: Inputs) -> np.ndarray:
    """In which designs some patients are not followed to the horizon."""
    if "horizon" not in designs:
        return designs.get("censoring", np.zeros_like(designs["alpha"])) > 0
    own = whole_schedule(designs)
    return (own["loss"] > 0) | (np.minimum(own["follow_up"], own["max_follow_up"]) < own["horizon"])


def schedule_for(inputs: Inputs, enrolled: Any) -> Schedule:
    """The schedule of a study that enrols so many patients.

    With no horizon among the inputs, everyone is followed to time 1, but for the `censoring`.
    """
    if "horizon" not in inputs:
        return Schedule(1.0, 1.0, 1.0, -jnp.log1p(-inputs.get("censoring", 0.0)), 1.0)
    own = whole_schedule(inputs)
    return Schedule(
        own["horizon"],
        own["accrual_time"] + enrolled / own["accrual_rate"],
        own["follow_up"],
        -namespace_of(own["loss"]).log1p(-own["loss"]) / own["loss_per"],
        own["max_follow_up"],
        own["weibull_shape"],
    )


def schedule_at(inputs: Inputs, n: Any) -> Schedule:
    """The schedule of a study with `n` evaluable patients, whose dropouts must be enrolled too."""
    return schedule_for(inputs, enrolment(n, inputs.get("dropout", 0.0)))


def size_on_schedule(inputs: Inputs, needed: Callable[[Schedule], Array]) -> Array:
    """The unrounded size that is just what its own schedule has `needed`.

    At a given rate of accrual a larger study recruits for longer, and so sees more of each patient.
    """

    def needed_by(n: Array) -> Array:
        return needed(schedule_for(inputs, n / (1 - inputs.get("dropout", 0.0))))

    if "accrual_rate" not in inputs:
        return needed_by(jnp.ones(()))

    def surplus(log_n: Array, _: None) -> Array:
        return log_n - jnp.log(jnp.maximum(needed_by(jnp.exp(log_n)), 0.5))

    return jnp.exp(find_root(surplus, *_LOG_SIZES, None, steps=36))


def refuse_unreached_horizon(inputs: Inputs) -> None:
    """Raise if nobody is followed to the horizon in any design. NumPy's arrays must broadcast."""
    enrolled = inputs.get("n", UNLIMITED) / (1 - inputs.get("dropout", 0))
    if not np.any(reaches_horizon(schedule_for(inputs, enrolled))):
        raise InputError(
            "nobody is followed to the horizon, so the rates there cannot be estimated: the "
            "accrual and follow_up together must be longer than the horizon, and max_follow_up no "
            "shorter"
        )
