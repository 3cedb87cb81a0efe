"""`optimize`: where should the threshold be?"""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._kernels.goals import best_goals_kernel, goals_in
from .._kernels.objectives import OBJECTIVES
from .._kernels.optimize import OptimizeKernel, optimize_variables
from .._power.judge import TEST
from .._vocabulary.inputs import DEFAULT_LIMITS
from .arguments import Arguments, answered_by
from .choices import one_of, pick_variables
from .goals import check_goals, run_goals
from .grid import Axis, Estimands, Range
from .rules import add_analysis, refuse_chance, refuse_unenumerated
from .shortfall import Promise, run_checked

_CURVE = ("auc", "se", "sp")


def _curve(auc: Any, se: Any, sp: Any) -> dict[str, Any]:
    if auc is not None and se is None and sp is None:
        return {"auc": auc}
    if auc is None and se is not None and sp is not None:
        return {"anchor_se": se, "anchor_sp": sp}
    raise InputError("give auc, or an observed se and sp to anchor the ROC, but not both")


def _for_goals(given: Arguments, curve: dict[str, Any]) -> xr.Dataset:
    check_goals(given)
    unused = [name for name in ("null", "censoring") if np.any(given[name])]
    unused += [name for name in given if name.startswith(("cost_", "source_", "prevalence_"))]
    if unused:
        raise InputError(f'the objective "n_goals" takes no {unused[0]}')
    grid = given.grid(curve | given.numbers(without=(*_CURVE, "min_events", "null", "censoring")))
    more = ("threshold", "threshold_low", "threshold_high", "auc")
    return run_goals("optimize", grid, given, best_goals_kernel, more, 2048, objective="n_goals")


def _seeks_ratio(given: Arguments, objective: str) -> bool:
    """With no ratio given: a nested study's best is a matter of cost alone."""
    if "controls_per_case" in given or given["sampling"] not in ("nested", "case_control"):
        return False
    priced = objective == "cost" and "cost_per_assay" in given
    if (
        "prevalence_range" in given
        or objective == "n_verified"
        or (given["sampling"] == "nested" and not priced)
    ):
        raise InputError(
            "give controls_per_case; the best is found only at a fixed prevalence, by the formula, "
            'and in a nested study with the objective "cost" and cost_per_assay'
        )
    return True


def _optimize(given: Arguments) -> xr.Dataset:
    objective = one_of("objective", given["objective"], (*OBJECTIVES, "n_verified", "n_goals"))
    curve = _curve(*given.values_of(*_CURVE))
    if ("prevalence" in given) == ("prevalence_range" in given):
        raise InputError(
            "give prevalence or prevalence_range, but not both; "
            "the prevalence before enrichment is source_prevalence"
        )
    if objective == "n_goals":
        return _for_goals(given, curve)
    if goals_in(given):
        raise InputError(f'{goals_in(given)[0]}_goal needs the objective "n_goals"')
    if objective == "d_efficiency" and given["sampling"] != "cohort":
        raise InputError('the objective "d_efficiency" is for a cohort')
    priced = given.keys() & {"cost_per_patient", "cost_per_assay"}
    if not priced and (objective == "cost" or "cost_per_screen" in given):
        raise InputError("a cost needs cost_per_patient, or cost_per_assay")
    if "cost_per_screen" in given and "source_prevalence" not in given:
        raise InputError(
            "cost_per_screen needs source_prevalence, the prevalence before enrichment"
        )
    numbers = curve | given.numbers(without=_CURVE)
    if priced:
        numbers.setdefault("cost_per_screen", 0)
    free_ratio = _seeks_ratio(given, objective)
    grid = given.grid(numbers, free_ratio=free_ratio)
    for name in ["free_ratio"] * free_ratio + ["cost_per_patient"] * (priced == {"cost_per_assay"}):
        grid.add_hidden(name, (), np.zeros(()))
    refuse_chance(grid, "anchor_se", "anchor_sp")
    verified = objective == "n_verified"
    add_analysis(grid, given["analysis"], changes_result=verified)
    names = pick_variables(
        given.get("variables"), optimize_variables(grid.inputs, objective), grid.inputs
    )
    if verified:
        from .._power.optimum import VerifiedOptimum  # SciPy is slow to import

        refuse_unenumerated(grid, 'the objective "n_verified"')
        search = Kernel(
            VerifiedOptimum(names),
            names,
            Convention.NUMPY_ARRAYS,
            tile_points=1,
            chunk_points=16,
            scalar_inputs=TEST,
        )
        return grid.run("optimize", search, given.options, objective=objective)
    points = 2048 if "prevalence" in given and not free_ratio else 16
    kernel = Kernel(
        OptimizeKernel(objective, names), names, tile_points=points, chunk_points=4 * points
    )
    promise = Promise(
        ("se", "sp", "prevalence", "n_final", *["controls_per_case"] * free_ratio),
        lambda columns: [{"n": columns["n_final"]}],
        "Plan with a size that simulate confirms."
        if "censoring" in grid.inputs
        else 'Plan with a verified size: the objective "n_verified" finds the least.',
    )
    return run_checked(grid, "optimize", kernel, promise, given.options, objective=objective)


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
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    censoring: Axis = 0.0,
    sampling: str = "cohort",
    controls_per_case: Axis | None = None,
    r_squared: Axis | None = None,
    design_effect: Axis | None = None,
    analysis: str | Sequence[str] = "wald",
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The best `threshold` on a binormal ROC within clinical limits, and the design there.

    Also returns `threshold_low` and `threshold_high`, the stretch around it that is within 5%
    of the best; `sparse`; and, with an anchor, the `gain` over it. The status is `ok`,
    `at_bound`, `infeasible` or `not_converged`. Only effects above the null are considered.

    Args:
        auc, se, sp: the curve's `auc`, or an observed point that anchors it. The anchor is
            recorded as `anchor_se` and `anchor_sp`.
        prevalence, prevalence_range: a fixed prevalence, or a range in which to find the best.
        objective: "efficiency", "n_final" (then the highest efficiency on the events floor),
            "d_efficiency", "cost" or "n_verified". The last is the size that has its true power
            by the `analysis`, as in `exact`; it is returned, and `gain` and `cost` are then its.
            The others often land where `n_final` lacks its power, and warn if they do.
            "n_goals" takes the goals of `goals`, and returns its variables, with no estimand.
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
