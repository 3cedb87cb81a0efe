"""The closed-form variables of one design, each traced only if it is asked for."""

from collections.abc import Callable, Collection
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array, lax

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Binding, Status
from ...core import Estimand, OperatingPoint
from ...core.estimands import BUILT_IN
from ...core.plain import design_effect_of
from ...core.refined import power_of_one, size_of_one
from ...core.safeguards import least_size, sizes_from
from ...core.wald import inflated, seen_table, tested_effect
from ..common import SMALLEST_PREVALENCE, first_that_holds, in_range, point_of, threshold_of
from ..effects import EffectDesign
from ..sampling import SamplingScheme
from ..study import Rounding

VALUES = (
    "n_refined",
    *("se", "sp", "tau", "p1", "p0", "ppv", "npv", "effect", "variance", "efficiency"),
    *("n_wald", "n_cc", "n_epv", "n_final", "n_enrol", "binding", "events", "min_cell"),
    *("achieved_power", "refined_power", "formula_power", "std_error", "ci_low", "ci_high"),
    *("n_schoenfeld", "schoenfeld_k", "d_efficiency", "n_precision"),
)
_SCALED_INPUTS = ("prevalence", "auc", "threshold", "power", "alpha")  # that have elasticities


def elasticities_for(inputs: Collection[str]) -> tuple[str, ...]:
    """Return the inputs in which the size has an elasticity."""
    return ("se", "sp", *(name for name in _SCALED_INPUTS if name in inputs))


def by_refined_test(
    answer: Callable[[str], Array], analysis: str, estimand: Estimand, design: EffectDesign
) -> Array:
    """Call `answer` with the analysis whose refined power stands for this design's.

    Under censoring, covariates or clusters r* takes the place of mid-p, which is a little more
    cautious. None of those must lower a size, so with no null mid-p stays the plain study's test.
    """
    test = design.test
    complications = test.censoring, test.inflation, test.adjusted_effect, design.clusters
    is_plain = all(each is None for each in complications)
    if analysis != "r_star" or is_plain or estimand not in BUILT_IN:
        return answer(analysis)
    if design.null is None:
        return answer("mid_p")
    return jnp.where(design.null == 0, answer("mid_p"), answer("r_star"))


def refined_size(analysis: str, estimand: Estimand, design: EffectDesign) -> Array:
    """Return one design's refined size, unrounded."""

    def size(own_analysis: str) -> Array:
        return size_of_one(own_analysis, estimand, design.strata, design.test)

    return by_refined_test(size, analysis, estimand, design)


class ClosedForms:
    """The variables of one design, as properties that docs/reference.md defines by their names.

    One with no meaning here is NaN. Only the refined size and power depend on the `analysis`.
    """

    def __init__(
        self,
        sampling: SamplingScheme,
        inputs: Inputs,
        estimand: Estimand,
        analysis: str,
        dtype: str,
        whole: Rounding,
    ) -> None:
        self._sampling = sampling
        self._inputs = inputs
        self._estimand = estimand
        self._analysis = analysis
        self.whole = whole
        self._is_refined = False  # whether the refined size leads, which `answers` decides
        # The ROC and the quantiles are cheap, being computed once for many cells, and are what
        # float32 would spoil. So they are always found in float64.
        point, test, self._given = jax.tree.map(
            lambda x: jnp.asarray(x, dtype), (point_of(inputs), sampling.plan(inputs), dict(inputs))
        )
        prevalence = self._given["prevalence"]
        self._point_status = first_that_holds(
            {
                Status.out_of_range: ~in_range(point, dtype),
                Status.no_better_than_chance: point.youden <= 0,
            },
            Status.ok,
        )
        self._observed = core.strata(point, prevalence)
        self._point = point
        # NaN goes in once, ahead of the loops, and masks every size at no further cost.
        usable = self._point_status == Status.ok
        point = OperatingPoint(*(jnp.where(usable, rate, jnp.nan) for rate in point))
        self._common_enough = (prevalence >= SMALLEST_PREVALENCE) & (prevalence < 1)
        prevalence = jnp.where(self._common_enough, prevalence, jnp.nan)
        # In the usual case those two checks settle the status, and no cell needs its own.
        self._always_sized = (
            inputs.keys().isdisjoint(("null", "adjusted_effect"))
            and estimand in BUILT_IN
            and dtype == "float64"
        )
        odds = core.strata(point, 0.5).log_odds_ratio
        # Barriers keep this work out of the loops over the other axes. Each array has its own,
        # since XLA shares what follows them between estimands only where they are identical.
        point, odds, prevalence, quantiles, self._point_status = jax.tree.map(
            lax.optimization_barrier, (point, odds, prevalence, test[:2], self._point_status)
        )
        self.test = core.Plan(*quantiles, *test[2:])
        self.strata = core.strata(point, prevalence)._replace(log_odds_ratio=odds)

    def answers(self, names: Collection[str]) -> Answers:
        """Compute these variables. If `n_refined` is one, those such as `n_enrol` go with it."""
        self._is_refined = "n_refined" in names
        return {name: self._answer(name) for name in names}

    def _answer(self, name: str) -> Array:
        """Compute one variable, which most often is the property of that name."""
        if name in ("se", "sp", "fnr", "fpr"):
            return getattr(self._point, name)
        if name in ("tau", "p1", "p0", "ppv", "npv"):
            return getattr(self._observed, name)
        if name.startswith("elasticity_"):
            return self._if_sized(self._elasticities[name.removeprefix("elasticity_")])
        return getattr(self, name)

    def _if_sized(self, value: Array) -> Array:
        """Return the value, or NaN if the design has no size."""
        return jnp.where(jnp.isnan(self.efficiency), jnp.nan, value)

    def _if_hazard_ratio(self, value: Array) -> Array:
        """Return the value, or NaN unless the design is a cohort with the estimand logHR."""
        return self._if_cohort(value if self._estimand == core.LOG_HR else value * jnp.nan)

    def _if_cohort(self, value: Array) -> Array:
        """Return the value, or NaN if the design is a sample."""
        return value if self.test.sampling is None else value * jnp.nan

    @property
    def threshold(self) -> Array:
        return threshold_of(self._inputs)

    @cached_property
    def effect(self) -> Array:
        return self._estimand.effect(self.strata)

    @cached_property
    def _tested_effect(self) -> Array:
        """The effect that the test sees: the adjusted one, if there are covariates."""
        return tested_effect(self._estimand, self.strata, self.test)

    @cached_property
    def variance(self) -> Array:
        return core.variance(self._estimand, self.strata, self.test)

    @cached_property
    def efficiency(self) -> Array:
        """The squared gap from the null over one patient's variance; NaN if no size is enough."""
        value = core.efficiency(self._estimand, self.strata, self.test)
        if self._always_sized:
            return value
        # The effect must differ from the null, by more than rounding, on a side that is tested.
        gap = self._tested_effect - self.test.null
        noise = 16 * jnp.finfo(gap.dtype).eps * jnp.abs(self.test.null)
        tested = jnp.where(self.test.sides == 2, jnp.abs(gap), gap) > noise
        # Past this, the continuity correction would overflow.
        computable = (value > 0) & (value < float(jnp.finfo(gap.dtype).max) ** 0.25)
        return lax.optimization_barrier(jnp.where(tested & computable, value, jnp.nan))

    @cached_property
    def status(self) -> Array:
        """The flag that says whether the design has a size, or why not."""
        common = lax.optimization_barrier(self._common_enough)  # or each cell would test it
        status = jnp.where(common, self._point_status, jnp.uint8(Status.out_of_range))
        if self._always_sized:
            return status
        is_unusual = self._estimand not in BUILT_IN or "adjusted_effect" in self._inputs
        has_null = (self.test.null != 0) | is_unusual
        unsized = first_that_holds({Status.infeasible: has_null}, Status.out_of_range)
        return jnp.where((status == Status.ok) & jnp.isnan(self.efficiency), unsized, status)

    @cached_property
    def _sizes(self) -> core.Sizes:
        """The paper's sizes, unrounded."""
        return sizes_from(self._estimand, self.strata, self.efficiency, self.test)

    @property
    def n_wald(self) -> Array:
        return self.whole(self._sizes.wald)

    @property
    def n_cc(self) -> Array:
        """The continuity-corrected size."""
        return self.whole(self._sizes.corrected)

    @property
    def n_epv(self) -> Array:
        """The size at which `min_events` events are expected."""
        return self._if_sized(self.whole(self._sizes.events_floor))

    @cached_property
    def n_final(self) -> Array:
        """The paper's size: the greatest of `n_wald`, `n_cc` and `n_epv`."""
        return self.whole(self._sizes.final)

    @property
    def n_least(self) -> Array:
        """The size at which the search for the verified size starts."""
        test = self.test
        if "design_effect" in self._inputs:  # one under 1 cannot be verified, and counts as 1
            test = test._replace(
                inflation=design_effect_of(test) / (1 - self._inputs.get("r_squared", 0))
            )
        return self._if_sized(self.whole(least_size(self._estimand, self.strata, test)))

    @cached_property
    def _in_float64(self) -> EffectDesign:
        """The design in float64, so that a refined size is the same in every dtype."""
        s, test = jax.tree.map(lambda x: jnp.asarray(x, float), (self.strata, self.test))
        null, clusters = self._inputs.get("null"), self._inputs.get("clusters")
        return EffectDesign(s, self._point.youden, test, null, clusters, calendar=None)

    @cached_property
    def n_refined(self) -> Array:
        size = refined_size(self._analysis, self._estimand, self._in_float64)
        return self._if_sized(self.whole(size))

    @property
    def _leading_size(self) -> Array:
        """The size that the enrolment, the events and the achieved power go with."""
        return self.n_refined if self._is_refined else self.n_final

    @property
    def n_enrol(self) -> Array:
        return self.whole(self._leading_size / (1 - self._given["dropout"]))

    @property
    def binding(self) -> Array:
        """The flag that says which of the paper's three sizes is `n_final`."""
        sizes = {
            Binding.wald: self.n_wald,
            Binding.continuity_correction: self.n_cc,
            Binding.events_floor: self.n_epv,
        }
        is_final = {flag: size == self.n_final for flag, size in sizes.items()}
        return first_that_holds(is_final, Binding.none)

    @property
    def events(self) -> Array:
        return self._leading_size * seen_table(self.strata, self.test).events

    @property
    def min_cell(self) -> Array:
        """The smallest expected count in the table of `n_final` patients."""
        return self.n_final * seen_table(self.strata, self.test).min_cell

    @property
    def n_assays(self) -> Array:
        """How many of `n_final` patients are assayed."""
        return self.whole(self.n_final * sum(seen_table(self.strata, self.test)[:4]))

    @property
    def n(self) -> Array:
        """The size at which the formula's power and interval are given: as asked, or `n_final`."""
        given = self._given.get("n")
        return self.n_final if given is None else given

    @property
    def formula_power(self) -> Array:
        return core.power(self._estimand, self.strata, self.n, self.test)

    @cached_property
    def refined_power(self) -> Array:
        """The refined power at the given `n`, or else at the size that leads."""
        design = self._in_float64
        given = self._given.get("n")
        n = jnp.asarray(self._leading_size if given is None else given, float)

        def power(analysis: str) -> Array:
            return power_of_one(analysis, self._estimand, design.strata, n, design.test)

        return by_refined_test(power, self._analysis, self._estimand, design)

    @property
    def achieved_power(self) -> Array:
        """The refined power, or else the formula's. A verified result puts the true one here."""
        return self.refined_power if self._is_refined else self.formula_power

    @cached_property
    def std_error(self) -> Array:
        return jnp.sqrt(self.variance / self.n)

    @cached_property
    def _interval(self) -> tuple[Array, Array]:
        return core.interval(self._tested_effect, self.std_error, self._given["alpha"])

    @property
    def ci_low(self) -> Array:
        return self._interval[0]

    @property
    def ci_high(self) -> Array:
        return self._interval[1]

    @property
    def n_schoenfeld(self) -> Array:
        size = self.whole(core.schoenfeld_size(self.strata, self.test))
        return self._if_hazard_ratio(self._if_sized(size))

    @property
    def schoenfeld_k(self) -> Array:
        return self._if_hazard_ratio(core.schoenfeld_k(self.strata, self.test))

    @cached_property
    def _informative(self) -> core.Strata:
        """The table with each group's share cut to the patients' worth of information in it."""
        s = core.censored(self.strata, self.test.censoring)
        kept = 1 / inflated(jnp.ones((), self.strata.tp.dtype), self.test)
        return s._replace(share1=self._if_cohort(s.share1 * kept), share0=s.share0 * kept)

    @property
    def d_efficiency(self) -> Array:
        return core.d_efficiency(self._informative)

    @property
    def n_precision(self) -> Array:
        """The size at which the half-widths of PPV and NPV have the geometric mean asked for."""
        half_width = self._given.get("half_width", 0.1)
        return self.whole(core.precision_size(self._informative, half_width, self._given["alpha"]))

    @cached_property
    def _elasticities(self) -> dict[str, Array]:
        """d log N / d log x for the unrounded final size. Se moves with Sp held, and Sp with Se."""

        def log_size(scales: dict[str, Array]) -> Array:
            moved = {
                name: value * scales[name] if name in _SCALED_INPUTS else value
                for name, value in self._inputs.items()
            }
            se, fnr, sp, fpr, youden = point_of(moved)
            more_se, more_sp = se * (scales["se"] - 1), sp * (scales["sp"] - 1)
            point = OperatingPoint(
                se + more_se, fnr - more_se, sp + more_sp, fpr - more_sp, youden + more_se + more_sp
            )
            s = core.strata(point, moved["prevalence"])
            return jnp.log(core.sizes(self._estimand, s, self._sampling.plan(moved)).final)

        # Forward mode traces sooner than reverse, and runs as fast for so few inputs.
        return jax.jacfwd(log_size)(dict.fromkeys(elasticities_for(self._inputs), jnp.ones(())))
