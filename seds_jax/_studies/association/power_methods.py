"""Which power methods serve a study of association, and the plainer studies that stand in.

A *plain* study has no censoring, covariates or clusters, and so its power is a sum over tables.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ..._power.columns import Columns, without
from ..._power.method import PowerMethod
from ..._power.scaling import Scaled
from ..._power.simulator import MOST_PATIENTS, Simulation
from ..._power.table_sum.cohort import CohortTableSum
from ..._power.table_sum.sample import SampleTableSum
from ..._vocabulary.inputs import INFLATING, NOT_PLAIN, TABLE_ANALYSES
from ...core import Estimand
from ...core.plain import stand_in
from ..effects import POINT_RATES, is_zero_without_association, rates_of, strata_of, table_inputs
from ..patients import needs_patients
from ..sampling import COHORT
from ..verification import verified_sizes

if TYPE_CHECKING:
    from .study import Association

# The inputs that a size depends on, in a study with no covariates or clusters.
_SIZED_BY = (
    *("se", "sp", "prevalence", "power", "alpha", "sides", "null", "min_events", "censoring"),
    "controls_per_case",
)


def _sizes(study: "Association", designs: Columns, wanted: Any) -> np.ndarray:
    """Return the verified sizes of the `wanted` designs, from their inputs alone."""
    inputs = {name: designs[name] for name in _SIZED_BY if name in designs}
    return verified_sizes(study, inputs, wanted)


def _floor(
    study: "Association", designs: Columns, wanted: Any
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from rows to the sizes of these simpler designs, as a floor for others.

    Censoring, covariates and clusters must lower no size. With no null, r* only takes the place of
    mid-p, so the floor is that of mid-p. The `wanted` sizes are found together, on the first call.
    """

    @functools.cache
    def sizes() -> np.ndarray:
        if study.analysis != "r_star" or not is_zero_without_association(study.estimand):
            return _sizes(study, designs, wanted)
        has_null = designs.get("null", np.zeros_like(designs["alpha"])) != 0
        followed = without(designs, ["censoring"])
        by_mid_p = _sizes(replace(study, analysis="mid_p"), followed, wanted & ~has_null)
        return np.fmax(by_mid_p, _sizes(study, designs, wanted & has_null))

    return lambda rows: sizes()[rows]


def plain_methods(study: "Association", designs: Columns) -> list[PowerMethod]:
    """Return a sum for the plain designs, and simulations for the rest. None has covariates."""
    experiment = study.experiment()
    designs = {"null": np.zeros_like(designs["alpha"]), **designs}
    if study.analysis not in TABLE_ANALYSES:
        return [Simulation(experiment, designs)]
    is_plain = ~needs_patients(designs)
    plain = without(designs, NOT_PLAIN)
    too_large_to_sum = Simulation(experiment, plain, np.where(is_plain, MOST_PATIENTS, 0))
    summed: PowerMethod
    if study.sampling.is_sample:
        summed = SampleTableSum(
            plain, is_plain, study.estimand, study.analysis, study.sampling.name
        )
    else:
        summed = CohortTableSum(plain, is_plain, study.estimand, study.analysis)
        # Such a cohort gets a power at a given size, and no verified size.
        too_large_to_sum.search_limit = np.zeros(is_plain.size)
    if is_plain.all():
        return [summed, too_large_to_sum]
    reach = np.where(is_plain, 0, MOST_PATIENTS)
    floor = _floor(study, plain, ~is_plain)
    return [summed, too_large_to_sum, Simulation(experiment, designs, reach, floor)]


def _stand_in_kernel(inputs: Inputs, estimand: Estimand) -> Answers:
    """Compute the rates of the plain study that stands in, and the factor on its variance."""
    weaker, factor = stand_in(estimand, strata_of(inputs), COHORT.plan(inputs))
    return {**rates_of(weaker), "variance": factor}


def scaled_methods(study: "Association", designs: Columns) -> list[PowerMethod]:
    """Return the methods of the study that stands in for one with covariates, scaled.

    `core/plain.py` describes that study.
    """
    unadjusted = without(designs, INFLATING)
    floor = _floor(study, unadjusted, True)
    inputs = {name: designs[name] for name in (*INFLATING, "null") if name in designs}
    inputs |= table_inputs(unadjusted)
    names = (*POINT_RATES, "variance")
    rates = for_each_design(_stand_in_kernel, names, inputs, estimand=study.estimand)
    factor = rates.pop("variance")

    def plain_start(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(floor(rows), np.floor(start / factor[rows]))

    is_plain = (factor == 1) & ("adjusted_effect" not in designs)
    return [
        Scaled(method, factor, plain_start, is_plain)
        for method in plain_methods(study, {**unadjusted, **rates})
    ]
