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
from ...core.exact import null_strata
from .sums import SUMS

if TYPE_CHECKING:
    from .study import Association

RATES = ("se", "sp", "fnr", "fpr")
_MOST_EXPLAINED = 0.25  # of the outcome's variance, by covariates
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
        (factor,) = study.inflation(columns) * _for_the_weights(columns, estimand)
    if design.get("censoring"):
        factor *= under_censoring(columns, estimand)["variance"][0]
    return max(float(factor), 1)


def _formula_size(study: "Association", designs: Columns, estimand: Estimand) -> np.ndarray:
    inputs = {name: designs[name] for name in _SIZED_BY if name in designs}
    return study.closed_forms(estimand, inputs, "n_final")["n_final"]


def _verified_sizes(
    study: "Association", designs: Columns, wanted: Any = True, **labels: Any
) -> np.ndarray:
    start = np.where(wanted, _formula_size(study, designs, labels["estimand"]), np.nan)
    return study.true_power(designs, **labels).least_size(designs["power"], start).n


def _verified_by_row(
    study: "Association", designs: Columns, wanted: Any, **labels: Any
) -> Callable[[np.ndarray], np.ndarray]:
    """The `wanted` sizes are found together, when the first is asked for."""
    sizes = functools.cache(lambda: _verified_sizes(study, designs, wanted, **labels))
    return lambda rows: sizes()[rows]


def cluster_allowance(study: "Association", design: Inputs, **labels: Any) -> float:
    """For one design: how many times more than its variance clusters raise its verified size."""
    followed = without(design, ["censoring", "r_squared"])
    return for_whole_counts(
        functools.partial(_verified_sizes, study, **labels),
        {name: np.atleast_1d(value) for name, value in followed.items()},
    )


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
    uncensored = _verified_by_row(study, followed, censored, **labels)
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
    if "adjusted_effect" not in designs:
        factor = factor * _for_the_weights(designs, estimand)
        return Scaled.each(
            plain_methods(study, plain, **labels),
            designs,
            factor,
            plain_start=lambda rows, start: _formula_size(study, plain, estimand)[rows],
        )
    adjusted, null = designs["adjusted_effect"], designs.get("null", 0)
    moved, rates = with_effect(plain, estimand, adjusted), _table_of(plain)
    is_weaker = np.abs(adjusted - null) < np.abs(moved["effect"] - null)
    weaker = {**plain, **{name: np.where(is_weaker, moved[name], rates[name]) for name in RATES}}
    unadjusted = _verified_by_row(study, plain, True, **labels)
    factor = factor * _for_the_weights({**designs, **weaker}, estimand)
    factor /= 1 - _explained_by_covariates(designs, weaker)

    def plain_start(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(unadjusted(rows), np.floor(start / factor[rows]))

    methods = plain_methods(study, weaker, **labels)
    return Scaled.each(methods, designs, factor, plain_start=plain_start, is_plain=False)
