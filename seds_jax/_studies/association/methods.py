"""Which power methods serve a study of association, and the plainer studies that stand in."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import core
from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ..._power.method import Columns, PowerMethod, without
from ..._power.scaling import Scaled, for_whole_counts
from ..._power.simulation import Simulation
from ..._vocabulary.inputs import INFLATING, TABLE_ANALYSES
from ...core import Estimand, OperatingPoint, Strata
from ...core.censoring import event_fraction
from ...core.estimands import BUILT_IN
from ...core.exact import null_strata
from ...core.plain import stand_in
from ..sampling import COHORT
from ..verification import verified_sizes
from .sums import SUMS

if TYPE_CHECKING:
    from .study import Association

RATES = ("se", "sp", "fnr", "fpr")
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


def _rates_of(s: Strata) -> Answers:
    cases, others = s.tp + s.fn, s.fp + s.tn
    return {"se": s.tp / cases, "fnr": s.fn / cases, "sp": s.tn / others, "fpr": s.fp / others}


def _moved_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    return _rates_of(null_strata(estimand, _strata(inputs), inputs["effect"]))


def with_effect(designs: Columns, estimand: Estimand, effect: Any) -> dict[str, np.ndarray]:
    """The rates that give this effect with the same margins."""
    inputs = {**_table_of(designs), "effect": effect}
    return for_each_design(_moved_kernel, RATES, inputs, estimand=estimand)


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


def _stand_in_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    weaker, factor = stand_in(estimand, _strata(inputs), COHORT.plan(inputs))
    return {**_rates_of(weaker), "variance": factor}


def scaled_methods(study: "Association", designs: Columns, **labels: Any) -> list[PowerMethod]:
    """Those of the plain study that stands in, which `core/plain.py` describes."""
    estimand, factor = labels["estimand"], study.inflation(designs)
    plain = without(designs, INFLATING)
    unadjusted = _plain_sizes(study, plain, True, **labels)
    if "adjusted_effect" not in designs:
        methods = plain_methods(study, plain, **labels)
        return Scaled.each(methods, designs, factor, plain_start=lambda rows, _: unadjusted(rows))
    inputs = {name: designs[name] for name in (*INFLATING, "null") if name in designs}
    inputs |= _table_of(plain)
    found = for_each_design(_stand_in_kernel, (*RATES, "variance"), inputs, estimand=estimand)
    factor, weaker = found.pop("variance"), {**plain, **found}

    def plain_start(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(unadjusted(rows), np.floor(start / factor[rows]))

    methods = plain_methods(study, weaker, **labels)
    return Scaled.each(methods, designs, factor, plain_start=plain_start, is_plain=False)
