"""The ROC curves that an optimum is sought on: the binormal, a user's function, and a table.

A search knows a curve only by this interface, and moves along it by a number x of the curve's own
choosing.
"""

import abc
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import core
from .._engine.frozen import FrozenFunction
from .._engine.problem import Answers, Inputs
from ..core import OperatingPoint
from ..core.normal import normal_quantile
from ..core.roc import point_at, separation
from ..solvers import Optimum, maximize
from ..solvers.climb import score_of
from ..solvers.optimum import best_index
from ..solvers.roots import stretch_around

OWN_INPUT = "own."  # before the name of a user's parameter, which may be one of ours too
WHICH_CURVE = "which curve"  # a hidden input: the number of a design's curve, in a table of several
_ON_A_LIMIT = 1e-12  # a table's rate that is so near a limit meets it
_MOST_SKEW = 100.0  # the most that one half of a user's curve is stretched; a judgement


class Span(NamedTuple):
    """The part of one design's curve that is worth searching; none if low > high."""

    low: Array
    high: Array
    shape: Any = None  # whatever the curve finds once, and needs at each point


@dataclass(frozen=True)
class Curve(abc.ABC):
    """An ROC curve as a search sees it. It is hashable, and JAX takes it as static."""

    position: ClassVar[str] = "threshold"  # what a result calls a place on it

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @property
    def stretch(self) -> tuple[str, str]:
        """The variables that say where along it the objective is within 5% of its best."""
        return f"{self.position}_low", f"{self.position}_high"

    @property
    def rows(self) -> int:
        """The number of its points, at x = 0, 1, 2 and so on; 0 if it is continuous."""
        return 0

    @property
    def scan(self) -> int:
        """The number of places that a search must score, if its objective asks for fewer."""
        return self.rows

    @abc.abstractmethod
    def span(self, inputs: Inputs) -> Span:
        """Return the part of one design's curve that is worth searching."""

    @abc.abstractmethod
    def point(self, x: Array, span: Span) -> OperatingPoint:
        """Return the operating point at x."""

    @abc.abstractmethod
    def label(self, x: Array, span: Span) -> Array:
        """Return the threshold, or the cutoff, at x."""

    def shared_place(self, x: Array, span: Span) -> Array:
        """Turn x into a number that means the same threshold on every design's curve."""
        return x

    def pinned(self, place: Array, inputs: Inputs, span: Span) -> tuple[Array, Span, Array]:
        """Return an x and a span for a `shared_place`, and how far inside its range that is."""
        return place, span, jnp.minimum(place - span.low, span.high - place)

    def design_at(self, x: Array, span: Span) -> Answers:
        """Return the inputs that give a study the operating point at x."""
        point = self.point(x, span)
        return {"se": point.se, "sp": point.sp}

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        """Name the variables that describe the whole curve."""
        return ()

    def facts(self, span: Span) -> Answers:
        """Return the values of its `variables`, and whether it is no better than "chance"."""
        return {"chance": jnp.asarray(False)}

    def slack(self, x: Array, point: OperatingPoint, inputs: Inputs, slack: Array) -> Array:
        """Return `slack`, or less where x is nearer to a limit that the span does not keep."""
        for name, rate in (("se", point.se), ("sp", point.sp)):
            room = jnp.minimum(rate - inputs[f"{name}_from"], inputs[f"{name}_to"] - rate)
            slack = jnp.minimum(slack, room + _ON_A_LIMIT)
        return slack

    def best(self, score: Callable[..., Any], span: Span, args: Any, **effort: int) -> Optimum:
        """Find the x in the span at which `score(x, args)` is greatest within its limits."""
        return maximize(score, span.low, span.high, args, **effort)

    def around(self, margin: Callable[..., Any], x: Array, span: Span, args: Any) -> list[Array]:
        """Find the ends of the stretch around x on which `margin(x, args)` is not negative."""
        return stretch_around(margin, x, span.low, span.high, args)

    def rivals(
        self, score: Callable[..., Any], args: Any, best: Array, near: list[Array], count: int
    ) -> Array:
        """Return `count` places: the best, and others spread over the stretch `near` it."""
        shares = np.linspace(0, 1, count // 2 + 1)[1:, None]
        return jnp.append(best, best + shares * (jnp.stack(near) - best))


@dataclass(frozen=True)
class Binormal(Curve):
    """The binormal curve that has a given AUC, or passes through an anchor. x is the threshold."""

    def span(self, inputs: Inputs) -> Span:
        ratio = inputs["sd_ratio"]
        if "anchor_se" in inputs:
            anchor = inputs["anchor_se"], inputs["anchor_sp"]
            auc = core.binormal_auc(*anchor, ratio)
            chance = core.operating_point(*anchor).youden <= 0
        else:
            auc = inputs["auc"]
            chance = auc <= 0.5
        mean = jnp.asarray(separation(auc, ratio))
        by_sp = [normal_quantile(inputs[name]) for name in ("sp_from", "sp_to")]
        by_se = [mean - ratio * normal_quantile(inputs[name]) for name in ("se_to", "se_from")]
        low, high = jnp.maximum(by_sp[0], by_se[0]), jnp.minimum(by_sp[1], by_se[1])
        if "threshold_from" in inputs:
            low = jnp.maximum(low, inputs["threshold_from"])
            high = jnp.minimum(high, inputs["threshold_to"])
        return Span(low, high, {"mean": mean, "sd_ratio": ratio, "auc": auc, "chance": chance})

    def point(self, x: Array, span: Span) -> OperatingPoint:
        return point_at(span.shape["mean"], x, span.shape["sd_ratio"])

    def label(self, x: Array, span: Span) -> Array:
        return x

    def design_at(self, x: Array, span: Span) -> Answers:
        """Give the AUC and threshold, since 1 - Se and 1 - Sp lose their digits in the tails."""
        return {"auc": span.shape["auc"], "threshold": x}

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return ("auc",)

    def facts(self, span: Span) -> Answers:
        return {name: span.shape[name] for name in ("auc", "chance")}

    def slack(self, x: Array, point: OperatingPoint, inputs: Inputs, slack: Array) -> Array:
        return slack


def _halved(holds: Callable[[Array], Array], yes: Array, no: Array, steps: int) -> list[Array]:
    """Halve between `yes` and `no`, and return a point on each side of where `holds` ends."""

    def step(_: Any, pair: list[Array]) -> list[Array]:
        middle = (pair[0] + pair[1]) / 2
        found = holds(middle)
        return [jnp.where(found, middle, pair[0]), jnp.where(found, pair[1], middle)]

    return list(lax.fori_loop(0, steps, step, [yes, no]))


@dataclass(frozen=True)
class OwnCurve(Curve):
    """A user's curve, which is a function from the threshold to Se and Sp.

    A marker's range may be mostly empty, and its scale skewed. So x runs from 0 to 1 over the
    thresholds that the limits allow, and is 1/2 half way along the curve.
    """

    function: FrozenFunction

    @property
    def scan(self) -> int:
        return 192  # three times the usual scan; a judgement

    def rates(self, threshold: Array, inputs: Inputs) -> list[Array]:
        """Return Se and Sp at a threshold, with the user's parameters among the `inputs`."""
        own = {name: inputs[OWN_INPUT + name] for name in self.function.names[1:]}
        return self.function({"threshold": threshold, **own})

    def side(self, threshold: Array, inputs: Inputs) -> Array:
        """Return -1 for a threshold too lax for the limits, 1 if too strict, 2 if NaN, or 0."""
        se, sp = self.rates(threshold, inputs)
        is_lax = (se > inputs["se_to"]) | (sp < inputs["sp_from"])
        is_strict = (se < inputs["se_from"]) | (sp > inputs["sp_to"])
        return jnp.where(jnp.isnan(se + sp), 2, jnp.where(is_lax, -1, jnp.where(is_strict, 1, 0)))

    def span(self, inputs: Inputs) -> Span:
        def trimmed(end: Array, other: Array) -> list[Array]:
            """Move an end of the range to the limits, and return a point on each side of them."""
            own = self.side(end, inputs)
            pair = _halved(lambda at: self.side(at, inputs) == own, end, other, 24)
            return [jnp.where(own == 0, end, each) for each in pair]

        def progress(threshold: Array) -> Array:
            se, sp = self.rates(threshold, inputs)
            return sp - se

        ends = inputs["threshold_from"], inputs["threshold_to"]
        low, first = trimmed(*ends)
        high, last = trimmed(*ends[::-1])
        start, stop = progress(first), progress(last)
        half = (start + stop) / 2
        middle = _halved(lambda at: (progress(at) < half) == (start < stop), first, last, 12)[1]
        skew = jnp.clip(jnp.nan_to_num((high - middle) / (middle - low), nan=1), 0, _MOST_SKEW)
        own = {name: value for name, value in inputs.items() if name.startswith(OWN_INPUT)}
        shape = low, high, jnp.maximum(skew, 1 / _MOST_SKEW), own
        return Span(jnp.zeros_like(low), jnp.where(low <= high, 1.0, -1.0), shape)

    def label(self, x: Array, span: Span) -> Array:
        low, high, skew, _ = span.shape
        share = x / (x + skew * (1 - x))
        return low * (1 - share) + high * share

    def shared_place(self, x: Array, span: Span) -> Array:
        return self.label(x, span)

    def pinned(self, place: Array, inputs: Inputs, span: Span) -> tuple[Array, Span, Array]:
        inside = jnp.minimum(place - inputs["threshold_from"], inputs["threshold_to"] - place)
        own = {name: value for name, value in inputs.items() if name.startswith(OWN_INPUT)}
        zero = jnp.zeros_like(place)
        return zero, Span(zero, zero, (place, place, 1, own)), inside

    def point(self, x: Array, span: Span) -> OperatingPoint:
        # Designs that share the curve then scan it once between them.
        rates = lax.optimization_barrier(self.rates(self.label(x, span), span.shape[-1]))
        return core.operating_point(*rates)

    def best(self, score: Callable[..., Any], span: Span, args: Any, **effort: int) -> Optimum:
        """Search harder, since it may have more and narrower peaks than a binormal curve."""
        return super().best(score, span, args, **{**effort, "scan": self.scan, "starts": 6})


@dataclass(frozen=True)
class TabledCurve(Curve):
    """A curve that is a table, of which every row is tried. x is the row's number."""

    position = "cutoff"
    content: bytes  # the rising cutoffs, then each curve's Se, then each one's Sp; NaN for none
    curves: int = 1

    @functools.cached_property
    def _columns(self) -> np.ndarray:
        return np.frombuffer(self.content).reshape(1 + 2 * self.curves, -1)

    @property
    def rows(self) -> int:
        return self._columns.shape[1]

    def _in_row(self, x: Array, column: Any) -> Array:
        """Return a column's value in the row nearest to x."""
        row = jnp.clip(jnp.nan_to_num(x + 0.5).astype(int), 0, self.rows - 1)
        return jnp.take(jnp.asarray(self._columns.ravel()), column * self.rows + row, mode="clip")

    def span(self, inputs: Inputs) -> Span:
        which = jnp.asarray(inputs.get(WHICH_CURVE, 0)).astype(int)
        return Span(jnp.zeros(()), jnp.full((), self.rows - 1.0), which)

    def point(self, x: Array, span: Span) -> OperatingPoint:
        se, sp = (self._in_row(x, first + span.shape) for first in (1, 1 + self.curves))
        return core.operating_point(se, sp)

    def label(self, x: Array, span: Span | None = None) -> Array:
        return self._in_row(x, 0)

    def slack(self, x: Array, point: OperatingPoint, inputs: Inputs, slack: Array) -> Array:
        if "threshold_from" in inputs:
            cutoff = self.label(x)
            is_inside = (inputs["threshold_from"] <= cutoff) & (cutoff <= inputs["threshold_to"])
            slack = jnp.where(is_inside, slack, -1)
        return super().slack(x, point, inputs, slack)

    def best(self, score: Callable[..., Any], span: Span, args: Any, **effort: int) -> Optimum:
        """Take the best row. It is at a bound if a limit keeps out a better one."""
        rows = jnp.arange(self.rows, dtype=float)
        scores = score_of(jax.vmap(score, (0, None))(rows, args))
        best = best_index(scores, jnp.ones(self.rows, bool))
        found = scores.feasible.any()
        value = jnp.where(found, scores.value[best], jnp.nan)
        is_bound = ((scores.value > value) & jnp.isfinite(scores.value)).any()
        x = jnp.where(found, best, jnp.nan)
        return Optimum(x, value, scores.slack.max(), is_bound, found, jnp.zeros(()))

    def around(self, margin: Callable[..., Any], x: Array, span: Span, args: Any) -> list[Array]:
        rows = jnp.arange(self.rows, dtype=float)
        is_listed = ~jnp.isnan(self.point(rows, span).se)
        fails = is_listed & ~(jax.vmap(margin, (0, None))(rows, args) >= 0)
        below = jnp.where(fails & (rows < x), rows, -1).max()
        above = jnp.where(fails & (rows > x), rows, self.rows).min()
        is_near = is_listed & (below < rows) & (rows < above)
        return [jnp.where(is_near, rows, x).min(), jnp.where(is_near, rows, x).max()]

    def rivals(
        self, score: Callable[..., Any], args: Any, best: Array, near: list[Array], count: int
    ) -> Array:
        """Return the best rows, wherever they are."""
        scores = score_of(jax.vmap(score, (0, None))(jnp.arange(self.rows, dtype=float), args))
        merits = jnp.where(scores.feasible, scores.value, -jnp.inf)
        rows = lax.top_k(merits, min(count, self.rows))[1].astype(float)
        return jnp.append(rows, jnp.full(count - rows.size, best))
