"""Which power methods serve a study of association, and the plainer studies that stand in."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import core
from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ..._power.distribution import cells_of
from ..._power.method import Columns, PowerMethod, without
from ..._power.scaling import Scaled, for_whole_counts
from ..._power.simulation import Simulation
from ..._vocabulary.inputs import INFLATING, TABLE_ANALYSES
from ...core import Estimand, OperatingPoint, Strata
from ...core.censoring import event_fraction
from ...core.estimands import BUILT_IN
from ...core.exact import null_strata
from ..verification import verified_sizes
from .sums import SUMS

if TYPE_CHECKING:
    from .study import Association

RATES = ("se", "sp", "fnr", "fpr")
_MOST_EXPLAINED = 0.25  # of the outcome's variance, by covariates
_SOME_RISKS = np.array([0.01, 0.2, 0.7])
_SIZED_BY = (
    *("se", "sp", "prevalence", "power", "alpha", "sides", "null", "min_events", "censoring"),
    "controls_per_case",
)


def _strata(inputs: Inputs) -> Strata:
    se, sp, fnr, fpr = (inputs[name] for name in RATES)
    return core.strata(OperatingPoint(se, fnr, sp, fpr, se - fpr), inputs["prevalence"])


def _table_of(designs: Columns) -> Columns:
    rates = {"fnr": 1 - designs["se"], "fpr": 1 - designs["sp"], **designs}
    return {name: rates[name] for name in (*RATES, "prevalence")}


def _moved_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    tp, fp, fn, tn = null_strata(estimand, _strata(inputs), inputs["effect"])[:4]
    return {
        "se": tp / (tp + fn),
        "fnr": fn / (tp + fn),
        "sp": tn / (fp + tn),
        "fpr": fp / (fp + tn),
        "effect": estimand.effect(_strata(inputs)),
    }


def with_effect(designs: Columns, estimand: Estimand, effect: Any) -> dict[str, np.ndarray]:
    """The rates that give this effect with the same margins; and the `effect` that there was."""
    inputs = {**_table_of(designs), "effect": effect}
    return for_each_design(_moved_kernel, (*RATES, "effect"), inputs, estimand=estimand)


def _effect_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    return {"effect": estimand.effect(_strata(inputs))}


def is_zero_without_association(estimand: Estimand) -> bool:
    """Whether it is 0 when the two risks are equal. A user's contrast need not be."""
    if estimand in BUILT_IN:
        return True
    useless = _table_of({"se": np.array(0.4), "sp": np.array(0.6), "prevalence": _SOME_RISKS})
    effect = for_each_design(_effect_kernel, ("effect",), useless, estimand=estimand)["effect"]
    return bool((np.abs(effect) < 1e-9).all())


def stand_in_analysis(design: Inputs, estimand: Estimand, analysis: str) -> str:
    """For one design, the test of the plain study that stands in for it.

    Mid-p is a little more cautious than r*, which takes its place under censoring, covariates or
    clusters. None of those must lower a size, so mid-p stays the plain study's test.
    """
    is_plain = not design.get("censoring") and design.keys().isdisjoint(INFLATING)
    has_no_null = not design.get("null") and is_zero_without_association(estimand)
    return "mid_p" if analysis == "r_star" and has_no_null and not is_plain else analysis


def _censoring_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    s, lost = _strata(inputs), inputs["censoring"]
    return {
        "variance": estimand.variance(core.censored(s, lost)) / estimand.variance(s),
        "events": event_fraction(s, lost),
    }


def under_censoring(designs: Columns, estimand: Estimand) -> dict[str, np.ndarray]:
    """The factor in the `variance`, and the share of patients whose `events` are seen."""
    inputs = {**_table_of(designs), "censoring": designs["censoring"]}
    return for_each_design(_censoring_kernel, ("variance", "events"), inputs, estimand=estimand)


def variance_factor(study: "Association", design: Inputs, estimand: Estimand) -> float:
    """For one design: how many times its variance is the plain, fully followed study's."""
    columns = {name: np.atleast_1d(value) for name, value in design.items()}
    factor = 1.0
    if not columns.keys().isdisjoint(INFLATING):
        (factor,) = study.inflation(columns)
    if design.get("censoring"):
        factor *= under_censoring(columns, estimand)["variance"][0]
    return max(float(factor), 1)


def _sizes(study: "Association", designs: Columns, wanted: Any = True, **labels: Any) -> np.ndarray:
    """The verified sizes of the `wanted` designs, from their inputs alone."""
    inputs = {name: designs[name] for name in (*_SIZED_BY, "design_effect") if name in designs}
    return verified_sizes(study, inputs, wanted, **labels)[0]


def _plain_sizes(
    study: "Association", designs: Columns, wanted: Any, **labels: Any
) -> Callable[[np.ndarray], np.ndarray]:
    """For some rows, what the plain study needs: by this test, and by its `stand_in_analysis`.

    The `wanted` sizes are found together, when the first is asked for.
    """

    @functools.cache
    def sizes() -> np.ndarray:
        found = _sizes(study, designs, wanted, **labels)
        if labels["analysis"] != "r_star" or not is_zero_without_association(labels["estimand"]):
            return found
        has_no_null = wanted & (designs.get("null", 0) == 0)
        followed, by_mid_p = without(designs, ["censoring"]), {**labels, "analysis": "mid_p"}
        return np.fmax(found, _sizes(study, followed, has_no_null, **by_mid_p)) + 0 * found

    return lambda rows: sizes()[rows]


def cluster_allowance(study: "Association", design: Inputs, **labels: Any) -> float:
    """For one design: how many times more than its variance clusters raise its verified size."""

    def size_of(columns: Columns) -> np.ndarray:
        if "design_effect" in columns:
            return _sizes(study, columns, **labels)
        return _plain_sizes(study, columns, True, **labels)(np.zeros(1, int))

    followed = without(design, ["censoring"])
    return for_whole_counts(size_of, {name: np.atleast_1d(v) for name, v in followed.items()})


def plain_methods(study: "Association", designs: Columns, **labels: Any) -> list[PowerMethod]:
    estimand, analysis = labels["estimand"], labels["analysis"]
    zeros, sums = np.zeros_like(designs["alpha"]), SUMS[study.sampling]
    censored, followed = designs.get("censoring", zeros) > 0, without(designs, ["censoring"])
    # Follow-up is slow to compile, so one program serves with and without a null or censoring.
    names = ("se", "sp", "prevalence", "alpha", "sides", "null")
    more = study.sampling.default_inputs or ("censoring",)
    drawn = {name: designs.get(name, zeros) for name in (*names, *more)}
    drawn["weibull_shape"] = zeros + 1
    is_of_table = analysis in TABLE_ANALYSES
    if not (censored.any() and is_of_table):
        summed = sums(designs, ~censored & is_of_table, estimand, analysis)
        # A fully followed cohort that is too large to enumerate has no verified size.
        return [summed, Simulation(study, drawn, labels, censored | study.sampling.is_sample)]
    uncensored = _plain_sizes(study, followed, censored, **labels)
    factor = under_censoring(designs, estimand)["variance"]
    return [
        sums({**designs, "censoring_factor": factor}, ~censored, estimand, analysis),
        Simulation(study, drawn, labels, censored, uncensored),
        Scaled(
            sums(followed, censored, estimand, analysis), factor, lambda rows, _: uncensored(rows)
        ),
    ]


def _balance_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    s = _strata(inputs)
    # Twice the test-negatives would halve their part of the variance.
    part = 2 - 2 * estimand.variance(s._replace(share0=2 * s.share0)) / estimand.variance(s)
    return {"variance": part * (1 - part) / (s.share1 * s.share0)}


def _for_the_weights(designs: Columns, estimand: Estimand) -> np.ndarray | float:
    """How many times more than 1 / (1 - r_squared) a regression's variance grows.

    It weights patients by their information, and in those terms the test's two groups may be more
    even, which makes the test more collinear with the covariates.
    """
    if "r_squared" not in designs:
        return 1.0
    found = for_each_design(_balance_kernel, ("variance",), _table_of(designs), estimand=estimand)
    return 1 + designs["r_squared"] * np.fmax(found["variance"] - 1, 0)


def _explained_by_covariates(designs: Columns, weaker: Columns) -> np.ndarray:
    """The share of the outcome's variance, which a regression's own variance grows by.

    The test's correlation with the outcome falls, on adjustment, by the product of the covariates'
    correlations with each of them.
    """
    tp, fp, fn, tn = cells_of(designs)
    fall = (tp - cells_of(weaker)[0]) ** 2 / ((tp + fp) * (fn + tn) * (tp + fn) * (fp + tn))
    r_squared = designs.get("r_squared", np.zeros_like(tp))
    share = np.divide(fall, r_squared, out=np.zeros_like(tp), where=r_squared > 0)
    return np.fmin(share, _MOST_EXPLAINED)


def scaled_methods(study: "Association", designs: Columns, **labels: Any) -> list[PowerMethod]:
    """An adjusted effect that is nearer the null must be shown by a table that has it, too."""
    estimand, factor = labels["estimand"], study.inflation(designs)
    plain = without(designs, INFLATING)
    unadjusted = _plain_sizes(study, plain, True, **labels)
    if "adjusted_effect" not in designs:
        methods = plain_methods(study, plain, **labels)
        return Scaled.each(methods, designs, factor, plain_start=lambda rows, _: unadjusted(rows))
    adjusted, null = designs["adjusted_effect"], designs.get("null", 0)
    moved, rates = with_effect(plain, estimand, adjusted), _table_of(plain)
    is_weaker = np.abs(adjusted - null) < np.abs(moved["effect"] - null)
    weaker = {**plain, **{name: np.where(is_weaker, moved[name], rates[name]) for name in RATES}}
    factor = factor * _for_the_weights({**designs, **weaker}, estimand)
    factor /= 1 - _explained_by_covariates(designs, weaker)

    def plain_start(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(unadjusted(rows), np.floor(start / factor[rows]))

    methods = plain_methods(study, weaker, **labels)
    return Scaled.each(methods, designs, factor, plain_start=plain_start, is_plain=False)
