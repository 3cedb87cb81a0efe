"""Which power methods serve a study of association, and the plainer studies that stand in."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import core
from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ..._power.method import Columns, PowerMethod, without
from ..._power.scaling import Scaled
from ..._power.simulator import MOST_PATIENTS, Simulation
from ..._vocabulary.inputs import INFLATING, NOT_PLAIN, TABLE_ANALYSES
from ...core import Estimand, OperatingPoint, Strata
from ...core.censoring import event_fraction
from ...core.estimands import BUILT_IN
from ...core.exact import null_strata
from ...core.plain import stand_in
from ..patients import needs_patients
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


def _events_kernel(inputs: Inputs) -> Answers:
    return {"events": event_fraction(_strata(inputs), inputs["censoring"])}


def events_seen(designs: Columns) -> np.ndarray:
    """Under censoring, the share of patients whose event is seen."""
    inputs = {**_table_of(designs), "censoring": designs["censoring"]}
    return for_each_design(_events_kernel, ("events",), inputs)["events"]


def _sizes(study: "Association", designs: Columns, wanted: Any = True, **labels: Any) -> np.ndarray:
    """The verified sizes of the `wanted` designs, from their inputs alone."""
    inputs = {name: designs[name] for name in _SIZED_BY if name in designs}
    return verified_sizes(study, inputs, wanted, **labels)[0]


def _plain_sizes(
    study: "Association", designs: Columns, wanted: Any, **labels: Any
) -> Callable[[np.ndarray], np.ndarray]:
    """For some rows, what the plain study needs: censoring, covariates and clusters lower no size.

    With no null, r* only takes the place of mid-p, so the plain study's test is mid-p. The `wanted`
    sizes are found together, when the first is asked for.
    """

    @functools.cache
    def sizes() -> np.ndarray:
        if labels["analysis"] != "r_star" or not is_zero_without_association(labels["estimand"]):
            return _sizes(study, designs, wanted, **labels)
        has_null = designs.get("null", 0 * designs["alpha"]) != 0
        followed = without(designs, ["censoring"])
        by_mid_p = _sizes(study, followed, wanted & ~has_null, **labels | {"analysis": "mid_p"})
        return np.fmax(by_mid_p, _sizes(study, designs, wanted & has_null, **labels))

    return lambda rows: sizes()[rows]


def plain_methods(study: "Association", designs: Columns, **labels: Any) -> list[PowerMethod]:
    """Sums where the analysis is of one table of independent patients, and else simulation."""
    experiment, designs = study.experiment(**labels), {"null": 0 * designs["alpha"], **designs}
    if labels["analysis"] not in TABLE_ANALYSES:
        return [Simulation(experiment, designs)]
    is_plain, plain = ~needs_patients(designs), without(designs, NOT_PLAIN)
    too_large = Simulation(experiment, plain, is_plain * MOST_PATIENTS)
    if not study.sampling.is_sample:  # a cohort that is too large to enumerate has no verified size
        too_large.search_limit = np.zeros(is_plain.size)
    methods = [
        SUMS[study.sampling](plain, is_plain, labels["estimand"], labels["analysis"]),
        too_large,
    ]
    if is_plain.all():
        return methods
    floor = _plain_sizes(study, plain, ~is_plain, **labels)
    return [*methods, Simulation(experiment, designs, ~is_plain * MOST_PATIENTS, floor)]


def _stand_in_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    weaker, factor = stand_in(estimand, _strata(inputs), COHORT.plan(inputs))
    return {**_rates_of(weaker), "variance": factor}


def scaled_methods(study: "Association", designs: Columns, **labels: Any) -> list[PowerMethod]:
    """With covariates: those of the plain study that stands in, which `core/plain.py` describes."""
    plain = without(designs, INFLATING)
    unadjusted = _plain_sizes(study, plain, True, **labels)
    inputs = {name: designs[name] for name in (*INFLATING, "null") if name in designs}
    inputs |= _table_of(plain)
    names = (*RATES, "variance")
    found = for_each_design(_stand_in_kernel, names, inputs, estimand=labels["estimand"])
    factor, weaker = found.pop("variance"), {**plain, **found}

    def plain_start(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(unadjusted(rows), np.floor(start / factor[rows]))

    is_plain = (factor == 1) & ("adjusted_effect" not in designs)
    return [
        Scaled(method, factor, plain_start, is_plain=is_plain)
        for method in plain_methods(study, weaker, **labels)
    ]
