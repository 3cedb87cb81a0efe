"""`optimize`: where should the threshold be?"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.answer import Names, Question
from .._arguments.call import Arguments, answered_by
from .._arguments.cases import fold_cases
from .._arguments.choices import listed, one_of
from .._arguments.combinations import (
    is_priced,
    refuse_chance,
    refuse_unenumerated,
    refuse_unverifiable,
)
from .._arguments.curves import GivenCurve, curve_given, parameters_in, refuse_taken
from .._arguments.grid import Axis, Estimands, LabelledGrid, Range
from .._arguments.own_functions import check_objective, own_objective
from .._arguments.studies import StudyOptions, add_labels, study_asked
from .._engine.problem import Kernel
from .._errors import InputError
from .._questions.cases import N_FOUND
from .._questions.finishing import simulates
from .._questions.frontier import FrontierOptimum, frontier_kernel
from .._questions.objectives import MORE_IS_BETTER
from .._questions.optimum import optimum_kernel
from .._questions.scoring import OwnObjective
from .._studies.known_terms import KNOWN_TERMS
from .._studies.sampling import NESTED
from .._studies.study import Study
from .._studies.worth import worth_variables
from .._vocabulary.flags import FLAGS
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING

_ON_A_FRONTIER = ("max_enrol", "worst_over", "mean_over", "rule")  # arguments
_FOR_ANY_STUDY = ("cost", "net_benefit", "n_verified")  # objectives; and a user's own function
_MAY_BE_ZERO = ("null", "censoring")  # and are then not among the kernel's inputs


def _objective_name(given: Arguments, study: Study) -> str:
    """Return the objective that is named, or the study's first; "function" for a user's own."""
    objective = given.get("objective", study.terms.objectives[0])
    if callable(objective):
        return "function"
    owners = {name: terms for terms in KNOWN_TERMS.values() for name in terms.objectives}
    one_of("objective", objective, dict.fromkeys([*owners, *_FOR_ANY_STUDY]))
    offered = dict.fromkeys([*study.terms.objectives, *_FOR_ANY_STUDY])
    if objective not in offered:
        choosers = [name for name in study.terms.chosen_by if name in given and name != "estimand"]
        if not choosers:
            needed = " or ".join(owners[objective].chosen_by)
            raise InputError(f'the objective "{objective}" needs {needed}')
        names = ", ".join(f'"{name}"' for name in offered)
        raise InputError(f"{choosers[0]} needs the objective {names}, or a function")
    if objective == "d_efficiency" and study.sampling.is_sample:
        raise InputError('the objective "d_efficiency" is for a cohort')
    return str(objective)


def _seeks_ratio(given: Arguments, study: Study, objective: str) -> bool:
    """Say whether the controls per case are to be found. That is done for an effect alone."""
    if "controls_per_case" in given or not study.sampling.is_sample or study.estimand is None:
        return False
    # More controls always shrink a nested study's cohort, so only their cost can limit them.
    is_limited = objective == "function" or (objective == "cost" and "cost_per_assay" in given)
    is_unlimited = study.sampling == NESTED and not is_limited
    if "prevalence_range" in given or objective == "n_verified" or is_unlimited:
        raise InputError(
            "give controls_per_case; the best is found only at a fixed prevalence, by the "
            'formula, and in a nested study with the objective "cost" and cost_per_assay'
        )
    return True


def _grid(given: Arguments, study: Study, curve: GivenCurve, objective: str) -> LabelledGrid[Any]:
    """Check that the prevalence and the objective have what they need, and span the grid."""
    if ("prevalence" in given) == ("prevalence_range" in given):
        raise InputError(
            "give prevalence or prevalence_range, but not both; "
            "the prevalence before enrichment is source_prevalence"
        )
    if objective == "cost" and not is_priced(given):
        raise InputError("a cost needs cost_per_patient, or cost_per_assay")
    if objective == "net_benefit" and "risk_threshold" not in given:
        raise InputError("the net benefit needs risk_threshold, the risk at which one would act")
    if "objective_inputs" in given and objective != "function":
        raise InputError("objective_inputs are the parameters of a function given as objective")
    sought = ["controls_per_case"] if _seeks_ratio(given, study, objective) else []
    if sought or "prevalence_range" in given:
        _refuse_outer_search(given, objective, sought)
    numbers = given.numbers(without=("auc", "se", "sp", "sd_ratio"))
    grid = curve.grid(given, study, numbers, sought, parameters_in(given, "objective_inputs"))
    if "prevalence_range" in given:
        grid.long_names["prevalence"] = "Best prevalence in the range"
    return grid


def _refuse_outer_search(given: Arguments, objective: str, sought: Sequence[str]) -> None:
    """Refuse what cannot go with a search for the best prevalence, or for the `sought` ratio."""
    names = [name for name in _ON_A_FRONTIER if name in given]
    if objective == "net_benefit":
        names.append("the net benefit")
    if names and sought:
        raise InputError(f"{names[0]} needs controls_per_case: give it one value or several")
    if names:
        raise InputError(
            f"prevalence_range seeks the best prevalence, which {names[0]} does not go with: give "
            'prevalence several values, and for the worst of them, worst_over="prevalence"'
        )


def _variables(grid: LabelledGrid[Any], curve: GivenCurve) -> Names:
    """Name what describes the optimum, and then the variables of the design there."""
    study, inputs = grid.study, grid.inputs
    names = [curve.curve.position]
    if "prevalence" not in inputs:
        names.append("prevalence")
    if study.sampling.is_sample and "controls_per_case" not in inputs:
        names.append("controls_per_case")
    names += curve.curve.variables(inputs)
    if "anchor_se" in inputs and study.terms.is_refined:
        names.append("gain")
    names += worth_variables(inputs)
    names += curve.curve.stretch
    own = [name for name in study.variables(inputs).formula if not name.startswith("elasticity_")]
    if "min_cell" in own:
        names.append("sparse")
    return tuple(dict.fromkeys([*names, *own, "se", "sp"]))


def _traced(given: Arguments, grid: LabelledGrid[Any], curve: GivenCurve) -> OwnObjective:
    """Trace a user's objective, which may read the inputs and the design's variables."""
    results = ("gain", *curve.curve.stretch, *FLAGS)
    numbers = (name for name, coord in grid.coords.items() if coord.dtype.kind == "f")
    parameters = given.get("objective_inputs", {})
    known = (*grid.inputs, *curve.numbers, *parameters, *_MAY_BE_ZERO)
    readable = {name for name in numbers if name in known and name != "max_enrol"}
    readable |= {name for name in _variables(grid, curve) if name not in results}
    objective = own_objective(given["objective"], grid, readable, parameters)
    check_objective(objective, curve.curve, grid)
    for estimand, function in objective.functions:
        grid.digests[f"objective for {estimand or 'goals'}"] = function.digest
    return objective


def _frontier_question(
    given: Arguments,
    grid: LabelledGrid[Any],
    curve: GivenCurve,
    objective: str | OwnObjective,
    variables: Names,
) -> Question:
    """Ask for the optimum within `max_enrol`, or over the cases of `worst_over` and `mean_over`."""
    refuse_unverifiable(grid)
    verifies = one_of("rule", given.get("rule", "exact"), ("exact", "refined")) == "exact"
    if not verifies and (objective == "n_verified" or "max_enrol" not in given):
        raise InputError('rule="refined" is for max_enrol, with any objective but "n_verified"')
    if not verifies:
        grid.settings["rule"] = "refined"
    cases, reported = fold_cases(given, grid)
    if not verifies and reported:
        raise InputError('rule="refined" verifies no size for all the cases: leave it out')
    names = [name for name in variables if name not in ("gain", *curve.curve.stretch)]
    if verifies:
        names = ["n_verified", "n_verified_enrol", *names]
    if reported:
        names += [*reported, "objective_value"]
        over = "on average" if "mean_over" in given else "in the worst case"
        grid.long_names["objective_value"] = f"The objective, {over}"
        if objective in MORE_IS_BETTER:
            grid.long_names[str(objective)] = (
                f"{grid.describe(str(objective))['long_name']}, {over}"
            )
    if "max_enrol" in given:
        names += ["slope", "least_enrol"]
        grid.long_names["slope"] = "Change in the objective for one more patient"

    def kernel_for(names: Names, dtype: str) -> Kernel:
        function = FrontierOptimum(
            grid.study, curve.curve, objective, cases, tuple(reported.items()), verifies, names
        )
        return frontier_kernel(function, grid.inputs)

    return Question(
        "optimize",
        grid,
        tuple(dict.fromkeys(names)),
        kernel_for,
        also_needs=(N_FOUND, *reported) if verifies else (),
        lacks=("n_exact", "n_verified_fisher") if reported else (),  # which would be of one case
    )


def _optimize(given: Arguments) -> xr.Dataset:
    study, given = study_asked(given, "optimize")
    name = _objective_name(given, study)
    curve = curve_given(given)
    grid = _grid(given, study, curve, name)
    grid.settings = {"objective": name, **grid.settings}
    if study.estimand is not None:
        refuse_chance(grid, "anchor_se", "anchor_sp")
    add_labels(grid, given, several=name == "n_verified")
    variables = _variables(grid, curve)
    objective: str | OwnObjective = name
    if name == "function":
        variables = (*variables, "objective_value")
    elif name == "n_verified":
        if not simulates(study):
            refuse_unenumerated(grid, 'the objective "n_verified"')
        variables = ("n_verified", "n_verified_enrol", *variables)
    taken = (*variables, *study.variables(grid.inputs).verified, "status")
    for argument in ("roc_inputs", "objective_inputs"):
        refuse_taken(given.get(argument, ()), taken, argument)
    if name == "function":
        objective = _traced(given, grid, curve)

    def kernel_for(names: Names, dtype: str) -> Kernel:
        return optimum_kernel(study, grid.inputs, grid.traits, curve.curve, objective, names)

    if given.keys().isdisjoint(_ON_A_FRONTIER):
        question = Question("optimize", grid, variables, kernel_for)
    else:
        question = _frontier_question(given, grid, curve, objective, variables)
    wanted = given.get("variables")
    if wanted is not None and "max_enrol" in given:  # which says what a budget lacks
        wanted = [*listed("variables", wanted), "least_enrol"]
    return question.answer(wanted, given.options)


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
    objective: str | Callable[..., Any] | None = None,
    objective_inputs: Mapping[str, Axis] | None = None,
    worst_over: str | Sequence[str] | None = None,
    mean_over: str | Sequence[str] | None = None,
    rule: str | None = None,
    risk_threshold: Axis | None = None,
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
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    target: Axis | None = None,
    max_enrol: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[StudyOptions],
) -> xr.Dataset:
    """The best `threshold` on an ROC curve within clinical limits, and the design there.

    Its size is `n_verified`, as in `design`, and its cost `n_verified_cost`.
    Also returns `threshold_low` and `threshold_high`, the stretch around it that is within 5%
    of the best; `sparse`; and, with an anchor, the `gain` over it. The status is `ok`,
    `at_bound`, `infeasible` or `not_converged`. Only effects above the null are considered.

    It takes the inputs of `goals`, `survival`, `compare` or `precision` in place of an estimand,
    and then returns that study's variables.

    Args:
        auc, se, sp: a binormal curve's `auc`, or an observed point that anchors it. The anchor is
            recorded as `anchor_se` and `anchor_sp`.
        roc, roc_inputs: your own curve. A table, as in `design`, gives the best `cutoff`, with
            `cutoff_low` and `cutoff_high`. A JAX function `(threshold, **roc_inputs) -> (se, sp)`
            gives the best `threshold`; its inputs may be axes.
        threshold_range: the thresholds, or the cutoffs, to search. A function needs it unless
            -10 to 10 spans its curve.
        prevalence, prevalence_range: a fixed prevalence, or a range in which to find the best.
            For the worst, give several prevalences and `worst_over`.
        objective: for an estimand, "efficiency" (the default) or "d_efficiency"; "n_refined"; or
            the paper's "n_final". Of equal sizes the most efficient is taken. For the others, the
            default is the formula's size: "n_goals", "n_paired" or "n_logrank". Every study takes
            "net_benefit"; "cost", by its smooth size; and "n_verified", which verifies the near
            rivals of that size's optimum and takes the least. That is the default for a `measure`.
            Or a JAX function to minimise, whose one argument has a design's inputs and variables
            as attributes, unrounded; `n_enrol`, `events` and `cost` go with `n_refined`. Its least
            is `objective_value`.
        objective_inputs: that function's parameters, which may be axes. It takes them by keyword,
            or reads them as attributes too.
        max_enrol: a limit on `n_verified_enrol`. As an axis it gives the best test for each budget,
            and `slope` is the objective's change for one more patient. A budget that nothing meets
            is `infeasible`, and `least_enrol` is the least that would do.
        rule: "refined" holds only the smooth size to `max_enrol`, which is much quicker.
        worst_over, mean_over: names of axes. One threshold serves all their values, within the
            limits, and is best in the worst case or on average. Every size is enough for all the
            cases. The other variables are those of the case that binds, whose inputs are
            `worst_auc` and so on; on average, that is the case that needs most patients.
        sampling, controls_per_case, cost_per_assay: if no ratio is given, the best from 0.1 to 100
            is found with the threshold, and returned. A nested study then needs the objective
            "cost", in which each assay adds `cost_per_assay`.
        se_range, sp_range, min_ppv, min_npv: the clinical limits.
        source_prevalence: the prevalence before enrichment. `gain` is over the anchor at this
            prevalence if it is given, and otherwise at the optimum's own.
        variables: those to compute; all by default. The other arguments are those of `design`.

    >>> best = optimize(auc=0.7, prevalence=0.3, estimand="logHR")
    >>> round(float(best.threshold), 2), int(best.n_final)
    (0.77, 113)
    """
