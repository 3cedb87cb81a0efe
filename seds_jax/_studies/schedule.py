"""When a study's patients enter, and for how long they are followed."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.problem import Inputs
from .._errors import InputError
from ..core import Strata, enrolment
from ..core.accrual import Schedule, event_chances, reaches_horizon
from ..core.censoring import event_fraction
from ..core.numerics import namespace_of
from ..solvers import find_root

UNLIMITED = 1e15  # patients; it stands for a study that enrols for as long as it needs
# A size is sought between these logarithms, a thousandth of a patient and 1e18. So many halvings
# leave it good to 1e-9.
_LOG_SIZES = (-7.0, 42.0)
_HALVINGS = 36


def is_followed_in_time(inputs: Collection[str]) -> bool:
    """Say whether inputs with these names may leave some patients censored."""
    return "censoring" in inputs or "horizon" in inputs


def check_schedule(given: Mapping[str, Any]) -> None:
    """Refuse the arguments of a study with staggered entry if they do not fix its calendar."""
    if "horizon" not in given:
        raise InputError("horizon is required: the time by which Se, Sp and the prevalence hold")
    if ("accrual_time" in given) == ("accrual_rate" in given):
        raise InputError("give accrual_time or accrual_rate, but not both: the other is a result")


class Calendar(NamedTuple):
    """A study's timing as its inputs state it. With a size it gives a `core.Schedule`.

    The accrual takes `accrual_time`, and besides that the time that any `accrual_rate` needs.
    """

    horizon: Any
    accrual_time: Any
    accrual_rate: Any  # None if the accrual takes a fixed time
    follow_up: Any
    max_follow_up: Any
    loss: Any
    loss_per: Any
    weibull_shape: Any
    dropout: Any

    @classmethod
    def of(cls, inputs: Inputs) -> "Calendar":
        """Fill in the defaults. With no horizon, all are followed to time 1, but for censoring."""
        if "horizon" not in inputs:
            return cls(1.0, 1.0, None, 1.0, 1.0, inputs.get("censoring", 0.0), 1.0, 1.0, 0.0)
        horizon = inputs["horizon"]
        defaults = cls(horizon, 0.0, None, horizon, np.inf, 0.0, horizon, 1.0, 0.0)
        return defaults._replace(**{name: inputs[name] for name in cls._fields if name in inputs})

    def for_enrolled(self, enrolled: Any) -> Schedule:
        """Return the schedule of a study that enrols so many patients."""
        accrual_time = self.accrual_time
        if self.accrual_rate is not None:
            accrual_time = accrual_time + enrolled / self.accrual_rate
        loss_hazard = -namespace_of(self.loss).log1p(-self.loss) / self.loss_per
        return Schedule(
            self.horizon,
            accrual_time,
            self.follow_up,
            loss_hazard,
            self.max_follow_up,
            self.weibull_shape,
        )

    def for_size(self, n: Any) -> Schedule:
        """Return the schedule with `n` evaluable patients, whose dropouts must be enrolled too."""
        return self.for_enrolled(enrolment(n, self.dropout))

    def size_that_is(self, needed: Callable[[Any, Schedule], Array], design: Any) -> Array:
        """Return the unrounded size n that equals `needed(design, the schedule of n patients)`.

        At a given rate of accrual a larger study takes longer, and sees more of each patient.
        """

        def needed_by(n: Array, calendar: Calendar, design: Any) -> Array:
            return needed(design, calendar.for_enrolled(n / (1 - calendar.dropout)))

        if self.accrual_rate is None:
            return needed_by(jnp.ones(()), self, design)

        def surplus(log_n: Array, args: tuple[Calendar, Any]) -> Array:
            return log_n - jnp.log(jnp.maximum(needed_by(jnp.exp(log_n), *args), 0.5))

        return jnp.exp(find_root(surplus, *_LOG_SIZES, (self, design), steps=_HALVINGS))


def share_seen(s: Strata, schedule: Schedule) -> Array:
    """Return the share of patients whose event is seen at any time in their follow-up."""
    positive, negative = event_chances(s, schedule)
    return s.share1 * positive + s.share0 * negative


def expected_events(inputs: Inputs, s: Strata, n: Any) -> Array:
    """Return the events that a study of `n` expects to see, if it `is_followed_in_time`."""
    if "horizon" in inputs:
        return n * share_seen(s, Calendar.of(inputs).for_size(n))
    return n * event_fraction(s, inputs["censoring"])


def is_censored(designs: Inputs) -> np.ndarray:
    """Say in which designs some patients are not followed to the horizon."""
    if "horizon" not in designs:
        return designs.get("censoring", np.zeros_like(designs["alpha"])) > 0
    own = Calendar.of(designs)
    return (own.loss > 0) | (np.minimum(own.follow_up, own.max_follow_up) < own.horizon)


def refuse_unreached_horizon(inputs: Inputs) -> None:
    """Raise if nobody is followed to the horizon in any design. NumPy's arrays must broadcast."""
    enrolled = inputs.get("n", UNLIMITED) / (1 - inputs.get("dropout", 0))
    if not np.any(reaches_horizon(Calendar.of(inputs).for_enrolled(enrolled))):
        raise InputError(
            "nobody is followed to the horizon, so the rates there cannot be estimated: the "
            "accrual and follow_up together must be longer than the horizon, and max_follow_up no "
            "shorter"
        )
