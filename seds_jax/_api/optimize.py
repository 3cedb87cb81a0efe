"""`optimize`: where should the threshold be?"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.answer import Names, Question
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import one_of
from .._arguments.combinations import refuse_chance, refuse_unenumerated
from .._arguments.curves import GivenCurve, curve_given
from .._arguments.grid import Axis, Estimands, LabelledGrid, Range
from .._arguments.own_functions import check_objective, own_objective
from .._cube.labelled import variable
from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._questions.finished_optimum import FinishedOptimum
from .._questions.objectives import OBJECTIVES
from .._questions.optimum import RIVALS, OptimizeKernel
from .._questions.search import OwnObjective, needs_refined_size
from .._studies.association.study import Association
from .._studies.known import KINDS
from .._studies.study import Study
from .._vocabulary.flags import FLAGS
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING, INPUTS, inputs_of
from .._vocabulary.variables import REFINED

_EFFECT_OBJECTIVES = (*OBJECTIVES, "n_verified")
# Any other study that `optimize` takes has one objective: the least size by its formula.
_BY_SIZE = {
    kind.terms.formula_size: kind
    for kind in KINDS.values()
    if kind().answers("optimize") and kind.terms.formula_size not in _EFFECT_OBJECTIVES
}
_POINTS = 2048  # designs at once, where only the threshold is sought
_REFINED_POINTS, _FINISHED_POINTS = 4, 64  # the same, on the refined size; and for its sums
_USUAL_SCAN = 64  # a longer one leaves room for fewer designs
_MAY_BE_ZERO = ("null", "censoring")  # and are then not among the kernel's inputs
_OF_THE_CURVE = ("auc", "se", "sp", "sd_ratio")


def _with_costs(given: Arguments, numbers: dict[str, Any], objective: str) -> dict[str, Any]:
    priced = given.keys() & {"cost_per_patient", "cost_per_assay"}
    if not priced and (objective == "cost" or "cost_per_screen" in given):
        raise InputError("a cost needs cost_per_patient, or cost_per_assay")
    if "cost_per_screen" in given and "source_prevalence" not in given:
        raise InputError(
            "cost_per_screen needs source_prevalence, the prevalence before enrichment"
        )
    return {**numbers, "cost_per_screen": numbers.get("cost_per_screen", 0)} if priced else numbers


def _grid(
    given: Arguments,
    study: Study,
    curve: GivenCurve,
    objective: str,
    without: Collection[str] = (),
    sought: Collection[str] = (),
) -> LabelledGrid[Any]:
    numbers = given.numbers(without=(*_OF_THE_CURVE, *without))
    grid = curve.grid(given, study, _with_costs(given, numbers, objective), sought)
    if "cost_per_assay" in grid.inputs and "cost_per_patient" not in grid.inputs:
        grid.add_hidden("cost_per_patient", (), np.zeros(()))
    return grid


def _smooth_kernel(
    grid: LabelledGrid[Any],
    curve: GivenCurve,
    objective: str | OwnObjective,
    names: Names,
    seeks_ratio: bool = False,
) -> Kernel:
    has_outer_search = seeks_ratio or "prevalence" not in grid.inputs
    points = 16 if has_outer_search else _POINTS
    points = max(points * _USUAL_SCAN // max(curve.curve.scan, _USUAL_SCAN), 1)
    chunk, is_refined = 4 * points, bool(grid.estimands) and needs_refined_size(objective)
    if is_refined:  # its scan is wide enough by itself
        points, chunk = 1 if has_outer_search else min(points, _REFINED_POINTS), min(chunk, 256)
    elif not set(names).isdisjoint(REFINED):
        points = min(points, grid.study.refined_points(grid.inputs, grid.choices("analysis")))
    function = OptimizeKernel(grid.study, curve.curve, objective, names, seeks_ratio)
    return Kernel(function, names, tile_points=points, chunk_points=chunk, by_points=is_refined)


def _by_autodiff(
    given: Arguments,
    grid: LabelledGrid[Any],
    curve: GivenCurve,
    variables: Names,
    seeks_ratio: bool = False,
) -> Question:
    objective: str | OwnObjective = given["objective"]
    if is_own := callable(objective):
        results = ("gain", *curve.stretch, *FLAGS)
        numbers = (name for name, coord in grid.coords.items() if coord.dtype.kind == "f")
        inputs = (name for name in numbers if name in (*grid.inputs, *curve.numbers, *_MAY_BE_ZERO))
        names = {*inputs, *(name for name in variables if name not in results)}
        objective = own_objective(given["objective"], grid, names)
        check_objective(objective, curve.curve, grid)
        grid.digests |= {f"objective for {n or 'goals'}": f.digest for n, f in objective.functions}
        variables = (*variables, "objective_value")

    def kernel_for(names: Names, dtype: str) -> Kernel:
        return _smooth_kernel(grid, curve, objective, names, seeks_ratio)

    settings = {"objective": "function" if is_own else objective}
    return Question("optimize", grid, variables, kernel_for, settings)


def _by_the_sum(grid: LabelledGrid[Any], curve: GivenCurve, variables: Names) -> Question:
    """For the objective "n_verified"."""
    refuse_unenumerated(grid, 'the objective "n_verified"')
    found = (
        *RIVALS,
        *curve.stretch,
        *curve.curve.variables(grid.inputs),
        *["prevalence"] * ("prevalence" not in grid.inputs),
        "status",
    )
    smooth = _smooth_kernel(grid, curve, "n_refined", found)

    def kernel_for(names: Names, dtype: str) -> Kernel:
        function = FinishedOptimum(grid.study, curve.curve, smooth, names)
        points = _FINISHED_POINTS if grid.study.verifies_grids(grid.inputs) else 1
        return Kernel(
            function,
            names,
            Convention.NUMPY_ARRAYS,
            tile_points=points,
            chunk_points=_FINISHED_POINTS,
            seconds_each=0.03,
        )

    variables = ("n_verified", "n_verified_enrol", *variables)
    return Question("optimize", grid, variables, kernel_for, {"objective": "n_verified"})


def _refuse_inputs_of_others(study: Study, given: Arguments) -> None:
    others = {name for function in KINDS for name in inputs_of(function)} - {"estimand"}
    for name in given:
        is_stated = name in others and INPUTS[name].default is None
        if is_stated and name not in inputs_of(study.terms.function):
            raise InputError(f"optimize takes no {name} for a study by {study.terms.function}")


def _least_size(study: Study, objective: str, given: Arguments, curve: GivenCurve) -> Question:
    takes = inputs_of(study.terms.function)
    of_an_effect = ["min_events", *_MAY_BE_ZERO]  # these studies' smooth sizes allow for none
    for name in (name for name in of_an_effect if name != "min_events" and np.any(given[name])):
        raise InputError(f'the objective "{study.terms.formula_size}" takes no {name}')
    _refuse_inputs_of_others(study, given)
    grid = _grid(given, study, curve, objective, without=of_an_effect)
    if "analysis" in takes:
        if np.ndim(given.get("analysis", "")) or "estimand" in given:
            raise InputError(f'the objective "{objective}" takes no estimand, and one analysis')
        grid.power_labels["analysis"] = name = study.analysis_named(given.get("analysis"), given)
        grid.coords["analysis"] = variable("analysis", (), name)
    variables = (
        *(curve.curve.position, *curve.stretch, *curve.curve.variables(grid.inputs)),
        *["prevalence"] * ("prevalence" not in given),
        *["cost"] * ("cost_per_patient" in grid.inputs),
        *study.variables(()),
    )
    return _by_autodiff(given, grid, curve, variables)


def _best_for_an_effect(objective: str, given: Arguments, curve: GivenCurve) -> Question:
    for size, kind in _BY_SIZE.items():
        for name in (mark for mark in kind.terms.marks if mark in given):
            raise InputError(f'{name} needs the objective "{size}", "cost", or a function')
    study = Association.chosen(given)
    _refuse_inputs_of_others(study, given)
    study.check_objective(objective)
    sought = ["controls_per_case"] * study.seeks_ratio(given, objective)
    grid = _grid(given, study, curve, objective, sought=sought)
    refuse_chance(grid, "anchor_se", "anchor_sp")
    add_analysis(grid, given.get("analysis"), several=objective == "n_verified")
    variables = (
        curve.curve.position,
        *["prevalence"] * ("prevalence" not in given),
        *sought,
        *curve.curve.variables(grid.inputs),
        *["gain"] * ("anchor_se" in grid.inputs),
        *["cost"] * ("cost_per_patient" in grid.inputs),
        *(*curve.stretch, "sparse", *study.values),
    )
    if objective == "n_verified":
        return _by_the_sum(grid, curve, variables)
    return _by_autodiff(given, grid, curve, variables, bool(sought))


def _optimize(given: Arguments) -> xr.Dataset:
    marked = [kind for kind in _BY_SIZE.values() if given.keys() & set(kind.terms.marks)]
    if marked and marked[0].implies_objective and given["objective"] == "efficiency":
        given = Arguments({**given, "objective": marked[0].terms.formula_size}, given.options)
    objective = "function"
    if not callable(given["objective"]):
        objective = one_of("objective", given["objective"], (*_EFFECT_OBJECTIVES, *_BY_SIZE))
    curve = curve_given(given)
    if ("prevalence" in given) == ("prevalence_range" in given):
        raise InputError(
            "give prevalence or prevalence_range, but not both; "
            "the prevalence before enrichment is source_prevalence"
        )
    if objective in _BY_SIZE or (objective in ("cost", "function") and marked):
        kind = _BY_SIZE.get(objective) or marked[0]
        question = _least_size(kind.chosen(given), objective, given, curve)
    else:
        question = _best_for_an_effect(objective, given, curve)
    curve.check_names((*question.variables, *question.grid.study.verified_variables(given)))
    return question.answer(given.get("variables"), given.options)


@answered_by(_optimize)
def optimize(
    *,
    auc: Axis | None = None,
    se: Axis | None = None,
    sp: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    roc_inputs: Mapping[str, Axis] | None = None,
    threshold_range: Range | None = None,
    prevalence: Axis | None = None,
    prevalence_range: Range | None = None,
    objective: str | Callable[[Any], Any] = "efficiency",
    se_range: Range = DEFAULT_LIMITS,
    sp_range: Range = DEFAULT_LIMITS,
    min_ppv: Axis | None = None,
    min_npv: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    se_old: Axis | None = None,
    sp_old: Axis | None = None,
    se_margin: Axis | None = None,
    sp_margin: Axis | None = None,
    se_discordance: Axis | None = None,
    sp_discordance: Axis | None = None,
    correlation: Axis | None = None,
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
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The best `threshold` on an ROC curve within clinical limits, and the design there.

    Its size is `n_verified`, as in `design`, and its cost `n_verified_cost`.
    Also returns `threshold_low` and `threshold_high`, the stretch around it that is within 5%
    of the best; `sparse`; and, with an anchor, the `gain` over it. The status is `ok`,
    `at_bound`, `infeasible` or `not_converged`. Only effects above the null are considered.

    Args:
        auc, se, sp: a binormal curve's `auc`, or an observed point that anchors it. The anchor is
            recorded as `anchor_se` and `anchor_sp`.
        roc, roc_inputs: your own curve. A table, as in `design`, gives the best `cutoff`, with
            `cutoff_low` and `cutoff_high`. A JAX function `(threshold, **roc_inputs) -> (se, sp)`
            gives the best `threshold`; its inputs may be axes.
        threshold_range: the thresholds, or the cutoffs, to search. A function needs it unless
            -10 to 10 spans its curve.
        prevalence, prevalence_range: a fixed prevalence, or a range in which to find the best.
        objective: "efficiency" or "d_efficiency"; "n_refined" or "cost", which go by the refined
            size; "n_verified", which then verifies the near rivals and takes the least; or the
            paper's "n_final". Of equal sizes the most efficient is taken.
            "n_goals", or "cost", takes the goals of `goals`, and returns its variables.
            "n_paired" takes the claims of `compare`, and is implied by `se_old` or `sp_old`.
            Or a JAX function to minimise, whose one argument has a design's inputs and variables
            as attributes, unrounded; `n_enrol`, `events` and `cost` go with `n_refined`. Its least
            is `objective_value`.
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
