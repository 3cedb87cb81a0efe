"""What makes a test good enough for `boundary`: a formula's size, or the smooth power."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Inputs
from .._studies.study import Study
from ..core import Estimand, OperatingPoint, Plan
from ..core.censoring import event_fraction
from ..core.normal import normal_quantile
from ..core.numerics import traced_once
from ..core.wald import power_for_mean
from ..solvers import Interval, feasible_interval, maximize
from ..solvers.box import maximize_in_cube
from ..solvers.zoom import zoom
from .limits import SLACK_INPUTS, predictive_slack, slack_of

_HALVINGS = 24  # they leave a bracket of about 1e-8, and a chord across it has every digit
_SURE = 1e-7  # a power is taken to be no nearer than this to 0 or 1


class Setting(NamedTuple):
    inputs: Inputs
    test: Plan


# The operating point at a place on a line of tests; or at a column of two numbers from 0 to 1.
Line = Callable[[Array, Setting], OperatingPoint]


@dataclass(frozen=True)
class Criterion(abc.ABC):
    """Along a `Line`, a greater place is a better test."""

    estimand: Estimand | None
    rounds = 6  # of the search for the best threshold

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def margin(self, point: OperatingPoint, setting: Setting) -> Array:
        """Not negative where the test is enough, and within the limits."""

    @abc.abstractmethod
    def interval(self, line: Line, low: Array, high: Array, setting: Setting) -> Interval:
        """Where on the line the margin is not negative."""

    def least(self, line: Line, low: Array, high: Array, setting: Setting) -> tuple[Array, Array]:
        """That interval's lower end, and a slack that is negative if there is none."""
        found = self.interval(line, low, high, setting)
        return found.low, jnp.where(
            found.intervals > 0, 1, self.margin(line(high, setting), setting)
        )

    @abc.abstractmethod
    def strongest(
        self, line: Line, low: Array, high: Array, setting: Setting
    ) -> tuple[Array, Array]:
        """The place with the most power within the limits, and that power; NaN if there is none."""

    @abc.abstractmethod
    def strongest_in_square(self, square: Line, setting: Setting) -> tuple[Array, Array]:
        """The same over both rates."""


@dataclass(frozen=True)
class ByFormula(Criterion):
    """The paper's "final" size, or its "wald" size, is at most n."""

    estimand: Estimand
    rule: str

    @traced_once
    def margin(self, point: OperatingPoint, setting: Setting) -> Array:
        """sqrt(n / N) - 1, negative too for an effect below the null or a broken limit."""
        inputs, test = setting
        s = core.strata(point, inputs["prevalence"])
        sizes = core.sizes(self.estimand, s, test)
        if self.rule == "wald":
            size = sizes.wald
        else:
            # Uncensored, the events floor is the same for every test, and is checked once.
            flat = test.censoring is None
            size = jnp.maximum(sizes.wald, sizes.corrected) if flat else sizes.final
        margin = jnp.sqrt(inputs["n"] / size)
        if "null" in inputs:
            margin = jnp.where(self.estimand.effect(s) > test.null, margin, -margin)
        return predictive_slack(inputs, s, jnp.where(point.youden > 0, margin, point.youden) - 1)

    def interval(self, line: Line, low: Array, high: Array, setting: Setting) -> Interval:
        def margin(x: Array, setting: Setting) -> Array:
            return self.margin(line(x, setting), setting)

        return feasible_interval(margin, low, high, setting, steps=_HALVINGS)

    def least(self, line: Line, low: Array, high: Array, setting: Setting) -> tuple[Array, Array]:
        """By ever finer scans, which are sooner traced than `interval`."""

        def score(x: Array, setting: Setting) -> tuple[tuple[Array, Array], None]:
            return (-x, self.margin(line(x, setting), setting)), None

        found = zoom(score, low, high, setting, rounds=4)[0]
        # A chord across the last step doubles the digits; it stops just short, to stay feasible.
        step = jnp.minimum(found.residual * (high - low), found.x - low)
        share = found.slack / (found.slack - score(found.x - step, setting)[0][1])
        return found.x - step * jnp.where(
            (share > 1e-3) & (share <= 1), share - 1e-3, 0
        ), found.slack

    def _strength(self, point: OperatingPoint, setting: Setting) -> tuple[Array, Array]:
        """The signed square of the statistic's mean, which peaks with it; and the slack."""
        s = core.strata(point, setting.inputs["prevalence"])
        sign = jnp.sign(self.estimand.effect(s) - setting.test.null)
        slack = slack_of(setting.inputs, self.estimand, point, s, setting.test)
        return setting.inputs["n"] * sign * core.efficiency(self.estimand, s, setting.test), slack

    def strongest(
        self, line: Line, low: Array, high: Array, setting: Setting
    ) -> tuple[Array, Array]:
        # A smooth peak's height has twice the digits of its place; a limit's has only as many.
        steps = 14 if setting.inputs.keys().isdisjoint(SLACK_INPUTS) else 22

        def strength(x: Array, setting: Setting) -> tuple[Array, Array]:
            return self._strength(line(x, setting), setting)

        best = maximize(strength, low, high, setting, scan=40, starts=2, steps=steps)
        mean = jnp.sign(best.value) * jnp.sqrt(jnp.abs(best.value))
        return best.x, power_for_mean(mean, setting.test)

    def strongest_in_square(self, square: Line, setting: Setting) -> tuple[Array, Array]:
        def strength(unit: Array) -> Array:
            value, slack = self._strength(square(unit, setting), setting)
            return jnp.where(slack >= 0, value, -jnp.inf)

        place, best = maximize_in_cube(strength)
        return place, power_for_mean(jnp.sqrt(jnp.where(best > 0, best, jnp.nan)), setting.test)


@dataclass(frozen=True)
class BySmoothPower(Criterion):
    """A study's smooth power with n patients is on target, and it expects `min_events`."""

    study: Study
    analysis: str | None
    rounds = 4

    @property
    def only_rises(self) -> bool:
        """Whether power does, with Se and with Sp. Wald's test loses power as a cell empties."""
        return self.analysis != "wald"

    @traced_once
    def power(self, point: OperatingPoint, setting: Setting) -> Array:
        return self.study.smooth_power(
            point, setting.inputs, setting.test, estimand=self.estimand, analysis=self.analysis
        )

    def slack(self, point: OperatingPoint, setting: Setting) -> Array:
        """Of the limits. Under censoring the events floor is one, since it moves with the test."""
        inputs, test = setting
        s = core.strata(point, inputs["prevalence"])
        slack = slack_of(inputs, self.estimand, point, s, test)
        if test.censoring is None:
            return slack
        return jnp.minimum(slack, inputs["n"] * event_fraction(s, test.censoring) - test.min_events)

    def margin(self, point: OperatingPoint, setting: Setting) -> Array:
        """The power's normal quantile, which is nearly straight, less that of the target."""
        quantile = normal_quantile(jnp.clip(self.power(point, setting), _SURE, 1 - _SURE))
        margin = jnp.subtract(quantile, setting.test.noncentrality - setting.test.critical)
        if setting.inputs.keys().isdisjoint((*SLACK_INPUTS, "censoring")):
            return margin
        return jnp.minimum(margin, 100 * self.slack(point, setting))

    def interval(self, line: Line, low: Array, high: Array, setting: Setting) -> Interval:
        def margin(x: Array, setting: Setting) -> Array:
            return self.margin(line(x, setting), setting)

        scan, refine = (6, 0) if self.only_rises else (48, 2)
        return feasible_interval(margin, low, high, setting, scan=scan, refine=refine, steps=16)

    def _allowed_power(self, point: OperatingPoint, setting: Setting) -> Array:
        s = core.strata(point, setting.inputs["prevalence"])
        slack = slack_of(setting.inputs, self.estimand, point, s, setting.test)
        return jnp.where(slack >= 0, self.power(point, setting), jnp.nan)

    def strongest(
        self, line: Line, low: Array, high: Array, setting: Setting
    ) -> tuple[Array, Array]:
        def power(x: Array, setting: Setting) -> tuple[tuple[Array, Array], None]:
            found = self._allowed_power(line(x, setting), setting)
            return (found, jnp.ones_like(found)), None

        if self.only_rises:
            return high, jnp.where(low <= high, power(high, setting)[0][0], jnp.nan)
        best = zoom(power, low, high, setting, rounds=2)[0]
        return best.x, best.value

    def strongest_in_square(self, square: Line, setting: Setting) -> tuple[Array, Array]:
        side = jnp.ones(1) if self.only_rises else jnp.linspace(0, 1, 17)
        places = jnp.stack(jnp.meshgrid(side, side)).reshape(2, -1)
        powers = jax.vmap(lambda at: self._allowed_power(square(at, setting), setting), 1)(places)
        best = jnp.argmax(jnp.nan_to_num(powers, nan=-1))
        return places[:, best], powers[best]
