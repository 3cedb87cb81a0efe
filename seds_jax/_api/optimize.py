"""`optimize`: where should the threshold be?"""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._kernels.objectives import OBJECTIVES
from .._kernels.optimize import LeastSizeKernel, OptimizeKernel, optimize_variables
from .._studies.association.study import Association
from .._studies.known import KINDS
from .._studies.study import Study
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING, INFLATING, inputs_of
from .arguments import Arguments, answered_by
from .choices import one_of
from .grid import Axis, Estimands, LabelledGrid, Range
from .question import Names, Question, one_at_a_time
from .rules import add_analysis, refuse_chance, refuse_unenumerated
from .size_check import SizeCheck

_EFFECT_OBJECTIVES = (*OBJECTIVES, "n_verified")
# Any other study that `optimize` takes has one objective: the least size by its formula.
_BY_SIZE = {
    kind.terms.formula_size: kind
    for kind in KINDS.values()
    if kind().answers("optimize") and kind.terms.formula_size not in _EFFECT_OBJECTIVES
}
_POINTS = 2048  # designs at once, where only the threshold is sought
_CURVE = ("auc", "se", "sp")


def _curve(auc: Any, se: Any, sp: Any) -> dict[str, Any]:
    if auc is not None and se is None and sp is None:
        return {"auc": auc}
    if auc is None and se is not None and sp is not None:
        return {"anchor_se": se, "anchor_sp": sp}
    raise InputError("give auc, or an observed se and sp to anchor the ROC, but not both")


def _with_costs(given: Arguments, numbers: dict[str, Any], objective: str) -> dict[str, Any]:
    priced = given.keys() & {"cost_per_patient", "cost_per_assay"}
    if not priced and (objective == "cost" or "cost_per_screen" in given):
        raise InputError("a cost needs cost_per_patient, or cost_per_assay")
    if "cost_per_screen" in given and "source_prevalence" not in given:
        raise InputError(
            "cost_per_screen needs source_prevalence, the prevalence before enrichment"
        )
    return {**numbers, "cost_per_screen": numbers.get("cost_per_screen", 0)} if priced else numbers


def _hide_free_patients(grid: LabelledGrid[Any]) -> None:
    if "cost_per_assay" in grid.inputs and "cost_per_patient" not in grid.inputs:
        grid.add_hidden("cost_per_patient", (), np.zeros(()))


def _least_size(study: Study, objective: str, given: Arguments, curve: dict[str, Any]) -> Question:
    takes = inputs_of(study.terms.function)
    of_an_effect = [name for name in ("min_events", "null", "censoring") if name not in takes]
    for name in (name for name in of_an_effect if name != "min_events" and np.any(given[name])):
        raise InputError(f'the objective "{study.terms.formula_size}" takes no {name}')
    numbers = curve | given.numbers(without=(*_CURVE, *of_an_effect))
    _hide_free_patients(grid := given.grid(study, _with_costs(given, numbers, objective)))

    def kernel_for(names: Names, dtype: str) -> Kernel:
        points = _POINTS if "prevalence" in given else 16
        function = LeastSizeKernel(study, names, by_cost=objective == "cost")
        return Kernel(function, names, tile_points=points, chunk_points=4 * points)

    found = ("threshold", "threshold_low", "threshold_high", "auc")
    more = (
        *["prevalence"] * ("prevalence" not in given),
        *["cost"] * ("cost_per_patient" in grid.inputs),
    )
    variables = tuple(dict.fromkeys([*found, *more, *study.variables(grid.inputs)]))
    return Question("optimize", grid, variables, kernel_for, settings={"objective": objective})


def _best_for_an_effect(objective: str, given: Arguments, curve: dict[str, Any]) -> Question:
    for size, kind in _BY_SIZE.items():
        for name in (mark for mark in kind.terms.marks if mark in given):
            raise InputError(f'{name} needs the objective "{size}", or "cost"')
    study = Association.chosen(given)
    study.check_objective(objective)
    numbers = _with_costs(given, curve | given.numbers(without=_CURVE), objective)
    seeks_ratio = study.seeks_ratio(given, objective)
    _hide_free_patients(grid := given.grid(study, numbers, ["controls_per_case"] * seeks_ratio))
    refuse_chance(grid, "anchor_se", "anchor_sp")
    add_analysis(grid, given["analysis"], changes_result=objective == "n_verified")
    variables = optimize_variables(study, grid.inputs, objective, seeks_ratio)
    settings = {"objective": objective}
    if objective == "n_verified":
        from .._searches.optimum import VerifiedOptimum  # SciPy is slow to import

        def search_for(names: Names, dtype: str) -> Kernel:
            return one_at_a_time(VerifiedOptimum(study, names), names)

        refuse_unenumerated(grid, 'the objective "n_verified"')
        return Question("optimize", grid, variables, search_for, settings=settings)

    def kernel_for(names: Names, dtype: str) -> Kernel:
        points = _POINTS if "prevalence" in given and not seeks_ratio else 16
        function = OptimizeKernel(study, objective, names, seeks_ratio)
        return Kernel(function, names, tile_points=points, chunk_points=4 * points)

    check = SizeCheck(
        ("se", "sp", "prevalence", "n_final", *["controls_per_case"] * seeks_ratio),
        lambda columns: [{"n": columns["n_final"]}],
        "Plan with the verified size, n_verified."
        + ' The objective "n_verified" finds the least.'
        * grid.inputs.keys().isdisjoint(("censoring", *INFLATING)),
    )
    return Question("optimize", grid, variables, kernel_for, check, settings)


def _optimize(given: Arguments) -> xr.Dataset:
    objective = one_of("objective", given["objective"], (*_EFFECT_OBJECTIVES, *_BY_SIZE))
    curve = _curve(*given.values_of(*_CURVE))
    if ("prevalence" in given) == ("prevalence_range" in given):
        raise InputError(
            "give prevalence or prevalence_range, but not both; "
            "the prevalence before enrichment is source_prevalence"
        )
    marked = [kind for kind in _BY_SIZE.values() if given.keys() & set(kind.terms.marks)]
    if objective in _BY_SIZE or (objective == "cost" and marked):
        kind = _BY_SIZE.get(objective) or marked[0]
        question = _least_size(kind.chosen(given), objective, given, curve)
    else:
        question = _best_for_an_effect(objective, given, curve)
    return question.answer(given.get("variables"), given.options)


@answered_by(_optimize)
def optimize(
    *,
    auc: Axis | None = None,
    se: Axis | None = None,
    sp: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis | None = None,
    prevalence_range: Range | None = None,
    objective: str = "efficiency",
    se_range: Range = DEFAULT_LIMITS,
    sp_range: Range = DEFAULT_LIMITS,
    min_ppv: Axis | None = None,
    min_npv: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    censoring: Axis = 0.0,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    r_squared: Axis | None = None,
    design_effect: Axis | None = None,
    analysis: str | Sequence[str] = "wald",
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The best `threshold` on a binormal ROC within clinical limits, and the design there.

    Its size is `n_verified`, as in `design`, and its cost `n_verified_cost`.
    Also returns `threshold_low` and `threshold_high`, the stretch around it that is within 5%
    of the best; `sparse`; and, with an anchor, the `gain` over it. The status is `ok`,
    `at_bound`, `infeasible` or `not_converged`. Only effects above the null are considered.

    Args:
        auc, se, sp: the curve's `auc`, or an observed point that anchors it. The anchor is
            recorded as `anchor_se` and `anchor_sp`.
        prevalence, prevalence_range: a fixed prevalence, or a range in which to find the best.
        objective: "efficiency", "n_final" (then the highest efficiency on the events floor),
            "d_efficiency", "cost" or "n_verified". With the last, `gain` and `cost` are the
            verified size's; otherwise they are the formula's.
            The others often land where `n_final` lacks its power, and warn if they do.
            "n_goals", or "cost", takes the goals of `goals`, and returns its variables.
        sampling, controls_per_case, cost_per_assay: if no ratio is given, the best from 0.1 to 100
            is found with the threshold, and returned. A nested study then needs the objective
            "cost", in which each assay adds `cost_per_assay`.
        se_range, sp_range, min_ppv, min_npv: the clinical limits.
        source_prevalence: the prevalence before enrichment. `gain` is over the anchor at this
            prevalence if it is given, and otherwise at the optimum's own.
        cost_per_patient, cost_per_screen: the cost is n_enrol (cost_per_patient +
            cost_per_screen (k - 1)), where k = max(prevalence / source, (1 - prevalence) /
            (1 - source)) people are screened for each one enrolled.
        variables: those to compute; all by default. The other arguments are those of `design`.

    >>> best = optimize(auc=0.7, prevalence=0.3, estimand="logHR")
    >>> round(float(best.threshold), 2), int(best.n_final)
    (0.77, 113)
    """
